//! The five rules of a stop, as a plain function from the members and the time to whose turn it is.
//!
//! 1. Each process gets the signal once, and is left to its parent for as long as that parent lives.
//! 2. The children of a shell without a trap get the signal when the shell does.
//! 3. An orphan gets it at once.
//! 4. The reader of a pipe gets it when the writers have ended, and it has had time to end by itself.
//! 5. At the end of the grace, whoever has not had the signal gets it. KILL follows.
//!
//! This file uses only `core` and allocates nothing, since a job's keeper runs it too. Times are since boot.

use core::time::Duration;

/// How long a reader has to empty its pipe and exit, once its writers have ended.
pub const DRAIN_TIME: Duration = Duration::from_millis(100);
/// The longest time from the last call to KILL.
const LAST_CALL: Duration = Duration::from_secs(1);

/// One member's place in the job.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    pub pid: u32,
    pub parent: u32,
    /// A shell that has no trap for the signal, and so passes nothing on.
    pub is_bare_shell: bool,
    /// A fork that still has its parent's handlers, and would lose the signal to them.
    pub is_starting: bool,
    /// What the earlier steps have found. The caller keeps it from step to step.
    pub history: History,
    /// The result of this step.
    pub turn: Turn,
    /// Scratch space for [`mark_those_behind`].
    pub is_marked: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    pub progress: Progress,
    /// Whether its parent is a bare shell that has had the signal.
    pub is_released: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Progress {
    #[default]
    Waiting,
    /// Its input is a pipe that has had a writer.
    Reading,
    /// The writers have ended, and it has until this time to end by itself.
    Draining(Duration),
    /// It has had the signal from elsewhere since the last step.
    Told,
    Signalled,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Turn {
    /// Send the stop signal.
    Now,
    /// Send KILL.
    Kill,
    /// It has had the signal.
    Past,
    /// It is left to this parent.
    LeftTo(u32),
    /// It waits for the end of this process, which writes to its input.
    Reads(u32),
    /// It is starting, or draining its input.
    #[default]
    Soon,
}

/// Two indices into the members: the first writes to the pipe that is the second's input.
pub type Pipe = (usize, usize);

/// How far the grace has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Grace { until: Duration, length: Duration },
    LastCall { until: Duration },
    Kill,
}

impl Stage {
    /// A grace of `Duration::MAX` never ends, and one of zero leaves only KILL.
    pub fn new(now: Duration, grace: Duration) -> Self {
        if grace.is_zero() { Self::Kill } else { Self::Grace { until: now.saturating_add(grace), length: grace } }
    }

    /// Takes a grace that starts now, if that ends sooner than this stage.
    pub fn shorten(&mut self, now: Duration, grace: Duration) {
        let sooner = now.saturating_add(grace);
        match *self {
            Self::Grace { until, .. } if sooner < until || grace.is_zero() => *self = Self::new(now, grace),
            Self::LastCall { until } => *self = Self::LastCall { until: until.min(sooner) },
            _ => {}
        }
    }
}

/// Sets each member's [`Turn`], and gives the time at which a turn changes even if no member does.
/// The members must be sorted by PID.
pub fn decide(members: &mut [Place], pipes: &[Pipe], stage: &mut Stage, now: Duration) -> Duration {
    for index in 0..members.len() {
        members[index].turn = Turn::Soon;
        if let Progress::Told | Progress::Signalled = members[index].history.progress {
            record_signal(members, index, Turn::Past);
        }
    }
    let have_all_had_it = members.iter().all(|member| member.turn == Turn::Past);
    match *stage {
        Stage::Grace { until, length } if until <= now && !have_all_had_it => {
            *stage = Stage::LastCall { until: now + LAST_CALL.min(length / 5) };
            for index in 0..members.len() {
                if members[index].turn != Turn::Past {
                    record_signal(members, index, Turn::Now);
                }
            }
        }
        Stage::Grace { until, .. } | Stage::LastCall { until } if until > now => take_turns(members, pipes, now),
        _ => *stage = Stage::Kill,
    }
    let (Stage::Grace { until, .. } | Stage::LastCall { until }) = *stage else {
        members.iter_mut().for_each(|member| member.turn = Turn::Kill);
        return Duration::MAX;
    };
    members.iter().fold(until, |due, member| match member.history.progress {
        Progress::Draining(until) if until > now => due.min(until),
        _ => due,
    })
}

/// Rules 1 to 4. A shell's turn releases its children, so the members are gone through until none is added.
fn take_turns(members: &mut [Place], pipes: &[Pipe], now: Duration) {
    let mut has_released = true;
    while core::mem::take(&mut has_released) {
        for index in 0..members.len() {
            if members[index].history.progress == Progress::Signalled {
                continue;
            }
            members[index].turn = turn_of(members, pipes, index, now);
            if members[index].turn == Turn::Now {
                record_signal(members, index, Turn::Now);
                has_released |= members[index].is_bare_shell;
            }
        }
    }
}

fn turn_of(members: &mut [Place], pipes: &[Pipe], index: usize, now: Duration) -> Turn {
    let has_writer = pipes.iter().any(|&(_, reader)| reader == index);
    let progress = &mut members[index].history.progress;
    *progress = match *progress {
        _ if has_writer => Progress::Reading,
        Progress::Reading => Progress::Draining(now + DRAIN_TIME),
        other => other,
    };
    if let Some(parent) = minder(members, index) {
        return Turn::LeftTo(members[parent].pid);
    } else if has_writer {
        // A writer that is itself waiting for this reader, as its child is, would never end.
        mark_those_behind(members, pipes, index);
        if let Some(&(writer, _)) =
            pipes.iter().find(|&&(writer, reader)| reader == index && !members[writer].is_marked)
        {
            return Turn::Reads(members[writer].pid);
        }
    }
    let is_draining = matches!(members[index].history.progress, Progress::Draining(until) if until > now);
    if is_draining || members[index].is_starting { Turn::Soon } else { Turn::Now }
}

/// The index of the living parent that this member is left to, if any.
fn minder(members: &[Place], index: usize) -> Option<usize> {
    let parent = members.binary_search_by_key(&members[index].parent, |member| member.pid).ok();
    parent.filter(|_| !members[index].history.is_released)
}

/// Marks the member, and all whose turn waits for it through parents and pipes.
fn mark_those_behind(members: &mut [Place], pipes: &[Pipe], first: usize) {
    members.iter_mut().enumerate().for_each(|(index, member)| member.is_marked = index == first);
    let mut has_grown = true;
    while core::mem::take(&mut has_grown) {
        let mut spread = |members: &mut [Place], from: usize, to: usize| {
            if members[from].is_marked && !members[to].is_marked && members[to].history.progress != Progress::Signalled
            {
                (members[to].is_marked, has_grown) = (true, true);
            }
        };
        for child in 0..members.len() {
            if let Some(parent) = minder(members, child) {
                spread(members, parent, child);
            }
        }
        for &(writer, reader) in pipes {
            spread(members, writer, reader);
        }
    }
}

/// Rule 2 holds only for the children of that moment: later ones are the shell's own cleanup.
fn record_signal(members: &mut [Place], index: usize, turn: Turn) {
    let Place { pid, is_bare_shell, history, .. } = members[index];
    if is_bare_shell && history.progress != Progress::Signalled {
        members.iter_mut().filter(|child| child.parent == pid).for_each(|child| child.history.is_released = true);
    }
    (members[index].history.progress, members[index].turn) = (Progress::Signalled, turn);
}

//! The messages between a host and a job's keeper, one in each packet of a socket. This uses only `core`.

use core::time::Duration;

use crate::stop::rules::stage::{LAST_CALL, last_call_after};

pub const LENGTH: usize = 64;

/// How long after a stop falls due the keeper begins it, unless the host has claimed it.
pub const HOSTS_TURN: Duration = Duration::from_millis(100);

/// What becomes of a job's other processes when its command has ended by itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Leftovers {
    /// The job goes on until they have ended.
    #[default]
    Wait,
    /// They are [stopped](crate::Job#stops), with this grace, and the job ends with them.
    Stop(Duration),
    /// The job ends, and they run on, as a compiler's cache server should. That is so however the command has ended:
    /// the children of one that a signal has killed run on too. Only a stop that has begun takes them along.
    Leave,
}

/// What a keeper is told before it starts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Orders {
    pub host: u32,
    /// The command's PID, if that has been forked already.
    pub command: u32,
    /// Whether the command gets a process group of its own.
    pub own_group: bool,
    /// The command's signal mask.
    pub mask: u64,
    pub leftovers: Leftovers,
    /// The grace with which to stop the job when the host lets go of it, if at all.
    pub on_drop: Option<Duration>,
    /// The peak memory in kB that the command has from being a fork of the host.
    pub inherited_kb: u64,
}

/// The times of a stop, since boot.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub due: Duration,
    pub grace_ends: Duration,
    /// The end of the last call, if there is one.
    pub kill_at: Duration,
}

impl Schedule {
    pub const NEVER: Self = Self { due: Duration::MAX, grace_ends: Duration::MAX, kill_at: Duration::MAX };

    /// A stop that is under way, with a grace that starts at that time.
    pub fn begun(at: Duration, grace: Duration) -> Self {
        let grace_ends = at.saturating_add(grace);
        Self { due: Duration::ZERO, grace_ends, kill_at: grace_ends.saturating_add(last_call_after(grace)) }
    }

    /// A stop that the keeper begins only if the host does not.
    pub fn after_hosts_turn(due: Duration, grace: Duration) -> Self {
        Self { due, ..Self::begun(due.saturating_add(HOSTS_TURN), grace) }
    }

    /// What is left to the keeper of a stop that the host has claimed: the end, when the host must have missed its own.
    pub fn behind_hosts_stop(self) -> Self {
        let delayed = |time: Duration| time.saturating_add(LAST_CALL + HOSTS_TURN);
        Self {
            due: self.grace_ends.saturating_add(LAST_CALL),
            grace_ends: delayed(self.grace_ends),
            kill_at: delayed(self.kill_at),
        }
    }

    pub fn or_sooner(self, other: Self) -> Self {
        Self {
            due: self.due.min(other.due),
            grace_ends: self.grace_ends.min(other.grace_ends),
            kill_at: self.kill_at.min(other.kill_at),
        }
    }
}

/// Who sends a stop's TERM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopper {
    Keeper,
    Host,
    /// The host is in none of its calls. The stop is the keeper's unless it is back [`HOSTS_TURN`] after this time.
    Undecided(Duration),
}

/// What the host tells the keeper of one process, for the case that the keeper has to finish the stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Advice {
    /// It has had its TERM from the host, or is to get none since it ends with its command.
    HasHadTurn,
    /// It gets TERM when this ancestor has had its turn, since that would only wait for it.
    WithAncestor(u32),
    /// A trap may pass TERM on to it. As an orphan it first gets this time to end.
    Spare { millis: u32 },
}

#[derive(Clone, Copy, Debug)]
pub struct Ending {
    /// The command's wait status.
    pub status: i32,
    /// Since boot.
    pub at: Duration,
    pub cpu_time: Duration,
    /// 0 if it is not known.
    pub peak_kb: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Message {
    Orders(Orders),
    /// To the keeper: the job's deadline, in place of any earlier one.
    Deadline(Schedule),
    /// To the keeper: a stop begins with this grace, or is shortened to it.
    Stop(Duration, Stopper),
    /// To the keeper: who goes on with the stop.
    Handover(Stopper),
    /// To the keeper, on the process with this PID.
    Advice(u32, Advice),
    /// To the keeper: send the command this signal.
    Signal(i32),
    /// The keeper's answer to that: an error number, or 0.
    Sent(i32),
    /// From the command itself, before its `exec`. The kernel adds its PID as the host's namespace has it.
    Forked,
    /// The command runs, and has this PID in the keeper's namespace.
    Started(u32),
    /// The start has failed with this error number, and the command has not run.
    Failed(i32),
    /// The command has ended at this time, and the stop of its leftovers is due.
    LeftoversDue(Duration),
    Ended(Ending),
}

/// The flags of [`Orders`] in a packet.
const OWN_GROUP: u64 = 1;
const LEAVES_LEFTOVERS: u64 = 2;
const STOPS_LEFTOVERS: u64 = 4;
const STOPS_ON_DROP: u64 = 8;

impl Message {
    pub fn encode(self) -> [u8; LENGTH] {
        let micros = |time: Duration| time.as_micros().try_into().unwrap_or(u64::MAX);
        let stopper = |stopper| match stopper {
            Stopper::Keeper => 0,
            Stopper::Host => 1,
            Stopper::Undecided(since) => micros(since).max(2),
        };
        let words: &[u64] = match self {
            Self::Orders(it) => {
                let (leftovers, grace) = match it.leftovers {
                    Leftovers::Wait => (0, Duration::ZERO),
                    Leftovers::Stop(grace) => (STOPS_LEFTOVERS, grace),
                    Leftovers::Leave => (LEAVES_LEFTOVERS, Duration::ZERO),
                };
                let own_group = if it.own_group { OWN_GROUP } else { 0 };
                let stops_on_drop = if it.on_drop.is_some() { STOPS_ON_DROP } else { 0 };
                let flags = leftovers | own_group | stops_on_drop;
                let on_drop = it.on_drop.map_or(0, micros);
                &[1, it.host.into(), it.command.into(), flags, it.mask, micros(grace), on_drop, it.inherited_kb]
            }
            Self::Deadline(it) => &[2, micros(it.due), micros(it.grace_ends), micros(it.kill_at)],
            Self::Stop(grace, by) => &[3, micros(grace), stopper(by)],
            Self::Handover(by) => &[4, stopper(by)],
            Self::Started(pid) => &[5, pid.into()],
            Self::Failed(error) => &[6, error as u64],
            Self::LeftoversDue(at) => &[7, micros(at)],
            Self::Ended(it) => &[8, it.status as u64, micros(it.at), micros(it.cpu_time), it.peak_kb],
            Self::Forked => &[9],
            Self::Advice(pid, Advice::HasHadTurn) => &[10, pid.into()],
            Self::Advice(pid, Advice::WithAncestor(ancestor)) => &[11, pid.into(), ancestor.into()],
            Self::Advice(pid, Advice::Spare { millis }) => &[12, pid.into(), millis.into()],
            Self::Signal(signal) => &[13, signal as u64],
            Self::Sent(error) => &[14, error as u64],
        };
        core::array::from_fn(|index| words.get(index / 8).map_or(0, |word| word.to_ne_bytes()[index % 8]))
    }

    /// `None` for a buffer of zeros, which is what a closed socket leaves.
    pub fn decode(bytes: &[u8; LENGTH]) -> Option<Self> {
        let [kind, a, b, c, d, e, f, g] = core::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]));
        let time = Duration::from_micros;
        let stopper = |word| match word {
            0 => Stopper::Keeper,
            1 => Stopper::Host,
            since => Stopper::Undecided(time(since)),
        };
        Some(match kind {
            1 => Self::Orders(Orders {
                host: a as u32,
                command: b as u32,
                own_group: c & OWN_GROUP != 0,
                mask: d,
                leftovers: match c & (STOPS_LEFTOVERS | LEAVES_LEFTOVERS) {
                    STOPS_LEFTOVERS => Leftovers::Stop(time(e)),
                    LEAVES_LEFTOVERS => Leftovers::Leave,
                    _ => Leftovers::Wait,
                },
                on_drop: (c & STOPS_ON_DROP != 0).then_some(time(f)),
                inherited_kb: g,
            }),
            2 => Self::Deadline(Schedule { due: time(a), grace_ends: time(b), kill_at: time(c) }),
            3 => Self::Stop(time(a), stopper(b)),
            4 => Self::Handover(stopper(a)),
            5 => Self::Started(a as u32),
            6 => Self::Failed(a as i32),
            7 => Self::LeftoversDue(time(a)),
            8 => Self::Ended(Ending { status: a as i32, at: time(b), cpu_time: time(c), peak_kb: d }),
            9 => Self::Forked,
            10 => Self::Advice(a as u32, Advice::HasHadTurn),
            11 => Self::Advice(a as u32, Advice::WithAncestor(b as u32)),
            12 => Self::Advice(a as u32, Advice::Spare { millis: b as u32 }),
            13 => Self::Signal(a as i32),
            14 => Self::Sent(a as i32),
            _ => return None,
        })
    }
}

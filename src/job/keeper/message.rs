//! The messages between a host and a job's keeper, one in each packet of a socket. This uses only `core`.

use core::time::Duration;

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
    /// The job ends, and they run on, as a compiler's cache server should.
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

/// When a stop falls due, and when its grace is over, since boot.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub due: Duration,
    pub kill_at: Duration,
}

impl Schedule {
    pub const NEVER: Self = Self { due: Duration::MAX, kill_at: Duration::MAX };

    /// A stop that the keeper begins only if the host does not.
    pub fn after_hosts_turn(due: Duration, grace: Duration) -> Self {
        Self { due, kill_at: due.saturating_add(HOSTS_TURN).saturating_add(grace) }
    }

    pub fn or_sooner(self, other: Self) -> Self {
        Self { due: self.due.min(other.due), kill_at: self.kill_at.min(other.kill_at) }
    }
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
    /// To the keeper: a stop has begun, whose grace ends at this time. The host sends its TERM if the flag is set.
    Stop(Duration, bool),
    /// To the keeper: this process has had its TERM from the host.
    Signalled(u32),
    /// The command has this PID.
    Started(u32),
    /// The start has failed with this error number, and the command has not run.
    Failed(i32),
    /// The command has ended at this time, and the stop of its leftovers is due.
    LeftoversDue(Duration),
    Ended(Ending),
}

impl Message {
    pub fn encode(self) -> [u8; LENGTH] {
        let micros = |time: Duration| time.as_micros().try_into().unwrap_or(u64::MAX);
        let words: &[u64] = match self {
            Self::Orders(it) => {
                let grace = if let Leftovers::Stop(grace) = it.leftovers { Some(grace) } else { None };
                let flags = [it.own_group, it.leftovers == Leftovers::Leave, grace.is_some(), it.on_drop.is_some()];
                let flags = flags.iter().rfold(0, |bits, &flag| bits << 1 | u64::from(flag));
                let [grace, on_drop] = [grace, it.on_drop].map(|grace| grace.map_or(0, micros));
                &[1, it.host.into(), it.command.into(), flags, it.mask, grace, on_drop, it.inherited_kb]
            }
            Self::Deadline(it) => &[2, micros(it.due), micros(it.kill_at)],
            Self::Stop(kill_at, is_hosts) => &[3, micros(kill_at), is_hosts.into()],
            Self::Signalled(pid) => &[4, pid.into()],
            Self::Started(pid) => &[5, pid.into()],
            Self::Failed(error) => &[6, error as u64],
            Self::LeftoversDue(at) => &[7, micros(at)],
            Self::Ended(it) => &[8, it.status as u64, micros(it.at), micros(it.cpu_time), it.peak_kb],
        };
        core::array::from_fn(|index| words.get(index / 8).map_or(0, |word| word.to_ne_bytes()[index % 8]))
    }

    /// `None` for a buffer of zeros, which is what a closed socket leaves.
    pub fn decode(bytes: &[u8; LENGTH]) -> Option<Self> {
        let [kind, a, b, c, d, e, f, g] = core::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]));
        let time = Duration::from_micros;
        Some(match kind {
            1 => {
                let [own_group, leaves, stops, has_grace] = core::array::from_fn(|bit| c >> bit & 1 != 0);
                let leftovers = stops.then_some(Leftovers::Stop(time(e))).or(leaves.then_some(Leftovers::Leave));
                let (leftovers, on_drop) = (leftovers.unwrap_or_default(), has_grace.then_some(time(f)));
                Self::Orders(Orders {
                    host: a as u32,
                    command: b as u32,
                    own_group,
                    mask: d,
                    leftovers,
                    on_drop,
                    inherited_kb: g,
                })
            }
            2 => Self::Deadline(Schedule { due: time(a), kill_at: time(b) }),
            3 => Self::Stop(time(a), b != 0),
            4 => Self::Signalled(a as u32),
            5 => Self::Started(a as u32),
            6 => Self::Failed(a as i32),
            7 => Self::LeftoversDue(time(a)),
            8 => Self::Ended(Ending { status: a as i32, at: time(b), cpu_time: time(c), peak_kb: d }),
            _ => return None,
        })
    }
}

//! The messages between a host and a job's keeper, one in each packet of a socket. This uses only `core`.

use core::time::Duration;

pub const LENGTH: usize = 40;

/// What a keeper is told before it starts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Orders {
    pub host: u32,
    /// Whether the keeper leaves the host's family.
    pub as_orphan: bool,
    /// Whether the command gets a process group of its own.
    pub own_group: bool,
    /// Whether the host wants [`Message::CommandEnded`].
    pub reports_command: bool,
    /// The grace with which to stop the job when the host lets go of it, if at all.
    pub grace: Option<Duration>,
    /// The command's PID, if that has been forked already.
    pub command: u32,
    /// The peak memory in kB that the command has from being a fork of the host.
    pub inherited_kb: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Ending {
    /// The command's wait status.
    pub status: i32,
    pub cpu_time: Duration,
    /// 0 if it is not known.
    pub peak_kb: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Message {
    Orders(Orders),
    /// To the keeper: this process has had its TERM from the host.
    Signalled(u32),
    /// To the keeper: exit, and leave what runs.
    Leave,
    Started {
        keeper: u32,
        command: u32,
    },
    /// The start has failed with this error number.
    Failed(i32),
    /// The command has ended, and other processes are left.
    CommandEnded(Ending),
    Ended(Ending),
}

impl Message {
    pub fn encode(self) -> [u8; LENGTH] {
        let pair = |first: u32, second: u32| u64::from(first) << 32 | u64::from(second);
        let micros = |time: Duration| time.as_micros().try_into().unwrap_or(u64::MAX);
        let ending = |kind, it: Ending| [kind, it.status as u64, micros(it.cpu_time), it.peak_kb, 0];
        let words = match self {
            Self::Orders(it) => {
                let flags = [it.grace.is_some(), it.as_orphan, it.own_group, it.reports_command];
                let flags = flags.iter().rfold(0, |bits, &flag| bits << 1 | u64::from(flag));
                [1, pair(it.host, it.command), flags, it.grace.map_or(0, micros), it.inherited_kb]
            }
            Self::Signalled(pid) => [2, pid.into(), 0, 0, 0],
            Self::Leave => [3, 0, 0, 0, 0],
            Self::Started { keeper, command } => [4, pair(keeper, command), 0, 0, 0],
            Self::Failed(error) => [5, error as u64, 0, 0, 0],
            Self::CommandEnded(it) => ending(6, it),
            Self::Ended(it) => ending(7, it),
        };
        core::array::from_fn(|index| words[index / 8].to_ne_bytes()[index % 8])
    }

    /// `None` for a buffer of zeros, which is what a closed socket leaves.
    pub fn decode(bytes: &[u8; LENGTH]) -> Option<Self> {
        let [kind, a, b, c, d] = core::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]));
        let (first, second) = ((a >> 32) as u32, a as u32);
        let ending = Ending { status: a as i32, cpu_time: Duration::from_micros(b), peak_kb: c };
        Some(match kind {
            1 => {
                let [has_grace, as_orphan, own_group, reports_command] = core::array::from_fn(|bit| b >> bit & 1 != 0);
                let grace = has_grace.then_some(Duration::from_micros(c));
                Self::Orders(Orders {
                    host: first,
                    command: second,
                    as_orphan,
                    own_group,
                    reports_command,
                    grace,
                    inherited_kb: d,
                })
            }
            2 => Self::Signalled(second),
            3 => Self::Leave,
            4 => Self::Started { keeper: first, command: second },
            5 => Self::Failed(a as i32),
            6 => Self::CommandEnded(ending),
            7 => Self::Ended(ending),
            _ => return None,
        })
    }
}

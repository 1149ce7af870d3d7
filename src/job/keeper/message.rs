//! The messages between a host and a job's keeper, one in each packet of a socket. This uses only `core`.

use core::time::Duration;

pub const LENGTH: usize = 64;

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

/// Who sends the signals of a stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopper {
    Keeper,
    /// A waiter of the host's, which stops the job together with its other targets.
    Waiter,
}

/// Who else may read one of the job's outputs, when the host has let go of the job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherReaders {
    None,
    /// The host may have taken the pipe out of the job, and may have passed it on.
    OfTheHosts,
    /// The pipe may lead anywhere, also to a process that `/proc` does not show.
    Any,
}

/// A signal that the keeper could not send.
#[derive(Clone, Copy, Debug)]
pub struct Refusal {
    pub pid: u32,
    pub signal: i32,
    pub error: i32,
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
    /// To the keeper: the job's deadline since boot, in place of any earlier one, and the grace that starts then.
    Deadline(Duration, Duration),
    /// To the keeper: a stop begins with this grace, or is shortened to it.
    Stop(Duration, Stopper),
    /// The keeper's answer to that: who makes the stop. If that is the keeper, it has made a step.
    Stopping(Stopper),
    /// To the keeper: a waiter has signalled the process with this PID.
    Told(u32),
    /// To the keeper, with an end for writing: the job's input, which the host is about to close by a drop.
    Input,
    /// To the keeper, with an end for reading: an output that is to stay open when the host has let go of the job.
    Output(OtherReaders),
    /// To the keeper: send the command this signal.
    Signal(i32),
    /// The keeper's answer to that: an error number, or 0.
    Sent(i32),
    Refused(Refusal),
    /// From the command itself, before its `exec`. The kernel adds its PID as the host's namespace has it.
    Forked,
    /// The command runs, and has this PID in the keeper's namespace.
    Started(u32),
    /// The start has failed with this error number, and the command has not run.
    Failed(i32),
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
            Self::Deadline(at, grace) => &[2, micros(at), micros(grace)],
            Self::Stop(grace, by) => &[3, micros(grace), by as u64],
            Self::Stopping(by) => &[4, by as u64],
            Self::Started(pid) => &[5, pid.into()],
            Self::Failed(error) => &[6, error as u64],
            Self::Refused(it) => &[7, it.pid.into(), it.signal as u64, it.error as u64],
            Self::Ended(it) => &[8, it.status as u64, micros(it.at), micros(it.cpu_time), it.peak_kb],
            Self::Forked => &[9],
            Self::Told(pid) => &[10, pid.into()],
            Self::Output(others) => &[11, others as u64],
            Self::Signal(signal) => &[12, signal as u64],
            Self::Sent(error) => &[13, error as u64],
            Self::Input => &[14],
        };
        core::array::from_fn(|index| words.get(index / 8).map_or(0, |word| word.to_ne_bytes()[index % 8]))
    }

    /// `None` for a buffer of zeros, which is what a closed socket leaves.
    pub fn decode(bytes: &[u8; LENGTH]) -> Option<Self> {
        let [kind, a, b, c, d, e, f, g] = core::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]));
        let time = Duration::from_micros;
        let stopper = |word| if word == Stopper::Waiter as u64 { Stopper::Waiter } else { Stopper::Keeper };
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
            2 => Self::Deadline(time(a), time(b)),
            3 => Self::Stop(time(a), stopper(b)),
            4 => Self::Stopping(stopper(a)),
            5 => Self::Started(a as u32),
            6 => Self::Failed(a as i32),
            7 => Self::Refused(Refusal { pid: a as u32, signal: b as i32, error: c as i32 }),
            8 => Self::Ended(Ending { status: a as i32, at: time(b), cpu_time: time(c), peak_kb: d }),
            9 => Self::Forked,
            10 => Self::Told(a as u32),
            11 if a == OtherReaders::None as u64 => Self::Output(OtherReaders::None),
            11 => Self::Output(OtherReaders::OfTheHosts),
            12 => Self::Signal(a as i32),
            13 => Self::Sent(a as i32),
            14 => Self::Input,
            _ => return None,
        })
    }
}

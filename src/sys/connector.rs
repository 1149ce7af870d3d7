//! The proc connector: a netlink stream of every fork, exec and exit on the machine.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::io::{Errno, Result};
use rustix::net::netlink::{self, SocketAddrNetlink};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, sockopt};
use rustix::process::{Pid, getpid};

use crate::clock;

/// Room for about ten thousand records. Memory is only used while they wait.
const QUEUE_BYTES: usize = 4 << 20;
const ATTEMPTS: usize = 4;

// A message as 32-bit words: `nlmsghdr` (4), `cn_msg` (5), then `proc_event`.
const SEQUENCE: usize = 6;
const ACK: usize = 7;
const WHAT: usize = 9;
const CPU: usize = 10;
const TIME: usize = 11;
const DATA: usize = 13;
type Message = [u32; 20];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Record {
    Fork {
        parent: u32,
        child: u32,
        /// Since boot; never before the child's start time.
        at: Duration,
    },
    Thread {
        pid: u32,
        thread: u32,
    },
    Exec {
        pid: u32,
    },
    /// The process has changed its name.
    Renamed {
        pid: u32,
    },
    /// One thread has ended; the process may go on.
    Exit {
        pid: u32,
        thread: u32,
        status: i32,
    },
    /// The kernel has dropped records. This is always the last record of a batch.
    Lost,
}

#[derive(Debug)]
pub(crate) struct Connector {
    socket: OwnedFd,
    /// The process that subscribed. Its forks share the subscription, and must not end it.
    owner: Pid,
    /// The acknowledgement's timestamp, and this process's monotonic clock just after it.
    epoch: [Duration; 2],
    /// For each processor, the number that its next message should have.
    expected: BTreeMap<u32, u32>,
}

impl Connector {
    /// Subscribes, or gives `None` where the kernel refuses or would stay silent. An error is a
    /// lack of descriptors or memory, which may pass.
    pub(crate) fn open() -> Result<Option<Self>> {
        // Records come from the `bind` on, and may fill the queue before the acknowledgement does.
        let mut attempts = std::iter::repeat_with(Self::subscribe).take(ATTEMPTS);
        match attempts.find(|attempt| !matches!(attempt, Err(Errno::NOBUFS))).unwrap_or(Err(Errno::NOBUFS)) {
            Err(error @ (Errno::MFILE | Errno::NFILE | Errno::NOMEM | Errno::NOBUFS)) => Err(error),
            other => Ok(other.ok()),
        }
    }

    fn subscribe() -> Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = net::socket_with(AddressFamily::NETLINK, SocketType::DGRAM, flags, Some(netlink::CONNECTOR))?;
        // The default size works too, with more overflows.
        let _ = sockopt::set_socket_recv_buffer_size_force(&socket, QUEUE_BYTES)
            .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, QUEUE_BYTES));
        net::bind(&socket, &SocketAddrNetlink::new(0, libc::CN_IDX_PROC))?;

        // The kernel acknowledges before `send` returns, but not to another PID namespace, where
        // the numbers in any record would be wrong. All listeners hear it, hence the nonce.
        let nonce = clock::since_boot().subsec_nanos();
        request(&socket, libc::PROC_CN_MCAST_LISTEN, nonce)?;
        let sent = clock::monotonic();
        // From here on, a failure ends the subscription too.
        let mut connector = Self { socket, owner: getpid(), epoch: [sent; 2], expected: BTreeMap::new() };
        loop {
            let message = receive(&connector.socket)?;
            if message[WHAT] != libc::PROC_EVENT_NONE || message[ACK] != nonce + 1 {
                continue;
            } else if message[DATA] != 0 {
                return Err(Errno::PERM);
            }
            connector.epoch[0] = timestamp(&message);
            return Ok(connector);
        }
    }

    /// Takes all records that are queued.
    pub(crate) fn drain(&mut self) -> Result<Vec<Record>> {
        let mut records = Vec::new();
        let mut lost = false;
        let mut overflow = Duration::MAX;
        loop {
            match receive(&self.socket) {
                Ok(message) => {
                    // A record that the kernel had no memory for leaves only a gap in the numbers.
                    let expected = self.expected.insert(message[CPU], message[SEQUENCE].wrapping_add(1));
                    lost |= expected.is_some_and(|expected| expected != message[SEQUENCE]);
                    // A record from after an overflow is dropped too: its PIDs may have changed hands unseen.
                    let at = self.since_boot(timestamp(&message));
                    if at < overflow {
                        records.extend(decode(&message, at));
                    }
                }
                // The kernel reports an overflow before the records that were queued earlier, which are still good.
                Err(Errno::NOBUFS) => {
                    lost = true;
                    overflow = overflow.min(clock::since_boot());
                }
                Err(Errno::AGAIN) => break,
                Err(error) => return Err(error),
            }
        }
        if lost {
            records.push(Record::Lost);
        }
        Ok(records)
    }

    /// Converts a record's timestamp to time since boot. The result may be late, but never early.
    fn since_boot(&self, timestamp: Duration) -> Duration {
        let monotonic = clock::monotonic();
        (timestamp + self.epoch[1] + clock::since_boot()).saturating_sub(self.epoch[0] + monotonic)
    }
}

impl Drop for Connector {
    fn drop(&mut self) {
        // Older kernels go on making records for a listener that left without a word.
        if self.owner == getpid() {
            let _ = request(&self.socket, libc::PROC_CN_MCAST_IGNORE, 0);
        }
    }
}

impl AsFd for Connector {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn request(socket: &OwnedFd, operation: u32, nonce: u32) -> Result<()> {
    let halves = |first: u16| [first.to_ne_bytes(), [0; 2]].concat();
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_ne_bytes()).collect::<Vec<_>>();
    let message = [
        words(&[40]),
        halves(libc::NLMSG_DONE as u16),
        words(&[0, 0, libc::CN_IDX_PROC, libc::CN_VAL_PROC, 0, nonce]),
        halves(4),
        words(&[operation]),
    ];
    net::send(socket, &message.concat(), SendFlags::empty()).map(drop)
}

/// The next message from the kernel itself.
fn receive(socket: &OwnedFd) -> Result<Message> {
    loop {
        let mut bytes = [0; size_of::<Message>()];
        let (_, _, sender) = net::recvfrom(socket, &mut bytes, RecvFlags::empty())?;
        if sender.and_then(|sender| SocketAddrNetlink::try_from(sender).ok()).is_some_and(|sender| sender.pid() == 0) {
            return Ok(std::array::from_fn(|word| u32::from_ne_bytes(bytes.as_chunks().0[word])));
        }
    }
}

/// The kernel's monotonic clock, which no time namespace shifts.
fn timestamp(message: &Message) -> Duration {
    let halves = [message[TIME].to_ne_bytes(), message[TIME + 1].to_ne_bytes()];
    Duration::from_nanos(u64::from_ne_bytes(halves.as_flattened().as_chunks().0[0]))
}

fn decode(message: &Message, at: Duration) -> Option<Record> {
    let data = &message[DATA..];
    Some(match message[WHAT] {
        libc::PROC_EVENT_FORK if data[2] == data[3] => Record::Fork { parent: data[1], child: data[3], at },
        libc::PROC_EVENT_FORK => Record::Thread { pid: data[3], thread: data[2] },
        libc::PROC_EVENT_EXEC => Record::Exec { pid: data[1] },
        libc::PROC_EVENT_COMM if data[0] == data[1] => Record::Renamed { pid: data[1] },
        libc::PROC_EVENT_EXIT => Record::Exit { pid: data[1], thread: data[0], status: data[2] as i32 },
        _ => return None,
    })
}

//! The proc connector: a netlink stream of every fork, exec and exit on the machine.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, Result};
use rustix::net::netlink::{self, SocketAddrNetlink};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, sockopt};

/// Room for about ten thousand records. Memory is only used while they wait.
const QUEUE_BYTES: usize = 4 << 20;

// A message as 32-bit words: `nlmsghdr` (4), `cn_msg` (5), then `proc_event`.
const ACK: usize = 7;
const WHAT: usize = 9;
const DATA: usize = 13;
type Message = [u32; 20];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Record {
    Fork {
        parent: u32,
        child: u32,
    },
    Thread {
        pid: u32,
        thread: u32,
    },
    Exec {
        pid: u32,
    },
    /// One thread has ended; the process may go on.
    Exit {
        pid: u32,
        thread: u32,
        status: i32,
    },
    /// The queue overflowed, and records are missing from here on.
    Lost,
}

#[derive(Debug)]
pub(crate) struct Connector(OwnedFd);

impl Connector {
    /// Subscribes, or gives `None` where the kernel refuses or would stay silent.
    pub(crate) fn open() -> Option<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket =
            net::socket_with(AddressFamily::NETLINK, SocketType::DGRAM, flags, Some(netlink::CONNECTOR)).ok()?;
        net::bind(&socket, &SocketAddrNetlink::new(0, libc::CN_IDX_PROC)).ok()?;
        // The default size works too, with more overflows.
        let _ = sockopt::set_socket_recv_buffer_size_force(&socket, QUEUE_BYTES)
            .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, QUEUE_BYTES));

        // The kernel acknowledges before `send` returns, but not to another PID namespace, where
        // the numbers in any record would be wrong. All listeners hear it, hence the nonce.
        let nonce = super::timer::since_boot().subsec_nanos();
        request(&socket, libc::PROC_CN_MCAST_LISTEN, nonce).ok()?;
        loop {
            let message = receive(&socket).ok()?;
            if message[WHAT] == libc::PROC_EVENT_NONE && message[ACK] == nonce + 1 {
                return (message[DATA] == 0).then(|| Self(socket));
            }
        }
    }

    /// Takes all records that are queued.
    pub(crate) fn drain(&self) -> Result<Vec<Record>> {
        let mut records = Vec::new();
        let mut lost = false;
        loop {
            match receive(&self.0) {
                Ok(message) => records.extend(decode(&message)),
                // Reported at once, but the gap comes behind what is queued.
                Err(Errno::NOBUFS) => lost = true,
                Err(Errno::AGAIN) => break,
                Err(error) => return Err(error),
            }
        }
        records.extend(lost.then_some(Record::Lost));
        Ok(records)
    }
}

impl Drop for Connector {
    fn drop(&mut self) {
        // Older kernels go on making records for a listener that left without a word.
        let _ = request(&self.0, libc::PROC_CN_MCAST_IGNORE, 0);
    }
}

impl AsFd for Connector {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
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

fn decode(message: &Message) -> Option<Record> {
    let data = &message[DATA..];
    Some(match message[WHAT] {
        libc::PROC_EVENT_FORK if data[2] == data[3] => Record::Fork { parent: data[1], child: data[3] },
        libc::PROC_EVENT_FORK => Record::Thread { pid: data[3], thread: data[2] },
        libc::PROC_EVENT_EXEC => Record::Exec { pid: data[1] },
        libc::PROC_EVENT_EXIT => Record::Exit { pid: data[1], thread: data[0], status: data[2] as i32 },
        _ => return None,
    })
}

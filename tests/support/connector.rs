//! Makes the kernel drop the proc connector's records for one listener.

use rustix::net::sockopt::{set_socket_recv_buffer_size_force, socket_domain, socket_recv_buffer_size};
use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

use super::{Run, until};

/// The listener must be stopped, and loses all records until it has read its queue. That queue is
/// made small for a moment, since a flood would overflow those of other tests too.
pub fn overflow(listener: &Run) {
    let pidfd = pidfd_open(Pid::from_child(&listener.child), PidfdFlags::empty()).unwrap();
    let mut files = (0..64).filter_map(|fd| pidfd_getfd(&pidfd, fd, PidfdGetfdFlags::empty()).ok());
    let socket = files.find(|file| socket_domain(file) == Ok(rustix::net::AddressFamily::NETLINK)).unwrap();
    let inode = rustix::fs::fstat(&socket).unwrap().st_ino.to_string();
    // The kernel doubles what it is given.
    let size = socket_recv_buffer_size(&socket).unwrap() / 2;
    set_socket_recv_buffer_size_force(&socket, 0).unwrap();
    // Each thread makes two records. The table's last columns are the drops and the inode.
    until("the queue overflows", || {
        std::thread::spawn(|| ()).join().unwrap();
        let table = std::fs::read_to_string("/proc/net/netlink").unwrap();
        let mut rows = table.lines().map(|line| line.split_whitespace().rev().collect::<Vec<_>>());
        rows.any(|row| row[0] == inode && row[1] != "0")
    });
    set_socket_recv_buffer_size_force(&socket, size).unwrap();
}

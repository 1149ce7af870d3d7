//! The two ways to start a keeper with its command.

use std::ffi::OsStr;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};
use rustix::process::Pid;

use super::handle::Keeper;
use super::life;
use super::message::{Message, Orders};
use super::orphans;
use crate::job::quick::QuickCommand;
use crate::sys::bare::{self, Fd};
use crate::sys::spawn::{Hook, MemoryProgram, above_streams, spawn_hooked};
use crate::sys::split::{Fresh, KEEPER_NAME, Side};

/// Empty where the build script could not compile it.
const PROGRAM: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/after-keeper"));
/// How much a fork's resident memory may grow, or be miscounted, before its `exec`.
const GROWTH_KB: u64 = 4096;

pub(crate) struct Started {
    pub keeper: Keeper,
    /// The command's PID.
    pub pid: u32,
    /// The process that std has started, for the ends of its pipes.
    pub child: Child,
}

/// By std's own fork, with all of the command's settings.
pub(crate) fn by_fork(command: &mut Command, wishes: Orders) -> io::Result<Started> {
    let (mut keeper, far_end, orders) = connect(wishes)?;
    let hook = BecomeKeeper { orders, ends: [keeper.socket.as_raw_fd(), far_end.as_raw_fd()], program: program() };
    let spawned = spawn_hooked(command, &hook);
    drop((hook, far_end));
    let mut child = spawned?;
    match hear_start(&mut keeper, &mut child, orders)? {
        Some(Message::Started { command: pid, .. }) => Ok(Started { keeper, pid, child }),
        Some(Message::Failed(error)) => Err(io::Error::from_raw_os_error(error)),
        _ => Err(killed()),
    }
}

/// By `posix_spawn` of the keeper's program, whose cost does not grow with the host. `None` if the
/// command has not started, for whatever reason: [`by_fork`] then either starts it or gives the exact error.
pub(crate) fn by_program(command: &QuickCommand, wishes: Orders) -> io::Result<Option<Started>> {
    let (Some(program), Some(path)) = (program(), command.find_program()) else { return Ok(None) };
    let (mut keeper, far_end, orders) = connect(wishes)?;
    let input = [command.stdin.as_ref().map_or(rustix::stdio::stdin(), AsFd::as_fd)];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut descriptors = net::SendAncillaryBuffer::new(&mut space);
    descriptors.push(net::SendAncillaryMessage::ScmRights(&input));
    let bytes = Message::Orders(Orders { own_group: command.own_group, ..orders }).encode();
    if net::sendmsg(&keeper.socket, &[IoSlice::new(&bytes)], &mut descriptors, SendFlags::NOSIGNAL).is_err() {
        return Ok(None);
    }

    let mut starter = command.with_settings(Command::new(OsStr::from_bytes(program.path.as_bytes())))?;
    starter.arg0(OsStr::from_bytes(KEEPER_NAME.to_bytes())).arg(path).args(&command.words).stdin(far_end);
    let Ok(mut child) = starter.spawn() else { return Ok(None) };
    drop(starter);
    match hear_start(&mut keeper, &mut child, orders)? {
        Some(Message::Started { command: pid, .. }) => Ok(Some(Started { keeper, pid, child })),
        Some(_) => Ok(None),
        // Under an emulator, `posix_spawn` reports a failed `exec` only so.
        None if child.wait().is_ok_and(|status| status.code() == Some(127)) => {
            keeper.child = None;
            Ok(None)
        }
        None => Err(killed()),
    }
}

fn program() -> Option<MemoryProgram> {
    Some(PROGRAM).filter(|image| !image.is_empty()).and_then(|image| MemoryProgram::new(KEEPER_NAME, image).ok())
}

fn connect(wishes: Orders) -> io::Result<(Keeper, OwnedFd, Orders)> {
    let (socket, far_end) = net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?;
    let (socket, far_end) = (above_streams(socket)?, above_streams(far_end)?);
    let host = std::process::id();
    let orders = Orders { host, as_orphan: orphans::are_reaped_elsewhere(), ..wishes };
    Ok((Keeper { pid: 0, host, socket, child: None }, far_end, orders))
}

/// Waits for the keeper's first message. std's child is the keeper itself, or its parent, which goes now.
fn hear_start(keeper: &mut Keeper, child: &mut Child, orders: Orders) -> io::Result<Option<Message>> {
    let message = keeper.receive(RecvFlags::empty());
    if orders.as_orphan {
        // With no message, the child is exiting by itself, and its status says why.
        if !matches!(message, Ok(None)) {
            let _ = child.kill();
        }
        // `wait` would close the command's input. And the host may have reaped the child itself.
        let input = child.stdin.take();
        let _ = child.wait();
        child.stdin = input;
    } else {
        keeper.child = Some(Pid::from_child(child));
    }
    if let Ok(Some(Message::Started { keeper: pid, .. })) = message {
        keeper.pid = pid;
    }
    Ok(message?)
}

fn killed() -> io::Error {
    io::Error::other("its keeper was killed")
}

struct BecomeKeeper {
    orders: Orders,
    /// The host's end of the socket, and the keeper's.
    ends: [Fd; 2],
    program: Option<MemoryProgram>,
}

/// This runs in a fork of a host that may have other threads, so it neither allocates nor locks.
impl Hook for BecomeKeeper {
    fn run(&self, process: Fresh) {
        let [hosts_end, socket] = self.ends;
        let side = process.split(socket, self.orders.as_orphan).unwrap_or_else(|error| life::fail(socket, error));
        let Side::Keeper(process, command) = side else { return };
        let orders = Orders { command, inherited_kb: bare::usage(false)[1] + GROWTH_KB, ..self.orders };
        // The program sheds the copy of the host's memory. It reads its orders as if the host had sent them.
        if let Some(program) = &self.program
            && bare::write(hosts_end, &Message::Orders(orders).encode()).is_ok()
        {
            program.exec(KEEPER_NAME);
            life::receive();
        }
        life::keep(process, orders)
    }
}

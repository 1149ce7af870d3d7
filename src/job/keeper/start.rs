//! The two ways to start a keeper with its command. In both the command waits until its keeper is ready.

use std::ffi::OsStr;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::OnceLock;

use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

use super::handle::Keeper;
use super::life;
use super::message::{Message, Orders};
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

/// The keeper's program, if it can run here. That is tried once, without a command: tools such as bear and proot
/// take the place of `exec`, and a policy may forbid it.
pub(crate) fn program() -> Option<MemoryProgram> {
    static CAN_RUN: OnceLock<bool> = OnceLock::new();
    let is_worth_it = !PROGRAM.is_empty() && CAN_RUN.get() != Some(&false);
    let program = is_worth_it.then(|| MemoryProgram::new(KEEPER_NAME, PROGRAM).ok()).flatten()?;
    if CAN_RUN.get().is_none() {
        let _ = CAN_RUN.set(try_out(&program).ok()?);
    }
    Some(program).filter(|_| CAN_RUN.get() == Some(&true))
}

/// Without orders the program answers with an error number of 0. An error here is a shortage, which may pass.
fn try_out(program: &MemoryProgram) -> io::Result<bool> {
    let (socket, far_end) = socket_pair()?;
    net::shutdown(&socket, net::Shutdown::Write)?;
    let mut starter = starter_of(program);
    starter.stdout(far_end.try_clone()?).stderr(far_end.try_clone()?).stdin(far_end);
    let mut keeper = match with_signals_blocked(|_| { starter }.spawn()) {
        Ok(child) => Keeper::new(child.id(), socket),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::ENOMEM | libc::EMFILE)) => {
            return Err(error);
        }
        Err(_) => return Ok(false),
    };
    let can_run = matches!(keeper.receive(RecvFlags::empty())?, Some(Message::Failed(0)));
    keeper.reap();
    Ok(can_run)
}

/// By std's own fork, with all of the command's settings. Without a program, the keeper stays a fork.
pub(crate) fn by_fork(command: &mut Command, orders: Orders, program: Option<MemoryProgram>) -> io::Result<Started> {
    let (socket, far_end) = socket_pair()?;
    let hook = BecomeKeeper { orders, ends: [socket.as_raw_fd(), far_end.as_raw_fd()], program };
    let child = spawn_hooked(command, &hook)?;
    drop((hook, far_end));
    hear_start(child, socket)?.map_err(io::Error::from_raw_os_error)
}

/// By `posix_spawn` of the keeper's program, whose cost does not grow with the host. `None` if the command is sure
/// not to have run: [`by_fork`] then either starts it or gives the exact error.
pub(crate) fn by_program(
    command: &QuickCommand,
    orders: Orders,
    program: &MemoryProgram,
) -> io::Result<Option<Started>> {
    let Some(path) = command.find_program() else { return Ok(None) };
    let (socket, far_end) = socket_pair()?;
    let input = [command.stdin.as_ref().map_or(rustix::stdio::stdin(), AsFd::as_fd)];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut descriptors = net::SendAncillaryBuffer::new(&mut space);
    descriptors.push(net::SendAncillaryMessage::ScmRights(&input));
    let mut starter = command.with_settings(starter_of(program))?;
    starter.arg(path).args(&command.words).stdin(far_end);
    let spawned = with_signals_blocked(|mask| {
        let bytes = Message::Orders(Orders { own_group: command.own_group, mask, ..orders }).encode();
        net::sendmsg(&socket, &[IoSlice::new(&bytes)], &mut descriptors, SendFlags::NOSIGNAL)?;
        { starter }.spawn()
    });
    spawned.map_or(Ok(None), |child| Ok(hear_start(child, socket)?.ok()))
}

fn starter_of(program: &MemoryProgram) -> Command {
    let mut starter = Command::new(OsStr::from_bytes(program.path.as_bytes()));
    starter.arg0(OsStr::from_bytes(KEEPER_NAME.to_bytes()));
    starter
}

/// A new program has no handlers, so Ctrl-C would kill the keeper unless it starts with the signals blocked.
/// The body gets the earlier mask.
fn with_signals_blocked<T>(body: impl FnOnce(u64) -> T) -> T {
    let mask = bare::block_signals();
    let result = body(mask);
    bare::set_signal_mask(mask);
    result
}

fn socket_pair() -> io::Result<(OwnedFd, OwnedFd)> {
    let (socket, far_end) = net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?;
    Ok((above_streams(socket)?, above_streams(far_end)?))
}

/// Waits for the keeper's first message. The inner error is the number of one that has kept the command from running.
fn hear_start(child: Child, socket: OwnedFd) -> io::Result<Result<Started, i32>> {
    let mut keeper = Keeper::new(child.id(), socket);
    let failed = match keeper.receive(RecvFlags::empty())? {
        Some(Message::Started(pid)) => return Ok(Ok(Started { keeper, pid, child })),
        Some(Message::Failed(error)) => Ok(Err(error)),
        _ => Err(io::Error::other("its keeper was killed")),
    };
    keeper.reap();
    failed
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
        let side = process.split(socket).unwrap_or_else(|error| life::fail(socket, error));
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

//! The two ways to start a keeper with its command. In both the command waits until its keeper is ready.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::OnceLock;

use rustix::io::{FdFlags, fcntl_getfd};
use rustix::net::{self, AddressFamily, RecvFlags, SocketFlags, SocketType};

use super::handle::{self, Keeper};
use super::life;
use super::message::{Message, Orders};
use super::program_check::{self, Candidates};
use crate::job::quick::QuickCommand;
use crate::job::stdio::Unset;
use crate::sys::bare::{self, Fd};
use crate::sys::spawn::{Hook, MemoryProgram, above_streams, fill_closed_streams, spawn_hooked};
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
    let can_run = CAN_RUN.get().copied();
    // The trial would be PID 1 of a new namespace, and its end would close that for all later children.
    if PROGRAM.is_empty() || can_run == Some(false) || can_run.is_none() && !children_share_pids() {
        return None;
    }
    let program = MemoryProgram::new(KEEPER_NAME, PROGRAM).ok()?;
    if can_run.is_none() {
        let _ = CAN_RUN.set(try_out(&program).ok()?);
    }
    (CAN_RUN.get() == Some(&true)).then_some(program)
}

/// Whether this thread's children are known to start in its own PID namespace.
fn children_share_pids() -> bool {
    let namespace = |name| std::fs::read_link(format!("/proc/thread-self/ns/{name}")).ok();
    namespace("pid").is_some_and(|own| namespace("pid_for_children") == Some(own))
}

/// Without orders the program answers with an error number of 0. An error here is a shortage, which may pass.
fn try_out(program: &MemoryProgram) -> io::Result<bool> {
    let (socket, far_end) = socket_pair()?;
    net::shutdown(&socket, net::Shutdown::Write)?;
    let mut starter = starter_of(program);
    starter.stdout(far_end.try_clone()?).stderr(far_end.try_clone()?).stdin(far_end);
    let spawned = with_signals_blocked(|_| starter.spawn());
    // The far end must close here, or its end would never show.
    drop(starter);
    let mut keeper = match spawned {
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
    program_check::check_folder(command)?;
    let (socket, far_end) = socket_pair()?;
    let fillers = fill_closed_streams(&socket);
    let hook = BecomeKeeper {
        orders,
        hosts_end: socket.as_raw_fd(),
        socket: far_end.as_raw_fd(),
        program,
        candidates: Candidates::of(command),
    };
    let child = spawn_hooked(command, &hook)?;
    drop((hook, far_end, fillers));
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
    if command.joined_group.is_some() {
        return Ok(None);
    }
    let Some(Input { commands_end, hosts_end }) = Input::of(command)? else { return Ok(None) };
    let (socket, far_end) = socket_pair()?;
    let fillers = fill_closed_streams(&socket);
    let mut starter = command.with_settings(starter_of(program))?;
    starter.arg(&path).args(&command.words).stdin(far_end);
    let spawned = with_signals_blocked(|mask| {
        let orders = Orders { own_group: command.own_group, mask, ..orders };
        handle::send_with(&socket, Message::Orders(orders), commands_end.as_fd())?;
        starter.spawn()
    });
    // The far end must close here, or its end would never show.
    drop((starter, fillers));
    let Ok(mut child) = spawned else { return Ok(None) };
    child.stdin = hosts_end.map(Into::into);
    match hear_start(child, socket)? {
        Ok(started) => Ok(Some(started)),
        // The program is there, so its interpreter or loader is not. Only a search goes on to the next folder.
        Err(libc::ENOENT) if path == command.words[0] => Err(io::Error::from_raw_os_error(libc::ENOENT)),
        Err(_) => Ok(None),
    }
}

/// A quick command's standard input. That is sent over the socket, which takes its place in the keeper's program.
struct Input {
    commands_end: OwnedFd,
    /// The other end, if it is a new pipe.
    hosts_end: Option<OwnedFd>,
}

impl Input {
    /// `None` if the command is to inherit a standard input that is closed, or closes on `exec`.
    fn of(command: &QuickCommand) -> io::Result<Option<Self>> {
        let own = rustix::stdio::stdin();
        let (commands_end, hosts_end) = match (&command.stdin, command.unset[0]) {
            (Some(file), _) => (file.try_clone()?, None),
            (None, Unset::Inherit) if fcntl_getfd(own) != Ok(FdFlags::empty()) => return Ok(None),
            (None, Unset::Inherit) => (own.try_clone_to_owned()?, None),
            (None, Unset::Null) => (File::open("/dev/null")?.into(), None),
            (None, Unset::Piped) => io::pipe().map(|(reader, writer)| (reader.into(), Some(writer.into())))?,
        };
        Ok(Some(Self { commands_end, hosts_end }))
    }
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
    // Without this, the command's PID is taken as its keeper gives it.
    let _ = net::sockopt::set_socket_passcred(&socket, true);
    Ok((above_streams(socket)?, above_streams(far_end)?))
}

/// Waits until the command runs. The inner error is the number of one that has kept it from running.
fn hear_start(child: Child, socket: OwnedFd) -> io::Result<Result<Started, i32>> {
    let mut keeper = Keeper::new(child.id(), socket);
    let mut pid_here = None;
    let failed = loop {
        match keeper.receive_with_sender(RecvFlags::empty())? {
            (Some(Message::Forked), sender) => pid_here = sender,
            (Some(Message::Started(pid)), _) => {
                let _ = net::sockopt::set_socket_passcred(&keeper, false);
                return Ok(Ok(Started { keeper, pid: pid_here.unwrap_or(pid), child }));
            }
            (Some(Message::Failed(error)), _) => break Ok(Err(error)),
            _ => break Err(io::Error::other("its keeper was killed")),
        }
    };
    keeper.reap();
    failed
}

struct BecomeKeeper {
    orders: Orders,
    hosts_end: Fd,
    /// The keeper's end of the socket.
    socket: Fd,
    program: Option<MemoryProgram>,
    candidates: Option<Candidates>,
}

#[allow(unsafe_code, reason = "the promise belongs where the hook is written")]
// SAFETY: both methods only make system calls, on what was prepared before the fork. The keeper's code is that of a program
// without an allocator.
unsafe impl Hook for BecomeKeeper {
    fn after_fork(&self, process: Fresh) {
        let side = process.split(self.socket, &Message::Forked.encode());
        let side = side.unwrap_or_else(|error| life::fail(self.socket, error));
        let Side::Keeper(process, command) = side else { return };
        let orders = Orders { command, inherited_kb: bare::usage(false)[1] + GROWTH_KB, ..self.orders };
        // The program sheds the copy of the host's memory. It reads its orders as if the host had sent them.
        if let Some(program) = &self.program
            && bare::write(self.hosts_end, &Message::Orders(orders).encode()).is_ok()
        {
            program.exec(KEEPER_NAME);
            life::receive();
        }
        life::keep(process, orders)
    }

    fn before_exec(&self) {
        if let Some(error) = self.candidates.as_ref().and_then(Candidates::sure_failure) {
            life::fail(self.socket, error.raw_os_error());
        }
    }
}

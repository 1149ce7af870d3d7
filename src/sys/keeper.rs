//! A subreaper between this process and a command: its `wait` fails only when no descendant is left.
//!
//! The keeper is a process of its own that shares our memory, so it starts as quickly from a large
//! host as from a small one, and needs no program on disk. It lives in two phases:
//!
//! 1. While the calling thread sleeps with all signals blocked, the keeper runs in its place, with
//!    its thread-local storage. So it may call anything, and calls [`Command::spawn`].
//! 2. From its first message on, that storage is the thread's again. The keeper then makes only
//!    rustix's direct system calls, and allocates nothing.
//!
//! Its end sends no SIGCHLD, and the host's own `wait` does not see it.

use std::ffi::{CStr, c_int, c_void};
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd, RawFd};
use std::process::Command;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};
use rustix::process::{WaitOptions, wait};

use super::proc;
use super::signals::{self, SignalFd, SignalSet};

pub(crate) const NAME: &CStr = c"after-keeper";
/// Room for the caller's `pre_exec` closures. Pages that are not touched cost nothing.
const STACK_BYTES: usize = 1 << 20;
const MESSAGE_BYTES: usize = rustix::cmsg_space!(ScmRights(3));

/// Dropping it ends the keeper, and leaves the command's processes as orphans.
#[derive(Debug)]
pub(crate) struct Keeper {
    pid: u32,
    /// The host. A fork of it has a copy of this value, and no say.
    parent: u32,
    socket: OwnedFd,
    _stack: Stack,
}

pub(crate) struct Started {
    pub pid: u32,
    /// Our ends of the command's three standard streams, where those are pipes.
    pub streams: [Option<OwnedFd>; 3],
}

pub(crate) enum Report {
    Running,
    /// No process is left, and this is the command's wait status.
    Ended(i32),
    /// The keeper was killed.
    Lost,
}

/// What the thread lends the keeper for the first phase.
struct Loan<'a> {
    command: &'a mut Command,
    mask: SignalSet,
    socket: RawFd,
    /// The command's PID, and which of its streams come with the message.
    result: io::Result<(u32, [bool; 3])>,
}

impl Keeper {
    pub(crate) fn spawn(command: &mut Command) -> io::Result<(Self, Started)> {
        let (socket, far_end) =
            net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?;
        let stack = Stack::new()?;
        let mut space = [MaybeUninit::uninit(); MESSAGE_BYTES];
        let mut descriptors = net::RecvAncillaryBuffer::new(&mut space);
        let far_end = far_end.into_raw_fd();
        let mask = SignalSet::ALL.set_as_mask();
        let mut loan = Loan { command, mask, socket: far_end, result: Err(io::ErrorKind::UnexpectedEof.into()) };

        // SAFETY: the stack outlives the keeper. Until `recvmsg` returns, which it does only for the
        // keeper's message or its death, this thread touches neither the loan nor its own storage.
        let (pid, received) = unsafe {
            let pid = libc::clone(keep, stack.top(), libc::CLONE_VM, (&raw mut loan).cast());
            rustix::io::close(far_end);
            if pid < 0 {
                let error = io::Error::last_os_error();
                mask.set_as_mask();
                return Err(error);
            }
            let mut byte = [0];
            let receive =
                || net::recvmsg(&socket, &mut [IoSliceMut::new(&mut byte)], &mut descriptors, RecvFlags::CMSG_CLOEXEC);
            (pid as u32, rustix::io::retry_on_intr(receive))
        };
        let keeper = Self { pid, parent: std::process::id(), socket, _stack: stack };
        if received.is_err() {
            keeper.end();
        }
        mask.set_as_mask();
        received?;

        let (pid, are_pipes) = loan.result?;
        let mut received = Vec::new();
        for message in descriptors.drain() {
            if let net::RecvAncillaryMessage::ScmRights(descriptors) = message {
                received.extend(descriptors);
            }
        }
        if received.len() < are_pipes.iter().filter(|&&is_pipe| is_pipe).count() {
            let _ = super::kill::send(pid, crate::Signal::KILL);
            return Err(Errno::MFILE.into());
        }
        Ok((keeper, Started { pid, streams: are_pipes.map(|is_pipe| is_pipe.then(|| received.remove(0))) }))
    }

    pub(crate) fn pid(&self) -> u32 {
        self.pid
    }

    /// It does not block. The descriptor becomes readable when there is something to report.
    pub(crate) fn report(&self) -> rustix::io::Result<Report> {
        let mut status = [0; 4];
        match net::recv(&self.socket, &mut status, RecvFlags::DONTWAIT) {
            Ok((4, _)) => Ok(Report::Ended(i32::from_ne_bytes(status))),
            Ok(_) => Ok(Report::Lost),
            Err(Errno::AGAIN) => Ok(Report::Running),
            Err(error) => Err(error),
        }
    }

    fn end(&self) {
        // SAFETY: the pointer may be null.
        let reap = |flags| unsafe { libc::waitpid(self.pid as i32, std::ptr::null_mut(), libc::__WCLONE | flags) };
        // While it is our child, its PID is its own.
        if self.parent == std::process::id() && reap(libc::WNOHANG) == 0 {
            let _ = super::kill::send(self.pid, crate::Signal::KILL);
            while reap(0) < 0 && super::last_errno() == Errno::INTR {}
        }
    }
}

impl AsFd for Keeper {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.end();
    }
}

extern "C" fn keep(loan: *mut c_void) -> c_int {
    // SAFETY: `spawn` passes its loan, and leaves it alone until the message below.
    let loan = unsafe { &mut *loan.cast::<Loan<'_>>() };
    // SAFETY: the keeper has its own copy of the descriptor, and never closes it.
    let socket = unsafe { BorrowedFd::borrow_raw(loan.socket) };
    let (command, child_signals, streams) = match start(loan) {
        Ok(started) => started,
        Err(error) => {
            loan.result = Err(error);
            let _ = net::send(socket, &[0], SendFlags::NOSIGNAL);
            return 0;
        }
    };
    loan.result = Ok((command, streams.map(|stream| stream.is_some())));

    let (mut pipes, mut count) = ([socket; 3], 0);
    for stream in streams.into_iter().flatten() {
        // SAFETY: it stays open until it is sent.
        pipes[count] = unsafe { BorrowedFd::borrow_raw(stream) };
        count += 1;
    }
    let mut space = [MaybeUninit::uninit(); MESSAGE_BYTES];
    let mut descriptors = net::SendAncillaryBuffer::new(&mut space);
    descriptors.push(net::SendAncillaryMessage::ScmRights(&pipes[..count]));
    if net::sendmsg(socket, &[IoSlice::new(&[0])], &mut descriptors, SendFlags::NOSIGNAL).is_err() {
        return 0;
    }

    // The second phase.
    for stream in streams.into_iter().flatten() {
        // SAFETY: nothing uses it any more.
        unsafe { rustix::io::close(stream) };
    }
    // SAFETY: as for the socket.
    if let Some(status) = reap_all(command, unsafe { BorrowedFd::borrow_raw(child_signals) }, socket) {
        let _ = net::send(socket, &status.to_ne_bytes(), SendFlags::NOSIGNAL);
    }
    0
}

/// Gives the command's PID, a signalfd for SIGCHLD, and the pipes. Nothing else of the host's stays open.
fn start(loan: &mut Loan<'_>) -> io::Result<(u32, RawFd, [Option<RawFd>; 3])> {
    rustix::process::set_child_subreaper(Some(rustix::process::getpid()))?;
    let child_signals = std::mem::ManuallyDrop::new(SignalFd::new(SignalSet::of(libc::SIGCHLD))?).as_fd().as_raw_fd();
    // The command inherits the mask, so that must be the host's for a moment.
    signals::replace_handlers();
    loan.mask.set_as_mask();
    let child = loan.command.spawn();
    SignalSet::ALL.set_as_mask();

    let child = child?;
    let pid = child.id();
    let streams = [
        child.stdin.map(IntoRawFd::into_raw_fd),
        child.stdout.map(IntoRawFd::into_raw_fd),
        child.stderr.map(IntoRawFd::into_raw_fd),
    ];
    close_all_but(streams.into_iter().flatten().chain([loan.socket, child_signals]).collect());
    let _ = rustix::process::chdir("/");
    let _ = rustix::thread::set_name(NAME);
    Ok((pid, child_signals, streams))
}

fn close_all_but(mut kept: Vec<RawFd>) {
    kept.sort_unstable();
    let firsts = [0].into_iter().chain(kept.iter().map(|fd| fd + 1));
    let ends = kept.iter().copied().chain([RawFd::MAX]);
    let close = |(first, end): (RawFd, RawFd)| {
        // SAFETY: the keeper has a descriptor table of its own, and uses nothing in it but what is kept.
        first == end || unsafe { libc::syscall(libc::SYS_close_range, first, end - 1, 0) } == 0
    };
    if firsts.zip(ends).all(close) {
        return;
    }
    for fd in proc::numbered(std::process::id(), "fd").unwrap_or_default() {
        if !kept.contains(&(fd as RawFd)) {
            // SAFETY: as above. One of them was the listing's own, and is closed already.
            unsafe { libc::close(fd as RawFd) };
        }
    }
}

/// Gives the command's status once no child is left, or `None` if the host goes first.
fn reap_all(command: u32, child_signals: BorrowedFd<'_>, host: BorrowedFd<'_>) -> Option<i32> {
    let mut status = None;
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some((pid, ended))) if pid.as_raw_pid() as u32 == command => status = status.or(Some(ended.as_raw())),
            Ok(Some(_)) => {}
            Ok(None) => {
                let mut fds = [child_signals, host].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
                let _ = poll(&mut fds, None);
                if !fds[1].revents().is_empty() {
                    return None;
                }
                let _ = rustix::io::read(child_signals, &mut [0; size_of::<libc::signalfd_siginfo>()]);
            }
            Err(error) => return status.filter(|_| error == Errno::CHILD),
        }
    }
}

/// The address of a mapping whose lowest page guards it.
#[derive(Debug)]
struct Stack(usize);

impl Stack {
    fn new() -> rustix::io::Result<Self> {
        let (rights, flags) = (ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE | MapFlags::STACK);
        // SAFETY: the mapping is new, and only its own first page is protected.
        unsafe {
            let stack = Self(mm::mmap_anonymous(std::ptr::null_mut(), STACK_BYTES, rights, flags)? as usize);
            mm::mprotect(stack.0 as *mut c_void, rustix::param::page_size(), MprotectFlags::empty())?;
            Ok(stack)
        }
    }

    fn top(&self) -> *mut c_void {
        (self.0 + STACK_BYTES) as *mut c_void
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: the keeper that ran on it has been reaped, or never started.
        let _ = unsafe { mm::munmap(self.0 as *mut c_void, STACK_BYTES) };
    }
}

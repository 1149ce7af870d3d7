//! The host's side of starting a keeper: a hook in std's own fork, and a program that runs from memory.

use std::cell::Cell;
use std::ffi::{CStr, CString, OsStr};
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::{NonNull, null, null_mut};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Resource, WaitOptions, getrlimit, wait};

use super::bare;
use super::signals::SignalSet;
use super::split::{Fresh, LibraryFork};

/// What runs in the fork.
///
/// # Safety
///
/// The host may have other threads, which the fork lacks. So neither method may allocate, lock or unwind.
pub(crate) unsafe trait Hook {
    /// Comes before any of the command's settings apply. It returns only in the process that is to become the command.
    fn after_fork(&self, process: Fresh);
    /// Comes after all of them, in that process.
    fn before_exec(&self);
}

/// One call of [`spawn_hooked`].
#[derive(Clone, Copy)]
struct Spawn {
    hook: NonNull<dyn Hook>,
    /// Tells its closure from those that earlier calls have left on the command.
    number: usize,
    /// The thread's signal mask before the call.
    mask: SignalSet,
    has_forked: bool,
}

thread_local! {
    /// Set only while this thread is inside [`spawn_hooked`].
    static SPAWN: Cell<Option<Spawn>> = const { Cell::new(None) };
}

static FORK: OnceLock<Option<LibraryFork>> = OnceLock::new();

/// Runs the hook right after std's fork, before any of the command's settings apply. A `pre_exec` closure
/// would come too late: the keeper, not the command, would get the process group, the user and the rest.
pub(crate) fn spawn_hooked(command: &mut Command, hook: &(impl Hook + 'static)) -> io::Result<Child> {
    static REGISTERED: OnceLock<i32> = OnceLock::new();
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    FORK.get_or_init(library_fork);
    // SAFETY: for any other fork, the functions only read a thread-local variable.
    match *REGISTERED.get_or_init(|| unsafe { libc::pthread_atfork(None, Some(in_host), Some(in_fork)) }) {
        0 => {}
        error => return Err(io::Error::from_raw_os_error(error)),
    }
    let number = CALLS.fetch_add(1, Ordering::Relaxed);
    // Any closure makes std fork. This one stays on the command, where it does nothing for a later spawn.
    // SAFETY: the closure reads a thread-local variable, and calls a hook that is made for a fork.
    unsafe { command.pre_exec(move || before_exec(number)) };

    struct Disarm;
    impl Drop for Disarm {
        fn drop(&mut self) {
            if let Some(spawn) = SPAWN.take() {
                spawn.mask.set_as_mask();
            }
        }
    }
    // No handler of the host's must run in the fork.
    let mask = SignalSet::ALL.set_as_mask();
    SPAWN.set(Some(Spawn { hook: NonNull::from(hook as &dyn Hook), number, mask, has_forked: false }));
    let _disarm = Disarm;
    with_zombies(|| command.spawn())
}

/// The call whose fork has just happened. `None` after any other fork.
fn note_fork() -> Option<Spawn> {
    let spawn = SPAWN.get().filter(|spawn| !spawn.has_forked)?;
    SPAWN.set(Some(Spawn { has_forked: true, ..spawn }));
    Some(spawn)
}

/// The host takes signals again, since a `pre_exec` closure may block for long. Only SIGCHLD stays blocked: std would
/// panic if a handler reaped the fork.
extern "C" fn in_host() {
    if let Some(spawn) = note_fork() {
        spawn.mask.with(SignalSet::of(libc::SIGCHLD)).set_as_mask();
    }
}

extern "C" fn in_fork() {
    let Some(spawn) = note_fork() else { return };
    // SAFETY: this is a new fork, in which the frame of `spawn_hooked` still holds the hook.
    unsafe { spawn.hook.as_ref().after_fork(Fresh::new(FORK.get().copied().flatten())) };
    drop_handlers();
    spawn.mask.set_as_mask();
}

fn before_exec(number: usize) -> io::Result<()> {
    match SPAWN.get() {
        Some(spawn) if !spawn.has_forked => return Err(io::Error::from_raw_os_error(libc::ENOSYS)),
        // SAFETY: as in `in_fork`.
        Some(spawn) if spawn.number == number => unsafe { spawn.hook.as_ref().before_exec() },
        _ => {}
    }
    Ok(())
}

/// Whether `PATH` has this value now. Unlike `std::env`, this neither locks nor allocates, so it is for a [`Hook`].
pub(crate) fn is_search_path(value: Option<&OsStr>) -> bool {
    // SAFETY: the result is null or a C string, and a fork has no other thread that could change it.
    let now = unsafe { NonNull::new(libc::getenv(c"PATH".as_ptr())).map(|text| CStr::from_ptr(text.as_ptr())) };
    now.map(CStr::to_bytes) == value.map(OsStr::as_encoded_bytes)
}

/// Gives each signal that has a handler its default action, as the coming `exec` would.
fn drop_handlers() {
    for signal in 1..=libc::SIGRTMAX() {
        // SAFETY: zero is valid for a `sigaction`, and the default action runs no code.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            if libc::sigaction(signal, null(), &mut action) == 0
                && ![libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction)
            {
                libc::signal(signal, libc::SIG_DFL);
            }
        }
    }
}

/// glibc has it from 2.34 and musl from 1.2.3. A static program cannot look it up.
fn library_fork() -> Option<LibraryFork> {
    // SAFETY: the result is null, or the function that POSIX gives this name and type.
    unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"_Fork".as_ptr())) }
}

/// After a failed `exec` std waits for its child, and panics if the host has the kernel reap its children.
/// So for such a host, that is suspended during the call, and made up for afterwards.
fn with_zombies<T>(body: impl FnOnce() -> T) -> T {
    static SUSPENDED: Mutex<()> = Mutex::new(());
    let guard = SUSPENDED.lock().unwrap_or_else(PoisonError::into_inner);
    // SAFETY: zero is valid for a `sigaction`, and the actions that are set are the host's own or the default.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGCHLD, null(), &mut action);
        if action.sa_sigaction != libc::SIG_IGN && action.sa_flags & libc::SA_NOCLDWAIT == 0 {
            drop(guard);
            return body();
        }
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        let result = body();
        libc::sigaction(libc::SIGCHLD, &action, null_mut());
        while let Ok(Some(_)) = wait(WaitOptions::NOHANG) {}
        result
    }
}

/// Moves a descriptor out of the place of a closed standard stream, which a new process would replace.
pub(crate) fn above_streams(fd: OwnedFd) -> io::Result<OwnedFd> {
    Ok(if fd.as_raw_fd() < 3 { rustix::io::fcntl_dupfd_cloexec(fd, 3)? } else { fd })
}

/// Fills the places of closed standard streams with copies that close on `exec`. A pipe that std made in such a place would
/// be closed by its `exec` too.
pub(crate) fn fill_closed_streams(filler: impl AsFd) -> Vec<OwnedFd> {
    let copies = std::iter::repeat_with(|| rustix::io::fcntl_dupfd_cloexec(&filler, 0).ok());
    copies.map_while(|copy| copy.filter(|copy| copy.as_raw_fd() < 3)).collect()
}

/// An executable in a memfd.
pub(crate) struct MemoryProgram {
    _file: OwnedFd,
    pub path: CString,
}

impl MemoryProgram {
    pub(crate) fn new(name: &CStr, image: &[u8]) -> io::Result<Self> {
        // A write past this limit would bring SIGXFSZ on the host.
        if getrlimit(Resource::Fsize).current.is_some_and(|limit| limit < image.len() as u64) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        // Before Linux 6.3 there is no flag for this, and every memfd is executable.
        let file = memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::EXEC).or_else(|error| match error {
            rustix::io::Errno::INVAL => memfd_create(name, MemfdFlags::CLOEXEC),
            error => Err(error),
        })?;
        let mut file = std::fs::File::from(above_streams(file)?);
        file.write_all(image)?;
        Ok(Self { path: CString::new(format!("/proc/self/fd/{}", file.as_raw_fd()))?, _file: file.into() })
    }

    /// Becomes the program, unless a policy forbids that. It allocates nothing.
    pub(crate) fn exec(&self, name: &CStr) {
        let arguments = [name.as_ptr(), null()];
        let environment = [null::<u8>()];
        // SAFETY: the path is a C string, and both lists end with a null pointer.
        let _ = unsafe {
            bare::call(
                libc::SYS_execve,
                [self.path.as_ptr() as usize, arguments.as_ptr() as usize, environment.as_ptr() as usize],
            )
        };
    }
}

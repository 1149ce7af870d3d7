//! The host's side of starting a keeper: a hook in std's own fork, and a program that runs from memory.

use std::cell::Cell;
use std::ffi::{CStr, CString};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::{NonNull, null, null_mut};
use std::sync::{Mutex, OnceLock, PoisonError};

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{WaitOptions, wait};

use super::bare;
use super::signals::SignalSet;
use super::split::{Fresh, LibraryFork};

/// What runs in the fork. It returns only in the process that is to become the command.
pub(crate) trait Hook {
    fn run(&self, process: Fresh);
}

thread_local! {
    /// Set only while this thread is inside [`spawn_hooked`].
    static HOOK: Cell<Option<NonNull<dyn Hook>>> = const { Cell::new(None) };
    static HAS_BLOCKED_SIGCHLD: Cell<bool> = const { Cell::new(false) };
}

/// Runs the hook right after std's fork, before any of the command's settings apply. A `pre_exec` closure
/// would come too late: the keeper, not the command, would get the process group, the user and the rest.
pub(crate) fn spawn_hooked(command: &mut Command, hook: &(impl Hook + 'static)) -> io::Result<Child> {
    extern "C" fn after_fork() {
        if let Some(hook) = HOOK.take() {
            // SAFETY: this is a new fork, in which the frame of `spawn_hooked` still holds the hook.
            unsafe { hook.as_ref().run(Fresh::new(FORK.get().copied().flatten())) };
            unblock_sigchld();
        }
    }
    static FORK: OnceLock<Option<LibraryFork>> = OnceLock::new();
    static REGISTERED: OnceLock<i32> = OnceLock::new();
    FORK.get_or_init(library_fork);
    // SAFETY: for any other fork, the function only reads a thread-local variable.
    match *REGISTERED.get_or_init(|| unsafe { libc::pthread_atfork(None, None, Some(after_fork)) }) {
        0 => {}
        error => return Err(io::Error::from_raw_os_error(error)),
    }
    // Any closure makes std fork. This one stays on the command, where it does nothing for a later plain spawn.
    let check = || HOOK.get().map_or(Ok(()), |_| Err(io::Error::from_raw_os_error(libc::ENOSYS)));
    // SAFETY: the closure only reads a thread-local variable.
    unsafe { command.pre_exec(check) };

    struct Disarm;
    impl Drop for Disarm {
        fn drop(&mut self) {
            HOOK.set(None);
            unblock_sigchld();
        }
    }
    let _disarm = Disarm;
    HOOK.set(Some(NonNull::from(hook as &dyn Hook)));
    // After a failed `exec` std waits for its child, and panics if a handler of the host's has reaped that.
    HAS_BLOCKED_SIGCHLD.set(SignalSet::of(libc::SIGCHLD).block());
    with_zombies(|| command.spawn())
}

/// glibc has it from 2.34 and musl from 1.2.3. A static program cannot look it up.
fn library_fork() -> Option<LibraryFork> {
    // SAFETY: the result is null, or the function that POSIX gives this name and type.
    unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"_Fork".as_ptr())) }
}

fn unblock_sigchld() {
    if HAS_BLOCKED_SIGCHLD.take() {
        SignalSet::of(libc::SIGCHLD).unblock();
    }
}

/// std panics likewise if the host has the kernel reap its children.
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

/// An executable in a memfd.
pub(crate) struct MemoryProgram {
    _file: OwnedFd,
    pub path: CString,
}

impl MemoryProgram {
    pub(crate) fn new(name: &CStr, image: &[u8]) -> io::Result<Self> {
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
        let (arguments, environment) = ([name.as_ptr(), null()], [null::<u8>()]);
        // SAFETY: the path is a C string, and both lists end with a null pointer.
        let _ = unsafe {
            bare::call(
                libc::SYS_execve,
                [self.path.as_ptr() as usize, arguments.as_ptr() as usize, environment.as_ptr() as usize],
            )
        };
    }
}

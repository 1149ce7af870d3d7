//! Starting a service with the state that `after-init` was given.
//!
//! Neither std nor `posix_spawn` can leave SIGCHLD ignored for the child alone, or pass on the mask exactly.

use std::ffi::{c_int, c_void};
use std::io;

use crate::common::failure::Failure;
use crate::common::launch::{self, Command, Inherited};
use crate::common::tuning;
use crate::signals::Signals;
use crate::terminal::Terminal;

/// `execvp` builds paths on the stack, and for a script without `#!` a copy of the argument list,
/// which the kernel limits to less than this. Pages that are not touched cost nothing.
const STACK_BYTES: usize = 8 << 20;

struct Child<'a> {
    command: &'a Command,
    inherited: &'a Inherited,
    signals: &'a Signals,
    terminal: Option<&'a Terminal>,
    error: Option<io::Error>,
}

/// Gives the PID, which is also the id of the service's new process group. With a terminal, that
/// group is in the foreground before the program starts.
pub fn spawn(
    command: &Command,
    inherited: &Inherited,
    signals: &Signals,
    terminal: Option<&Terminal>,
) -> Result<i32, Failure> {
    let mut child = Child { command, inherited, signals, terminal, error: None };
    let mut stack = Vec::<u128>::with_capacity(STACK_BYTES / size_of::<u128>());
    let top = stack.spare_capacity_mut().as_mut_ptr_range().end;
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
    // SAFETY: the child shares our memory on a stack of its own, while this process, which has one
    // thread and no signal handlers, stands still until the child has called `exec` or exited.
    let pid = unsafe { libc::clone(become_service, top.cast(), flags, (&raw mut child).cast()) };
    match child.error {
        _ if pid < 0 => Err(Failure::cannot("start a process", io::Error::last_os_error())),
        Some(error) => Err(command.failure(&error)),
        None => Ok(pid),
    }
}

extern "C" fn become_service(child: *mut c_void) -> c_int {
    // SAFETY: `spawn` passes its `Child`, and does not touch it meanwhile.
    let child = unsafe { &mut *child.cast::<Child<'_>>() };
    let _ = rustix::process::setpgid(None, None);
    if let Some(terminal) = child.terminal {
        terminal.lend(std::process::id() as i32);
    }
    child.signals.restore_mask();
    let error = child.error.insert(child.inherited.exec(child.command));
    // The code matters where an emulator makes this a plain fork, and the parent sees no error.
    tuning::exit(launch::code_for(error))
}

//! Starting a service with the state that `after-init` was given.
//!
//! Neither std nor `posix_spawn` can leave SIGCHLD ignored for the child alone, or pass on the mask exactly.

use std::ffi::{OsString, c_int, c_void};
use std::io::{self, PipeWriter, Read, Write};

use crate::activation::Activation;
use crate::common::failure::Failure;
use crate::common::launch::{self, Command, Inherited};
use crate::service::ServiceCommand;
use crate::signals::Signals;
use crate::terminal::Terminal;

/// `execvp` builds paths on the stack, and for a script without `#!` a copy of the argument list.
const STACK_BYTES: usize = 64 << 10;

/// What a new process is given.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub inherited: &'a Inherited,
    pub signals: &'a Signals,
    /// With a terminal, the new process group is in the foreground before the program starts.
    pub terminal: Option<&'a Terminal>,
    pub activation: Option<&'a Activation>,
}

struct Child<'a> {
    command: &'a Command,
    setting: Setting<'a>,
    /// The pipe for a failed `exec`'s error number. Shared memory would not do: an emulator makes the clone a plain fork.
    errors: PipeWriter,
}

/// Gives the PID, which is also the id of the service's new process group.
pub fn spawn(service: &ServiceCommand, setting: Setting<'_>) -> Result<u32, Failure> {
    let ours: Vec<_> = service.environment.iter().map(|(name, _)| (name, std::env::var_os(name))).collect();
    for (name, value) in &service.environment {
        set_variable(name, Some(value));
    }
    let started = service.command.check_script().and_then(|()| start(&service.command, setting));
    for (name, value) in ours {
        set_variable(name, value.as_ref());
    }
    started
}

fn set_variable(name: &OsString, value: Option<&OsString>) {
    // SAFETY: there is only one thread.
    unsafe {
        match value {
            Some(value) => std::env::set_var(name, value),
            None => std::env::remove_var(name),
        }
    }
}

fn start(command: &Command, setting: Setting<'_>) -> Result<u32, Failure> {
    let (mut reader, errors) = io::pipe().map_err(|error| Failure::cannot("make a pipe", error))?;
    let mut child = Child { command, setting, errors };
    let mut stack = Vec::<u128>::with_capacity(STACK_BYTES / size_of::<u128>() + command.word_count());
    let top = stack.spare_capacity_mut().as_mut_ptr_range().end;
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
    // SAFETY: the child shares our memory on a stack of its own, while this process, which has one
    // thread and no signal handlers, stands still until the child has called `exec` or exited.
    let pid = unsafe { libc::clone(become_service, top.cast(), flags, (&raw mut child).cast()) };
    if pid < 0 {
        return Err(Failure::cannot("start a process", io::Error::last_os_error()));
    }
    drop(child);
    let mut number = [0; 4];
    if reader.read_exact(&mut number).is_err() {
        return Ok(pid as u32);
    }
    let _ = rustix::process::waitpid(rustix::process::Pid::from_raw(pid), rustix::process::WaitOptions::empty());
    Err(command.failure(&io::Error::from_raw_os_error(i32::from_ne_bytes(number))))
}

extern "C" fn become_service(child: *mut c_void) -> c_int {
    // SAFETY: `start` passes its `Child`, and does not touch it meanwhile.
    let Child { command, setting, errors } = unsafe { &mut *child.cast::<Child<'_>>() };
    let _ = rustix::process::setpgid(None, None);
    if let Some(terminal) = setting.terminal {
        terminal.lend(std::process::id() as i32);
    }
    if let Some(activation) = setting.activation {
        activation.claim();
    }
    setting.signals.restore_mask();
    let error = setting.inherited.exec(command);
    let _ = errors.write_all(&error.raw_os_error().unwrap_or(0).to_ne_bytes());
    launch::code_for(&error).exit()
}

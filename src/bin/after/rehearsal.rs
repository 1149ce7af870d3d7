//! A dry run of the wait, which leaves mapped just the code that runs between a target's end and our exit.

use std::ffi::{c_int, c_void};

use after::{Backend, Process};

use crate::cli::Cli;
use crate::common::code::Code;
use crate::common::tuning;
use crate::plan::Plan;
use crate::targets::pinned::Pinned;
use crate::wait::Wait;

/// Releases all pages but those that a silent wait for a process of our own uses, from its sleep to its end.
///
/// Whatever that code is in a later version, its pages are then in place when the real target ends.
pub fn keep_only_the_last_pages(backend: Backend) {
    let plan = Plan::new(Cli { pid: vec!["1".into()], quiet: true, ..Cli::default() }).ok();
    let targets = ended_process(backend).map(|process| vec![Pinned::Process(process)]);
    let mut wait = plan.as_ref().zip(targets).and_then(|(plan, targets)| Wait::new(plan, targets).ok());
    tuning::release_pages(wait.as_mut().map(|wait| {
        || {
            let _ = wait.finish();
            // SAFETY: the code of a function can be read.
            unsafe { (libc::_exit as *const u8).read_volatile() };
        }
    }));
}

/// Starts a process that exits at once, and reaps it.
fn ended_process(backend: Backend) -> Option<Process> {
    extern "C" fn exit(_: *mut c_void) -> c_int {
        Code::Success.exit()
    }
    let mut stack = Vec::<u128>::with_capacity(1024);
    let top = stack.spare_capacity_mut().as_mut_ptr_range().end;
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
    // SAFETY: the child only exits, on a stack of its own, and this thread stands still until then.
    let pid = u32::try_from(unsafe { libc::clone(exit, top.cast(), flags, std::ptr::null_mut()) }).ok()?;
    let process = Process::open_with(pid, backend).ok();
    let _ = rustix::process::waitpid(rustix::process::Pid::from_raw(pid as i32), rustix::process::WaitOptions::empty());
    process
}

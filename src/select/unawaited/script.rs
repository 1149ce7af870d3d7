//! The script above a process.

use crate::Result;
use crate::process::command_line::{self, DEPTH, any_command, is_bystander};
use crate::process::info::ProcessInfo;
use crate::process::programs::{Kind, OnStop};
use crate::process::snapshot::Snapshot;
use crate::select::exclusions::caller::Caller;
use crate::select::runs::prompt::is_interactive_shell;
use crate::sys::proc;

/// The topmost script in the row of scripts and wrappers right above the process. The caller's own do not count, since
/// they wait for it.
pub(super) fn above(pid: u32, caller: &Caller, snapshot: &mut Snapshot) -> Result<Option<u32>> {
    let mut script = None;
    for ancestor in snapshot.ancestors(pid)? {
        let Some(info) = snapshot.info(ancestor)? else { break };
        if ancestor == 1 || caller.contains(ancestor) {
            break;
        } else if is_script(info) {
            script = Some(ancestor);
        } else if !command_line::is_known_wrapper(&info.command()) {
            break;
        }
        // Whatever has given a script a process group of its own starts other jobs too.
        if script == Some(info.stat.group) {
            break;
        }
    }
    Ok(script)
}

/// A subshell counts too, as a loop in the background is one, and so do `xargs` and build tools.
fn is_script(info: &ProcessInfo) -> bool {
    let command = info.command();
    let program = command_line::program(&command);
    if program.repeats {
        return true;
    } else if program.kind != Kind::Interpreter || command_line::is_known_wrapper(&command) {
        return false;
    } else if program.on_stop == OnStop::Shell {
        // Another user's shell does not show whether it reads from a terminal.
        let reads_a_script = command_line::inner(&command).is_some() || proc::may_inspect(info.pid);
        return info.stat.is_unexeced_fork() || reads_a_script && !is_interactive_shell(info);
    }
    // An interpreter with nothing but options is at its prompt, and a supervisor never ends.
    command[1..].iter().any(|word| !word.starts_with(b"-")) && !any_command(&command, DEPTH, &is_bystander)
}

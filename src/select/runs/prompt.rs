//! Whether a wrapper is waiting for a person, as the shell of a pane that is held open is.

use crate::Result;
use crate::process::command_line::{self, DEPTH};
use crate::process::info::ProcessInfo;
use crate::process::pipes;
use crate::process::programs::OnStop;
use crate::process::snapshot::Snapshot;

/// A shell without a script, which reads from a terminal or was told to be interactive.
pub(crate) fn is_interactive_shell(info: &ProcessInfo) -> bool {
    command_line::is_interactive_shell(&info.command(), pipes::input_is_terminal(info.pid))
}

/// Whether the process is a shell that reads from a terminal, as after `; read`, or only waits for such shells, as
/// after `; bash`.
pub(super) fn waits_for_a_person(pid: u32, snapshot: &mut Snapshot) -> Result<bool> {
    waits_within(pid, DEPTH, snapshot)
}

fn waits_within(pid: u32, depth: usize, snapshot: &mut Snapshot) -> Result<bool> {
    let children = snapshot.children(pid)?;
    let Some(info) = snapshot.info(pid)? else { return Ok(false) };
    if is_interactive_shell(info) {
        return Ok(true);
    }
    let command = info.command();
    let is_shell = command_line::program(&command).on_stop == OnStop::Shell;
    if children.is_empty() {
        return Ok(is_shell && info.stat.state == b'S' && pipes::input_is_terminal(pid));
    } else if depth == 0 || !is_shell && !command_line::is_known_wrapper(&command) {
        return Ok(false);
    }
    for (child, _) in children {
        if !waits_within(child, depth - 1, snapshot)? {
            return Ok(false);
        }
    }
    Ok(true)
}

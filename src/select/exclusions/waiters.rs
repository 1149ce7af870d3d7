//! Other runs of `after`, and the wrappers around them. To wait for one of those is to
//! wait for something that may wait for us.

use crate::Pattern;
use crate::process::command_line::{DEPTH, Words, any_command};
use crate::process::info::{ProcessInfo, base_name, split};
use crate::process::programs::{AFTER, AFTER_INIT};

/// Whether the process is another `after`, or an `after-init` that waits for something.
pub(crate) fn is_waiter(process: &ProcessInfo) -> bool {
    process.name == AFTER.as_bytes()
        || process.name == AFTER_INIT.as_bytes() && split(&process.arguments).any(|word| word.starts_with(b"--while"))
}

/// Whether the process starts an `after` with the pattern among its words, whether or not it has got to
/// that command yet.
pub(crate) fn wraps_a_wait(process: &ProcessInfo, pattern: &Pattern) -> bool {
    let is_the_wait = |command: &Words| {
        command.first().is_some_and(|program| base_name(program) == AFTER.as_bytes()) && pattern.is_among(command)
    };
    any_command(&process.command(), DEPTH, &is_the_wait)
}

/// Whether the process's arguments speak of `after`, as those of `sh -c '$AFTER …'` do.
pub(crate) fn mentions_after(process: &ProcessInfo) -> bool {
    process.arguments.windows(AFTER.len()).any(|window| window.eq_ignore_ascii_case(AFTER.as_bytes()))
}

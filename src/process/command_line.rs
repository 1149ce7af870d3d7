//! Reads a command line as its program would, to learn what that runs.

use super::info::{base_name, undecorated};
use super::programs::{Kind, OnStop, PROGRAMS, Program, UNKNOWN};
use super::shell_line;

/// A program and its arguments.
pub(crate) type Words = [Vec<u8>];

/// How many interpreters and launchers deep a command line is read.
pub(crate) const DEPTH: usize = 16;

/// What a process is to a command in its command line. The weakest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// It starts the command, and can exit with 0 though that has failed: `sh -c`, `find`.
    Wrapper,
    /// It starts the command, and passes its status on: `sudo`, `timeout`.
    Relay,
    /// It is the command, or the interpreter of that script.
    Runner,
}

/// The table's row for a command's first word, with or without a version.
pub(crate) fn program(command: &Words) -> &'static Program {
    let name = undecorated(base_name(command.first().map_or(&[], Vec::as_slice)));
    let unversioned = &name[..name.len() - name.iter().rev().take_while(|byte| b"0123456789.-".contains(byte)).count()];
    PROGRAMS.iter().find(|program| has(program.names, name) || has(program.names, unversioned)).unwrap_or(&UNKNOWN)
}

/// Like [`program`], but for a tool that an interpreter runs, as `node yarn` or `busybox sh`, the tool's row.
/// A shell stays a shell, whatever its script is called.
pub(crate) fn tool(command: &Words) -> &'static Program {
    let outer = program(command);
    script(command).filter(|_| outer.on_stop != OnStop::Shell).map_or(outer, |script| program(&script))
}

/// An interpreter's script, with the script's arguments.
pub(crate) fn script(command: &Words) -> Option<Vec<Vec<u8>>> {
    inner(command).filter(|(role, _)| *role == Role::Runner)?.1.pop()
}

pub(crate) fn is_bystander(command: &Words) -> bool {
    let program = program(command);
    program.kind == Kind::Bystander && (program.verbs.is_empty() || read_arguments(program, &command[1..]).is_none())
}

/// The script or the commands that a command runs, and its role for them. Only a shell's line gives several.
pub(crate) fn inner(command: &Words) -> Option<(Role, Vec<Vec<Vec<u8>>>)> {
    let program =
        Some(program(command)).filter(|program| matches!(program.kind, Kind::Interpreter | Kind::Launcher))?;
    read_arguments(program, &command[1..])
}

/// Whether the test holds for the command, or for any that it interprets or launches.
pub(crate) fn any_command(command: &Words, depth: usize, test: &dyn Fn(&Words) -> bool) -> bool {
    let is_inside = |(_, commands): (Role, Vec<Vec<_>>)| commands.iter().any(|it| any_command(it, depth - 1, test));
    test(command) || depth > 0 && inner(command).is_some_and(is_inside)
}

fn has(list: &str, word: &[u8]) -> bool {
    list.split_ascii_whitespace().any(|entry| entry.as_bytes() == word)
}

/// Skips a program's own options, subcommand and operands.
fn read_arguments(program: &Program, mut rest: &Words) -> Option<(Role, Vec<Vec<Vec<u8>>>)> {
    let is_launcher = program.kind == Kind::Launcher;
    let mut role = match (is_launcher, program.passes_status) {
        (false, _) => Role::Runner,
        (true, true) => Role::Relay,
        (true, false) => Role::Wrapper,
    };
    let (mut operands, mut needs_verb, mut line_follows) = (program.operands, !program.verbs.is_empty(), false);
    while let [word, tail @ ..] = rest {
        let here = std::mem::replace(&mut rest, tail);
        if word.starts_with(b"-") {
            for (option, value) in options(word, program.joins_options) {
                line_follows |= has(program.with_line, &option);
                if has(program.hides_status_with, &option) {
                    role = Role::Wrapper;
                }
                if has(program.with_code, &option) {
                    return None;
                } else if has(program.with_script, &option) {
                    let script: Vec<_> = value.map(<[u8]>::to_vec).into_iter().chain(rest.iter().cloned()).collect();
                    return Some((role, vec![script]));
                } else if has(program.with_value, &option) {
                    rest = rest.get(usize::from(value.is_none())..).unwrap_or_default();
                    break;
                }
            }
        } else if line_follows {
            return Some((Role::Wrapper, shell_line::split(word)));
        } else if std::mem::take(&mut needs_verb) {
            has(program.verbs, word).then_some(())?;
        } else if operands > 0 {
            operands -= 1;
        } else if !is_launcher || program.with_script.is_empty() && !shell_line::is_assignment(word) {
            return Some((role, vec![here.to_vec()]));
        }
    }
    None
}

/// The options in one word, each with the rest of the word, which may be its value.
fn options(word: &[u8], are_joined: bool) -> Vec<(Vec<u8>, Option<&[u8]>)> {
    if word.starts_with(b"--") || !are_joined {
        let mut halves = word.splitn(2, |&byte| byte == b'=');
        return vec![(halves.next().unwrap_or_default().to_vec(), halves.next())];
    }
    let option = |index| (vec![b'-', word[index]], Some(&word[index + 1..]).filter(|rest| !rest.is_empty()));
    (1..word.len()).map(option).collect()
}

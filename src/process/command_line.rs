//! Reads a command line as its program would, to learn what that runs.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::info::{base_name, undecorated};
use super::programs::{Kind, OnStop, PROGRAMS, Program, UNKNOWN};
use super::shell_line::{self, Flow};
use super::short_list::{has, without_version};
use crate::path::find_program;

/// A program and its arguments.
pub(crate) type Words = [Vec<u8>];

/// How many interpreters and wrappers deep a command line is read.
pub(crate) const DEPTH: usize = 16;

/// What a process is to a command in its command line. The weakest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// It starts the command. `sudo` and `timeout` pass its status on; `sh -c` and `find` can exit with 0 though it
    /// has failed.
    Wrapper { passes_status: bool },
    /// It is the command, or the interpreter of that script. That makes it a runner if a pattern names the command, and a
    /// mention if the pattern names an argument.
    Itself,
}

impl Role {
    /// A wrapper whose own 0 says nothing of its command.
    pub(crate) const HIDES_STATUS: Self = Self::Wrapper { passes_status: false };
}

/// The script or the commands that a command runs.
pub(crate) struct Inner {
    /// What the outer command is to them.
    pub role: Role,
    /// Only a shell's line gives several.
    pub commands: Vec<Vec<Vec<u8>>>,
    pub flow: Flow,
    /// Whether a file of arguments comes first, which may have named another script.
    pub is_guess: bool,
}

impl Inner {
    fn of_line(line: &[u8]) -> Self {
        let (commands, flow) = shell_line::split(line);
        Self { role: Role::HIDES_STATUS, commands, flow, is_guess: false }
    }
}

/// The table's row for a command's first word, with or without a version.
pub(crate) fn program(command: &Words) -> &'static Program {
    let name = undecorated(base_name(command.first().map_or(&[], Vec::as_slice)));
    let unversioned = without_version(name);
    let is_its_name = |entry: &str| entry.as_bytes() == name || entry.as_bytes() == unversioned;
    PROGRAMS.iter().find(|program| program.names.split_ascii_whitespace().any(is_its_name)).unwrap_or(&UNKNOWN)
}

/// Like [`program`], but for a tool that an interpreter runs, as `node yarn` or `busybox sh`, the tool's row.
pub(crate) fn tool(command: &Words) -> &'static Program {
    program(&from_tool_on(command))
}

/// The command without the interpreter that runs it. A shell stays a shell, whatever its script is called.
pub(crate) fn from_tool_on(command: &Words) -> Vec<Vec<u8>> {
    let is_shell = program(command).on_stop == OnStop::Shell;
    let script = if is_shell { None } else { script(command) };
    script.unwrap_or_else(|| command.to_vec())
}

/// An interpreter's script, with the script's arguments.
pub(crate) fn script(command: &Words) -> Option<Vec<Vec<u8>>> {
    let mut inner = inner(command)?;
    if inner.role == Role::Itself { inner.commands.pop() } else { None }
}

/// Whether the command is a wrapper of the table. Some of those, as `fakeroot`, are scripts.
pub(crate) fn is_known_wrapper(command: &Words) -> bool {
    program(command).kind == Kind::Wrapper
        || script(command).is_some_and(|script| program(&script).kind == Kind::Wrapper)
}

/// Whether the command is a shell without a script that has a terminal for its input, or was told to be interactive.
pub(crate) fn is_interactive_shell(command: &Words, has_terminal: bool) -> bool {
    let is_told = |word: &Vec<u8>| word.starts_with(b"-") && !word.starts_with(b"--") && word.contains(&b'i');
    program(command).on_stop == OnStop::Shell
        && inner(command).is_none()
        && (has_terminal || command[1..].iter().any(is_told))
}

/// Whether the program only shows, copies or filters lines as they come.
pub(crate) fn relays_lines(program: &Program) -> bool {
    program.filters || program.kind == Kind::Bystander && program.verbs.is_empty()
}

pub(crate) fn is_bystander(command: &Words) -> bool {
    let program = program(command);
    program.kind == Kind::Bystander && (program.verbs.is_empty() || read_arguments(program, &command[1..]).is_none())
}

pub(crate) fn inner(command: &Words) -> Option<Inner> {
    let program = program(command);
    match program.kind {
        Kind::Interpreter | Kind::Wrapper => read_arguments(program, &command[1..]),
        Kind::Plain | Kind::Bystander => None,
    }
}

/// Whether the test holds for the command, or for any that it interprets or starts.
pub(crate) fn any_command(command: &Words, depth: usize, test: &dyn Fn(&Words) -> bool) -> bool {
    let is_inside = |inner: Inner| inner.commands.iter().any(|command| any_command(command, depth - 1, test));
    test(command) || depth > 0 && inner(command).is_some_and(is_inside)
}

/// A word at which a command's targets or its subcommand may start.
pub(crate) struct Start {
    pub index: usize,
    /// Whether an option before it is not known, so that it may be a value, or come after the real start.
    pub is_guess: bool,
}

/// A command's leading options and the first word behind them. Known values are left out, and a build tool's
/// assignments, such as `CFLAGS+=-g`, count as options.
pub(crate) fn starts(command: &Words) -> Vec<Start> {
    let program = program(command);
    let mut starts = Vec::new();
    let mut is_guess = false;
    let mut may_be_value = false;
    let mut index = 1;
    while let Some(word) = command.get(index) {
        starts.push(Start { index, is_guess });
        index += 1;
        if word.starts_with(b"-") {
            let takes_next = takes_next_word(program, word, command.get(index).map_or(&[], Vec::as_slice));
            if takes_next == Some(true) {
                index += 1;
            }
            may_be_value = takes_next.is_none();
            is_guess |= may_be_value;
        } else if may_be_value {
            may_be_value = false;
        } else if program.other_options.is_none() || !word.contains(&b'=') {
            break;
        }
    }
    starts
}

/// Whether the options in a word take the next word as their value. `None` if that is not known.
fn takes_next_word(program: &Program, word: &[u8], next: &[u8]) -> Option<bool> {
    let others = program.other_options?;
    for (option, value) in options(word, program.joins_options) {
        let is_among = |list| has_option(program, list, &option);
        if is_among(others.with_number) {
            let is_number = next.iter().all(|&byte| byte.is_ascii_digit() || byte == b'.');
            return Some(value.is_none() && is_number);
        } else if is_among(program.with_value) {
            return Some(value.is_none());
        } else if is_among(program.with_suffix) || word.starts_with(b"--") && value.is_some() {
            return Some(false);
        } else if !is_among(others.without_value) {
            return None;
        }
    }
    Some(false)
}

/// Whether the first word is an interpreter, and the second could be its script, going by its ending or its file.
pub fn looks_like_script_of(interpreter: &OsStr, word: &OsStr) -> bool {
    let row = program(&[interpreter.as_bytes().to_vec()]);
    if row.kind != Kind::Interpreter {
        return false;
    }
    let ending = ending(word.as_bytes());
    if PROGRAMS.iter().any(|other| has(other.endings, ending)) {
        return has(row.endings, ending);
    }
    let is_class = row.takes_class && !ending.is_empty() && find_program(word).is_none();
    is_class || is_script(word.as_ref())
}

fn ending(file: &[u8]) -> &[u8] {
    Path::new(OsStr::from_bytes(file)).extension().unwrap_or_default().as_bytes()
}

/// Whether the file is there and is no compiled program. A path to no file counts too.
fn is_script(path: &Path) -> bool {
    if !path.is_file() {
        return path.as_os_str().as_bytes().contains(&b'/');
    }
    let mut start = [0; 4];
    File::open(path).and_then(|mut file| file.read(&mut start)).is_ok() && start != *b"\x7fELF"
}

/// Whether a list of the program's options has this one, in any spelling that the program takes.
fn has_option(program: &Program, list: &str, option: &[u8]) -> bool {
    if program.abbreviates_options && option.starts_with(b"--") && option != b"--" {
        return list.split_ascii_whitespace().any(|entry| entry.as_bytes().starts_with(option));
    }
    has(list, option)
}

/// Skips a program's own options, subcommand and operands.
fn read_arguments(program: &Program, mut rest: &Words) -> Option<Inner> {
    let is_wrapper = program.kind == Kind::Wrapper;
    let mut role = if is_wrapper { Role::Wrapper { passes_status: program.passes_status } } else { Role::Itself };
    let flow = if program.repeats { Flow::Loop } else { Flow::Straight };
    let mut operands = program.operands;
    let mut needs_verb = !program.verbs.is_empty();
    let mut line_follows = false;
    let mut is_guess = false;
    while let [word, tail @ ..] = rest {
        let from_word_on = rest;
        rest = tail;
        if is_argument_file(program, word) {
            is_guess = true;
        } else if is_option(program, word) {
            for (option, value) in options(word, program.joins_options) {
                let is_among = |list| has_option(program, list, &option);
                if is_among(program.with_line) {
                    match value {
                        // To a shell, `-cx` is two options. To `su`, `x` is the line.
                        Some(line) if is_wrapper => return Some(Inner::of_line(line)),
                        _ => line_follows = true,
                    }
                }
                if is_among(program.hides_status_with) {
                    role = Role::HIDES_STATUS;
                }
                if is_among(program.without_operands_with) {
                    operands = 0;
                }
                if is_among(program.with_code) {
                    return None;
                } else if is_among(program.with_script) {
                    is_guess = false;
                    // In `java -jar -Dx=y app.jar`, the jar is still the first word that is no option.
                    if value.is_none() && rest.first().is_some_and(|next| is_own_word(program, next)) {
                        break;
                    }
                    let script = value.map(<[u8]>::to_vec).into_iter().chain(rest.iter().cloned()).collect();
                    return Some(Inner { role, commands: vec![script], flow, is_guess });
                } else if is_among(program.with_value) {
                    if value.is_none() {
                        rest = rest.get(1..).unwrap_or_default();
                    }
                    break;
                } else if is_among(program.with_suffix) {
                    break;
                }
            }
        } else if line_follows {
            return Some(Inner::of_line(word));
        } else if needs_verb && !has(program.endings, ending(word)) {
            if !has(program.verbs, word) {
                return None;
            }
            needs_verb = false;
        } else if operands > 0 {
            operands -= 1;
        } else if !is_wrapper || program.with_script.is_empty() && !shell_line::is_assignment(word) {
            return Some(Inner { role, commands: vec![from_word_on.to_vec()], flow, is_guess });
        }
    }
    None
}

/// Whether a word before an interpreter's script is the interpreter's own, and no option's value.
pub(crate) fn is_own_word(program: &Program, word: &[u8]) -> bool {
    is_option(program, word) || is_argument_file(program, word) || has(program.verbs, word)
}

fn is_argument_file(program: &Program, word: &[u8]) -> bool {
    program.takes_argument_files && word.starts_with(b"@")
}

/// A shell turns an option off with `+`.
fn is_option(program: &Program, word: &[u8]) -> bool {
    word.starts_with(b"-") || program.on_stop == OnStop::Shell && word.starts_with(b"+")
}

/// The options in one word, each with the rest of the word, which may be its value.
fn options(word: &[u8], are_joined: bool) -> Vec<(Vec<u8>, Option<&[u8]>)> {
    if word.starts_with(b"--") || word == b"-" || !are_joined {
        let mut halves = word.splitn(2, |&byte| byte == b'=');
        return vec![(halves.next().unwrap_or_default().to_vec(), halves.next())];
    }
    let option = |index| (vec![b'-', word[index]], Some(&word[index + 1..]).filter(|rest| !rest.is_empty()));
    (1..word.len()).map(option).collect()
}

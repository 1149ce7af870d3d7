//! A process's name and arguments.

use super::programs::{TOOL_BY_NAME, TOOL_BY_SCRIPT};
pub(crate) use super::short_list::base_name;
use crate::Result;
use crate::sys::proc;
use crate::sys::stat::Stat;

/// The kernel cuts names at this many bytes.
pub(crate) const COMM_LIMIT: usize = 15;

#[derive(Debug)]
pub(crate) struct ProcessInfo {
    pub pid: u32,
    pub stat: Stat,
    pub name: Vec<u8>,
    /// As in `/proc/PID/cmdline`.
    pub arguments: Vec<u8>,
}

impl ProcessInfo {
    pub(crate) fn of(pid: u32) -> Result<Option<Self>> {
        proc::stat(pid)?.map(|stat| Self::with_stat(pid, stat)).transpose()
    }

    pub(super) fn with_stat(pid: u32, stat: Stat) -> Result<Self> {
        let arguments = proc::command_line(pid, &stat)?;
        let mut name = stat.comm.clone();
        complete_name(pid, &mut name, &arguments);
        Ok(Self { pid, stat, name, arguments })
    }

    pub(crate) fn command(&self) -> Vec<Vec<u8>> {
        command(&self.name, &self.arguments)
    }

    pub(crate) fn joined_arguments(&self) -> Vec<u8> {
        join(&self.arguments)
    }
}

pub(crate) fn split(arguments: &[u8]) -> impl Iterator<Item = &[u8]> {
    arguments.split(|&byte| byte == 0)
}

pub(crate) fn program(arguments: &[u8]) -> &[u8] {
    split(arguments).next().unwrap_or_default()
}

/// Spaces divide words as NULs do: daemons rewrite their arguments into one string.
pub(crate) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == 0 || byte.is_ascii_whitespace()).filter(|word| !word.is_empty())
}

/// The program and its arguments. A first argument with spaces is a path only if it has a slash and
/// ends in the process's name; otherwise it is a rewritten title, whose first word is the program.
pub(crate) fn command(name: &[u8], arguments: &[u8]) -> Vec<Vec<u8>> {
    let first = program(arguments);
    let first_word = words(first).next().unwrap_or_default();
    let path = before_options(first);
    let is_path =
        path.contains(&b'/') && base_name(first_word) != name && !first_word.ends_with(b":") && base_name(path) == name;
    let mut command: Vec<_> = if is_path { vec![path] } else { Vec::new() };
    command.extend(words(&first[if is_path { path.len() } else { 0 }..]));
    command.extend(split(without_padding(arguments)).skip(1));
    as_tool(command).into_iter().map(<[u8]>::to_vec).collect()
}

/// Where one program holds many tools, the command as it would be if the tool were a program of its own.
fn as_tool(mut command: Vec<&[u8]>) -> Vec<&[u8]> {
    let Some(&option) = command.get(1) else { return command };
    if option.starts_with(TOOL_BY_SCRIPT.as_bytes()) {
        command.drain(..2);
    } else if let Some(tool) = option.strip_prefix(TOOL_BY_NAME.as_bytes()) {
        command.splice(..2, [tool]);
    }
    command
}

/// Without the NULs at the end, of which a rewritten title leaves many.
fn without_padding(arguments: &[u8]) -> &[u8] {
    &arguments[..arguments.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

fn before_options(title: &[u8]) -> &[u8] {
    &title[..memchr::memmem::find(title, b" -").unwrap_or(title.len())]
}

/// Without the marks of a title, as in `nginx:` or `[celeryd:`, and of a login shell, as in `-bash`.
pub(crate) fn undecorated(word: &[u8]) -> &[u8] {
    let word = word.strip_suffix(b":").unwrap_or(word);
    word.strip_prefix(b"[").or(word.strip_prefix(b"-")).unwrap_or(word)
}

pub(crate) fn join(arguments: &[u8]) -> Vec<u8> {
    without_padding(arguments).iter().map(|&byte| if byte == 0 { b' ' } else { byte }).collect()
}

/// Completes a name that may have been cut: from the program, a script among the arguments, or
/// the executable's path.
pub(crate) fn complete_name(pid: u32, name: &mut Vec<u8>, arguments: &[u8]) {
    let complete = |path: &[u8]| Some(base_name(path)).filter(|whole| whole.starts_with(name)).map(<[u8]>::to_vec);
    let from_executable = || complete(&proc::executable(pid).ok()?);
    let from_argument = |argument| complete(before_options(argument)).or_else(|| complete(argument));
    if name.len() == COMM_LIMIT
        && let Some(whole) = split(arguments).find_map(from_argument).or_else(from_executable)
    {
        *name = whole;
    }
}

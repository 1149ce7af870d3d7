//! The patterns for a near miss: a process that does not match, and that the user may well have meant.
//!
//! They are tried in the scan of the search itself, so each first looks for its text, which nearly every process lacks.

use memchr::memmem;

use crate::process::command_line::{self, DEPTH};
use crate::process::info::{self, base_name, undecorated, words};
use crate::process::programs::Kind;
use crate::process::short_list::without_version;

/// Whether a process resembles a text, by its name and its `/proc/PID/cmdline`. All three are in lower case.
pub(super) type Likeness = fn(text: &[u8], name: &[u8], arguments: &[u8]) -> bool;

/// `redis` for `redis-server`, and `train` for `python3 train.py`.
pub(super) fn starts_name(text: &[u8], name: &[u8], arguments: &[u8]) -> bool {
    name.starts_with(text) || any_name(text, arguments, |name| name.starts_with(text))
}

/// `pip` for `pip3`, and `python3.11` for `python3`, but not `worker1` for `worker2`.
pub(super) fn is_name_but_for_version(text: &[u8], name: &[u8], arguments: &[u8]) -> bool {
    let stem = without_version(text);
    let is_alike = |name: &[u8]| without_version(name) == stem && (name.starts_with(text) || text.starts_with(name));
    !stem.is_empty() && (is_alike(name) || any_name(stem, arguments, is_alike))
}

/// `app:app` for `gunicorn: master [app:app]` or `uvicorn shop.app:app`. A plain word such as `make` is a part of many
/// paths by chance, so it counts only beside a bracket, as titles have them.
pub(super) fn is_part_of_line(text: &[u8], _: &[u8], arguments: &[u8]) -> bool {
    if words(text).next().is_none_or(|first| memmem::find(arguments, first).is_none()) {
        return false;
    }
    let line = [b" ", &info::join(arguments)[..], b" "].concat();
    let is_plain = text.iter().all(|&byte| is_letter(byte) || b"-_".contains(&byte));
    memmem::find_iter(&line, text).any(|start| {
        let edges = [line[start.saturating_sub(1)], line.get(start + text.len()).copied().unwrap_or(b' ')];
        if is_plain {
            edges != *b"  " && b" [(".contains(&edges[0]) && b" ])".contains(&edges[1])
        } else {
            !edges.into_iter().any(is_letter)
        }
    })
}

fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii()
}

/// Whether the test holds for the name of the program or of its script. Such a name has `part` in it.
fn any_name(part: &[u8], arguments: &[u8], test: impl Fn(&[u8]) -> bool) -> bool {
    if memmem::find(arguments, part).is_none() {
        return false;
    }
    let command = info::command(b"", arguments);
    let script = command_line::script(&command).unwrap_or_default();
    command.first().into_iter().chain(script.first()).any(|word| test(undecorated(base_name(word))))
}

/// The names under which the job of a command line may run, the nearest first: `jupyter-nbconvert` and `jupyter` for
/// `jupyter nbconvert`. Interpreters and wrappers run many jobs, so `sudo python train.py` gives only `train.py`.
pub(super) fn names_of_job(line: &[u8]) -> Vec<Vec<u8>> {
    let mut command: Vec<_> = words(line).map(<[u8]>::to_vec).collect();
    if command.len() == 1 {
        // Any other name that is near a lone word starts with that.
        command.retain(|word| without_version(word) != word);
        return command;
    }
    for _ in 0..DEPTH {
        let Some(inner) = command_line::inner(&command).and_then(|mut inner| inner.commands.pop()) else { break };
        command = inner;
    }
    let Some(program) = command.first().map(|path| base_name(path)) else { return Vec::new() };
    let with_subcommand = command.get(1).map(|subcommand| [program, b"-", subcommand].concat());
    let runs_many_jobs = matches!(command_line::program(&command).kind, Kind::Interpreter | Kind::Wrapper);
    if runs_many_jobs { Vec::new() } else { with_subcommand.into_iter().chain([program.to_vec()]).collect() }
}

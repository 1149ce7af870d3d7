//! A service's command, and the line that `--with` gives it in.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use after::{Signal, escape};

use crate::common::failure::Failure;
use crate::common::launch::Command;

pub struct ServiceCommand {
    pub command: Command,
    /// The variables that it gets on top of ours.
    pub environment: Vec<(OsString, OsString)>,
    /// The line's leading `STOPSIGNAL=X`.
    pub stop_signal: Option<Signal>,
}

/// Gives a warning too, if the line seems to be meant for a shell.
pub fn parse(line: &OsStr) -> Result<(ServiceCommand, Option<String>), Failure> {
    let fault = |what| Failure::usage(format_args!("--with '{}' {what}", escape(line)));
    let words =
        shlex::bytes::split(line.as_bytes()).ok_or_else(|| fault("has an unclosed quote or a last backslash"))?;
    let mut environment: Vec<_> = words.iter().map_while(|word| assignment(word)).collect();
    let words: Vec<_> = words.into_iter().skip(environment.len()).map(OsString::from_vec).collect();
    let command = Command::new(&words).ok_or_else(|| fault("has no command"))?;
    let stop_signal = environment.extract_if(.., |(name, _)| name == "STOPSIGNAL").last();
    let stop_signal = stop_signal.map(|(_, value)| value.to_string_lossy().parse()).transpose()?;

    let is_script_flag = |word: &OsString| matches!(word.as_bytes(), [b'-', b'a'..=b'z', .., b'c'] | b"-c");
    let warning = shell_syntax(line.as_bytes(), words.iter().any(is_script_flag)).map(|character| {
        format!("no shell reads the '{character}' in --with '{}'\n  hint: use --with \"sh -c '...'\"", escape(line))
    });
    Ok((ServiceCommand { command, environment, stop_signal }, warning))
}

fn assignment(word: &[u8]) -> Option<(OsString, OsString)> {
    let (name, value) = word.split_at(word.iter().position(|&byte| byte == b'=')?);
    let is_name =
        !name.first()?.is_ascii_digit() && name.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
    is_name.then(|| (OsStr::from_bytes(name).into(), OsStr::from_bytes(&value[1..]).into()))
}

/// The first character that a shell would have acted on. Between double quotes that is `$`, unless
/// the command is a shell itself.
fn shell_syntax(line: &[u8], runs_a_script: bool) -> Option<char> {
    let mut quote = None;
    let mut bytes = line.iter().copied();
    while let Some(byte) = bytes.next() {
        match (quote, byte) {
            (Some(open), _) if byte == open => quote = None,
            (None | Some(b'"'), b'\\') => drop(bytes.next()),
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'|' | b'>' | b'<' | b';' | b'&' | b'$' | b'`') => return Some(byte.into()),
            (Some(b'"'), b'$' | b'`') if !runs_a_script => return Some(byte.into()),
            _ => {}
        }
    }
    None
}

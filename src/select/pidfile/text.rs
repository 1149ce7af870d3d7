//! The parser for what is in a pidfile.

use std::collections::BTreeSet;

use super::link::check_host;
use crate::ProcessId;

/// The PIDs, or the number of the faulty line and its fault.
pub(super) fn parse(bytes: &[u8]) -> Result<Vec<ProcessId>, (usize, String)> {
    let text = decode(bytes).replace("\r\n", "\n");
    // Some daemons write the NUL of a C string, or a whole padded buffer.
    let text = text.trim_end_matches(|character: char| character == '\0' || character.is_whitespace());
    let mut lines: Vec<_> =
        text.split(['\n', '\r']).map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty()).collect();
    if is_record(&lines) {
        if let Some((host, number)) = qt_host(&lines) {
            check_host(host).map_err(|reason| (number, reason))?;
        }
        lines.truncate(1);
    } else if let [(line, number)] = &mut lines[..]
        && let Some((pid, host)) = line.split_once(' ').filter(|&(pid, host)| is_number(pid) && is_host_name(host))
    {
        // git's gc.pid.
        check_host(host).map_err(|reason| (*number, reason))?;
        *line = pid;
    }

    let mut seen = BTreeSet::new();
    let mut ids = Vec::new();
    for (line, number) in lines {
        for word in line.split_whitespace() {
            if has_thousands(word) {
                return Err((number, format!("'{word}' could be one PID or several: divide PIDs by spaces")));
            }
            for part in word.strip_suffix(',').unwrap_or(word).split(',') {
                let id: ProcessId = part.parse().map_err(|error: crate::Error| (number, error.to_string()))?;
                if seen.insert(id) {
                    ids.push(id);
                }
            }
        }
    }
    Ok(ids)
}

/// UTF-16 shows by its byte-order mark, or else by the NUL in each of its digits.
fn decode(bytes: &[u8]) -> String {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let padded = |side: usize| {
        odd.is_empty() && pairs.len() > 1 && pairs.iter().all(|pair| pair[side] == 0 && pair[1 - side] != 0)
    };
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let mut text = String::from_utf16_lossy(&pairs.iter().copied().map(unit).collect::<Vec<_>>());
        text.extend(odd.first().map(|_| char::REPLACEMENT_CHARACTER));
        text
    };
    let text = if bytes.starts_with(b"\xff\xfe") || padded(1) {
        utf16(u16::from_le_bytes)
    } else if bytes.starts_with(b"\xfe\xff") || padded(0) {
        utf16(u16::from_be_bytes)
    } else {
        String::from_utf8_lossy(bytes).into_owned()
    };
    text.trim_start_matches('\u{feff}').to_owned()
}

/// Whether a lone PID has text right below it. What follows may be numbers that are no PIDs, as
/// PostgreSQL's port is.
fn is_record(lines: &[(&str, usize)]) -> bool {
    let [(first, number), (second, next), ..] = *lines else { return false };
    let first_word = second.split_whitespace().next().unwrap_or_default();
    let is_numeric = |character: char| character.is_ascii_digit() || "+-.,:;".contains(character);
    is_number(first) && next == number + 1 && !first_word.chars().all(is_numeric)
}

/// The host in a lock of Qt's: the PID, the program, the host, the machine's id and the boot's.
fn qt_host<'a>(lines: &[(&'a str, usize)]) -> Option<(&'a str, usize)> {
    let [_, _, host, (machine, _), (boot, _)] = *lines else { return None };
    (machine.len() == 32 && boot.len() == 36).then_some(host)
}

fn is_host_name(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the word reads like `12,345`. No PID has more than seven digits.
fn has_thousands(word: &str) -> bool {
    let Some((first, rest)) = word.split_once(',') else { return false };
    word.len() <= 9
        && is_number(first)
        && first.len() <= 3
        && rest.split(',').all(|group| group.len() == 3 && is_number(group))
}

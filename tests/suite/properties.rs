//! Seeded properties of the parsers. Those of `stat` lines and patterns are beside their source.

#[path = "../../src/bin/common/values.rs"]
#[allow(dead_code, reason = "the programs use the rest")]
mod values;

use std::ffi::OsStr;
use std::io::{Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use after::{Deadline, Pidfile, ProcessId, Signal, escape};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::support::seeded;

fn pidfile(bytes: &[u8]) -> after::Result<Vec<u32>> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).and_then(|()| file.rewind()).unwrap();
    Ok(Pidfile::read_from(file, "f", Deadline::NEVER)?.ids().iter().map(|id| id.pid()).collect())
}

/// The inverse of `escape`.
fn unescape(mut text: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some((plain, rest)) = text.split_once('\\') {
        bytes.extend(plain.bytes());
        let (kind, rest) = rest.split_at(1);
        let (digits, rest) = match kind {
            "x" => rest.split_at(2),
            "u" => rest[1..].split_once('}').unwrap(),
            _ => ("", rest),
        };
        let number = || u32::from_str_radix(digits, 16).unwrap();
        match kind {
            "x" => bytes.push(number() as u8),
            "u" => bytes.extend(char::from_u32(number()).unwrap().to_string().bytes()),
            _ => bytes.push(b"\n\r\t\\"["nrt\\".find(kind).unwrap()]),
        }
        text = rest;
    }
    [&bytes, text.as_bytes()].concat()
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn pidfile_gives_back_what_was_written(
        pids in proptest::collection::btree_set(1..=i32::MAX as u32, 0..6),
        gaps in vec(select(&[" ", "\t", "\n", "\r\n", "\n\n  ", ", "][..]), 6),
        encoding in 0..4,
        ends_a_line: bool,
    ) {
        let text: String = pids.iter().zip(gaps).map(|(pid, gap)| format!("{pid}{gap}")).collect();
        let text = if ends_a_line { &text } else { text.trim_end() };
        let marked = format!("\u{feff}{text}");
        let bytes = match encoding {
            0 => text.into(),
            1 => marked.into_bytes(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        prop_assert_eq!(pidfile(&bytes)?, Vec::from_iter(pids));
    }

    #[test]
    fn pidfile_never_makes_a_pid_up(bytes in vec(select(&b"0123456789  \n\n-+.x/\xff"[..]), 0..12)) {
        match pidfile(&bytes) {
            Ok(pids) => {
                let text = String::from_utf8_lossy(&bytes);
                let is_written = |pid: &u32| text.split_whitespace().any(|word| word.trim_start_matches('0') == pid.to_string());
                prop_assert!(pids.iter().all(is_written));
            }
            Err(error) => prop_assert!(matches!(error, after::Error::Unusable { line: Some(1..), .. }), "{}", error),
        }
    }

    #[test]
    fn process_id_is_digits_in_range(text in "[-+ ]?[0-9]{0,11}(:[-+]?[0-9]{0,3})?") {
        let (pid, inode) = text.split_once(':').unwrap_or((&text, "0"));
        let plain = !text.contains(['-', '+', ' ']) && !inode.is_empty();
        let expected = pid.parse::<i32>().ok().filter(|&pid| pid > 0 && plain);
        prop_assert_eq!(text.parse::<ProcessId>().ok().map(|id| id.pid() as i32), expected);
    }

    #[test]
    fn time_adds_its_parts(hours in 0..100u64, minutes in 0..100u64, seconds in 0..100u64, millis in 0..1000u64) {
        let expected = Duration::from_millis(((hours * 60 + minutes) * 60 + seconds) * 1000 + millis);
        prop_assert_eq!(values::duration(&format!("{hours}h{minutes}m{seconds}s{millis}ms")), Ok(expected));
        prop_assert_eq!(values::duration(&format!("{}.{millis:03}", expected.as_secs())), Ok(expected));
    }

    #[test]
    fn time_is_read_or_refused_by_name(text in "[-0-9.]{0,22}(|e9|ms|s|m|M|h|y|inf|\\PC){1,2}") {
        match values::duration(&text) {
            Ok(_) => prop_assert!(!text.contains(['-', 'e', 'M'])),
            Err(message) => prop_assert!(message.contains(&escape(&text))),
        }
    }

    #[test]
    fn signal_survives_being_shown(number in -5..70, lower: bool) {
        let signal = Signal::new(number);
        prop_assert_eq!(signal.is_some(), (1..=libc::SIGRTMAX()).contains(&number));
        prop_assert_eq!(number.to_string().parse().ok(), signal);
        if let Some(name) = signal.map(|signal| signal.to_string()) {
            prop_assert_eq!(if lower { name.to_lowercase() } else { name }.parse().ok(), signal);
        }
    }

    #[test]
    fn real_time_signal_stays_in_its_range(text in "(SIG)?RT(MIN|MAX)([-+][-+]?[0-9]{0,3}|\\PC)?") {
        let range = libc::SIGRTMIN()..=libc::SIGRTMAX();
        prop_assert!(text.parse::<Signal>().ok().is_none_or(|signal| range.contains(&signal.number())));
    }

    #[test]
    fn escaped_text_is_harmless_and_loses_nothing(text: String, raw in vec(any::<u8>(), 0..12)) {
        let bytes = [text.as_bytes(), &raw].concat();
        let shown = escape(OsStr::from_bytes(&bytes));
        prop_assert!(!shown.contains(|character: char| character.is_control() || character == '\u{202e}'), "{}", shown);
        prop_assert_eq!(unescape(&shown), bytes);
    }
}

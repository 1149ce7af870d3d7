//! Parsers for the values that both command lines take.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use after::{Backend, ProcessId, escape};

/// `1.5`, `500ms`, `2m`, `1h30m`. A bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    let bare = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let parsed = if bare {
        after::internal::seconds(text)
    } else if text.contains('M') {
        // To humantime `1M` is a month, which no one means here.
        None
    } else {
        humantime::parse_duration(text).ok()
    };
    parsed.ok_or_else(|| format!("'{}' is not a time: write it like 1.5, 500ms, 2m or 1h30m", escape(text)))
}

/// The back end from the flag, or else from the environment.
pub fn backend(flag: Option<&str>) -> Result<Backend, String> {
    match flag.map(Into::into).or_else(|| std::env::var_os("AFTER_BACKEND")).unwrap_or_default().as_bytes() {
        b"" | b"auto" => Ok(Backend::Auto),
        b"pidfd" => Ok(Backend::Pidfd),
        b"poll" => Ok(Backend::Poll),
        other => {
            Err(format!("AFTER_BACKEND is '{}': it must be auto, pidfd or poll", escape(OsStr::from_bytes(other))))
        }
    }
}

/// The PID that a word stands for, or `None` if it does not look like one and so is a pattern. `ps` pads PIDs with blanks.
pub fn pid_in(word: &OsStr) -> Option<after::Result<ProcessId>> {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    word.to_str().map(str::trim_ascii).filter(|word| word.splitn(2, ':').all(digits)).map(str::parse)
}

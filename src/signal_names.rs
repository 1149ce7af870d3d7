//! Reading and showing signals by name.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Signal, escape};

/// As glibc counts it, whatever this program is linked with: musl keeps one more signal for itself, but the
/// name is meant for the target, and for what `kill -l` and `docker kill` say.
const RTMIN: i32 = 34;

/// Where two names share a number, the first is shown.
#[rustfmt::skip]
const NAMES: &[(&str, i32)] = &[
    ("HUP", libc::SIGHUP), ("INT", libc::SIGINT), ("QUIT", libc::SIGQUIT), ("ILL", libc::SIGILL),
    ("TRAP", libc::SIGTRAP), ("ABRT", libc::SIGABRT), ("IOT", libc::SIGABRT), ("BUS", libc::SIGBUS),
    ("FPE", libc::SIGFPE), ("KILL", libc::SIGKILL), ("USR1", libc::SIGUSR1), ("SEGV", libc::SIGSEGV),
    ("USR2", libc::SIGUSR2), ("PIPE", libc::SIGPIPE), ("ALRM", libc::SIGALRM), ("TERM", libc::SIGTERM),
    ("STKFLT", libc::SIGSTKFLT), ("CHLD", libc::SIGCHLD), ("CLD", libc::SIGCHLD), ("CONT", libc::SIGCONT),
    ("STOP", libc::SIGSTOP), ("TSTP", libc::SIGTSTP), ("TTIN", libc::SIGTTIN), ("TTOU", libc::SIGTTOU),
    ("URG", libc::SIGURG), ("XCPU", libc::SIGXCPU), ("XFSZ", libc::SIGXFSZ), ("VTALRM", libc::SIGVTALRM),
    ("PROF", libc::SIGPROF), ("WINCH", libc::SIGWINCH), ("IO", libc::SIGIO), ("POLL", libc::SIGIO),
    ("PWR", libc::SIGPWR), ("SYS", libc::SIGSYS),
];

impl FromStr for Signal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let upper = text.to_ascii_uppercase();
        let name = upper.strip_prefix("SIG").unwrap_or(&upper);
        let digits = |text: &str| if text.starts_with('+') { None } else { text.parse::<u8>().ok().map(i32::from) };
        let offset = |rest: &str, sign| if rest.is_empty() { Some(0) } else { digits(rest.strip_prefix(sign)?) };
        let number = if let Some(rest) = name.strip_prefix("RTMIN") {
            offset(rest, '+').map(|offset| RTMIN + offset)
        } else if let Some(rest) = name.strip_prefix("RTMAX") {
            offset(rest, '-').map(|offset| libc::SIGRTMAX() - offset).filter(|&number| number >= RTMIN)
        } else {
            digits(text).or_else(|| NAMES.iter().find(|known| known.0 == name).map(|known| known.1))
        };
        number.and_then(Self::new).ok_or_else(|| Error::Invalid {
            reason: format!(
                "'{}' is not a signal: use a name such as TERM, or 1 to {}",
                escape(text),
                libc::SIGRTMAX()
            ),
        })
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((name, _)) = NAMES.iter().find(|known| known.1 == self.number()) {
            return f.write_str(name);
        }
        match self.number() - RTMIN {
            0 => f.write_str("RTMIN"),
            offset @ 1.. => write!(f, "RTMIN+{offset}"),
            _ => write!(f, "{}", self.number()),
        }
    }
}

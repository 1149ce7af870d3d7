//! The parser for `/proc/PID/stat`.

use std::str::FromStr;
use std::time::Duration;

use super::handlers::{EXITING, FORKED_WITHOUT_EXEC, Handlers};
use crate::{Signal, clock};

const KERNEL_THREAD: u32 = 0x20_0000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stat {
    /// The name as the kernel keeps it: raw bytes, at most 15 for a program.
    pub comm: Vec<u8>,
    pub state: u8,
    pub parent: u32,
    pub group: u32,
    pub session: u32,
    flags: u32,
    /// Whether it has reaped a child. The page faults of those are counted with it from then on.
    pub has_reaped: bool,
    /// Processor time used, in ticks.
    pub cpu: u64,
    pub threads: u32,
    /// Ticks from boot to the fork.
    pub start: u64,
    pub(crate) handlers: Handlers,
    exit_signal: i32,
    exit_code: Option<i32>,
}

impl Stat {
    pub fn parse(line: &[u8]) -> Option<Self> {
        // The name may hold anything, but no later field holds a parenthesis.
        let open = memchr::memchr(b'(', line)?;
        let close = memchr::memrchr(b')', line)?;
        let comm = line.get(open + 1..close)?.to_vec();

        // Indexed as in proc(5), where the state is field 3.
        let mut fields = [""; 53];
        let rest = std::str::from_utf8(&line[close + 1..]).ok()?;
        for (field, text) in fields[3..].iter_mut().zip(rest.split_ascii_whitespace()) {
            *field = text;
        }
        fn number<T: FromStr>(text: &str) -> Option<T> {
            text.parse().ok()
        }
        // A process that is being reaped shows -1 for its group and session.
        let id = |text| number::<i32>(text).map(|id| id.max(0) as u32);
        Some(Self {
            comm,
            state: fields[3].bytes().next()?,
            parent: id(fields[4])?,
            group: id(fields[5])?,
            session: id(fields[6])?,
            flags: number(fields[9])?,
            has_reaped: fields[11] != "0",
            cpu: number::<u64>(fields[14])?.saturating_add(number(fields[15])?),
            threads: number(fields[20])?,
            start: number(fields[22])?,
            handlers: Handlers {
                blocked: number(fields[32])?,
                ignored: number(fields[33])?,
                caught: number(fields[34])?,
            },
            exit_signal: number(fields[38])?,
            exit_code: number(fields[52]),
        })
    }

    /// The time since the fork.
    pub(crate) fn age(&self) -> Duration {
        clock::since_boot().saturating_sub(clock::from_ticks(self.start))
    }

    pub fn main_thread_ended(&self) -> bool {
        matches!(self.state, b'Z' | b'X')
    }

    /// No threads at all is not an end: an `exec` in a second thread can show the old main thread so.
    pub fn has_ended(&self) -> bool {
        self.main_thread_ended() && self.threads == 1
    }

    /// Whether a signal or a debugger has stopped the process.
    pub fn is_stopped(&self) -> bool {
        matches!(self.state, b'T' | b't')
    }

    /// Whether the main thread is runnable, or in uninterruptible sleep.
    pub fn is_runnable(&self) -> bool {
        matches!(self.state, b'R' | b'D')
    }

    pub fn is_thread(&self) -> bool {
        self.exit_signal == -1 && !self.main_thread_ended()
    }

    /// Whether this is a program that has not begun to exit.
    pub fn is_live_program(&self) -> bool {
        self.flags & (KERNEL_THREAD | EXITING) == 0
    }

    pub fn is_unexeced_fork(&self) -> bool {
        self.flags & (FORKED_WITHOUT_EXEC | KERNEL_THREAD) == FORKED_WITHOUT_EXEC
    }

    /// A fork that has hardly run may still have its parent's signal handlers, and lose a signal to them.
    pub fn is_starting(&self) -> bool {
        self.is_unexeced_fork() && self.is_runnable() && self.cpu == 0
    }

    pub fn ignores(&self, signal: Signal) -> bool {
        self.handlers.ignores(signal.number())
    }

    pub fn catches(&self, signal: Signal) -> bool {
        self.handlers.catches(signal.number())
    }

    /// Whether the process has a handler for the signal, or has blocked it, as for a signalfd.
    pub fn handles(&self, signal: Signal) -> bool {
        self.handlers.handles(signal.number())
    }

    /// A zombie's wait status. The kernel shows 0 to a reader without ptrace access.
    ///
    /// Emulations that fill the field with 0 leave the flags at 0 too, so the flag is demanded.
    pub fn claimed_status(&self) -> Option<i32> {
        if self.has_ended() && self.flags & EXITING != 0 { self.exit_code } else { None }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::Stat;

    /// What follows the name in this process's own line.
    fn real_tail() -> Vec<u8> {
        let line = std::fs::read("/proc/self/stat").unwrap();
        line[memchr::memrchr(b')', &line).unwrap()..].to_vec()
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_name_changes_the_other_fields(name in vec(prop::sample::select(&b"() Z1\n\xff"[..]), 0..16)) {
            let tail = real_tail();
            let plain = Stat::parse(&[b"7 (x", &tail[..]].concat()).unwrap();
            prop_assert_eq!(plain.parent, std::os::unix::process::parent_id());
            prop_assert_eq!(Stat::parse(&[b"7 (", &name[..], &tail].concat()), Some(Stat { comm: name, ..plain }));
        }

        #[test]
        fn a_cut_line_is_never_an_end(length in 0..300usize) {
            let line = [b"7 () Z 1 1", &real_tail()[..]].concat();
            prop_assert!(Stat::parse(&line[..length.min(line.len())]).is_none_or(|stat| !stat.has_ended()));
        }
    }
}

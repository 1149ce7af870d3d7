//! The line on a terminal that shows what is being waited for.

use std::collections::BTreeMap;
use std::time::Duration;

use after::internal::{Description, Pace};
use after::{Deadline, Process, Waiter, escape};
use rustix::stdio::stderr;
use rustix::termios;
use unicode_width::UnicodeWidthChar;

use crate::common::output::{say, show};
use crate::key::Key;
use crate::output::label::{Label, with_state};

/// A short wait shows no line, and a changing one does not flicker.
const LEAST_GAP: Duration = Duration::from_millis(100);
/// The time so far is measured back from a deadline this far ahead, whose clock counts suspend.
const HORIZON: Duration = Duration::from_secs(u32::MAX as u64);

pub struct Live {
    horizon: Deadline,
    next_draw: Deadline,
    /// Whether the terminal can redraw a line, and whether it may be styled.
    capable: bool,
    styled: bool,
    shown: String,
    /// For each lock, its name with its holders, which are costly to find.
    locks: BTreeMap<String, (String, Pace)>,
    /// For each process that ran when it was added, its name with its script, and a deadline one [`HORIZON`] after its start.
    processes: BTreeMap<u32, (String, Deadline)>,
    /// The longest that one of the processes that have ended has run.
    longest_run: Option<Duration>,
}

impl Live {
    pub fn on_terminal() -> Option<Self> {
        termios::isatty(stderr()).then(|| Self {
            horizon: Deadline::after(HORIZON),
            next_draw: Deadline::after(LEAST_GAP),
            capable: std::env::var_os("TERM").is_none_or(|term| term != "dumb"),
            styled: std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            shown: String::new(),
            locks: BTreeMap::new(),
            processes: BTreeMap::new(),
            longest_run: None,
        })
    }

    fn elapsed(&self) -> Duration {
        HORIZON.saturating_sub(self.horizon.remaining())
    }

    /// Gives the process's label. The same reading gives its script and age, which the closing line needs when it has gone.
    pub fn describe(&mut self, process: &Process) -> Label {
        let pid = process.pid();
        let Some(Description { name, script, age }) = Description::of(process) else {
            return Label::Process { pid, name: None };
        };
        let name = escape(name);
        if let Some(age) = age {
            let script = script.map(|script| format!(" {}", escape(script))).unwrap_or_default();
            self.processes.insert(pid, (format!("{pid} ({name}{script})"), Deadline::after(HORIZON - age)));
        }
        Label::Process { pid, name: Some(name.into()) }
    }

    pub fn on_ended(&mut self, label: &Label) {
        self.longest_run = self.longest_run.max(self.known(label).map(|(_, horizon)| HORIZON - horizon.remaining()));
    }

    fn known(&self, label: &Label) -> Option<&(String, Deadline)> {
        self.processes.get(&label.pid()?)
    }

    /// The label, with the script if the process is an interpreter.
    pub fn title(&self, label: &Label) -> String {
        self.known(label).map_or_else(|| label.to_string(), |(name, _)| name.clone())
    }

    /// Draws the line if it is due, and says how long that leaves, or `None` if there is no line.
    pub fn tick(&mut self, waiter: &Waiter<Key>) -> Option<Duration> {
        if !self.capable {
            return None;
        } else if !self.next_draw.has_passed() {
            return Some(self.next_draw.remaining());
        }
        if in_foreground() {
            self.draw(waiter);
        }
        self.next_draw = Deadline::after(LEAST_GAP);
        Some(Duration::from_secs(1) - Duration::from_nanos(self.elapsed().subsec_nanos().into()))
    }

    fn draw(&mut self, waiter: &Waiter<Key>) {
        let columns =
            termios::tcgetwinsize(stderr()).ok().map(|size| usize::from(size.ws_col)).filter(|&columns| columns > 0);
        // The last column stays free, since some terminals wrap as it is written.
        let columns = columns.unwrap_or(80) - 1;
        let tally = format!("{} left, {}", waiter.len(), clock(self.elapsed()));
        let names: Vec<_> = waiter.keys().take(columns / 3 + 1).map(|key| self.name(key)).collect();
        let verb = if columns >= 50 { "after: waiting for " } else { "" };
        let line = match columns.checked_sub(tally.len() + 2).filter(|&room| room >= 6) {
            Some(room) => {
                let (dim, plain) = if self.styled { ("\x1b[2m", "\x1b[0m") } else { ("", "") };
                format!("{}  {dim}{tally}{plain}", fit(&format!("{verb}{}", names.join(", ")), room))
            }
            None => fit(&tally, columns),
        };
        if line != self.shown {
            if self.shown.is_empty() {
                clear_on_ctrl_c();
            }
            // A terminal that is narrowed may fold the line. With the cursor left at its start, the
            // extra rows are below the cursor, where the next drawing erases them.
            show(&format!("\r{line}\x1b[K\x1b[J\r"));
            self.shown = line;
        }
    }

    fn name(&mut self, key: &Key) -> String {
        if !matches!(key.label, Label::Locks(_)) {
            return with_state(self.title(&key.label), key.process.as_ref());
        }
        let (name, pace) =
            self.locks.entry(key.label.to_string()).or_insert_with(|| (String::new(), Pace::with_share(0.002)));
        if pace.due().has_passed() {
            *name = pace.run(Duration::ZERO, || key.label.with_holders());
        }
        name.clone()
    }

    pub fn clear(&mut self) {
        if !std::mem::take(&mut self.shown).is_empty() && in_foreground() {
            show("\r\x1b[J\r\x1b[K");
        }
    }

    pub fn close(&mut self, summary: &str) {
        self.clear();
        if in_foreground() {
            let ran = self.longest_run.map(|time| format!(", ran {}", clock(time))).unwrap_or_default();
            say(format_args!("{summary} (waited {}{ran})", clock(self.elapsed())));
        }
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        self.clear();
    }
}

/// The key's echo lands on the start of the line, and would leave the rest standing.
fn clear_on_ctrl_c() {
    extern "C" fn clear_and_die(signal: std::ffi::c_int) {
        if in_foreground() {
            let _ = rustix::io::write(stderr(), b"\r\x1b[J^C");
        }
        // SAFETY: both calls may be made in a handler. The signal comes as that returns.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    // SAFETY: the handler makes only system calls, and `exec` brings the default back.
    unsafe {
        let earlier = libc::signal(libc::SIGINT, clear_and_die as *const () as libc::sighandler_t);
        if earlier != libc::SIG_DFL {
            libc::signal(libc::SIGINT, earlier);
        }
    }
}

/// Asked each time, since a job can be moved to the background and back.
fn in_foreground() -> bool {
    // SAFETY: neither call takes a pointer. Both give 0 for a group outside our PID namespace.
    unsafe { libc::tcgetpgrp(libc::STDERR_FILENO) == libc::getpgrp() }
}

fn clock(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds => format!("{}h{:02}m{:02}s", seconds / 3600, seconds / 60 % 60, seconds % 60),
    }
}

/// Cuts text to a number of terminal columns.
fn fit(text: &str, columns: usize) -> String {
    let width = |character: char| character.width().unwrap_or(0);
    if text.chars().map(width).sum::<usize>() <= columns {
        return text.into();
    }
    let mut used = 0;
    let kept = text.chars().take_while(|&character| {
        used += width(character);
        used + 3 <= columns
    });
    kept.chain("...".chars().take(columns)).collect()
}

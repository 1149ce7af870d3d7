//! One process of a job that its keeper is stopping: what `/proc` says of it, and how to signal it.

use crate::process::short_list::{OnStop, base_name, on_term};
use crate::stop::rules::conduct::Conduct;
use crate::sys::bare;
use crate::sys::bare_file::{File, PipeId};
use crate::sys::bare_proc::{self, ProcPath, Stat};
use crate::sys::handlers::{INT, TERM};

/// How much of a command line is read.
const LONGEST_COMMAND: usize = 4096;

pub struct Member {
    pub pid: u32,
    /// Its number in `/proc`.
    pub entry: u32,
    /// `None` if `/proc` does not show it. It is then a child of the keeper's.
    pub stat: Option<Stat>,
    pub conduct: Conduct,
    /// The signal for its turn. With `None` that passes without one.
    pub signal: Option<i32>,
    /// The pipe that was last seen as its standard input. A reader may close that at its end, and still have to finish.
    pub input: Option<PipeId>,
    pub has_ended: bool,
    pub has_had_kill: bool,
}

impl Member {
    pub fn new(pid: u32, entry: u32, stat: Option<Stat>) -> Self {
        let conduct = Conduct::default();
        Self { pid, entry, stat, conduct, signal: None, input: None, has_ended: false, has_had_kill: false }
    }

    /// Its `stat` as of now, unless its PID has changed hands.
    pub fn read_stat(&self) -> Option<Stat> {
        let start = self.stat?.start;
        Stat::of(self.entry).filter(|stat| stat.start == start)
    }

    pub fn refresh(&mut self) {
        self.stat = self.read_stat();
        self.has_ended |= self.stat.map_or_else(|| !bare::is_child(self.pid), |stat| stat.has_ended());
    }

    /// Its conduct, as yet without its children.
    pub fn read_conduct(&self) -> Conduct {
        let Some(stat) = &self.stat else { return Conduct::default() };
        let mut buffer = [0; LONGEST_COMMAND];
        let line = bare_proc::read(ProcPath::of(self.entry).join(b"cmdline"), &mut buffer);
        let command = from_tool_on(line.strip_suffix(b"\0").unwrap_or(line), stat.name());
        Conduct::new(on_term(name_in(command)), command, stat.handlers, &|| bare_proc::input_is_terminal(self.entry))
    }

    pub fn is_starting(&self) -> bool {
        self.stat.is_some_and(|stat| stat.is_starting() && (stat.handlers.handles(INT) || stat.handlers.handles(TERM)))
    }

    /// A child's PID is its own until the keeper reaps it. Any other process is pinned first, where there are pidfds.
    /// One that has ended meanwhile is no error.
    pub fn send(&self, signal: i32) -> bare::Result<()> {
        let sent = if bare::is_child(self.pid) {
            bare::send_signal(self.pid, signal)
        } else {
            let pidfd = File::pidfd(self.pid);
            if self.read_stat().is_none() {
                return Ok(());
            }
            match pidfd.map(|pidfd| pidfd.send_signal(signal)) {
                Some(sent @ (Ok(()) | Err(bare::NO_SUCH_PROCESS))) => sent,
                // A seccomp filter may forbid either call.
                _ => bare::send_signal(self.pid, signal),
            }
        };
        if sent == Err(bare::NO_SUCH_PROCESS) { Ok(()) } else { sent }
    }
}

/// The name of a command's program, without the mark of a login shell.
fn name_in(command: &[u8]) -> &[u8] {
    let name = base_name(command.split(|&byte| byte == 0).next().unwrap_or_default());
    name.strip_prefix(b"-").unwrap_or(name)
}

/// The command without the interpreter that runs it, as in `perl /usr/bin/ts`. The kernel names a process after the file
/// that was started. A shell stays a shell, whatever its script is called.
fn from_tool_on<'a>(command: &'a [u8], kernels_name: &[u8]) -> &'a [u8] {
    if on_term(name_in(command)) == OnStop::Shell {
        return command;
    }
    let starts = (0..command.len()).filter(|&index| index == 0 || command[index - 1] == 0);
    starts.map(|start| &command[start..]).find(|rest| name_in(rest) == kernels_name).unwrap_or(command)
}

//! A started process, and what it left when it was done.

use std::fmt;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::Value;

use super::PATIENCE;

const OUT: usize = 0;
const ERR: usize = 1;

/// It is killed and reaped on drop, and shows as its PID.
pub struct Run {
    pub child: Child,
    line: String,
    pipes: [Option<OwnedFd>; 2],
    unread: [Vec<u8>; 2],
}

impl Run {
    pub fn start(command: &mut Command) -> Self {
        let line = format!("{:?} {:?}", command.get_program(), command.get_args().take(12).collect::<Vec<_>>());
        let mut child = command.spawn().unwrap_or_else(|error| panic!("{line}: {error}"));
        let pipes = [child.stdout.take().map(Into::into), child.stderr.take().map(Into::into)];
        Self { child, line, pipes, unread: Default::default() }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Takes in what was written, and says whether there was anything.
    fn pump(&mut self, wait: Duration) -> bool {
        let mut fds: Vec<_> = self.pipes.iter().flatten().map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
        let wait = if fds.is_empty() { wait.min(Duration::from_micros(200)) } else { wait };
        let _ = poll(&mut fds, Some(&Timespec::try_from(wait).unwrap()));
        let ready: Vec<_> = fds.iter().map(|fd| !fd.revents().is_empty()).collect();
        let open = self.pipes.iter_mut().zip(&mut self.unread).filter(|(pipe, _)| pipe.is_some());
        for ((pipe, unread), _) in open.zip(&ready).filter(|(_, ready)| **ready) {
            let mut bytes = [0; 16384];
            match rustix::io::read(pipe.as_ref().unwrap(), &mut bytes).unwrap() {
                0 => *pipe = None,
                length => unread.extend(&bytes[..length]),
            }
        }
        ready.contains(&true)
    }

    fn so_far(&self) -> String {
        let [out, err] = self.unread.each_ref().map(|bytes| String::from_utf8_lossy(bytes));
        format!("{}\nout: {out}\nerr: {err}", self.line)
    }

    #[track_caller]
    fn line_of(&mut self, stream: usize) -> String {
        let start = Instant::now();
        loop {
            if let Some(end) = self.unread[stream].iter().position(|&byte| byte == b'\n') {
                let line: Vec<_> = self.unread[stream].drain(..=end).collect();
                return String::from_utf8_lossy(&line[..end]).into();
            }
            assert!(self.pipes[stream].is_some() && start.elapsed() < PATIENCE, "no line from {}", self.so_far());
            self.pump(Duration::from_millis(100));
        }
    }

    #[track_caller]
    pub fn line(&mut self) -> String {
        self.line_of(OUT)
    }

    #[track_caller]
    pub fn number(&mut self) -> u32 {
        let line = self.line();
        line.parse().unwrap_or_else(|_| panic!("'{line}' is no number, from {}", self.so_far()))
    }

    /// Reads standard error up to a line with this text.
    #[track_caller]
    pub fn hears(&mut self, text: &str) -> &mut Self {
        while !self.line_of(ERR).contains(text) {}
        self
    }

    /// The next JSON line, which must be this event.
    #[track_caller]
    pub fn event(&mut self, event: &str) -> Value {
        let value: Value = serde_json::from_str(&self.line()).unwrap();
        assert_eq!(value["event"], event, "{value} from {}", self.so_far());
        value
    }

    /// Waits for the line with which the actor starts.
    #[track_caller]
    pub fn ready(mut self) -> Self {
        self.line();
        self
    }

    /// Returns once it has written something to its standard output, or has closed that.
    pub fn awaits_output(&mut self) {
        while self.pipes[OUT].is_some() && self.unread[OUT].is_empty() {
            self.pump(Duration::from_millis(100));
        }
    }

    /// Returns once no process holds its standard output open.
    #[track_caller]
    pub fn awaits_end_of_output(&mut self) {
        let start = Instant::now();
        while self.pipes[OUT].is_some() {
            assert!(start.elapsed() < PATIENCE, "its output stays open: {}", self.so_far());
            self.pump(Duration::from_millis(100));
        }
    }

    pub fn tell(&mut self, line: impl fmt::Display) {
        self.child.stdin.as_mut().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    /// Closes its input, which ends every actor that reads it. Nothing is reaped.
    pub fn release(&mut self) {
        self.child.stdin = None;
    }

    /// Gives it several polling intervals in which to end wrongly. Slowness cannot fail this.
    #[track_caller]
    pub fn keeps_running(&mut self) -> &mut Self {
        std::thread::sleep(Duration::from_millis(80));
        self.pump(Duration::ZERO);
        assert_eq!(self.child.try_wait().unwrap(), None, "ended early: {}", self.so_far());
        self
    }

    #[track_caller]
    pub fn finish(&mut self) -> Done {
        let start = Instant::now();
        let status = loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                break status;
            }
            assert!(start.elapsed() < PATIENCE, "never ended: {}", self.so_far());
            self.pump(Duration::from_millis(1));
        };
        while self.pump(Duration::ZERO) {}
        let context = self.so_far();
        let [out, err] = std::mem::take(&mut self.unread).map(|bytes| String::from_utf8_lossy(&bytes).into());
        Done { status, out, err, context }
    }

    #[track_caller]
    pub fn exits(&mut self, code: i32) -> Done {
        let done = self.finish();
        assert_eq!(done.status.code(), Some(code), "{} from {}", done.status, done.context);
        done
    }

    #[track_caller]
    pub fn dies_by(&mut self, signal: i32) -> Done {
        let done = self.finish();
        assert_eq!(done.status.signal(), Some(signal), "{} from {}", done.status, done.context);
        done
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pid().fmt(f)
    }
}

/// It holds the output that was not read line by line.
pub struct Done {
    pub status: ExitStatus,
    pub out: String,
    pub err: String,
    context: String,
}

impl Done {
    #[track_caller]
    pub fn says(self, text: impl AsRef<str>) -> Self {
        assert!(self.err.contains(text.as_ref()), "no {:?} from {}", text.as_ref(), self.context);
        self
    }

    #[track_caller]
    pub fn prints(self, text: impl AsRef<str>) -> Self {
        assert_eq!(self.out, text.as_ref(), "from {}", self.context);
        self
    }

    #[track_caller]
    pub fn quietly(self) -> Self {
        assert_eq!(self.err, "", "from {}", self.context);
        self
    }

    /// The number that starts each line, in rising order.
    pub fn pids(&self) -> Vec<u32> {
        let mut pids: Vec<_> = self.out.lines().map(|line| line.split('\t').next().unwrap().parse().unwrap()).collect();
        pids.sort();
        pids
    }
}

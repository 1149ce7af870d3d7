//! A real pseudo-terminal with a session on it.

use std::fs::File;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{Winsize, tcsetwinsize};

use super::{PATIENCE, Run, Start};

pub struct Pty {
    master: File,
    unread: Vec<u8>,
    pub leader: Run,
}

impl Pty {
    pub fn start(command: &mut Command, columns: u16) -> Self {
        Self::start_by(Run::start, command, columns)
    }

    pub fn start_by(start: Start, command: &mut Command, columns: u16) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = openpt(flags).unwrap();
        unlockpt(&master).unwrap();
        tcsetwinsize(&master, Winsize { ws_row: 24, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
        let peer = || ioctl_tiocgptpeer(&master, flags).unwrap();
        let take_it = || {
            rustix::process::setsid()?;
            // As after a login: a test run in the background would have these ignored.
            for signal in [libc::SIGINT, libc::SIGQUIT, libc::SIGHUP] {
                // SAFETY: the default action runs no code.
                unsafe { libc::signal(signal, libc::SIG_DFL) };
            }
            Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stdin())?)
        };
        // SAFETY: the closure only makes system calls.
        unsafe { command.pre_exec(take_it) }.env("TERM", "xterm").stdin(peer()).stdout(peer()).stderr(peer());
        Self { leader: start(command), master: master.into(), unread: Vec::new() }
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.master.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Reads through this text, and gives what came before it.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        let start = Instant::now();
        loop {
            if let Some(at) = memchr::memmem::find(&self.unread, text.as_bytes()) {
                let through: Vec<_> = self.unread.drain(..at + text.len()).collect();
                return String::from_utf8_lossy(&through[..at]).into();
            }
            let pause = Timespec::try_from(Duration::from_millis(100)).unwrap();
            let mut bytes = [0; 4096];
            let read = match poll(&mut [PollFd::new(&self.master, PollFlags::IN)], Some(&pause)) {
                Ok(1) => rustix::io::read(&self.master, &mut bytes),
                _ => Ok(0),
            };
            let alive = read.is_ok() && start.elapsed() < PATIENCE;
            assert!(alive, "no {text:?} in {:?}", String::from_utf8_lossy(&self.unread));
            self.unread.extend(&bytes[..read.unwrap()]);
        }
    }

    /// The process group that has the terminal.
    pub fn foreground(&self) -> u32 {
        rustix::termios::tcgetpgrp(&self.master).map_or(0, |group| group.as_raw_pid() as u32)
    }
}

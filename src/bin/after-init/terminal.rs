//! Lending the controlling terminal to a service, and taking it back.

use std::cell::Cell;
use std::ffi::c_int;
use std::os::fd::{AsRawFd, OwnedFd};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::stdio::stdin;

use crate::signals;

pub struct Terminal {
    fd: OwnedFd,
    lent: Cell<bool>,
}

impl Terminal {
    pub fn controlling() -> Option<Self> {
        let opened = rustix::fs::open("/dev/tty", OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty());
        // A bare container may have no /dev.
        let fd =
            opened.or_else(
                |error| if error == Errno::NXIO { Err(error) } else { rustix::io::fcntl_dupfd_cloexec(stdin(), 3) },
            );
        Some(Self { fd: fd.ok()?, lent: Cell::new(false) }).filter(|terminal| terminal.foreground() >= 0)
    }

    /// Whether the command should get the terminal from the start. In a pipeline or a script's background
    /// job, others need it more; the command then gets it when it asks.
    pub fn is_for_command(&self) -> bool {
        rustix::termios::isatty(stdin()) && self.is_ours()
    }

    pub fn foreground(&self) -> i32 {
        // SAFETY: the call takes only an open descriptor.
        unsafe { libc::tcgetpgrp(self.fd.as_raw_fd()) }
    }

    fn is_ours(&self) -> bool {
        // Groups outside our PID namespace all show as 0, but only the foreground may read.
        self.foreground() == own_group()
            && (own_group() != 0 || rustix::io::read(&self.fd, &mut [0; 0]) != Err(Errno::IO))
    }

    fn give(&self, group: i32) -> bool {
        // SAFETY: the call takes only integers. SIGTTOU is blocked, so it works from the background.
        unsafe { libc::tcsetpgrp(self.fd.as_raw_fd(), group) == 0 }
    }

    pub fn lend(&self, group: i32) {
        self.lent.set(self.give(group));
    }

    pub fn take_back(&self) {
        if self.lent.take() {
            self.give(own_group());
        }
    }

    /// A service was stopped by job control. The shell above can only see this process, so it
    /// stops likewise, and passes the terminal on when it is brought back.
    pub fn on_stop(&self, group: i32, signal: c_int) {
        let asks_for_it = signal != libc::SIGTSTP;
        let had_it = self.foreground() == group;
        if asks_for_it && self.lent.get() && !had_it {
            return; // Another service has the terminal.
        }
        if !(asks_for_it && self.is_ours()) {
            self.take_back();
            signals::suspend(signal);
        }
        if self.is_ours() && (asks_for_it || had_it) {
            self.lend(group);
        } else if asks_for_it {
            return; // Without the terminal the service would only stop again. A CONT for this process is forwarded.
        }
        let _ = signals::kill(-group, libc::SIGCONT);
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.take_back();
    }
}

fn own_group() -> i32 {
    // SAFETY: the call takes nothing.
    unsafe { libc::getpgrp() }
}

//! A signal, as a number.

/// A signal that can be sent. It parses from a number or a name in any case, with or without
/// `SIG`, including `RTMIN+n` and `RTMAX-n`.
///
/// ```
/// use after::Signal;
///
/// assert_eq!("sigterm".parse::<Signal>()?, Signal::TERM);
/// assert_eq!("9".parse::<Signal>()?.to_string(), "KILL");
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Signal(i32);

impl Signal {
    /// The request to stop.
    pub const TERM: Self = Self(libc::SIGTERM);
    /// The stop that cannot be caught.
    pub const KILL: Self = Self(libc::SIGKILL);
    /// A hang-up; to many daemons, the request to reload.
    pub const HUP: Self = Self(libc::SIGHUP);
    /// What Ctrl-C sends.
    pub const INT: Self = Self(libc::SIGINT);
    /// What Ctrl-\ sends; to some servers, the request to stop gracefully.
    pub const QUIT: Self = Self(libc::SIGQUIT);
    /// A signal whose meaning each program defines.
    pub const USR1: Self = Self(libc::SIGUSR1);
    /// A signal whose meaning each program defines.
    pub const USR2: Self = Self(libc::SIGUSR2);
    /// The pause that cannot be caught.
    pub const STOP: Self = Self(libc::SIGSTOP);
    /// The end of a pause.
    pub const CONT: Self = Self(libc::SIGCONT);

    /// The signal with that number, if there is one. 0 is not a signal.
    pub fn new(number: i32) -> Option<Self> {
        (number > 0 && (number < 32 || number <= libc::SIGRTMAX())).then_some(Self(number))
    }

    pub(crate) fn is_fatal_by_default(self) -> bool {
        let stops = [libc::SIGSTOP, libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU];
        !stops.contains(&self.0) && ![libc::SIGCHLD, libc::SIGCONT, libc::SIGURG, libc::SIGWINCH].contains(&self.0)
    }

    /// Its number on this machine.
    pub fn number(self) -> i32 {
        self.0
    }
}

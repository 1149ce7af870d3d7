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

    /// The signal with that number, if there is one. 0 is not a signal.
    pub fn new(number: i32) -> Option<Self> {
        (1..=libc::SIGRTMAX()).contains(&number).then_some(Self(number))
    }

    /// Its number on this machine.
    pub fn number(self) -> i32 {
        self.0
    }
}

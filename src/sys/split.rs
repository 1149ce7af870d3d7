//! Splitting a new process in two: a keeper, and below it the process that becomes a job's command.
//! Like [`bare`], this uses only `core`.

use super::bare::{self, Fd, Result};

/// What `ps` shows for a keeper.
pub const KEEPER_NAME: &core::ffi::CStr = c"after-keeper";
/// The keeper's socket to the host.
pub const SOCKET: Fd = 0;
/// The command waits for a byte from this descriptor, so that it never runs without a keeper that is ready.
/// Its end of the pipe closes at its `exec`.
const GATE: Fd = 1;

/// The C library's `_Fork`, which runs no handlers but gives the child its own thread id.
pub type LibraryFork = unsafe extern "C" fn() -> i32;

/// Proof that this process has one thread, and that nothing but the keeper's code will run in it again.
pub struct Fresh(Option<LibraryFork>);

pub enum Side {
    Command,
    /// The keeper, whose signals are blocked, with the command's PID.
    Keeper(Fresh, u32),
}

impl Fresh {
    /// # Safety
    ///
    /// The process must be a new fork, or a new program, in which only the [`Side::Command`] returns to other code.
    pub unsafe fn new(fork: Option<LibraryFork>) -> Self {
        Self(fork)
    }

    /// Forks the command, which first writes `greeting` to the socket. Until then its signals are blocked.
    pub fn split(self, socket: Fd, greeting: &[u8]) -> Result<Side> {
        let mask = bare::block_signals();
        bare::keep_zombies();
        // An emulator may refuse this. The keeper's own program, which runs outside it, then tries again.
        let _ = bare::become_subreaper();
        let [gate, opener] = bare::pipe()?;
        // SAFETY: there is one thread, and the keeper's side never returns to the owners of the descriptors.
        unsafe {
            let forked = self.0.and_then(|fork| u32::try_from(fork()).ok());
            let command = forked.map_or_else(|| bare::fork(), Ok)?;
            if command != 0 {
                bare::renumber([socket, opener])?;
                return Ok(Side::Keeper(self, command));
            }
            bare::close(opener);
        }
        let _ = bare::write(socket, greeting);
        if bare::read(gate, &mut [0]) != Ok(1) {
            bare::exit(127);
        }
        bare::set_signal_mask(mask);
        Ok(Side::Command)
    }

    /// For the keeper: closes all but the [`SOCKET`], lets the command start, and waits for its `exec`.
    /// Gives a signalfd. After an error the command does not start.
    pub fn open_gate(self) -> Result<Fd> {
        bare::become_subreaper()?;
        // SAFETY: nothing else runs in this process.
        unsafe {
            bare::close_from(GATE + 1);
            let signals = bare::signalfd()?;
            let _ = bare::write(GATE, &[0]);
            while bare::poll([GATE], None) == [false] {}
            bare::close(GATE);
            Ok(signals)
        }
    }
}

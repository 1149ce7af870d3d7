//! Splitting a new process in two: a keeper, and below it the process that becomes a job's command.
//! Like [`bare`], this uses only `core`.

use super::bare::{self, Fd, Result};

/// What `ps` shows for a keeper.
pub const KEEPER_NAME: &core::ffi::CStr = c"after-keeper";
/// The keeper's socket to the host.
pub const SOCKET: Fd = 0;
/// The command waits for a byte from this descriptor, unless the keeper is a subreaper already.
/// Its end of the pipe closes at its `exec`.
const GATE: Fd = 1;

/// Proof that this process has one thread, and that nothing but the keeper's code will run in it again.
pub struct Fresh(());

pub enum Side {
    Command,
    /// The keeper, whose signals are blocked, with the command's PID.
    Keeper(Fresh, u32),
}

impl Fresh {
    /// # Safety
    ///
    /// The process must be a new fork, or a new program, in which only the [`Side::Command`] returns to other code.
    pub unsafe fn new() -> Self {
        Self(())
    }

    /// Forks the command. With `as_orphan` the keeper is a fork too, and becomes an orphan when the host kills this process.
    pub fn split(self, socket: Fd, as_orphan: bool) -> Result<Side> {
        let mask = bare::block_signals();
        bare::keep_zombies();
        // SAFETY: there is one thread, and the keeper's side never returns to the owners of the descriptors.
        unsafe {
            if as_orphan && bare::fork()? != 0 {
                // This is the child that std reaps if the `exec` fails, so it must outlive that. Otherwise the host kills it.
                bare::close_from(0);
                let _ = bare::reap(true);
                bare::exit(0);
            }
            // An emulator may refuse this. The keeper's own program, which runs outside it, then tries again.
            let is_subreaper = bare::become_subreaper().is_ok();
            let [gate, opener] = bare::pipe()?;
            let command = bare::fork()?;
            if command != 0 {
                bare::renumber([socket, opener])?;
                return Ok(Side::Keeper(self, command));
            }
            bare::close(opener);
            if !is_subreaper && bare::read(gate, &mut [0]) != Ok(1) {
                bare::exit(127);
            }
        }
        bare::set_signal_mask(mask);
        Ok(Side::Command)
    }

    /// For the keeper: lets the command start, waits for its `exec`, and closes all but the [`SOCKET`].
    pub fn open_gate(self) -> Result<()> {
        bare::become_subreaper()?;
        let _ = bare::write(GATE, &[0]);
        // SAFETY: nothing else runs in this process.
        unsafe {
            bare::close_from(GATE + 1);
            while bare::poll([GATE], None) == [false] {}
            bare::close(GATE);
        }
        Ok(())
    }
}

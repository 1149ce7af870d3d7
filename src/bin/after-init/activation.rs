//! Socket activation: the descriptors that `LISTEN_FDS` counts are for COMMAND alone.

use std::io::Write;

const VARIABLES: [&str; 4] = ["LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES"];
const FIRST_FD: i32 = 3;
const KEY: &[u8] = b"LISTEN_PID=";

pub struct Activation {
    count: i32,
    /// Room for the PID in the environment, which only the new process knows in time.
    digits: *mut [u8; 11],
}

impl Activation {
    /// `None` unless the descriptors are meant for this process.
    pub fn take_over() -> Option<Self> {
        let number = |name| std::env::var(name).ok()?.parse::<i32>().ok();
        number("LISTEN_PID").filter(|&pid| pid as u32 == std::process::id())?;
        let entry = [KEY, &[0; 11]].concat().leak().as_mut_ptr();
        // SAFETY: there is one thread, and the entry is a C string that is never freed.
        unsafe {
            // That variable identifies after-init, not COMMAND.
            std::env::remove_var("LISTEN_PIDFDID");
            libc::putenv(entry.cast());
            Some(Self { count: number("LISTEN_FDS").unwrap_or(0), digits: entry.add(KEY.len()).cast() })
        }
    }

    /// For the new process, before its `exec`. It allocates nothing.
    pub fn claim(&self) {
        // SAFETY: nothing else uses the entry meanwhile, and a PID leaves its last NUL alone.
        let digits = unsafe { &mut *self.digits };
        let _ = write!(&mut digits[..], "{}", std::process::id());
    }

    /// Closes the sockets and clears the variables, once COMMAND has started with them.
    pub fn give_up(self) {
        // SAFETY: there is one thread. The descriptors that this process owns all close on `exec`.
        unsafe {
            for name in VARIABLES {
                std::env::remove_var(name);
            }
            for fd in
                (FIRST_FD..FIRST_FD.saturating_add(self.count)).take_while(|&fd| libc::fcntl(fd, libc::F_GETFD) == 0)
            {
                libc::close(fd);
            }
        }
    }
}

//! Forks of the test program, for what a program's start is too slow or too coarse for.

use std::os::fd::{AsRawFd, BorrowedFd};

/// It is killed and reaped on drop.
pub struct Forked(pub u32);

impl Forked {
    /// In a test with other threads, the body may only make system calls.
    pub fn running(body: impl FnOnce()) -> Self {
        Self::clone3([0; 11], body).unwrap()
    }

    /// It is in that cgroup from its first instant.
    pub fn in_cgroup(cgroup: BorrowedFd<'_>, body: impl FnOnce()) -> Self {
        const CLONE_INTO_CGROUP: u64 = 1 << 33;
        Self::clone3([CLONE_INTO_CGROUP, 0, 0, 0, 0, 0, 0, 0, 0, 0, cgroup.as_raw_fd() as u64], body).unwrap()
    }

    /// One that sleeps, under a PID that has become free. That takes root.
    pub fn with_pid(pid: u32) -> Self {
        let mut forked = None;
        super::until("the PID is free", || {
            forked = Self::clone3([0, 0, 0, 0, 0, 0, 0, 0, &raw const pid as u64, 1, 0], sleep).ok();
            forked.is_some()
        });
        forked.unwrap()
    }

    fn clone3(mut arguments: [u64; 11], body: impl FnOnce()) -> std::io::Result<Self> {
        arguments[4] = libc::SIGCHLD as u64;
        // SAFETY: the array is a `struct clone_args` that asks for a plain fork, which never returns.
        unsafe {
            match libc::syscall(libc::SYS_clone3, &arguments, size_of_val(&arguments)) {
                ..0 => Err(std::io::Error::last_os_error()),
                0 => {
                    body();
                    libc::_exit(0)
                }
                pid => Ok(Self(pid as u32)),
            }
        }
    }
}

/// Holds none of the test's pipes open.
pub fn sleep() {
    // SAFETY: the fork uses no descriptor again.
    unsafe {
        libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0);
        loop {
            libc::pause();
        }
    }
}

impl Drop for Forked {
    fn drop(&mut self) {
        // SAFETY: it is our child, and the pointer may be null.
        unsafe {
            libc::kill(self.0 as i32, libc::SIGKILL);
            libc::waitpid(self.0 as i32, std::ptr::null_mut(), 0);
        }
    }
}

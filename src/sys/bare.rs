//! The system calls of a job's keeper. They use only `core`, and neither allocate nor lock, so they serve
//! both in the keeper's own program and in a fork of a host that has other threads.

use core::ffi::{CStr, c_long};
use core::time::Duration;

#[cfg(keeper_program)]
use super::freestanding as libc;

pub type Fd = i32;
/// The error is an `errno` value.
pub type Result<T> = core::result::Result<T, i32>;

pub const CONT: i32 = libc::SIGCONT;
pub const NO_SUCH_PROCESS: i32 = libc::ESRCH;

const ALL_SIGNALS: u64 = u64::MAX;

/// # Safety
///
/// The arguments must be valid for that system call.
pub unsafe fn call<const N: usize>(number: c_long, given: [usize; N]) -> Result<usize> {
    let [a, b, c, d, e] = core::array::from_fn(|index| given.get(index).copied().unwrap_or(0));
    // SAFETY: the caller vouches for the arguments.
    let result = unsafe { libc::syscall(number, a, b, c, d, e) };
    #[cfg(not(keeper_program))]
    let error = || super::last_errno().raw_os_error();
    #[cfg(keeper_program)]
    let error = || -result as i32;
    if result < 0 { Err(error()) } else { Ok(result as usize) }
}

pub(super) fn call_with_numbers<const N: usize>(number: c_long, arguments: [i32; N]) -> Result<usize> {
    // SAFETY: each use in this folder is for a call that takes no pointer.
    unsafe { call(number, arguments.map(|argument| argument as usize)) }
}

pub fn exit(code: i32) -> ! {
    loop {
        let _ = call_with_numbers(libc::SYS_exit_group, [code]);
    }
}

/// A fork that runs none of the C library's handlers. Gives 0 in the child.
///
/// # Safety
///
/// The process must have only one thread.
pub unsafe fn fork() -> Result<u32> {
    let arguments = if cfg!(target_arch = "s390x") { [0, libc::SIGCHLD] } else { [libc::SIGCHLD, 0] };
    call_with_numbers(libc::SYS_clone, arguments).map(|pid| pid as u32)
}

/// A PID of 0 or less, which would mean a group, is ignored.
pub fn send_signal(pid: u32, signal: i32) -> Result<()> {
    if pid as i32 <= 0 {
        return Err(libc::ESRCH);
    }
    call_with_numbers(libc::SYS_kill, [pid as i32, signal]).map(drop)
}

/// Whether the PID is that of an unreaped child, and so cannot change hands.
pub fn is_child(pid: u32) -> bool {
    let only_look = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT | libc::__WALL;
    let mut info = [0u64; 16];
    let arguments = [libc::P_PID as usize, pid as usize, info.as_mut_ptr() as usize, only_look as usize];
    // SAFETY: the array is as large as a `siginfo_t`.
    unsafe { call(libc::SYS_waitid, arguments) }.is_ok()
}

pub fn become_subreaper() -> Result<()> {
    call_with_numbers(libc::SYS_prctl, [libc::PR_SET_CHILD_SUBREAPER, 1]).map(drop)
}

/// The parent's PID, which is 0 if that is outside this PID namespace.
pub fn parent() -> u32 {
    call_with_numbers(libc::SYS_getppid, []).unwrap_or(0) as u32
}

pub fn own_pid() -> u32 {
    call_with_numbers(libc::SYS_getpid, []).unwrap_or(0) as u32
}

pub fn lead_a_group() {
    let _ = call_with_numbers(libc::SYS_setpgid, [0, 0]);
}

/// Whether that child is in the caller's process group.
pub fn shares_group_with(child: u32) -> bool {
    call_with_numbers(libc::SYS_getpgid, [child as i32]) == call_with_numbers(libc::SYS_getpgid, [0])
}

pub fn lead_a_session() -> Result<()> {
    call_with_numbers(libc::SYS_setsid, []).map(drop)
}

/// Takes a name, and gives up the host's folder.
pub fn detach(name: &CStr) {
    // SAFETY: both calls read one C string.
    unsafe {
        let _ = call(libc::SYS_prctl, [libc::PR_SET_NAME as usize, name.as_ptr() as usize]);
        let _ = call(libc::SYS_chdir, [c"/".as_ptr() as usize]);
    }
}

/// Blocks all signals, and gives the earlier mask.
pub fn block_signals() -> u64 {
    set_signal_mask(ALL_SIGNALS)
}

pub fn set_signal_mask(mask: u64) -> u64 {
    let mut earlier = 0u64;
    let arguments = [libc::SIG_SETMASK as usize, &raw const mask as usize, &raw mut earlier as usize, 8];
    // SAFETY: both sets are valid for their stated size.
    let _ = unsafe { call(libc::SYS_rt_sigprocmask, arguments) };
    earlier
}

/// Gives SIGCHLD its default action, under which children stay until they are reaped.
pub fn keep_zombies() {
    let default = [0u64; 4];
    // SAFETY: the array is as large as the kernel's `sigaction`, in which all zeros is the default action.
    let _ = unsafe { call(libc::SYS_rt_sigaction, [libc::SIGCHLD as usize, default.as_ptr() as usize, 0, 8]) };
}

/// A descriptor that is readable while any blocked signal is pending.
pub fn signalfd() -> Result<Fd> {
    let set = ALL_SIGNALS;
    // SAFETY: the set is valid for its stated size.
    unsafe { call(libc::SYS_signalfd4, [usize::MAX, &raw const set as usize, 8]) }.map(|fd| fd as Fd)
}

/// The ends for reading and for writing, which close on `exec`.
pub fn pipe() -> Result<[Fd; 2]> {
    let mut ends = [0; 2];
    // SAFETY: the kernel writes two descriptors.
    unsafe { call(libc::SYS_pipe2, [ends.as_mut_ptr() as usize, libc::O_CLOEXEC as usize]) }.map(|_| ends)
}

pub fn read(fd: Fd, bytes: &mut [u8]) -> Result<usize> {
    // SAFETY: the buffer is valid for its length.
    unsafe { call(libc::SYS_read, [fd as usize, bytes.as_mut_ptr() as usize, bytes.len()]) }
}

pub fn write(fd: Fd, bytes: &[u8]) -> Result<usize> {
    // SAFETY: the buffer is valid for its length.
    unsafe { call(libc::SYS_write, [fd as usize, bytes.as_ptr() as usize, bytes.len()]) }
}

/// Reads the start of a file, and gives its length.
pub fn read_file(path: &CStr, bytes: &mut [u8]) -> Result<usize> {
    // SAFETY: the path is a C string, and the descriptor is new.
    unsafe {
        let fd = call(libc::SYS_openat, [libc::AT_FDCWD as usize, path.as_ptr() as usize])? as Fd;
        let length = read(fd, bytes);
        close(fd);
        length
    }
}

/// # Safety
///
/// Nothing may use the descriptor again.
pub unsafe fn close(fd: Fd) {
    let _ = call_with_numbers(libc::SYS_close, [fd]);
}

/// Puts these descriptors at 0, 1 and so on, where they stay open across `exec`.
///
/// # Safety
///
/// Nothing may use what was at those numbers again.
pub unsafe fn renumber<const N: usize>(fds: [Fd; N]) -> Result<()> {
    // All are copied first, since one may be at another's new number.
    for (number, copy) in (0..).zip(fds.map(duplicate)) {
        call_with_numbers(libc::SYS_dup3, [copy?, number, 0])?;
    }
    Ok(())
}

/// A copy above the standard streams, which closes on `exec`.
pub fn duplicate(fd: Fd) -> Result<Fd> {
    call_with_numbers(libc::SYS_fcntl, [fd, libc::F_DUPFD_CLOEXEC, 3]).map(|copy| copy as Fd)
}

/// # Safety
///
/// Nothing may use a descriptor from `first` on again.
pub unsafe fn close_from(first: Fd) {
    if call_with_numbers(libc::SYS_close_range, [first, i32::MAX, 0]).is_err() {
        // Before Linux 5.9. The table's size is far below its limit, which can be a billion.
        let mut status = [0; 1024];
        let length = read_file(c"/proc/self/status", &mut status).unwrap_or(0);
        let line = status[..length].split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"FDSize:"));
        let size = line.and_then(|line| numbers(line).next()).unwrap_or(1 << 16);
        for fd in first..size as Fd {
            // SAFETY: the caller vouches for these.
            unsafe { close(fd) };
        }
    }
}

/// The decimal numbers in a text.
pub fn numbers(text: &[u8]) -> impl DoubleEndedIterator<Item = u32> {
    let digits = text.split(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty());
    digits.map(|digits| {
        digits.iter().fold(0u32, |number, digit| number.wrapping_mul(10).wrapping_add((digit - b'0').into()))
    })
}

/// Sleeps until a descriptor is readable or closed, and says which are. A negative one is passed over.
pub fn poll<const N: usize>(fds: [Fd; N], timeout: Option<Duration>) -> [bool; N] {
    #[repr(C)]
    struct PollFd(Fd, i16, i16);
    let mut fds = fds.map(|fd| PollFd(fd, libc::POLLIN, 0));
    let mut timeout = timeout.map(timespec);
    let timeout = timeout.as_mut().map_or(0, |time| time.as_mut_ptr() as usize);
    // SAFETY: the array is valid for its length, and the timeout is null or a `timespec`.
    let _ = unsafe { call(libc::SYS_ppoll, [fds.as_mut_ptr() as usize, N, timeout]) };
    fds.map(|fd| fd.2 != 0)
}

pub(super) fn timespec(time: Duration) -> [c_long; 2] {
    [time.as_secs().min(i32::MAX as u64) as c_long, time.subsec_nanos() as c_long]
}

pub fn since_boot() -> Duration {
    let mut time: [c_long; 2] = [0; 2];
    // SAFETY: the array is a `timespec`.
    let _ = unsafe { call(libc::SYS_clock_gettime, [libc::CLOCK_BOOTTIME as usize, time.as_mut_ptr() as usize]) };
    Duration::new(time[0] as u64, time[1] as u32)
}

pub enum Reaped {
    /// A PID and its wait status.
    Child(u32, i32),
    AllRun,
    NoneLeft,
}

/// Reaps one child that has ended.
pub fn reap() -> Reaped {
    let mut status = 0;
    let flags = libc::__WALL | libc::WNOHANG;
    // SAFETY: the kernel writes one integer.
    match unsafe { call(libc::SYS_wait4, [usize::MAX, &raw mut status as usize, flags as usize]) } {
        Ok(0) => Reaped::AllRun,
        Ok(pid) => Reaped::Child(pid as u32, status),
        Err(libc::ECHILD) => Reaped::NoneLeft,
        // The host takes this for a keeper that was killed.
        Err(_) => exit(1),
    }
}

/// Processor time in microseconds, and peak resident memory in kB: this process's own, or its reaped descendants'.
pub fn usage(of_children: bool) -> [u64; 2] {
    let mut usage: [c_long; 18] = [0; 18];
    let whose = if of_children { libc::RUSAGE_CHILDREN } else { libc::RUSAGE_SELF };
    // SAFETY: the array is an `rusage`, which starts with two `timeval`s and the peak.
    let _ = unsafe { call(libc::SYS_getrusage, [whose as usize, usage.as_mut_ptr() as usize]) };
    let [user, user_micros, system, system_micros, peak, ..] = usage.map(|field| field as u64);
    [(user + system) * 1_000_000 + user_micros + system_micros, peak]
}

//! What the keeper's own program has in place of a C library, on x86-64 and aarch64.
#![allow(non_snake_case, non_upper_case_globals, reason = "the names are the C library's")]

use core::arch::{asm, global_asm};
use core::ffi::{c_char, c_long};

use super::bare::{self, Fd};

macro_rules! numbers {
    ($($name:ident = $x86_64:literal, $aarch64:literal;)*) => {
        $(pub const $name: c_long = if cfg!(target_arch = "x86_64") { $x86_64 } else { $aarch64 };)*
    };
}

numbers! {
    SYS_chdir = 80, 49;
    SYS_clock_gettime = 228, 113;
    SYS_clone = 56, 220;
    SYS_close = 3, 57;
    SYS_close_range = 436, 436;
    SYS_dup3 = 292, 24;
    SYS_execve = 59, 221;
    SYS_exit_group = 231, 94;
    SYS_fcntl = 72, 25;
    SYS_getdents64 = 217, 61;
    SYS_getpgid = 121, 155;
    SYS_getpid = 39, 172;
    SYS_getppid = 110, 173;
    SYS_getrusage = 98, 165;
    SYS_ioctl = 16, 29;
    SYS_kill = 62, 129;
    SYS_mmap = 9, 222;
    SYS_openat = 257, 56;
    SYS_pidfd_open = 434, 434;
    SYS_pidfd_send_signal = 424, 424;
    SYS_pipe2 = 293, 59;
    SYS_ppoll = 271, 73;
    SYS_prctl = 157, 167;
    SYS_read = 0, 63;
    SYS_recvmsg = 47, 212;
    SYS_rt_sigaction = 13, 134;
    SYS_rt_sigprocmask = 14, 135;
    SYS_setpgid = 109, 154;
    SYS_setsid = 112, 157;
    SYS_signalfd4 = 289, 74;
    SYS_statx = 332, 291;
    SYS_timerfd_create = 283, 85;
    SYS_timerfd_settime = 286, 86;
    SYS_wait4 = 61, 260;
    SYS_waitid = 247, 95;
    SYS_write = 1, 64;
}

pub const AT_EMPTY_PATH: i32 = 0x1000;
pub const AT_FDCWD: i32 = -100;
pub const AT_SYMLINK_NOFOLLOW: i32 = 0x100;
pub const CLOCK_BOOTTIME: i32 = 7;
pub const ECHILD: i32 = 10;
pub const ECONNRESET: i32 = 104;
pub const EMFILE: i32 = 24;
pub const ENOENT: i32 = 2;
pub const ENXIO: i32 = 6;
pub const ESRCH: i32 = 3;
pub const F_DUPFD_CLOEXEC: i32 = 1030;
pub const F_GETPIPE_SZ: i32 = 1032;
pub const FIONREAD: i32 = 0x541b;
pub const MAP_ANONYMOUS: i32 = 0x20;
pub const MAP_FAILED: *mut u8 = usize::MAX as *mut u8;
pub const MAP_NORESERVE: i32 = 0x4000;
pub const MAP_PRIVATE: i32 = 2;
pub const MSG_CMSG_CLOEXEC: i32 = 0x4000_0000;
pub const O_CLOEXEC: i32 = 0o200_0000;
pub const O_NOCTTY: i32 = 0o400;
pub const O_NONBLOCK: i32 = 0o4000;
pub const O_PATH: i32 = 0o1000_0000;
pub const O_RDONLY: i32 = 0;
pub const O_RDWR: i32 = 2;
pub const O_WRONLY: i32 = 1;
pub const P_PID: u32 = 1;
pub const PIDFD_INFO_EXIT: u32 = 8;
pub const POLLIN: i16 = 1;
pub const PR_SET_CHILD_SUBREAPER: i32 = 36;
pub const PR_SET_NAME: i32 = 15;
pub const PROT_READ: i32 = 1;
pub const PROT_WRITE: i32 = 2;
pub const RUSAGE_CHILDREN: i32 = -1;
pub const RUSAGE_SELF: i32 = 0;
pub const SIG_SETMASK: i32 = 2;
pub const SIGCHLD: i32 = 17;
pub const SIGCONT: i32 = 18;
pub const TFD_TIMER_ABSTIME: i32 = 1;
pub const WEXITED: i32 = 4;
pub const WNOHANG: i32 = 1;
pub const WNOWAIT: i32 = 0x100_0000;
pub const __WALL: i32 = 0x4000_0000;

/// Gives `-errno` on failure. A sixth argument is 0.
pub unsafe fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize) -> c_long {
    let result;
    // SAFETY: these are the kernel's registers, and the caller vouches for the arguments.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("syscall", inout("rax") number => result, in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e,
            in("r9") 0usize, out("rcx") _, out("r11") _);
        #[cfg(target_arch = "aarch64")]
        asm!("svc 0", in("x8") number, inout("x0") a => result, in("x1") b, in("x2") c, in("x3") d, in("x4") e,
            in("x5") 0usize);
    }
    result
}

/// For an offset of 0.
pub unsafe fn mmap(at: *mut u8, size: usize, protection: i32, flags: i32, fd: Fd, _: i64) -> *mut u8 {
    // SAFETY: the caller vouches for the arguments.
    let address =
        unsafe { bare::call(SYS_mmap, [at as usize, size, protection as usize, flags as usize, fd as usize]) };
    address.map_or(MAP_FAILED, |address| address as *mut u8)
}

/// The number of an `ioctl` that reads and writes a `T`.
pub const fn _IOWR<T>(group: u32, number: u32) -> u32 {
    3 << 30 | (size_of::<T>() as u32) << 16 | group << 8 | number
}

// The kernel starts a program with the count of its arguments, the arguments and the environment on the stack.
#[cfg(target_arch = "x86_64")]
global_asm!(".globl _start", "_start: mov rdi, rsp", "call keeper_main");
#[cfg(target_arch = "aarch64")]
global_asm!(".globl _start", "_start: mov x0, sp", "bl keeper_main");

/// The stack at the program's start. Its arguments are the keeper's name, a command's path, and that command's words.
#[repr(transparent)]
pub struct Start(*const usize);

impl Start {
    pub fn has_command(&self) -> bool {
        // SAFETY: only the entry code above makes a `Start`.
        unsafe { *self.0 > 2 }
    }

    /// Becomes the command, or gives the error number.
    pub fn exec_command(&self) -> i32 {
        // SAFETY: both lists end with a null pointer, and the environment follows the arguments.
        unsafe {
            let path = *self.0.add(2);
            let words = self.0.add(3);
            let environment = self.0.add(*self.0 + 2);
            bare::call(SYS_execve, [path, words as usize, environment as usize]).err().unwrap_or(0)
        }
    }

    /// Blanks the command's words, so that no search by command line takes the keeper for the command.
    pub fn erase_command(self) {
        // SAFETY: each argument is a writable C string, and `self` was the only way to them.
        unsafe {
            for index in 2..=*self.0 {
                let word = *self.0.add(index) as *mut c_char;
                word.write_bytes(0, strlen(word));
            }
        }
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    bare::exit(1)
}

// The compiler expects these of a C library. Volatile access keeps it from turning their loops into calls to themselves.

#[unsafe(no_mangle)]
unsafe extern "C" fn memcpy(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    for index in 0..length {
        // SAFETY: as in C.
        unsafe { to.add(index).write_volatile(from.add(index).read()) };
    }
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memset(to: *mut u8, byte: i32, length: usize) -> *mut u8 {
    for index in 0..length {
        // SAFETY: as in C.
        unsafe { to.add(index).write_volatile(byte as u8) };
    }
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memmove(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    for step in 0..length {
        let index = if to.cast_const() < from { step } else { length - 1 - step };
        // SAFETY: as in C.
        unsafe { to.add(index).write_volatile(from.add(index).read()) };
    }
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memcmp(left: *const u8, right: *const u8, length: usize) -> i32 {
    // SAFETY: as in C.
    let difference = |index| unsafe { i32::from(left.add(index).read_volatile()) - i32::from(right.add(index).read()) };
    (0..length).map(difference).find(|&difference| difference != 0).unwrap_or(0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bcmp(left: *const u8, right: *const u8, length: usize) -> i32 {
    // SAFETY: as in C.
    unsafe { memcmp(left, right, length) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strlen(text: *const c_char) -> usize {
    // SAFETY: as in C.
    (0..).take_while(|&index| unsafe { text.add(index).read_volatile() } != 0).count()
}

/// `core` is built to unwind, and names this though nothing here does.
#[unsafe(no_mangle)]
extern "C" fn rust_eh_personality() {}

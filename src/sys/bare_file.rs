//! The descriptors that a job's keeper owns: pipes, pidfds and a timer. Like [`bare`], this uses only `core`.

use core::ffi::{CStr, c_long};
use core::num::NonZeroU64;
use core::time::Duration;

use super::bare::{self, Fd, Result};
#[cfg(keeper_program)]
use super::freestanding as libc;

/// How many descriptors stay free for reading `/proc`.
const RESERVE: Fd = 8;

/// A descriptor that closes on drop.
pub struct File(Fd);

#[derive(Clone, Copy)]
#[repr(i32)]
pub enum Access {
    Read = libc::O_RDONLY | libc::O_NONBLOCK,
    Write = libc::O_WRONLY | libc::O_NONBLOCK,
    /// A handle, which counts as neither end of a pipe.
    Path = libc::O_PATH,
}

impl File {
    pub fn open(path: &CStr, access: Access) -> Result<Self> {
        let flags = access as i32 | libc::O_CLOEXEC | libc::O_NOCTTY;
        // SAFETY: the path is a C string.
        unsafe { bare::call(libc::SYS_openat, [libc::AT_FDCWD as usize, path.as_ptr() as usize, flags as usize]) }
            .map(|fd| Self(fd as Fd))
    }

    pub fn fd(&self) -> Fd {
        self.0
    }

    /// `None` if keeping it would leave too few descriptors.
    pub fn unless_scarce(self) -> Option<Self> {
        let higher =
            bare::call_with_numbers(libc::SYS_fcntl, [self.0, libc::F_DUPFD_CLOEXEC, self.0 + RESERVE]).ok()?;
        drop(Self(higher as Fd));
        Some(self)
    }

    /// Reads one packet from a socket, and gives the descriptor that has come with it. That closes on `exec`.
    pub fn receive(socket: Fd, bytes: &mut [u8]) -> Result<Option<Self>> {
        /// The kernel's `cmsghdr`, with one descriptor.
        #[repr(C)]
        struct Control(usize, i32, i32, Fd);
        let buffer = [bytes.as_mut_ptr() as usize, bytes.len()];
        let mut control = Control(0, 0, 0, -1);
        let mut header = [0, 0, buffer.as_ptr() as usize, 1, &raw mut control as usize, size_of::<Control>(), 0];
        let arguments = [socket as usize, header.as_mut_ptr() as usize, libc::MSG_CMSG_CLOEXEC as usize];
        // SAFETY: `header` is a `msghdr` whose buffers are valid for their lengths.
        match unsafe { bare::call(libc::SYS_recvmsg, arguments) } {
            // The other side has closed with a packet of ours unread. Its own are still queued.
            Err(libc::ECONNRESET) => Self::receive(socket, bytes),
            Err(error) => Err(error),
            Ok(_) if control.3 < 0 => Ok(None),
            Ok(_) => Ok(Some(Self(control.3))),
        }
    }

    /// A timer that is readable from that time since boot on. Unlike the timeout of a `poll`, it counts a suspend.
    pub fn alarm(at: Duration) -> Option<Self> {
        let timer = Self(bare::call_with_numbers(libc::SYS_timerfd_create, [libc::CLOCK_BOOTTIME, 0]).ok()? as Fd);
        let [seconds, nanos] = bare::timespec(at);
        let times: [c_long; 4] = [0, 0, seconds, nanos];
        let arguments = [timer.0 as usize, libc::TFD_TIMER_ABSTIME as usize, times.as_ptr() as usize];
        // SAFETY: the array is an `itimerspec`.
        unsafe { bare::call(libc::SYS_timerfd_settime, arguments) }.ok()?;
        Some(timer)
    }

    pub fn pidfd(pid: u32) -> Option<Self> {
        bare::call_with_numbers(libc::SYS_pidfd_open, [pid as i32, 0]).ok().map(|fd| Self(fd as Fd))
    }

    /// For a pidfd.
    pub fn send_signal(&self, signal: i32) -> Result<()> {
        bare::call_with_numbers(libc::SYS_pidfd_send_signal, [self.0, signal]).map(drop)
    }

    /// For a pidfd: the wait status, which the kernel keeps from the reap on (Linux 6.15).
    pub fn exit_status(&self) -> Option<i32> {
        /// The first version of the kernel's `pidfd_info`.
        #[repr(C)]
        struct Info {
            mask: u64,
            others: [u32; 13],
            status: i32,
        }
        let wanted = u64::from(libc::PIDFD_INFO_EXIT);
        let mut info = Info { mask: wanted, others: [0; 13], status: 0 };
        let request = libc::_IOWR::<Info>(0xff, 11);
        // SAFETY: the request encodes the size of `info`, and the kernel writes no further.
        unsafe { bare::call(libc::SYS_ioctl, [self.0 as usize, request as usize, &raw mut info as usize]) }.ok()?;
        (info.mask & wanted != 0).then_some(info.status)
    }

    /// For a pipe: how many bytes are in it.
    pub fn unread(&self) -> usize {
        let mut count = 0u32;
        let arguments = [self.0 as usize, libc::FIONREAD as usize, &raw mut count as usize];
        // SAFETY: the kernel writes one integer.
        let _ = unsafe { bare::call(libc::SYS_ioctl, arguments) };
        count as usize
    }

    /// For a pipe: whether a writer may be blocked. That can be so from half of its size on, as it fills whole pages.
    pub fn may_be_full(&self) -> bool {
        bare::call_with_numbers(libc::SYS_fcntl, [self.0, libc::F_GETPIPE_SZ])
            .is_ok_and(|size| self.unread() >= size / 2)
    }

    /// `None` unless it is a pipe or a FIFO.
    pub fn pipe_id(&self) -> Option<PipeId> {
        Statx::at(self.0, c"", libc::AT_EMPTY_PATH).ok()?.pipe_id()
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this value's alone.
        unsafe { bare::close(self.0) };
    }
}

/// A pipe's inode number and device, folded into one word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PipeId(NonZeroU64);

/// The kernel's `statx`, with names for the fields that are used.
#[repr(C)]
#[derive(Default)]
pub struct Statx {
    before_mode: [u16; 14],
    pub mode: u16,
    inode: u64,
    before_devices: [u64; 11],
    /// The major and minor number of the device that the file stands for.
    pub stands_for: [u32; 2],
    device: [u32; 2],
    rest: [u64; 14],
}

const _: () = assert!(size_of::<Statx>() == 256);

impl Statx {
    pub fn of(path: &CStr) -> Result<Self> {
        Self::at(libc::AT_FDCWD, path, 0)
    }

    pub fn of_link(path: &CStr) -> Result<Self> {
        Self::at(libc::AT_FDCWD, path, libc::AT_SYMLINK_NOFOLLOW)
    }

    fn at(directory: Fd, path: &CStr, flags: i32) -> Result<Self> {
        /// The type, the mode and the inode number.
        const WANTED: usize = 0x103;
        /// A network file system may not answer.
        const DONT_SYNC: i32 = 0x4000;
        let mut file = Self::default();
        let flags = (flags | DONT_SYNC) as usize;
        let arguments = [directory as usize, path.as_ptr() as usize, flags, WANTED, &raw mut file as usize];
        // SAFETY: the path is a C string, and the structure has the kernel's 256 bytes.
        unsafe { bare::call(libc::SYS_statx, arguments) }?;
        Ok(file)
    }

    /// `None` unless it is a pipe or a FIFO.
    pub fn pipe_id(&self) -> Option<PipeId> {
        const TYPE: u16 = 0o170_000;
        const FIFO: u16 = 0o010_000;
        let [major, minor] = self.device.map(u64::from);
        NonZeroU64::new(self.inode ^ (major << 52) ^ (minor << 32)).filter(|_| self.mode & TYPE == FIFO).map(PipeId)
    }
}

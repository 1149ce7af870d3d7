//! What a job's keeper reads of `/proc`. Like [`bare`], this uses only `core`, and allocates nothing.

use core::ffi::CStr;
use core::num::NonZeroU64;
use core::time::Duration;

use super::bare::{self, Fd};
#[cfg(keeper_program)]
use super::freestanding as libc;

/// A path below `/proc/PID`. The buffer holds the longest that the keeper needs, and a NUL behind it.
pub struct ProcPath {
    bytes: [u8; 48],
    length: usize,
}

impl ProcPath {
    pub fn of(pid: u32) -> Self {
        Self { bytes: [0; 48], length: 0 }.join(b"proc").join_number(pid)
    }

    pub fn own() -> Self {
        Self { bytes: [0; 48], length: 0 }.join(b"proc/thread-self")
    }

    pub fn join(mut self, name: &[u8]) -> Self {
        for &byte in b"/".iter().chain(name) {
            self.bytes[self.length] = byte;
            self.length += 1;
        }
        self
    }

    pub fn join_number(self, number: u32) -> Self {
        let digits: [u8; 10] = core::array::from_fn(|index| b'0' + (number / 10u32.pow(9 - index as u32) % 10) as u8);
        let leading_zeros = 9 - number.checked_ilog10().unwrap_or(0) as usize;
        self.join(&digits[leading_zeros..])
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

/// A descriptor that closes on drop.
struct File(Fd);

impl File {
    fn open(path: &CStr, flags: i32) -> Option<Self> {
        let arguments = [libc::AT_FDCWD as usize, path.as_ptr() as usize, (flags | libc::O_CLOEXEC) as usize];
        // SAFETY: the path is a C string.
        unsafe { bare::call(libc::SYS_openat, arguments) }.ok().map(|fd| Self(fd as Fd))
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this value's alone.
        unsafe { bare::close(self.0) };
    }
}

/// Whether `/proc` is that of the caller's PID namespace, and has its list of children.
pub fn lists_own_children() -> bool {
    let mut status = [0; 4096];
    let length = bare::read_file(c"/proc/self/status", &mut status).unwrap_or(0);
    // The line has the PID in each namespace from that of `/proc` down.
    let pids = status[..length].split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"NSpid:"));
    pids.is_some_and(|pids| bare::numbers(pids).count() == 1) && File::open(c"/proc/thread-self/children", 0).is_some()
}

/// Visits each number in a file that has a space behind each.
pub fn read_numbers(path: &CStr, visit: &mut dyn FnMut(u32)) {
    let Some(file) = File::open(path, 0) else { return };
    let mut text = [0; 1024];
    let mut number = 0u32;
    while let Ok(length @ 1..) = bare::read(file.0, &mut text) {
        for &byte in &text[..length] {
            if byte.is_ascii_digit() {
                number = number.wrapping_mul(10).wrapping_add((byte - b'0').into());
            } else {
                visit(number);
                number = 0;
            }
        }
    }
}

/// Visits each number that is the name of an entry in a directory.
pub fn list_numbers(directory: &CStr, visit: &mut dyn FnMut(u32)) {
    /// Where a `dirent64` has its own length, and its name.
    const LENGTH_AT: usize = 16;
    const NAME_AT: usize = 19;
    let Some(directory) = File::open(directory, 0) else { return };
    let mut buffer = [0u8; 1024];
    loop {
        let arguments = [directory.0 as usize, buffer.as_mut_ptr() as usize, buffer.len()];
        // SAFETY: the buffer is valid for its length.
        let Ok(length @ 1..) = (unsafe { bare::call(libc::SYS_getdents64, arguments) }) else { return };
        let mut entries = &buffer[..length];
        while entries.len() > NAME_AT {
            let (entry, rest) =
                entries.split_at(u16::from_ne_bytes([entries[LENGTH_AT], entries[LENGTH_AT + 1]]).into());
            let name = entry[NAME_AT..].split(|&byte| byte == 0).next().unwrap_or_default();
            if let Some(number) = bare::numbers(name).next() {
                visit(number);
            }
            entries = rest;
        }
    }
}

/// What the keeper needs of `/proc/PID/stat`.
pub struct Stat {
    /// Whether the main thread is at work, or waits for a disk.
    pub is_running: bool,
    pub parent: u32,
    pub threads: u32,
    pub catches_term: bool,
}

impl Stat {
    pub fn of(pid: u32) -> Option<Self> {
        let mut line = [0; 1024];
        let length = bare::read_file(ProcPath::of(pid).join(b"stat").as_c_str(), &mut line).ok()?;
        let after_name = line[..length].rsplit(|&byte| byte == b')').next()?;
        // The fields are numbered as in proc(5). A space comes before the third.
        let field = |number: usize| after_name.split(|&byte| byte == b' ').nth(number - 2);
        let value = |number| bare::numbers(field(number)?).next();
        Some(Self {
            is_running: matches!(field(3)?, b"R" | b"D"),
            parent: value(4)?,
            threads: value(20)?,
            catches_term: value(34)? & (1 << (libc::SIGTERM - 1)) != 0,
        })
    }
}

/// Whether the process is known to do nothing but wait in a `read` of its standard input.
pub fn waits_for_input(pid: u32) -> bool {
    let mut line = [0; 32];
    let length = bare::read_file(ProcPath::of(pid).join(b"syscall").as_c_str(), &mut line).unwrap_or(0);
    // The line has the number of the call and then its arguments.
    let mut words = line[..length].split(|&byte| byte == b' ');
    let call = words.next().and_then(|word| bare::numbers(word).next());
    call == Some(libc::SYS_read as u32)
        && words.next() == Some(b"0x0")
        && Stat::of(pid).is_some_and(|stat| stat.threads == 1)
}

/// A pipe's inode number and device, folded into one word: the keeper has thousands of these on its stack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PipeId(NonZeroU64);

/// The kernel's `statx`, with names for the fields that are used.
#[repr(C)]
#[derive(Default)]
struct Statx {
    before_mode: [u16; 14],
    mode: u16,
    inode: u64,
    before_device: [u64; 12],
    device: [u32; 2],
    rest: [u64; 14],
}

fn descriptor_link(pid: u32, fd: Fd) -> ProcPath {
    ProcPath::of(pid).join(b"fd").join_number(fd as u32)
}

fn statx(path: &ProcPath, flags: i32) -> Option<Statx> {
    /// The type, the mode and the inode number.
    const WANTED: usize = 0x103;
    /// A network file system may not answer.
    const DONT_SYNC: i32 = 0x4000;
    let mut file = Statx::default();
    let path = path.as_c_str().as_ptr() as usize;
    let arguments = [libc::AT_FDCWD as usize, path, (flags | DONT_SYNC) as usize, WANTED, &raw mut file as usize];
    // SAFETY: the path is a C string, and the structure has the kernel's 256 bytes.
    unsafe { bare::call(libc::SYS_statx, arguments) }.ok()?;
    Some(file)
}

const _: () = assert!(size_of::<Statx>() == 256);

/// The pipe or FIFO behind one of a process's descriptors, if it is one.
pub fn pipe_behind(pid: u32, fd: Fd) -> Option<PipeId> {
    const TYPE: u16 = 0o170_000;
    const FIFO: u16 = 0o010_000;
    let file = statx(&descriptor_link(pid, fd), 0)?;
    let [major, minor] = file.device.map(u64::from);
    NonZeroU64::new(file.inode ^ (major << 52) ^ (minor << 32)).filter(|_| file.mode & TYPE == FIFO).map(PipeId)
}

/// Like [`pipe_behind`], for a descriptor that is open for writing. A link's own permissions tell that.
pub fn pipe_written_by(pid: u32, fd: Fd) -> Option<PipeId> {
    let pipe = pipe_behind(pid, fd)?;
    let link = statx(&descriptor_link(pid, fd), libc::AT_SYMLINK_NOFOLLOW)?;
    (link.mode & 0o200 != 0).then_some(pipe)
}

/// The caller's own end of another process's pipe, for writing.
pub struct HeldEnd(File);

impl HeldEnd {
    /// `None` without the right to that, or if it would leave too few descriptors for reading `/proc`.
    pub fn open(pid: u32, fd: Fd) -> Option<Self> {
        let end = File::open(descriptor_link(pid, fd).as_c_str(), libc::O_WRONLY | libc::O_NONBLOCK | libc::O_NOCTTY)?;
        let _spare = File(bare::duplicate(end.0).ok()?);
        Some(Self(end))
    }

    pub fn unread(&self) -> u32 {
        let mut count = 0u32;
        // SAFETY: the kernel writes one integer.
        let _ = unsafe {
            bare::call(libc::SYS_ioctl, [self.0.0 as usize, libc::FIONREAD as usize, &raw mut count as usize])
        };
        count
    }

    /// An end for writing polls as ready only with an error, which it has when the last reader has gone.
    pub fn has_reader(&self) -> bool {
        bare::poll([self.0.0], Some(Duration::ZERO)) == [false]
    }
}

/// What `fdinfo` says of a descriptor. The kernel takes all of it from one open file.
#[derive(Clone, Copy)]
pub struct Opening {
    flags: i32,
    /// The mount and, from Linux 5.14, the inode number.
    file: [Option<u32>; 2],
}

impl Opening {
    pub fn of(pid: u32, fd: Fd) -> bare::Result<Self> {
        Self::read(ProcPath::of(pid).join(b"fdinfo").join_number(fd as u32))
    }

    pub fn own(fd: Fd) -> bare::Result<Self> {
        Self::read(ProcPath::own().join(b"fdinfo").join_number(fd as u32))
    }

    fn read(path: ProcPath) -> bare::Result<Self> {
        let mut text = [0; 256];
        let length = bare::read_file(path.as_c_str(), &mut text)?;
        let value = |key| line_of(&text[..length], key);
        let octal = value(b"flags:").unwrap_or_default().iter().filter(|byte| byte.is_ascii_digit());
        let flags = octal.fold(0, |flags, digit| flags << 3 | i32::from(digit - b'0'));
        Ok(Self { flags, file: [&b"mnt_id:"[..], b"ino:"].map(|key| bare::numbers(value(key)?).next()) })
    }

    /// Whether it gives access to the file of that handle, for writing or else for reading. Any process can have an
    /// `O_PATH` handle on a FIFO that it may not open, and must not have a more privileged one open that in its place.
    pub fn gives_access_to(self, handle: Self, for_writing: bool) -> bool {
        let mode = self.flags & (libc::O_WRONLY | libc::O_RDWR | libc::O_PATH);
        let wanted = if for_writing { libc::O_WRONLY } else { libc::O_RDONLY };
        self.file == handle.file && (mode == wanted || mode == libc::O_RDWR)
    }
}

/// The rest of the line that starts with that key.
fn line_of<'a>(text: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    text.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(key))
}

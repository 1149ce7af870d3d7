//! What a job's keeper reads of `/proc`. Like [`bare`], this uses only `core`, and allocates nothing.

use core::ffi::CStr;

use super::bare::{self, Fd};
use super::bare_file::{Access, File, Statx};
#[cfg(keeper_program)]
use super::freestanding as libc;
use super::handlers::{EXITING, FORKED_WITHOUT_EXEC, Handlers};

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

    pub fn descriptor(self, fd: Fd) -> Self {
        self.join(b"fd").join_number(fd as u32)
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

/// The rest of the line that starts with that key.
pub fn line_of<'a>(text: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    text.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(key))
}

/// The start of a file, which is empty if that cannot be read.
pub fn read(path: ProcPath, buffer: &mut [u8]) -> &[u8] {
    let length = bare::read_file(path.as_c_str(), buffer).unwrap_or(0);
    &buffer[..length]
}

/// Visits a process's PID in each namespace from that of `/proc` down.
pub fn visit_pids(process: ProcPath, visit: &mut dyn FnMut(u32)) {
    let mut buffer = [0; 4096];
    let status = read(process.join(b"status"), &mut buffer);
    for pid in bare::numbers(line_of(status, b"NSpid:").or(line_of(status, b"Pid:")).unwrap_or_default()) {
        visit(pid);
    }
}

/// Visits each number in a file that has a space behind each.
pub fn read_numbers(path: &CStr, visit: &mut dyn FnMut(u32)) {
    let Ok(file) = File::open(path, Access::Read) else { return };
    let mut text = [0; 1024];
    let mut number = 0u32;
    while let Ok(length @ 1..) = bare::read(file.fd(), &mut text) {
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

/// Visits the first numbers that are the names of entries in a directory, and says whether that could be opened.
pub fn list_numbers(directory: &CStr, mut most: usize, visit: &mut dyn FnMut(u32)) -> bool {
    /// Where a `dirent64` has its own length, and its name.
    const LENGTH_AT: usize = 16;
    const NAME_AT: usize = 19;
    let Ok(directory) = File::open(directory, Access::Read) else { return false };
    let mut buffer = [0u8; 1024];
    loop {
        let arguments = [directory.fd() as usize, buffer.as_mut_ptr() as usize, buffer.len()];
        // SAFETY: the buffer is valid for its length.
        let Ok(length @ 1..) = (unsafe { bare::call(libc::SYS_getdents64, arguments) }) else { return true };
        let mut entries = &buffer[..length];
        while entries.len() > NAME_AT {
            let (entry, rest) =
                entries.split_at(u16::from_ne_bytes([entries[LENGTH_AT], entries[LENGTH_AT + 1]]).into());
            let name = entry[NAME_AT..].split(|&byte| byte == 0).next().unwrap_or_default();
            if let Some(number) = bare::numbers(name).next() {
                visit(number);
                most -= 1;
            }
            if most == 0 {
                return true;
            }
            entries = rest;
        }
    }
}

/// What the keeper needs of `/proc/PID/stat`. Its numbers are modulo 2^32.
#[derive(Clone, Copy)]
pub struct Stat {
    /// The kernel's name for the process, with NULs behind it.
    name: [u8; 16],
    state: u8,
    pub parent: u32,
    flags: u32,
    /// Whether it has reaped a child.
    pub has_reaped: bool,
    /// Processor time used, in ticks.
    pub cpu: u32,
    pub threads: u32,
    /// Ticks from boot to the fork.
    pub start: u32,
    pub handlers: Handlers,
    exit_code: Option<u32>,
}

impl Stat {
    pub fn of(pid: u32) -> Option<Self> {
        let mut buffer = [0; 1024];
        let mut halves = read(ProcPath::of(pid).join(b"stat"), &mut buffer).rsplitn(2, |&byte| byte == b')');
        let after_name = halves.next()?;
        let name = halves.next()?.splitn(2, |&byte| byte == b'(').nth(1)?;
        // The fields are numbered as in proc(5). A space comes before the third.
        let mut fields = [None; 53];
        for (field, text) in fields[2..].iter_mut().zip(after_name.split(|&byte| byte == b' ')) {
            *field = bare::numbers(text).next();
        }
        Some(Self {
            name: core::array::from_fn(|index| name.get(index).copied().unwrap_or(0)),
            state: *after_name.get(1)?,
            parent: fields[4]?,
            flags: fields[9]?,
            has_reaped: fields[11]? > 0,
            cpu: fields[14]?.wrapping_add(fields[15]?),
            threads: fields[20]?,
            start: fields[22]?,
            handlers: Handlers { blocked: fields[32]?.into(), ignored: fields[33]?.into(), caught: fields[34]?.into() },
            exit_code: fields[52],
        })
    }

    pub fn name(&self) -> &[u8] {
        self.name.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.state, b'Z' | b'X') && self.threads <= 1
    }

    pub fn is_exiting(&self) -> bool {
        self.flags & EXITING != 0
    }

    pub fn is_stopped(&self) -> bool {
        self.state == b'T'
    }

    /// Whether the main thread is on a run queue, or waits for a disk.
    pub fn is_runnable(&self) -> bool {
        matches!(self.state, b'R' | b'D')
    }

    /// A fork that has hardly run may still have its parent's signal handlers, and lose a signal to them.
    pub fn is_starting(&self) -> bool {
        self.flags & FORKED_WITHOUT_EXEC != 0 && self.is_runnable() && self.cpu == 0
    }

    /// A zombie's wait status. A reader without ptrace access is shown 0, so that counts only with proof of the access.
    pub fn status(&self, pid: u32) -> Option<i32> {
        let has_access = || matches!(Statx::of(ProcPath::of(pid).join(b"exe").as_c_str()), Err(libc::ENOENT));
        let code = self.exit_code.filter(|_| self.state == b'Z' && self.threads == 1 && self.is_exiting())?;
        (code != 0 || has_access()).then_some(code as i32)
    }
}

/// Whether the process is known to do nothing but wait in a `read` of its standard input.
pub fn waits_for_input(pid: u32) -> bool {
    let mut buffer = [0; 32];
    // The line has the number of the call and then its arguments.
    let mut words = read(ProcPath::of(pid).join(b"syscall"), &mut buffer).split(|&byte| byte == b' ');
    let call = words.next().and_then(|word| bare::numbers(word).next());
    call == Some(libc::SYS_read as u32)
        && words.next() == Some(b"0x0")
        && Stat::of(pid).is_some_and(|stat| stat.threads == 1)
}

/// How many bytes a process and its reaped children have read and written, modulo 2^32.
pub fn transferred(pid: u32) -> u64 {
    bare::numbers(read(ProcPath::of(pid).join(b"io"), &mut [0; 64])).take(2).map(u64::from).sum()
}

pub fn input_is_terminal(pid: u32) -> bool {
    // These are the major numbers of consoles and serial lines, of `/dev/tty`, and of pseudoterminals.
    Statx::of(ProcPath::of(pid).descriptor(0).as_c_str())
        .is_ok_and(|file| matches!(file.stands_for[0], 4 | 5 | 136..144))
}

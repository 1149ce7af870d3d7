//! Readers for `/proc`. All is bytes, since names need not be UTF-8.
//!
//! A process can go, or be hidden, at any moment. That is `None` or `false` here and concerns that
//! entry alone; an error means that this process could not look.

use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::buffer::spare_capacity;
use rustix::fs::{Mode, OFlags, RawDir};
use rustix::io::Errno;
use rustix::path::DecInt;

use super::kill::{self, Holder};
use super::stat::Stat;
use crate::error::{Error, OsResult, Result};

const READ: OFlags = OFlags::RDONLY.union(OFlags::CLOEXEC);
const READING: &str = "read /proc";

/// Fails unless `/proc` shows this process's own PID namespace.
pub fn check() -> Result<()> {
    // Keyed by PID, so that a fork into a new namespace checks again.
    static CHECKED_BY: AtomicU32 = AtomicU32::new(0);
    let own = std::process::id();
    if CHECKED_BY.load(Ordering::Relaxed) == own {
        return Ok(());
    }
    let mut status = Vec::new();
    if let Some(file) = open_path(b"/proc/self/status")? {
        read_file(&file, &mut status).context(READING)?;
    }
    let key: &[u8] = if numbers(&status, b"NSpid:").next().is_some() { b"NSpid:" } else { b"Pid:" };
    if !numbers(&status, key).eq([own]) {
        let mounted = rustix::fs::statfs("/proc").is_ok_and(|fs| fs.f_type == rustix::fs::PROC_SUPER_MAGIC);
        let reason = if mounted { "belongs to another PID namespace" } else { "is not mounted" };
        return Err(Error::NoProc { reason });
    }
    CHECKED_BY.store(own, Ordering::Relaxed);
    Ok(())
}

fn is_procfs(file: &OwnedFd) -> bool {
    rustix::fs::fstatfs(file).is_ok_and(|fs| fs.f_type == rustix::fs::PROC_SUPER_MAGIC)
}

fn unless_absent<T>(result: rustix::io::Result<T>) -> Result<Option<T>> {
    match result {
        Err(Errno::NOENT | Errno::SRCH | Errno::ACCESS | Errno::PERM) => Ok(None),
        other => other.map(Some).context(READING),
    }
}

fn open_path(path: &[u8]) -> Result<Option<OwnedFd>> {
    unless_absent(rustix::fs::open(path, READ, Mode::empty()))
}

pub(crate) fn open(pid: u32, file: &str) -> Result<Option<OwnedFd>> {
    open_path(format!("/proc/{pid}/{file}").as_bytes())
}

/// Replaces `bytes` with the file's content. These files fill the buffer unless they are at
/// their end, which saves a second call for nearly all.
fn read_file(file: &OwnedFd, bytes: &mut Vec<u8>) -> rustix::io::Result<()> {
    // Room of this size on the heap would cost two system calls with musl's allocator.
    let mut buffer = [MaybeUninit::uninit(); 4096];
    bytes.clear();
    loop {
        let (read, room_left) = match rustix::io::pread(file, &mut buffer, bytes.len() as u64) {
            Err(Errno::INTR) => continue,
            result => result?,
        };
        bytes.extend_from_slice(read);
        if !room_left.is_empty() {
            return Ok(());
        }
    }
}

/// `/proc` held open, which shortens every lookup of a long scan.
#[derive(Debug)]
pub(crate) struct Directory {
    fd: OwnedFd,
}

impl Directory {
    pub(crate) fn open() -> Result<Self> {
        check()?;
        let fd = open_path(b"/proc")?.ok_or(Error::NoProc { reason: "may not be listed" })?;
        // It may have been covered or unmounted since the check.
        if !is_procfs(&fd) {
            return Err(Error::NoProc { reason: "is not mounted" });
        }
        Ok(Self { fd })
    }

    /// Every visible PID in rising order, each with an inode number that changes when it is reused.
    pub(crate) fn processes(&self) -> Result<Vec<(u32, u64)>> {
        rustix::fs::seek(&self.fd, rustix::fs::SeekFrom::Start(0)).context(READING)?;
        let processes = list(&self.fd, usize::MAX).context(READING)?;
        if processes.binary_search_by_key(&std::process::id(), |&(pid, _)| pid).is_err() {
            return Err(Error::NoProc { reason: "does not list this process" });
        }
        Ok(processes)
    }

    pub(crate) fn stat(&self, pid: u32) -> Result<Option<Stat>> {
        let file = unless_absent(rustix::fs::openat(&self.fd, format!("{pid}/stat"), READ, Mode::empty()))?;
        file.map_or(Ok(None), |file| read_stat(&file))
    }

    pub(crate) fn read_into(&self, pid: u32, file: &str, bytes: &mut Vec<u8>) -> Result<bool> {
        // The buffer holds the path first.
        bytes.clear();
        bytes.extend(DecInt::new(pid).as_bytes());
        bytes.push(b'/');
        bytes.extend(file.as_bytes());
        let opened = rustix::fs::openat(&self.fd, &bytes[..], READ, Mode::empty());
        let read = opened.and_then(|file| read_file(&file, bytes));
        Ok(unless_absent(read)?.is_some())
    }
}

pub(crate) fn read(pid: u32, file: &str) -> Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    let Some(file) = open(pid, file)? else { return Ok(None) };
    Ok(unless_absent(read_file(&file, &mut bytes))?.map(|()| bytes))
}

/// Reads an open `stat` file, which is bound to its process: `None` means reaped.
pub(crate) fn read_stat(file: &OwnedFd) -> Result<Option<Stat>> {
    match read_stat_once(file)? {
        // It was released in mid-read, and shows no parent, group or session either. By now it is
        // gone, or another of its threads has taken over by `exec`.
        Some(stat) if stat.threads == 0 => read_stat_once(file),
        stat => Ok(stat),
    }
}

fn read_stat_once(file: &OwnedFd) -> Result<Option<Stat>> {
    // Room for the 52 fields at their longest.
    let mut line = [0; 2048];
    let length = match rustix::io::retry_on_intr(|| rustix::io::pread(file, &mut line, 0)) {
        Err(Errno::SRCH | Errno::NOENT) => return Ok(None),
        // A security module may refuse the read, which says nothing about the process.
        other => other.context(READING)?,
    };
    Stat::parse(&line[..length]).map(Some).ok_or(Error::NoProc { reason: "has an unknown stat format" })
}

pub fn stat(pid: u32) -> Result<Option<Stat>> {
    open(pid, "stat")?.map_or(Ok(None), |file| read_stat(&file))
}

/// The arguments, each ended by a NUL. Empty for zombies, kernel threads and during `exec`.
pub(crate) fn command_line(pid: u32, stat: &Stat) -> Result<Vec<u8>> {
    if !stat.main_thread_ended() {
        return Ok(read(pid, "cmdline")?.unwrap_or_default());
    }
    for thread in numbered(pid, "task")? {
        if let Some(line) = read(pid, &format!("task/{thread}/cmdline"))?.filter(|line| !line.is_empty()) {
            return Ok(line);
        }
    }
    Ok(Vec::new())
}

/// The path that the running program has or had, where it may be read.
pub(crate) fn executable(pid: u32) -> rustix::io::Result<Vec<u8>> {
    let path = rustix::fs::readlink(format!("/proc/{pid}/exe"), Vec::new())?.into_bytes();
    Ok(path.strip_suffix(b" (deleted)").unwrap_or(&path).to_vec())
}

/// Whether this user has ptrace read access, without which `stat` shows a status of 0. True for a reaped process.
pub(crate) fn may_inspect(pid: u32) -> bool {
    matches!(executable(pid), Ok(_) | Err(Errno::NOENT))
}

/// The numbers on the line of a `status`-like file that starts with `key`.
pub(crate) fn numbers<'a>(file: &'a [u8], key: &[u8]) -> impl Iterator<Item = u32> + use<'a> {
    let line = file.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(key));
    line.unwrap_or_default().split(u8::is_ascii_whitespace).filter_map(number)
}

fn number(text: &[u8]) -> Option<u32> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

pub(crate) fn effective_user(pid: u32) -> Result<Option<u32>> {
    Ok(read(pid, "status")?.and_then(|status| numbers(&status, b"Uid:").nth(1)))
}

/// How many bytes a process and its reaped children have read and written, modulo 2^32.
pub(crate) fn transferred(pid: u32) -> u64 {
    let _owner = super::owner::AsOwner::of(pid);
    super::bare_proc::transferred(pid)
}

/// The error for a number that could not be pinned: a thread's, or that of a process on its way out.
pub(crate) fn not_a_process(pid: u32) -> Error {
    if kill::holder(pid) != Holder::Thread {
        return Error::Gone { pid };
    }
    Error::Thread { thread: pid, process: process_of(pid) }
}

pub(crate) fn process_of(thread: u32) -> Option<u32> {
    let status = check().and_then(|()| read(thread, "status")).ok()??;
    numbers(&status, b"Tgid:").next()
}

/// An open `/proc/loadavg`, whose last field is the PID that was handed out last.
#[derive(Debug)]
pub(crate) struct LastPid(Option<OwnedFd>);

impl LastPid {
    pub(crate) fn open() -> Result<Self> {
        // Some containers cover the file with one that makes its numbers up.
        Ok(Self(open_path(b"/proc/loadavg")?.filter(is_procfs)))
    }

    /// `None` if the kernel does not tell.
    pub(crate) fn read(&self) -> Option<u32> {
        let mut line = [0; 128];
        let length = rustix::io::pread(self.0.as_ref()?, &mut line, 0).ok()?;
        line[..length].split(|byte| b" \n".contains(byte)).nth(4).and_then(number).filter(|&number| number != 0)
    }
}

/// The link through which one of our own descriptors can be named, or opened again.
pub(crate) fn descriptor_path(file: &OwnedFd) -> std::path::PathBuf {
    format!("/proc/thread-self/fd/{}", file.as_raw_fd()).into()
}

/// The first numbered entries of a directory, with their inode numbers.
fn list(directory: impl AsFd, most: usize) -> rustix::io::Result<Vec<(u32, u64)>> {
    let mut entries = Vec::new();
    let mut buffer = [MaybeUninit::uninit(); 16 * 1024];
    let mut reader = RawDir::new(directory, &mut buffer);
    while entries.len() < most
        && let Some(entry) = reader.next()
    {
        let entry = entry?;
        entries.extend(number(entry.file_name().to_bytes()).map(|id| (id, entry.ino())));
    }
    Ok(entries)
}

/// The numbers in a directory of `/proc/PID`, such as `task` or `fd`.
pub(crate) fn numbered(pid: u32, directory: &str) -> Result<Vec<u32>> {
    first_numbered(pid, directory, usize::MAX)
}

pub(crate) fn first_numbered(pid: u32, directory: &str, most: usize) -> Result<Vec<u32>> {
    let Some(directory) = open(pid, directory)? else { return Ok(Vec::new()) };
    Ok(unless_absent(list(directory, most))?.into_iter().flatten().map(|(number, _)| number).collect())
}

/// Whether the kernel keeps a list of each thread's children. That is a build option.
pub(crate) fn lists_children() -> bool {
    static ANSWER: OnceLock<bool> = OnceLock::new();
    *ANSWER.get_or_init(|| rustix::fs::stat("/proc/thread-self/children").is_ok())
}

/// The kernel's lists of a process's children. They can skip a child while a sibling exits.
pub(crate) fn children(pid: u32, stat: &Stat) -> Result<Vec<u32>> {
    let mut children = Vec::new();
    for thread in if stat.threads == 1 { vec![pid] } else { numbered(pid, "task")? } {
        // A list comes a page at a time, so a short read is not its end.
        let Some(file) = open(pid, &format!("task/{thread}/children"))? else { continue };
        let mut list = Vec::with_capacity(4096);
        while unless_absent(rustix::io::read(&file, spare_capacity(&mut list)))?.is_some_and(|length| length > 0) {
            list.reserve(4096);
        }
        children.extend(numbers(&list, b""));
    }
    Ok(children)
}

/// Every visible PID, in rising order.
pub fn processes() -> Result<Vec<u32>> {
    Ok(Directory::open()?.processes()?.into_iter().map(|(pid, _)| pid).collect())
}

#[cfg(test)]
mod tests {
    #[test]
    fn process_that_is_being_reaped_has_its_parent_or_is_gone() {
        for _ in 0..500 {
            let mut child = std::process::Command::new("true").spawn().unwrap();
            let file = super::open(child.id(), "stat").unwrap().unwrap();
            let reaper = std::thread::spawn(move || child.wait());
            while let Some(stat) = super::read_stat(&file).unwrap() {
                assert_eq!(stat.parent, std::process::id());
            }
            reaper.join().unwrap().unwrap();
        }
    }
}

//! The cgroup file systems: where they are mounted, and what their files say.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::io::Errno;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    One,
    Two,
}

/// The kind of cgroup file system that `path` is on, if any.
pub(crate) fn version(path: &Path) -> rustix::io::Result<Option<Version>> {
    Ok(match rustix::fs::statfs(path)?.f_type {
        0x0027_e0eb => Some(Version::One),
        0x6367_7270 => Some(Version::Two),
        _ => None,
    })
}

/// Where each mounted hierarchy would keep the cgroup that `/proc/PID/cgroup` calls `name`.
pub(crate) fn places(name: &Path) -> io::Result<Vec<(Version, PathBuf)>> {
    let name = Path::new("/").join(name);
    let table = fs::read("/proc/self/mountinfo")?;
    let place = |line: &[u8]| {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let version = match *fields.iter().skip_while(|field| **field != b"-").nth(1)? {
            b"cgroup" => Version::One,
            b"cgroup2" => Version::Two,
            _ => return None,
        };
        let below_root = name.strip_prefix(unescape(fields.get(3)?)).ok()?;
        Some((version, unescape(fields.get(4)?).join(below_root)))
    };
    Ok(table.split(|&byte| byte == b'\n').filter_map(place).collect())
}

/// `mountinfo` writes white space and backslashes as three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        path.push(digits.iter().fold(0, |byte, digit| byte << 3 | digit & 7));
        path.extend(rest);
    }
    OsString::from_vec(path).into()
}

/// Reads an open `cgroup.events`, which also asks for the next notification.
pub(crate) fn is_empty(events: &OwnedFd) -> rustix::io::Result<bool> {
    let mut text = [0; 256];
    match rustix::io::pread(events, &mut text, 0) {
        Ok(length) => Ok(super::proc::numbers(&text[..length], b"populated").eq([0])),
        // Only an empty cgroup can be removed.
        Err(Errno::NODEV) => Ok(true),
        Err(error) => Err(error),
    }
}

/// The PIDs in a cgroup and all below it. One in another PID namespace shows as 0.
pub(crate) fn members(directory: &Path) -> io::Result<Vec<u32>> {
    let read = || {
        let mut pids = match numbers_in(&directory.join("cgroup.procs")) {
            // A threaded cgroup lists only threads.
            Err(error) if Errno::from_io_error(&error) == Some(Errno::OPNOTSUPP) => {
                numbers_in(&directory.join("cgroup.threads"))?.into_iter().filter_map(process_of).collect()
            }
            pids => pids?,
        };
        for entry in fs::read_dir(directory)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                pids.extend(members(&entry.path())?);
            }
        }
        Ok(pids)
    };
    read().or_else(|error| match Errno::from_io_error(&error) {
        // Removed meanwhile.
        Some(Errno::NOENT | Errno::NODEV) => Ok(Vec::new()),
        _ => Err(error),
    })
}

fn numbers_in(file: &Path) -> io::Result<Vec<u32>> {
    Ok(fs::read_to_string(file)?.lines().filter_map(|line| line.parse().ok()).collect())
}

fn process_of(thread: u32) -> Option<u32> {
    if thread == 0 { Some(0) } else { super::proc::process_of(thread) }
}

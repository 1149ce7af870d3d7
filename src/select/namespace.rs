//! PID namespaces: who is in one, and what its PIDs are called here.

use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use crate::sys::file::FileId;
use crate::sys::proc;
use crate::{Error, Result};

/// The caller's PID namespace, or one below it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Namespace {
    /// 0 for the caller's own. A process has one more PID for each level.
    depth: usize,
    /// The inode number tells namespaces of one depth apart. Reading it takes ptrace access to a process.
    inode: Option<u64>,
}

impl Namespace {
    pub(super) fn of(pid: u32) -> Result<Self> {
        proc::check()?;
        let depth = pids(pid)?.len().checked_sub(1).ok_or(Error::Gone { pid })?;
        Ok(Self { depth, inode: if depth == 0 { None } else { Some(inode(pid)?.ok_or(Error::Gone { pid })?) } })
    }

    /// The namespace of the process through whose `/proc/PID/root` or `cwd` a path leads, unless it is our own.
    pub(super) fn of_path(path: &Path) -> Result<Option<Self>> {
        let namespace = owner(path).map(Self::of).transpose()?;
        Ok(namespace.filter(|namespace| namespace.depth > 0))
    }

    pub(super) fn contains(self, pid: u32) -> Result<bool> {
        Ok(pids(pid)?.len() == self.depth + 1 && (self.depth == 0 || inode(pid)? == self.inode))
    }

    /// Translates a PID of this namespace into the caller's. `None` if no process has it.
    pub(super) fn translate(self, inside: u32) -> Result<Option<u32>> {
        let processes = proc::processes()?;
        for &pid in &processes {
            if pids(pid)?.get(self.depth) == Some(&inside) && self.contains(pid)? {
                return Ok(Some(pid));
            }
        }
        if !processes.contains(&1) {
            return Err(Error::NoProc { reason: "hides processes, so another namespace's PIDs cannot be translated" });
        }
        Ok(None)
    }
}

/// A process's PIDs, from the caller's namespace down to its own. Empty if the process has gone.
fn pids(pid: u32) -> Result<Vec<u32>> {
    let Some(status) = proc::read(pid, "status")? else { return Ok(Vec::new()) };
    let pids: Vec<_> = proc::numbers(&status, b"NSpid:").collect();
    Ok(if pids.is_empty() { vec![pid] } else { pids })
}

fn inode(pid: u32) -> Result<Option<u64>> {
    match std::fs::metadata(format!("/proc/{pid}/ns/pid")) {
        Ok(link) => Ok(Some(link.ino())),
        Err(_) if pids(pid)?.is_empty() => Ok(None),
        Err(cause) => Err(Error::Unsupported { reason: format!("cannot tell the PID namespace of {pid}: {cause}") }),
    }
}

/// Follows a path's links by hand, since the kernel's own resolution forgets the way that it took.
fn owner(path: &Path) -> Option<u32> {
    // Only the shell knows by which way it came to the working directory.
    let is_here = |pwd: &PathBuf| FileId::of(pwd).ok() == FileId::of(Path::new(".")).ok();
    let shells = std::env::var_os("PWD").map(PathBuf::from).filter(is_here);
    let mut rest = std::path::absolute(shells.unwrap_or_default().join(path)).ok()?;
    'links: for _ in 0..40 {
        let mut walked = PathBuf::new();
        let mut components = rest.components();
        while let Some(component) = components.next() {
            if component == Component::ParentDir {
                walked.pop();
                continue;
            }
            walked.push(component);
            let Ok(target) = walked.read_link() else { continue };
            if let Ok(below) = walked.strip_prefix("/proc")
                && below.components().count() > 1
            {
                if !walked.ends_with("root") && !walked.ends_with("cwd") {
                    return None;
                }
                return below.iter().next()?.to_str()?.parse().ok();
            }
            rest = walked.parent()?.join(target).join(components.as_path());
            continue 'links;
        }
        break;
    }
    None
}

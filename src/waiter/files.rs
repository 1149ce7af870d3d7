//! Changes to files, by inotify. All trackers share one instance, since a user may have only few.

use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use mio::Interest;
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::io::Errno;

use super::event_loop::{EventLoop, FILES, Id};
use super::notice::{Inbox, Notice};

const LOSS: WatchFlags = WatchFlags::DELETE_SELF.union(WatchFlags::MOVE_SELF).union(WatchFlags::MASK_ADD);
const ARRIVAL: WatchFlags = WatchFlags::CREATE.union(WatchFlags::MOVED_TO).union(LOSS);
const CLOSING: WatchFlags = WatchFlags::CLOSE.union(LOSS);
const CHANGE: WatchFlags = WatchFlags::MODIFY.union(WatchFlags::ATTRIB).union(LOSS);

#[derive(Debug, Default)]
pub(super) struct FileWatcher {
    /// The instance is never closed early, since closing takes the kernel some milliseconds.
    inotify: Option<OwnedFd>,
    watches: Vec<Watch>,
}

#[derive(Debug, PartialEq)]
struct Watch {
    number: i32,
    owner: Id,
    /// For a directory, the entry that matters.
    entry: Option<OsString>,
}

impl FileWatcher {
    /// Watches the file if it exists, and the nearest directory on the way to it that does, in place
    /// of the owner's earlier watches. Says whether that has worked.
    pub(super) fn watch(&mut self, owner: Id, path: &Path, event_loop: &EventLoop) -> bool {
        self.open(event_loop);
        let (Some(inotify), Ok(path)) = (&self.inotify, std::path::absolute(path)) else { return false };
        let mut watches = Vec::new();
        let mut works = true;
        let mut add = |path: &Path, flags, entry: Option<&Path>| {
            let entry = entry.and_then(Path::file_name).map(Into::into);
            let added = inotify::add_watch(inotify, path, flags);
            works &= matches!(added, Ok(_) | Err(Errno::NOENT));
            watches.extend(added.map(|number| Watch { number, owner, entry }));
            added.is_ok()
        };
        // Up to a directory that takes a watch, and down again: what is made meanwhile is then either
        // watched or reported.
        let steps: Vec<_> = path.ancestors().filter_map(|below| Some((below.parent()?, below))).collect();
        let nearest = steps.iter().position(|&(directory, below)| add(directory, ARRIVAL, Some(below)));
        for &(directory, below) in steps[..nearest.unwrap_or(0)].iter().rev() {
            add(directory, ARRIVAL, Some(below));
        }
        // Nothing tells when the target of a link comes to be.
        let is_dangling = !add(&path, CHANGE, None) && path.is_symlink();
        works &= !is_dangling;
        self.replace(owner, watches);
        works
    }

    /// Watches for any process closing the file, and for its removal, in place of the owner's earlier watches.
    pub(super) fn watch_closes(&mut self, owner: Id, path: &Path, event_loop: &EventLoop) {
        self.open(event_loop);
        let added = self.inotify.as_ref().and_then(|inotify| inotify::add_watch(inotify, path, CLOSING).ok());
        self.replace(owner, Vec::from_iter(added.map(|number| Watch { number, owner, entry: None })));
    }

    fn open(&mut self, event_loop: &EventLoop) {
        if self.inotify.is_none() {
            let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
            self.inotify = inotify.filter(|fd| event_loop.register(FILES, fd.as_fd(), Interest::READABLE).is_ok());
        }
    }

    pub(super) fn unwatch(&mut self, owner: Id) {
        self.replace(owner, Vec::new());
    }

    fn replace(&mut self, owner: Id, new: Vec<Watch>) {
        let Some(inotify) = &self.inotify else { return };
        let old: Vec<_> = self.watches.extract_if(.., |watch| watch.owner == owner).collect();
        self.watches.extend(new);
        for old in old.iter().filter(|old| self.watches.iter().all(|watch| watch.number != old.number)) {
            let _ = inotify::remove_watch(inotify, old.number);
        }
    }

    /// Tells each owner once that something has changed.
    pub(super) fn read(&self, inbox: &mut Inbox) {
        let Some(inotify) = &self.inotify else { return };
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut reader = inotify::Reader::new(inotify, &mut buffer);
        let mut owners = std::collections::BTreeSet::new();
        while let Ok(event) = reader.next() {
            let is_overflow = event.wd() < 0;
            let concerns = |watch: &&Watch| match (&watch.entry, event.file_name()) {
                (Some(entry), Some(name)) => watch.number == event.wd() && entry.as_bytes() == name.to_bytes(),
                _ => watch.number == event.wd() || is_overflow,
            };
            owners.extend(self.watches.iter().filter(concerns).map(|watch| watch.owner));
        }
        inbox.extend(owners.into_iter().map(|owner| (owner, Notice::Ready)));
    }
}

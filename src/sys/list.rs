//! A list for a job's keeper, which has no allocator: in a fork of the host, that may be locked for ever.
//! Like [`bare`](super::bare), this uses only `core`.

use core::ops::{Deref, DerefMut};
use core::ptr::{NonNull, null_mut};

#[cfg(keeper_program)]
use super::freestanding as libc;

/// How many items a list has room for. Only the pages that are used cost memory.
const ROOM: usize = 1 << 14;

/// Its memory is mapped at the first push, and stays until the process ends.
pub struct List<T> {
    items: NonNull<T>,
    length: usize,
    room: usize,
}

impl<T> List<T> {
    pub fn new() -> Self {
        Self { items: NonNull::dangling(), length: 0, room: 0 }
    }

    /// Whether the next push will be kept.
    pub fn has_room(&mut self) -> bool {
        if self.room == 0
            && let Some(memory) = map(ROOM * size_of::<T>())
        {
            self.items = memory.cast();
            self.room = ROOM;
        }
        self.length < self.room
    }

    /// What does not fit is left out.
    pub fn push(&mut self, item: T) {
        if self.has_room() {
            // SAFETY: the slot is within the mapping, and unused.
            unsafe { self.items.add(self.length).write(item) };
            self.length += 1;
        }
    }

    /// Drops an item, and puts the last one in its place.
    pub fn swap_remove(&mut self, index: usize) {
        let last = self.length - 1;
        self.swap(index, last);
        self.truncate(last);
    }

    pub fn truncate(&mut self, length: usize) {
        while self.length > length {
            self.length -= 1;
            // SAFETY: the slot was the last that was in use.
            unsafe { self.items.add(self.length).drop_in_place() };
        }
    }
}

/// New memory, aligned to a page.
fn map(size: usize) -> Option<NonNull<u8>> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the kernel chooses an address that is not in use.
    let address = unsafe { libc::mmap(null_mut(), size, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
    NonNull::new(address.cast()).filter(|_| address != libc::MAP_FAILED)
}

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: that many slots are in use.
        unsafe { core::slice::from_raw_parts(self.items.as_ptr(), self.length) }
    }
}

impl<T> DerefMut for List<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: that many slots are in use, and only this list leads to them.
        unsafe { core::slice::from_raw_parts_mut(self.items.as_ptr(), self.length) }
    }
}

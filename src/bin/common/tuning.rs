//! What both programs do only for speed. docs/performance.md says how it is measured.

use std::ffi::{OsString, c_int, c_void};
use std::fs::File;
use std::os::unix::fs::FileExt;

use after::Backend;
use rustix::mm::{Advice, madvise};

// One shared library fewer; the build script says when that is possible.
#[cfg(static_unwinder)]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// Pages are released only for a command that runs longer than this.
#[allow(dead_code, reason = "only `after-init` runs a command to its end")]
pub const SHORT_RUN: std::time::Duration = std::time::Duration::from_millis(20);

/// Whether the parser can be skipped, which costs more than the rest of the start.
#[allow(dead_code, reason = "only `after` takes PIDs")]
pub fn are_bare_pids(words: &[OsString]) -> bool {
    !words.is_empty() && words.iter().all(|word| word.as_encoded_bytes().iter().all(u8::is_ascii_digit))
}

/// Whether to make system calls for speed alone. Polling is the way out of seccomp filters that kill, so it makes none.
pub fn is_allowed(backend: Backend) -> bool {
    backend != Backend::Poll
}

/// The code and constants of the program and its libraries, as far as they are still their files'.
pub struct CodePages {
    /// The start and length of each segment. The program's own come first.
    segments: [(usize, usize); 16],
    count: usize,
}

impl CodePages {
    /// `None` if it cannot be told which pages are unchanged.
    pub fn find() -> Option<Self> {
        // A preloaded library's thread could change a page between the check and the release.
        let is_alone = rustix::fs::stat("/proc/self/task").is_ok_and(|tasks| tasks.st_nlink == 3);
        if !is_alone {
            return None;
        }
        let pagemap = File::open("/proc/self/pagemap").ok()?;
        let mut pages = Self { segments: [(0, 0); 16], count: 0 };
        // SAFETY: the callback gets the pointer that it expects, which outlives the call.
        unsafe { libc::dl_iterate_phdr(Some(collect), (&raw mut pages).cast()) };
        for (start, length) in &mut pages.segments[..pages.count] {
            if !is_unchanged(&pagemap, *start, *length) {
                *length = 0;
            }
        }
        Some(pages)
    }

    pub fn segments(&self) -> &[(usize, usize)] {
        &self.segments[..self.count]
    }

    /// Unmaps them. Call it before a long sleep.
    ///
    /// Most of the time from a target's end to our own is the kernel taking down this process's mappings, so this does
    /// that work ahead. Any page that is needed again comes back from the page cache, at the cost of a fault.
    pub fn release(&self) {
        // The program's own go last, since this loop runs from them.
        for &(start, length) in self.segments().iter().rev() {
            // SAFETY: every page is that of a file, from which it comes back with the same bytes.
            let _ = unsafe { madvise(start as *mut c_void, length, Advice::LinuxDontNeed) };
        }
    }
}

/// A page that was written, as by a text relocation, a hook, a debugger or an executable packer, is
/// no longer its file's.
fn is_unchanged(pagemap: &File, start: usize, length: usize) -> bool {
    const PRESENT_OR_SWAPPED: u64 = 0b11 << 62;
    const OF_A_FILE: u64 = 1 << 61;
    let page = rustix::param::page_size();
    let mut buffer = [[0; 8]; 256];
    let first = start / page;
    let end = (start + length) / page;
    (first..end).step_by(buffer.len()).all(|index| {
        let entries = &mut buffer[..(end - index).min(256)];
        let is_clean = |entry: u64| entry & PRESENT_OR_SWAPPED == 0 || entry & OF_A_FILE != 0;
        pagemap.read_exact_at(entries.as_flattened_mut(), index as u64 * 8).is_ok()
            && entries.iter().copied().map(u64::from_ne_bytes).all(is_clean)
    })
}

unsafe extern "C" fn collect(object: *mut libc::dl_phdr_info, _: usize, pages: *mut c_void) -> c_int {
    // SAFETY: the loader passes a valid description.
    let object = unsafe { &*object };
    // SAFETY: `CodePages::find` passes its own value.
    let pages = unsafe { &mut *pages.cast::<CodePages>() };
    // SAFETY: the description points to that many headers.
    let headers = unsafe { std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
    let page = rustix::param::page_size();
    for header in headers.iter().filter(|header| header.p_type == libc::PT_LOAD && header.p_flags & libc::PF_W == 0) {
        let start = (object.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize);
        // Whole pages only: a partial one may be shared with a segment that is written.
        let end = (start + header.p_memsz as usize) / page * page;
        let start = start.next_multiple_of(page);
        if start < end
            && let Some(slot) = pages.segments.get_mut(pages.count)
        {
            *slot = (start, end - start);
            pages.count += 1;
        }
    }
    0
}

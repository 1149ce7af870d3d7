//! All that the programs do only for speed. docs/performance.md says how it is measured.

use std::ffi::{OsString, c_int, c_void};

use after::{Deadline, Process};
use rustix::mm::{Advice, madvise};

use super::failure::Code;

// One shared library fewer; build.rs says when that is possible.
#[cfg(static_unwinder)]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// Whether the parser can be skipped, which costs more than the rest of the start.
#[allow(dead_code, reason = "only `after` takes PIDs")]
pub fn are_bare_pids(words: &[OsString]) -> bool {
    !words.is_empty() && words.iter().all(|word| word.as_encoded_bytes().iter().all(u8::is_ascii_digit))
}

/// Waits for a crowd one by one, and takes out those that have ended, until few are left or the time
/// is up. Most are over by their turn, and so never cost a place in the loop. It suits only a wait
/// for all, in which no one is told of single ends.
#[allow(dead_code, reason = "only `after` waits for crowds")]
pub fn thin_out<T>(crowd: &mut Vec<T>, process: fn(&T) -> Option<&Process>, deadline: Deadline) -> after::Result<()> {
    const FEW: usize = 100;
    crowd.reverse();
    while crowd.len() > FEW
        && let Some(next) = crowd.last().and_then(process)
        && (next.has_ended()? || next.wait_timeout(deadline.remaining())?.is_some())
    {
        crowd.pop();
    }
    crowd.reverse();
    Ok(())
}

/// Exits without tidying up: nothing is buffered.
pub fn exit(code: Code) -> ! {
    // The common case reads no jump table, and calls the C library where `epoll_wait` lies near:
    // either would be one more page to map before our waiter hears of us.
    let number = if code == Code::Success { 0 } else { std::hint::black_box(code).number() };
    loop {
        // SAFETY: the call takes only an integer.
        unsafe { libc::syscall(libc::SYS_exit_group, number) };
    }
}

/// Unmaps the program's and its libraries' code and constants. Call it once, before a long sleep.
///
/// Most of the time from a target's end to our own is the kernel taking down this process's
/// mappings, so this does that work ahead. The few pages that are needed again come back from the
/// page cache.
pub fn release_pages() {
    let mut segments = Segments { list: [(0, 0); 16], count: 0 };
    // SAFETY: the callback gets the pointer that it expects, which outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(collect), (&raw mut segments).cast()) };
    // The program's own come first in the list, and go last, since this loop runs from them.
    for &(start, length) in segments.list[..segments.count].iter().rev() {
        let start = start as *mut c_void;
        // SAFETY: the segment is never written, so its file holds the same bytes. An executable
        // packer leaves anonymous memory instead; only that accepts the first advice, and is spared.
        let _ = unsafe {
            match madvise(start, length, Advice::LinuxWipeOnFork) {
                Ok(()) => madvise(start, length, Advice::LinuxKeepOnFork),
                Err(_) => madvise(start, length, Advice::LinuxDontNeed),
            }
        };
    }
}

struct Segments {
    list: [(usize, usize); 16],
    count: usize,
}

unsafe extern "C" fn collect(object: *mut libc::dl_phdr_info, _: usize, segments: *mut c_void) -> c_int {
    // SAFETY: the loader passes a valid description, and `release_pages` its `Segments`.
    let (object, segments) = unsafe { (&*object, &mut *segments.cast::<Segments>()) };
    // SAFETY: the description points to that many headers.
    let headers = unsafe { std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
    let page = rustix::param::page_size();
    for header in headers.iter().filter(|header| header.p_type == libc::PT_LOAD && header.p_flags & libc::PF_W == 0) {
        let start = (object.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize);
        // Whole pages only: a partial one may be shared with a segment that is written.
        let (start, end) = (start.next_multiple_of(page), (start + header.p_memsz as usize) / page * page);
        if let Some(slot) = segments.list.get_mut(segments.count).filter(|_| start < end) {
            *slot = (start, end - start);
            segments.count += 1;
        }
    }
    0
}

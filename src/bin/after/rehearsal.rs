//! The rehearsal: a silent dry run of the wait, which maps just the code that runs between a target's end and our exit.
//!
//! All code pages are unmapped before the sleep, so that the exit has little to take down. Without the rehearsal, the
//! wake-up would pay for that with page faults. A dry run finds the pages that it needs, whatever that code becomes.

use std::ffi::c_void;

use after::internal;
use rustix::event::{EventfdFlags, eventfd};
use rustix::mm::{Advice, madvise};

use crate::cli::Cli;
use crate::common::tuning::CodePages;
use crate::plan::Plan;
use crate::targets::pinned::Pinned;
use crate::wait::Wait;

/// How many pages a fault of the rehearsal maps at most.
const STRIPE: usize = 4;

/// Unmaps all code but that of the wake-up.
pub fn release_other_pages() {
    let Ok(plan) = Plan::new(Cli { pid: vec!["1".into()], quiet: true, ..Cli::default() }) else { return };
    let mut wait = wait_for_a_stand_in(&plan);
    let Some(code) = CodePages::find() else { return };
    split_into_stripes(&code);
    code.release();
    if let Some(wait) = &mut wait {
        let _ = wait.finish();
    }
    // The wait ends in `_exit`, which cannot be called for practice.
    let page = rustix::param::page_size();
    advise(libc::_exit as *const () as usize / page * page, page, Advice::LinuxPopulateRead);
    for &(start, length) in code.segments() {
        advise(start, length, Advice::Normal);
    }
}

/// A wait that is over at once. Its target is an eventfd that is readable, as the pidfd of an ended process is.
fn wait_for_a_stand_in(plan: &Plan) -> Option<Wait<'_>> {
    let stand_in = internal::process_behind(eventfd(1, EventfdFlags::CLOEXEC).ok()?);
    Wait::new(plan, vec![Pinned::Process(stand_in)]).ok()
}

/// A fault maps the 16 pages around its own, as far as they are in the same mapping. A different advice for every other
/// stripe makes each stripe a mapping of its own.
fn split_into_stripes(code: &CodePages) {
    let stripe = STRIPE * rustix::param::page_size();
    for &(start, length) in code.segments() {
        for offset in (0..length).step_by(2 * stripe) {
            advise(start + offset, stripe.min(length - offset), Advice::Random);
        }
    }
}

fn advise(start: usize, length: usize, advice: Advice) {
    // SAFETY: no advice in this file changes what a page holds.
    let _ = unsafe { madvise(start as *mut c_void, length, advice) };
}

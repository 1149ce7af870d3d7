//! The stop that a keeper makes by itself. It has no table of programs, and keeps three promises:
//!
//! - Each process gets TERM once before any KILL: the keeper's children as they come to it, and at the end of the grace,
//!   in a last call, all descendants that are left.
//! - A server's last lines reach the reader of its pipe, since a reader comes after its writers.
//! - No reader takes a cut stream for a whole one, since the keeper [holds](super::pipes) the pipe.

use core::time::Duration;

use super::members::{Finder, MOST};
use super::message::Schedule;
use super::pipes::{Pipes, Survey};
use crate::sys::bare::{self, Signal};

/// Nothing reports an adoption, so the children are polled.
pub const INTERVAL: Duration = Duration::from_millis(20);

pub struct PlainStop {
    finder: Finder,
    pipes: Pipes,
    /// The processes that have had TERM. Without a free slot, a process waits for one.
    told: [Told; MOST],
    /// Whether the last call has found someone who had not had TERM, and who is therefore owed the time until KILL.
    has_called: bool,
}

#[derive(Clone, Copy)]
struct Told {
    /// 0 for a free slot.
    pid: u32,
    /// `false` if the TERM was the host's, until the keeper has gone on with the stop.
    are_outputs_held: bool,
}

/// Who gets TERM now.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Call {
    Children,
    Descendants,
    /// KILL is near, so a reader waits no longer.
    EvenReaders,
}

impl PlainStop {
    pub fn new(command: u32) -> Self {
        let free = Told { pid: 0, are_outputs_held: false };
        Self { finder: Finder::new(command), pipes: Pipes::new(), told: [free; MOST], has_called: false }
    }

    pub fn on_told_by_host(&mut self, pid: u32) {
        if !self.is_told(pid) {
            self.note(Told { pid, are_outputs_held: false });
        }
    }

    pub fn on_reaped(&mut self, pid: u32, status: i32) {
        self.finder.sweep_again();
        self.pipes.on_reaped(pid, status == 0, bare::since_boot());
        if let Some(told) = self.told.iter_mut().find(|told| told.pid == pid) {
            told.pid = 0;
        }
    }

    /// Sends what is due.
    pub fn step(&mut self, Schedule { grace_ends, kill_at, .. }: Schedule, now: Duration) {
        if now < grace_ends {
            self.call(Call::Children, now);
            return;
        }
        // The keeper may be late. It still makes the last call, unless there was no grace at all.
        let is_over = now >= kill_at && (self.has_called || kill_at == grace_ends);
        if !is_over {
            let is_late = kill_at.saturating_sub(now) <= (2 * INTERVAL).max((kill_at - grace_ends) / 4);
            let were_all_told = self.call(if is_late { Call::EvenReaders } else { Call::Descendants }, now);
            self.has_called |= !were_all_told;
        }
        if is_over || !self.has_called {
            self.kill();
        }
    }

    /// Sends TERM to those whose turn it is, and says whether all had had it before.
    fn call(&mut self, call: Call, now: Duration) -> bool {
        let is_last_call = call != Call::Children;
        let members = if is_last_call { self.finder.descendants() } else { self.finder.children() };
        let has_proc = self.finder.has_proc();
        if has_proc {
            self.follow_outputs(members.as_slice(), now);
            self.pipes.update(is_last_call, now);
        }
        let mut were_all_told = true;
        // The youngest comes first, so that a reader whose pipe is not held has the signal before its writer.
        for &pid in members.as_slice().iter().rev() {
            if self.is_told(pid) {
                continue;
            }
            were_all_told = false;
            let waits = has_proc && call != Call::EvenReaders && self.pipes.is_still_read_by(pid, is_last_call, now);
            if !waits && self.note(Told { pid, are_outputs_held: true }) {
                bare::kill(pid, Signal::Term);
                bare::kill(pid, Signal::Cont);
            }
        }
        were_all_told
    }

    fn follow_outputs(&mut self, members: &[u32], now: Duration) {
        let mut survey = None;
        for &pid in members {
            match self.told.iter_mut().find(|told| told.pid == pid) {
                Some(told) if told.are_outputs_held => continue,
                Some(told) => told.are_outputs_held = true,
                None => {}
            }
            let survey = survey.get_or_insert_with(|| Survey::of(self.finder.descendants().as_slice()));
            self.pipes.follow_outputs(pid, survey, now);
        }
    }

    /// Each generation comes to the keeper as the one before it dies.
    fn kill(&mut self) {
        if self.finder.has_swept_all() {
            self.finder.sweep_again();
        }
        for &child in self.finder.children().as_slice().iter().rev() {
            bare::kill(child, Signal::Kill);
        }
    }

    fn is_told(&self, pid: u32) -> bool {
        self.told.iter().any(|told| told.pid == pid)
    }

    /// Gives `false` if there is no slot.
    fn note(&mut self, told: Told) -> bool {
        let is_free = |slot: &Told| slot.pid == 0;
        let has_gone = |slot: &Told| !bare::kill(slot.pid, Signal::None);
        let Some(slot) = self.told.iter().position(is_free).or_else(|| self.told.iter().position(has_gone)) else {
            return false;
        };
        self.told[slot] = told;
        true
    }
}

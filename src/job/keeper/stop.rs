//! The stop that a keeper makes by itself. It has no table of programs, and keeps three promises:
//!
//! - Each process gets TERM once before any KILL: the keeper's children as they come to it, and at the end of the grace,
//!   in a last call, all descendants that are left.
//! - A server's last lines reach the reader of its pipe, since a reader comes after its writers.
//! - A pipeline's reader gets TERM before it sees the end of a cut stream, since the keeper [holds](super::pipes) the pipe.
//!
//! A host that begins a stop and may not stay for its end gives [`Advice`] on single processes, from the full rules.

use core::time::Duration;

use super::members::{Finder, MOST};
use super::message::{Advice, Schedule};
use super::pipes::{Pipes, Survey};
use crate::sys::bare::{self, Signal};

/// Nothing reports an adoption, so the children are polled.
pub const INTERVAL: Duration = Duration::from_millis(20);

pub struct KeepersStop {
    finder: Finder,
    pipes: Pipes,
    /// The processes that have had TERM, or on which there is advice. Without a free slot, a process waits for one.
    notes: [Note; MOST],
    /// Whether the last call has found someone who had not had TERM, and who is therefore owed the time until KILL.
    has_called: bool,
    /// When the last step was, since boot.
    stepped_at: Option<Duration>,
}

#[derive(Clone, Copy)]
struct Note {
    /// 0 for a free slot.
    pid: u32,
    turn: Turn,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Advised(Advice),
    /// It has had TERM, and its outputs are followed.
    Past,
}

/// Who gets TERM now.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Call {
    Children,
    Descendants,
    /// KILL is near, so nobody waits any longer.
    Everyone,
}

impl KeepersStop {
    pub fn new(command: u32) -> Self {
        let free = Note { pid: 0, turn: Turn::Past };
        Self {
            finder: Finder::new(command),
            pipes: Pipes::new(),
            notes: [free; MOST],
            has_called: false,
            stepped_at: None,
        }
    }

    pub fn on_advice(&mut self, pid: u32, advice: Advice) {
        if !self.is_told(pid) {
            self.note(pid, Turn::Advised(advice));
        }
    }

    pub fn on_reaped(&mut self, pid: u32, status: i32) {
        self.finder.sweep_again();
        self.pipes.on_reaped(pid, status == 0, bare::since_boot());
        if let Some(note) = self.notes.iter_mut().find(|note| note.pid == pid) {
            *note = Note { pid: 0, turn: Turn::Past };
        }
    }

    /// Sends what is due.
    pub fn step(&mut self, Schedule { grace_ends, kill_at, .. }: Schedule, now: Duration) {
        if now < grace_ends {
            self.call(Call::Children, now);
            self.call_with_ancestors();
            self.stepped_at = Some(now);
            return;
        }
        // The keeper may be late. It still makes the last call, unless there was no grace at all.
        let is_over = now >= kill_at && (self.has_called || kill_at == grace_ends);
        if !is_over {
            let is_late = kill_at.saturating_sub(now) <= (2 * INTERVAL).max((kill_at - grace_ends) / 4);
            let were_all_told = self.call(if is_late { Call::Everyone } else { Call::Descendants }, now);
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
            let is_spared = !is_last_call && self.is_spared(pid, now);
            let reads = has_proc && call != Call::Everyone && self.pipes.is_still_read_by(pid, is_last_call, now);
            // What starts during the last call is most likely the work of a trap.
            let is_newcomer = call == Call::Descendants && self.has_called && has_proc && !self.pipes.has_reader(pid);
            if !is_spared && !reads && !is_newcomer {
                self.tell(pid);
            }
        }
        were_all_told
    }

    /// Sends TERM to those that are to have it with an ancestor, once the pipes that they share with that are followed.
    fn call_with_ancestors(&mut self) {
        let mut descendants = None;
        for index in 0..MOST {
            if let Note { pid, turn: Turn::Advised(Advice::WithAncestor(ancestor)) } = self.notes[index]
                && self.turn_of(ancestor) == Some(Turn::Past)
            {
                self.notes[index] = Note { pid: 0, turn: Turn::Past };
                // The PID may have changed hands since the host saw it.
                if descendants.get_or_insert_with(|| self.finder.descendants()).as_slice().contains(&pid) {
                    self.tell(pid);
                }
            }
        }
    }

    fn tell(&mut self, pid: u32) {
        if self.note(pid, Turn::Past) {
            self.pipes.on_told(pid);
            bare::kill(pid, Signal::Term);
            bare::kill(pid, Signal::Cont);
        }
    }

    /// Whether a child is still given time. This takes the time since the last step off that.
    fn is_spared(&mut self, child: u32, now: Duration) -> bool {
        let Some(Turn::Advised(Advice::Spare { millis })) = self.turn_of(child) else { return false };
        let passed = now.as_millis() - self.stepped_at.unwrap_or(now).as_millis();
        let millis = u128::from(millis).saturating_sub(passed) as u32;
        self.note(child, Turn::Advised(Advice::Spare { millis }));
        millis > 0
    }

    /// The survey is large, and would otherwise be on the stack of a keeper that never stops anything.
    #[inline(never)]
    fn follow_outputs(&mut self, members: &[u32], now: Duration) {
        let mut survey = None;
        for &pid in members {
            if self.turn_of(pid) == Some(Turn::Past) {
                continue;
            }
            if self.is_told(pid) {
                self.note(pid, Turn::Past);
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

    fn turn_of(&self, pid: u32) -> Option<Turn> {
        self.notes.iter().find(|note| note.pid == pid).map(|note| note.turn)
    }

    fn is_told(&self, pid: u32) -> bool {
        matches!(self.turn_of(pid), Some(Turn::Past | Turn::Advised(Advice::HasHadTurn)))
    }

    /// Gives `false` if there is no slot.
    fn note(&mut self, pid: u32, turn: Turn) -> bool {
        let slot_of = |pid| self.notes.iter().position(|note| note.pid == pid);
        let has_gone = |note: &Note| !bare::kill(note.pid, Signal::None);
        let Some(slot) = slot_of(pid).or_else(|| slot_of(0)).or_else(|| self.notes.iter().position(has_gone)) else {
            return false;
        };
        self.notes[slot] = Note { pid, turn };
        true
    }
}

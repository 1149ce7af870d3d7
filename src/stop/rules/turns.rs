//! Whose turn it is in one step, by the five rules at the head of [this module](super).

use core::time::Duration;

use super::kind::Kind;
use super::picture::Picture;
use super::pipe::{FINISHING_TIME, Hold, STREAM_TIME, Stream};
use super::place::{Activity, Foreground, PipeIndex, Place, Reaction, Release, Turn};
use super::stage::Stage;
use super::streams::{is_to_be_held, logs_before};
use super::world::World;

/// How long a process is given to act on a signal that a trap may have sent it.
const TRAP_TIME: Duration = Duration::from_secs(5);
/// How long a trap is given to show that a command does not hold it up, where that cannot be seen.
const DOUBT_TIME: Duration = Duration::from_secs(2);

/// Sets each member's [`Turn`], and holds the pipes that have to be held for those.
pub(super) fn give(job: &mut Picture<'_>, world: &mut dyn World, stage: Stage, now: Duration) {
    for place in job.places.iter_mut() {
        place.turn = if place.history.has_had_turn { Turn::Past } else { Turn::Soon };
    }
    let mut decision = Decision { job, world, now, grace: stage.grace() };
    if matches!(stage, Stage::Endless | Stage::Grace { .. }) {
        decision.give_turns(Holding::IfWritersGoFirst);
        decision.give_turns(Holding::AnyPipe);
    } else {
        if let Stage::LastCall { until } = stage {
            decision.spare_readers(until + until.saturating_sub(now));
        }
        decision.call_all(stage == Stage::Kill);
    }
}

/// Which pipes may be held. A reader that dies of its signal needs no hold, so those have their turns before the rest
/// is held.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holding {
    IfWritersGoFirst,
    AnyPipe,
}

/// One call of [`give`].
struct Decision<'a, 'b> {
    job: &'a mut Picture<'b>,
    world: &'a mut dyn World,
    now: Duration,
    grace: Option<Duration>,
}

impl Decision<'_, '_> {
    /// A turn can free a member that comes earlier in the list, so that is gone through until nothing changes.
    fn give_turns(&mut self, holding: Holding) {
        loop {
            let before = self.progress();
            for index in 0..self.job.places.len() {
                if !self.job.places[index].history.has_had_turn {
                    self.note_release(index);
                    self.note_trap_time(index);
                    self.guard_against_trap(index);
                    let turn = self.turn_of(index, holding);
                    self.set_turn(index, turn);
                }
            }
            if self.progress() == before {
                return;
            }
        }
    }

    /// It grows when a member has its turn, or comes to wait for nothing but its readers.
    fn progress(&self) -> usize {
        let steps = |it: &Place| usize::from(it.history.has_had_turn) + usize::from(it.history.due_since.is_some());
        self.job.places.iter().map(steps).sum()
    }

    fn set_turn(&mut self, index: usize, turn: Turn) {
        self.job.places[index].turn = turn;
        if turn == Turn::Now {
            self.job.places[index].history.has_had_turn = true;
            self.world.give_turn(index);
        }
    }

    fn turn_of(&mut self, index: usize, holding: Holding) -> Turn {
        if let Some(ancestor) = self.ancestor_in_the_way(index) {
            return Turn::LeftTo(ancestor);
        }
        if let Some(turn) = self.wait_for_input(index) {
            return turn;
        }
        if self.job.places[index].is_starting || self.may_have_been_told(index) {
            return Turn::Soon;
        }
        self.job.places[index].history.due_since.get_or_insert(self.now);
        if self.are_readers_safe(index, holding) { Turn::Now } else { Turn::Soon }
    }

    /// Rules 1 and 2.
    fn ancestor_in_the_way(&self, index: usize) -> Option<usize> {
        let place = &self.job.places[index];
        let least_depth = match place.history.release {
            Some(release) if release.at <= self.now => release.depth,
            _ => 0,
        };
        let must_go_first = self.has_due_writer(index);
        self.job.ancestors(index).find(|&ancestor| {
            let Place { history, depth, .. } = &self.job.places[ancestor];
            // A parent that writes to its own child's input waits for that child's signal, so it must not block it.
            let waits_for_reader = must_go_first && history.due_since.is_some();
            if *depth < least_depth {
                return false;
            }
            match history.reaction {
                Reaction::Dies => !waits_for_reader,
                Reaction::Handles | Reaction::Traps if history.has_had_turn => true,
                _ => !history.has_had_turn && !waits_for_reader,
            }
        })
    }

    /// Whether the member reads a pipe whose reader goes first, and a writer of that is ready for its own signal.
    fn has_due_writer(&self, index: usize) -> bool {
        let Some(input) = self.job.places[index].input else { return false };
        let is_due = |writer: usize| self.job.places[writer].history.due_since.is_some();
        !self.job[input].readers_come_last() && self.job.writers(input).any(is_due)
    }

    /// Rule 3, for a foreground command and all below it.
    fn note_release(&mut self, index: usize) {
        let Some(parent) = self.job.places[index].parent else { return };
        if self.is_below_a_starting_trap(index) {
            self.job.places[index].history.holds_up_a_trap = self.job.places[index].foreground != Foreground::No;
        }
        let place = &self.job.places[index];
        let is_released_itself = place.history.release.is_some_and(|release| release.depth == place.depth);
        let release = if place.history.holds_up_a_trap && !is_released_itself && self.must_make_way(index) {
            let delay = if place.foreground == Foreground::Yes { Duration::ZERO } else { self.at_most(DOUBT_TIME) };
            Some(Release { at: self.now + delay, depth: place.depth })
        } else if place.history.release.is_none() {
            self.job.places[parent].history.release
        } else {
            None
        };
        if release.is_some() {
            self.job.places[index].history.release = release;
            self.job.places[index].history.trap_time_ends = Duration::ZERO;
        }
    }

    /// Whether a foreground command gets the signal, so that its shell's trap can run. Any other is left alone.
    fn must_make_way(&self, index: usize) -> bool {
        if self.job.ancestors(index).any(|ancestor| self.job.places[ancestor].signals_its_group) {
            return true;
        }
        match self.job.places[index].activity {
            Activity::EndlessWait => true,
            Activity::ShortWait => false,
            Activity::Work => self.awaits_a_cut_stream(index),
        }
    }

    /// Whether the member seems to wait for the end of a stream that was cut, and must not see that. A command that has
    /// only inherited the pipe, and is at work, does not.
    fn awaits_a_cut_stream(&self, index: usize) -> bool {
        let place = &self.job.places[index];
        let Some(input) = place.input else { return false };
        let is_idle = self.now >= place.history.idle_since + STREAM_TIME;
        match self.job[input].hold {
            Hold::Held => self.job[input].stream == Stream::Cut && is_idle,
            Hold::Refused => self.has_due_writer(index),
            Hold::NotTried | Hold::Closed => false,
        }
    }

    /// Rule 3, for what a shell with a trap leaves behind. That must be noted while the shell lives.
    fn note_trap_time(&mut self, index: usize) {
        let place = &self.job.places[index];
        let least_depth = place.history.release.map_or(0, |release| release.depth);
        let is_a_trap = |it: &Place| it.history.reaction == Reaction::Traps && it.depth >= least_depth;
        let is_below_a_trap = self.job.ancestors(index).any(|ancestor| is_a_trap(&self.job.places[ancestor]));
        self.job.places[index].history.trap_time_ends = if is_below_a_trap {
            Duration::MAX
        } else {
            place.history.trap_time_ends.min(self.now + self.at_most(TRAP_TIME))
        };
    }

    fn may_have_been_told(&self, index: usize) -> bool {
        let history = &self.job.places[index].history;
        history.has_had_handler && self.now < history.trap_time_ends
    }

    /// That time, or half the grace if that is less.
    fn at_most(&self, time: Duration) -> Duration {
        self.grace.map_or(time, |grace| time.min(grace / 2))
    }

    /// Rule 4, for a background pipeline of a shell that gets the signal now. Its trap may signal a writer.
    fn guard_against_trap(&mut self, reader: usize) {
        let place = &self.job.places[reader];
        if let Some(input) = place.input
            && place.foreground == Foreground::No
            && self.is_below_a_starting_trap(reader)
        {
            self.hold(input);
        }
    }

    /// Whether the member's parent is a shell with a trap, and gets the signal in this step.
    fn is_below_a_starting_trap(&self, index: usize) -> bool {
        let Some(parent) = self.job.places[index].parent else { return false };
        self.job.places[parent].history.reaction == Reaction::Traps && self.job.places[parent].turn == Turn::Now
    }

    /// Rule 4, for a reader that comes after its writers. `None` if it need not wait.
    fn wait_for_input(&mut self, index: usize) -> Option<Turn> {
        let input = self.job.places[index].input?;
        if !self.job[input].writers_go_first || self.must_not_wait_for_input(index) {
            return None;
        }
        if self.may_be_cut_by_another(input) {
            self.hold_with_later_stages(input);
        }
        let pipe = &self.job[input];
        if !pipe.readers_come_last() {
            return None;
        }
        let is_ready = match pipe.stream {
            Stream::Open => return Some(self.job.writers(input).next().map_or(Turn::Soon, Turn::Reads)),
            Stream::Whole => self.has_finished_whole_stream(index, input),
            Stream::Cut => self.has_finished_cut_stream(index, input),
        };
        if is_ready { None } else { Some(Turn::Soon) }
    }

    /// Whether a writer has had the signal from elsewhere, or is left to an ancestor, which may signal it. Or it has
    /// failed, and its readers do not know yet.
    fn may_be_cut_by_another(&self, index: PipeIndex) -> bool {
        let pipe = &self.job[index];
        let has_told_writer = self.job.writers(index).any(|writer| self.job.places[writer].turn == Turn::Past);
        has_told_writer || self.has_writer_left_to_an_ancestor(index) || pipe.stream == Stream::Cut && pipe.unread > 0
    }

    fn has_writer_left_to_an_ancestor(&self, index: PipeIndex) -> bool {
        self.job.writers(index).any(|writer| matches!(self.job.places[writer].turn, Turn::LeftTo(_)))
    }

    /// A reader does not wait for a writer that waits for it. A writer may do so through the trap that the reader holds up.
    fn must_not_wait_for_input(&self, index: usize) -> bool {
        let place = &self.job.places[index];
        let holds_up_a_writer = place.activity == Activity::EndlessWait
            || place.input.is_some_and(|input| self.has_writer_left_to_an_ancestor(input));
        place.history.release.is_some() && holds_up_a_writer || self.is_awaited_by_a_writer(index)
    }

    /// Whether one of the reader's writers is waiting for that very reader, as a descendant or in a circle.
    fn is_awaited_by_a_writer(&self, reader: usize) -> bool {
        let waits = |place: &Place| !place.history.has_had_turn;
        self.job.walk_upstream(&mut self.job.writers_to(reader), waits).has_reached(&self.job.places[reader])
    }

    /// The reader must be idle. One that a program feeds may be that program's server, and is not waited for without end.
    fn has_finished_whole_stream(&self, index: usize, input: PipeIndex) -> bool {
        let is_idle = self.now >= self.job.places[index].history.idle_since + STREAM_TIME;
        is_idle || !self.job[input].is_output && self.is_overdue(self.job[input].drained_since)
    }

    /// A reader that must not see the end has time to read what is there. Any other may finish a log. Otherwise it may be
    /// about to publish.
    fn has_finished_cut_stream(&self, index: usize, input: PipeIndex) -> bool {
        let pipe = &self.job[input];
        let is_shell = self.job.places[index].is_shell;
        if pipe.hold == Hold::Held {
            let must_not_see_the_end = pipe.kind() == Kind::Data || is_shell;
            return must_not_see_the_end && (pipe.is_drained(self.now) || self.is_overdue(pipe.failed_at));
        }
        if pipe.kind() == Kind::Log && !is_shell {
            return self.has_finished_whole_stream(index, input);
        }
        if !pipe.is_output {
            return true;
        }
        let has_read_all = pipe.unread == 0 || pipe.is_drained(self.now);
        has_read_all && !self.is_family_runnable(index) || self.is_overdue(pipe.failed_at)
    }

    /// Whether the member or one of its descendants is runnable.
    fn is_family_runnable(&self, index: usize) -> bool {
        let is_of_family = |member| member == index || self.job.is_below(member, index);
        self.job.places.iter().enumerate().any(|(member, place)| place.is_runnable && is_of_family(member))
    }

    fn is_overdue(&self, since: Duration) -> bool {
        self.now >= since + self.at_most(FINISHING_TIME)
    }

    /// Rule 4, for a writer: whether its end could not pass for the end of a whole stream.
    fn are_readers_safe(&mut self, index: usize, holding: Holding) -> bool {
        let input = self.job.places[index].input.map(|input| self.job[input]);
        let cut_input = input.filter(|pipe| pipe.writers_go_first && pipe.stream == Stream::Cut);
        let mut are_safe = true;
        for output in self.job.outputs(index) {
            if let Some(input) = &cut_input {
                self.job[output].inherit_cut(input);
            }
            if self.job[output].writers_go_first {
                self.hold_with_later_stages(output);
            }
            if self.has_reader_at_risk(output) && holding == Holding::AnyPipe {
                self.hold(output);
            }
            are_safe &= !self.has_reader_at_risk(output);
        }
        // Without a hold, the readers can only be given a head start.
        let has_waited = self.job.places[index].history.due_since.is_some_and(|since| self.now >= since + STREAM_TIME);
        are_safe || has_waited && holding == Holding::AnyPipe
    }

    /// Whether a reader would see the pipe's end, and could act on that: it has not had the signal, or outlives it.
    fn has_reader_at_risk(&self, index: PipeIndex) -> bool {
        let pipe = &self.job[index];
        let is_at_risk = |reader: usize| {
            let history = &self.job.places[reader].history;
            !history.has_had_turn || history.reaction.outlives_the_signal()
        };
        let is_unheld = matches!(pipe.hold, Hold::NotTried | Hold::Refused);
        pipe.kind() == Kind::Data && is_unheld && self.job.readers(index).any(is_at_risk)
    }

    /// A log's first stages may see its end, and then a shell further down must not.
    fn hold_with_later_stages(&mut self, output: PipeIndex) {
        self.hold(output);
        if self.job[output].kind() != Kind::Log
            || !self.job.readers(output).any(|it| self.job.outputs(it).next().is_some())
        {
            return;
        }
        for pipe in self.job.pipe_indices() {
            if self.job[pipe].kind() == Kind::Log && logs_before(self.job, pipe).any(|log| log == output) {
                self.hold(pipe);
            }
        }
    }

    /// Any reader will do that has not closed its input.
    fn hold(&mut self, index: PipeIndex) {
        if self.job[index].hold == Hold::NotTried && is_to_be_held(self.job, index) {
            let is_held = self.job.readers(index).any(|reader| self.world.hold(index, reader));
            self.job[index].hold = if is_held { Hold::Held } else { Hold::Refused };
            self.job[index].awaited_at = self.now;
        }
    }

    /// Rule 5, for the readers that come after their writers, whose signal would cost those their last lines. They have
    /// until that time to finish. The target's own unknown reader is not among them, as nothing keeps the end from it.
    fn spare_readers(&mut self, until: Duration) {
        for Place { input, history, .. } in self.job.places.iter_mut() {
            let Some(pipe) = input.map(|input| &self.job.pipes[input.0]) else { continue };
            if pipe.readers_come_last() && pipe.kind() != Kind::Own && pipe.has_writers() && !history.has_had_turn {
                history.spared_until.get_or_insert(until);
            }
        }
    }

    /// Whether the member's turn comes in this call. A spared reader that must not see the end of a cut stream gets its
    /// stop signal when it has read all, or has had half of its time for that.
    fn is_called(&self, place: &Place, is_kill: bool) -> bool {
        let Some(until) = place.history.spared_until.filter(|&until| self.now < until) else {
            return is_kill || !place.history.has_had_turn;
        };
        let Some(pipe) = place.input.map(|input| &self.job[input]) else { return false };
        let must_not_see_the_end = pipe.kind() == Kind::Data || place.is_shell;
        let has_had_time = pipe.has_starved_readers || self.now >= (pipe.failed_at + until) / 2;
        !place.history.has_had_turn && must_not_see_the_end && pipe.stream == Stream::Cut && has_had_time
    }

    /// Rule 5. Those that write to no other member come first, so that none sees a clean end of a cut stream.
    fn call_all(&mut self, is_kill: bool) {
        for are_writers in [false, true] {
            for index in 0..self.job.places.len() {
                let is_called = self.is_called(&self.job.places[index], is_kill);
                if is_called && self.job.outputs(index).next().is_some() == are_writers {
                    for output in self.job.outputs(index) {
                        self.hold_with_later_stages(output);
                    }
                    self.set_turn(index, Turn::Now);
                }
            }
        }
    }
}

//! What a member will do with its stop signal, going by its handlers in `/proc` and its row in the table of programs.

use std::time::Duration;

use super::kind::Readers;
use super::member::Member;
use super::place::{Activity, Foreground, Reaction};
use crate::process::programs::{OnStop, Program};
use crate::process::{command_line, info, pipes, waiting};
use crate::sys::kill;
use crate::sys::stat::Stat;
use crate::{Result, Signal};

/// The longest `sleep` that is left to end by itself. Under `set -e`, a script exits if its `sleep` is cut short.
const LONGEST_SLEEP: Duration = Duration::from_secs(30);
/// The same for a shell without a trap for TERM, which may have no trap at all.
const LONGEST_SLEEP_WITHOUT_TRAP: Duration = Duration::from_secs(2);

/// A reaction, and the signal that the member is to get.
type Plan = (Reaction, Option<Signal>);

/// A member with its command line.
pub(super) struct Conduct<'a> {
    member: &'a Member,
    command: Vec<Vec<u8>>,
    pub program: &'static Program,
}

impl<'a> Conduct<'a> {
    pub(super) fn of(member: &'a Member) -> Result<Self> {
        let command = member.command()?;
        Ok(Self { member, program: command_line::tool(&command), command })
    }

    /// The member's reaction, and the signal that it is to get.
    pub(super) fn reaction(&self, children: &[&Self]) -> Plan {
        let (Some(stat), Some(signal)) = (&self.member.stat, self.member.signal) else {
            return (Reaction::Handles, self.member.signal);
        };
        let is_shell = |child: &&Self| child.program.on_stop == OnStop::Shell;
        let can_be_bypassed =
            || !children.is_empty() && children.iter().all(|child| kill::may_signal(child.member.pid));
        let reaction = match self.program.on_stop {
            OnStop::Shell => return self.shells_reaction(stat, signal, children),
            OnStop::KillsSoon | OnStop::SignalsItsGroup { .. } if can_be_bypassed() => {
                return (Reaction::Bypassed, None);
            }
            OnStop::PassesOnlyTerm if signal != Signal::TERM => Reaction::PassesNothingOn,
            OnStop::PassesToShell if signal == Signal::INT && children.iter().all(is_shell) => {
                Reaction::PassesNothingOn
            }
            _ if stat.handles(signal) || stat.ignores(signal) || !signal.is_fatal_by_default() => Reaction::Handles,
            _ => Reaction::Dies,
        };
        (reaction, Some(signal))
    }

    fn shells_reaction(&self, stat: &Stat, signal: Signal, children: &[&Self]) -> Plan {
        // An INT trap cannot be seen in /proc, so a TERM trap is taken as a sign of one.
        let has_trap = stat.catches(Signal::TERM) || signal != Signal::INT && stat.catches(signal);
        // Unless a command is at work in the foreground, INT acts at once, and so a trap for INT alone can run.
        let is_at_work = |child: &&Self| child.foreground_of(self) != Foreground::No && child.waiting_time().is_none();
        if has_trap || signal == Signal::INT && !children.iter().any(is_at_work) {
            (Reaction::Traps, Some(signal))
        } else if !stat.ignores(Signal::TERM) {
            // After INT, bash would go on to its next command.
            (Reaction::PassesNothingOn, Some(Signal::TERM))
        } else if signal != Signal::TERM || self.leaves_term_to_its_server() {
            (Reaction::PassesNothingOn, Some(signal))
        } else if !command_line::is_interactive_shell(&self.command, pipes::input_is_terminal(self.member.pid)) {
            // The script means to shield its commands.
            (Reaction::Handles, Some(signal))
        } else if children.is_empty() {
            (Reaction::Handles, Some(Signal::HUP))
        } else {
            (Reaction::Prompts, None)
        }
    }

    fn leaves_term_to_its_server(&self) -> bool {
        let script = command_line::script(&self.command).unwrap_or_default();
        command_line::program(&script).on_stop == OnStop::LeavesTermToItsServer
    }

    /// Whether it would pass a signal on to its whole process group.
    pub(super) fn signals_its_group(&self) -> bool {
        let OnStop::SignalsItsGroup { unless } = self.program.on_stop else { return false };
        let inner_words = command_line::inner(&self.command).map_or(0, |inner| inner.commands[0].len());
        let own_words = &self.command[..self.command.len() - inner_words];
        let is_exempting = |word: &Vec<u8>| unless.split(' ').any(|option| option.as_bytes().starts_with(word));
        !own_words.iter().filter(|word| *word != b"--").any(is_exempting)
    }

    /// What it does with its input, going by its name.
    pub(super) fn as_reader(&self) -> Readers {
        let script = if self.program.on_stop == OnStop::Shell { None } else { command_line::script(&self.command) };
        let tool = script.as_ref().unwrap_or(&self.command);
        Readers::named(info::base_name(tool.first().map_or(&[], Vec::as_slice)))
    }

    pub(super) fn is_shell_that_dies(&self) -> bool {
        self.program.on_stop == OnStop::Shell && !self.member.ignores(Signal::TERM)
    }

    /// A script's background job starts with INT and QUIT ignored.
    pub(super) fn foreground_of(&self, shell: &Self) -> Foreground {
        if shell.member.ignores(Signal::INT) {
            Foreground::Perhaps
        } else if self.member.ignores(Signal::INT) || self.member.ignores(Signal::QUIT) {
            Foreground::No
        } else {
            Foreground::Yes
        }
    }

    /// What the member is doing, with a wait measured by how long its shell's trap should have to wait.
    pub(super) fn activity_below(&self, shell: &Self) -> Activity {
        let longest = if shell.member.handles(Signal::TERM) { LONGEST_SLEEP } else { LONGEST_SLEEP_WITHOUT_TRAP };
        match self.waiting_time() {
            None => Activity::Work,
            Some(time) if time <= longest => Activity::ShortWait,
            Some(_) => Activity::EndlessWait,
        }
    }

    /// For how long the member only waits. `None` if it may be at work.
    fn waiting_time(&self) -> Option<Duration> {
        let read_time = match self.program.on_stop {
            OnStop::Sleeps => waiting::time_of_sleep,
            OnStop::Follows => waiting::time_of_tail,
            _ => return None,
        };
        // Under busybox, the tool's name is the first argument.
        let script = command_line::script(&self.command);
        read_time(&script.as_ref().unwrap_or(&self.command)[1..])
    }
}

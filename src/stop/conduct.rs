//! What a member will do with its stop signal, going by its handlers in `/proc` and its row in the table of programs.

use super::member::Member;
use super::place::{Foreground, Reaction};
use crate::process::command_line;
use crate::process::programs::{Kind, OnStop, Program};
use crate::sys::kill;
use crate::{Result, Signal};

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
    pub(super) fn reaction(&self, children: &[&Self]) -> (Reaction, Option<Signal>) {
        let (Some(stat), Some(signal)) = (&self.member.stat, self.member.signal) else {
            return (Reaction::Handles, self.member.signal);
        };
        let is_shell = |child: &&Self| child.program.on_stop == OnStop::Shell;
        let reaction = match self.program.on_stop {
            // An INT trap cannot be seen in /proc, so a TERM trap is taken as a sign of one.
            OnStop::Shell if stat.catches(Signal::TERM) || signal != Signal::INT && stat.catches(signal) => {
                Reaction::Traps
            }
            // Unless a command is at work in the foreground, INT acts at once, and so a trap for INT alone can run.
            OnStop::Shell
                if signal == Signal::INT && children.iter().all(|it| it.below(self) != Some(Foreground::Work)) =>
            {
                Reaction::Traps
            }
            OnStop::Shell if stat.ignores(Signal::TERM) => Reaction::Wraps,
            // After INT, bash would go on to its next command.
            OnStop::Shell => return (Reaction::Wraps, Some(Signal::TERM)),
            OnStop::PassesOnlyTerm if signal != Signal::TERM => Reaction::Wraps,
            OnStop::PassesToShell if signal == Signal::INT && children.iter().all(is_shell) => Reaction::Wraps,
            OnStop::Harms
                if !children.is_empty() && children.iter().all(|child| kill::may_signal(child.member.pid)) =>
            {
                return (Reaction::Bypassed, None);
            }
            OnStop::GivesUp => Reaction::Quits,
            _ if stat.handles(signal) || stat.ignores(signal) || !signal.is_fatal_by_default() => Reaction::Handles,
            _ => Reaction::Quits,
        };
        (reaction, Some(signal))
    }

    /// Whether a member with this reaction finishes its work, so that its output is whole when it has ended.
    pub(super) fn is_server(&self, reaction: Reaction) -> bool {
        let catches =
            |number| Signal::new(number).zip(self.member.stat.as_ref()).is_some_and(|(it, stat)| stat.catches(it));
        match reaction {
            Reaction::Handles => self.program.kind != Kind::Wrapper,
            // For an EXIT trap bash catches every fatal signal, such as VTALRM, and dies without waiting.
            Reaction::Traps => catches(libc::SIGTERM) && !catches(libc::SIGVTALRM),
            _ => false,
        }
    }

    /// What the member is to its shell. `None` for a background job, which starts with INT and QUIT ignored.
    pub(super) fn below(&self, shell: &Self) -> Option<Foreground> {
        let can_tell = !shell.member.ignores(Signal::INT);
        if can_tell && (self.member.ignores(Signal::INT) || self.member.ignores(Signal::QUIT)) {
            return None;
        }
        let mut arguments = self.command.iter().skip(1).map(Vec::as_slice);
        let follows = |word: &[u8]| word.starts_with(b"-") && word.iter().any(|byte| b"fF".contains(byte));
        // A script that runs under `set -e` would exit if its `sleep` were cut short.
        let is_brief = |word: &[u8]| matches!(word, [b'0'..=b'2'] | [b'.', ..] | [b'0' | b'1', b'.', ..]);
        Some(match self.program.on_stop {
            OnStop::Sleeps if arguments.any(is_brief) => Foreground::DoubtfulIdler,
            OnStop::Follows if !arguments.any(follows) => Foreground::Work,
            OnStop::Sleeps | OnStop::Follows if can_tell => Foreground::Idler,
            OnStop::Sleeps | OnStop::Follows => Foreground::DoubtfulIdler,
            _ => Foreground::Work,
        })
    }
}

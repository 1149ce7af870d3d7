//! What a member will do with its stop signal, going by its handlers in `/proc` and its command line.

use core::time::Duration;

use super::kind::Readers;
use super::place::{Activity, Foreground, Place, Reaction};
use crate::process::short_list::{self, OnStop, base_name, has};
use crate::process::waiting;
use crate::sys::handlers::{HUP, Handlers, INT, QUIT, TERM};

/// The longest `sleep` that is left to end by itself. Under `set -e`, a script exits if its `sleep` is cut short.
const LONGEST_SLEEP: Duration = Duration::from_secs(30);
/// The same for a shell without a trap for TERM, which may have no trap at all.
const LONGEST_SLEEP_WITHOUT_TRAP: Duration = Duration::from_secs(2);

/// A reaction, and the number of the signal that the member is to get.
pub(crate) type Plan = (Reaction, Option<i32>);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conduct {
    on_stop: OnStop,
    handlers: Handlers,
    as_reader: Readers,
    ends_with_its_command: bool,
    is_archiver: bool,
    /// For how long it only waits. `None` if it may be at work.
    waiting_time: Option<Duration>,
    /// Whether it would pass a signal on to its whole process group.
    signals_its_group: bool,
    shell: Shell,
    children: Children,
}

/// Why a shell would ignore TERM.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Shell {
    /// The script means to shield its commands.
    #[default]
    Shields,
    LeavesTermToItsServer,
    IsInteractive,
}

/// Whether a member has a child at all, and one of which each of these is true.
#[derive(Clone, Copy, Debug, Default)]
struct Children {
    any: bool,
    any_is_no_shell: bool,
    any_is_out_of_reach: bool,
    any_works_in_the_foreground: bool,
}

impl Conduct {
    /// `command` has the program and its arguments, with a NUL between each two. Of a tool that an interpreter runs, it
    /// starts with the tool.
    pub(crate) fn new(on_stop: OnStop, command: &[u8], handlers: Handlers, has_terminal: &dyn Fn() -> bool) -> Self {
        let mut arguments = command.split(|&byte| byte == 0);
        let name = base_name(arguments.next().unwrap_or_default());
        let mut conduct = Self {
            on_stop,
            handlers,
            as_reader: Readers::named(name),
            ends_with_its_command: has(short_list::STAYING_WRAPPERS, name),
            is_archiver: has(short_list::ARCHIVERS, name),
            ..Self::default()
        };
        match on_stop {
            OnStop::Sleeps => conduct.waiting_time = waiting::time_of_sleep(arguments),
            OnStop::Follows => conduct.waiting_time = waiting::time_of_tail(arguments),
            OnStop::SignalsItsGroup => {
                let is_foreground = |option: &[u8]| option == b"-f" || option.starts_with(b"--f");
                let count = count_options(arguments.clone(), short_list::TIMEOUT_VALUES);
                conduct.signals_its_group = !arguments.take(count).any(is_foreground);
            }
            OnStop::Shell if handlers.ignores(TERM) => conduct.shell = Shell::of(arguments, has_terminal),
            _ => {}
        }
        conduct
    }

    /// Takes in one of its running children.
    pub(crate) fn note_child(&mut self, child: &Self, may_be_signalled: &dyn Fn() -> bool) {
        let is_at_work = child.foreground_of(self) != Foreground::No && child.waiting_time.is_none();
        self.children.any = true;
        self.children.any_is_no_shell |= child.on_stop != OnStop::Shell;
        self.children.any_is_out_of_reach |= self.passes_it_on_badly() && !may_be_signalled();
        self.children.any_works_in_the_foreground |= is_at_work;
    }

    fn passes_it_on_badly(&self) -> bool {
        matches!(self.on_stop, OnStop::KillsSoon | OnStop::SignalsItsGroup)
    }

    /// The member's plan for a signal that is fatal by default.
    pub(crate) fn plan(&self, signal: i32) -> Plan {
        if self.on_stop == OnStop::Shell {
            return self.shells_plan(signal);
        }
        if self.passes_it_on_badly() && self.children.any && !self.children.any_is_out_of_reach {
            return (Reaction::Bypassed, None);
        }
        let loses_it = self.on_stop == OnStop::PassesOnlyTerm && signal != TERM
            || self.on_stop == OnStop::PassesToShell && signal == INT && !self.children.any_is_no_shell;
        let reaction = if loses_it {
            Reaction::PassesNothingOn
        } else if self.handlers.handles(signal) || self.handlers.ignores(signal) {
            Reaction::Handles
        } else {
            Reaction::Dies
        };
        (reaction, Some(signal))
    }

    fn shells_plan(&self, signal: i32) -> Plan {
        // An INT trap cannot be seen in /proc, so a TERM trap is taken as a sign of one.
        let has_trap = self.handlers.catches(TERM) || signal != INT && self.handlers.catches(signal);
        // Unless a command is at work in the foreground, INT acts at once, and so a trap for INT alone can run.
        if has_trap || signal == INT && !self.children.any_works_in_the_foreground {
            (Reaction::Traps, Some(signal))
        } else if !self.handlers.ignores(TERM) {
            // After INT, bash would go on to its next command.
            (Reaction::PassesNothingOn, Some(TERM))
        } else if signal != TERM || self.shell == Shell::LeavesTermToItsServer {
            (Reaction::PassesNothingOn, Some(signal))
        } else if self.shell == Shell::Shields {
            (Reaction::Handles, Some(signal))
        } else if self.children.any {
            (Reaction::Prompts, None)
        } else {
            (Reaction::Handles, Some(HUP))
        }
    }

    /// The reaction as a caller takes it that reaps the orphans and wants their statuses. A dying shell can still reap a
    /// child that exits at once, so such a shell's children have their turn only as orphans.
    pub(crate) fn for_a_reaper(&self, reaction: Reaction) -> Reaction {
        let is_shell_that_dies = self.on_stop == OnStop::Shell && !self.handlers.ignores(TERM);
        if reaction == Reaction::PassesNothingOn && is_shell_that_dies { Reaction::Dies } else { reaction }
    }

    /// A place with all that follows from this conduct, and from that of the member's present parent.
    pub(crate) fn place(&self, parent: Option<&Self>) -> Place {
        Place {
            is_shell: self.on_stop == OnStop::Shell,
            as_reader: self.as_reader,
            ends_with_its_command: self.ends_with_its_command,
            is_archiver: self.is_archiver,
            signals_its_group: self.signals_its_group,
            foreground: parent.map_or(Foreground::No, |shell| self.foreground_of(shell)),
            activity: parent.map_or(Activity::Work, |shell| self.activity_below(shell)),
            ..Place::default()
        }
    }

    /// A script's background job starts with INT and QUIT ignored.
    fn foreground_of(&self, shell: &Self) -> Foreground {
        if shell.handlers.ignores(INT) {
            Foreground::Perhaps
        } else if self.handlers.ignores(INT) || self.handlers.ignores(QUIT) {
            Foreground::No
        } else {
            Foreground::Yes
        }
    }

    /// What the member is doing, with a wait measured by how long its shell's trap should have to wait.
    fn activity_below(&self, shell: &Self) -> Activity {
        let longest = if shell.handlers.handles(TERM) { LONGEST_SLEEP } else { LONGEST_SLEEP_WITHOUT_TRAP };
        match self.waiting_time {
            None => Activity::Work,
            Some(time) if time <= longest => Activity::ShortWait,
            Some(_) => Activity::EndlessWait,
        }
    }
}

impl Shell {
    fn of<'a>(mut arguments: impl Iterator<Item = &'a [u8]> + Clone, has_terminal: &dyn Fn() -> bool) -> Self {
        let count = count_options(arguments.clone(), short_list::SHELL_VALUES);
        let asks_for_prompts = |word: &[u8]| word.starts_with(b"-") && !word.starts_with(b"--") && word.contains(&b'i');
        match arguments.clone().nth(count) {
            Some(script) if has(short_list::SERVER_SCRIPTS, base_name(script)) => Self::LeavesTermToItsServer,
            None if arguments.any(asks_for_prompts) || has_terminal() => Self::IsInteractive,
            _ => Self::Shields,
        }
    }
}

/// How many of the first arguments are options, or the values of those in the list.
fn count_options<'a>(arguments: impl Iterator<Item = &'a [u8]>, with_value: &str) -> usize {
    let mut is_value = false;
    let is_option_or_value = |word: &&[u8]| {
        let follows_an_option = core::mem::replace(&mut is_value, has(with_value, word));
        follows_an_option || word.starts_with(b"-") || word.starts_with(b"+")
    };
    arguments.take_while(is_option_or_value).count()
}

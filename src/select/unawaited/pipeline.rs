//! The other stages of a process's pipeline. They are children of the shell that has made the pipes.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::Result;
use crate::process::command_line::{self, DEPTH, Role, Words};
use crate::process::info::ProcessInfo;
use crate::process::pipes;
use crate::process::programs::OnStop;
use crate::process::snapshot::Snapshot;
use crate::select::exclusions::caller::Caller;
use crate::sys::file::FileId;
use crate::sys::proc;

/// The children of each parent that was asked about, oldest first.
#[derive(Default)]
pub(super) struct Pipelines(BTreeMap<u32, Vec<Stage>>);

struct Stage {
    pid: u32,
    /// Its process group, if a shell with job control has made that for its pipeline.
    job: Option<u32>,
    input: Stream,
    output: Stream,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stream {
    Pipe(FileId),
    NoPipe,
    /// The process is another user's, as `sudo` is.
    Hidden,
}

impl Stream {
    fn of(pid: u32, fd: u32) -> Self {
        match pipes::behind(pid, fd) {
            Some(pipe) => Self::Pipe(pipe),
            None if proc::may_inspect(pid) => Self::NoPipe,
            None => Self::Hidden,
        }
    }
}

impl Stage {
    fn feeds(&self, later: &Self) -> bool {
        match (self.output, later.input) {
            (Stream::NoPipe, _) | (_, Stream::NoPipe) => false,
            (Stream::Pipe(output), Stream::Pipe(input)) => output == input,
            (Stream::Hidden, _) | (_, Stream::Hidden) => self.job.is_some() && self.job == later.job,
        }
    }
}

/// A direction in a pipeline, as seen from one stage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Earlier,
    Later,
}

impl Side {
    /// The descriptor by which a stage is joined to its neighbour on this side.
    fn descriptor(self) -> u32 {
        match self {
            Self::Earlier => 0,
            Self::Later => 1,
        }
    }

    fn joins(self, stage: &Stage, neighbour: &Stage) -> bool {
        match self {
            Self::Earlier => neighbour.feeds(stage),
            Self::Later => stage.feeds(neighbour),
        }
    }
}

pub(super) fn may_have_pipe(pid: u32, side: Side) -> bool {
    Stream::of(pid, side.descriptor()) != Stream::NoPipe
}

impl Pipelines {
    /// The PIDs of the stages on one side of the process, or of the wrapper or subshell that it runs in. The nearest
    /// comes first.
    pub(super) fn stages_beside(
        &mut self,
        mut pid: u32,
        side: Side,
        caller: &Caller,
        snapshot: &mut Snapshot,
    ) -> Result<Vec<u32>> {
        for parent in snapshot.ancestors(pid)? {
            let Some(info) = snapshot.info(parent)? else { break };
            let is_part_of_stage = is_wrapper_or_subshell(info) && !caller.contains(parent);
            let has_made_pipe = match Stream::of(pid, side.descriptor()) {
                Stream::Pipe(pipe) => pipes::behind(parent, side.descriptor()) != Some(pipe),
                Stream::Hidden => is_shell(info),
                Stream::NoPipe => false,
            };
            if has_made_pipe {
                let stages = stages_beside(pid, side, self.children(parent, snapshot)?, caller);
                if !stages.is_empty() {
                    return Ok(stages);
                }
            }
            if !is_part_of_stage {
                break;
            }
            pid = parent;
        }
        Ok(Vec::new())
    }

    fn children(&mut self, parent: u32, snapshot: &mut Snapshot) -> Result<&[Stage]> {
        let unread = match self.0.entry(parent) {
            Entry::Occupied(read) => return Ok(read.into_mut()),
            Entry::Vacant(unread) => unread,
        };
        let shells_group = snapshot.info(parent)?.filter(|info| is_shell(info)).map(|info| info.stat.group);
        let stages = snapshot.children(parent)?.into_iter().map(|(pid, stat)| Stage {
            pid,
            job: shells_group.is_some_and(|group| group != stat.group).then_some(stat.group),
            input: Stream::of(pid, 0),
            output: Stream::of(pid, 1),
        });
        Ok(unread.insert(stages.collect()))
    }
}

fn stages_beside(pid: u32, side: Side, siblings: &[Stage], caller: &Caller) -> Vec<u32> {
    let mut siblings: Vec<_> = siblings.iter().collect();
    if side == Side::Earlier {
        siblings.reverse();
    }
    let mut stages = Vec::new();
    let mut siblings = siblings.into_iter().skip_while(|stage| stage.pid != pid);
    let mut last = siblings.next();
    // The caller cannot wait for its own stage, nor for those that read its output.
    while let Some(stage) = last
        && let Some(neighbour) = siblings.find(|other| side.joins(stage, other))
        && !caller.contains(neighbour.pid)
    {
        stages.push(neighbour.pid);
        last = Some(neighbour);
    }
    stages
}

fn is_shell(info: &ProcessInfo) -> bool {
    command_line::tool(&info.command()).on_stop == OnStop::Shell
}

fn is_wrapper_or_subshell(info: &ProcessInfo) -> bool {
    let command = info.command();
    command_line::inner(&command).is_some_and(|inner| inner.role != Role::Itself)
        || command_line::is_known_wrapper(&command)
        || is_shell(info) && info.stat.is_unexeced_fork()
}

/// Whether a stage only shows, copies or filters lines as they come, and so has no work left when its input ends.
pub(super) fn keeps_pace(info: &ProcessInfo) -> bool {
    // A subshell shows its shell's command line, and may do anything.
    !(is_shell(info) && info.stat.is_unexeced_fork()) && only_relays(&info.command(), DEPTH)
}

fn only_relays(command: &Words, depth: usize) -> bool {
    let program = command_line::program(command);
    if command_line::relays_lines(program) {
        return true;
    } else if depth == 0 || program.repeats {
        return false;
    }
    command_line::inner(command).is_some_and(|inner| inner.commands.iter().all(|inner| only_relays(inner, depth - 1)))
}

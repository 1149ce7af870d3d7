//! A `Job` and std's `Child`, driven through the same seeded random calls.
//!
//! Only cases in which the `Child` ends well are made. Its stop is what a careful user does: TERM for the command, and for
//! the program behind it.

use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, ExitStatus};
use std::time::{Duration, Instant};

use after::{Job, QuickCommand, QuickStdio};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::support::*;

/// Far more than any program here needs, so that a stop which takes all of it shows.
const GRACE: Duration = Duration::from_secs(20);
const SECOND: Duration = Duration::from_secs(1);

/// Lines for bash, in which `P` is the program.
const LINES: [&str; 10] = [
    "exec P",
    "exec P",
    "P; exit $?",
    "exec timeout 600 P",
    "exec $JOB host wrapper 'P; exit $?'",
    "exec $JOB host wrapper 'P | cat'",
    "P | cat",
    "P | sort",
    "P 2>&1 | sort",
    "exec P > >(sort) 2>&1",
];

/// What makes the program end.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Cause {
    EndOfInput,
    Stop,
    Kill,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    ReadThenWait,
    WaitThenRead,
    PollThenRead,
    PollOnceReadThenWait,
    WaitWithOutput,
    DropThenRead,
}

#[derive(Debug)]
struct Case {
    line: &'static str,
    /// How much the program writes as it ends.
    bytes: usize,
    code: i32,
    helpers: usize,
    is_quick: bool,
    is_async: bool,
    takes_output: bool,
    writes: bool,
    /// Whether the host reads the first line before it goes on.
    reads: bool,
    cause: Cause,
    ending: Ending,
}

impl Case {
    fn random(dice: &mut Dice) -> Self {
        use Ending::*;
        Self {
            line: dice.pick(&LINES),
            bytes: dice.pick(&[0, 100, 40_000, 40_000, 500_000]),
            code: dice.pick(&[0, 0, 1, 143]),
            helpers: dice.pick(&[0, 0, 1, 4]),
            is_quick: dice.pick(&[false, true]),
            is_async: dice.pick(&[false, cfg!(feature = "tokio")]),
            takes_output: dice.pick(&[false, true]),
            writes: dice.pick(&[false, true]),
            reads: dice.pick(&[false, true]),
            cause: dice.pick(&[Cause::EndOfInput, Cause::Stop, Cause::Stop, Cause::Stop, Cause::Kill]),
            ending: dice.pick(&[
                ReadThenWait,
                WaitThenRead,
                PollThenRead,
                PollOnceReadThenWait,
                WaitWithOutput,
                DropThenRead,
            ]),
        }
    }

    fn ends_well_with_a_child(&self) -> bool {
        let waits_first = match self.ending {
            Ending::WaitThenRead | Ending::PollThenRead => true,
            Ending::WaitWithOutput => self.takes_output,
            _ => false,
        };
        let fills_its_pipe = waits_first && self.bytes > 65_536;
        let waits_for_sort = self.reads && self.line.contains("sort");
        let sorts_a_cut_stream = self.cuts_a_stream() && self.line.contains("sort");
        // TERM for `timeout` goes to its whole group, and so kills the helpers.
        let stops_timeout = self.line.contains("timeout") && self.stops_by_drop();
        !(fills_its_pipe || waits_for_sort || sorts_a_cut_stream || stops_timeout)
    }

    fn cuts_a_stream(&self) -> bool {
        self.cause == Cause::Stop && self.code != 0 && self.line.contains('|')
    }

    fn stops_by_drop(&self) -> bool {
        self.cause == Cause::Stop && self.ending == Ending::DropThenRead
    }

    fn command(&self, t: &Rig) -> std::process::Command {
        let Self { bytes, code, helpers, .. } = self;
        let end = if self.cause == Cause::EndOfInput { "input" } else { "signal" };
        let program = format!("$JOB host program {bytes} {code} {helpers} {end}");
        let mut command = t.command("bash");
        command.args(["-c", &self.line.replace('P', &program)]).process_group(0);
        command
    }
}

/// The calls that both have. The waits give the status.
trait Subject: Sized {
    fn start(case: &Case, t: &Rig) -> Self;
    fn pipes(&mut self) -> (&mut Option<ChildStdin>, &mut Option<ChildStdout>);
    fn stop(&mut self, case: &Case, program: Pid);
    fn kill(&mut self);
    fn try_wait(&mut self) -> Option<ExitStatus>;
    /// Also gives the output's pipe, if that was not taken.
    fn wait(self, case: &Case) -> (ExitStatus, Option<ChildStdout>);
    fn wait_with_output(self, case: &Case) -> (ExitStatus, Vec<u8>);
    fn let_go(self);
}

impl Subject for Child {
    fn start(case: &Case, t: &Rig) -> Self {
        case.command(t).spawn().unwrap()
    }

    fn pipes(&mut self) -> (&mut Option<ChildStdin>, &mut Option<ChildStdout>) {
        (&mut self.stdin, &mut self.stdout)
    }

    fn stop(&mut self, case: &Case, program: Pid) {
        if Pid::from_child(self) != program && !case.line.contains("timeout") {
            kill_process(Pid::from_child(self), Signal::TERM).unwrap();
        }
        kill_process(program, Signal::TERM).unwrap();
    }

    fn kill(&mut self) {
        kill_process_group(Pid::from_child(self), Signal::KILL).unwrap();
    }

    fn try_wait(&mut self) -> Option<ExitStatus> {
        Child::try_wait(self).unwrap()
    }

    fn wait(mut self, _: &Case) -> (ExitStatus, Option<ChildStdout>) {
        (Child::wait(&mut self).unwrap(), self.stdout)
    }

    fn wait_with_output(self, _: &Case) -> (ExitStatus, Vec<u8>) {
        let output = Child::wait_with_output(self).unwrap();
        (output.status, output.stdout)
    }

    fn let_go(mut self) {
        std::thread::spawn(move || Child::wait(&mut self));
    }
}

impl Subject for Job {
    fn start(case: &Case, t: &Rig) -> Self {
        let options = if case.stops_by_drop() { Job::options().stop_on_drop(GRACE) } else { Job::options() };
        let mut command = case.command(t);
        if !case.is_quick {
            return options.spawn(&mut command).unwrap();
        }
        let mut quick = QuickCommand::new([command.get_program()]);
        quick.args(command.get_args()).current_dir(t.path("")).process_group(0);
        quick.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        quick.stdin(QuickStdio::piped()).stdout(QuickStdio::piped()).stderr(QuickStdio::piped());
        options.spawn_quick(quick).unwrap()
    }

    fn pipes(&mut self) -> (&mut Option<ChildStdin>, &mut Option<ChildStdout>) {
        (&mut self.stdin, &mut self.stdout)
    }

    fn stop(&mut self, case: &Case, _: Pid) {
        if !case.stops_by_drop() {
            Job::stop(self, GRACE).unwrap();
        }
    }

    fn kill(&mut self) {
        Job::kill(self).unwrap();
    }

    fn try_wait(&mut self) -> Option<ExitStatus> {
        Job::try_wait(self).unwrap().map(|exit| exit.status().unwrap())
    }

    #[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
    fn wait(mut self, case: &Case) -> (ExitStatus, Option<ChildStdout>) {
        #[cfg(feature = "tokio")]
        if case.is_async {
            return (in_tokio(self.wait_async()).unwrap().status().unwrap(), self.stdout);
        }
        // `wait` uses the job up, so its pipe cannot be read afterwards.
        if self.stdout.is_some() {
            return (self.wait_timeout(PATIENCE).unwrap().unwrap().status().unwrap(), self.stdout);
        }
        (Job::wait(self).unwrap().status().unwrap(), None)
    }

    fn wait_with_output(self, case: &Case) -> (ExitStatus, Vec<u8>) {
        let output = match case.is_async {
            #[cfg(feature = "tokio")]
            true => in_tokio(self.wait_with_output_async()).unwrap(),
            _ => Job::wait_with_output(self).unwrap(),
        };
        (output.status, output.stdout)
    }

    fn let_go(self) {}
}

#[cfg(feature = "tokio")]
fn in_tokio<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(future)
}

struct Outcome {
    /// `None` after a drop.
    status: Option<ExitStatus>,
    bytes: Vec<u8>,
    /// From the cause of the program's end to the last call's return.
    time: Duration,
}

fn drive<S: Subject>(case: &Case) -> Outcome {
    let t = Rig::new();
    let mut subject = S::start(case, &t);
    until("the program runs", || t.path("up").exists() && t.read("up").ends_with('\n'));
    let program = Pid::from_raw(t.read("up").trim().parse().unwrap()).unwrap();
    // Nothing else tells that the rest of a pipeline has started.
    until("the reader runs", || !case.line.contains(['|', '(']) || has_reader(program));

    let mut bytes = Vec::new();
    let (input, output) = subject.pipes();
    if case.writes {
        input.as_mut().unwrap().write_all(b"from the host\n").unwrap();
        t.await_file("echoed");
    }
    if case.reads {
        output.as_mut().unwrap().take(3).read_to_end(&mut bytes).unwrap();
    }
    let mut taken = if case.takes_output || case.ending == Ending::DropThenRead { output.take() } else { None };

    let started = Instant::now();
    match case.cause {
        Cause::EndOfInput => *input = None,
        Cause::Stop => subject.stop(case, program),
        Cause::Kill => subject.kill(),
    }
    let mut read = |pipe: Option<&mut ChildStdout>| pipe.map(|pipe| pipe.read_to_end(&mut bytes).unwrap());
    let status = match case.ending {
        Ending::ReadThenWait | Ending::PollOnceReadThenWait => {
            if case.ending == Ending::PollOnceReadThenWait {
                subject.try_wait();
            }
            read(taken.as_mut().or(subject.pipes().1.as_mut()));
            Some(subject.wait(case).0)
        }
        Ending::WaitThenRead => {
            let (status, mut left) = subject.wait(case);
            read(left.as_mut());
            Some(status)
        }
        Ending::PollThenRead => {
            until("it ends", || subject.try_wait().is_some());
            read(subject.pipes().1.as_mut());
            subject.try_wait()
        }
        Ending::WaitWithOutput => {
            let (status, output) = subject.wait_with_output(case);
            bytes.extend(output);
            Some(status)
        }
        Ending::DropThenRead => {
            subject.let_go();
            None
        }
    };
    if let Some(taken) = &mut taken {
        taken.read_to_end(&mut bytes).unwrap();
    }
    Outcome { status, bytes, time: started.elapsed() }
}

/// Whether `cat` or `sort` has the program's output as its input.
fn has_reader(program: Pid) -> bool {
    let pipe = std::fs::read_link(format!("/proc/{program}/fd/1")).unwrap();
    let is_reader = |pid: u32| {
        std::fs::read_link(format!("/proc/{pid}/fd/0")).is_ok_and(|input| input == pipe)
            && ["cat", "sort"].contains(&&*status_of(pid, "Name"))
    };
    std::fs::read_dir("/proc").unwrap().flatten().filter_map(|it| it.file_name().to_str()?.parse().ok()).any(is_reader)
}

/// How the job has done worse than the child, if it has. A late round is repeated, since the machine may be busy.
fn fault(case: &Case) -> Option<String> {
    let mut times = Vec::new();
    for _ in 0..3 {
        let (child, job) = (drive::<Child>(case), drive::<Job>(case));
        if job.status != child.status {
            return Some(format!("{:?} for {:?}", job.status, child.status));
        }
        // What gets out between one KILL and the next is chance.
        if job.bytes != child.bytes && case.cause != Cause::Kill {
            return Some(format!("{} bytes for {}", job.bytes.len(), child.bytes.len()));
        }
        if job.time <= child.time + SECOND {
            return None;
        }
        times.push((job.time, child.time));
    }
    Some(format!("late: {times:?}"))
}

#[test]
fn job_does_what_a_child_does() {
    let mut dice = Dice(1);
    let random = std::iter::repeat_with(|| Case::random(&mut dice));
    let cases: Vec<_> = random.filter(Case::ends_well_with_a_child).take(cases(200)).collect();
    let faults = in_parallel(6, &cases, |case| Some(format!("{}: {case:?}", fault(case)?)));
    let faults: Vec<_> = faults.into_iter().flatten().collect();
    assert!(faults.is_empty(), "{} of {} cases:\n{}", faults.len(), cases.len(), faults.join("\n"));
}

//! The harness. A test gets a [`Rig`], starts real processes from it, and reads their pipes.

mod actor;
pub mod build;
pub mod confine;
pub mod connector;
pub mod fork;
pub mod host;
pub mod pty;
mod run;
pub mod tmux;

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use after::{Backend, Process};
pub use run::Run;

/// No step of a test takes this long, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);
/// Above every `pid_max`.
pub const GONE: u32 = 4_194_305;
/// Put before a command, it runs that as a plain user.
pub const NOBODY: &str = "setpriv --reuid=65534 --regid=65534 --clear-groups";

/// A way to start a command.
pub type Start = fn(&mut Command) -> Run;

/// Makes two tests of one body: one with pidfds, and one that polls.
macro_rules! on_both {
    ($(#[$mark:meta])* $body:ident) => {
        mod $body {
            #[test]
            $(#[$mark])*
            fn pidfd() {
                super::$body(&crate::support::Rig::on(after::Backend::Auto));
            }

            #[test]
            $(#[$mark])*
            fn poll() {
                super::$body(&crate::support::Rig::on(after::Backend::Poll));
            }
        }
    };
}
pub(crate) use on_both;

/// A working directory, with both programs and the actor on `PATH`.
pub struct Rig {
    pub backend: Backend,
    /// A program name that no other test uses. Scripts have it as `$JOB`.
    pub name: String,
    directory: tempfile::TempDir,
}

impl Rig {
    pub fn new() -> Self {
        Self::on(Backend::Auto)
    }

    pub fn on(backend: Backend) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("j{}n{}z", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let rig = Self { backend, name, directory: tempfile::tempdir().unwrap() };
        let programs = build::chosen_programs().unwrap_or(Path::new(env!("CARGO_BIN_EXE_after")).with_file_name(""));
        for program in ["after", "after-init"] {
            rig.link(program, programs.join(program));
        }
        rig.alias(&rig.name);
        rig
    }

    pub fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(file)
    }

    pub fn write(&self, file: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(file), bytes).unwrap();
    }

    pub fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.path(file)).unwrap()
    }

    #[track_caller]
    pub fn await_file(&self, file: &str) {
        until(&format!("{file} exists"), || self.path(file).exists());
    }

    pub fn link(&self, name: impl AsRef<Path>, to: impl AsRef<Path>) -> PathBuf {
        std::os::unix::fs::symlink(to, self.path(&name)).unwrap();
        self.path(name)
    }

    /// Gives the actor another name.
    pub fn alias(&self, name: impl AsRef<OsStr>) -> PathBuf {
        self.link(name.as_ref(), std::env::current_exe().unwrap())
    }

    /// Lets other users work here. The programs are copied, since they may not reach the originals.
    pub fn share(&self) -> &Self {
        std::fs::set_permissions(self.path(""), PermissionsExt::from_mode(0o777)).unwrap();
        self.sh("for p in after after-init; do cp $p copy && chmod 755 copy && mv copy $p; done").exits(0);
        self
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.path(""))
            .env("PATH", format!("{}:{}:/usr/sbin", self.path("").display(), std::env::var("PATH").unwrap()))
            .env("AFTER_BACKEND", if self.backend == Backend::Poll { "poll" } else { "auto" })
            .env("JOB", &self.name)
            .env("LC_ALL", "C")
            .env(actor::SWITCH, "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        for variable in ["TINI_KILL_PROCESS_GROUP", "TINI_VERBOSITY", "NO_COLOR", "MAKEFLAGS"] {
            command.env_remove(variable);
        }
        command
    }

    /// A command from words as a shell would split them, with `$JOB` filled in.
    pub fn line(&self, line: impl AsRef<str>) -> Command {
        let words = shlex::split(&line.as_ref().replace("$JOB", &self.name)).unwrap();
        let mut command = self.command(&words[0]);
        command.args(&words[1..]);
        command
    }

    pub fn run(&self, line: impl AsRef<str>) -> Run {
        Run::start(&mut self.line(line))
    }

    pub fn after(&self, arguments: impl AsRef<str>) -> Run {
        self.run(format!("after {}", arguments.as_ref()))
    }

    /// An `after --json` that watches this many targets by the time it is returned.
    pub fn waiting(&self, targets: usize, arguments: impl AsRef<str>) -> Run {
        let mut run = self.after(format!("--json {}", arguments.as_ref()));
        (0..targets).for_each(|_| drop(run.event("waiting")));
        run
    }

    /// Runs a script. Descriptor 9 is its input too, so that `$JOB <&9 &` ends with the test.
    pub fn sh(&self, script: impl AsRef<str>) -> Run {
        Run::start(self.command("sh").args(["-c", &format!("exec 9<&0; {}", script.as_ref())]))
    }

    /// A child called `$JOB` that runs until it is released or dropped.
    pub fn job(&self) -> Run {
        self.run("$JOB").ready()
    }

    pub fn open(&self, run: &Run) -> Process {
        Process::open_with(run.pid(), self.backend).unwrap()
    }

    /// The PIDs that `after --list` prints.
    pub fn list(&self, arguments: impl AsRef<str>) -> Vec<u32> {
        self.after(format!("-le {}", arguments.as_ref())).exits(0).pids()
    }
}

/// For the changes that no pipe tells of.
#[track_caller]
pub fn until(what: &str, holds: impl FnMut() -> bool) {
    assert!(within(PATIENCE, holds), "never happened: {what}");
}

/// A line of `/proc/PID/status`, or nothing if the process is gone.
pub fn status_of(pid: u32, key: &str) -> String {
    let status = std::fs::read(format!("/proc/{pid}/status")).unwrap_or_default();
    let status = String::from_utf8_lossy(&status);
    status.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':')).unwrap_or_default().trim().into()
}

#[track_caller]
pub fn await_state(pid: u32, state: char) {
    until(&format!("{pid} in state {state}"), || status_of(pid, "State").starts_with(state));
}

/// Returns once the process stands still.
#[track_caller]
pub fn stop(pid: u32) {
    send(pid, libc::SIGSTOP);
    await_state(pid, 'T');
}

/// Start times are in ticks, so only after this is the next process seen to be younger.
pub fn let_a_tick_pass() {
    std::thread::sleep(Duration::from_millis(20));
}

pub fn wake_ups(pid: u32) -> String {
    status_of(pid, "voluntary_ctxt_switches")
}

pub fn is_running(pid: u32) -> bool {
    status_of(pid, "State").starts_with(['R', 'S', 'D', 'T'])
}

/// Waits until the waiter holds a pidfd or the `stat` file of the process.
pub fn await_pin(waiter: &Run, pid: u32) {
    let pins = |fd: std::fs::DirEntry| {
        let info = std::fs::read_to_string(format!("/proc/{waiter}/fdinfo/{}", fd.file_name().display()));
        info.is_ok_and(|info| info.contains(&format!("Pid:\t{pid}\n")))
            || fd.path().read_link().is_ok_and(|file| file.ends_with(format!("{pid}/stat")))
    };
    // A scan holds a file only while it runs; a pin stays through sleep.
    until("the process is pinned", || {
        let before = wake_ups(waiter.pid());
        status_of(waiter.pid(), "State").starts_with('S')
            && std::fs::read_dir(format!("/proc/{waiter}/fd")).unwrap().flatten().any(pins)
            && status_of(waiter.pid(), "State").starts_with('S')
            && wake_ups(waiter.pid()) == before
    });
}

/// Like [`until`], for what may never happen. Says whether it did within the time.
pub fn within(time: Duration, mut holds: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !holds() {
        if start.elapsed() > time {
            return false;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    true
}

pub fn descriptors(pid: u32) -> usize {
    std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count()
}

#[track_caller]
pub fn send(pid: u32, signal: i32) {
    assert!(pid > 0);
    // SAFETY: the call takes only integers.
    assert_eq!(unsafe { libc::kill(pid as i32, signal) }, 0);
}

/// Settings for property tests that make the same cases on every run.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

/// Seeded random numbers. It allocates nothing, so a fork may use it.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % limit
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

/// How many cases a generator makes: `AFTER_TEST_CASES`, or else that many.
pub fn cases(default: usize) -> usize {
    std::env::var("AFTER_TEST_CASES").map_or(default, |count| count.parse().unwrap())
}

/// The results of the work on each item, in their order, from that many threads.
pub fn in_parallel<T: Sync, R: Send>(threads: usize, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let share = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        indices.map_while(|index| Some((index, work(items.get(index)?)))).collect::<Vec<_>>()
    };
    let mut results: Vec<_> = std::thread::scope(|scope| {
        let shares: Vec<_> = (0..threads).map(|_| scope.spawn(share)).collect();
        shares.into_iter().flat_map(|share| share.join().unwrap()).collect()
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Tests with thousands of processes hold this, since together they could use up a `pid_max` of 32,768.
pub fn room_for_a_crowd() -> impl Sized {
    static ROOM: std::sync::Mutex<()> = std::sync::Mutex::new(());
    ROOM.lock()
}

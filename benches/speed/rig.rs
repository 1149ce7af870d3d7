//! The programs under test, the processes that they wait for, and the instruments.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::build;

pub struct Programs {
    pub floor: PathBuf,
    /// A copy of the floor under a name of its own, to be waited for.
    pub target: PathBuf,
    pub after: PathBuf,
    pub after_packaged: PathBuf,
    pub init_packaged: PathBuf,
    /// Other builds of `after`, by name.
    pub others: Vec<(&'static str, PathBuf)>,
    pub scratch: tempfile::TempDir,
}

impl Programs {
    pub fn build(others: Vec<String>) -> Self {
        let scratch = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let floor = scratch.path().join("floor");
        let flags = "--edition=2021 -O -Cpanic=abort -Crelocation-model=static -Cstrip=symbols \
                     -Clink-arg=-nostdlib -Clink-arg=-nostartfiles -Clink-arg=-static";
        let source = build::source("benches/speed/floor.rs");
        assert!(
            Command::new("rustc")
                .args(flags.split_whitespace())
                .arg(source)
                .arg("-o")
                .arg(&floor)
                .status()
                .unwrap()
                .success()
        );

        // Built as users build them: `cargo bench` would add the features of the test crates.
        let cargo = |arguments: &[&str]| {
            let apart = ["--target-dir", concat!(env!("CARGO_TARGET_TMPDIR"), "/programs")];
            build::cargo(&[arguments, &apart].concat(), "after").parent().unwrap().to_owned()
        };
        let dynamic = cargo(&["build", "--release", "--locked"]);
        let musl = format!("{}-unknown-linux-musl", std::env::consts::ARCH);
        let mut as_packaged = Command::new(build::source("packaging/cargo-for"));
        assert!(
            as_packaged
                .args([&musl, "static", "--target", &musl, "--target-dir", "target"])
                .status()
                .unwrap()
                .success()
        );
        let fixed = build::source("target").join(musl).join("release");
        // Copied, as an installation would.
        let install = |from: PathBuf, to: &str| {
            let to = scratch.path().join(to);
            std::fs::create_dir_all(to.parent().unwrap()).unwrap();
            std::fs::copy(from, &to).unwrap();
            to
        };
        let other =
            |(index, path): (usize, String)| (&*path.clone().leak(), install(path.into(), &format!("{index}/after")));
        Self {
            others: others.into_iter().enumerate().map(other).collect(),
            target: install(floor.clone(), &format!("t{}", std::process::id())),
            after: install(dynamic.join("after"), "default/after"),
            after_packaged: install(fixed.join("after"), "packaged/after"),
            init_packaged: install(fixed.join("after-init"), "packaged/after-init"),
            floor,
            scratch,
        }
    }

    /// Builds a small C program.
    pub fn compile(&self, name: &str, source: &str, flags: &[&str]) -> PathBuf {
        let (program, file) = (self.scratch.path().join(name), self.scratch.path().join("source.c"));
        std::fs::write(&file, source).unwrap();
        assert!(
            Command::new("cc")
                .args(["-O2", "-s", "-w", "-o"])
                .arg(&program)
                .arg(file)
                .args(flags)
                .status()
                .unwrap()
                .success()
        );
        program
    }

    /// The default build, and the others.
    pub fn builds(&self) -> Vec<(&'static str, PathBuf)> {
        [vec![("after", self.after.clone())], self.others.clone()].concat()
    }

    /// A process that waits for the benchmark itself, and so cannot outlive it.
    pub fn target(&self) -> Running {
        Running::start(command(&self.target).arg(std::process::id().to_string()))
    }

    pub fn targets(&self, count: usize) -> Vec<Running> {
        (0..count).map(|_| self.target()).collect()
    }
}

pub fn on_path(name: &str) -> Option<PathBuf> {
    let found = std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|directory| directory.join(name))
        .find(|path| path.exists());
    found.or_else(|| {
        println!("  ({name} is not on PATH)");
        None
    })
}

/// Drops a program from the page cache, so that it is read from disk as a user's is. The pages of a file that was
/// just copied are larger, and cheaper to map.
pub fn evict(program: &std::path::Path) {
    let file = std::fs::File::open(program).unwrap();
    file.sync_all().unwrap();
    rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
}

/// Without cargo's library path, which would slow every dynamic program down.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.env_clear().stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

/// Without sockets there is no proc connector.
pub fn without_connector(command: &mut Command) -> &mut Command {
    #[allow(clippy::useless_conversion, reason = "a long is not 64 bits everywhere")]
    let (rules, refusal) = ([(libc::SYS_socket.into(), Vec::new())].into(), SeccompAction::Errno(libc::EPERM as u32));
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, std::env::consts::ARCH.try_into().unwrap());
    let program: BpfProgram = filter.unwrap().try_into().unwrap();
    // SAFETY: applying a filter only makes system calls.
    unsafe {
        command.pre_exec(move || seccompiler::apply_filter(&program).map_err(|_| std::io::Error::last_os_error()))
    }
}

/// From start to reap.
pub fn time(command: &mut Command, code: i32) -> f64 {
    let start = Instant::now();
    let status = command.status().unwrap();
    let seconds = start.elapsed().as_secs_f64();
    assert_eq!(status.code(), Some(code), "{command:?}");
    seconds
}

pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub fn pid(&self) -> String {
        self.0.id().to_string()
    }

    fn proc(&self, file: &str) -> String {
        std::fs::read_to_string(format!("/proc/{}/{file}", self.0.id())).unwrap()
    }

    /// A number from `/proc/PID/status`.
    pub fn status(&self, key: &str) -> f64 {
        self.proc("status")
            .lines()
            .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
            .unwrap()
    }

    /// Counted page by page, which `status` does not do.
    pub fn rss_kb(&self) -> f64 {
        self.proc("smaps_rollup")
            .lines()
            .find_map(|line| line.strip_prefix("Rss:")?.split_whitespace().next()?.parse().ok())
            .unwrap()
    }

    /// Seconds on a processor. It can be read from a zombie too.
    pub fn cpu(&self) -> f64 {
        self.proc("schedstat").split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9
    }

    /// Minor page faults. They can be read from a zombie too.
    pub fn faults(&self) -> f64 {
        self.proc("stat").rsplit(") ").next().unwrap().split(' ').nth(7).unwrap().parse().unwrap()
    }

    pub fn await_state(&self, state: char) {
        while !self.proc("stat").contains(&format!(") {state} ")) {
            std::thread::sleep(Duration::from_micros(200));
        }
        std::thread::sleep(Duration::from_millis(2));
    }

    /// The wake-ups, and the percentage of a core, over some seconds.
    pub fn watch(&self, seconds: f64) -> (f64, f64) {
        let before = (self.status("voluntary_ctxt_switches:"), self.cpu());
        std::thread::sleep(Duration::from_secs_f64(seconds));
        (self.status("voluntary_ctxt_switches:") - before.0, (self.cpu() - before.1) / seconds * 100.0)
    }

    pub fn succeed(&mut self) {
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Measures each contestant once a round, starting with another each time, and gives the medians.
pub fn interleave<T>(contestants: &[T], rounds: usize, mut measure: impl FnMut(&T) -> f64) -> Vec<f64> {
    let mut samples = vec![Vec::new(); contestants.len()];
    for round in 0..rounds {
        for turn in 0..contestants.len() {
            let index = (round + turn) % contestants.len();
            samples[index].push(measure(&contestants[index]));
        }
    }
    samples.into_iter().map(median).collect()
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

pub enum Goal {
    AtMost(f64),
    AtLeast(f64),
    None,
}

pub fn row(name: &str, value: f64, unit: &str, goal: Goal) {
    let verdict = |met, sign, limit| format!("{} {sign} {limit}", if met { "met:" } else { "MISSED:" });
    let verdict = match goal {
        Goal::AtMost(limit) => verdict(value <= limit, "<=", limit),
        Goal::AtLeast(limit) => verdict(value >= limit, ">=", limit),
        Goal::None => String::new(),
    };
    println!("  {name:<38}{value:>9.2} {unit:<28}{verdict}");
}

//! Processes of their own, private namespaces, seccomp filters and cgroups.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

use super::{Rig, Run, until};

const INSIDE: &str = "AFTER_TEST_INSIDE";

/// Runs the body in a new process, in which the calling test is the only one.
pub fn alone(body: impl FnOnce()) {
    again(Command::new(std::env::current_exe().unwrap()), body);
}

/// `unshare`, which makes a plain user root in a user namespace first.
fn unshare() -> Command {
    let mut command = Command::new("unshare");
    if !rustix::process::geteuid().is_root() {
        command.arg("--map-root-user");
    }
    command
}

/// Runs the body with the right to make namespaces. That takes root, or user namespaces.
pub fn privileged(body: impl FnOnce()) {
    if rustix::process::geteuid().is_root() {
        return body();
    }
    let mut command = unshare();
    command.arg(std::env::current_exe().unwrap());
    again(command, body);
}

/// Like [`alone`], as PID 1 of private PID and mount namespaces. That takes root, or user namespaces.
pub fn isolated(body: impl FnOnce()) {
    let mut command = unshare();
    command.args(["--pid", "--kill-child", "--mount-proc", "setsid"]).arg(std::env::current_exe().unwrap());
    again(command, || {
        assert_eq!(std::process::id(), 1);
        body()
    });
}

fn again(mut command: Command, body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let thread = std::thread::current();
    let test = ["--exact", thread.name().unwrap(), "--include-ignored", "--nocapture"];
    let output = command.args(test).env(INSIDE, "1").output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

/// Starts the command as our own child and as PID 1 of a private namespace, with its own `/proc`.
pub fn as_pid_1(command: &mut Command) -> Run {
    let check = |result| if result == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) };
    let null = std::ptr::null;
    // SAFETY: only system calls are made, with valid strings.
    unsafe {
        command.pre_exec(move || {
            check(libc::unshare(libc::CLONE_NEWNS))?;
            check(libc::mount(null(), c"/".as_ptr(), null(), libc::MS_REC | libc::MS_PRIVATE, null().cast()))?;
            check(libc::mount(c"proc".as_ptr(), c"/proc".as_ptr(), c"proc".as_ptr(), 0, null().cast()))
        });
    }
    // The namespace is for the children of one thread.
    let start = || {
        // SAFETY: the call takes only an integer.
        check(unsafe { libc::unshare(libc::CLONE_NEWPID) }).unwrap();
        Run::start(command)
    };
    std::thread::scope(|scope| scope.spawn(start).join().unwrap())
}

/// Like [`as_pid_1`], with only the capabilities that Docker gives by default.
pub fn in_container(command: &mut Command) -> Run {
    const DOCKERS: u64 = 0xa804_25fb;
    let drop_others = || {
        for capability in (0..64u32).filter(|capability| DOCKERS >> capability & 1 == 0) {
            // SAFETY: this `prctl` takes only an integer.
            unsafe { libc::prctl(libc::PR_CAPBSET_DROP, libc::c_ulong::from(capability)) };
        }
        Ok(())
    };
    // SAFETY: only system calls are made.
    as_pid_1(unsafe { command.pre_exec(drop_others) })
}

/// Has the next process of this private namespace get that PID.
pub fn next_pid_is(pid: u32) {
    assert_eq!(std::process::id(), 1);
    std::fs::write("/proc/sys/kernel/ns_last_pid", (pid - 1).to_string()).unwrap();
}

/// Starts a job on a PID that has become free in this private namespace.
#[track_caller]
pub fn job_with_pid(rig: &Rig, pid: u32) -> Run {
    next_pid_is(pid);
    let job = rig.job();
    assert_eq!(job.pid(), pid);
    job
}

/// Starts the command under a seccomp filter that answers these calls so.
pub fn filtered(command: &mut Command, calls: &[libc::c_long], answer: SeccompAction) -> Run {
    Run::start(with_filter(command, calls, answer))
}

pub fn with_filter<'a>(command: &'a mut Command, calls: &[libc::c_long], answer: SeccompAction) -> &'a mut Command {
    with_program(command, filter(calls, answer))
}

/// Starts the command under a seccomp filter that kills for any `madvise` but the one that musl's allocator makes.
pub fn without_madvise(command: &mut Command) -> Run {
    let is_other = SeccompCondition::new(2, SeccompCmpArgLen::Dword, SeccompCmpOp::Ne, libc::MADV_FREE as u64);
    let rule = SeccompRule::new(vec![is_other.unwrap()]).unwrap();
    Run::start(with_program(command, program(&[libc::SYS_madvise], vec![rule], SeccompAction::KillProcess)))
}

fn with_program(command: &mut Command, program: BpfProgram) -> &mut Command {
    let apply = move || seccompiler::apply_filter(&program).map_err(|_| std::io::Error::last_os_error());
    // SAFETY: applying a filter only makes system calls.
    unsafe { command.pre_exec(apply) }
}

pub fn filter(calls: &[libc::c_long], answer: SeccompAction) -> BpfProgram {
    program(calls, Vec::new(), answer)
}

fn program(calls: &[libc::c_long], rules: Vec<SeccompRule>, answer: SeccompAction) -> BpfProgram {
    #[allow(clippy::useless_conversion, reason = "a long is not 64 bits everywhere")]
    let rules = calls.iter().map(|&call| (call.into(), rules.clone())).collect();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, answer, std::env::consts::ARCH.try_into().unwrap());
    filter.unwrap().try_into().unwrap()
}

/// A real cgroup v2, removed on drop.
pub struct Cgroup {
    pub path: PathBuf,
    /// As `/proc/PID/cgroup` has it.
    pub name: String,
}

impl Cgroup {
    pub fn new(rig: &Rig) -> Self {
        let mounts = std::fs::read_to_string("/proc/mounts").unwrap();
        let mount = mounts.lines().find(|line| line.contains(" cgroup2 ")).expect("no cgroup v2 is mounted");
        let name = format!("/after-test{}", rig.path("").file_name().unwrap().display());
        let path = PathBuf::from(format!("{}{name}", mount.split(' ').nth(1).unwrap()));
        std::fs::create_dir_all(path.join("below")).unwrap();
        Self { path, name }
    }

    pub fn adopt(&self, below: &str, run: &Run) {
        std::fs::write(self.path.join(below).join("cgroup.procs"), run.to_string()).unwrap();
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        for path in [self.path.join("below"), self.path.clone()] {
            until("the cgroup is removed", || std::fs::remove_dir(&path).is_ok() || !path.exists());
        }
    }
}

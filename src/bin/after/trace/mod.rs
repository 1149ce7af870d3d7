//! `--trace`: which targets are traced, what stands in the way, and letting go for Ctrl-Z.

mod tracer;

use std::collections::BTreeMap;
use std::process::ExitStatus;
use std::time::Duration;

use after::Process;
use after::internal::{SignalFd, SignalSet};
use rustix::event::{PollFd, PollFlags, poll};

use self::tracer::Tracer;

/// How long to wait for a tracer's report. It comes at once, unless the tracer has lost its target.
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Traces {
    /// By PID.
    traces: BTreeMap<u32, Trace>,
    stop_key: Option<StopKey>,
}

struct Trace {
    target: Process,
    /// `None` once the target has been let go.
    tracer: Option<Tracer>,
    /// The target's status, if it had ended by then.
    status: Option<ExitStatus>,
}

impl Trace {
    fn let_go(&mut self, timeout: Duration) {
        if let Some(tracer) = self.tracer.take() {
            self.status = tracer.status(timeout);
        }
    }
}

impl Traces {
    /// Gives the cause if it is refused.
    pub fn attach(&mut self, target: &Process) -> Result<(), String> {
        if let Some(harm) = harm(target) {
            return Err(harm);
        }
        if self.stop_key.is_none() {
            self.stop_key = StopKey::catch();
        }
        let tracer = Tracer::attach(target).map_err(|error| obstacle(target).unwrap_or_else(|| error.to_string()))?;
        self.traces.insert(target.pid(), Trace { target: target.clone(), tracer: Some(tracer), status: None });
        Ok(())
    }

    /// For a target that has ended.
    pub fn status(&mut self, pid: u32) -> Option<ExitStatus> {
        let mut trace = self.traces.remove(&pid)?;
        trace.let_go(TIMEOUT);
        trace.status
    }

    pub fn let_go(&mut self) {
        if !self.traces.is_empty() {
            self.traces.clear();
        }
    }

    /// A descriptor that becomes readable when [`suspend_if_asked`](Self::suspend_if_asked) has work.
    pub fn descriptor(&self) -> Option<&SignalFd> {
        self.stop_key.as_ref().map(|key| &key.fd)
    }

    /// On Ctrl-Z: lets go of all, stops this process, and attaches again once it is continued.
    pub fn suspend_if_asked(&mut self) {
        let Some(key) = self.stop_key.take_if(|key| key.is_pressed()) else { return };
        for trace in self.traces.values_mut() {
            let has_ended = trace.target.has_ended().is_ok_and(|ended| ended);
            trace.let_go(if has_ended { TIMEOUT } else { Duration::ZERO });
        }
        drop(key);
        self.stop_key = StopKey::catch();
        for trace in self.traces.values_mut() {
            trace.tracer = Tracer::attach(&trace.target).ok();
        }
    }
}

/// What tracing would do to this target, if that is known to be harm.
fn harm(target: &Process) -> Option<String> {
    let read = |file| {
        String::from_utf8_lossy(&std::fs::read(format!("/proc/{}/{file}", target.pid())).unwrap_or_default())
            .into_owned()
    };
    let is_init = |line: &str| line.starts_with("NSpid:") && line.ends_with("\t1");
    // The leak checker's allocator is at one of these addresses, also where its library is linked statically.
    let is_sanitizers = |line: &str| {
        ["/libasan.", "/liblsan.", "/libclang_rt.asan"].iter().any(|library| line.contains(library))
            || ["500000000000-", "600000000000-", "7fff8000-"].iter().any(|address| line.starts_with(address))
    };
    if read("status").lines().any(is_init) {
        Some("it is PID 1 of its namespace, which cannot die of a crash while it is traced".into())
    } else if read("maps").lines().any(is_sanitizers) {
        Some("it is built with AddressSanitizer or LeakSanitizer, whose leak check fails under a tracer".into())
    } else {
        None
    }
}

/// Why this process could not trace the target, as far as that can be told without trying.
pub fn obstacle(target: &Process) -> Option<String> {
    const CAP_SYS_PTRACE: u64 = 1 << 19;
    let field = |process: &str, key: &str| {
        let status = std::fs::read(format!("/proc/{process}/status")).ok()?;
        String::from_utf8_lossy(&status).lines().find_map(|line| Some(line.strip_prefix(key)?.trim().to_owned()))
    };
    let pid = target.pid().to_string();
    let capabilities = field("self", "CapEff:").and_then(|mask| u64::from_str_radix(&mask, 16).ok()).unwrap_or(0);
    let scope = std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    let scope: u8 = scope.trim().parse().unwrap_or(0);
    if target.has_ended().is_ok_and(|ended| ended) {
        Some("it has ended".into())
    } else if let Some(tracer) = field(&pid, "TracerPid:").filter(|tracer| tracer != "0") {
        Some(format!("a debugger or another tracer, {tracer}, is attached"))
    } else if std::fs::read_link(format!("/proc/{pid}/exe")).is_err() {
        Some("it is another user's, or has made itself private".into())
    } else if let Some(harm) = harm(target) {
        Some(harm)
    } else if scope == 3 || scope > 0 && capabilities & CAP_SYS_PTRACE == 0 {
        Some(format!("Yama forbids it: kernel.yama.ptrace_scope is {scope}"))
    } else {
        (!tracer::is_allowed()).then(|| "a seccomp filter forbids ptrace".into())
    }
}

/// Ctrl-Z's signal, held back until the targets are let go.
struct StopKey {
    fd: SignalFd,
}

impl StopKey {
    /// `None` if the caller has blocked TSTP already, so that it never comes.
    fn catch() -> Option<Self> {
        let fd = SignalFd::new(SignalSet::of(libc::SIGTSTP)).ok()?;
        SignalSet::of(libc::SIGTSTP).block().then(|| Self { fd })
    }

    fn is_pressed(&self) -> bool {
        poll(&mut [PollFd::new(&self.fd, PollFlags::IN)], Some(&Default::default())) == Ok(1)
    }
}

/// If the key was pressed, this returns when the process is continued.
impl Drop for StopKey {
    fn drop(&mut self) {
        SignalSet::of(libc::SIGTSTP).unblock();
    }
}

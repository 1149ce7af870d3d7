//! `--timeout` for the steps that cannot check the time themselves: a slow regular expression, a dead
//! file system, a full pipe.
//!
//! From the deadline on a timer interrupts the process. The wait has a moment for its own, better message.

use std::ffi::c_int;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::common::code::Code;
use crate::common::output::some_of;

/// Its default action is to do nothing, so a handler for it takes no meaning away.
const SIGNAL: c_int = libc::SIGURG;
const TICK: Duration = Duration::from_millis(50);
/// How long a step may hang past the deadline. It is counted in idle ticks in a row, so that a run that is
/// at work, stopped, or waiting for a processor on a busy machine is not taken for one that hangs.
const MOST_IDLE_TICKS: usize = 100;
/// Less processor time than this between two ticks is the handler's own.
const IDLE_MICROS: u64 = 500;
/// How much processor time a search may take past the deadline.
const MOST_WORK: Duration = Duration::from_millis(250);

static IS_ARMED: AtomicBool = AtomicBool::new(false);
/// The message for a search that is cut off. Other runs are not held to a processor time, since naming
/// thousands of targets at the timeout takes some.
static SEARCH_MESSAGE: OnceLock<String> = OnceLock::new();

/// `sought` names the run's patterns and locks, whose cost the input can blow up.
///
/// The timer and the handler end with `exec`. Without them, the timeout holds for the wait alone.
pub fn arm(timeout: Duration, sought: &[String]) {
    let Ok(tv_sec) = timeout.as_secs().try_into() else { return };
    if !sought.is_empty() {
        SEARCH_MESSAGE
            .get_or_init(|| format!("after: timed out in a search, looking for: {}\n", some_of(sought.iter())));
    }
    IS_ARMED.store(true, Ordering::Relaxed);
    // SAFETY: zero is valid for these structures, and the handler makes only system calls.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let mut event: libc::sigevent = std::mem::zeroed();
        let mut times: libc::itimerspec = std::mem::zeroed();
        let mut timer = std::mem::zeroed();
        // COMMAND must inherit an ignored signal as such.
        if libc::sigaction(SIGNAL, std::ptr::null(), &mut action) != 0 || action.sa_sigaction == libc::SIG_IGN {
            return;
        }
        action.sa_sigaction = on_tick as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_RESTART | libc::SA_SIGINFO;
        event.sigev_notify = libc::SIGEV_SIGNAL;
        event.sigev_signo = SIGNAL;
        times.it_value.tv_sec = tv_sec;
        times.it_value.tv_nsec = timeout.subsec_nanos() as _;
        times.it_interval.tv_nsec = TICK.subsec_nanos() as _;
        if libc::sigaction(SIGNAL, &action, std::ptr::null_mut()) == 0
            && libc::timer_create(libc::CLOCK_BOOTTIME, &mut event, &mut timer) == 0
        {
            libc::timer_settime(timer, 0, &times, std::ptr::null_mut());
        }
    }
}

/// For when the condition has been met.
pub fn disarm() {
    IS_ARMED.store(false, Ordering::Relaxed);
}

extern "C" fn on_tick(_: c_int, info: &libc::siginfo_t, _: *mut std::ffi::c_void) {
    static IDLE_TICKS: AtomicUsize = AtomicUsize::new(0);
    static LAST_MICROS: AtomicU64 = AtomicU64::new(0);
    static WORK_AT_DEADLINE: OnceLock<Duration> = OnceLock::new();
    if info.si_code != libc::SI_TIMER || !IS_ARMED.load(Ordering::Relaxed) {
        return;
    }
    let work = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
    let is_overworked = work > *WORK_AT_DEADLINE.get_or_init(|| work) + MOST_WORK;
    let micros = work.as_micros() as u64;
    if micros > LAST_MICROS.swap(micros, Ordering::Relaxed) + IDLE_MICROS {
        IDLE_TICKS.store(0, Ordering::Relaxed);
    }
    let hangs = IDLE_TICKS.fetch_add(1, Ordering::Relaxed) >= MOST_IDLE_TICKS;
    let message = match SEARCH_MESSAGE.get() {
        Some(message) if is_overworked => message,
        _ if hangs => "after: timed out on a file or pipe that hangs\n",
        _ => return,
    };
    // Standard error may be the pipe that is full. If it has room, it takes this much at once.
    let mut fds = [rustix::event::PollFd::from_borrowed_fd(rustix::stdio::stderr(), rustix::event::PollFlags::OUT)];
    if rustix::event::poll(&mut fds, Some(&Default::default())) == Ok(1) {
        let _ = rustix::io::write(rustix::stdio::stderr(), &message.as_bytes()[..message.len().min(libc::PIPE_BUF)]);
    }
    Code::TimedOut.exit();
}

//! `--timeout` for the steps that cannot check the time themselves: a slow regular expression, a dead
//! file system, a full pipe.
//!
//! From the deadline on a timer interrupts the process. The wait has a moment for its own, better message.

use std::ffi::c_int;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::common::code::Code;

/// Its default action is to do nothing, so a handler for it takes no meaning away.
const SIGNAL: c_int = libc::SIGURG;
const TICK: Duration = Duration::from_millis(50);
/// How long the run may go on past its deadline: by the clock, generously for a busy machine, and in processor time.
const OVERRUNS: [(ClockId, Duration); 2] =
    [(ClockId::Monotonic, Duration::from_secs(5)), (ClockId::ProcessCPUTime, Duration::from_millis(250))];

/// How many of the [`OVERRUNS`] apply.
static LIMITS: AtomicUsize = AtomicUsize::new(0);

/// `may_search` says whether the run has steps whose cost the input can blow up. Other runs are not held to
/// a processor time, since naming thousands of targets at the timeout takes some.
///
/// The timer and the handler end with `exec`. Without them, the timeout holds for the wait alone.
pub fn arm(timeout: Duration, may_search: bool) {
    let Ok(tv_sec) = timeout.as_secs().try_into() else { return };
    LIMITS.store(if may_search { 2 } else { 1 }, Ordering::Relaxed);
    // SAFETY: zero is valid for these structures, and the handler makes only system calls.
    unsafe {
        let (mut action, mut event, mut times, mut timer): (libc::sigaction, libc::sigevent, libc::itimerspec, _) =
            std::mem::zeroed();
        // COMMAND must inherit an ignored signal as such.
        if libc::sigaction(SIGNAL, std::ptr::null(), &mut action) != 0 || action.sa_sigaction == libc::SIG_IGN {
            return;
        }
        (action.sa_sigaction, action.sa_flags) =
            (on_tick as *const () as libc::sighandler_t, libc::SA_RESTART | libc::SA_SIGINFO);
        (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_SIGNAL, SIGNAL);
        (times.it_value.tv_sec, times.it_value.tv_nsec) = (tv_sec, timeout.subsec_nanos() as _);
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
    LIMITS.store(0, Ordering::Relaxed);
}

extern "C" fn on_tick(_: c_int, info: &libc::siginfo_t, _: *mut std::ffi::c_void) {
    static AT_DEADLINE: OnceLock<[Duration; 2]> = OnceLock::new();
    if info.si_code != libc::SI_TIMER {
        return;
    }
    let now = OVERRUNS.map(|(clock, _)| Duration::try_from(clock_gettime(clock)).unwrap_or_default());
    let first = AT_DEADLINE.get_or_init(|| now);
    if (0..LIMITS.load(Ordering::Relaxed)).any(|index| now[index] > first[index] + OVERRUNS[index].1) {
        // Standard error may be the pipe that is full.
        let mut fds = [rustix::event::PollFd::from_borrowed_fd(rustix::stdio::stderr(), rustix::event::PollFlags::OUT)];
        if rustix::event::poll(&mut fds, Some(&Default::default())) == Ok(1) {
            let _ = rustix::io::write(rustix::stdio::stderr(), b"after: timed out in a search, or on a file\n");
        }
        Code::TimedOut.exit();
    }
}

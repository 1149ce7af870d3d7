//! The library as a host program uses it.

use std::time::Duration;

use after::{Backend, Deadline, Error, Event, Process, Search, Selector, Signal, Target, Waiter};
use mio::{Events, Interest, Poll, Token};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Resource, Rlimit, setrlimit};

use crate::support::confine::{alone, isolated, job_with_pid};
use crate::support::*;

#[track_caller]
pub fn next_end<K: std::fmt::Debug>(waiter: &mut Waiter<K>) -> (K, after::Exit) {
    match waiter.wait(Deadline::after(PATIENCE)).unwrap() {
        Event::Ended(key, exit) => (key, exit),
        other => panic!("{other:?}"),
    }
}

fn briefly() -> Deadline {
    Deadline::after(Duration::from_millis(50))
}

/// This compiles only while the types are `Send`.
const _: fn() = || {
    fn send<T: Send>(_: Option<T>) {}
    send::<(Process, Waiter<String>, Event<String>, Target, Search, Selector, Error)>(None);
    send::<(after::Canceller, after::Cgroup, after::Exit, after::Pidfile, after::NearMiss, after::Job, after::Lock)>(
        None,
    );
    #[cfg(feature = "tokio")]
    send(None::<&Process>.map(Process::wait_async).zip(None::<after::AsyncWaiter<u8>>));
};

#[test]
fn errors_tell_their_kind() {
    assert!(matches!(Process::open(GONE), Err(Error::Gone { pid: GONE })));
    assert!(matches!(Process::open(0), Err(Error::Invalid { .. })));
    assert!(matches!(Process::open(u32::MAX), Err(Error::Invalid { .. })));
}

on_both!(timed_out_and_empty_are_different_events);
fn timed_out_and_empty_are_different_events(t: &Rig) {
    let mut job = t.job();
    let mut waiter = Waiter::new().unwrap();
    assert!(matches!(waiter.wait(Deadline::NEVER), Ok(Event::Empty)));
    waiter.add("job", t.open(&job)).unwrap();
    assert!(matches!(waiter.wait(briefly()), Ok(Event::TimedOut)));
    job.release();
    assert_eq!(next_end(&mut waiter).0, "job");
    assert!(matches!(waiter.wait(briefly()), Ok(Event::Empty)));
}

on_both!(another_thread_cancels_a_wait_and_the_targets_stay);
fn another_thread_cancels_a_wait_and_the_targets_stay(t: &Rig) {
    let mut job = t.job();
    let mut waiter = Waiter::new().unwrap();
    waiter.add(7, t.open(&job)).unwrap();
    let canceller = waiter.canceller().unwrap();
    for pause in 0..20 {
        std::thread::scope(|scope| {
            let wait = scope.spawn(|| waiter.wait(Deadline::after(PATIENCE)));
            std::thread::sleep(Duration::from_micros(pause * 100));
            canceller.cancel().unwrap();
            assert!(matches!(wait.join().unwrap(), Ok(Event::Cancelled)));
        });
    }
    job.release();
    assert_eq!(next_end(&mut waiter).0, 7);
}

on_both!(waiter_wakes_a_hosts_mio_loop);
fn waiter_wakes_a_hosts_mio_loop(t: &Rig) {
    let mut host = Poll::new().unwrap();
    let mut waiter = Waiter::new().unwrap();
    host.registry().register(&mut waiter, Token(9), Interest::READABLE).unwrap();
    let mut next = |waiter: &mut Waiter<u32>| {
        let mut events = Events::with_capacity(4);
        loop {
            host.poll(&mut events, Some(PATIENCE)).unwrap();
            assert_eq!(events.iter().next().expect("no wake-up").token(), Token(9));
            if let Some(event) = waiter.try_wait().unwrap() {
                assert!(waiter.try_wait().unwrap().is_none());
                return event;
            }
        }
    };
    let kinds: [fn(Process) -> Target; 3] = [Target::from, Target::tree, |process| Target::from(process).with_status()];
    for (kind, ends_first) in kinds.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let mut job = t.job();
        let process = t.open(&job);
        if ends_first {
            job.release();
            await_state(job.pid(), 'Z');
        }
        waiter.add(job.pid(), kind(process)).unwrap();
        job.release();
        assert!(matches!(next(&mut waiter), Event::Ended(key, _) if key == job.pid()));
    }
    waiter.add(0, Search::new(Selector::name(&t.name).unwrap().backend(t.backend))).unwrap();
    let job = t.job();
    assert!(matches!(next(&mut waiter), Event::Found(0, Ok(found)) if found[0].pid() == job.pid()));
}

on_both!(idle_waiter_leaves_its_host_alone);
fn idle_waiter_leaves_its_host_alone(t: &Rig) {
    let mut job = t.job();
    let (process, mut waiter) = (t.open(&job), Waiter::new().unwrap());
    waiter.add((), process.clone()).unwrap();
    assert!(waiter.remove(&()) && !waiter.remove(&()));
    job.release();
    process.wait().unwrap();
    assert!(waiter.try_wait().unwrap().is_none());
    let pause = Timespec::try_from(Duration::from_millis(50)).unwrap();
    assert_eq!(poll(&mut [PollFd::new(&waiter, PollFlags::IN)], Some(&pause)), Ok(0));
}

on_both!(
    #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
    handle_does_not_follow_its_pid_to_a_stranger
);
fn handle_does_not_follow_its_pid_to_a_stranger(t: &Rig) {
    // Under the low limit, a process is known only by its start time.
    isolated(|| {
        for limit in [1024, 40] {
            setrlimit(Resource::Nofile, Rlimit { current: Some(limit), maximum: Some(1024) }).unwrap();
            let job = t.job();
            let ballast: Vec<_> = (0..20).map(|_| std::fs::File::open("/").unwrap()).collect();
            let (process, pid) = (t.open(&job), job.pid());
            assert_eq!(process.backend() == Backend::Poll, limit == 40 || t.backend == Backend::Poll);
            drop((ballast, job));
            let_a_tick_pass();
            let mut stranger = job_with_pid(t, pid);

            process.signal(Signal::KILL).unwrap();
            assert!(process.has_ended().unwrap() && process.name().is_none());
            stranger.tell(5);
            await_state(pid, 'Z');
            assert_ne!(process.wait().unwrap().status().ok().and_then(|status| status.code()), Some(5));
            stranger.exits(5);
        }
    });
}

/// Uses every part of the library, and calls `meanwhile` with all of it in use.
fn use_everything(t: &Rig, meanwhile: impl FnOnce()) {
    let mut jobs = [t.job(), t.job(), t.job()];
    let selector = Selector::name(&t.name).unwrap().backend(t.backend);
    let mut waiter = Waiter::new().unwrap();
    let _canceller = waiter.canceller().unwrap();
    t.write("pid", jobs[0].to_string());
    assert_eq!(after::Pidfile::read(t.path("pid"), briefly()).unwrap().ids(), [jobs[0].pid().into()]);
    assert_eq!(selector.find().unwrap().len(), 3);
    waiter.add(0, t.open(&jobs[0])).unwrap();
    waiter.add(1, Target::tree(t.open(&jobs[1]))).unwrap();
    waiter.add(2, Target::from(t.open(&jobs[2])).with_status()).unwrap();
    waiter.add(3, Search::pidfile(t.path("never"), t.backend)).unwrap();
    assert!(matches!(waiter.wait(briefly()), Ok(Event::TimedOut)));
    meanwhile();
    for (key, job) in jobs.iter_mut().enumerate() {
        job.tell(10 + key);
        let (ended, exit) = next_end(&mut waiter);
        assert_eq!((ended, exit.status().unwrap().code()), (key, Some(10 + key as i32)));
    }
    for (key, job) in jobs.iter_mut().enumerate() {
        assert_eq!(job.child.wait().unwrap().code(), Some(10 + key as i32), "the host's own wait");
    }
}

fn leaves_unchanged(t: &Rig, state: fn() -> String) {
    alone(|| {
        // Rust's first child leaves a handler of the C library's behind.
        drop(t.job());
        let before = state();
        use_everything(t, || assert_eq!(state(), before));
        assert_eq!(state(), before);
    });
}

fn own(keys: &[&str]) -> String {
    let thread = rustix::thread::gettid().as_raw_pid() as u32;
    keys.iter().map(|key| Some(status_of(thread, key)).filter(|value| !value.is_empty()).unwrap()).collect()
}

on_both!(guest_reaps_nothing);
fn guest_reaps_nothing(t: &Rig) {
    let mut bystander = t.job();
    bystander.tell(4);
    use_everything(t, || ());
    assert_eq!(bystander.child.wait().unwrap().code(), Some(4));
}

on_both!(guest_touches_no_signal);
fn guest_touches_no_signal(t: &Rig) {
    leaves_unchanged(t, || own(&["SigCgt", "SigIgn", "SigBlk"]));
}

on_both!(guest_starts_no_thread);
fn guest_starts_no_thread(t: &Rig) {
    leaves_unchanged(t, || own(&["Threads"]));
}

on_both!(guest_changes_no_limit);
fn guest_changes_no_limit(t: &Rig) {
    leaves_unchanged(t, || std::fs::read_to_string("/proc/self/limits").unwrap());
}

on_both!(guest_leaks_no_descriptor);
fn guest_leaks_no_descriptor(t: &Rig) {
    alone(|| {
        let in_child = || t.run("ls /proc/self/fd").exits(0).out;
        let before = (descriptors(std::process::id()), in_child());
        use_everything(t, || assert_eq!(in_child(), before.1));
        assert_eq!(descriptors(std::process::id()), before.0);
    });
}

on_both!(guest_prints_nothing);
fn guest_prints_nothing(t: &Rig) {
    use rustix::stdio::{dup2_stderr, dup2_stdout, stderr, stdout};
    alone(|| {
        let saved = [stdout(), stderr()].map(|fd| fd.try_clone_to_owned().unwrap());
        let log = std::fs::File::create(t.path("log")).unwrap();
        dup2_stdout(&log).and(dup2_stderr(&log)).unwrap();
        use_everything(t, || assert!(Process::open_with(GONE, t.backend).is_err()));
        dup2_stdout(&saved[0]).and(dup2_stderr(&saved[1])).unwrap();
        assert_eq!(t.read("log"), "");
    });
}

#[cfg(feature = "tokio")]
on_both!(tokio_wait_is_cancel_safe_and_needs_no_thread);
#[cfg(feature = "tokio")]
fn tokio_wait_is_cancel_safe_and_needs_no_thread(t: &Rig) {
    use tokio::time::timeout;
    let wait = async {
        let threads = own(&["Threads"]);
        let mut jobs: Vec<_> = (0..30).map(|_| t.job()).collect();
        let last = t.open(&jobs[0]);
        assert!(timeout(Duration::from_millis(30), last.wait_async()).await.is_err());

        let mut waiter = after::AsyncWaiter::new(Waiter::new().unwrap()).unwrap();
        jobs.iter().for_each(|job| waiter.get_mut().add(job.pid(), t.open(job)).unwrap());
        for job in jobs.iter_mut().rev() {
            job.release();
            // Most of these futures are dropped unfinished.
            let event = loop {
                if let Ok(event) = timeout(Duration::ZERO, waiter.wait()).await {
                    break event.unwrap();
                }
            };
            assert!(matches!(event, Event::Ended(key, _) if key == job.pid()));
        }
        assert!(matches!(waiter.wait().await, Ok(Event::Empty)));
        assert_eq!(last.wait_async().await.unwrap().pid(), Some(jobs[0].pid()));
        assert_eq!(own(&["Threads"]), threads);
    };
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    alone(|| runtime().block_on(async { timeout(PATIENCE, wait).await }).unwrap());
}

#[test]
fn values_convert_as_a_newcomer_expects() {
    let t = Rig::new();
    let mut job = t.job();
    Process::try_from(&job.child).unwrap().signal(Signal::USR1).unwrap();
    job.dies_by(libc::SIGUSR1);
    let error = std::io::Error::from(Process::try_from(&job.child).unwrap_err());
    assert_eq!(
        (error.kind(), error.to_string()),
        (std::io::ErrorKind::NotFound, format!("process {job} is already gone"))
    );

    let signals = [Signal::HUP, Signal::INT, Signal::QUIT, Signal::USR2, Signal::STOP, Signal::CONT];
    assert_eq!(signals.map(|signal| signal.to_string()), ["HUP", "INT", "QUIT", "USR2", "STOP", "CONT"]);
    let (now, hour) = (std::time::Instant::now(), Duration::from_secs(3600));
    assert!(Deadline::from(now).has_passed() && Deadline::from(now + hour) < Deadline::from(hour + PATIENCE));
    assert!(Deadline::from(now + hour).remaining() > hour - PATIENCE);
}

#[test]
fn error_keeps_its_number_and_its_chain_prints_the_cause_once() {
    let command = || std::process::Command::new("/absent");
    let plain = command().spawn().unwrap_err();
    let error = after::Job::spawn(&mut command()).unwrap_err();
    let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let printed: Vec<_> = chain.map(ToString::to_string).collect();
    assert_eq!(printed.join(": "), format!("cannot start a job: {plain}"));
    assert_eq!(format!("{error:#}"), printed.join(": "));
    assert_eq!(std::io::Error::from(error).raw_os_error(), Some(libc::ENOENT));
}

on_both!(one_target_is_signalled_or_stopped_alone);
fn one_target_is_signalled_or_stopped_alone(t: &Rig) {
    let mut jobs = [t.job(), t.run("$JOB signals").ready(), t.job()];
    let mut waiter = Waiter::new().unwrap();
    for (key, job) in jobs.iter().enumerate() {
        waiter.add(key, t.open(job)).unwrap();
    }
    assert!(waiter.signal_one(&0, Signal::USR1).unwrap() && !waiter.signal_one(&9, Signal::KILL).unwrap());
    assert_eq!(next_end(&mut waiter).0, 0);
    assert!(waiter.stop(&1, Duration::from_secs(1)).unwrap());
    assert_eq!(jobs[1].number(), libc::SIGTERM as u32);
    assert_eq!(next_end(&mut waiter).0, 1);
    jobs[1].dies_by(libc::SIGKILL).prints("");
    jobs[2].keeps_running();
}

#[test]
fn listing_or_signalling_keeps_a_cancellers_wake_up_for_the_host() {
    let t = Rig::new();
    let (job, mut waiter) = (t.job(), Waiter::new().unwrap());
    waiter.add((), t.open(&job)).unwrap();
    let calls: [fn(&mut Waiter<()>); 2] = [|waiter| drop(waiter.running()), |waiter| drop(waiter.signal(Signal::CONT))];
    for call in calls {
        waiter.canceller().unwrap().cancel().unwrap();
        call(&mut waiter);
        assert_eq!(poll(&mut [PollFd::new(&waiter, PollFlags::IN)], Some(&PATIENCE.try_into().unwrap())), Ok(1));
        assert!(matches!(waiter.try_wait(), Ok(Some(Event::Cancelled))));
        assert!(waiter.try_wait().unwrap().is_none());
    }
}

#[cfg(feature = "tokio")]
#[test]
fn empty_waiter_in_a_select_loop_lets_timers_fire() {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let mut waiter = after::AsyncWaiter::new(Waiter::<()>::new().unwrap()).unwrap();
        let (mut timer, limit) =
            (std::pin::pin!(tokio::time::sleep(Duration::from_millis(10))), Deadline::after(PATIENCE));
        loop {
            tokio::select! {
                _ = waiter.wait() => assert!(!limit.has_passed()),
                () = &mut timer => break,
            }
        }
    });
}

//! The processes that tests wait for. With [`SWITCH`] set, the test program plays the role that its
//! first argument names. Each role prints a line when it is ready, and ends when its input does.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::stdio::stdin;

pub const SWITCH: &str = "AFTER_TEST_ACTOR";

/// It runs before `main`, so there is one thread and Rust has not touched the signals.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = act;

extern "C" fn act() {
    if std::env::var_os(SWITCH).is_none() {
        return;
    }
    let words: Vec<_> = std::env::args_os().map(|word| word.to_string_lossy().into_owned()).collect();
    let count = || words[2].parse().unwrap();
    match words.get(1).map_or("", String::as_str) {
        "thread" => in_a_thread(|| hold(rustix::thread::gettid().as_raw_pid() as u32)),
        "main-thread-ends" => {
            std::thread::spawn(|| hold(std::process::id()));
            // SAFETY: this ends only the calling thread, which holds no lock.
            unsafe { libc::syscall(libc::SYS_exit, 0) };
        }
        "exec-in-thread" => in_a_thread(|| {
            println!("{}", std::process::id());
            read_line();
            panic!("{}", std::process::Command::new(std::env::args_os().next().unwrap()).exec());
        }),
        "exec-for-ever" => in_a_thread(|| {
            let mut again = std::process::Command::new(std::env::args_os().next().unwrap());
            panic!("{}", again.arg("exec-for-ever").exec());
        }),
        "crowd" => crowd(count()),
        "orphans" => orphans(count()),
        "relay" => relay(count()),
        "slow-start" => slow_start(),
        "lock" => lock(&words[2]),
        "signals" => signals(),
        "host" => super::host::act(&words[2]),
        "grow" => grow(count()),
        "server" => server(count() as i32),
        "timed-server" => timed_server(count(), words.get(3).map_or(0, |lines| lines.parse().unwrap())),
        _ => hold(std::process::id()),
    }
}

fn in_a_thread(role: fn()) {
    std::thread::spawn(role).join().unwrap();
}

fn exit(code: i32) -> ! {
    // SAFETY: the call takes only an integer.
    unsafe { libc::_exit(code) }
}

/// Unbuffered, since several actors may share the input.
fn read_line() -> String {
    let mut line = String::new();
    let mut byte = [0];
    while rustix::io::read(stdin(), &mut byte) == Ok(1) && byte != *b"\n" {
        line.push(byte[0].into());
    }
    line
}

/// Prints an id, and exits with the number that it is told, or 0.
fn hold(id: u32) {
    println!("{id}");
    exit(read_line().parse().unwrap_or(0))
}

fn fork(child: impl FnOnce()) -> i32 {
    // SAFETY: there is only one thread.
    let pid = unsafe { libc::fork() };
    assert!(pid >= 0, "fork: {}", std::io::Error::last_os_error());
    if pid == 0 {
        child();
        exit(0);
    }
    pid
}

fn reap_all() {
    while rustix::process::wait(rustix::process::WaitOptions::empty()).is_ok() {}
}

/// Prints the PIDs of many children on one line.
fn crowd(count: usize) {
    let pids: Vec<_> = (0..count).map(|_| fork(|| drop(read_line())).to_string()).collect();
    println!("{}", pids.join(" "));
    reap_all();
    exit(0)
}

/// Orphans many processes, in groups that end at one stroke, and then holds.
fn orphans(count: usize) {
    const GROUP: usize = 200;
    for _ in 0..count / GROUP {
        let (reader, writer) = std::io::pipe().unwrap();
        let mut writer = Some(writer);
        fork(|| {
            writer = None;
            (0..GROUP).for_each(|_| _ = fork(|| _ = rustix::io::read(&reader, &mut [0])));
        });
        reap_all();
    }
    hold(std::process::id())
}

/// Holds, beside a chain in which each process works that long, forks its successor and exits.
fn relay(microseconds: usize) {
    fork(|| {
        let pause = std::time::Duration::from_micros(microseconds as u64).try_into().unwrap();
        // SAFETY: there is only one thread.
        let is_child = || unsafe { libc::fork() } <= 0;
        while poll(&mut [PollFd::from_borrowed_fd(stdin(), PollFlags::IN)], Some(&pause)) == Ok(0) && is_child() {}
    });
    hold(std::process::id())
}

/// Leaves an orphan that is held up in the kernel until a line comes, with its parent's handlers for
/// INT and TERM, as a shell's fork is for a moment. It then becomes `sleep`.
fn slow_start() {
    extern "C" fn swallow(_: i32) {}
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the handler does nothing.
        unsafe { libc::signal(signal, swallow as *const () as libc::sighandler_t) };
    }
    fork(|| {
        // SAFETY: it is a plain fork, for which the parent waits. There is only one thread.
        if unsafe { libc::syscall(libc::SYS_clone, libc::CLONE_VFORK | libc::SIGCHLD, 0, 0, 0, 0) } == 0 {
            hold(std::process::id());
        }
        panic!("{}", std::process::Command::new("sleep").arg("200").exec());
    });
    exit(0)
}

/// Takes that kind of lock on the file `lock`, waiting for it if need be. A line unlocks it, and it holds.
fn lock(kind: &str) {
    let file = std::fs::File::options().read(true).append(true).create(true).open("lock").unwrap();
    let set = |flock, fcntl: i32| {
        // SAFETY: the descriptor is open, and zero is valid for the structure.
        let result = unsafe {
            let range = libc::flock { l_type: fcntl as _, l_start: 100, l_len: 1, ..std::mem::zeroed() };
            match kind {
                "flock" => libc::flock(file.as_raw_fd(), flock),
                "ofd" => libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLKW, &range),
                _ => libc::fcntl(file.as_raw_fd(), libc::F_SETLKW, &range),
            }
        };
        assert_eq!(result, 0);
    };
    set(libc::LOCK_EX, libc::F_WRLCK);
    println!("{}", std::process::id());
    read_line();
    set(libc::LOCK_UN, libc::F_UNLCK);
    hold(std::process::id())
}

/// Uses that many megabytes, and a tenth of a second of processor time.
fn grow(megabytes: usize) {
    let _ballast = std::hint::black_box(vec![1u8; megabytes << 20]);
    while rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime)
        < (rustix::time::Timespec { tv_sec: 0, tv_nsec: 100_000_000 })
    {}
    exit(0)
}

static IS_STOPPING: AtomicBool = AtomicBool::new(false);

/// The first signal sets [`IS_STOPPING`], and a second is an exit with 1.
fn catch_stop_signals() {
    extern "C" fn on_signal(_: i32) {
        if IS_STOPPING.swap(true, Relaxed) {
            exit(1);
        }
    }
    for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGUSR1] {
        // SAFETY: the handler only sets a flag, or exits.
        unsafe { libc::signal(signal, on_signal as *const () as libc::sighandler_t) };
    }
}

/// The `serve` of the shapes of a stop.
fn timed_server(milliseconds: usize, lines: usize) {
    let pause = |milliseconds| std::thread::sleep(std::time::Duration::from_millis(milliseconds as u64));
    catch_stop_signals();
    std::fs::write("up", "").unwrap();
    while !IS_STOPPING.load(Relaxed) {
        pause(10);
    }
    pause(milliseconds);
    let log: String = (0..lines).map(|line| format!("{line}\n")).collect();
    if std::io::Write::write_all(&mut std::io::stdout(), (log + "bye\n").as_bytes()).is_ok() {
        let _ = std::fs::write("saved", "");
    }
    exit(0)
}

/// A master with one worker. On one stop signal it lets the worker finish, which that does once the file
/// `go` is there. It then logs a line, leaves the file `saved` and exits with that code. A second signal, a
/// signal for the worker or a closed log loses the work.
fn server(code: i32) {
    let parent = std::process::id();
    let exists = |file: &str| std::path::Path::new(file).exists();
    let pause = || std::thread::sleep(std::time::Duration::from_millis(2));
    let worker = fork(|| {
        while !exists("go") && std::os::unix::process::parent_id() == parent && exists("after") {
            pause();
        }
    });
    catch_stop_signals();
    std::fs::write("busy", "").unwrap();
    while !IS_STOPPING.load(Relaxed) && exists("after") {
        pause();
    }
    let _ = std::fs::write("stopping", "");
    let ended = rustix::process::waitpid(rustix::process::Pid::from_raw(worker), rustix::process::WaitOptions::empty());
    if ended.unwrap().unwrap().1.as_raw() == 0 && rustix::io::write(rustix::stdio::stdout(), b"bye\n").is_ok() {
        let _ = std::fs::write("saved", "");
    }
    exit(code)
}

/// Prints the number of each signal that comes, also of those that the C library keeps for itself.
fn signals() {
    let all = u64::MAX;
    // SAFETY: the set is valid for its stated size, and the descriptor is new.
    let fd = unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, &all, 0usize, 8);
        OwnedFd::from_raw_fd(libc::syscall(libc::SYS_signalfd4, -1, &all, 8, 0) as i32)
    };
    println!("{}", std::process::id());
    loop {
        let mut fds = [PollFd::new(&fd, PollFlags::IN), PollFd::from_borrowed_fd(stdin(), PollFlags::IN)];
        let _ = poll(&mut fds, None);
        if !fds[0].revents().is_empty() {
            let mut info = [0; 128];
            rustix::io::read(&fd, &mut info).unwrap();
            println!("{}", u32::from_ne_bytes(info.as_chunks().0[0]));
        } else if !fds[1].revents().is_empty() {
            exit(read_line().parse().unwrap_or(0));
        }
    }
}

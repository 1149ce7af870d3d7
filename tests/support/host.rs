//! The actor as a host of jobs, for what must happen to a whole process, and as the programs in such jobs.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use after::{Job, JobOptions, QuickCommand, QuickStdio};
use rustix::event::{PollFd, PollFlags, poll};

/// Starts a shell line in one of the two ways.
pub fn start(options: JobOptions, is_quick: bool, line: &str) -> Job {
    try_start(options, is_quick, line).unwrap()
}

fn try_start(options: JobOptions, is_quick: bool, line: &str) -> after::Result<Job> {
    let words = ["sh", "-c", line];
    if is_quick {
        options.spawn_quick(QuickCommand::new(words))
    } else {
        options.spawn(Command::new("sh").args(&words[1..]))
    }
}

pub fn act(role: &str) -> ! {
    let stopping = Job::options().stop_on_drop(Duration::from_secs(3600));
    let both = |options, line| [false, true].map(|is_quick| start(options, is_quick, line));
    let code = |job: Job| job.wait().unwrap().status().unwrap().code().unwrap();
    match role {
        // Starts jobs for ever, beside threads that allocate.
        "busy" => {
            for _ in 0..2 {
                std::thread::spawn(|| {
                    (0..usize::MAX).for_each(|size: usize| drop(std::hint::black_box(vec![1u8; size % 100_000])))
                });
            }
            println!();
            loop {
                both(stopping, "exec sleep 1000").into_iter().for_each(drop);
            }
        }
        "daemons" | "forking" => {
            let options = if role == "forking" { Job::options().fork_keeper() } else { Job::options() };
            println!("{:?}", both(options, "(setsid sh -c 'sleep 0.1; echo late' &); exit 3").map(code))
        }
        "errors" => {
            let started = [false, true].map(|is_quick| try_start(Job::options(), is_quick, "echo ran"));
            println!("{} errors", started.iter().filter(|started| started.is_err()).count());
        }
        "interrupted" => {
            extern "C" fn carry_on(_: i32) {}
            // SAFETY: the handler does nothing.
            unsafe { libc::signal(libc::SIGINT, carry_on as *const () as libc::sighandler_t) };
            println!();
            let fails =
                |round: &u32| try_start(Job::options(), !round.is_multiple_of(4), "").and_then(Job::wait).is_err();
            println!("{} errors", (0..400).filter(fails).count());
        }
        // Says so when its keeper has stopped the job, with a daemon.
        "dropping" => {
            let mut command = Command::new("sh");
            command.args(["-c", "setsid sleep 1000 & echo; wait"]).stdout(Stdio::piped());
            let mut job = stopping.fork_keeper().spawn(&mut command).unwrap();
            let mut lines = BufReader::new(job.stdout.take().unwrap()).lines();
            lines.next();
            drop(job);
            lines.next();
            println!("stopped");
        }
        // Prints the PIDs of two commands that have left its session.
        "detaching" => {
            let jobs = both(stopping, "exec setsid sleep 1000");
            for job in &jobs {
                super::until("sleep runs", || super::status_of(job.id(), "Name") == "sleep");
                println!("{}", job.id());
            }
            drop(std::io::stdin().lines().next());
        }
        // Its closure says so, and blocks until the input ends.
        "blocked" => {
            let mut command = Command::new("true");
            let block = || {
                rustix::io::write(rustix::stdio::stdout(), b"\n")?;
                rustix::io::read(rustix::stdio::stdin(), &mut [0])?;
                Ok(())
            };
            // SAFETY: the closure only makes system calls.
            unsafe { command.pre_exec(block) };
            code(Job::spawn(&mut command).unwrap());
        }
        // Prints the exit codes of a program that is there only inside a fake root.
        "fake-root" => {
            std::os::unix::fs::chroot("root").unwrap();
            let jobs =
                [Job::spawn(&mut Command::new("/tool")), Job::options().spawn_quick(QuickCommand::new(["/tool"]))];
            println!("{:?}", jobs.map(|job| code(job.unwrap())));
        }
        "program" => program(&std::env::args().skip(3).collect::<Vec<_>>()),
        "job" => stop_job(stopping, &std::env::args().nth(3).unwrap()),
        // These two run a line with piped outputs, until they are killed.
        "waiting" => drop(piped(stopping, &std::env::args().nth(3).unwrap()).wait_with_output()),
        "reading" => {
            let mut job = piped(stopping, &std::env::args().nth(3).unwrap());
            std::io::read_to_string(job.stdout.take().unwrap()).unwrap();
        }
        "wrapper" => wrapper(&std::env::args().nth(3).unwrap()),
        "server" => drop(start(stopping, true, "$JOB server 0 | cat >log").wait()),
        "reaping" => {
            extern "C" fn reap(_: i32) {
                while let Ok(Some(_)) = rustix::process::wait(rustix::process::WaitOptions::NOHANG) {}
            }
            // SAFETY: the handler only makes a system call.
            unsafe { libc::signal(libc::SIGCHLD, reap as *const () as libc::sighandler_t) };
            println!("{} errors", (0..100).filter(|_| Job::spawn(&mut Command::new("./absent")).is_err()).count());
            (0..50).for_each(|_| assert_eq!(both(Job::options(), "exit 5").map(code), [5, 5]));
        }
        // For each line of its input, runs a job that lasts until the start has returned.
        _ => std::io::stdin().lines().for_each(|_| {
            let mut job =
                Job::spawn(Command::new("sh").args(["-c", "echo $PPID; read line"]).stdin(Stdio::piped())).unwrap();
            drop(job.stdin.take());
            code(job);
        }),
    }
    std::process::exit(0)
}

fn piped(options: JobOptions, line: &str) -> Job {
    let mut command = QuickCommand::new(["sh", "-c", line]);
    command.stdin(QuickStdio::null()).stdout(QuickStdio::piped()).stderr(QuickStdio::piped()).process_group(0);
    options.spawn_quick(command).unwrap()
}

/// Starts `./job`, and at the next line of its input has that stopped in one of five ways.
fn stop_job(options: JobOptions, way: &str) {
    let mut job = piped(options, "exec ./job");
    std::io::stdin().lines().next();
    match way {
        "drop" => return drop(job),
        "die" => rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL).unwrap(),
        _ => job.stop(Duration::from_secs(3600)).unwrap(),
    }
    if way == "read" {
        std::io::copy(&mut job.stdout.take().unwrap(), &mut std::io::sink()).unwrap();
    }
    while way == "poll" && job.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(20));
    }
    job.wait().unwrap();
}

static HAS_HAD_TERM: AtomicBool = AtomicBool::new(false);
const TICK: Duration = Duration::from_millis(5);

fn catch_term() {
    extern "C" fn note(_: i32) {
        HAS_HAD_TERM.store(true, Ordering::Relaxed);
    }
    // SAFETY: the handler only sets a flag.
    unsafe { libc::signal(libc::SIGTERM, note as *const () as libc::sighandler_t) };
}

/// Like npm, passes TERM on to the shell that runs its line, and to nothing below that.
fn wrapper(line: &str) -> ! {
    catch_term();
    let mut shell = Command::new("sh").args(["-c", line]).spawn().unwrap();
    while !HAS_HAD_TERM.load(Ordering::Relaxed) && shell.try_wait().unwrap().is_none() {
        std::thread::sleep(TICK);
    }
    if shell.try_wait().unwrap().is_none() {
        super::send(shell.id(), libc::SIGTERM);
    }
    let status = shell.wait().unwrap();
    std::process::exit(if HAS_HAD_TERM.load(Ordering::Relaxed) { 143 } else { status.code().unwrap() })
}

/// Takes `BYTES CODE HELPERS END`. It leaves its PID in the file `up`, and echoes its input until TERM comes or, if END is
/// `input`, that ends. It then closes each helper's input and waits for it, writes that many bytes, and exits.
fn program(words: &[String]) -> ! {
    let [bytes, code, helpers] = [0, 1, 2].map(|index| words[index].parse::<usize>().unwrap());
    catch_term();
    let helpers: Vec<_> = (0..helpers).map(|_| Command::new("sort").stdin(Stdio::piped()).spawn().unwrap()).collect();
    println!("up");
    std::fs::write("up", format!("{}\n", std::process::id())).unwrap();
    let input = rustix::stdio::stdin();
    let mut text = [0; 100];
    // The folder goes with the test.
    while !HAS_HAD_TERM.load(Ordering::Relaxed) && std::path::Path::new("up").exists() {
        if poll(&mut [PollFd::from_borrowed_fd(input, PollFlags::IN)], Some(&TICK.try_into().unwrap())) != Ok(1) {
            continue;
        }
        match rustix::io::read(input, &mut text).unwrap() {
            0 if words[3] == "input" => break,
            0 => std::thread::sleep(TICK),
            length => {
                std::io::stdout().write_all(&text[..length]).unwrap();
                std::fs::write("echoed", "").unwrap();
            }
        }
    }
    for mut helper in helpers {
        writeln!(helper.stdin.as_mut().unwrap(), "from a helper").unwrap();
        helper.wait().unwrap();
    }
    let lines: String = (0..bytes / 10).rev().map(|line| format!("{line:09}\n")).collect();
    print!("{lines}");
    std::process::exit(code as i32)
}

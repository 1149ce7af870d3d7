//! The methods of `QuickCommand`, beside those of `Command`.

use std::io::Write;
use std::process::{Command, Stdio};

use after::{Job, JobOptions, QuickCommand, QuickStdio};

use crate::support::*;

/// With the keeper's program, and by a fork.
fn both_ways() -> [JobOptions; 2] {
    [Job::options(), Job::options().fork_keeper()]
}

#[test]
fn environment_is_that_of_a_command_with_the_same_calls() {
    macro_rules! compare {
        ($($calls:tt)*) => {{
            let sorted = |output: Vec<u8>| {
                let mut variables: Vec<_> = output.split(|&byte| byte == 0).map(<[u8]>::to_vec).collect();
                variables.sort();
                variables
            };
            let plain = sorted(Command::new("env").arg("-0")$($calls)*.output().unwrap().stdout);
            for options in both_ways() {
                let mut command = QuickCommand::new(["env"]);
                command.arg("-0")$($calls)*.stdout(QuickStdio::piped());
                let job = options.spawn_quick(command);
                assert!(sorted(job.unwrap().wait_with_output().unwrap().stdout) == plain, stringify!($($calls)*));
            }
        }};
    }
    compare!(.env("A", "1").envs([("B", "2"), ("A", "3"), ("HOME", "/x")]));
    compare!(.env("A", "1").env_remove("A").env_remove("HOME").env_remove("PATH"));
    compare!(.env("A", "1").env_clear().env("B", "2"));
}

#[test]
fn piped_streams_arrive_in_the_job() {
    for options in both_ways() {
        let mut command = QuickCommand::new(["sh"]);
        command.args(["-c", "cat; pwd >&2"]).current_dir("/usr");
        command.stdin(QuickStdio::piped()).stdout(QuickStdio::piped()).stderr(QuickStdio::piped());
        let mut job = options.spawn_quick(command).unwrap();
        job.stdin.as_mut().unwrap().write_all(b"in\n").unwrap();
        let output = job.wait_with_output().unwrap();
        assert_eq!((&output.stdout[..], &output.stderr[..]), (&b"in\n"[..], &b"/usr\n"[..]));
    }
}

#[test]
fn stream_can_be_null_a_file_or_another_commands_pipe() {
    let t = Rig::new();
    for options in both_ways() {
        let mut command = QuickCommand::new(["readlink", "/proc/self/fd/0", "/proc/self/fd/2"]);
        command.stdin(QuickStdio::null()).stdout(QuickStdio::piped()).stderr(QuickStdio::null());
        let mut first = options.spawn_quick(command).unwrap();
        let file = std::fs::File::create(t.path("output")).unwrap();
        let mut command = QuickCommand::new(["cat"]);
        command.stdin(first.stdout.take().unwrap()).stdout(file);
        let second = options.spawn_quick(command);
        assert!([second.unwrap(), first].map(|job| job.wait().unwrap().status().unwrap().success()) == [true; 2]);
        assert_eq!(t.read("output"), "/dev/null\n/dev/null\n");
    }
}

#[test]
fn command_leads_or_joins_a_process_group() {
    use std::os::unix::process::CommandExt;
    let mut leader = Command::new("cat").stdin(Stdio::piped()).process_group(0).spawn().unwrap();
    for group in [0, leader.id()] {
        let mut command = QuickCommand::new(["cut", "-d ", "-f5", "/proc/self/stat"]);
        command.process_group(group as i32).stdout(QuickStdio::piped());
        let job = Job::options().spawn_quick(command).unwrap();
        let expected = if group == 0 { job.id() } else { group };
        assert_eq!(job.wait_with_output().unwrap().stdout, format!("{expected}\n").into_bytes());
    }
    leader.wait().unwrap();
}

/// With a generic parameter, this `into` would not compile.
#[test]
fn command_can_come_from_a_conversion() {
    struct Step(&'static str);
    impl From<Step> for QuickCommand {
        fn from(step: Step) -> Self {
            Self::new(["sh", "-c", step.0])
        }
    }
    let exit = Job::options().spawn_quick(Step("exit 3").into()).unwrap().wait().unwrap();
    assert_eq!(exit.status().unwrap().code(), Some(3));
}

#[test]
fn path_is_one_program_and_the_calls_chain_into_a_start() {
    let t = Rig::new();
    t.sh("mkdir test; printf '#!/bin/sh\\nexit $1' >test/run.sh; chmod +x test/run.sh").exits(0);
    let path = std::path::PathBuf::from("test/run.sh");
    let code = |job: after::Result<Job>| job.unwrap().wait().unwrap().status().unwrap().code();
    assert_eq!(code(QuickCommand::program(&path).arg("3").current_dir(t.path("")).spawn()), Some(3));
    for options in both_ways() {
        assert_eq!(code(QuickCommand::program(&path).arg("4").current_dir(t.path("")).spawn_with(options)), Some(4));
    }
}

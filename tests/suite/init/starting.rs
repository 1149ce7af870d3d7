//! What a service is started with, and what is said if it cannot be.

use crate::support::*;

fn faulty_scripts_are_explained(t: &Rig, runners: &[String]) {
    for (first_line, cause) in [
        ("#!/no/such/python", "its interpreter '/no/such/python' does not exist"),
        ("#!/usr/bin/env no-such-python", "its interpreter 'no-such-python' does not exist"),
        ("#!/bin/sh\r", "Windows line ends"),
        ("#!/usr/bin/env sh\r", "Windows line ends"),
    ] {
        t.sh(format!("printf '{first_line}\\necho ran\\n' >script; chmod +x script")).exits(0);
        for runner in runners {
            for script in ["./script", "script"] {
                t.run(format!("{runner} {script}")).exits(127).says(cause).prints("");
            }
        }
    }
}

#[test]
fn missing_interpreter_and_windows_line_ends_are_named() {
    faulty_scripts_are_explained(&Rig::new(), &["after-init".into(), format!("after {GONE} --")]);
}

#[test]
#[ignore = "needs qemu-user-static"]
fn failed_start_is_told_under_an_emulator() {
    let t = Rig::new();
    let init = format!("qemu-{}-static ./after-init", std::env::consts::ARCH);
    t.run(format!("{init} ./absent")).exits(127).says("cannot run './absent'");
    faulty_scripts_are_explained(&t, &[init]);
}

#[test]
fn with_takes_variables_and_warns_of_shell_syntax() {
    let t = Rig::new();
    let with = |line: &str, command: &str| {
        Run::start(t.line("after-init --wait-all --with").arg(line).args(["sh", "-c", command])).exits(0)
    };
    with("A=1 B='x y' printenv A B", ":").prints("1\nx y\n");
    assert_eq!(t.run("after-init --wait-all --with 'A=1 true' --with 'sh -c \"echo [$A]\"'").exits(0).out, "[]\n");
    for (line, warns) in [
        ("true | b", true),
        ("true >log", true),
        ("true \"$A\"", true),
        ("sh -c 'true $A | true'", false),
        ("true \\|", false),
    ] {
        assert_eq!(with(line, ":").err.contains("no shell reads"), warns, "{line}");
    }
}

#[test]
fn activated_sockets_go_to_the_command_alone() {
    let t = Rig::new();
    t.write("main", "[ $LISTEN_PID = $$ ] && [ /proc/$$/fd/3 -ef main ] && echo mine; read line");
    t.write(
        "other",
        "[ -z $LISTEN_PID$LISTEN_FDS ] && [ ! -e /proc/$$/fd/3 ] && [ ! /proc/$PPID/fd/3 -ef main ] && echo mine; read line",
    );
    let mut init = t.sh("LISTEN_PID=$$ LISTEN_FDS=1 exec after-init --with 'sh other' sh main 3<main");
    assert_eq!([init.line(), init.line()], ["mine", "mine"]);
    t.sh("LISTEN_PID=7 LISTEN_FDS=1 after-init printenv LISTEN_PID").exits(0).prints("7\n");
}

#[test]
#[ignore = "needs the static C library"]
fn it_runs_in_8_mb_of_address_space_also_with_many_arguments() {
    let t = Rig::new();
    let init = build::static_programs().join("after-init");
    t.run(format!("prlimit --as=8000000 {} true", init.display())).exits(0);
    // Without `#!`, the C library copies the arguments to the stack.
    t.sh("echo 'echo $#' >script; chmod +x script; after-init ./script $(seq 50000)").exits(0).prints("50000\n");
}

#[test]
fn other_inits_flags_and_habits_are_taken() {
    let t = Rig::new();
    t.run("env TINI_VERBOSITY=loud after-init -c --single-child echo ran")
        .exits(0)
        .says("warning: TINI_VERBOSITY")
        .prints("ran\n");
    for level in ["99", "-5"] {
        t.run(format!("env TINI_VERBOSITY={level} after-init true")).exits(0).says("no number from 0 to 4");
    }
    t.link("docker-init", "after-init");
    t.run("docker-init --version").exits(0).prints(format!("tini version after-init {}\n", env!("CARGO_PKG_VERSION")));
}

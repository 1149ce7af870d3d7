//! `after`: wait for any process to end, child or not.
#![no_main]

mod cli;
#[path = "../common/mod.rs"]
mod common;
mod complete;
mod filters;
mod hints;
mod key;
mod limits;
mod list;
mod output;
mod plan;
mod query;
mod rehearsal;
mod sending;
mod status;
mod targets;
mod told;
mod trace;
mod wait;
mod watchdog;

use std::ffi::{OsString, c_char, c_int};

use cli::Cli;
use common::code::Code;
use common::failure::Failure;
use common::launch::{self, Inherited};
use common::tuning;
use plan::Plan;
use wait::Wait;

#[unsafe(no_mangle)]
unsafe extern "C" fn main(argc: c_int, argv: *const *const c_char) -> c_int {
    // SAFETY: these are the arguments of `main`.
    unsafe { launch::start(argc, argv, run) }
}

fn run(arguments: Vec<OsString>, inherited: &Inherited) -> Result<Code, Failure> {
    let Some(cli) = parse(arguments)? else { return Ok(Code::Success) };
    if let Some(kind) = &cli.generate {
        return common::arguments::generate(kind).map(|()| Code::Success);
    } else if let Some(kind) = &cli.complete {
        let backend = common::values::backend(None).map_err(Failure::usage)?;
        return complete::complete(kind, backend).map(|()| Code::Success);
    }
    stay_stoppable_as_pid_1();

    let plan = Plan::new(cli)?;
    if plan.stop {
        after::internal::enable_acting_as_owner();
    }
    let targets = targets::resolve(&plan)?;
    if plan.list {
        return list::list(&plan, targets).map(|()| Code::Success);
    }
    if let Some(obstacle) = plan.command.as_ref().and_then(launch::Command::obstacle) {
        plan.warn(obstacle);
    }
    let mut wait = Wait::new(&plan, targets)?;
    wait.begin()?;
    if !wait.is_met() && tuning::is_allowed(plan.backend) {
        rehearsal::release_other_pages();
    }
    match (wait.finish()?, &plan.command) {
        (Code::Success, Some(command)) => {
            watchdog::disarm();
            drop(wait);
            command.check_script()?;
            Err(command.failure(&inherited.exec(command)))
        }
        // Tidying up first would only delay whoever waits for us.
        (code, _) => code.exit(),
    }
}

fn parse(mut arguments: Vec<OsString>) -> Result<Option<Cli>, Failure> {
    if arguments.get(1..).is_some_and(tuning::are_bare_pids) {
        arguments.remove(0);
        return Ok(Some(Cli { targets: arguments, ..Cli::default() }));
    }
    let explain = |failure: Failure| match hints::for_unknown_option(&arguments) {
        Some(hint) if failure.message.starts_with("unexpected argument") => failure.hint(hint),
        _ => failure,
    };
    common::arguments::parse(&arguments, Some(cli::SHORT_HELP)).map_err(explain)
}

/// The kernel keeps signals from PID 1 unless it handles them.
fn stay_stoppable_as_pid_1() {
    extern "C" fn stop(signal: c_int) {
        Code::Like(std::os::unix::process::ExitStatusExt::from_raw(signal)).exit()
    }
    if std::process::id() != 1 {
        return;
    }
    for signal in [libc::SIGTERM, libc::SIGINT] {
        // SAFETY: the handler only calls `_exit`. It does not outlive `exec`, but being ignored
        // would have, so that is put back.
        unsafe {
            if libc::signal(signal, stop as *const () as libc::sighandler_t) == libc::SIG_IGN {
                libc::signal(signal, libc::SIG_IGN);
            }
        }
    }
}

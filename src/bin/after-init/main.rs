//! `after-init`: a container entrypoint.
#![no_main]

mod activation;
mod children;
mod cli;
#[path = "../common/mod.rs"]
mod common;
mod daemon;
mod plan;
mod service;
mod sidecar;
mod signals;
mod spawn;
mod supervisor;
mod terminal;

use std::ffi::{OsString, c_char, c_int};

use after::Deadline;
use common::code::Code;
use common::failure::Failure;
use common::launch::{self, Inherited};
use common::tuning;
use plan::Plan;
use signals::Signals;
use supervisor::Supervisor;

#[unsafe(no_mangle)]
unsafe extern "C" fn main(argc: c_int, argv: *const *const c_char) -> c_int {
    // SAFETY: these are the arguments of `main`.
    unsafe { launch::start(argc, argv, run) }
}

fn run(arguments: Vec<OsString>, inherited: &Inherited) -> Result<Code, Failure> {
    // First, since the kernel drops the signals that PID 1 is not ready for.
    let signals = Signals::catch_all().map_err(|error| Failure::cannot("catch signals", error))?;
    if is_dockers_question(&arguments) {
        return common::output::print(concat!("tini version after-init ", env!("CARGO_PKG_VERSION"), "\n"))
            .map(|()| Code::Success);
    }
    let Some(cli) = common::arguments::parse::<cli::Cli>(&arguments, None)? else { return Ok(Code::Success) };
    if let Some(kind) = &cli.generate {
        return common::arguments::generate(kind).map(|()| Code::Success);
    } else if cli.license {
        return common::output::print(concat!(env!("CARGO_PKG_LICENSE"), "\n")).map(|()| Code::Success);
    }

    let plan = Plan::new(cli)?;
    after::internal::enable_acting_as_owner();
    let mut supervisor = Supervisor::new(&plan, signals)?;
    let outcome = supervisor.start(inherited).and_then(|()| watch(&mut supervisor, &plan));
    let code = outcome.unwrap_or_else(common::output::report);
    Ok(plan.remap(supervisor.close(code)?))
}

fn watch(supervisor: &mut Supervisor<'_>, plan: &Plan) -> Result<Code, Failure> {
    if let Some(code) = supervisor.watch(Deadline::after(tuning::SHORT_RUN))? {
        return Ok(code);
    }
    // The answer is kept, which saves a read between a stop signal and its forwarding.
    let _ = after::internal::check_proc();
    if tuning::is_allowed(plan.backend)
        && let Some(code) = tuning::CodePages::find()
    {
        code.release();
    }
    Ok(supervisor.watch(Deadline::NEVER)?.unwrap_or(Code::Failed))
}

/// Docker asks its init for the version, and understands only an answer that starts like tini's.
fn is_dockers_question(arguments: &[OsString]) -> bool {
    matches!(arguments, [program, flag] if std::path::Path::new(program).ends_with("docker-init") && (flag == "--version" || flag == "-V"))
}

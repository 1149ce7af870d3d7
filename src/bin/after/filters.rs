//! The filter options, whose values may be names.

use after::{Backend, Error, Process, ProcessId, Selector, escape};

use crate::cli::Cli;
use crate::common::failure::Failure;
use crate::common::values;

pub fn are_given(cli: &Cli) -> bool {
    cli.ns.is_some() || [&cli.user, &cli.parent, &cli.pgroup, &cli.session].iter().any(|values| !values.is_empty())
}

pub fn apply(cli: &Cli, selector: Selector, backend: Backend) -> Result<Selector, Failure> {
    let selector = selector
        .backend(backend)
        .users(cli.user.iter().map(|name| user(name)).collect::<Result<Vec<_>, _>>()?)
        .parents(pids("--parent", &cli.parent, None, backend)?)
        .groups(pids("--pgroup", &cli.pgroup, Some(libc::getpgid), backend)?)
        .sessions(pids("--session", &cli.session, Some(libc::getsid), backend)?);
    let selector = match &cli.ns {
        Some(word) => {
            selector.namespace_of(word.trim_ascii().parse::<ProcessId>()?.pid()).map_err(|error| match error {
                Error::Gone { pid } => Failure::usage(format_args!("--ns: there is no process {pid}")),
                other => other.into(),
            })?
        }
        None => selector,
    };
    Ok(match (cli.newest, cli.oldest) {
        (true, _) => selector.newest(),
        (_, true) => selector.oldest(),
        _ => selector,
    })
}

type IdOf = unsafe extern "C" fn(libc::pid_t) -> libc::pid_t;

/// A name stands for the processes that have it now. 0 stands for what `own` gives for this process.
fn pids(flag: &str, words: &[String], own: Option<IdOf>, backend: Backend) -> Result<Vec<u32>, Failure> {
    let mut pids = Vec::new();
    for word in words {
        // `ps` pads a number with blanks.
        let number = word.trim_ascii();
        if number == "0"
            && let Some(id_of) = own
        {
            // SAFETY: `getpgid` and `getsid` take only an integer. Outside our PID namespace, they and `/proc` give 0.
            pids.push(unsafe { id_of(0) }.cast_unsigned());
            continue;
        } else if let Some(id) = values::pid_in(number.as_ref()) {
            pids.push(id?.pid());
            continue;
        }
        let named = Selector::name(word)?.with_ancestors().backend(backend).find()?;
        if named.is_empty() {
            return Err(Failure::usage(format_args!(
                "{flag}: '{}' is neither a number nor a running program",
                escape(word)
            )));
        }
        pids.extend(named.iter().map(Process::pid));
    }
    Ok(pids)
}

fn user(name: &str) -> Result<u32, Failure> {
    let id = name.trim_ascii().parse().ok().or_else(|| look_up(name));
    id.ok_or_else(|| {
        Failure::usage(format_args!("no user is called '{}'", escape(name))).hint("a numeric id always works")
    })
}

#[cfg(not(target_feature = "crt-static"))]
fn look_up(name: &str) -> Option<u32> {
    let name = std::ffi::CString::new(name).ok()?;
    // SAFETY: the result is null or valid until the next such call, and there is only one thread.
    unsafe { libc::getpwnam(name.as_ptr()).as_ref() }.map(|entry| entry.pw_uid)
}

/// A static C library cannot load name services, which leaves the file.
#[cfg(target_feature = "crt-static")]
fn look_up(name: &str) -> Option<u32> {
    let table = std::fs::read("/etc/passwd").ok()?;
    String::from_utf8_lossy(&table)
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.split(':').nth(1)?.parse().ok())
}

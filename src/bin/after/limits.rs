//! How many targets of each kind `after` takes. The library limits a pattern's size.

use std::ffi::OsString;

use crate::cli::Cli;
use crate::common::failure::Failure;
use crate::common::values;

/// Each pattern takes a scan of `/proc`, and each lock is polled. PIDs are cheap, and have no limit of their own.
pub fn check(cli: &Cli) -> Result<(), Failure> {
    for (kind, count, most) in [
        ("patterns", patterns(cli).count(), 1000),
        ("pidfiles", cli.pidfile.len(), 10_000),
        ("cgroups", cli.cgroup.len(), 10_000),
        ("locks", cli.lock.len(), 1000),
    ] {
        if count > most {
            return Err(Failure::usage(format_args!("{count} {kind} are too many: the limit is {most}")));
        }
    }
    Ok(())
}

pub fn patterns(cli: &Cli) -> impl Iterator<Item = &OsString> {
    let are_all_patterns = cli.exact || cli.full || cli.regex;
    cli.targets.iter().filter(move |word| are_all_patterns || values::pid_in(word).is_none())
}

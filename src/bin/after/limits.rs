//! How many targets of each kind `after` takes. The library limits a pattern's size.

use crate::cli::Cli;
use crate::common::failure::Failure;

/// Each pattern takes a scan of `/proc`, and each lock is polled. PIDs are cheap, and have no limit of their own.
pub fn check(cli: &Cli, patterns: usize) -> Result<(), Failure> {
    for (kind, count, most) in [
        ("patterns", patterns, 1000),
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

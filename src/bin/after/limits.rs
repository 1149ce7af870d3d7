//! How many targets of each kind `after` takes. The library limits a pattern's size, and one pidfile's.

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
    // Pipes are counted as they are read.
    if cli.pidfile.len() > 2 {
        let sizes = cli.pidfile.iter().filter_map(|path| Some(path.metadata().ok()?.len()));
        check_pidfile_bytes(sizes.fold(0, u64::saturating_add))?;
    }
    Ok(())
}

/// Each PID takes memory, even one that has gone. The total is that of two pidfiles of the largest size.
pub fn check_pidfile_bytes(total: u64) -> Result<(), Failure> {
    if total > 16 << 20 {
        return Err(Failure::usage("the pidfiles are too large: the limit is 16 MiB for all of them together"));
    }
    Ok(())
}

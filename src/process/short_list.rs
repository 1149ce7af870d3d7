//! The programs that a stop must know. This is the part of the [table](super::programs) that a job's keeper compiles
//! too, so it uses only `core`.
//!
//! Names and options are lists with spaces between.

pub(crate) const SHELLS: &str = "sh bash dash ash ksh mksh zsh fish csh tcsh";
/// The options of a shell that take a value.
pub(crate) const SHELL_VALUES: &str = "-o -O --rcfile --init-file --init-command";
/// The scripts that ignore TERM, so that their server alone gets that. They do not mean to shield the server.
pub(crate) const SERVER_SCRIPTS: &str = "mysqld_safe mariadbd-safe";
pub(crate) const SU: &str = "su runuser";
pub(crate) const TIMEOUT: &str = "timeout";
pub(crate) const TIMEOUT_VALUES: &str = "-s -k --signal --kill-after";
pub(crate) const SLEEP: &str = "sleep";
pub(crate) const TAIL: &str = "tail";

/// The programs that only show, filter or log the lines of their input, and so publish nothing at the end of that.
pub(crate) const FILTERS: &str = "cat tee head tail grep egrep fgrep zgrep rg ag ack awk gawk mawk sed cut tr nl wc uniq \
                                  jq pv ts ccze less more bat batcat lnav logger systemd-cat rotatelogs cronolog svlogd \
                                  multilog s6-log";
/// Those that only compress it, and need its end to finish their output.
pub(crate) const PACKERS: &str = "gzip pigz bzip2 pbzip2 lbzip2 xz zstd lz4 lzop brotli";
/// The programs whose own packer gets an archive, and never a log.
pub(crate) const ARCHIVERS: &str = "tar";
/// The wrappers that stay while their command runs, and only end with that.
pub(crate) const STAYING_WRAPPERS: &str = "sudo doas su runuser timeout";

/// What a program does with a stop signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum OnStop {
    /// Nothing is known beyond what `/proc` shows.
    #[default]
    Unknown,
    /// It passes nothing on, unless it has a trap.
    Shell,
    /// It passes TERM on to its children. Of any other signal it assumes that the terminal has.
    PassesOnlyTerm,
    /// It passes the signal on to the shell that runs its script, and that shell holds INT back.
    PassesToShell,
    /// It passes the signal on, and sends KILL soon behind it.
    KillsSoon,
    /// It passes the signal on twice: to its command and, unless it has `--foreground`, to its whole process group.
    SignalsItsGroup,
    /// It only waits, for the time that its arguments give.
    Sleeps,
    /// It only waits if it has an option to follow a file.
    Follows,
}

/// What the program with this name does with TERM.
pub(crate) fn on_term(name: &[u8]) -> OnStop {
    let rows = [
        (SHELLS, OnStop::Shell),
        (SU, OnStop::KillsSoon),
        (TIMEOUT, OnStop::SignalsItsGroup),
        (SLEEP, OnStop::Sleeps),
        (TAIL, OnStop::Follows),
    ];
    let is_its_row = |(names, _): &&(&str, OnStop)| has(names, without_version(name));
    rows.iter().find(is_its_row).map_or(OnStop::Unknown, |&(_, on_stop)| on_stop)
}

/// Whether a list has the word.
pub(crate) fn has(list: &str, word: &[u8]) -> bool {
    list.split_ascii_whitespace().any(|entry| entry.as_bytes() == word)
}

/// `python` for `python3.11`.
pub(crate) fn without_version(name: &[u8]) -> &[u8] {
    let version_length = name.iter().rev().take_while(|byte| b"0123456789.-".contains(byte)).count();
    &name[..name.len() - version_length]
}

pub(crate) fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

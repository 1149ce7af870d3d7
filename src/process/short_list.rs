//! The part of the table of programs that a job's keeper compiles too, so this uses only `core`.
//!
//! Each list has spaces between its names.

/// The programs that only show, filter or log the lines of their input, and so publish nothing at the end of that.
pub(crate) const FILTERS: &str = "cat tee head tail grep egrep fgrep zgrep rg ag ack awk gawk mawk sed cut tr nl wc uniq \
                                  jq pv ts ccze less more bat batcat lnav logger systemd-cat rotatelogs cronolog svlogd \
                                  multilog s6-log";
/// Those that only compress it, and need its end to finish their output.
pub(crate) const PACKERS: &str = "gzip pigz bzip2 xz zstd";

/// Whether a list has the word.
pub(crate) fn has(list: &str, word: &[u8]) -> bool {
    list.as_bytes().split(|&byte| byte == b' ').any(|entry| entry == word) && !word.is_empty()
}

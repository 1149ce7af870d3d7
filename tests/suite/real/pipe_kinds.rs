//! Each kind of writer, with each pipe and reader, as the main process and in a script: who sees the end of the input.

use super::shapes::is_good;
use crate::support::*;

/// How the writer ends at the signal: by dying of it, or with that code.
const ENDS: [Option<u8>; 3] = [None, Some(0), Some(143)];
const PIPES: [&str; 5] =
    ["WRITER | READER", "WRITER 2>&1 | READER", "WRITER > >(READER)", "WRITER > >(READER) 2>&1", "WRITER \"$reader\""];

#[derive(Clone, Copy, PartialEq)]
enum Reader {
    Filter,
    Packer,
    /// It is unknown, and writes each line as it comes.
    Shipper,
    /// It is unknown, and publishes at the end.
    Uploader,
    /// A shell with a filter, and a next step.
    Script,
    /// A shell that would need a minute for its input.
    Loop,
}

const READERS: [(Reader, &str); 6] = [
    (Reader::Filter, "sed s/^/:/ >log"),
    (Reader::Packer, "gzip >log.gz"),
    (Reader::Shipper, r#"perl -e 'open F, ">log"; syswrite F, $_ while <STDIN>'"#),
    (Reader::Uploader, r#"perl -e '1 while <STDIN>; open F, ">published"'"#),
    (Reader::Script, "{ cat >new && mv new published; }"),
    (Reader::Loop, "while read -r item; do sleep 0.5; done; : >published"),
];

fn writer(end: Option<u8>) -> String {
    let handler =
        end.map_or(String::new(), |code| format!(r#"$SIG{{TERM}} = sub {{ print "last\n"; _exit {code} }};"#));
    let helper = r#"open P, "|-", "bash", "-c", @ARGV and select P if @ARGV;"#;
    format!(r#"perl -MPOSIX -e '{handler} {helper} $| = 1; print "line\n" x 120; open F, ">up"; sleep 600'"#)
}

/// What holds after a good stop, by the manual's table. `None` where the reader races the signal, as it does under tini.
fn test_of(end: Option<u8>, pipe: &str, reader: Reader, is_main: bool) -> Option<String> {
    let has_errors = pipe.contains("2>&1");
    let is_own = !pipe.contains('|');
    let is_helper = pipe.contains("$reader");
    let is_whole = end == Some(0);
    let last_line = if end.is_some() { "last" } else { "line" };
    let races = is_main && !is_whole && (end.is_some() || has_errors);
    Some(match reader {
        Reader::Filter if is_whole || has_errors || is_own => format!("grep -q {last_line} log"),
        Reader::Packer if is_whole || has_errors || is_main => {
            format!("gzip -dc log.gz | grep -q {last_line}")
        }
        // Both keep this little in their buffers until the end.
        Reader::Filter => "[ -e log -a ! -s log ]".into(),
        Reader::Packer => "[ -e log.gz ] && ! gzip -t log.gz".into(),
        Reader::Shipper | Reader::Script if races && is_helper => return None,
        Reader::Shipper => format!("grep -q {last_line} log"),
        Reader::Uploader if races => return None,
        Reader::Loop if is_whole => return None,
        Reader::Uploader | Reader::Script if is_whole => "[ -e published ]".into(),
        Reader::Uploader | Reader::Script | Reader::Loop => "[ ! -e published ]".into(),
    })
}

#[test]
#[ignore = "needs root, tini and Perl"]
fn reader_sees_the_end_after_a_failure_only_where_that_is_harmless() {
    let mut shapes = Vec::new();
    for (end, pipe) in ENDS.into_iter().flat_map(|end| PIPES.map(|pipe| (end, pipe))) {
        for (reader, command) in READERS {
            let grouped = if reader == Reader::Loop { format!("{{ {command}; }}") } else { command.into() };
            let line = pipe.replace("READER", &grouped).replace("WRITER", &writer(end));
            let reader_line = format!("reader={}", shlex::try_quote(command).unwrap());
            for (is_main, line) in [(false, format!("{line}; :")), (true, format!("exec {line}"))] {
                if let Some(test) = test_of(end, pipe, reader, is_main).filter(|_| !is_main || !pipe.contains('|')) {
                    shapes.push(format!("{reader_line}\n{line}\n#good {test}"));
                }
            }
        }
    }
    let runs: Vec<_> =
        shapes.iter().flat_map(|it| ["after-init", "after --stop", "job drop"].map(|way| (it, way))).collect();
    let fault =
        |&(shape, way): &(&String, &str)| (!is_good(shape, way, PATIENCE / 4)).then(|| format!("by {way}: {shape}"));
    let faults: Vec<_> = in_parallel(10, &runs, fault).into_iter().flatten().collect();
    assert!(shapes.len() > 100 && faults.is_empty(), "{}", faults.join("\n\n"));
}

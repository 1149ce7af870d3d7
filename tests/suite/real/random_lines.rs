//! Seeded random lines, each a job behind one to three real wrappers. The job records its own start, end and code, and
//! `after --status` must not contradict it. With `--nocapture` it prints the counts.

use std::collections::BTreeMap;
use std::time::Duration;

use super::wrappers::{self, WRAPPERS};
use crate::support::confine::isolated;
use crate::support::pty::Pty;
use crate::support::*;

/// Each takes a line for the shell as its last word.
const SHELLS: [&str; 6] = ["sh -c", "bash -c", "zsh -fc", "su root -c", "runuser root -c", "flock -s lock -c"];
const LINES: [&str; 16] = [
    "JOB",
    "exec JOB",
    "JOB; :",
    "JOB || true",
    "true && JOB",
    "JOB | cat",
    "(JOB; :) | cat",
    "JOB & wait",
    "JOB; sleep 0.1",
    "JOB; exec sleep 0.3",
    "for round in 1; do JOB; done",
    "sleep 0.2; JOB",
    "sleep 0.2; exec JOB",
    "sleep 0.2; setsid -f JOB",
    "sleep 0.2; setsid -f JOB; sleep 0.1",
    "sleep 0.2; nohup JOB >/dev/null &",
];
/// Not every wrapper can run inside every other. Such a line is given up after this time.
const STUCK: Duration = Duration::from_secs(15);

struct Case {
    /// The name of the job's script, and of the case's other files.
    name: String,
    line: String,
    code: i32,
    is_on_terminal: bool,
    /// How long after the line's start the wait begins. `None` for when the job has started.
    delay: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Result {
    Right,
    Unknown,
    /// Nothing matched.
    Missed,
    /// A wrapper has failed by itself, or the job never ran to its end.
    Broken,
    EarlyEnd,
    WrongStatus,
    NoEnd,
}

fn case(t: &Rig, index: usize, dice: &mut Dice) -> Case {
    let wrappers: Vec<_> = WRAPPERS.lines().collect();
    let name = format!("{}-{index}.sh", t.name);
    let mut line = t.path(&name).display().to_string();
    // The first cases take each wrapper in turn, on a terminal and off one.
    let first = wrappers.get(index / 2);
    for layer in 0..=dice.below(3) {
        line = match first {
            Some(wrapper) if layer == 0 => format!("{wrapper} {line}"),
            _ if dice.below(2) == 0 => format!("{} {line}", dice.pick(&wrappers)),
            _ => format!(
                "{} {}",
                dice.pick(&SHELLS),
                shlex::try_quote(&dice.pick(&LINES).replace("JOB", &line)).unwrap()
            ),
        };
    }
    let delay = Duration::from_millis(50 + dice.below(150));
    let delay = dice.pick(&[None, Some(delay)]);
    Case { name, line, code: dice.pick(&[0, 3]), is_on_terminal: index % 2 == 1, delay }
}

fn judge(t: &Rig, case: &Case) -> Result {
    let Case { name, line, code, .. } = case;
    let file = |suffix| t.path(format!("{name}.{suffix}"));
    let job =
        "#!/bin/sh\ntrap '' HUP TERM; : >$0.started; until [ -e $0.go ]; do sleep 0.05; done; sleep 0.1; : >$0.ended";
    t.write(&format!("{name}.text"), format!("{job}; exit {code}\n"));
    t.sh(format!("install {name}.text {name}")).exits(0);
    t.write(&format!("{name}.line"), format!("{line}\necho $? >$0.new; mv $0.new $0.code; exec sleep 1000\n"));

    let mut command = t.line(format!("sh {name}.line"));
    let _session = if case.is_on_terminal {
        (Some(Pty::start(&mut command, 80)), None)
    } else {
        (None, Some(Run::start(&mut command)))
    };
    match case.delay {
        Some(delay) => std::thread::sleep(delay),
        None => drop(within(STUCK, || file("started").exists())),
    }
    let mut after = t.after(format!("--json --status -t {} {name}", 2 * STUCK.as_secs()));
    after.awaits_output();
    t.write(&format!("{name}.go"), "");
    let done = after.finish();
    let had_ended = file("ended").exists();

    if done.err.contains("no process matches") {
        return Result::Missed;
    } else if !within(STUCK / 3, || file("ended").exists()) {
        return Result::Broken;
    }
    let is_line_over = within(STUCK / 3, || file("line.code").exists());
    match done.status.code().unwrap() {
        _ if !had_ended => Result::EarlyEnd,
        status if status == *code => Result::Right,
        125 => Result::Unknown,
        _ if !is_line_over => Result::Broken,
        124 => Result::NoEnd,
        status if status != 0 && t.read(&format!("{name}.line.code")).trim() == status.to_string() => Result::Broken,
        _ => Result::WrongStatus,
    }
}

#[test]
#[ignore = "needs root, Linux 6.15, zsh and the wrappers"]
fn no_line_gives_an_early_end_or_a_wrong_status() {
    isolated(|| {
        let (t, _services) = wrappers::rig();
        let mut dice = Dice(1);
        let cases: Vec<_> = (0..cases(150)).map(|index| case(&t, index, &mut dice)).collect();
        let results = in_parallel(6, &cases, |case| {
            let result = judge(&t, case);
            t.after(format!("-e --signal KILL -f {}", case.name)).finish();
            result
        });
        let mut counts = BTreeMap::new();
        for (case, &result) in cases.iter().zip(&results) {
            *counts.entry(result).or_insert(0) += 1;
            if result > Result::Missed {
                let terminal = if case.is_on_terminal { "on a terminal" } else { "off a terminal" };
                eprintln!("{result:?}, {terminal}, code {}, {:?}: {}", case.code, case.delay, case.line);
            }
        }
        eprintln!("{counts:?}");
        assert!(results.iter().all(|&result| result <= Result::Broken));
        assert!(counts[&Result::Right] > cases.len() / 2);
    });
}

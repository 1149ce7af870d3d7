//! Completions: clap's for the options, and the files in completions/ for the values that change.

use clap::Command;
use clap::builder::PossibleValuesParser;
use clap_complete::Shell;

const SIGNALS: &str = "HUP INT QUIT ABRT KILL USR1 USR2 PIPE ALRM TERM CONT STOP TSTP TTIN TTOU WINCH PWR";

pub fn render(shell: Shell, command: &Command) -> String {
    let name = command.get_name().to_owned();
    let mut command = command.clone().mut_args(|argument| match argument.get_value_names() {
        Some([value]) if value == "SIG" => argument.value_parser(PossibleValuesParser::new(SIGNALS.split(' '))),
        _ => argument,
    });
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, &name, &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    if name != "after" {
        return script;
    }
    match shell {
        Shell::Bash => script + include_str!("completions/after.bash"),
        Shell::Fish => script + include_str!("completions/after.fish"),
        _ => zsh(&script),
    }
}

/// zsh has one specification for all arguments, so clap's is changed in place.
fn zsh(script: &str) -> String {
    let targets = script.lines().find(|line| line.starts_with("'*::targets")).expect("clap's line for the targets");
    let changes = [
        (targets, r"'*:PID or program:_after_names' \"),
        (":NAME:_default", ":NAME:_after_names"),
        (":IDS:_default", ":IDS:_sequence _after_pids"),
        (":PIDS:_default", ":PIDS:_sequence _after_pids"),
        (":PID:_default", ":PID:_after_pids"),
        (":USERS:_default", ":USERS:_sequence _users"),
        ("_after() {\n", include_str!("completions/after.zsh")),
    ];
    changes.into_iter().fold(script.to_owned(), |script, (from, to)| script.replace(from, to))
}

//! Pressing Tab in the three real shells.

use crate::support::confine::isolated;
use crate::support::tmux::Tmux;
use crate::support::*;

/// In a private namespace, so that what begins a PID or a name begins only one.
fn completes(kind: &str, shell: &str, setup: &str) {
    let t = Rig::new();
    t.sh(format!("after --generate {kind} >_after; touch $JOB-file; mkdir -p .local/share/fish/generated_completions"))
        .exits(0);
    let hostile = ["x$(>ran)`>ran`", "y(touch ran);*", "w a'\"{a,b}~"].map(|name| {
        t.alias(name);
        Run::start(&mut t.command(name)).ready()
    });
    let tmux = Tmux::start(&t, shell, 120);
    tmux.press(&format!("{setup}; echo loaded"), "Enter");
    tmux.shows("\nloaded");
    let job = confine::job_with_pid(&t, 29876);

    let start = &t.name[..t.name.len() - 1];
    for (typed, completed) in [
        (format!("after {start}"), "after $JOB"),
        (format!("after 1 -v --name {start}"), "--name $JOB"),
        ("after -p 2987".into(), "-p 29876"),
        ("after -u nobo".into(), "-u nobody"),
        ("after x --signal WI".into(), "--signal WINCH"),
        ("after --signal=WI".into(), "--signal=WINCH"),
        ("after x -- after-in".into(), "-- after-init"),
        ("after x --kill-a".into(), "--kill-after"),
        ("after -F $JOB-f".into(), "-F $JOB-file"),
    ] {
        // The mark shows that the key has had its effect, and covers fish's own suggestion.
        tmux.press(&typed, "Tab");
        tmux.press("@", "C-e");
        tmux.shows("@");
        let screen = tmux.screen().replace([' ', '=', ','], "");
        assert!(
            screen.contains(&format!("{}@", completed.replace("$JOB", &t.name).replace([' ', '=', ','], ""))),
            "{typed}: {screen}"
        );
        tmux.press("", "C-u");
        until("the line is empty", || !tmux.screen().contains('@'));
    }
    for (letter, process) in ["x", "y", "w"].into_iter().zip(&hostile) {
        tmux.press(&format!("after -lx {letter}"), "Tab Enter");
        tmux.shows(&format!("\n{process} "));
    }
    assert!(!t.path("ran").exists());
    drop(job);
}

#[test]
#[ignore = "needs root and tmux"]
fn in_bash() {
    isolated(|| completes("bash", "bash --norc +o history", "PS1='> '; . ./_after; clear; echo"));
}

#[test]
#[ignore = "needs root, tmux and zsh"]
fn in_zsh() {
    isolated(|| {
        completes("zsh", "zsh -f", "PS1='> '; bindkey -e; fpath+=$PWD; autoload compinit; compinit -u; clear; echo")
    });
}

#[test]
#[ignore = "needs root, tmux and fish"]
fn in_fish() {
    isolated(|| completes("fish", "fish", "function fish_prompt; echo '> '; end; source _after; clear; echo"));
}

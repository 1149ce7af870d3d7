//! The live line, on a real terminal.

use crate::support::pty::Pty;
use crate::support::tmux::Tmux;
use crate::support::*;

on_both!(live_line_shows_what_how_many_and_how_long_then_closes);
fn live_line_shows_what_how_many_and_how_long_then_closes(t: &Rig) {
    let [mut a, mut b] = [t.job(), t.job()];
    let mut pty = Pty::start(&mut t.line(format!("after {a} {b}")), 120);
    pty.expect(&format!("\rafter: waiting for {a} ({0}), {b} ({0})  \x1b[2m2 left, ", t.name));
    a.release();
    assert!(!pty.expect("1 left, ").contains('\n'));
    b.tell(3);
    pty.expect(&format!("\r\x1b[Kafter: 2 targets ended; {b} ({}) exited with code 3 (waited ", t.name));
    pty.leader.exits(0);
}

#[test]
fn lines_show_the_script_and_how_long_it_ran() {
    let t = Rig::new();
    t.write("train.sh", "sleep 2; echo; read line");
    let mut script = t.run("sh ./train.sh").ready();
    let mut pty = Pty::start(&mut t.line(format!("after {script}")), 120);
    pty.expect(&format!("waiting for {script} (sh train.sh)"));
    script.tell("");
    pty.expect(&format!("after: {script} (sh train.sh) exited with code 0 (waited "));
    let [waited, ran] = ["s, ran ", "s)"].map(|end| pty.expect(end).parse::<u32>().unwrap());
    assert!(ran >= waited + 2, "{waited} {ran}");
}

#[test]
fn live_line_fits_any_width_and_minds_no_color() {
    let t = Rig::new();
    let _jobs = [t.job(), t.job(), t.job(), t.job()];
    for columns in [8, 20, 40, 60] {
        let mut pty = Pty::start(t.line("after $JOB").env("NO_COLOR", "1"), columns);
        let line = pty.expect("\x1b[K");
        assert!(line.len() <= columns.into() && line.contains("4 l") && !line.contains('\x1b'), "{line:?}");
    }
}

#[test]
fn quiet_or_in_the_background_it_draws_nothing() {
    let t = Rig::new();
    for script in ["after -q $!", "set -m; after $! & wait $!"] {
        let script = format!("sleep 0.3 & {script}; echo over");
        let mut pty = Pty::start(t.command("bash").args(["-c", &script]), 80);
        assert!(!pty.expect("over").contains("after:"));
    }
}

#[test]
fn ctrl_c_ends_it_and_runs_nothing() {
    let t = Rig::new();
    let job = t.job();
    let mut pty = Pty::start(&mut t.line(format!("after {job} -- touch ran")), 80);
    pty.expect("1 left");
    pty.press("\x03").leader.dies_by(libc::SIGINT);
    assert!(!t.path("ran").exists());
}

#[test]
#[ignore = "needs tmux"]
fn live_line_leaves_no_debris_when_the_terminal_is_narrowed_or_on_ctrl_c() {
    for ends_by_key in [false, true] {
        let t = Rig::new();
        let jobs = [t.job(), t.job(), t.job()];
        let tmux = Tmux::start(&t, "bash --norc +o history", 100);
        tmux.press("seq 5; after $JOB; echo over", "Enter");
        tmux.shows("3 left");
        tmux.run("resize-window -x 30");
        until("one short line is left", || {
            let screen = tmux.screen();
            screen.matches(" left").count() == 1 && screen.contains("3 left") && !screen.contains("waiting for")
        });
        if ends_by_key {
            tmux.press("", "C-c");
            tmux.shows("^C\n");
        } else {
            drop(jobs);
            tmux.shows("\nover");
        }
        assert!(!tmux.screen().contains(" left"), "{}", tmux.screen());
    }
}

#[test]
fn live_line_counts_columns_not_characters() {
    let t = Rig::new();
    // Each of these letters is narrow, and each of these ideographs is wide.
    for (name, is_cut) in [("ḁḃḉḋḕḟḡḣḭḱḷḿ", false), ("一二三四五六七八九十百千", true)]
    {
        t.alias(name);
        let job = t.run(name).ready();
        let columns = job.to_string().len() as u16 + 32;
        let line = Pty::start(&mut t.line(format!("after {job}")), columns).expect("1 left");
        assert_eq!(line.contains("..."), is_cut, "{line:?}");
    }
}

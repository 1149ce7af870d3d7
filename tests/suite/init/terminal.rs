//! Job control on a real terminal.

use crate::support::confine::isolated;
use crate::support::pty::Pty;
use crate::support::*;

const BASH: &str = "bash --norc --noprofile +o history -i";

in_both_roles!(isolated interactive_bash_has_job_control);
fn interactive_bash_has_job_control(t: &Rig, start: Start) {
    let mut pty = Pty::start_by(start, t.line(format!("after-init {BASH}")).env("PS1", "ready> "), 80);
    assert!(!pty.expect("ready> ").contains("job control"));
    pty.press("sh -c 'echo $((6 * 7)); exec $JOB'\n").expect("42");
    pty.press("\x1a").expect("Stopped");
    pty.expect("ready> ");
    let shell = pty.foreground();
    pty.press("fg; echo code $?\n");
    until("the job is back", || pty.foreground() != shell);
    pty.press("7\n").expect("code 7");
    pty.press("exit 5\n").leader.exits(5);
}

in_both_roles!(isolated one_ctrl_c_arrives_once);
fn one_ctrl_c_arrives_once(t: &Rig, start: Start) {
    // Without the terminal as its input, the command gets the key through after-init.
    for line in
        ["after-init $JOB signals", "after-init -g $JOB signals", "sh -c 'exec after-init $JOB signals 0<>fifo'"]
    {
        t.sh("rm -f fifo; mkfifo fifo").exits(0);
        let mut pty = Pty::start_by(start, &mut t.line(line), 80);
        pty.expect("\n");
        pty.press("\x03");
        assert_eq!(pty.expect("\r\n").replace("^C", ""), "2");
        send(pty.leader.keeps_running().pid(), 40);
        assert_eq!(pty.expect("40\r\n").replace("^C", ""), "");
    }
}

in_both_roles!(isolated ctrl_c_is_the_only_signal_for_a_server_whose_wrapper_dies_of_it);
fn ctrl_c_is_the_only_signal_for_a_server_whose_wrapper_dies_of_it(t: &Rig, start: Start) {
    let mut pty = Pty::start_by(start, &mut t.line("env --default-signal after-init flock lock $JOB signals"), 80);
    pty.expect("\n");
    pty.press("\x03");
    assert_eq!(pty.expect("\r\n").replace("^C", ""), "2");
    send(pty.leader.keeps_running().keeps_running().pid(), 40);
    assert_eq!(pty.expect("40\r\n"), "");
    pty.press("\n").leader.exits(130);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn caller_gets_its_terminal_back() {
    isolated(|| {
        let t = Rig::new();
        // This shell has no job control, so it cannot take the terminal by itself.
        for command in ["sh -c 'read line'", "sh -c 'read line; kill -9 $$'", "./absent; read line"] {
            let script = format!("after-init {command}; echo over; read line; echo got $line");
            let mut pty = Pty::start(t.command("sh").args(["-c", &script]), 80);
            pty.press("one\n").expect("over");
            assert_eq!(pty.foreground(), pty.leader.pid());
            pty.press("two\n").expect("got two");
        }
    });
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn ctrl_z_and_fg_work_through_a_subreaper() {
    isolated(|| {
        let t = Rig::new();
        let mut pty = Pty::start(t.line(BASH).env("PS1", "ready> "), 80);
        pty.press("after-init sh -c 'echo $((6 * 7)); exec $JOB'\n").expect("42");
        let job = pty.foreground();
        pty.press("\x1a").expect("Stopped");
        pty.press("fg; echo code $?\n");
        until("the job is back", || pty.foreground() == job);
        pty.press("7\n").expect("code 7");
    });
}

#[test]
fn interactive_shell_is_hung_up_when_its_command_has_ended() {
    for (line, code) in [("bash -c 'bash --norc; :'", 143), ("sh", 129)] {
        let t = Rig::new();
        let mut pty = Pty::start(&mut t.line(format!("after-init --grace 1h {line}")), 80);
        pty.press("$JOB server 0\n");
        t.await_file("busy");
        send(pty.leader.pid(), libc::SIGTERM);
        t.await_file("stopping");
        pty.leader.keeps_running().keeps_running();
        t.write("go", "");
        pty.leader.exits(code);
        assert!(t.path("saved").exists());
    }
}

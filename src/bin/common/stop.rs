//! The steps of a stop, in words.

use after::Signal;
use after::internal::Step;

use super::output::some_of;

/// The signals that ask a program to end. Each can be a container's STOPSIGNAL.
pub const STOP_SIGNALS: [Signal; 3] = [Signal::TERM, Signal::INT, Signal::QUIT];

pub enum Message {
    Warning(String),
    /// It is shown only under `--verbose`.
    Event(String),
}

/// The options of `after-init` that a hint may name.
#[derive(Clone, Copy, Default)]
pub struct Flags {
    pub group: bool,
    pub grace: bool,
}

/// The messages for a step.
pub fn describe(step: &Step, flags: Flags) -> Vec<Message> {
    let mut messages = Vec::new();
    if !step.waits_for.is_empty() {
        let hint = step.held_trap.as_ref().map(|[shell, command]| {
            let flag = if flags.group { "use -g, or " } else { "" };
            format!("\n  hint: {shell} runs its trap only when {command} has ended; {flag}stop {} itself", command.pid)
        });
        let awaited = some_of(step.waits_for.iter());
        messages.push(Message::Warning(format!("still waiting for {awaited}{}", hint.unwrap_or_default())));
    }
    if let Some(reader) = &step.unheld_reader {
        messages.push(Message::Warning(format!(
            "too few descriptors to hold all pipes open, so readers such as {reader} get the signal before their writers\n  \
             hint: raise the hard limit, as by 'ulimit -n'"
        )));
    }
    let killed: Vec<_> = step.sent.iter().filter(|sent| sent.is_forced).map(|sent| sent.member.to_string()).collect();
    if !killed.is_empty() {
        let hint = if flags.grace { "\n  hint: to allow more time, use --grace TIME" } else { "" };
        messages.push(Message::Warning(format!("the grace is over; sending KILL to {}{hint}", killed.join(", "))));
    }
    messages.extend(step.sent.iter().filter(|sent| !sent.is_forced).map(|sent| match &sent.error {
        Some(error) => Message::Warning(format!("{error:#}")),
        None => Message::Event(format!("sending {} to {}", sent.signal, sent.member)),
    }));
    messages
}

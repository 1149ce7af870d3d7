//! The stop that a keeper makes by itself, when the host has dropped the job or has died.
//!
//! It lists the members in fixed arrays, and leaves their turns to the same rules as every other stop.

use core::ffi::CStr;
use core::fmt::{self, Write};
use core::time::Duration;

use crate::stop::rules::{self, Place, Progress, Stage, Turn};
use crate::sys::bare::{self, Signal};

/// The members beyond this many come in a later step, when those before them have ended.
const MOST: usize = 512;
const INTERVAL: Duration = Duration::from_millis(20);

pub struct LastStop {
    stage: Stage,
    /// The members of the last step, or before the first, those that the host has signalled.
    known: List<Place>,
}

impl LastStop {
    pub fn new() -> Self {
        Self { stage: Stage::Kill, known: List::new() }
    }

    pub fn note(&mut self, pid: u32) {
        let mut place = Place { pid, ..Place::default() };
        place.history.progress = Progress::Signalled;
        self.known.push(place);
    }

    pub fn begin(&mut self, grace: Duration) {
        self.stage = Stage::new(bare::since_boot(), grace);
    }

    /// Sends what is due, and gives the time to the next step. Without `/proc` the command is the only member.
    pub fn step(&mut self, command: Option<u32>) -> Duration {
        let mut members = descendants();
        if let Some(pid) = command.filter(|_| members.length == 0) {
            members.push(Place { pid, ..Place::default() });
        }
        for member in members.items() {
            let earlier = self.known.items().iter().find(|earlier| earlier.pid == member.pid);
            member.history = earlier.map(|earlier| earlier.history).unwrap_or_default();
        }
        members.items().sort_unstable_by_key(|member| member.pid);
        let (mut pipes, now) = (pipes(members.items()), bare::since_boot());
        let due = rules::decide(members.items(), pipes.items(), &mut self.stage, now);
        for member in members.items() {
            match member.turn {
                Turn::Now => [Signal::Term, Signal::Cont].into_iter().for_each(|signal| bare::kill(member.pid, signal)),
                Turn::Kill => bare::kill(member.pid, Signal::Kill),
                _ => {}
            }
        }
        // A member that one listing has missed keeps its history, as far as there is room.
        for earlier in self.known.items() {
            if members.items().iter().all(|member| member.pid != earlier.pid) {
                members.push(*earlier);
            }
        }
        self.known = members;
        due.saturating_sub(now).min(INTERVAL)
    }
}

/// By the children of main threads. Those of other threads show when they are orphans.
fn descendants() -> List<Place> {
    let mut members = List::<Place>::new();
    let (mut parent, mut next) = (bare::own_pid(), 0);
    loop {
        let mut text = [0; 4096];
        let length = read(bare::read_file, format_args!("/proc/{parent}/task/{parent}/children"), &mut text);
        // Each PID ends with a space, unless the buffer has cut it short.
        let whole = text[..length].iter().rposition(|&byte| byte == b' ').unwrap_or(0);
        bare::numbers(&text[..whole]).for_each(|pid| members.push(Place { pid, parent, ..Place::default() }));
        let Some(member) = members.items().get(next) else { return members };
        (parent, next) = (member.pid, next + 1);
    }
}

/// The pipes from a member's standard output or error to another's standard input.
fn pipes(members: &[Place]) -> List<rules::Pipe> {
    let mut streams = List::<[Option<u32>; 3]>::new();
    for Place { pid, .. } in members {
        streams.push([0, 1, 2].map(|fd| {
            let mut link = [0; 32];
            read(bare::read_link, format_args!("/proc/{pid}/fd/{fd}"), &mut link);
            bare::numbers(link.strip_prefix(b"pipe:")?).next()
        }));
    }
    let (streams, mut pipes) = (&*streams.items(), List::new());
    for (reader, input) in streams.iter().enumerate().filter_map(|(index, own)| Some((index, own[0]?))) {
        let writers =
            (0..streams.len()).filter(|&writer| writer != reader && streams[writer][1..].contains(&Some(input)));
        writers.for_each(|writer| pipes.push((writer, reader)));
    }
    pipes
}

/// Reads by a path that is put together on the stack. Gives 0 on failure.
fn read(how: fn(&CStr, &mut [u8]) -> bare::Result<usize>, path: fmt::Arguments<'_>, bytes: &mut [u8]) -> usize {
    let mut text = List::<u8>::new();
    let _ = text.write_fmt(path);
    CStr::from_bytes_until_nul(&text.slots).map_or(0, |path| how(path, bytes).unwrap_or(0))
}

/// A vector without a heap, which drops what does not fit.
struct List<T> {
    slots: [T; MOST],
    length: usize,
}

impl<T: Copy + Default> List<T> {
    fn new() -> Self {
        Self { slots: [T::default(); MOST], length: 0 }
    }

    fn push(&mut self, item: T) {
        if let Some(slot) = self.slots.get_mut(self.length) {
            (*slot, self.length) = (item, self.length + 1);
        }
    }

    fn items(&mut self) -> &mut [T] {
        &mut self.slots[..self.length]
    }
}

impl Write for List<u8> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| self.push(byte));
        Ok(())
    }
}

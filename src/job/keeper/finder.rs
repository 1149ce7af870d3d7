//! How a keeper finds the processes of its job: in `/proc`, or without that by trying which PIDs are its children.

use crate::sys::bare;
use crate::sys::bare_file::Statx;
use crate::sys::bare_proc::{self, ProcPath};

/// Without `/proc`, this many PIDs from the command's on are tried at each step.
const NEAR: u32 = 4096;
/// The rest are swept in blocks of this size.
const BLOCK: u32 = 1 << 15;
/// No `pid_max` is higher.
const PID_LIMIT: u32 = 1 << 22;

pub enum Finder {
    InProc(View),
    ByTrying(Sweep),
}

/// How `/proc` shows the keeper's PID namespace. It may be that of one further out, and have other numbers for all processes.
/// Such a number is called an *entry* here.
#[derive(Clone, Copy)]
pub struct View {
    pub keepers_entry: u32,
    /// How many namespaces the keeper's lies below that of `/proc`.
    depth: usize,
    /// Whether the kernel keeps a list of each thread's children. That is a build option.
    pub lists_children: bool,
}

pub struct Sweep {
    command: u32,
    /// How far past the command's PID it has got.
    distance: u32,
}

impl Finder {
    pub fn new(command: u32) -> Self {
        View::of_proc().map_or(Self::ByTrying(Sweep { command, distance: NEAR }), Self::InProc)
    }
}

impl View {
    /// `None` if `/proc` does not show the keeper.
    pub fn of_proc() -> Option<Self> {
        let (mut first, mut last, mut count) = (None, 0, 0);
        bare_proc::visit_pids(ProcPath::own(), &mut |pid| {
            first.get_or_insert(pid);
            last = pid;
            count += 1;
        });
        let keepers_entry = first.filter(|_| last == bare::own_pid())?;
        let lists_children = Statx::of(ProcPath::own().join(b"children").as_c_str()).is_ok();
        Some(Self { keepers_entry, depth: count - 1, lists_children })
    }

    /// The PID that a descendant has in the keeper's namespace.
    pub fn pid_of(self, entry: u32) -> Option<u32> {
        if self.depth == 0 {
            return Some(entry);
        }
        let (mut found, mut depth) = (None, 0);
        bare_proc::visit_pids(ProcPath::of(entry), &mut |pid| {
            if depth == self.depth {
                found = Some(pid);
            }
            depth += 1;
        });
        found
    }
}

/// Visits the entries of a process's children, the oldest first.
pub fn visit_children(entry: u32, visit: &mut dyn FnMut(u32)) {
    let threads = || ProcPath::of(entry).join(b"task");
    bare_proc::list_numbers(threads().as_c_str(), usize::MAX, &mut |thread| {
        bare_proc::read_numbers(threads().join_number(thread).join(b"children").as_c_str(), visit);
    });
}

impl Sweep {
    /// Visits the keeper's children near the command's PID, and in the next block.
    pub fn visit_children(&mut self, visit: &mut dyn FnMut(u32)) {
        let block = self.distance..PID_LIMIT.min(self.distance + BLOCK);
        self.distance = block.end;
        for distance in (0..NEAR).chain(block) {
            let pid = (self.command + distance) % PID_LIMIT;
            if bare::is_child(pid) {
                visit(pid);
            }
        }
    }

    /// Whether the whole range of PIDs has been tried.
    pub fn is_over(&self) -> bool {
        self.distance == PID_LIMIT
    }

    pub fn start_again(&mut self) {
        self.distance = NEAR;
    }
}

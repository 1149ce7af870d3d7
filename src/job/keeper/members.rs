//! All processes of a job that its keeper is stopping, each with its place for the rules.

use super::finder::{self, Finder, View};
use super::member::Member;
use crate::stop::rules::place::{Place, Reaction};
use crate::sys::bare;
use crate::sys::bare_pipes;
use crate::sys::bare_proc::{self, Stat};
use crate::sys::handlers::{KILL, TERM};
use crate::sys::list::List;

pub struct Members {
    /// In the order in which they were first seen, so each comes after its ancestors.
    pub list: List<Member>,
    /// In the same order.
    pub places: List<Place>,
    /// The processes that a waiter of the host's has signalled.
    pub told_by_a_waiter: List<u32>,
    finder: Finder,
    /// For each member of the previous look, the index now of the nearest that still runs of it and its ancestors.
    stand_ins: List<Option<usize>>,
}

impl Members {
    pub fn new(command: u32) -> Self {
        let finder = Finder::new(command);
        Self { list: List::new(), places: List::new(), told_by_a_waiter: List::new(), finder, stand_ins: List::new() }
    }

    /// Takes in the end of one of the keeper's children, and says whether that can change whose turn it is.
    pub fn on_reaped(&mut self, pid: u32) -> bool {
        if let Finder::ByTrying(sweep) = &mut self.finder {
            // It may have left orphans anywhere.
            sweep.start_again();
        }
        let member = self.list.iter_mut().find(|member| member.pid == pid);
        member.map(|member| member.has_ended = true).is_some()
    }

    /// Whether the next look may find processes that this one has not got to.
    pub fn is_searching(&self) -> bool {
        matches!(&self.finder, Finder::ByTrying(sweep) if !sweep.is_over())
    }

    /// Brings the members and their places up to date, as yet without the pipes. In the end, those that there is no room
    /// for only get KILL, as they come to the keeper.
    pub fn look(&mut self, is_killing: bool) {
        self.drop_ended();
        match &mut self.finder {
            &mut Finder::InProc(view) if view.lists_children => self.add_listed(view, is_killing),
            &mut Finder::InProc(view) => self.add_scanned(view, is_killing),
            Finder::ByTrying(sweep) => {
                if is_killing && sweep.is_over() {
                    sweep.start_again();
                }
                let (list, places) = (&mut self.list, &mut self.places);
                sweep.visit_children(&mut |pid| {
                    if list.iter().all(|member| member.pid != pid) {
                        push(list, places, Member::new(pid, pid, None), None, is_killing);
                    }
                });
            }
        }
        self.read_conducts();
        for index in 0..self.list.len() {
            self.renew_place(index);
        }
    }

    fn drop_ended(&mut self) {
        self.stand_ins.truncate(0);
        let mut kept = 0;
        for index in 0..self.list.len() {
            self.list[index].refresh();
            let parent = self.places[index].parent.and_then(|parent| *self.stand_ins.get(parent)?);
            if self.list[index].has_ended {
                self.stand_ins.push(parent);
                continue;
            }
            self.places[index].parent = parent;
            self.list.swap(kept, index);
            self.places.swap(kept, index);
            self.stand_ins.push(Some(kept));
            kept += 1;
        }
        self.list.truncate(kept);
        self.places.truncate(kept);
    }

    fn add_listed(&mut self, view: View, is_killing: bool) {
        finder::visit_children(view.keepers_entry, &mut |entry| self.add(view, entry, is_killing));
        let mut next = 0;
        while let Some(parent) = self.list.get(next) {
            finder::visit_children(parent.entry, &mut |entry| self.add(view, entry, is_killing));
            next += 1;
        }
    }

    fn add_scanned(&mut self, view: View, is_killing: bool) {
        bare_proc::list_numbers(c"/proc", usize::MAX, &mut |entry| self.add(view, entry, is_killing));
    }

    /// Adds a process that is new, if it runs, and is a child of the keeper or of a member.
    fn add(&mut self, view: View, entry: u32, is_killing: bool) {
        if self.index_of(entry).is_some() {
            return;
        }
        let stat = Stat::of(entry);
        let parent = stat.and_then(|stat| self.index_of(stat.parent));
        let Some(pid) = view.pid_of(entry) else { return };
        if (parent.is_some() || bare::is_child(pid) && stat.is_none_or(|stat| stat.parent == view.keepers_entry))
            && !stat.is_some_and(|stat| stat.has_ended())
        {
            push(&mut self.list, &mut self.places, Member::new(pid, entry, stat), parent, is_killing);
        }
    }

    fn index_of(&self, entry: u32) -> Option<usize> {
        self.list.iter().position(|member| member.entry == entry)
    }

    /// The member that is this one's parent now.
    fn present_parent(&self, index: usize) -> Option<usize> {
        let entry = self.list[index].stat?.parent;
        self.places[index].parent.filter(|&parent| self.list[parent].entry == entry)
    }

    fn read_conducts(&mut self) {
        for index in 0..self.list.len() {
            let conduct = self.list[index].read_conduct();
            self.list[index].conduct = conduct;
            let pid = self.list[index].pid;
            if let Some(parent) = self.present_parent(index) {
                self.list[parent].conduct.note_child(&conduct, &|| bare::send_signal(pid, 0).is_ok());
            }
        }
    }

    fn renew_place(&mut self, index: usize) {
        let parent = self.present_parent(index).map(|parent| self.list[parent].conduct);
        let member = &mut self.list[index];
        let earlier = &self.places[index];
        let (reaction, signal) =
            if member.stat.is_some() { member.conduct.plan(TERM) } else { (Reaction::Handles, Some(TERM)) };
        member.signal = signal;
        let mut history = earlier.history.with(member.conduct.for_a_reaper(reaction), member.is_starting());
        history.has_had_turn |= self.told_by_a_waiter.contains(&member.pid);
        let mut place = Place {
            parent: earlier.parent,
            depth: earlier.depth,
            is_starting: member.is_starting(),
            history,
            ..member.conduct.place(parent.as_ref())
        };
        if let Some(stat) = member.stat {
            let transferred = if history.may_be_waited_for() { bare_proc::transferred(member.entry) } else { 0 };
            place.work = u64::from(stat.cpu) + 1 + transferred;
            place.is_runnable = stat.is_runnable();
            place.has_reaped = stat.has_reaped;
            member.input = bare_pipes::behind(member.entry, 0).or(member.input);
        }
        self.places[index] = place;
    }
}

fn push(list: &mut List<Member>, places: &mut List<Place>, member: Member, parent: Option<usize>, is_killing: bool) {
    if list.has_room() && places.has_room() {
        let depth = parent.map_or(0, |parent| places[parent].depth + 1);
        list.push(member);
        places.push(Place { parent, depth, ..Place::default() });
    } else if is_killing {
        let _ = member.send(KILL);
    }
}

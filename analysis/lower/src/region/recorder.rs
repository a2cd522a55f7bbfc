//! The sink that keeps a region's events.

use super::guesses::Guesses;
use crate::eval::{Note, Sink, Slot};
use indexmap::IndexSet;
use ldls_model::{Access, Assumption, Atom, Cond, Gap, Induction, Sync};

#[derive(Default)]
pub struct Recorder {
    events: Vec<Recorded>,
    /// Never rewound: a trial run may have given a value that rests on one.
    assumptions: IndexSet<Assumption>,
    activity: usize,
}

enum Recorded {
    Access(Slot, Box<Access>),
    Sync(Box<Sync>),
    Gap(Box<Gap>),
    Note(Note),
}

/// A recorder's events, by kind.
#[derive(Default)]
pub struct Events {
    pub accesses: Vec<(Slot, Access)>,
    pub syncs: Vec<Sync>,
    pub gaps: IndexSet<Gap>,
    pub assumptions: IndexSet<Assumption>,
    pub domains: Vec<(Atom, Cond)>,
    pub inductions: Vec<Induction>,
    pub guesses: Guesses,
    pub dependency_wait: Option<u32>,
    /// Which code was executed, and which functions escaped.
    pub coverage: Vec<Note>,
}

impl Recorder {
    fn push(&mut self, event: Recorded) {
        self.activity += 1;
        self.events.push(event);
    }

    pub fn sorted(self) -> Events {
        let mut sorted = Events { assumptions: self.assumptions, ..Events::default() };
        for event in self.events {
            match event {
                Recorded::Access(slot, access) => sorted.accesses.push((slot, *access)),
                Recorded::Sync(sync) => sorted.syncs.push(*sync),
                Recorded::Gap(gap) => drop(sorted.gaps.insert(*gap)),
                Recorded::Note(Note::Iteration { counter, guard }) => {
                    sorted.domains.push((counter, guard))
                }
                Recorded::Note(Note::LoopStart { counter, values }) => {
                    drop(sorted.guesses.loop_starts.insert(counter, values))
                }
                Recorded::Note(Note::Induction(induction)) => sorted.inductions.push(*induction),
                Recorded::Note(Note::Read { order, value }) => {
                    drop(sorted.guesses.read.insert(order, value))
                }
                Recorded::Note(Note::DependencyWait(order)) => {
                    sorted.dependency_wait.get_or_insert(order);
                }
                Recorded::Note(Note::UnseenCall(_)) => {}
                Recorded::Note(
                    note @ (Note::Reached(_) | Note::Completed(_) | Note::Escaped(_)),
                ) => sorted.coverage.push(note),
            }
        }
        sorted
    }
}

impl Sink for Recorder {
    fn access(&mut self, slot: Slot, access: Access) {
        self.push(Recorded::Access(slot, Box::new(access)));
    }

    fn sync(&mut self, sync: Sync) {
        self.push(Recorded::Sync(Box::new(sync)));
    }

    fn gap(&mut self, gap: Gap) {
        self.push(Recorded::Gap(Box::new(gap)));
    }

    fn assume(&mut self, assumption: Assumption) {
        self.assumptions.insert(assumption);
    }

    fn note(&mut self, note: Note) {
        self.push(Recorded::Note(note));
    }

    fn position(&self) -> usize {
        self.events.len()
    }

    fn rewind(&mut self, position: usize) {
        self.events.truncate(position);
    }

    fn activity(&self) -> usize {
        self.activity
    }
}

//! A logical task while it runs.

use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use crate::ledger::{Entry, Ledger, Mailbox};
use crate::lock;
use crate::races::Reporter;
use crate::set::AccessSet;
use crate::team::{Part, Team};

pub(crate) enum Role {
    Implicit {
        team: Arc<Team>,
        index: u32,
        /// The stack of its thread.
        stack: Range<usize>,
        phase: u64,
        /// Its ledger is with the team.
        is_at_barrier: bool,
    },
    Explicit {
        mailbox: Mailbox,
        /// The thread that last ran it.
        thread: Option<u16>,
    },
}

pub(crate) struct Task {
    pub role: Role,
    /// The accesses since the last entry of the ledger.
    pub current: AccessSet,
    pub ledger: Ledger,
    pub locks: u32,
    /// Inside a reduction, or an `atomic` that the runtime does with a lock.
    pub is_in_atomic: bool,
    /// The barriers that it meets are those of ldls's hooks, which order nothing in the program.
    pub is_in_hook: bool,
    /// In a phase that sampling leaves out, it is not.
    pub is_recorded: bool,
}

impl Task {
    pub(crate) fn new(role: Role, is_recorded: bool) -> Box<Self> {
        let (current, ledger) = Default::default();
        Box::new(Self {
            role,
            current,
            ledger,
            locks: 0,
            is_in_atomic: false,
            is_in_hook: false,
            is_recorded,
        })
    }

    /// The address on `stack` below which the frames are this task's own. An implicit task's are
    /// not known, and may be shared with its team.
    pub(crate) fn frames_end(&self, stack: &Range<usize>) -> usize {
        self.ledger.stacks.last().map_or(stack.start, |own| own.end)
    }

    fn end_segment(&mut self) {
        self.ledger.push(Entry::Accesses(take(&mut self.current)));
    }

    pub(crate) fn write(&mut self, entry: Entry) {
        self.end_segment();
        // A new child's dependences are yet to come, so it is settled later.
        if matches!(entry, Entry::Spawn { .. }) {
            self.ledger.settle(&mut Reporter::default(), false);
            self.ledger.push(entry);
        } else {
            self.ledger.push(entry);
            self.ledger.settle(&mut Reporter::default(), false);
        }
    }

    /// Hands what was recorded to the parent, or to the team.
    pub(crate) fn hand_over(&mut self) {
        self.end_segment();
        self.ledger.settle(&mut Reporter::default(), false);
        let ledger = take(&mut self.ledger);
        match &self.role {
            Role::Explicit { mailbox, .. } => *lock(mailbox) = Some(ledger),
            Role::Implicit { is_at_barrier: true, .. } => {}
            Role::Implicit { team, index, stack, .. } => {
                team.deposit(Part { index: *index, stack: stack.clone(), ledger });
            }
        }
    }

    pub(crate) fn enter_barrier(&mut self) {
        if matches!(self.role, Role::Implicit { .. }) {
            self.hand_over();
        }
        if let Role::Implicit { is_at_barrier, .. } = &mut self.role {
            *is_at_barrier = true;
        }
    }

    /// `barrier` is the address of its call.
    pub(crate) fn leave_barrier(&mut self, barrier: usize) {
        if let Role::Implicit { team, phase, is_at_barrier, .. } = &mut self.role {
            (*phase, *is_at_barrier) = (*phase + 1, false);
            self.is_recorded = team.begin_phase(*phase, barrier);
        }
    }

    /// What follows is concurrent with what went before, although one thread runs both.
    pub(crate) fn next_section(&mut self) {
        // A later `taskwait` must still find the children.
        if matches!(self.role, Role::Implicit { .. }) && self.ledger.is_quiet() {
            self.hand_over();
        }
    }
}

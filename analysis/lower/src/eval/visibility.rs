//! What a thread stops knowing about memory when other threads may have written it.

use super::evaluator::Evaluator;
use super::store::Slot;
use ldls_model::{
    Atom, AtomKind, Audience, Cond, CondKind, Frame, Role, Scope, Substitution, SyncKind, Term,
};
use ldls_syntax::ast::Span;

impl Evaluator<'_> {
    fn written_objects(&self) -> Vec<Slot> {
        let written = self.spmd.foresight.written.iter();
        written.copied().filter(|&slot| self.is_shared(slot)).collect()
    }

    /// The thread may now see any other thread's writes.
    pub fn acquire(&mut self) {
        if self.spmd.foresight.hands_over {
            for slot in self.written_objects() {
                self.forget_within(slot, usize::MAX);
            }
        }
    }

    pub fn note_hand_over(&mut self) {
        self.spmd.foresight.hands_over = true;
    }

    pub fn fence(&mut self, scope: Scope, releases: bool, acquires: bool, span: Span) {
        self.note_hand_over();
        self.record_sync(SyncKind::Fence { scope, releases, acquires }, span);
    }

    /// A fence that is no part of an atomic. The lanes of a wavefront pass it together.
    pub fn thread_fence(&mut self, scope: Scope, releases: bool, acquires: bool, span: Span) {
        self.fence(scope, releases, acquires, span);
        if self.names.wavefront().is_some() && scope > Scope::Thread {
            // A wider one is there for other blocks, and this would forget what it hands to them.
            if scope <= Scope::Block {
                self.warp_barrier(span);
            }
            if releases && scope >= Scope::Block {
                self.drain();
            }
        }
    }

    pub fn drain(&mut self) {
        self.spmd.thread.drained =
            Some((self.spmd.thread.accesses, self.frames.len(), self.path.guard()));
    }

    /// Whether a fence has waited for all that the thread accessed so far.
    pub fn is_drained(&self) -> bool {
        self.spmd.thread.drained.as_ref().is_some_and(|(accesses, depth, guard)| {
            (*accesses, *depth) == (self.spmd.thread.accesses, self.frames.len())
                && self.path.guard().entails(guard)
        })
    }

    fn warp(&self) -> Option<Term> {
        Some(self.grid()?.thread_rank().floor_div(&Term::int(self.names.warp_size())))
    }

    pub fn warp_barrier(&mut self, span: Span) {
        if let Some(warp) = self.warp() {
            self.group_barrier(warp, span);
        }
    }

    /// A barrier for all threads of the fork at index `depth` and those inside it.
    pub fn barrier(&mut self, depth: usize, is_aligned: bool, span: Span) {
        let exit = self.grid().and_then(|grid| grid.exit);
        let exits = exit.map_or_else(Cond::always, |exit| self.path.not_jumped_to(exit));
        self.record_sync(SyncKind::Barrier { depth, exits, is_aligned }, span);
        self.publish_tallies(if depth == 0 { Audience::Grid } else { Audience::Block });
        let forks = self.frames.iter().skip(depth).filter(|frame| matches!(frame, Frame::Fork(_)));
        let coordinates: Vec<Atom> = forks.flat_map(Frame::variables).cloned().collect();
        for slot in self.written_objects() {
            let before = self.store[slot].contents.clone();
            let guard = self.path.guard();
            let mut cells = before.cells.clone();
            cells.retain(|_, cell| {
                let agreed = self.agreed(&cell.value.under(&guard), &coordinates);
                let predicate = guard.beyond(&self.store[slot].guard);
                agreed
                    .map(|value| cell.value = Term::select(&predicate, &value, &cell.value))
                    .is_some()
            });
            let is_whole = self.store[slot].ty.as_ref().is_some_and(|ty| !ty.is_aggregate())
                && !cells.is_empty();
            if !is_whole {
                self.forget_within(slot, depth.max(1));
            }
            self.store.edit(slot).cells = cells;
        }
        self.share_facts(&coordinates);
        self.spmd.foresight.holds_lock_at_barrier |= !self.spmd.thread.locks.is_empty();
    }

    /// A barrier for a warp or a tile, after which the block's threads may disagree about memory.
    pub fn group_barrier(&mut self, group: Term, span: Span) {
        let audience =
            if self.warp().as_ref() == Some(&group) { Audience::Warp } else { Audience::Own };
        self.record_sync(SyncKind::GroupBarrier { group }, span);
        self.publish_tallies(audience);
        for slot in self.written_objects() {
            self.forget(slot);
        }
    }

    /// What every thread finds in a cell after a barrier: a value that they all stored, or that
    /// one designated thread did.
    fn agreed(&mut self, value: &Term, coordinates: &[Atom]) -> Option<Term> {
        let differs = |term: &Term| coordinates.iter().any(|coordinate| term.mentions(coordinate));
        if !differs(value) {
            return Some(value.clone());
        }
        let AtomKind::Select(condition, stored, old) = value.as_atom()?.kind() else { return None };
        let (mut pin, exists) = self.designated(condition, coordinates)?;
        let (happened, stored) = (pin.cond(condition).and(&exists), pin.term(stored));
        if differs(&stored) || differs(&Term::from_cond(&happened)) {
            return None;
        }
        if self.path.guard().entails(&happened) {
            return Some(stored);
        }
        Some(Term::select(&happened, &stored, &self.agreed(old, coordinates)?))
    }

    /// For a condition like `threadIdx.x == 0`: that thread, and the condition that it exists.
    pub fn designated(
        &self,
        condition: &Cond,
        coordinates: &[Atom],
    ) -> Option<(Substitution, Cond)> {
        let (mut pins, mut exists) = (Vec::new(), Vec::new());
        for conjunct in condition.conjuncts() {
            let CondKind::Zero(term) = conjunct.kind() else { continue };
            for coordinate in coordinates {
                let (scale, rest) = term.factor_out(std::slice::from_ref(coordinate));
                let Some(sign) = scale.as_int().filter(|sign| sign.abs() == 1) else { continue };
                let value = rest * -sign;
                if coordinates.iter().any(|other| value.mentions(other)) {
                    continue;
                }
                if value.as_int() != Some(0) && !value.has(Role::Choice) {
                    let extent = self.grid()?.extent_of(coordinate)?;
                    exists.extend([Cond::non_negative(&value), Cond::lt(&value, &extent)]);
                }
                pins.push((coordinate.clone(), value));
            }
        }
        (!pins.is_empty()).then(|| (Substitution::new(pins), Cond::all(exists)))
    }

    /// What a designated thread waited for before a barrier, all know after it.
    fn share_facts(&mut self, coordinates: &[Atom]) {
        if !self.spmd.foresight.hands_over {
            return;
        }
        for fact in self.facts.all().conjuncts() {
            if matches!(fact.kind(), CondKind::Any(_))
                && fact.has(Role::Opaque)
                && let Some((mut pin, exists)) = self.designated(&fact.not(), coordinates)
            {
                self.facts.add(&exists.implies(&pin.cond(fact)));
            }
        }
    }
}

//! What a thread stops knowing about memory when other threads may have written it.

use crate::machine::Machine;
use crate::memory::{alternatives, holds_address};
use crate::operand::Place;
use crate::recorder::Manner;
use crate::store::{Slot, Storage, Version};
use ldls_model::{
    AccessKind, Atom, AtomKind, Atoms, Cond, CondKind, Frame, Range, Role, Scope, Substitution,
    SyncKind, Term,
};
use ldls_syntax::ast::Span;

impl Machine<'_> {
    /// Unknown contents. They are the same for all threads that share the object and the first
    /// `forks` frames: a difference would take a write that races with one of the reads.
    pub fn new_version(&mut self, slot: Slot, forks: usize) -> Version {
        let object = &self.store[slot];
        let shared_from =
            if object.storage == Storage::ThreadLocal { usize::MAX } else { object.depth };
        let has_acquired = self.region.as_ref().is_some_and(|r| r.foresight.hands_over);
        let forks = if has_acquired && forks == 0 { usize::MAX } else { forks };
        Version {
            id: self.fresh_id(),
            args: self.instance(shared_from.max(forks)),
            is_input: false,
        }
    }

    pub fn forget(&mut self, slot: Slot) {
        self.forget_within(slot, 0);
    }

    /// Forgets what the host had in an object that outside code fills in.
    pub fn forget_as_input(&mut self, slot: Slot) {
        self.forget(slot);
        self.store.edit(slot).version.iter_mut().for_each(|version| version.is_input = true);
    }

    fn forget_within(&mut self, slot: Slot, forks: usize) {
        let version = self.new_version(slot, forks);
        let cells = self.store[slot].contents.cells.values();
        let pointers: Vec<Term> =
            cells.map(|cell| cell.value.clone()).filter(holds_address).collect();
        // On the host, what replaces a pointer is taken to be distinct, like a parameter.
        let pointers = if self.region.is_some() { pointers } else { Vec::new() };
        let pointers: Vec<Term> =
            pointers.iter().map(|pointer| self.blurred_pointer(pointer)).collect();
        let contents = self.store.edit(slot);
        for pointer in pointers {
            if !contents.escaped.contains(&pointer) {
                contents.escaped.push(pointer);
            }
        }
        contents.cells.clear();
        contents.recent = None;
        contents.version = Some(version);
    }

    /// `pointer` as another thread or iteration may have computed it.
    pub fn blurred_pointer(&mut self, pointer: &Term) -> Term {
        let atoms = Atoms::of_term(pointer);
        let variables =
            atoms.iter().filter(|a| matches!(a.role(), Some(Role::Thread | Role::Counter)));
        let pairs: Vec<(Atom, Term)> = variables
            .map(|atom| {
                (
                    atom.clone(),
                    Term::uninterpreted("some", vec![Term::int(self.fresh_id())], atom.range()),
                )
            })
            .collect();
        Substitution::new(pairs).term(pointer)
    }

    /// An access to an unknown part of what `place` lies in, as an unknown function makes.
    pub fn touch_somewhere(&mut self, place: &Place, kind: AccessKind) {
        let anywhere = &place.address + self.unknown("offset", Range::ALL);
        let is_null = alternatives(&place.address, &Cond::always())
            .iter()
            .all(|a| a.2.as_int().is_some() && a.1.is_none());
        if !is_null {
            self.touch_range(
                &Place { address: anywhere, ..place.clone() },
                &Term::int(1),
                kind,
                true,
            );
        }
    }

    /// An access to `size` bytes whose values are not tracked.
    pub fn touch_range(
        &mut self,
        place: &Place,
        size: &Term,
        kind: AccessKind,
        is_uncertain: bool,
    ) {
        let manner = Manner { is_uncertain, ..Manner::plain(kind) };
        for target in self.touch(place, size, &manner) {
            let is_immutable =
                self.store[target.slot].ty.as_ref().is_some_and(|ty| ty.is_immutable());
            if kind == AccessKind::Write && !is_immutable {
                self.forget_bytes(&target, size);
            }
        }
    }

    /// Forgets `size` bytes at `target`, and keeps the cells that lie elsewhere.
    pub fn forget_bytes(&mut self, target: &crate::memory::Target, size: &Term) {
        let before = self.store[target.slot].contents.clone();
        self.forget(target.slot);
        let (Some(start), Some(size)) = (crate::memory::constant_offset(target), size.as_int())
        else {
            return;
        };
        let is_elsewhere =
            |at: i64, length: u64| at + length as i64 <= start || i128::from(at - start) >= size;
        let kept = before.cells.iter().filter(|(at, cell)| is_elsewhere(**at, cell.size));
        self.store.edit(target.slot).cells = kept.map(|(at, cell)| (*at, cell.clone())).collect();
    }

    fn written_objects(&self) -> Vec<Slot> {
        let written = self.region.iter().flat_map(|region| &region.foresight.written);
        written.copied().filter(|&slot| self.is_shared(slot)).collect()
    }

    /// The thread may now see any other thread's writes.
    pub fn acquire(&mut self) {
        if self.region.as_ref().is_some_and(|region| region.foresight.hands_over) {
            for slot in self.written_objects() {
                self.forget_within(slot, usize::MAX);
            }
        }
    }

    pub fn note_hand_over(&mut self) {
        if let Some(region) = &mut self.region {
            region.foresight.hands_over = true;
        }
    }

    pub fn fence(&mut self, scope: Scope, releases: bool, acquires: bool, span: Span) {
        self.note_hand_over();
        self.record_sync(SyncKind::Fence { scope, releases, acquires }, span);
    }

    /// A barrier for all threads of the fork at index `depth` and those inside it.
    pub fn barrier(&mut self, depth: usize, span: Span) {
        let exits = self
            .region
            .as_ref()
            .and_then(|r| r.grid.as_ref()?.exit)
            .map(|t| self.path.not_jumped_to(t));
        self.record_sync(
            SyncKind::Barrier { depth, exits: exits.unwrap_or_else(Cond::always) },
            span,
        );
        self.repeat_pending_copies();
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
        if let Some(region) = &mut self.region {
            region.foresight.holds_lock_at_barrier |= !region.thread.locks.is_empty();
        }
    }

    /// A barrier for a warp or a tile, after which the block's threads may disagree about memory.
    pub fn group_barrier(&mut self, group: Term, span: Span) {
        self.record_sync(SyncKind::GroupBarrier { group }, span);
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
                    let extent = self.region.as_ref()?.grid.as_ref()?.extent_of(coordinate)?;
                    exists.extend([Cond::non_negative(&value), Cond::lt(&value, &extent)]);
                }
                pins.push((coordinate.clone(), value));
            }
        }
        (!pins.is_empty()).then(|| (Substitution::new(pins), Cond::all(exists)))
    }

    /// What a designated thread waited for before a barrier, all know after it.
    fn share_facts(&mut self, coordinates: &[Atom]) {
        if !self.region.as_ref().is_some_and(|region| region.foresight.hands_over) {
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

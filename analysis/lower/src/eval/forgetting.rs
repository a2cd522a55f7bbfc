//! Memory whose contents stop being known.

use super::addresses::{Target, alternatives, constant_offset, holds_address};
use super::evaluator::Evaluator;
use super::spmd::Manner;
use super::store::{Slot, Storage, Version};
use crate::sema::{Place, Type};
use ldls_model::{AccessKind, Cond, Range, Term};
use ldls_syntax::ast::Span;

impl Evaluator<'_> {
    /// Unknown contents. They are the same for all threads that share the object and the first
    /// `forks` frames: a difference would take a write that races with one of the reads.
    pub fn new_version(&mut self, slot: Slot, forks: usize) -> Version {
        let object = &self.store[slot];
        let shared_from =
            if object.storage == Storage::ThreadLocal { usize::MAX } else { object.depth };
        let has_acquired = self.spmd.foresight.hands_over;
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

    /// Forgets what was in an object that outside code fills in.
    pub fn forget_as_input(&mut self, slot: Slot) {
        self.forget(slot);
        self.store.edit(slot).version.iter_mut().for_each(|version| version.is_input = true);
    }

    pub(super) fn forget_within(&mut self, slot: Slot, forks: usize) {
        let version = self.new_version(slot, forks);
        let cells = self.store[slot].contents.cells.values();
        let pointers: Vec<Term> =
            cells.map(|cell| cell.value.clone()).filter(holds_address).collect();
        // An input that replaces a pointer is taken to be distinct, like a parameter.
        let pointers = if self.needs().inputs { Vec::new() } else { pointers };
        self.scatter_in(slot, &pointers);
        let contents = self.store.edit(slot);
        contents.cells.clear();
        contents.recent = None;
        contents.version = Some(version);
    }

    /// Forgets `size` bytes at `target`, and keeps the cells that lie elsewhere.
    pub fn forget_bytes(&mut self, target: &Target, size: &Term) {
        let before = self.store[target.slot].contents.clone();
        self.forget(target.slot);
        let (Some(start), Some(size)) = (constant_offset(target), size.as_int()) else {
            return;
        };
        let is_elsewhere =
            |at: i64, length: u64| at + length as i64 <= start || i128::from(at - start) >= size;
        let kept = before.cells.iter().filter(|(at, cell)| is_elsewhere(**at, cell.size));
        self.store.edit(target.slot).cells = kept.map(|(at, cell)| (*at, cell.clone())).collect();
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
            if kind == AccessKind::Write && !self.is_immutable(target.slot) {
                self.forget_bytes(&target, size);
            }
        }
    }

    pub fn forget_place(&mut self, place: &Place) {
        let size = self.sema().size_of(&place.ty);
        self.change_through(&place.address, |ev, target| ev.forget_bytes(target, &size));
    }

    pub fn forget_pointees(&mut self, pointer: &Term) {
        self.change_through(pointer, |ev, target| ev.forget(target.slot));
    }

    /// Unseen code may have kept an address. Only constants are given up for that: an unknown is as
    /// good as another, and what ties it to other values would be lost.
    pub fn forget_escaped(&mut self) {
        for slot in self.store.escaped.clone() {
            if self.store[slot].contents.cells.values().any(|cell| cell.value.as_int().is_some()) {
                self.forget(slot);
            }
        }
    }

    /// Code that is not understood may have changed any variable that it names, and what those lead to.
    pub fn forget_named_in(&mut self, span: Span) {
        let names = self.names.names_in(span);
        let locals = self.names.visible_variables(&names).into_iter().map(|it| it.1);
        let variables: Vec<Term> =
            locals.chain(self.names.locals().this.clone()).map(|it| it.address).collect();
        let globals =
            self.globals.mutable.iter().filter(|&&slot| names.contains(&self.store[slot].name));
        let slots = self.reachable(globals.copied().collect(), &variables);
        self.let_held_functions_escape(&slots);
        for slot in slots {
            if !self.is_immutable(slot) {
                self.forget(slot);
            }
        }
    }

    pub fn is_immutable(&self, slot: Slot) -> bool {
        self.store[slot].ty.as_ref().is_some_and(Type::is_immutable)
    }
}

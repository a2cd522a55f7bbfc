//! Loads and stores.
//!
//! A thread sees its own stores until it next synchronises, shared memory included. That is exact
//! in a race-free execution, and the first race of any other execution is still found, because
//! everything before that race was race-free.

use super::addresses::{Pointee, Target, constant_offset, holds_address};
use super::evaluator::Evaluator;
use super::scalars::wrapped;
use super::sink::Note;
use super::spmd::Manner;
use super::store::{Cell, Contents, Storage};
use super::unknowns::input_range;
use crate::digest::digest;
use crate::sema::{Kind, Place, Type, Value};
use ldls_model::{
    AccessKind, Atom, AtomKind, Atoms, Cond, Frame, GapKind, Mode, Range, Role, Symbol, Term,
};
use ldls_syntax::ast::{Name, Span};
use std::sync::Arc;

/// The largest table of known values that a lookup by an unknown index spells out.
pub const MAX_TABLE: usize = 256;
const MAX_VALUE_DEPTH: u32 = 160;
const MAX_HOST_ATOMS: usize = 10;
const MAX_FLOAT_DEPTH: u32 = 24;

impl Evaluator<'_> {
    /// Records an access of `size` bytes at `place`, and returns the objects that it may touch.
    pub fn touch(&mut self, place: &Place, size: &Term, manner: &Manner) -> Vec<Target> {
        let mut targets = Vec::new();
        for pointee in self.pointees(&place.address) {
            match pointee {
                Pointee::Object(target) => targets.push(target),
                Pointee::Elsewhere(_) => self.touch_elsewhere(place.span, manner.kind),
            }
        }
        targets.iter().for_each(|target| self.record_access(target, place, size, manner));
        targets
    }

    fn touch_elsewhere(&mut self, span: Span, kind: AccessKind) {
        let is_write = kind == AccessKind::Write;
        if is_write {
            self.forget_escaped();
        }
        if self.needs().accesses && !self.is_trial() {
            let text = self.names.text(self.user_span(span));
            self.gap(
                span,
                if is_write { GapKind::UnknownWrite(text) } else { GapKind::UnknownRead(text) },
            );
        }
    }

    pub fn load(&mut self, place: &Place) -> Value {
        let ty = place.ty.unqualified();
        if self.is_atomic_operand(place, AccessKind::Read) {
            return Value::new(self.atomic_statement_load(place), ty);
        }
        let size = ty.scalar_size();
        let pointees = self.pointees(&place.address);
        let mut manner = Manner::plain(AccessKind::Read);
        manner.is_uncertain = place.ty.is_unresolved() && place.field.is_some();
        let is_shared = pointees.iter().any(|pointee| match pointee {
            Pointee::Object(target) => self.is_shared(target.slot),
            Pointee::Elsewhere(_) => self.is_concurrent(),
        });
        if is_shared && place.ty.is_volatile {
            manner.mode = Mode::Volatile;
            self.acquire();
        }
        let term = self.read_pointees(&pointees, place, size);
        let is_one_threads = |it: &Target| self.store[it.slot].storage == Storage::ThreadLocal;
        if is_shared && holds_address(&term) && self.may_point_to(&term, is_one_threads) {
            self.gap(place.span, GapKind::PublishedLocal);
        }
        // Reading back a known value is harmless beside a store of the same one.
        let is_known = |target: &Target| {
            let contents = &self.store[target.slot].contents;
            constant_offset(target).is_some_and(|at| contents.cells.contains_key(&at))
        };
        manner.stored =
            (is_shared && self.points_only_to(&place.address, is_known)).then(|| term.clone());
        // A loop that polls a value which it knows is waiting for another thread to change it.
        if place.ty.is_volatile && manner.stored.is_some() && self.frames.iter().any(Frame::is_loop)
        {
            self.note_hand_over();
        }
        let is_guarded = !self.spmd.thread.locks.is_empty();
        if is_shared && (is_guarded || place.ty.is_volatile) {
            manner.loaded = Some(self.handed_value(term.clone()));
        }
        self.touch(place, &Term::int(size), &manner);
        if is_shared && !self.is_trial() {
            self.note(Note::Read { order: self.spmd.order, value: term.clone() });
        }
        Value::new(term, ty)
    }

    /// Notes that `value` may have been sent by another thread.
    pub fn handed_value(&mut self, value: Term) -> Term {
        self.spmd
            .handed_values
            .extend(value.as_atom().and_then(Atom::symbol).map(|symbol| symbol.id));
        value
    }

    /// The value at `place`, with no access recorded.
    pub fn peek(&mut self, place: &Place) -> Term {
        let size = place.ty.scalar_size();
        self.read_pointees(&self.pointees(&place.address), place, size)
    }

    fn read_pointees(&mut self, pointees: &[Pointee], place: &Place, size: u64) -> Term {
        let mut value: Option<Term> = None;
        for pointee in pointees.iter().rev() {
            let (when, read) = match pointee {
                Pointee::Object(target) => (&target.when, self.read(target, place, size)),
                Pointee::Elsewhere(when) => (when, self.unknown(&place.name, place.ty.range())),
            };
            value = Some(value.map_or(read.clone(), |other| Term::select(when, &read, &other)));
        }
        let value = value.unwrap_or_else(|| self.unknown(&place.name, place.ty.range()));
        self.with_fixed(if self.needs().plain_values && place.ty.is_integer() {
            summarised(value, &place.name)
        } else {
            value
        })
    }

    fn read(&mut self, target: &Target, place: &Place, size: u64) -> Term {
        if self.is_remote(&target.offset) {
            return self.unknown(&place.name, place.ty.range());
        }
        let contents = self.store[target.slot].contents.clone();
        let guard = self.path.guard();
        if let Some((address, stored_under, cell)) = &contents.recent
            && cell.size == size
            && address.split_last() == Some((&target.offset, &target.rows))
            && guard.entails(stored_under)
        {
            return reinterpreted(cell, &place.ty);
        }
        // Bit-fields, and members of a type that is not known, overlap one another.
        if place.field.is_some() && matches!(place.ty.kind, Kind::Parameter(_)) {
            return self.unknown(&place.name, Range::ALL);
        }
        let mut sources: Vec<Term> = Vec::new();
        if let Some(offset) = constant_offset(target) {
            if let Some(cell) = contents.cells.get(&offset).filter(|cell| cell.size == size) {
                return reinterpreted(
                    &Cell { value: cell.value.given(&guard), ..cell.clone() },
                    &place.ty,
                );
            }
            sources
                .extend(overlapping(&contents, offset, size).map(|(_, cell)| cell.value.clone()));
        } else if let Some(value) = self.look_up(&contents, target, place, size) {
            return value;
        } else {
            sources.extend(contents.cells.values().map(|cell| cell.value.clone()));
        }
        if place.ty.is_data_pointer() {
            return self.unknown_pointer_in(target, place, &contents);
        }
        let Some(version) = &contents.version else {
            return self.unknown(&place.name, place.ty.range());
        };
        let is_named = place.field.is_some()
            || self.store[target.slot].ty.as_ref().is_some_and(|ty| !ty.is_aggregate());
        let is_input = version.is_input
            && is_named
            && sources.is_empty()
            && !place.ty.is_float()
            && !place.ty.is_pointer()
            && !target.offset.varies()
            && !target.rows.iter().any(Term::varies);
        let range = if is_input { input_range(&place.ty) } else { place.ty.range() };
        let role = if is_input { Role::Input } else { Role::Opaque };
        let mut args =
            [&version.args[..], &target.rows, std::slice::from_ref(&target.offset)].concat();
        args.push(Term::uninterpreted("contents", sources, Range::ALL));
        if contents.cells.is_empty() || is_input {
            args.pop();
        }
        let id = digest((version.id, size, range, role, args.len()));
        if self.store[target.slot].is_undeclared {
            args.extend(self.whose_value(target.slot, id, place.span));
        }
        Term::apply(Arc::new(Symbol { id, name: place.name.clone(), role, range }), args)
    }

    /// A lookup in an array whose every element is known, as a balanced tree of selections.
    fn look_up(
        &mut self,
        contents: &Contents,
        target: &Target,
        place: &Place,
        size: u64,
    ) -> Option<Term> {
        fn tree(cells: &[(i64, Term)], offset: &Term) -> Term {
            let (low, high) = cells.split_at(cells.len() / 2);
            if low.is_empty() {
                return high[0].1.clone();
            }
            let is_low = Cond::lt(offset, &Term::int(high[0].0));
            Term::select(&is_low, &tree(low, offset), &tree(high, offset))
        }
        let count = contents.cells.len();
        if place.ty.is_float() || count == 0 || count > MAX_TABLE || !target.rows.is_empty() {
            return None;
        }
        let whole = self.store[target.slot].ty.clone()?;
        let covered: u64 = contents.cells.values().map(|cell| cell.size).sum();
        let is_aligned = target.offset.content() % i128::from(size) == 0;
        let is_regular = contents.cells.values().all(|cell| cell.size == size);
        if self.sema().size_of(&whole).as_int() != Some(covered.into())
            || !is_aligned
            || !is_regular
        {
            return None;
        }
        let guard = self.path.guard();
        let value = |cell: &Cell| reinterpreted(cell, &place.ty).under(&guard);
        let cells = match place.ty.is_data_pointer() {
            true => self.cells_in_reach(target, place, contents),
            false => contents.cells.iter().collect(),
        };
        let cells = Vec::from_iter(cells.into_iter().map(|(at, cell)| (*at, value(cell))));
        (!cells.is_empty()).then(|| tree(&cells, &target.offset))
    }

    pub fn store_scalar(&mut self, place: &Place, value: &Term) {
        if self.is_atomic_operand(place, AccessKind::Write) {
            return self.atomic_statement_store(place, value);
        }
        let size = place.ty.scalar_size();
        let mut manner = Manner::plain(AccessKind::Write);
        manner.is_uncertain = place.ty.is_unresolved() && place.field.is_some();
        manner.stored = (!manner.is_uncertain).then(|| value.clone());
        if place.ty.is_volatile {
            manner.mode = Mode::Volatile;
        }
        for target in self.touch(place, &Term::int(size), &manner) {
            self.write(&target, place, value);
        }
    }

    /// Sets the value at `place`, with no access recorded.
    pub fn poke(&mut self, place: &Place, value: &Term) {
        self.change_through(&place.address, |ev, target| ev.write(target, place, value));
    }

    fn write(&mut self, target: &Target, place: &Place, value: &Term) {
        if self.path.is_dead() {
            return;
        }
        let size = place.ty.scalar_size();
        let limit = if place.ty.is_float() { MAX_FLOAT_DEPTH } else { MAX_VALUE_DEPTH };
        let mut value = value.clone();
        if holds_address(&value) {
            self.note_stored_pointer(target, place, &value);
        } else if let Some(named) =
            named_after(&value, &place.name).filter(|_| self.needs().plain_values)
        {
            value = named;
        } else if value.depth() > limit {
            value = self.unknown_from(&place.name, value.range(), &Atoms::of_term(&value));
        }
        let guard = self.path.guard().and(&target.when);
        let predicate = guard.beyond(&self.store[target.slot].guard);
        let ty = place.ty.unqualified();
        let contents = self.store[target.slot].contents.clone();
        let offset = constant_offset(target).filter(|_| contents.cells.len() <= 2 * MAX_TABLE);
        let Some(offset) = offset else {
            self.forget(target.slot);
            let address = [&target.rows[..], std::slice::from_ref(&target.offset)].concat();
            let is_row = target.offset.varies() && value.varies();
            if holds_address(&value) && !is_row {
                let mut pointers = vec![value.clone()];
                // The table's other entries are still what they were, or this one.
                let others = self.cells_in_reach(target, place, &contents).into_iter();
                pointers.extend(others.map(|it| it.1.value.clone()).filter(holds_address));
                self.scatter_in(target.slot, &pointers);
            }
            let contents = self.store.edit(target.slot);
            contents.recent = Some((address, guard, Cell { size, value, ty }));
            return;
        };
        let same_cell = contents.cells.get(&offset).filter(|cell| cell.size == size);
        if !predicate.is_true() {
            let old = match same_cell {
                Some(cell) => Some(reinterpreted(cell, &ty)),
                None => contents.version.is_some().then(|| self.read(target, place, size)),
            };
            value = old.map_or(value.clone(), |old| Term::select(&predicate, &value, &old));
        }
        let replaced: Vec<i64> = overlapping(&contents, offset, size).map(|(at, _)| *at).collect();
        let version =
            (same_cell.is_none() && !replaced.is_empty()).then(|| self.new_version(target.slot, 0));
        drop(contents);
        let contents = self.store.edit(target.slot);
        for at in replaced {
            contents.cells.remove(&at);
        }
        contents.version = version.or(contents.version.take());
        contents.recent = None;
        contents.cells.insert(offset, Cell { size, value, ty });
    }
}

/// A host value with a long history, as one unknown. Only its identity matters to a launch, and
/// its history would burden every query.
fn summarised(value: Term, name: &Name) -> Term {
    if value.depth() < 8
        || !value.has(Role::Opaque)
        || value.varies()
        || holds_address(&value)
        || Atoms::of_term(&value).iter().count() <= MAX_HOST_ATOMS
    {
        return value;
    }
    let unknown = |id: u64, range: Range| {
        Term::apply(
            Arc::new(Symbol { id, name: name.clone(), role: Role::Opaque, range }),
            Vec::new(),
        )
    };
    match value.as_atom().map(Atom::kind) {
        Some(AtomKind::Select(condition, a, b)) if a.as_int().and(b.as_int()).is_some() => {
            Term::select(&Cond::non_zero(&unknown(digest(condition), Range::new(0, 1))), a, b)
        }
        _ => unknown(digest(&value), value.range()),
    }
}

/// What `atoi()` returned is better known by the variable that takes it.
fn named_after(value: &Term, name: &Name) -> Option<Term> {
    let AtomKind::Symbol(symbol, args) = value.as_atom()?.kind() else { return None };
    let is_result = symbol.role == Role::Input && symbol.name.ends_with("()") && !name.is_empty();
    is_result.then(|| {
        Term::apply(Arc::new(Symbol { name: name.clone(), ..(**symbol).clone() }), args.clone())
    })
}

fn overlapping(contents: &Contents, offset: i64, size: u64) -> impl Iterator<Item = (&i64, &Cell)> {
    let before = contents.cells.range(..offset + size as i64).rev();
    before.take_while(move |(at, cell)| **at + cell.size as i64 > offset)
}

/// The cell's bits, read as `ty`.
fn reinterpreted(cell: &Cell, ty: &Type) -> Term {
    if cell.ty.is_float() != ty.is_float() && !cell.ty.is_unresolved() && !ty.is_unresolved() {
        return Term::uninterpreted("bits", vec![cell.value.clone()], ty.range());
    }
    match (&cell.ty.kind, &ty.kind) {
        (Kind::Int { signed: was, .. }, Kind::Int { bytes: 1 | 2, signed }) if was != signed => {
            wrapped(&cell.value, ty.range())
        }
        _ => cell.value.clone(),
    }
}

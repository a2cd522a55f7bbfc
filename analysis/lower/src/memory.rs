//! Pointers, loads and stores.
//!
//! A thread sees its own stores until it next synchronises, shared memory included. That is exact
//! in a race-free execution, and the first race of any other execution is still found, because
//! everything before that race was race-free.

use crate::machine::{Machine, digest, input_range};
use crate::operand::{Place, Value};
use crate::recorder::Manner;
use crate::store::{Cell, Contents, Object, Slot, Storage, Version};
use crate::types::{Kind, Type};
use ldls_model::{AccessKind, Atom, AtomKind, Atoms, Cond, Mode, Range, Role, Symbol, Term};
use ldls_syntax::ast::{Name, Span};
use std::rc::Rc;
use std::sync::Arc;

const MAX_ALTERNATIVES: usize = 24;
/// The largest table of known values that a lookup by an unknown index spells out.
pub const MAX_TABLE: usize = 256;
const MAX_VALUE_DEPTH: u32 = 160;
const MAX_HOST_ATOMS: usize = 6;
const MAX_FLOAT_DEPTH: u32 = 24;

/// One thing that a pointer may point to.
#[derive(Clone, Debug)]
pub struct Target {
    pub when: Cond,
    pub slot: Slot,
    pub base: Atom,
    pub rows: Vec<Term>,
    pub offset: Term,
}

/// A pointer with its selections pulled apart: `(when, base, offset)`.
pub type Alternative = (Cond, Option<Atom>, Term);

pub fn base_address(identity: u64, name: &Name, rows: Vec<Term>, may_be_null: bool) -> Term {
    let range = Range::new(if may_be_null { 0 } else { 1 << 40 }, 1 << 60);
    Term::apply(
        Arc::new(Symbol { id: identity, name: name.clone(), role: Role::Address, range }),
        rows,
    )
}

fn is_address(atom: &Atom) -> bool {
    match atom.kind() {
        AtomKind::Symbol(symbol, _) => symbol.role == Role::Address,
        AtomKind::Select(_, a, b) => {
            atom.has(Role::Address)
                && atom.range().hi >= 1 << 59
                && (holds_address(a) || holds_address(b))
        }
        _ => false,
    }
}

fn address_part(term: &Term) -> Option<&Atom> {
    let lone = term.parts().iter().filter(|(monomial, c)| *c == 1 && monomial.len() == 1);
    lone.map(|(monomial, _)| &monomial[0]).find(|atom| is_address(atom))
}

pub fn holds_address(term: &Term) -> bool {
    term.has(Role::Address) && address_part(term).is_some()
}

pub fn alternatives(pointer: &Term, known: &Cond) -> Vec<Alternative> {
    let mut found: Vec<Alternative> = Vec::new();
    let mut pending = vec![(Cond::always(), pointer.clone())];
    let mut budget = 8 * MAX_ALTERNATIVES;
    while let Some((when, term)) = pending.pop() {
        budget -= 1;
        if budget == 0 {
            return vec![(Cond::always(), None, pointer.clone())];
        }
        let atom = address_part(&term).cloned();
        let rest = atom.as_ref().map_or_else(|| term.clone(), |atom| &term - atom.term());
        if let Some(AtomKind::Select(condition, a, b)) = atom.as_ref().map(Atom::kind) {
            for (condition, arm) in [(condition.not(), b), (condition.clone(), a)] {
                let when = when.and(&condition);
                // Arithmetic on a null pointer leads nowhere.
                let is_null = arm.as_int() == Some(0);
                if !when.and(known).is_false() {
                    pending.push((when, if is_null { Term::zero() } else { arm + &rest }));
                }
            }
        } else if let Some(same) = found.iter_mut().find(|other| other.1 == atom && atom.is_some())
        {
            same.2 = Term::select(&when, &rest, &same.2);
            same.0 = same.0.or(&when);
        } else {
            found.push((when, atom, rest));
        }
    }
    if let [only] = &mut found[..] {
        only.0 = Cond::always();
    }
    found
}

impl Machine<'_> {
    /// Creates a variable in the current frame.
    pub fn declare(&mut self, name: &Name, ty: &Type, span: Span) -> Place {
        let mut object = Object::new(name.clone(), self.fresh_id(), Storage::Local, span);
        object.ty = Some(ty.clone());
        object.depth = if self.region.is_some() { self.frames.len() } else { 0 };
        object.guard = self.path.guard();
        let address = base_address(object.identity, name, Vec::new(), false);
        let slot = self.store.add(object);
        self.latest_declared.insert(span, slot);
        Place::new(address, ty.clone(), span, name.clone())
    }

    pub fn temporary(&mut self, ty: &Type, span: Span) -> Place {
        self.declare(&Name::default(), &ty.unqualified(), span)
    }

    /// Creates an object with unknown contents that outlives the current frame.
    pub fn add_lasting(&mut self, mut object: Object, is_input: bool) -> Slot {
        let version =
            Version { id: digest((object.identity, "initial")), args: Vec::new(), is_input };
        object.contents = Rc::new(Contents { version: Some(version), ..Contents::default() });
        let slot = self.store.add(object);
        self.store.backdate(slot);
        slot
    }

    /// Each execution of an allocation gives a row of one object.
    pub fn allocate(&mut self, span: Span) -> Term {
        let mut object = Object::new(Name::default(), self.fresh_id(), Storage::Heap, span);
        object.guard = self.path.guard();
        let version = Version { id: self.fresh_id(), args: Vec::new(), is_input: false };
        object.contents = Rc::new(Contents { version: Some(version), ..Contents::default() });
        let address = base_address(object.identity, &object.name, self.instance(usize::MAX), false);
        self.store.add(object);
        address
    }

    /// A pointer that comes from outside. In a region, two threads may be given the same one.
    pub fn foreign_pointer(&mut self, name: &Name, span: Span) -> Term {
        let rows = match self.region {
            Some(_) if !self.frames.is_empty() => vec![self.unknown(name, Range::ALL)],
            _ => self.instance(0),
        };
        let object = Object::new(name.clone(), self.fresh_id(), Storage::Pointee, span);
        let address = base_address(object.identity, name, rows, true);
        self.add_lasting(object, true);
        address
    }

    /// What `pointer` may point to, and whether it may point somewhere else as well.
    pub fn targets(&self, pointer: &Term) -> (Vec<Target>, bool) {
        let (mut targets, mut is_wild) = (Vec::new(), false);
        for (when, base, offset) in alternatives(pointer, &self.path.guard()) {
            let slot = base.as_ref().and_then(Atom::symbol).and_then(|s| self.store.find(s.id));
            match (slot, base) {
                (Some(slot), Some(base)) => {
                    let AtomKind::Symbol(_, rows) = base.kind() else { continue };
                    targets.push(Target { when, slot, rows: rows.clone(), base, offset });
                }
                _ => is_wild |= offset.as_int() != Some(0),
            }
        }
        (targets, is_wild)
    }

    /// Records an access of `size` bytes at `place`, and returns what it may touch.
    pub fn touch(&mut self, place: &Place, size: &Term, manner: &Manner) -> Vec<Target> {
        let (targets, is_wild) = self.targets(&place.address);
        if is_wild && self.region.is_some() && self.trials == 0 {
            let text = self.text(self.user_span(place.span));
            let reason = format!("what `{text}` points to is not known");
            match manner.kind {
                AccessKind::Write => self.gap(place.span, reason),
                _ => self.wild_read(place.span, reason),
            }
        }
        for target in &targets {
            self.record_access(target, place, size, manner);
        }
        targets
    }

    pub fn load(&mut self, place: &Place) -> Value {
        let ty = place.ty.unqualified();
        if self.is_atomic_operand(place, AccessKind::Read) {
            return Value::new(self.atomic_statement_load(place), ty);
        }
        let size = self.scalar_size(&ty);
        let (targets, _) = self.targets(&place.address);
        let mut manner = Manner::plain(AccessKind::Read);
        manner.is_uncertain = place.ty.is_unresolved() && place.field.is_some();
        let is_shared = targets.iter().any(|target| self.is_shared(target.slot));
        if is_shared && place.ty.is_volatile {
            manner.mode = Mode::Volatile;
            self.acquire();
        }
        let term = self.read_targets(&targets, place, size);
        // Reading back a known value is harmless beside a store of the same one.
        let is_known = |target: &Target| {
            let contents = &self.store[target.slot].contents;
            constant_offset(target).is_some_and(|at| contents.cells.contains_key(&at))
        };
        manner.stored = (is_shared && targets.iter().all(is_known)).then(|| term.clone());
        let is_guarded = self.region.as_ref().is_some_and(|r| !r.thread.locks.is_empty());
        if is_shared && (is_guarded || place.ty.is_volatile) {
            manner.loaded = Some(self.handed_value(term.clone()));
        }
        self.touch(place, &Term::int(size), &manner);
        if let Some(region) = &mut self.region
            && is_shared
            && region.grid.is_some()
            && self.trials == 0
        {
            region.guesses.read.insert(region.order, term.clone());
        }
        Value::new(term, ty)
    }

    /// Notes that `value` may have been sent by another thread.
    pub fn handed_value(&mut self, value: Term) -> Term {
        if let (Some(region), Some(symbol)) =
            (&mut self.region, value.as_atom().and_then(Atom::symbol))
        {
            region.handed_values.insert(symbol.id);
        }
        value
    }

    /// The value at `place`, with no access recorded.
    pub fn peek(&mut self, place: &Place) -> Term {
        let size = self.scalar_size(&place.ty);
        let (targets, _) = self.targets(&place.address);
        self.read_targets(&targets, place, size)
    }

    fn read_targets(&mut self, targets: &[Target], place: &Place, size: u64) -> Term {
        let mut value: Option<Term> = None;
        for target in targets.iter().rev() {
            let read = self.read(target, place, size);
            value =
                Some(value.map_or(read.clone(), |other| Term::select(&target.when, &read, &other)));
        }
        let value = value.unwrap_or_else(|| self.unknown(&place.name, place.ty.range()));
        self.with_fixed(if self.region.is_none() && place.ty.is_integer() {
            summarised(value, &place.name)
        } else {
            value
        })
    }

    fn read(&mut self, target: &Target, place: &Place, size: u64) -> Term {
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
        if self.size_of(&whole).as_int() != Some(covered.into()) || !is_aligned || !is_regular {
            return None;
        }
        let guard = self.path.guard();
        let value = |cell: &Cell| reinterpreted(cell, &place.ty).under(&guard);
        let cells: Vec<_> = contents.cells.iter().map(|(at, cell)| (*at, value(cell))).collect();
        Some(tree(&cells, &target.offset))
    }

    /// The pointer in a cell whose value is not known.
    fn unknown_pointer_in(&mut self, target: &Target, place: &Place, contents: &Contents) -> Term {
        let known = contents
            .cells
            .values()
            .map(|cell| &cell.value)
            .filter(|_| constant_offset(target).is_none());
        let stored: Vec<Term> =
            contents.escaped.iter().chain(known).filter(|p| holds_address(p)).cloned().collect();
        if contents.version.is_none() && stored.is_empty() {
            return self.unknown(&place.name, Range::ALL);
        }
        let mut cell = [&target.rows[..], std::slice::from_ref(&target.offset)].concat();
        let parent = &self.store[target.slot];
        let (identity, depth) = (digest((parent.identity, place.field)), parent.depth);
        let some_value = |tag: &str, cell: &[Term]| {
            let id = digest((identity, tag));
            let symbol =
                Symbol { id, name: place.name.clone(), role: Role::Opaque, range: Range::ALL };
            let version = contents
                .version
                .iter()
                .flat_map(|v| v.args.iter().cloned().chain([Term::int(v.id)]));
            Term::apply(Arc::new(symbol), cell.iter().cloned().chain(version).collect())
        };
        let pointee = place.ty.pointee().and_then(|ty| ty.record());
        let varies = cell.iter().any(|term| term.varies() || term.has(Role::Opaque));
        let class = self.activation().context.class;
        let is_owned = self.activation().is_library
            && class.is_none_or(|class| {
                !matches!(self.records[class].name.as_str(), "shared_ptr" | "span" | "string_view")
            });
        if let Some(record) = pointee.filter(|&r| place.field.is_some() && self.links_to_itself(r))
        {
            // A list or tree: the next node is some element of the same pool.
            if self.store[target.slot].ty.is_none() {
                let stride = self.size_of(&Kind::Record(record).into());
                return target.base.term() + some_value("node", &cell) * stride;
            }
        }
        let is_thread_local =
            self.region.is_some() && self.store[target.slot].storage == Storage::ThreadLocal;
        if is_thread_local && is_owned {
            cell.extend(self.instance(usize::MAX));
        } else if depth > 0 && is_owned {
            cell.extend(self.frames.iter().take(depth).flat_map(|f| f.variables()).map(Atom::term));
        } else if depth > 0 || is_thread_local {
            cell = vec![self.unknown(&place.name, Range::ALL)];
        } else if pointee.is_some() && !is_owned {
            // Many pointers often lead to one struct, so different cells say nothing.
            cell = vec![some_value("struct", &cell)];
        }
        let slot = match self.pointees.get(&(target.slot, place.field)) {
            Some(&slot) => slot,
            None => {
                let name = if is_owned {
                    self.store[target.slot].name.clone()
                } else {
                    place.name.clone()
                };
                let slot = self
                    .add_lasting(Object::new(name, identity, Storage::Pointee, place.span), true);
                self.store[slot].holder = Some(target.slot);
                self.pointees.insert((target.slot, place.field), slot);
                slot
            }
        };
        self.store.register(slot);
        if varies && pointee.is_none() && !is_owned {
            self.store[slot].assumption =
                Some(format!("the rows of {} do not overlap", place.name));
        }
        let mut pointer = base_address(identity, &self.store[slot].name, cell.clone(), true);
        for (index, stored) in stored.iter().enumerate().take(MAX_ALTERNATIVES) {
            let choice = Cond::equal(&some_value("which", &cell), &Term::int(index as u64));
            pointer = Term::select(&choice, stored, &pointer);
        }
        pointer
    }

    pub fn store_scalar(&mut self, place: &Place, value: &Term) {
        if self.is_atomic_operand(place, AccessKind::Write) {
            return self.atomic_statement_store(place, value);
        }
        let size = self.scalar_size(&place.ty);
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
        for target in self.targets(&place.address).0 {
            self.write(&target, place, value);
        }
    }

    fn write(&mut self, target: &Target, place: &Place, value: &Term) {
        if self.path.is_dead() {
            return;
        }
        let size = self.scalar_size(&place.ty);
        let limit = if place.ty.is_float() { MAX_FLOAT_DEPTH } else { MAX_VALUE_DEPTH };
        let mut value = value.clone();
        if holds_address(&value) {
            self.note_stored_pointer(target, place, &value);
        } else if let Some(named) =
            named_after(&value, &place.name).filter(|_| self.region.is_none())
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
            let escaped = (holds_address(&value) && !is_row).then(|| self.blurred_pointer(&value));
            let contents = self.store.edit(target.slot);
            contents.escaped.extend(escaped.filter(|p| !contents.escaped.contains(p)));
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

    fn note_stored_pointer(&mut self, holder: &Target, place: &Place, pointer: &Term) {
        for target in self.targets(pointer).0 {
            let is_library = self.activation().is_library;
            let name =
                if is_library { self.store[holder.slot].name.clone() } else { place.name.clone() };
            let holder_depth = self.store[holder.slot].depth;
            let is_in_prelude = crate::prelude::owns(self.store[holder.slot].declared.chunk);
            let object = &mut self.store[target.slot];
            if object.ty.is_none()
                && (object.name.is_empty() || object.name.ends_with("()"))
                && !name.is_empty()
                && !is_in_prelude
            {
                object.name = name;
            }
            let between = self.frames.get(holder_depth..object.depth).unwrap_or_default();
            let is_published =
                between.iter().any(|frame| matches!(frame, ldls_model::Frame::Fork(_)));
            let is_own = object.storage == Storage::ThreadLocal
                || (object.storage == Storage::Local && is_published);
            if is_own && self.is_shared(holder.slot) {
                self.gap(
                    place.span,
                    "the address of a thread's own variable is given to other threads",
                );
            }
        }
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

pub fn constant_offset(target: &Target) -> Option<i64> {
    target
        .offset
        .as_int()
        .filter(|_| target.rows.is_empty())
        .and_then(|o| i32::try_from(o).ok())
        .map(i64::from)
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
            crate::scalars::wrapped(&cell.value, ty.range())
        }
        _ => cell.value.clone(),
    }
}

//! Pointers that are kept in memory.

use super::addresses::{
    Alternative, MAX_ALTERNATIVES, Pointee, Target, alternatives, base_address, constant_offset,
    holds_address,
};
use super::evaluator::Evaluator;
use super::store::{Allocation, Cell, Contents, Slot, Storage};
use crate::digest::digest;
use crate::sema::{Kind, Place, is_in_prelude};
use indexmap::IndexSet;
use ldls_model::{Assumption, Atom, AtomKind, Cond, Frame, GapKind, Range, Role, Symbol, Term};
use std::sync::Arc;

/// The bytes of the array that `place` is an element of, if it lies at a fixed offset.
fn array_around(offset: &Term, place: &Place) -> Option<std::ops::Range<i128>> {
    let (mut start, mut size) = (offset.clone(), i128::from(place.ty.scalar_size()));
    for (index, extent) in place.subscripts.iter().rev() {
        // An array of one element often stands for a longer one.
        let extent = extent.as_int().filter(|it| *it > 1)?;
        (start, size) = (start - index * size, size * extent);
        if let Some(start) = start.as_int() {
            return Some(start..start + size);
        }
    }
    None
}

impl Evaluator<'_> {
    /// The known cells that a load of a pointer from an unknown offset may read.
    pub(super) fn cells_in_reach<'c>(
        &mut self,
        target: &Target,
        place: &Place,
        contents: &'c Contents,
    ) -> Vec<(&'c i64, &'c Cell)> {
        if constant_offset(target).is_some() {
            return Vec::new();
        }
        let (step, first) = (target.offset.content().max(1), target.offset.constant());
        let array = array_around(&target.offset, place);
        let (inside, outside): (Vec<_>, Vec<_>) = (contents.cells.iter())
            .filter(|(at, _)| (i128::from(**at) - first) % step == 0)
            .partition(|(at, _)| array.as_ref().is_none_or(|it| it.contains(&i128::from(**at))));
        if outside.iter().any(|it| holds_address(&it.1.value)) {
            self.rely_on(Assumption::InBounds(place.name.clone()));
        }
        inside
    }

    /// One pointer for each object that `pointers` lead to, in any row and at any offset.
    fn anywhere_in(&mut self, pointers: &IndexSet<Term>) -> IndexSet<Term> {
        let (offset, mut rows) = (self.unknown("offset", Range::ALL), Vec::new());
        let cases = pointers.iter().flat_map(|it| alternatives(it, &Cond::always()));
        let widened = |(_, base, rest): Alternative| match base.as_ref().map(Atom::kind) {
            Some(AtomKind::Symbol(object, own)) => {
                while rows.len() < own.len() {
                    rows.push(self.unknown("row", Range::ALL));
                }
                Term::apply(object.clone(), rows[..own.len()].to_vec()) + &offset
            }
            _ => rest,
        };
        cases.map(widened).collect()
    }

    /// The pointer in a cell whose value is not known.
    pub(super) fn unknown_pointer_in(
        &mut self,
        target: &Target,
        place: &Place,
        contents: &Contents,
    ) -> Term {
        let mut known = self.cells_in_reach(target, place, contents);
        known.retain(|it| holds_address(&it.1.value));
        // A few known cells are told apart by their offsets.
        let is_short =
            known.len() + contents.escaped.len() <= MAX_ALTERNATIVES && target.rows.is_empty();
        let placed = if is_short { std::mem::take(&mut known) } else { Vec::new() };
        let known = known.into_iter().map(|it| &it.1.value);
        let mut stored: IndexSet<Term> =
            contents.escaped.iter().chain(known).filter(|p| holds_address(p)).cloned().collect();
        if stored.len() > MAX_ALTERNATIVES {
            stored = self.anywhere_in(&stored);
        }
        if contents.version.is_none() && stored.is_empty() && placed.is_empty()
            || stored.len() > MAX_ALTERNATIVES
        {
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
        let class = self.names.locals().context.class;
        let is_owned = self.names.is_in_library()
            && class.is_none_or(|class| {
                !matches!(
                    self.names.records[class].name.as_str(),
                    "shared_ptr" | "span" | "string_view"
                )
            });
        if let Some(record) =
            pointee.filter(|&r| place.field.is_some() && self.sema().links_to_itself(r))
        {
            // A list or tree: the next node is some element of the same pool.
            if self.store[target.slot].ty.is_none() {
                let stride = self.sema().size_of(&Kind::Record(record).into());
                return target.base.term() + some_value("node", &cell) * stride;
            }
        }
        let is_thread_local =
            self.needs().accesses && self.store[target.slot].storage == Storage::ThreadLocal;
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
        let held = self.store.held_by(target.slot).find(|held| held.0 == place.field);
        let slot = match held {
            Some((_, slot)) => slot,
            None => {
                let name = if is_owned {
                    let owner = self.store[target.slot].name.clone();
                    self.member_of(target)
                        .map_or(owner.clone(), |it| format!("{owner}.{it}").into())
                } else {
                    place.name.clone()
                };
                let slot = self.add_lasting(
                    Allocation::new(name, identity, Storage::Pointee, place.span),
                    true,
                );
                self.store.hold(target.slot, place.field, slot);
                slot
            }
        };
        self.store.register(slot);
        if varies && pointee.is_none() && !is_owned {
            self.store[slot].assumption = Some(Assumption::RowsApart(place.name.clone()));
        }
        let mut pointer = base_address(identity, &self.store[slot].name, cell.clone(), true);
        for (index, stored) in stored.iter().enumerate() {
            let choice = Cond::equal(&some_value("which", &cell), &Term::int(index as u64));
            pointer = Term::select(&choice, stored, &pointer);
        }
        placed.into_iter().fold(pointer, |other, (at, cell)| {
            Term::select(&Cond::equal(&target.offset, &Term::int(*at)), &cell.value, &other)
        })
    }

    /// The pointers that `size` bytes at `place` are known to hold, or may.
    pub fn pointers_in(&self, place: &Place, size: &Term) -> Vec<Term> {
        let mut found = Vec::new();
        for pointee in self.pointees(&place.address) {
            let Pointee::Object(target) = pointee else { continue };
            let (contents, start) = (&self.store[target.slot].contents, constant_offset(&target));
            let is_inside = |at: i64| {
                start.is_none_or(|start| {
                    at >= start && size.as_int().is_none_or(|size| i128::from(at - start) < size)
                })
            };
            let cells = contents.cells.iter().filter(|it| is_inside(*it.0)).map(|it| &it.1.value);
            found.extend(cells.chain(&contents.escaped).filter(|it| holds_address(it)).cloned());
        }
        found
    }

    /// They are now somewhere in what `place` lies in. Else a load would take them for new ones.
    pub fn scatter_pointers(&mut self, place: &Place, pointers: &[Term]) {
        for pointee in self.pointees(&place.address) {
            if let Pointee::Object(target) = pointee {
                self.scatter_in(target.slot, pointers);
            }
        }
    }

    pub(super) fn scatter_in(&mut self, slot: Slot, pointers: &[Term]) {
        for pointer in pointers {
            let blurred = self.blurred_pointer(pointer);
            if !self.store[slot].contents.escaped.contains(&blurred) {
                self.store.edit(slot).escaped.push(blurred);
            }
        }
    }

    pub(super) fn note_stored_pointer(&mut self, holder: &Target, place: &Place, pointer: &Term) {
        let Allocation { name, depth, declared, storage, .. } = &self.store[holder.slot];
        let name = if self.names.is_in_library() { name.clone() } else { place.name.clone() };
        let (depth, is_named) = (*depth, !name.is_empty() && !is_in_prelude(declared.chunk));
        if *storage != Storage::Local {
            self.let_functions_escape(pointer);
        }
        self.name_pointees(pointer, |ev, target| {
            let object = &mut ev.store[target.slot];
            if object.ty.is_none()
                && (object.name.is_empty() || object.name.ends_with("()"))
                && is_named
            {
                object.name = name.clone();
            }
        });
        let is_own = |target: &Target| {
            let object = &self.store[target.slot];
            let between = self.frames.get(depth..object.depth).unwrap_or_default();
            let is_published = between.iter().any(|frame| matches!(frame, Frame::Fork(_)));
            object.storage == Storage::ThreadLocal
                || (object.storage == Storage::Local && is_published)
        };
        if self.is_shared(holder.slot) && self.may_point_to(pointer, is_own) {
            self.gap(place.span, GapKind::PublishedLocal);
        }
    }
}

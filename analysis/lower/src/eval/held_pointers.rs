//! Pointers that are kept in memory.

use super::addresses::{MAX_ALTERNATIVES, Target, base_address, constant_offset, holds_address};
use super::evaluator::Evaluator;
use super::store::{Allocation, Contents, Storage};
use crate::digest::digest;
use crate::sema::{Kind, Place, is_in_prelude};
use ldls_model::{Assumption, Atom, Cond, Frame, GapKind, Range, Role, Symbol, Term};
use std::sync::Arc;

impl Evaluator<'_> {
    /// The pointer in a cell whose value is not known.
    pub(super) fn unknown_pointer_in(
        &mut self,
        target: &Target,
        place: &Place,
        contents: &Contents,
    ) -> Term {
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
        for (index, stored) in stored.iter().enumerate().take(MAX_ALTERNATIVES) {
            let choice = Cond::equal(&some_value("which", &cell), &Term::int(index as u64));
            pointer = Term::select(&choice, stored, &pointer);
        }
        pointer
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

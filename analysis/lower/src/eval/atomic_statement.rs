//! The loads and stores of OpenMP's `atomic` construct.

use super::evaluator::Evaluator;
use super::spmd::Manner;
use crate::sema::Place;
use ldls_model::{AccessKind, Atomic, Mode, Scope, Term};

impl Evaluator<'_> {
    pub fn is_atomic_operand(&self, place: &Place, kind: AccessKind) -> bool {
        let statement = self.spmd.atomic.as_ref();
        let statement = statement.filter(|statement| statement.reads || kind == AccessKind::Write);
        statement.is_some_and(|statement| {
            statement.span.contains(place.span)
                && statement.operand.is_none_or(|operand| !operand.contains(place.span))
                && (statement.address == place.address
                    || statement.text == self.names.text(place.span).replace(' ', ""))
        })
    }

    pub fn atomic_statement_load(&mut self, place: &Place) -> Term {
        let Some(state) = self.spmd.atomic.clone() else { return Term::zero() };
        if let Some(known) = state.stored.or(state.found) {
            return known;
        }
        let found = self.unknown(&place.name, place.ty.range());
        let found = self.handed_value(found);
        self.spmd.atomic.iter_mut().for_each(|state| state.found = Some(found.clone()));
        if !state.writes {
            let mode = Mode::Atomic { scope: Scope::Device, operation: Atomic::Load };
            let size = self.sema().size_of(&place.ty);
            self.touch(
                place,
                &size,
                &Manner { mode, loaded: Some(found.clone()), ..Manner::plain(AccessKind::Read) },
            );
        }
        found
    }

    pub fn atomic_statement_store(&mut self, place: &Place, value: &Term) {
        let Some(state) = &mut self.spmd.atomic else { return };
        state.stored = Some(value.clone());
        let loaded = state.found.clone();
        let operation =
            match loaded.as_ref().and_then(|found| Some((found.as_atom()?, value - found))) {
                None => Atomic::Store,
                Some((found, step)) if !step.mentions(found) => Atomic::Add(step),
                Some(_) => Atomic::Other,
            };
        let stored = (operation == Atomic::Store).then(|| value.clone());
        let manner = Manner {
            mode: Mode::Atomic { scope: Scope::Device, operation },
            stored,
            loaded,
            ..Manner::plain(AccessKind::Write)
        };
        let size = self.sema().size_of(&place.ty);
        self.touch(place, &size, &manner)
            .iter()
            .for_each(|target| self.forget_bytes(target, &size));
    }
}

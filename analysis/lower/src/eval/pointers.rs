//! Where pointers lead.

use super::addresses::{
    Alternative, Pointee, Target, alternatives, base_address, holds_address, plain_address,
};
use super::evaluator::Evaluator;
use super::sink::Note;
use super::store::{Allocation, Slot, Storage};
use crate::digest::digest;
use crate::sema::{Binding, Overloads};
use indexmap::IndexSet;
use ldls_model::{Atom, AtomKind, Atoms, Cond, Frame, Role, Substitution, Term};
use ldls_syntax::ast::Span;
use std::sync::Arc;

impl Evaluator<'_> {
    /// A null pointer has none.
    pub fn pointees(&self, pointer: &Term) -> Vec<Pointee> {
        let pointee = |(when, base, offset): Alternative| {
            let found = base.as_ref().and_then(|base| match base.kind() {
                AtomKind::Symbol(symbol, rows) => Some((self.store.find(symbol.id)?, rows.clone())),
                _ => None,
            });
            match (found, base) {
                (Some((slot, rows)), Some(base)) => {
                    Some(Pointee::Object(Target { when, slot, base, rows, offset }))
                }
                (None, None) if offset.as_int() == Some(0) => None,
                (_, base) => {
                    let id = base.as_ref().and_then(Atom::symbol).map(|symbol| symbol.id);
                    let is_function = id.is_some_and(|id| self.names.functions.contains_key(&id));
                    (!is_function).then_some(Pointee::Elsewhere(when))
                }
            }
        };
        if let Some(plain) = plain_address(pointer) {
            return pointee(plain).into_iter().collect();
        } else if let [_] | [] = pointer.parts()
            && pointer.depth() < 3
        {
            return alternatives(pointer, &self.path.guard())
                .into_iter()
                .filter_map(pointee)
                .collect();
        }
        let mut known = self.alternatives.borrow_mut();
        let found = known
            .entry((pointer.clone(), self.path.guard()))
            .or_insert_with_key(|it| alternatives(&it.0, &it.1));
        found.iter().cloned().filter_map(pointee).collect()
    }

    /// The one object that the pointer is known to lead to.
    pub fn only_target(&self, pointer: &Term) -> Option<Target> {
        match <[Pointee; 1]>::try_from(self.pointees(pointer)) {
            Ok([Pointee::Object(target)]) => Some(target),
            Ok([Pointee::Elsewhere(_)]) | Err(_) => None,
        }
    }

    pub fn points_only_to(&self, pointer: &Term, test: impl Fn(&Target) -> bool) -> bool {
        self.pointees(pointer).iter().all(|pointee| match pointee {
            Pointee::Object(target) => test(target),
            Pointee::Elsewhere(_) => false,
        })
    }

    pub fn may_point_to(&self, pointer: &Term, test: impl Fn(&Target) -> bool) -> bool {
        !self.points_only_to(pointer, |target| !test(target))
    }

    /// Makes a change through a pointer. One that is not followed may lead to any object that escaped.
    pub fn change_through(&mut self, pointer: &Term, mut change: impl FnMut(&mut Self, &Target)) {
        for pointee in self.pointees(pointer) {
            match pointee {
                Pointee::Object(target) => change(self, &target),
                Pointee::Elsewhere(_) => self.forget_escaped(),
            }
        }
    }

    /// Names what the pointer leads to. A pointee that is not known needs no name.
    pub fn name_pointees(&mut self, pointer: &Term, mut name: impl FnMut(&mut Self, &Target)) {
        for pointee in self.pointees(pointer) {
            match pointee {
                Pointee::Object(target) => name(self, &target),
                Pointee::Elsewhere(_) => {}
            }
        }
    }

    /// The objects that can be got at from `roots` and from these values.
    pub fn reachable(&self, mut roots: IndexSet<Slot>, values: &[Term]) -> IndexSet<Slot> {
        let (mut pointers, mut visited) = (values.to_vec(), 0);
        loop {
            for pointee in
                pointers.iter().filter(|it| holds_address(it)).flat_map(|it| self.pointees(it))
            {
                match pointee {
                    Pointee::Object(target) => drop(roots.insert(target.slot)),
                    Pointee::Elsewhere(_) => roots.extend(&self.store.escaped),
                }
            }
            let Some(&slot) = roots.get_index(visited) else { return roots };
            pointers =
                self.store[slot].contents.cells.values().map(|cell| cell.value.clone()).collect();
            roots.extend(self.store.held_by(slot).map(|(_, held)| held));
            visited += 1;
        }
    }

    /// The functions whose addresses are in `value` can now be called from anywhere.
    pub fn let_functions_escape(&mut self, value: &Term) {
        if value.has(Role::Address) && !self.names.functions.is_empty() {
            for (_, set) in self.pointed_functions(value) {
                set.into_iter().for_each(|set| self.note(Note::Escaped(set)));
            }
        }
    }

    /// The same for those that the objects hold.
    pub fn let_held_functions_escape(&mut self, slots: &IndexSet<Slot>) {
        for &slot in slots {
            self.store[slot]
                .contents
                .clone()
                .cells
                .values()
                .for_each(|cell| self.let_functions_escape(&cell.value));
        }
    }

    pub fn function_address(&mut self, set: &Arc<Overloads>) -> Term {
        let (key, functions) = (
            |set: &Arc<Overloads>| Binding::Function(set.clone()).key(),
            &mut self.names.functions,
        );
        let places =
            |set: &Overloads| set.candidates.iter().map(|it| it.function.span).collect::<Vec<_>>();
        let is_another = |id: &u64| {
            functions
                .get(id)
                .is_some_and(|known| key(known) != key(set) || places(known) != places(set))
        };
        let identity = (0..)
            .map(|rank: u32| digest((key(set), rank)))
            .find(|id| !is_another(id))
            .unwrap_or_default();
        functions.insert(identity, set.clone());
        base_address(identity, &set.name, Vec::new(), false)
    }

    pub fn pointed_functions(&self, pointer: &Term) -> Vec<(Cond, Option<Arc<Overloads>>)> {
        let found = alternatives(pointer, &self.path.guard()).into_iter();
        let function =
            |base: &Option<Atom>| self.names.functions.get(&base.as_ref()?.symbol()?.id).cloned();
        found
            .filter(|a| a.1.is_some() || a.2.as_int() != Some(0))
            .map(|(when, base, _)| (when, function(&base)))
            .collect()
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

    /// A value of unknown type that is used as a pointer, such as a handle from a missing header.
    pub fn unresolved_as_pointer(&mut self, term: &Term) -> Term {
        let variables = self.frames.iter().flat_map(Frame::variables);
        let is_uniform = !self.needs().accesses
            || !variables.into_iter().any(|variable| term.mentions(variable));
        if holds_address(term) || !is_uniform {
            return term.clone();
        }
        let name = term
            .as_atom()
            .and_then(|atom| atom.symbol())
            .map_or("memory".into(), |symbol| symbol.name.clone());
        let identity = digest(term);
        if self.store.find(identity).is_none() {
            let holder = self.hidden_object(&name, Span::default()).address;
            let mut object =
                Allocation::new(name.clone(), identity, Storage::Pointee, Span::default());
            object.holder = self.only_target(&holder).map(|target| target.slot);
            object.is_guessed = self.needs().accesses;
            self.add_lasting(object, true);
        }
        base_address(identity, &name, Vec::new(), true)
    }
}

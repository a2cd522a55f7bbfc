//! Forgets how the host came by a launch's sizes and scalars, where that is too tangled to help.
//!
//! A size that went through option parsing and `nextPow2` is a huge term that the solver can do
//! nothing with, and that differs at each launch. An opaque unknown of the same range is as good,
//! and makes such launches equal. A race that depends on it is never an error.

use crate::digest::digest;
use ldls_model::{Atom, AtomKind, Atoms, Cond, Range, Role, Substitution, Symbol, Term};
use ldls_syntax::ast::Name;
use rustc_hash::FxHashMap;

const MAX_ATOMS: usize = 12;

fn is_tangled(atoms: &Atoms) -> bool {
    atoms.iter().count() > MAX_ATOMS && atoms.iter().any(|atom| atom.has(Role::Opaque))
}

pub struct Summary {
    /// The host's path to the launch.
    path: Cond,
    /// Values that the path may have tested for: the kernel's template arguments.
    likely: Vec<i128>,
    terms: Vec<(Term, Term)>,
    choices: FxHashMap<Cond, Cond>,
    unknowns: Vec<Atom>,
}

impl Summary {
    /// Summarises the named `values`. What one is made of is kept in those that are built on it.
    pub fn new(path: Cond, likely: Vec<i128>, values: &[(Name, Term)]) -> Summary {
        let (terms, choices, unknowns) = Default::default();
        let mut summary = Summary { path, likely, terms, choices, unknowns };
        let mut values: Vec<_> =
            values.iter().filter(|value| !value.1.has(Role::Address)).collect();
        values.sort_by_key(|value| value.1.depth());
        for (name, term) in values {
            if term.as_int().is_none() && summary.terms.iter().all(|known| known.0 != *term) {
                let simple = summary.simplify(name, term);
                summary.terms.push((term.clone(), simple));
            }
        }
        summary
    }

    pub fn of(&self, term: &Term) -> Term {
        self.terms.iter().find(|known| known.0 == *term).map_or(term, |known| &known.1).clone()
    }

    pub fn is_approximate(&self) -> bool {
        !self.unknowns.is_empty()
    }

    /// Whether nothing that the host knows can bear on `term`.
    pub fn is_detached(&self, term: &Term) -> bool {
        let atoms = Atoms::of_term(term);
        atoms.iter().all(|atom| atom.symbol().is_none() || self.unknowns.contains(atom))
    }

    fn simplify(&mut self, name: &Name, term: &Term) -> Term {
        let mut likely = self.likely.iter().map(|&value| Term::int(value));
        if let Some(tested) = likely.find(|value| self.path.entails(&Cond::equal(term, value))) {
            return tested;
        } else if !is_tangled(&Atoms::of_term(term)) {
            return term.clone();
        }
        let earlier = self.terms.iter().filter(|(whole, simple)| whole != simple);
        let earlier =
            earlier.filter_map(|(whole, simple)| Some((whole.as_atom()?.clone(), simple.clone())));
        let term = Substitution::new(earlier).term(term);
        let before = (self.choices.clone(), self.unknowns.len());
        let simple = self.with_free_choices(name, &term, 3);
        if !is_tangled(&Atoms::of_term(&simple)) {
            return simple;
        }
        self.choices = before.0;
        self.unknowns.truncate(before.1);
        self.unknown(name, term.range())
    }

    /// Keeps the arms of `flag ? 16 : 32`, and forgets where the flag came from.
    fn with_free_choices(&mut self, name: &Name, term: &Term, levels: u32) -> Term {
        let Some(AtomKind::Select(condition, a, b)) =
            term.as_atom().map(Atom::kind).filter(|_| levels > 0)
        else {
            return term.clone();
        };
        let mut choice = self.choices.get(condition).unwrap_or(condition).clone();
        if is_tangled(&Atoms::of_cond(&choice)) {
            choice = Cond::non_zero(&self.unknown(name, Range::new(0, 1)));
            self.choices.insert(condition.clone(), choice.clone());
        }
        let [a, b] = [a, b].map(|arm| self.with_free_choices(name, arm, levels - 1));
        Term::select(&choice, &a, &b)
    }

    fn unknown(&mut self, name: &Name, range: Range) -> Term {
        let id = digest(("launch value", self.unknowns.len(), range));
        let unknown = Atom::variable(Symbol { id, name: name.clone(), role: Role::Opaque, range });
        self.unknowns.push(unknown.clone());
        unknown.term()
    }
}

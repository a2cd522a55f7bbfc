//! Substitution in, and traversal of, terms and conditions. Both visit shared nodes once.

use crate::{Atom, AtomKind, Cond, CondKind, Term, effort};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

/// Replaces atoms by terms, and simplifies what contains them.
#[derive(Clone, Default)]
pub struct Substitution {
    atoms: FxHashMap<Atom, Term>,
    conditions: FxHashMap<Cond, Cond>,
    symbols: u64,
}

impl Substitution {
    pub fn new(pairs: impl IntoIterator<Item = (Atom, Term)>) -> Substitution {
        let atoms: FxHashMap<Atom, Term> = pairs.into_iter().collect();
        let symbols = atoms.keys().fold(0, |all, atom| all | atom.summary().symbols);
        Substitution { atoms, conditions: FxHashMap::default(), symbols }
    }

    pub fn one(atom: &Atom, by: Term) -> Substitution {
        Substitution::new([(atom.clone(), by)])
    }

    pub fn term(&mut self, term: &Term) -> Term {
        if term.summary().symbols & self.symbols == 0 {
            return term.clone();
        }
        if term.parts().iter().flat_map(|part| part.0.iter()).all(|atom| self.keeps(atom)) {
            return term.clone();
        }
        let (mut parts, mut constant) = (Vec::with_capacity(term.parts().len()), term.constant());
        for (monomial, coefficient) in term.parts() {
            if monomial.iter().all(|atom| self.keeps(atom)) {
                parts.push((monomial.clone(), *coefficient));
                continue;
            }
            let mut product = self.atom(&monomial[0]) * *coefficient;
            for atom in &monomial[1..] {
                product = product * self.atom(atom);
            }
            parts.extend_from_slice(product.parts());
            constant += product.constant();
        }
        Term::from_parts(parts, constant)
    }

    fn keeps(&mut self, atom: &Atom) -> bool {
        atom.summary().symbols & self.symbols == 0 || self.atom(atom).as_atom() == Some(atom)
    }

    pub fn terms(&mut self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    pub fn atom(&mut self, atom: &Atom) -> Term {
        if let Some(known) = self.atoms.get(atom) {
            return known.clone();
        }
        let result = match atom.kind() {
            _ if atom.summary().symbols & self.symbols == 0 => atom.term(),
            AtomKind::Symbol(_, args) if args.is_empty() => atom.term(),
            AtomKind::Symbol(symbol, args) => Term::apply(symbol.clone(), self.terms(args)),
            AtomKind::Div(a, b) => self.term(a).floor_div(&self.term(b)),
            AtomKind::Mod(a, b) => self.term(a).floor_mod(&self.term(b)),
            AtomKind::Pow2(e) => Term::pow2(&self.term(e)),
            AtomKind::BitAnd(a, b) => self.term(a).bit_and(&self.term(b)),
            AtomKind::Select(c, a, b) => Term::select(&self.cond(c), &self.term(a), &self.term(b)),
        };
        self.atoms.insert(atom.clone(), result.clone());
        result
    }

    pub fn cond(&mut self, condition: &Cond) -> Cond {
        if condition.summary().symbols & self.symbols == 0 {
            return condition.clone();
        }
        if let Some(known) = self.conditions.get(condition) {
            return known.clone();
        }
        let result = match condition.kind() {
            CondKind::NonNegative(t) | CondKind::Zero(t) | CondKind::NonZero(t) => {
                let new = self.term(t);
                match condition.kind() {
                    _ if new == *t => condition.clone(),
                    CondKind::NonNegative(_) => Cond::non_negative(&new),
                    CondKind::Zero(_) => Cond::zero(&new),
                    _ => Cond::non_zero(&new),
                }
            }
            CondKind::All(all) => Cond::all(all.iter().map(|c| self.cond(c))),
            CondKind::Any(any) => Cond::any(any.iter().map(|c| self.cond(c))),
        };
        self.conditions.insert(condition.clone(), result.clone());
        result
    }
}

/// The atoms that occur in some terms and conditions, inner ones first.
#[derive(Clone, Default)]
pub struct Atoms {
    found: IndexSet<Atom, FxBuildHasher>,
    visited: FxHashSet<Cond>,
}

impl Atoms {
    pub fn of_term(term: &Term) -> Atoms {
        let mut atoms = Atoms::default();
        atoms.add_term(term);
        atoms
    }

    pub fn of_cond(condition: &Cond) -> Atoms {
        let mut atoms = Atoms::default();
        atoms.add_cond(condition);
        atoms
    }

    pub fn add_term(&mut self, term: &Term) {
        effort::spend(1 + term.parts().len() / 2);
        for atom in term.parts().iter().flat_map(|part| part.0.iter()) {
            if self.found.contains(atom) {
                continue;
            }
            match atom.kind() {
                AtomKind::Symbol(_, args) => args.iter().for_each(|arg| self.add_term(arg)),
                AtomKind::Pow2(e) => self.add_term(e),
                AtomKind::Div(a, b) | AtomKind::Mod(a, b) | AtomKind::BitAnd(a, b) => {
                    self.add_term(a);
                    self.add_term(b);
                }
                AtomKind::Select(c, a, b) => {
                    self.add_cond(c);
                    self.add_term(a);
                    self.add_term(b);
                }
            }
            self.found.insert(atom.clone());
        }
    }

    pub fn add_cond(&mut self, condition: &Cond) {
        match condition.kind() {
            CondKind::NonNegative(t) | CondKind::Zero(t) | CondKind::NonZero(t) => self.add_term(t),
            CondKind::All(members) | CondKind::Any(members) => {
                if self.visited.insert(condition.clone()) {
                    members.iter().for_each(|member| self.add_cond(member));
                }
            }
        }
    }

    pub fn contains(&self, atom: &Atom) -> bool {
        self.found.contains(atom)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Atom> {
        self.found.iter()
    }
}

impl Term {
    /// A quick test that is never false where [`Term::mentions`] is true.
    pub fn may_mention(&self, atom: &Atom) -> bool {
        self.summary().symbols & atom.summary().symbols != 0
    }

    pub fn mentions(&self, atom: &Atom) -> bool {
        self.may_mention(atom) && Atoms::of_term(self).contains(atom)
    }
}

impl Cond {
    pub fn mentions(&self, atom: &Atom) -> bool {
        self.summary().symbols & atom.summary().symbols != 0 && Atoms::of_cond(self).contains(atom)
    }
}

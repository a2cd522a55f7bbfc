//! Values for symbols, and evaluation under them.

use ldls_model::{Atom, AtomKind, Cond, CondKind, Monomial, Term, effort};
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// By symbol and arguments.
pub type Table = FxHashMap<(u64, Vec<i128>), i128>;

/// A table for each symbol. What it leaves out is the value in range that is nearest to 0.
#[derive(Clone, Debug, Default)]
pub struct Assignment {
    table: Table,
    /// Values of a linear relaxation, which need not be those of the operations.
    relaxed: FxHashMap<Monomial, i128>,
    memo: RefCell<FxHashMap<Atom, Option<i128>>>,
}

impl Assignment {
    pub fn of(table: Table) -> Assignment {
        Assignment { table, ..Assignment::default() }
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    pub fn relaxed(values: FxHashMap<Monomial, i128>) -> Assignment {
        Assignment { relaxed: values, ..Assignment::default() }
    }

    /// The symbol and its arguments' values.
    pub fn key(&self, atom: &Atom) -> Option<(u64, Vec<i128>)> {
        let AtomKind::Symbol(symbol, args) = atom.kind() else { return None };
        Some((symbol.id, args.iter().map(|arg| self.term(arg).unwrap_or(0)).collect()))
    }

    pub fn set(&mut self, atom: &Atom, value: i128) {
        if let Some(key) = self.key(atom) {
            self.table.insert(key, value);
            self.memo.get_mut().clear();
        }
    }

    /// Sets a value unless the symbol has one for these arguments. Inner atoms must come first.
    pub fn offer(&mut self, atom: &Atom, value: i128) {
        if let Some(key) = self.key(atom) {
            self.table.entry(key).or_insert(value);
        }
    }

    pub fn forget_evaluations(&mut self) {
        self.memo.get_mut().clear();
    }

    /// `None` on overflow and on division by less than 1.
    pub fn term(&self, term: &Term) -> Option<i128> {
        effort::spend(1 + term.parts().len() / 4);
        term.parts().iter().try_fold(term.constant(), |sum, (monomial, coefficient)| {
            let value = match self.relaxed.get(monomial) {
                Some(value) => *value,
                None => self.product(monomial)?,
            };
            sum.checked_add(value.checked_mul(*coefficient)?)
        })
    }

    pub fn product(&self, atoms: &[Atom]) -> Option<i128> {
        atoms.iter().try_fold(1i128, |product, atom| product.checked_mul(self.atom(atom)?))
    }

    pub fn atom(&self, atom: &Atom) -> Option<i128> {
        if let Some(value) = self.relaxed.get(std::slice::from_ref(atom)) {
            return Some(*value);
        }
        if let Some(known) = self.memo.borrow().get(atom) {
            return *known;
        }
        let value = self.operation(atom);
        self.memo.borrow_mut().insert(atom.clone(), value);
        value
    }

    /// What the atom's operation gives on the values of its operands.
    pub fn operation(&self, atom: &Atom) -> Option<i128> {
        let divisor = |term: &Term| self.term(term).filter(|value| *value > 0);
        Some(match atom.kind() {
            AtomKind::Symbol(symbol, _) => self
                .table
                .get(&self.key(atom)?)
                .copied()
                .unwrap_or(0.max(symbol.range.lo).min(symbol.range.hi)),
            AtomKind::Div(a, b) => self.term(a)?.div_euclid(divisor(b)?),
            AtomKind::Mod(a, b) => self.term(a)?.rem_euclid(divisor(b)?),
            AtomKind::Pow2(exponent) => {
                1 << Some(self.term(exponent)?.max(0)).filter(|e| *e < 100)?
            }
            AtomKind::BitAnd(a, b) => self.term(a)? & self.term(b)?,
            AtomKind::Select(condition, a, b) => {
                self.term(if self.holds(condition) { a } else { b })?
            }
        })
    }

    pub fn holds(&self, condition: &Cond) -> bool {
        effort::spend(1);
        match condition.kind() {
            CondKind::NonNegative(term) => self.term(term).is_some_and(|value| value >= 0),
            CondKind::Zero(term) => self.term(term) == Some(0),
            CondKind::NonZero(term) => self.term(term).is_some_and(|value| value != 0),
            CondKind::All(all) => all.iter().all(|member| self.holds(member)),
            CondKind::Any(any) => any.iter().any(|member| self.holds(member)),
        }
    }
}

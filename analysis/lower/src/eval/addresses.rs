//! Pointers as terms.

use super::store::Slot;
use ldls_model::{Atom, AtomKind, Cond, Range, Role, Symbol, Term};
use ldls_syntax::ast::Name;
use std::sync::Arc;

pub const MAX_ALTERNATIVES: usize = 24;
const EFFORT_PER_CASE: usize = 20;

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

pub fn holds_address(term: &Term) -> bool {
    term.address().is_some()
}

/// The only alternative of a pointer to a fixed place in one object, as most are.
pub fn plain_address(pointer: &Term) -> Option<Alternative> {
    let [(monomial, 1)] = pointer.parts() else { return None };
    let [base] = &monomial[..] else { return None };
    ldls_model::effort::spend(EFFORT_PER_CASE);
    (base.role() == Some(Role::Address))
        .then(|| (Cond::always(), Some(base.clone()), Term::int(pointer.constant())))
}

pub fn alternatives(pointer: &Term, known: &Cond) -> Vec<Alternative> {
    let mut found: Vec<Alternative> = Vec::new();
    let mut pending = vec![(Cond::always(), pointer.clone())];
    let mut budget = 8 * MAX_ALTERNATIVES;
    while let Some((when, term)) = pending.pop() {
        budget -= 1;
        ldls_model::effort::spend(EFFORT_PER_CASE);
        if budget == 0 {
            return vec![(Cond::always(), None, pointer.clone())];
        }
        let atom = term.address().cloned();
        let rest = atom.as_ref().map_or_else(|| term.clone(), |atom| &term - atom.term());
        if let Some(AtomKind::Select(condition, a, b)) = atom.as_ref().map(Atom::kind) {
            for (condition, arm) in [(condition.not(), b), (condition.clone(), a)] {
                let when = when.and(&condition);
                // Arithmetic on a null pointer leads nowhere.
                let is_null = arm.as_int() == Some(0);
                if !when.is_false() && !known.is_false() && !known.entails(&condition.not()) {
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

pub fn constant_offset(target: &Target) -> Option<i64> {
    target
        .offset
        .as_int()
        .filter(|_| target.rows.is_empty())
        .and_then(|o| i32::try_from(o).ok())
        .map(i64::from)
}

/// Whoever follows a pointer must say what happens where it leads to no known object.
pub enum Pointee {
    Object(Target),
    /// Under this condition.
    Elsewhere(Cond),
}

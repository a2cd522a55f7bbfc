//! What a loop's condition says about its iterations.

use ldls_model::{Atom, AtomKind, Cond, CondKind, Role, Substitution, Term};
use std::collections::BTreeSet;

/// `(a, b)` with `term = a * counter + b`, where neither mentions the counter.
fn linear_in(term: &Term, counter: &Atom) -> Option<(Term, Term)> {
    let (slope, rest) = term.factor_out(std::slice::from_ref(counter));
    (!slope.mentions(counter) && !rest.mentions(counter)).then_some((slope, rest))
}

/// Reads `i != n` as `i < n`: the loop is taken to end without overflow.
pub fn terminating(condition: &Cond, counter: &Atom) -> Cond {
    Cond::all(condition.conjuncts().iter().map(|conjunct| match conjunct.kind() {
        CondKind::NonZero(term) if !term.has(Role::Opaque) || term.has(Role::Counter) => {
            match linear_in(term, counter).and_then(|(slope, _)| slope.as_int()) {
                Some(slope) if slope != 0 && !term.has(Role::Thread) => {
                    Cond::non_negative(&(term * -slope.signum() - 1))
                }
                _ => conjunct.clone(),
            }
        }
        _ => conjunct.clone(),
    }))
}

/// Whether a condition that holds in two iterations holds in all between them.
pub fn is_convex(condition: &Cond, counter: &Atom) -> bool {
    let is_monotone = |atom: &Atom| match atom.kind() {
        AtomKind::Pow2(exponent) => linear_in(exponent, counter).is_some(),
        AtomKind::Div(value, by) => {
            !value.mentions(counter)
                && by.as_atom().is_some_and(|by| matches!(by.kind(), AtomKind::Pow2(_)))
        }
        _ => false,
    };
    condition.conjuncts().iter().filter(|c| c.mentions(counter)).all(|conjunct| {
        match conjunct.kind() {
            CondKind::NonNegative(term) => {
                let moving: BTreeSet<&Atom> = term
                    .parts()
                    .iter()
                    .flat_map(|part| part.0.iter())
                    .filter(|a| a.term().mentions(counter))
                    .collect();
                linear_in(term, counter).is_some()
                    || (moving.len() == 1
                        && moving
                            .iter()
                            .all(|atom| is_monotone(atom) && linear_in(term, atom).is_some()))
            }
            _ => false,
        }
    })
}

/// What a convex condition demands of the first iteration, beyond what any later one implies.
pub fn first_iteration(condition: &Cond, counter: &Atom) -> Cond {
    let only_tightens = |conjunct: &&Cond| match conjunct.kind() {
        CondKind::NonNegative(term) => {
            linear_in(term, counter).is_some_and(|(slope, _)| slope.range().hi <= 0)
        }
        _ => false,
    };
    let loosening = condition.conjuncts().iter().filter(|conjunct| !only_tightens(conjunct));
    Substitution::one(counter, Term::zero()).cond(&Cond::all(loosening.cloned()))
}

pub fn trip_count(condition: &Cond, counter: &Atom) -> Option<Term> {
    if condition.is_false() {
        return Some(Term::zero());
    }
    let CondKind::NonNegative(term) = condition.kind() else { return None };
    let (slope, rest) = linear_in(term, counter)?;
    let step = slope.as_int().filter(|slope| *slope < 0)?;
    Some((rest.floor_div(&Term::int(-step)) + 1).maximum(&Term::zero()))
}

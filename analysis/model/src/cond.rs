//! Conditions over terms, in negation normal form.

use crate::term::{Summary, by_digest};
use crate::{Atom, AtomKind, Term, effort};
use std::sync::{Arc, OnceLock};

#[derive(Clone, Debug)]
pub enum CondKind {
    NonNegative(Term),
    Zero(Term),
    NonZero(Term),
    /// Sorted. True when empty.
    All(Vec<Cond>),
    /// Sorted. False when empty.
    Any(Vec<Cond>),
}

struct Node {
    kind: CondKind,
    summary: Summary,
    negation: OnceLock<Cond>,
}

#[derive(Clone)]
pub struct Cond(Arc<Node>);
by_digest!(Cond);

impl Cond {
    fn new(kind: CondKind) -> Cond {
        let list =
            |tag, all: &[Cond]| all.iter().fold(Summary::tagged(tag), |s, c| s.over(c.summary()));
        let summary = match &kind {
            CondKind::NonNegative(t) => Summary::tagged(11).over(t.summary()),
            CondKind::Zero(t) => Summary::tagged(12).over(t.summary()),
            CondKind::NonZero(t) => Summary::tagged(13).over(t.summary()),
            CondKind::All(all) => list(14, all),
            CondKind::Any(any) => list(15, any),
        };
        Cond(Arc::new(Node { kind, summary, negation: OnceLock::new() }))
    }

    pub(crate) fn summary(&self) -> Summary {
        self.0.summary
    }

    /// Equal conditions, and only they, have equal ones.
    pub fn digest(&self) -> u128 {
        self.0.summary.digest
    }

    pub fn kind(&self) -> &CondKind {
        &self.0.kind
    }

    pub fn from_bool(holds: bool) -> Cond {
        thread_local! {
            static TRUTHS: [Cond; 2] =
                [CondKind::Any(Vec::new()), CondKind::All(Vec::new())].map(Cond::new);
        }
        TRUTHS.with(|truths| truths[usize::from(holds)].clone())
    }

    pub fn always() -> Cond {
        Cond::from_bool(true)
    }

    pub fn never() -> Cond {
        Cond::from_bool(false)
    }

    pub fn as_bool(&self) -> Option<bool> {
        match self.kind() {
            CondKind::All(all) if all.is_empty() => Some(true),
            CondKind::Any(any) if any.is_empty() => Some(false),
            _ => None,
        }
    }

    pub fn is_true(&self) -> bool {
        self.as_bool() == Some(true)
    }

    pub fn is_false(&self) -> bool {
        self.as_bool() == Some(false)
    }

    pub fn non_negative(term: &Term) -> Cond {
        let range = term.range();
        if range.lo >= 0 || range.hi < 0 {
            return Cond::from_bool(range.lo >= 0);
        }
        Cond::through_select(term, Cond::non_negative)
            .or_else(|| Cond::through_extremum(term))
            .unwrap_or_else(|| Cond::new(CondKind::NonNegative(term.shrunk(term.content()))))
    }

    pub fn zero(term: &Term) -> Cond {
        if let Some(value) = term.as_int() {
            return Cond::from_bool(value == 0);
        }
        let content = term.content();
        if !term.range().contains(0) || term.constant() % content != 0 {
            return Cond::never();
        }
        if let Some(simpler) =
            Cond::through_select(term, Cond::zero).or_else(|| Cond::single_bit(term))
        {
            return simpler;
        }
        Cond::new(CondKind::Zero(term.shrunk(content * term.parts()[0].1.signum())))
    }

    /// Compares each arm of a selection that has a constant one, which undoes `bool` to `int`.
    fn through_select(term: &Term, compare: fn(&Term) -> Cond) -> Option<Cond> {
        let [(monomial, scale)] = term.parts() else { return None };
        let [atom] = &monomial[..] else { return None };
        let AtomKind::Select(condition, a, b) = atom.kind() else { return None };
        if (a.as_int().is_none() && b.as_int().is_none()) || atom.depth() > 24 {
            return None;
        }
        let arm = |value: &Term| compare(&(value * *scale + term.constant()));
        Some(Cond::select(condition, &arm(a), &arm(b)))
    }

    /// `x <= min(a, b)` and `x >= max(a, b)` are conjunctions, as in the bounds of a tiled loop.
    fn through_extremum(term: &Term) -> Option<Cond> {
        term.parts().iter().find_map(|(monomial, scale)| {
            let [atom] = &monomial[..] else { return None };
            let AtomKind::Select(condition, a, b) = atom.kind() else { return None };
            let CondKind::NonNegative(margin) = condition.kind() else { return None };
            let gap = if *scale > 0 { b - a } else { a - b };
            let is_margin =
                |gap: &Term| gap.as_int().is_none() && gap.shrunk(gap.content()) == *margin;
            let rest = (atom.depth() < 24 && (is_margin(&gap) || is_margin(&(gap - 1))))
                .then(|| term - atom.term() * *scale)?;
            Some(Cond::all([a, b].map(|arm| Cond::non_negative(&(arm * *scale + &rest)))))
        })
    }

    /// `x & (x - 1) == 0`: `x` is zero or a power of two.
    fn single_bit(term: &Term) -> Option<Cond> {
        let AtomKind::BitAnd(a, b) = term.as_atom().map(Atom::kind)? else { return None };
        let x = match (a - b).as_int()? {
            1 => a,
            -1 => b,
            _ => return None,
        };
        let values = (0..63).map(|e| 1i128 << e).chain([0]);
        Some(Cond::any(values.map(|value| Cond::zero(&(x - value)))))
    }

    pub fn non_zero(term: &Term) -> Cond {
        Cond::zero(term).not()
    }

    pub fn le(a: &Term, b: &Term) -> Cond {
        Cond::non_negative(&(b - a))
    }

    pub fn lt(a: &Term, b: &Term) -> Cond {
        Cond::non_negative(&(b - a - 1))
    }

    pub fn equal(a: &Term, b: &Term) -> Cond {
        Cond::zero(&(a - b))
    }

    pub fn all_equal<'a>(
        a: impl IntoIterator<Item = &'a Term>,
        b: impl IntoIterator<Item = &'a Term>,
    ) -> Cond {
        Cond::all(a.into_iter().zip(b).map(|(a, b)| Cond::equal(a, b)))
    }

    pub fn select(condition: &Cond, a: &Cond, b: &Cond) -> Cond {
        match (a.as_bool(), b.as_bool()) {
            (Some(true), _) => condition.or(b),
            (_, Some(true)) => condition.implies(a),
            _ => condition.and(a).or(&condition.not().and(b)),
        }
    }

    pub fn not(&self) -> Cond {
        let negate = || match self.kind() {
            CondKind::NonNegative(t) => Cond::new(CondKind::NonNegative(-t - 1)),
            CondKind::Zero(t) => Cond::new(CondKind::NonZero(t.clone())),
            CondKind::NonZero(t) => Cond::new(CondKind::Zero(t.clone())),
            CondKind::All(all) => Cond::new(CondKind::Any(negated(all))),
            CondKind::Any(any) => Cond::new(CondKind::All(negated(any))),
        };
        self.0.negation.get_or_init(|| effort::unmetered(negate)).clone()
    }

    pub fn all(conditions: impl IntoIterator<Item = Cond>) -> Cond {
        Cond::join(conditions, true)
    }

    pub fn any(conditions: impl IntoIterator<Item = Cond>) -> Cond {
        Cond::join(conditions, false)
    }

    fn join(conditions: impl IntoIterator<Item = Cond>, is_all: bool) -> Cond {
        let mut members = Vec::new();
        for condition in conditions {
            match (condition.kind(), is_all) {
                (CondKind::All(inner), true) | (CondKind::Any(inner), false) => {
                    members.extend_from_slice(inner);
                }
                _ if condition.as_bool().is_some() => return condition,
                _ => members.push(condition),
            }
        }
        effort::spend(1 + members.len());
        members.sort();
        members.dedup();
        if members.len() == 1 {
            return members.swap_remove(0);
        }
        let present = |c: &Cond| members.binary_search(c).is_ok();
        let is_opposed = |c: &Cond| match c.kind() {
            CondKind::All(inner) | CondKind::Any(inner) => inner.iter().all(|c| present(&c.not())),
            _ => present(&c.not()),
        };
        if members.iter().any(is_opposed) {
            return Cond::from_bool(!is_all);
        }
        Cond::new(if is_all { CondKind::All(members) } else { CondKind::Any(members) })
    }

    pub fn and(&self, other: &Cond) -> Cond {
        match (self.is_true(), other.is_true()) {
            (_, true) => self.clone(),
            (true, _) => other.clone(),
            _ => Cond::all([self.clone(), other.clone()]),
        }
    }

    pub fn or(&self, other: &Cond) -> Cond {
        Cond::any([self.clone(), other.clone()])
    }

    pub fn implies(&self, other: &Cond) -> Cond {
        self.not().or(other)
    }

    pub fn conjuncts(&self) -> &[Cond] {
        match self.kind() {
            CondKind::All(all) => all,
            _ => std::slice::from_ref(self),
        }
    }

    /// Whether `other` follows from the conjuncts as they are written.
    pub fn entails(&self, other: &Cond) -> bool {
        effort::spend(1);
        self.conjuncts().binary_search(other).is_ok()
            || match other.kind() {
                CondKind::All(all) => all.iter().all(|c| self.entails(c)),
                CondKind::Any(any) => other.depth() < 32 && any.iter().any(|c| self.entails(c)),
                _ => false,
            }
    }

    pub fn decides(&self, other: &Cond) -> Option<bool> {
        if self.entails(other) { Some(true) } else { self.entails(&other.not()).then_some(false) }
    }

    /// The conjuncts that `known` does not already hold.
    pub fn beyond(&self, known: &Cond) -> Cond {
        Cond::all(self.conjuncts().iter().filter(|c| !known.entails(c)).cloned())
    }
}

fn negated(conditions: &[Cond]) -> Vec<Cond> {
    let mut negations: Vec<Cond> = conditions.iter().map(Cond::not).collect();
    negations.sort();
    negations
}

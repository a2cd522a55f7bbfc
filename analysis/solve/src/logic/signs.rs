//! Proves that a polynomial is not negative.
//!
//! A monomial that may be negative is cancelled with a multiple of a known inequality, until the
//! ranges of the atoms settle the rest. The search is depth-first and short, so it misses proofs,
//! but products cost it nothing.

use ldls_model::{Atom, AtomKind, Cond, CondKind, Monomial, Term, cofactor, gcd};
use rustc_hash::{FxHashMap, FxHashSet};

const MAX_STEPS: u32 = 120;
const MAX_DEPTH: u32 = 14;
/// The ways to cancel one monomial that are tried, the shortest results first.
const MAX_BRANCHES: usize = 4;
/// A bound past this comes from a type, and says nothing about the program.
const USEFUL_BOUND: i128 = 1 << 15;

#[derive(Default)]
pub struct Signs {
    /// Each is at least 0.
    known: Vec<Term>,
    /// The disjunctions, which is what a bound on a selection becomes.
    choices: Vec<Cond>,
    defined: FxHashSet<Atom>,
    natural: FxHashMap<Atom, bool>,
    visited: FxHashSet<Term>,
    steps: u32,
}

impl Signs {
    pub fn assume(&mut self, condition: &Cond) {
        for conjunct in condition.conjuncts() {
            match conjunct.kind() {
                CondKind::NonNegative(term) => self.add(term.clone()),
                CondKind::Zero(term) => {
                    [term.clone(), -term].into_iter().for_each(|it| self.add(it))
                }
                CondKind::Any(_) => self.choices.push(conjunct.clone()),
                CondKind::NonZero(_) | CondKind::All(_) => {}
            }
        }
    }

    fn add(&mut self, term: Term) {
        if term.as_int().is_none() && !self.known.contains(&term) {
            self.known.push(term);
        }
    }

    /// Learns what the operations in `term` say about their results. Its divisors must be positive.
    pub fn define(&mut self, term: &Term) {
        for atom in term.parts().iter().flat_map(|part| part.0.iter()) {
            if self.defined.insert(atom.clone()) {
                self.define_atom(atom);
            }
        }
    }

    fn define_atom(&mut self, atom: &Atom) {
        let (own, range) = (atom.term(), atom.range());
        match atom.kind() {
            AtomKind::Mod(a, b) => {
                [a, b].into_iter().for_each(|it| self.define(it));
                self.add(b - &own - 1);
            }
            AtomKind::Div(a, b) => {
                [a, b].into_iter().for_each(|it| self.define(it));
                self.define_quotient(&own, a, b);
            }
            AtomKind::Select(condition, a, b) => {
                let lowest = [&own - 1, own.clone()]
                    .into_iter()
                    .find(|it| self.choices.contains(&Cond::non_negative(it)));
                lowest.into_iter().for_each(|it| self.add(it));
                let CondKind::NonNegative(margin) = condition.kind() else { return };
                for sign in [1, -1] {
                    let gap = (b - a) * sign;
                    let is_margin =
                        |gap: &Term| gap.as_int().is_none() && gap.shrunk(gap.content()) == *margin;
                    // The smaller of the two, or the larger.
                    if is_margin(&gap) || is_margin(&(&gap - 1)) {
                        [a, b].into_iter().for_each(|arm| self.add((arm - &own) * sign));
                    }
                }
            }
            AtomKind::Symbol(..) | AtomKind::Pow2(_) | AtomKind::BitAnd(..) => {}
        }
        if range.lo != 0 && range.lo.abs() < USEFUL_BOUND {
            self.add(&own - range.lo);
        }
        if range.hi.abs() < USEFUL_BOUND {
            self.add(Term::int(range.hi) - own);
        }
    }

    /// A dividend below `b * n` has a quotient below `n`.
    fn define_quotient(&mut self, quotient: &Term, a: &Term, b: &Term) {
        let scale = a.content().max(1);
        let limits = self.known.iter().flat_map(|it| [it + a + 1, it * scale + a + scale]);
        let limits: Vec<Term> =
            limits.filter(|it| !it.varies()).filter_map(|it| it.exact_quotient(b)).collect();
        limits.into_iter().for_each(|limit| self.add(limit - quotient - 1));
        // A bound on a sum with the dividend in it is rounded, as the quotient is.
        let is_bound = |it: &&Term| {
            b.as_int().is_some()
                && a.parts()
                    .iter()
                    .all(|(monomial, c)| it.parts().contains(&(monomial.clone(), -c)))
        };
        let bounds: Vec<Term> =
            self.known.iter().filter(is_bound).map(|it| it + a - b * quotient).collect();
        bounds.into_iter().for_each(|it| self.add(it.shrunk(it.content().max(1))));
        self.add(a - b * quotient);
        self.add(b * quotient + b - a - 1);
        if quotient.range().lo < 0 && self.is_non_negative(a) {
            self.add(quotient.clone());
        }
    }

    pub fn is_non_negative(&mut self, term: &Term) -> bool {
        let outer =
            (std::mem::take(&mut self.visited), std::mem::replace(&mut self.steps, MAX_STEPS));
        let is_proved = self.prove(term, MAX_DEPTH);
        (self.visited, self.steps) = outer;
        is_proved
    }

    fn is_natural(&mut self, atom: &Atom) -> bool {
        if atom.range().lo >= 0 {
            return true;
        } else if let Some(&known) = self.natural.get(atom) {
            return known;
        }
        self.natural.insert(atom.clone(), false);
        let is_natural = self.is_non_negative(&atom.term());
        self.natural.insert(atom.clone(), is_natural);
        is_natural
    }

    fn prove(&mut self, term: &Term, depth: u32) -> bool {
        if term.range().lo >= 0 || term.range().hi < 0 {
            return term.range().lo >= 0;
        } else if depth == 0 || self.steps == 0 || !self.visited.insert(term.clone()) {
            return false;
        }
        self.steps -= 1;
        let mut doubtful = term.parts().to_vec();
        doubtful.retain(|(monomial, c)| *c < 0 || !monomial.iter().all(|it| self.is_natural(it)));
        let rank = |(monomial, _): &&(Monomial, i128)| {
            let moving = monomial.iter().filter(|it| it.varies());
            (moving.map(Atom::depth).max(), monomial.len())
        };
        let targets = match doubtful.iter().max_by_key(rank) {
            Some(worst) => std::slice::from_ref(worst),
            None if term.constant() >= 0 => return true,
            None => term.parts(),
        };
        let mut rests: Vec<Term> = targets.iter().flat_map(|it| self.cancelled(term, it)).collect();
        rests.sort_by_cached_key(|rest| {
            let negative = rest.parts().iter().filter(|part| part.1 < 0);
            (
                rest.range().lo < 0,
                negative.count(),
                rest.parts().len(),
                rest.constant() < -USEFUL_BOUND,
            )
        });
        rests.dedup();
        rests.iter().take(MAX_BRANCHES).any(|rest| self.prove(rest, depth - 1))
            || self.prove_by_cases(term, targets, depth)
    }

    /// What is left of `term`, for each known inequality that can cancel the monomial.
    fn cancelled(&mut self, term: &Term, (monomial, c): &(Monomial, i128)) -> Vec<Term> {
        let varies = |atoms: &[Atom]| atoms.iter().any(Atom::varies);
        let mut matches = Vec::new();
        for known in &self.known {
            let alike = known
                .parts()
                .iter()
                .filter(|(own, e)| e.signum() == c.signum() && varies(own) == varies(monomial));
            matches.extend(
                alike.filter_map(|(own, e)| Some((known.clone(), cofactor(monomial, own)?, *e))),
            );
        }
        matches.retain(|(_, factor, _)| factor.iter().all(|it| self.is_natural(it)));
        let rest = |(known, factor, e): (Term, Vec<Atom>, i128)| {
            let common = gcd(*c, e);
            let rest =
                term * (e.abs() / common) - known * Term::product(&factor) * (c.abs() / common);
            rest.shrunk(rest.content().max(1))
        };
        matches.into_iter().map(rest).collect()
    }

    fn prove_by_cases(&mut self, term: &Term, targets: &[(Monomial, i128)], depth: u32) -> bool {
        targets.iter().flat_map(|part| part.0.iter()).any(|atom| {
            let AtomKind::Select(_, a, b) = atom.kind() else { return false };
            let (scale, rest) = term.factor_out(std::slice::from_ref(atom));
            [a, b].into_iter().all(|arm| self.prove(&(&scale * arm + &rest), depth - 1))
        })
    }
}

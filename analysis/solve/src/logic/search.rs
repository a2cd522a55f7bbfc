//! Case splitting over a linear relaxation. A disjunction is split only when the present point
//! violates it, and a case is skipped when the conflict did not depend on the choice.

use super::assignment::Assignment;
use super::eliminate::{self, Linear, Reasons, Row};
use super::{EFFORT_PER_OPERATION, isl, lemmas};
use indexmap::IndexSet;
use ldls_model::effort::{self, Meter};
use ldls_model::{Atom, AtomKind, Cond, CondKind, Monomial, Term};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::rc::Rc;

/// Bounds beyond this rarely matter, so they are added only when a point breaks them.
const EAGER_BOUND: i128 = 1 << 30;
/// Shifts do not overflow 64 bits.
const MAX_EXPONENT: i128 = 63;
const MAX_LEMMAS_ON_PATH: usize = 18;
/// What a call of isl counts as, in operations on rows.
const ISL_COST: u64 = 20_000;

/// A formula of the search. Unlike a [`Cond`], its comparisons are never simplified.
#[derive(Clone, Debug)]
pub enum Goal {
    Holds(Cond),
    NonNegative(Term),
    Zero(Term),
    All(Rc<[Goal]>),
    Any(Rc<[Goal]>),
}

impl Goal {
    pub fn is_met(&self, values: &Assignment) -> bool {
        match self {
            Goal::Holds(condition) => values.holds(condition),
            Goal::NonNegative(term) => values.term(term).is_some_and(|value| value >= 0),
            Goal::Zero(term) => values.term(term) == Some(0),
            Goal::All(all) => all.iter().all(|goal| goal.is_met(values)),
            Goal::Any(any) => any.iter().any(|goal| goal.is_met(values)),
        }
    }

    fn case_count(&self) -> usize {
        match self {
            Goal::Any(any) => any.len(),
            Goal::Holds(condition) => match condition.kind() {
                CondKind::Any(any) => any.len(),
                _ => 2,
            },
            _ => 1,
        }
    }

    fn cases(&self) -> Vec<Goal> {
        match self {
            Goal::Any(any) => any.to_vec(),
            Goal::Holds(condition) => match condition.kind() {
                CondKind::Any(any) => any.iter().cloned().map(Goal::Holds).collect(),
                CondKind::NonZero(term) => {
                    vec![Goal::NonNegative(term - 1), Goal::NonNegative(-term - 1)]
                }
                _ => vec![self.clone()],
            },
            _ => vec![self.clone()],
        }
    }

    /// The negation, where it is a single constraint.
    fn simple_negation(&self) -> Option<Goal> {
        match self {
            Goal::NonNegative(term) => Some(Goal::NonNegative(-term - 1)),
            Goal::Holds(c)
                if matches!(c.kind(), CondKind::NonNegative(_) | CondKind::NonZero(_)) =>
            {
                Some(Goal::Holds(c.not()))
            }
            _ => None,
        }
    }
}

pub enum Found {
    Nothing,
    Solution(Assignment),
    /// A point of the relaxation that is no solution, and the operations that it gets wrong.
    Relaxed(FxHashMap<Atom, i128>, Vec<Vec<Atom>>),
    GaveUp,
}

struct Search<'s> {
    condition: &'s Cond,
    budget: &'s mut u64,
    meter: Meter,
    assumed_positive_divisor: &'s mut bool,
    variables: IndexSet<Monomial, FxBuildHasher>,
    rows: Vec<Row>,
    /// The asserted terms, with whether each is an equality. Lemmas are drawn from them.
    constraints: Vec<(Term, bool)>,
    clauses: Vec<(Goal, Reasons)>,
    /// The clauses of which a case has been chosen.
    split: Vec<usize>,
    /// The levels at which the search branched on a lemma about products.
    lemma_levels: Vec<u32>,
    is_complete: bool,
}

/// The search ends with something other than a refutation.
type Escape = Found;

pub fn search(condition: &Cond, budget: &mut u64, assumed_positive_divisor: &mut bool) -> Found {
    let mut search = Search {
        condition,
        budget,
        meter: Meter::start(),
        assumed_positive_divisor,
        variables: IndexSet::default(),
        rows: Vec::new(),
        constraints: Vec::new(),
        clauses: Vec::new(),
        split: Vec::new(),
        lemma_levels: Vec::new(),
        is_complete: true,
    };
    search.assert(&Goal::Holds(condition.clone()), 0);
    match search.explore(0, 0) {
        Ok(_) if search.is_complete => Found::Nothing,
        Ok(_) => Found::GaveUp,
        Err(found) => found,
    }
}

impl Search<'_> {
    fn assert(&mut self, goal: &Goal, reasons: Reasons) {
        match goal {
            Goal::NonNegative(term) => self.add_row(term, false, reasons),
            Goal::Zero(term) => self.add_row(term, true, reasons),
            Goal::All(all) => all.iter().for_each(|goal| self.assert(goal, reasons)),
            Goal::Any(_) => self.clauses.push((goal.clone(), reasons)),
            Goal::Holds(condition) => match condition.kind() {
                CondKind::NonNegative(term) => self.add_row(term, false, reasons),
                CondKind::Zero(term) => self.add_row(term, true, reasons),
                CondKind::All(all) => {
                    all.iter().for_each(|member| self.assert(&Goal::Holds(member.clone()), reasons))
                }
                CondKind::NonZero(_) | CondKind::Any(_) => {
                    self.clauses.push((goal.clone(), reasons))
                }
            },
        }
    }

    fn add_row(&mut self, term: &Term, is_equality: bool, reasons: Reasons) {
        let mut terms: Vec<(u32, i128)> = term
            .parts()
            .iter()
            .map(|(monomial, c)| (self.variable(monomial, reasons), *c))
            .collect();
        terms.sort_unstable();
        self.rows.push(Row { terms, constant: term.constant(), is_equality, reasons });
        self.constraints.push((term.clone(), is_equality));
    }

    fn variable(&mut self, monomial: &Monomial, reasons: Reasons) -> u32 {
        let (index, is_new) = self.variables.insert_full(monomial.clone());
        if is_new {
            let term = Term::product(monomial);
            let range = term.range();
            for (bound, sign) in [(range.lo, 1), (range.hi, -1)] {
                if bound.abs() < EAGER_BOUND {
                    let terms = vec![(index as u32, sign)];
                    self.rows.push(Row {
                        terms,
                        constant: -bound * sign,
                        is_equality: false,
                        reasons: 0,
                    });
                } else if bound.abs() <= 1 << 64 && monomial.len() == 1 {
                    self.clauses.push((Goal::NonNegative((&term - bound) * sign), 0));
                }
            }
            match &monomial[..] {
                [atom] => self.define(atom, reasons),
                atoms => {
                    for atom in atoms {
                        self.variable(&[atom.clone()].into(), reasons);
                    }
                }
            }
        }
        index as u32
    }

    /// `reasons` matter for what holds only because the operation is executed.
    fn define(&mut self, atom: &Atom, reasons: Reasons) {
        let own = atom.term();
        match atom.kind() {
            AtomKind::Symbol(..) => {}
            AtomKind::Div(a, b) | AtomKind::Mod(a, b) => {
                let remainder = Atom::new(AtomKind::Mod(a.clone(), b.clone()));
                let quotient = if *atom == remainder { a.floor_div(b) } else { own };
                let twin = if *atom == remainder { quotient.as_atom() } else { Some(&remainder) };
                let is_twin = |twin: &Atom| matches!(twin.kind(), AtomKind::Div(x, y) | AtomKind::Mod(x, y) if x == a && y == b);
                if twin.is_some_and(|twin| {
                    is_twin(twin) && self.variables.contains(std::slice::from_ref(twin))
                }) {
                    return;
                }
                let is_positive = b.range().lo >= 1;
                *self.assumed_positive_divisor |= !is_positive;
                let reasons = if is_positive { 0 } else { reasons };
                self.add_row(&(b * quotient + remainder.term() - a), true, reasons);
                self.add_row(&(b - remainder.term() - 1), false, reasons);
            }
            AtomKind::Pow2(exponent) => {
                self.add_row(&(Term::int(MAX_EXPONENT) - exponent), false, reasons);
                self.add_row(&(own - exponent - 1), false, 0);
            }
            AtomKind::BitAnd(a, b) => {
                for operand in [a, b] {
                    let bounded = Goal::All(
                        [Goal::NonNegative(own.clone()), Goal::NonNegative(operand - &own)].into(),
                    );
                    let goal = if operand.range().lo >= 0 {
                        bounded
                    } else {
                        Goal::Any([bounded, Goal::NonNegative(-operand - 1)].into())
                    };
                    self.assert(&goal, 0);
                }
            }
            AtomKind::Select(condition, a, b) => {
                let arm = |condition: Cond, value: &Term| {
                    Goal::All([Goal::Holds(condition), Goal::Zero(&own - value)].into())
                };
                self.clauses.push((
                    Goal::Any([arm(condition.clone(), a), arm(condition.not(), b)].into()),
                    0,
                ));
            }
        }
    }

    fn solve_rows(&mut self) -> Result<Linear, Escape> {
        if *self.budget == 0 {
            return Err(Found::GaveUp);
        }
        let (mut outcome, mut work) = eliminate::solve(&self.rows, self.variables.len());
        if matches!(outcome, Linear::Undecided) && *self.budget > ISL_COST {
            outcome = isl::solve(&self.rows, self.variables.len());
            work += ISL_COST;
        }
        effort::spend(work as usize);
        // Evaluating the clauses at the point costs about this much, unless they are huge.
        let usual = work + 4 * (self.clauses.len() + self.variables.len()) as u64;
        *self.budget = self.budget.saturating_sub(usual.max(self.meter.take(EFFORT_PER_OPERATION)));
        Ok(outcome)
    }

    /// Gives each symbol its value at `point`, inner ones first.
    fn interpret(&self, mut values: Assignment, point: &[i128]) -> Assignment {
        let mut symbols: Vec<(&Atom, i128)> =
            self.atoms(point).filter(|(atom, _)| atom.symbol().is_some()).collect();
        symbols.sort_by_key(|(atom, _)| atom.depth());
        for (atom, value) in symbols {
            values.offer(atom, value);
        }
        values.forget_evaluations();
        values
    }

    fn atoms<'v>(&'v self, point: &'v [i128]) -> impl Iterator<Item = (&'v Atom, i128)> {
        self.variables
            .iter()
            .zip(point)
            .filter(|(monomial, _)| monomial.len() == 1)
            .map(|(monomial, value)| (&monomial[0], *value))
    }

    /// Returns the decisions that refute the present case.
    fn explore(&mut self, level: u32, lemmas_used: usize) -> Result<Reasons, Escape> {
        let point = match self.solve_rows()? {
            Linear::Empty(reasons) => return Ok(reasons),
            Linear::Point(point) => point,
            Linear::Undecided => {
                self.is_complete = false;
                return Ok(Reasons::MAX);
            }
        };
        let relaxed = Assignment::relaxed(
            self.variables.iter().cloned().zip(point.iter().copied()).collect(),
        );
        let relaxed = self.interpret(relaxed, &point);
        // That one iteration has one owner is the heart of most OpenMP proofs, so it comes first.
        let choices =
            self.atoms(&point).filter(|(atom, _)| atom.role() == Some(ldls_model::Role::Choice));
        if let Some(lemma) = lemmas::congruence(choices, &relaxed) {
            return self.branch(&lemma.cases(), 0, level, lemmas_used);
        }
        let open =
            self.clauses.iter().enumerate().rev().filter(|(index, _)| !self.split.contains(index));
        let violated = open.filter(|(_, (goal, _))| !goal.is_met(&relaxed));
        let narrowest = violated.min_by_key(|(_, (goal, _))| goal.case_count());
        if let Some((index, (goal, reasons))) = narrowest {
            let (cases, reasons) = (goal.cases(), *reasons);
            self.split.push(index);
            let conflict = self.branch(&cases, reasons, level, lemmas_used);
            self.split.pop();
            return conflict;
        }
        let exact = self.interpret(Assignment::default(), &point);
        if exact.holds(self.condition) {
            return Err(Found::Solution(exact));
        }
        let by_function = lemmas::congruence(self.atoms(&point), &relaxed)
            .or_else(|| lemmas::reassembly(self.atoms(&point), &relaxed));
        if let Some(lemma) = by_function.or_else(|| lemmas::monotony(self.atoms(&point), &relaxed))
        {
            return self.branch(&lemma.cases(), 0, level, lemmas_used);
        }
        let is_wrong = |(monomial, value): &(&Monomial, &i128)| match &monomial[..] {
            [atom] => {
                matches!(atom.kind(), AtomKind::Pow2(_) | AtomKind::BitAnd(..))
                    && relaxed.operation(atom) != Some(**value)
            }
            atoms => relaxed.product(atoms) != Some(**value),
        };
        let culprits: Vec<Vec<Atom>> = self
            .variables
            .iter()
            .zip(&point)
            .filter(is_wrong)
            .map(|(monomial, _)| monomial.to_vec())
            .collect();
        if lemmas_used < MAX_LEMMAS_ON_PATH
            && let Some(lemma) =
                lemmas::for_products(&self.constraints, &self.variables, &culprits, &relaxed)
        {
            self.lemma_levels.push(level);
            let conflict = self.branch(&lemma.cases(), 0, level, lemmas_used + 1);
            self.lemma_levels.pop();
            return conflict;
        }
        let mut values: FxHashMap<Atom, i128> =
            self.atoms(&point).map(|(atom, value)| (atom.clone(), value)).collect();
        let inner = ldls_model::Atoms::of_term(
            &culprits.iter().fold(Term::zero(), |sum, atoms| sum + Term::product(atoms)),
        );
        values.extend(inner.iter().filter_map(|atom| Some((atom.clone(), relaxed.atom(atom)?))));
        Err(Found::Relaxed(values, culprits))
    }

    fn branch(
        &mut self,
        cases: &[Goal],
        reasons: Reasons,
        level: u32,
        lemmas_used: usize,
    ) -> Result<Reasons, Escape> {
        if level >= 600 {
            return Err(Found::GaveUp);
        }
        // The deepest decisions share the last bit, and are never jumped over.
        let bit: Reasons = 1 << level.min(Reasons::BITS - 1);
        let is_own_bit = level < Reasons::BITS - 1;
        let mut conflict = reasons;
        let mut refuted: Vec<(Goal, Reasons)> = Vec::new();
        for case in cases {
            let sizes =
                (self.variables.len(), self.rows.len(), self.constraints.len(), self.clauses.len());
            self.assert(case, bit);
            if self.lemma_levels.last() == Some(&level) {
                // Lemmas about lemmas lead nowhere.
                self.constraints.truncate(sizes.2);
            }
            refuted.iter().for_each(|(goal, reasons)| self.assert(goal, *reasons));
            let found = self.explore(level + 1, lemmas_used)?;
            self.variables.truncate(sizes.0);
            self.rows.truncate(sizes.1);
            self.constraints.truncate(sizes.2);
            self.clauses.truncate(sizes.3);
            if is_own_bit && found & bit == 0 {
                return Ok(found);
            }
            let found = if is_own_bit { found & !bit } else { found };
            conflict |= found;
            refuted.extend(case.simple_negation().map(|negation| (negation, found | bit)));
        }
        Ok(conflict)
    }
}

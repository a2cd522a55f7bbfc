//! Decides conditions over integer terms.
//!
//! [`search`] splits disjunctions lazily over a linear relaxation, in which each product and each
//! bit operation is a variable of its own, and tightens it with [`lemmas`]. What those do not
//! settle is split here, on the values of one variable. `Unsat` is a proof. `Sat` carries values
//! under which the original condition evaluates to true.

mod assignment;
mod digits;
mod eliminate;
mod isl;
mod lemmas;
mod memory;
mod radix;
mod search;
mod signs;
#[cfg(test)]
mod tests;

pub use assignment::Assignment;
pub use radix::with_any_shares;

use ldls_model::effort::{self, Meter};
use ldls_model::{Atom, AtomKind, Atoms, Cond, CondKind, Substitution, Term};
use rustc_hash::FxHashMap;
use search::Found;
use std::rc::Rc;

/// Operations on rows, for one query and for one region. They are deterministic, unlike time.
const QUERY_BUDGET: u64 = 300_000;
const BRIEF_QUERY_BUDGET: u64 = 20_000;
const REGION_BUDGET: u64 = 3_000_000;
/// What a region may still spend once a pair was too hard, and it cannot be proved any more.
const BUDGET_AFTER_FAILURE: u64 = 400_000;
const BRIEF_REGION_BUDGET: u64 = 60_000;
const RUN_BUDGET: u64 = 300_000;
const LAST_RESORT_BUDGET: u64 = 1_500;
/// Work on terms counts as operations too, where it is more than this for each.
const EFFORT_PER_OPERATION: u64 = 5;
const MAX_SPLIT_DEPTH: u32 = 8;

#[derive(Clone, Debug)]
pub enum Answer {
    Unsat,
    Sat(Rc<Assignment>),
    /// The budget ran out, or the arithmetic was too hard.
    Unknown,
}

impl Answer {
    pub fn is_unsat(&self) -> bool {
        matches!(self, Answer::Unsat)
    }

    pub fn values(self) -> Option<Rc<Assignment>> {
        match self {
            Answer::Sat(values) => Some(values),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Solver {
    cache: FxHashMap<Cond, Answer>,
    by_digits: FxHashMap<Cond, bool>,
    spent: u64,
    budget: u64,
    meter: Meter,
    /// What one query may cost, where that is less than usual.
    cap: Option<u64>,
    /// Some proof took a divisor to be positive that is not known to be.
    pub assumed_positive_divisor: bool,
}

impl Solver {
    pub fn brief() -> Solver {
        Solver {
            spent: REGION_BUDGET - BRIEF_REGION_BUDGET,
            cap: Some(BRIEF_QUERY_BUDGET),
            ..Solver::default()
        }
    }

    /// For a question about a run, which is asked many times and mostly about plain numbers.
    pub fn for_run() -> Solver {
        Solver { spent: REGION_BUDGET - RUN_BUDGET, ..Solver::default() }
    }

    pub fn spent(&self) -> u64 {
        self.spent
    }

    pub fn is_exhausted(&self) -> bool {
        self.spent > REGION_BUDGET
    }

    pub fn check(&mut self, condition: &Cond) -> Answer {
        self.check_within(condition, self.cap.unwrap_or(QUERY_BUDGET))
    }

    /// For a question that has a fallback, and is not worth the whole budget.
    pub fn check_briefly(&mut self, condition: &Cond) -> Answer {
        self.check_within(condition, BRIEF_QUERY_BUDGET)
    }

    /// Counts `work`, or what was done on terms meanwhile if that is more. Returns the count.
    pub fn charge(&mut self, work: u64) -> u64 {
        let work = work.max(self.meter.take(EFFORT_PER_OPERATION));
        self.spent += work;
        work
    }

    /// What is left is for the other pairs, so no single one may have it all.
    pub fn wind_down(&mut self) {
        self.cap.get_or_insert(BUDGET_AFTER_FAILURE / 8);
        self.spent = self.spent.max(REGION_BUDGET - BUDGET_AFTER_FAILURE);
    }

    pub fn refutes(&mut self, condition: &Cond) -> bool {
        self.check(condition).is_unsat()
    }

    /// A cheap attempt at a condition whose equalities have products or divisions by unknowns.
    pub fn refutes_by_digits(&mut self, condition: &Cond) -> bool {
        if let Some(&known) = self.by_digits.get(condition) {
            return known;
        } else if self.is_exhausted() {
            return false;
        }
        let found = radix::consequences(condition);
        self.charge(0);
        let is_refuted =
            found.is_some_and(|radix::Consequences { condition, assumes_positive }| {
                let linear =
                    Cond::all(condition.conjuncts().iter().filter(|it| is_linear(it)).cloned());
                let is_refuted = self.check_briefly(&linear).is_unsat()
                    || self.check_briefly(&condition).is_unsat();
                self.assumed_positive_divisor |= is_refuted && assumes_positive;
                is_refuted
            });
        self.by_digits.insert(condition.clone(), is_refuted);
        is_refuted
    }

    fn check_within(&mut self, condition: &Cond, budget: u64) -> Answer {
        if condition.is_false() {
            return Answer::Unsat;
        }
        if let Some(known) = self.cache.get(condition) {
            return known.clone();
        }
        let budget = if self.is_exhausted() { LAST_RESORT_BUDGET } else { budget };
        let answer = self.recall_or_decide(condition, budget);
        self.charge(budget - self.budget);
        if budget == QUERY_BUDGET || !matches!(answer, Answer::Unknown) {
            self.cache.insert(condition.clone(), answer.clone());
        }
        answer
    }

    fn recall_or_decide(&mut self, condition: &Cond, budget: u64) -> Answer {
        let question = memory::Question::new(condition, budget);
        if let Some((answer, cost)) = memory::recall(question) {
            effort::spend(cost.effort as usize);
            self.budget = cost.budget_left;
            self.assumed_positive_divisor |= cost.assumed_positive_divisor;
            return answer;
        }
        let (meter, assumed) = (Meter::start(), std::mem::take(&mut self.assumed_positive_divisor));
        self.budget = budget;
        let mut answer = self.decide(condition, 0);
        // What it has evaluated would make later work cheaper than with a recalled one.
        if let Answer::Sat(values) = &mut answer {
            Rc::make_mut(values).forget_evaluations();
        }
        let cost = memory::Cost {
            budget_left: self.budget,
            effort: meter.spent(),
            assumed_positive_divisor: self.assumed_positive_divisor,
        };
        memory::keep(question, &answer, cost);
        self.assumed_positive_divisor |= assumed;
        answer
    }

    fn decide(&mut self, condition: &Cond, depth: u32) -> Answer {
        let (condition, assumes_positive) = digits::reassembled(condition);
        self.assumed_positive_divisor |= assumes_positive;
        let (condition, definitions) = without_simple_equalities(&condition);
        let mut answer = self.split(&condition, depth);
        if let Answer::Sat(values) = &mut answer {
            for (variable, value) in definitions.iter().rev() {
                let value = values.term(value).unwrap_or(0);
                Rc::make_mut(values).set(variable, value);
            }
        }
        answer
    }

    fn split(&mut self, condition: &Cond, depth: u32) -> Answer {
        let mut untried = condition.clone();
        let mut pivot: Option<(Atom, usize)> = None;
        let mut is_complete = true;
        for tried in 0.. {
            let (relaxed, culprits) = match search::search(
                &untried,
                &mut self.budget,
                &mut self.assumed_positive_divisor,
            ) {
                Found::Nothing if is_complete => return Answer::Unsat,
                Found::Solution(values) => return Answer::Sat(Rc::new(values)),
                Found::Relaxed(relaxed, culprits) if depth < MAX_SPLIT_DEPTH => (relaxed, culprits),
                _ => break,
            };
            pivot = pivot.or_else(|| choose_pivot(&culprits, condition));
            let Some((atom, _)) = pivot.as_ref().filter(|(_, limit)| tried < *limit) else { break };
            let Some(value) = relaxed.get(atom).copied() else { break };
            let is_value = Cond::equal(&atom.term(), &Term::int(value));
            self.budget = self.budget.saturating_sub(40 * condition.conjuncts().len() as u64);
            let case = Substitution::one(atom, Term::int(value)).cond(condition).and(&is_value);
            match self.decide(&case, depth + 1) {
                Answer::Unsat => {}
                Answer::Unknown => is_complete = false,
                found => return found,
            }
            untried = untried.and(&is_value.not());
        }
        Answer::Unknown
    }
}

/// The atom whose value makes a culprit linear, and how many values are worth trying.
fn choose_pivot(culprits: &[Vec<Atom>], condition: &Cond) -> Option<(Atom, usize)> {
    const FEW: usize = 3;
    const MANY: usize = 66;
    let top =
        |term: &Term| term.parts().iter().flat_map(|part| part.0.to_vec()).collect::<Vec<Atom>>();
    let mut options: Vec<(u8, Atom)> = Vec::new();
    let mut pending: Vec<Atom> = culprits.concat();
    let inner = Atoms::of_term(&pending.iter().fold(Term::zero(), |sum, atom| sum + atom.term()));
    if let Some(atom) = inner.iter().find(|atom| is_enumerated(atom, condition)) {
        return Some((atom.clone(), MANY));
    }
    while let Some(atom) = pending.pop() {
        match atom.kind() {
            AtomKind::Pow2(exponent) => {
                options.extend(top(exponent).into_iter().map(|atom| (0, atom)))
            }
            AtomKind::BitAnd(a, b) => pending.extend(top(a).into_iter().chain(top(b))),
            AtomKind::Div(_, by) | AtomKind::Mod(_, by) if by.as_int().is_none() => {
                pending.extend(top(by))
            }

            _ if atom.range().width() < MANY as i128 => options.push((1, atom)),
            _ => options.push((
                2 + u8::from(atom.has(ldls_model::Role::Thread)) + u8::from(atom.varies()),
                atom,
            )),
        }
    }
    let (class, atom) =
        options.into_iter().min_by_key(|(class, atom)| (*class, atom.range().width()))?;
    Some((atom, if class <= 1 { MANY } else { FEW }))
}

/// Whether a conjunct lists the values that `atom` can have.
fn is_enumerated(atom: &Atom, condition: &Cond) -> bool {
    let is_value = |case: &Cond| matches!(case.kind(), CondKind::Zero(term) if (term - term.constant()).as_atom() == Some(atom));
    condition
        .conjuncts()
        .iter()
        .any(|c| matches!(c.kind(), CondKind::Any(cases) if cases.iter().all(is_value)))
}

/// Substitutes `x = c` and `x = y + c`, so that equal things are spelled alike.
fn without_simple_equalities(condition: &Cond) -> (Cond, Vec<(Atom, Term)>) {
    let definition = |conjunct: &Cond| {
        let CondKind::Zero(term) = conjunct.kind() else { return None };
        let is_simple = term.parts().len() <= 2
            && term.parts().iter().all(|(m, c)| m.len() == 1 && c.abs() == 1);
        let variables = term.parts().iter().filter(|(m, _)| is_simple && m[0].depth() == 0);
        let (monomial, sign) = variables.max_by_key(|(m, _)| m[0].range().width())?;
        let value = monomial[0].term() - term * *sign;
        (!Atoms::of_term(&value).contains(&monomial[0])).then(|| (monomial[0].clone(), value))
    };
    let (mut condition, mut definitions) = (condition.clone(), Vec::new());
    while let Some((variable, value)) = condition.conjuncts().iter().find_map(definition) {
        let range = variable.range();
        let low = Cond::le(&Term::int(range.lo), &value);
        let high = Cond::le(&value, &Term::int(range.hi));
        let bounds =
            [(range.lo, low), (range.hi, high)].into_iter().filter(|bound| bound.0.abs() < 1 << 64);
        let rest = Substitution::one(&variable, value.clone()).cond(&condition);
        condition = Cond::all(bounds.map(|bound| bound.1).chain([rest]));
        definitions.push((variable, value));
    }
    (condition, definitions)
}

/// Whether it has no product of unknowns, no division by one, and no operation on bits.
pub fn is_linear(condition: &Cond) -> bool {
    fn is_flat(term: &Term) -> bool {
        term.parts().iter().all(|(monomial, _)| {
            monomial.len() == 1
                && match monomial[0].kind() {
                    AtomKind::Symbol(..) => true,
                    AtomKind::Div(a, b) | AtomKind::Mod(a, b) => b.as_int().is_some() && is_flat(a),
                    AtomKind::Select(condition, a, b) => {
                        is_linear(condition) && is_flat(a) && is_flat(b)
                    }
                    AtomKind::Pow2(_) | AtomKind::BitAnd(..) => false,
                }
        })
    }
    // Shared subterms would make the walk of a deep one exponential.
    condition.depth() < 16
        && match condition.kind() {
            CondKind::NonNegative(term) | CondKind::Zero(term) | CondKind::NonZero(term) => {
                is_flat(term)
            }
            CondKind::All(members) | CondKind::Any(members) => members.iter().all(is_linear),
        }
}

//! Answers that all regions share: the instances of a template, and the versions of an edited
//! kernel, ask much the same. An answer comes with what it cost, so no budget depends on who asked first.

use super::Answer;
use super::assignment::{Assignment, Table};
use ldls_model::{Atoms, Cond};
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::sync::{LazyLock, Mutex, PoisonError};

/// In each of the two generations.
const MOST_ANSWERS: usize = 4096;
/// A cheaper one is as quickly worked out again.
const LEAST_EFFORT: u64 = 400;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Question {
    digest: u128,
    /// Regions number their symbols alike, and a digest has only the numbers.
    symbols: u64,
    budget: u64,
}

impl Question {
    pub fn new(condition: &Cond, budget: u64) -> Question {
        let mut hasher = FxHasher::default();
        for symbol in Atoms::of_cond(condition).iter().filter_map(|it| it.symbol()) {
            (symbol.role, symbol.range).hash(&mut hasher);
        }
        Question { digest: condition.digest(), symbols: hasher.finish(), budget }
    }
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub budget_left: u64,
    pub effort: u64,
    pub assumed_positive_divisor: bool,
}

#[derive(Clone)]
enum Kept {
    Unsat,
    Sat(Table),
    Unknown,
}

/// The newer generation, and the older.
type Generations = [FxHashMap<Question, (Kept, Cost)>; 2];

static KNOWN: LazyLock<Mutex<Generations>> = LazyLock::new(Mutex::default);

pub fn recall(question: Question) -> Option<(Answer, Cost)> {
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let (kept, cost) = match known[1].remove(&question) {
        Some(old) => known[0].entry(question).or_insert(old).clone(),
        None => known[0].get(&question)?.clone(),
    };
    let answer = match kept {
        Kept::Unsat => Answer::Unsat,
        Kept::Sat(table) => Answer::Sat(Rc::new(Assignment::of(table))),
        Kept::Unknown => Answer::Unknown,
    };
    Some((answer, cost))
}

pub fn keep(question: Question, answer: &Answer, cost: Cost) {
    let kept = match answer {
        _ if cost.effort < LEAST_EFFORT => return,
        Answer::Unsat => Kept::Unsat,
        Answer::Sat(values) => Kept::Sat(values.table().clone()),
        Answer::Unknown => Kept::Unknown,
    };
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if known[0].len() >= MOST_ANSWERS {
        known[1] = std::mem::take(&mut known[0]);
    }
    known[0].insert(question, (kept, cost));
}

//! What loops do to memory, as far as it is remembered from one execution to the next.

use super::store::{Cell, Slot};
use ldls_model::Term;
use ldls_syntax::ast::Span;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// What an iteration does to one object.
#[derive(Clone, Default)]
pub struct Effect {
    /// Cells that it gives a known value.
    pub cells: BTreeMap<i64, Cell>,
    /// Cells that it leaves unknown.
    pub lost: BTreeSet<i64>,
    pub changes_version: bool,
    pub escaped: Vec<Term>,
}

pub type Effects = BTreeMap<Slot, Effect>;

/// What a loop did the last time: a first guess that saves trial runs.
#[derive(Clone, Default)]
pub struct LoopMemo {
    pub effects: Effects,
    pub unrolls: bool,
}

#[derive(Default)]
pub struct Loops {
    pub memos: FxHashMap<u64, LoopMemo>,
    /// The latest variable that each declaration made.
    pub latest_declared: FxHashMap<Span, Slot>,
    /// Set when a shift's distance depends on a loop counter, which makes unrolling worthwhile.
    pub shifts_by_counter: bool,
    /// The latest loop that was seen to have no way out.
    pub endless: Option<Span>,
    /// Counts what a timeline must have one by one, so that a loop with any is unrolled.
    pub timeline_steps: Option<u32>,
    pub with_steps: FxHashSet<Span>,
}

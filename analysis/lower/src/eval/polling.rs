//! A loop that does nothing but ask an mbarrier until it says yes is one wait.

use super::evaluator::Evaluator;
use super::loops::LoopParts;
use ldls_model::{Cond, Range};

impl<'a> Evaluator<'a> {
    /// The condition that a `try_wait` or a `test_wait` succeeds.
    pub fn poll(&mut self) -> Cond {
        self.spmd.foresight.asynchrony.polls = true;
        self.spmd.polls += 1;
        match self.spmd.poll_outcome {
            Some(outcome) => Cond::from_bool(outcome),
            None => Cond::non_zero(&self.unknown("ready", Range::new(0, 1))),
        }
    }

    fn with_polls<T>(&mut self, outcome: bool, body: impl FnOnce(&mut Self) -> T) -> T {
        self.spmd.poll_outcome = Some(outcome);
        let result = body(self);
        self.spmd.poll_outcome = None;
        result
    }

    pub fn run_loop(&mut self, parts: &LoopParts<'_, 'a>) {
        let may_poll = self.spmd.foresight.asynchrony.polls && self.spmd.poll_outcome.is_none();
        if may_poll && self.only_polls(parts) {
            self.with_polls(true, |ev| ev.unroll(parts, 1));
            self.forget_changes_of(parts.span);
        } else if self.loops.timeline_steps.is_some() && self.frames.is_empty() && !self.is_trial()
        {
            self.run_stepwise(parts);
        } else {
            self.run_iterations(parts);
        }
    }

    /// Whether one success ends the loop, nothing else does, and a failure has no effect on others.
    fn only_polls(&mut self, parts: &LoopParts<'_, 'a>) -> bool {
        let polls = self.spmd.polls;
        let ends = self.unevaluated(|ev| ev.with_polls(true, |ev| ev.unroll(parts, 1)));
        if !ends || self.spmd.polls != polls + 1 {
            return false;
        }
        let touches = self.spmd.touches;
        self.loops.endless = None;
        self.unevaluated(|ev| ev.with_polls(false, |ev| ev.run_iterations(parts)));
        self.loops.endless == Some(parts.span) && self.spmd.touches == touches
    }
}

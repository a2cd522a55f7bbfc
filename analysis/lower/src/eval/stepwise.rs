//! Loops that put work in streams. Their first iterations are executed one by one, so that each has
//! its own stream and its own part of a buffer; one symbolic iteration stands for the rest.

use super::evaluator::Evaluator;
use super::loops::LoopParts;

const MOST_ITERATIONS: usize = 64;
/// Enough to refill the first of two buffers.
const MOST_OPEN_ITERATIONS: usize = 3;
/// After this many steps, every loop gets only that few iterations.
const MANY_STEPS: u32 = 600;

impl<'a> Evaluator<'a> {
    pub(super) fn run_stepwise(&mut self, parts: &LoopParts<'_, 'a>) {
        if !self.loops.with_steps.contains(&parts.span) {
            let (snapshot, steps) = (self.snapshot(), self.loops.timeline_steps);
            self.run_iterations(parts);
            if self.loops.timeline_steps == steps {
                return self.store.commit(snapshot.checkpoint);
            }
            self.restore(snapshot);
            self.loops.timeline_steps = steps;
            self.loops.with_steps.insert(parts.span);
        }
        let (exit, mut open) = (self.path.target(), 0);
        for done in 0..MOST_ITERATIONS {
            let is_long = self.loops.timeline_steps > Some(MANY_STEPS) || self.budget.is_low();
            if self.path.is_dead()
                || open == MOST_OPEN_ITERATIONS
                || is_long && done == MOST_OPEN_ITERATIONS
            {
                break;
            }
            let (guard, goes_on) = (self.path.guard(), (parts.condition)(self));
            self.when(&goes_on.not(), |ev| ev.path.jump(exit));
            if !self.path.is_dead() {
                self.body_and_step(parts, exit);
            }
            open += usize::from(self.path.guard() != guard);
        }
        if !self.path.is_dead() {
            self.run_iterations(parts);
        }
        self.path.land(exit);
    }
}

//! Bounds the work of one execution, in steps and not in time.

use ldls_model::effort::Meter;

/// Expressions and statements evaluated for one region, or for the host code under one root.
pub const MAX_STEPS: u32 = 400_000;

/// This much work on terms counts as one more step.
const EFFORT_PER_STEP: u64 = 50;

/// Nested expressions and statements, through all calls.
const MAX_NESTING: u32 = 2_500;

#[derive(Default)]
pub struct Budget {
    pub steps: u32,
    /// The steps before the current pass over a region. Each pass must take on the same code.
    pub pass_start: u32,
    meter: Meter,
    nesting: u32,
}

impl Budget {
    /// Counts a step, and says whether the budget allows it.
    pub fn step(&mut self) -> bool {
        let extra = u32::try_from(self.meter.take(EFFORT_PER_STEP)).unwrap_or(u32::MAX);
        self.steps = self.steps.saturating_add(1).saturating_add(extra);
        !self.is_exhausted()
    }

    pub fn is_exhausted(&self) -> bool {
        self.steps > MAX_STEPS
    }

    /// Too low to take on code that may just as well be a gap.
    pub fn is_low(&self) -> bool {
        self.steps.saturating_sub(self.pass_start) > MAX_STEPS / 8
    }

    pub fn spend(&mut self, steps: u32) {
        self.steps = self.steps.saturating_add(steps);
    }

    pub fn exhaust(&mut self) {
        self.steps = u32::MAX;
    }

    /// Takes a step that nests, and says whether it may. If so, [`Self::ascend`] must follow.
    pub fn descend(&mut self) -> bool {
        if self.nesting >= MAX_NESTING {
            self.exhaust();
        }
        let may = self.step();
        self.nesting += u32::from(may);
        may
    }

    pub fn ascend(&mut self) {
        self.nesting -= 1;
    }
}

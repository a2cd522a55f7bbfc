//! The condition under which the current statement runs, and what is known there.
//!
//! Both arms of a branch are executed, one after the other, and stores are predicated. A `break`,
//! `continue` or `return` adds the negation of its own path until control reaches its target.

use ldls_model::Cond;

/// Where a jump lands: the length of the path when the target's construct was entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Landing {
    id: u32,
    start: usize,
}

#[derive(Clone)]
struct Step {
    condition: Cond,
    /// Set when the step says that a jump to this target was not taken.
    jump: Option<Landing>,
    /// It says that a loop came to this iteration. No jump is known past that, so none repeats it.
    is_iteration: bool,
    /// The conjunction of the path up to and including this step.
    guard: Cond,
}

#[derive(Clone, Default)]
pub struct Branches {
    steps: Vec<Step>,
    targets: u32,
}

impl Branches {
    pub fn guard(&self) -> Cond {
        self.steps.last().map_or_else(Cond::always, |step| step.guard.clone())
    }

    pub fn is_dead(&self) -> bool {
        self.steps.last().is_some_and(|step| step.guard.is_false())
    }

    pub fn mark(&self) -> usize {
        self.steps.len()
    }

    fn push(&mut self, condition: Cond, jump: Option<Landing>) {
        self.push_again(Step { condition, jump, is_iteration: false, guard: Cond::always() });
    }

    fn push_again(&mut self, step: Step) {
        let guard = self.guard().and(&step.condition);
        self.steps.push(Step { guard, ..step });
    }

    /// Narrows the path until it is truncated.
    pub fn enter_iteration(&mut self, reached: Cond) {
        self.push_again(Step {
            condition: reached,
            jump: None,
            is_iteration: true,
            guard: Cond::always(),
        });
    }

    /// Narrows the path, and returns the mark to [`Branches::leave`].
    pub fn enter(&mut self, condition: Cond) -> usize {
        self.push(condition, None);
        self.steps.len() - 1
    }

    fn retain_from(&mut self, mark: usize, keep: impl Fn(&Step) -> bool) {
        for step in self.steps.split_off(mark.min(self.steps.len())) {
            if keep(&step) {
                self.push_again(step);
            }
        }
    }

    /// Ends the branches entered since `mark`. Jumps that were taken in them stay taken.
    pub fn leave(&mut self, mark: usize) {
        self.retain_from(mark, |step| step.jump.is_some());
    }

    pub fn truncate(&mut self, mark: usize) {
        self.steps.truncate(mark);
    }

    pub fn target(&mut self) -> Landing {
        self.targets += 1;
        Landing { id: self.targets, start: self.steps.len() }
    }

    pub fn jump(&mut self, target: Landing) {
        let since = self.steps.get(target.start..).unwrap_or_default();
        // Whoever jumped at least as far is gone already, so those steps need no repeating.
        let taken = since.iter().filter(|step| {
            !step.is_iteration && step.jump.is_none_or(|other| other.id > target.id)
        });
        let taken = Cond::all(taken.map(|step| step.condition.clone()));
        self.push(taken.not(), Some(target));
    }

    pub fn land(&mut self, target: Landing) {
        self.retain_from(target.start, |step| step.jump != Some(target));
    }

    /// For each jump since `mark`, its target and the condition that it was not taken.
    pub fn jumps_since(&self, mark: usize) -> Vec<(Landing, Cond)> {
        let since = self.steps.get(mark..).unwrap_or_default();
        since.iter().filter_map(|step| Some((step.jump?, step.condition.clone()))).collect()
    }

    /// Where `condition` holds, the jumps since the construct of `target` began were not taken.
    pub fn readmit(&mut self, target: Landing, condition: &Cond) {
        for step in self.steps.split_off(target.start.min(self.steps.len())) {
            self.push_again(Step { condition: step.condition.or(condition), ..step });
        }
    }

    pub fn restore_jump(&mut self, target: Landing, not_taken: Cond) {
        self.push(not_taken, Some(target));
    }

    pub fn not_jumped_to(&self, target: Landing) -> Cond {
        Cond::all(self.jumps_since(0).into_iter().filter(|j| j.0 == target).map(|j| j.1))
    }
}

/// A growing conjunction that can be cut back.
#[derive(Clone, Default)]
pub struct Facts(Vec<Cond>);

impl Facts {
    pub fn all(&self) -> Cond {
        self.0.last().cloned().unwrap_or_else(Cond::always)
    }

    /// Until it is cut back, only `facts` are known.
    pub fn replace(&mut self, facts: &Cond) {
        self.0.push(facts.clone());
    }

    pub fn add(&mut self, fact: &Cond) {
        if !fact.is_true() {
            self.0.push(self.all().and(fact));
        }
    }

    pub fn mark(&self) -> usize {
        self.0.len()
    }

    pub fn truncate(&mut self, mark: usize) {
        self.0.truncate(mark);
    }
}

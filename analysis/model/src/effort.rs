//! Counts the work that a thread does on terms, so that budgets hold however large the terms are.
//! Unlike time, the count is the same on every machine and in every run.

use std::cell::Cell;

thread_local! {
    static SPENT: Cell<u64> = const { Cell::new(0) };
}

/// One unit is about the work of building or visiting one summand.
pub fn spend(units: usize) {
    SPENT.set(SPENT.get() + units as u64);
}

/// For filling a cache: which caller does so depends on the schedule.
pub(crate) fn unmetered<T>(work: impl FnOnce() -> T) -> T {
    let before = SPENT.get();
    let result = work();
    SPENT.set(before);
    result
}

/// The effort of the thread that made it, from then on.
pub struct Meter {
    start: u64,
}

impl Meter {
    pub fn start() -> Meter {
        Meter { start: SPENT.get() }
    }

    pub fn spent(&self) -> u64 {
        SPENT.get() - self.start
    }

    /// How many whole `units` were spent since the last call.
    pub fn take(&mut self, units: u64) -> u64 {
        let whole = self.spent() / units;
        self.start += whole * units;
        whole
    }
}

impl Default for Meter {
    fn default() -> Meter {
        Meter::start()
    }
}

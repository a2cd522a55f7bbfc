//! Which phases, tasks and accesses are recorded, and the switching off of calls that are not.
//!
//! With `--sample`, the levels back off as in UPC-Thrille's hierarchical sampling. The code between
//! two barriers stands for its "function": it is recorded on its 1st, 2nd, 4th, 8th... execution.
//! Within such a window, each access site has a budget in each thread, which shrinks likewise.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{LazyLock, Mutex};

use rustc_hash::FxHashMap;

use crate::{freed, lock, patch, races, tool};

const FIRST_BUDGET: u64 = 1 << 19;
const LEAST_BUDGET: u64 = 1 << 12;
/// A call that nobody listens to is switched off after this many executions, which pay for that.
const IDLE_CALLS: u64 = 1 << 14;
/// A thread's first tasks in a window are all recorded; then a burst at each power of two.
const FIRST_TASKS: u64 = 2048;
const TASK_BURST: u64 = 128;

#[derive(Default)]
struct State {
    switched_off: Vec<usize>,
    /// How often each phase has begun, by its region and the barrier before it.
    executions: FxHashMap<(usize, usize), u64>,
}

static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);
/// The outermost teams that are in a recorded phase. It changes only under the lock of `STATE`.
static WATCHING: AtomicU32 = AtomicU32::new(0);
static WINDOW: AtomicU32 = AtomicU32::new(0);
static BUDGET: AtomicU64 = AtomicU64::new(u64::MAX);

pub(crate) fn is_watching() -> bool {
    WATCHING.load(Relaxed) > 0
}

/// Changes whenever the budgets are renewed.
pub(crate) fn window() -> u32 {
    WINDOW.load(Relaxed)
}

/// The accesses that a thread records at one site in this window.
pub(crate) fn budget() -> u64 {
    BUDGET.load(Relaxed)
}

/// An outermost team is about to begin a phase. Gives whether it is recorded.
pub(crate) fn open_phase(region: usize, barrier: usize) -> bool {
    let mut state = lock(&STATE);
    if tool().settings.sample {
        let count = state.executions.entry((region, barrier)).or_default();
        *count += 1;
        if !count.is_power_of_two() {
            return false;
        }
        BUDGET.store((FIRST_BUDGET / *count / *count).max(LEAST_BUDGET), Relaxed);
    }
    WINDOW.fetch_add(1, Relaxed);
    if WATCHING.fetch_add(1, Relaxed) == 0 {
        races::set_acquired(false);
    }
    freed::tick();
    state.switched_off.drain(..).for_each(patch::switch_on);
    true
}

/// The end of a phase that was recorded.
pub(crate) fn close_phase() {
    let _state = lock(&STATE);
    WATCHING.fetch_sub(1, Relaxed);
}

/// Whether a thread records the `count`th task that it creates in a window.
pub(crate) fn records_task(count: u64) -> bool {
    !tool().settings.sample || count < FIRST_TASKS || count - (1 << count.ilog2()) < TASK_BURST
}

/// Switches off a call that has run `unheard` times without being recorded, if that is enough.
pub(crate) fn retire(pc: usize, unheard: u64) -> bool {
    // Under sampling, threads that start late must still get their share.
    let is_due = || unheard >= if is_watching() { budget() } else { IDLE_CALLS };
    if !is_due() {
        return false;
    }
    let mut state = lock(&STATE);
    if is_due() && patch::switch_off(pc) {
        state.switched_off.push(pc);
    }
    true
}

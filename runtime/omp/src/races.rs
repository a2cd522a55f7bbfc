//! Decides whether a conflict between concurrent tasks is a race, and reports it once.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex};

use ldls_evidence::{Access, Detector, Kind, Operation, Sighting, Strength};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ledger::Sink;
use crate::set::{Judge, PAGE, Who};
use crate::{Event, Prediction, freed, lock, sites, thread, tool};

const MAX_REPORTS: usize = 2000;

/// A lock, a flag or a fence was acquired in the present phase.
static ACQUIRED: AtomicBool = AtomicBool::new(false);
/// The program orders tasks in a way that the ledgers do not show.
static HAS_DETACHED_TASKS: AtomicBool = AtomicBool::new(false);
/// Pairs of sites, and whether as a race rather than a prediction.
static REPORTED: LazyLock<Mutex<FxHashSet<(u32, u32, bool)>>> = LazyLock::new(Mutex::default);
static LOCK_SETS: LazyLock<Mutex<LockSets>> = LazyLock::new(Mutex::default);

/// Lock set `n` is `sets[n - 1]`, sorted; 0 is empty.
#[derive(Default)]
struct LockSets {
    sets: Vec<Vec<usize>>,
    numbers: FxHashMap<Vec<usize>, u32>,
}

impl LockSets {
    fn get(&self, number: u32) -> &[usize] {
        number.checked_sub(1).map_or(&[], |index| &self.sets[index as usize])
    }

    fn number(&mut self, mut locks: Vec<usize>) -> u32 {
        if locks.is_empty() {
            return 0;
        }
        locks.sort_unstable();
        *self.numbers.entry(locks).or_insert_with_key(|locks| {
            self.sets.push(locks.clone());
            self.sets.len() as u32
        })
    }
}

pub(crate) fn with_lock(set: u32, added: usize) -> u32 {
    let mut sets = lock(&LOCK_SETS);
    let locks = [sets.get(set), &[added]].concat();
    sets.number(locks)
}

/// A recursive mutex is in the set once for each time that it is held.
pub(crate) fn without_lock(set: u32, removed: usize) -> u32 {
    let mut sets = lock(&LOCK_SETS);
    let mut locks = sets.get(set).to_vec();
    if let Some(index) = locks.iter().position(|&held| held == removed) {
        locks.remove(index);
    }
    sets.number(locks)
}

pub(crate) fn union_of_locks(first: u32, second: u32) -> u32 {
    let mut sets = lock(&LOCK_SETS);
    let locks = [sets.get(first), sets.get(second)].concat();
    sets.number(locks)
}

fn share_a_lock(first: u32, second: u32) -> bool {
    let compare = |sets: &LockSets| sets.get(first).iter().any(|it| sets.get(second).contains(it));
    first != 0 && second != 0 && (first == second || compare(&lock(&LOCK_SETS)))
}

pub(crate) fn was_acquired() -> bool {
    ACQUIRED.load(Ordering::Acquire)
}

pub(crate) fn set_acquired(acquired: bool) {
    if was_acquired() != acquired {
        ACQUIRED.store(acquired, Ordering::Release);
    }
}

pub(crate) fn note_detached_task() {
    HAS_DETACHED_TASKS.store(true, Ordering::Release);
}

#[derive(Default)]
pub(crate) struct Reporter {
    is_doubtful: bool,
    /// Both sets are parts of one implicit task, which has this stack to itself.
    own_stack: Option<Range<usize>>,
    last_unjudged: Option<[u32; 2]>,
}

impl Reporter {
    pub(crate) fn within_implicit_task(stack: Range<usize>) -> Self {
        Self { own_stack: Some(stack), ..Self::default() }
    }
}

impl Sink for Reporter {
    fn set_doubtful(&mut self, is_doubtful: bool) {
        self.is_doubtful = is_doubtful;
    }
}

impl Judge for Reporter {
    fn is_of_interest(&mut self, later: &Who, earlier: &Who) -> bool {
        !share_a_lock(later.locks, earlier.locks)
    }

    fn conflict(&mut self, later: &Who, earlier: &Who, born: u32, address: usize) -> bool {
        if self.own_stack.as_ref().is_some_and(|it| it.contains(&address)) {
            return false;
        }
        // The `free` may lie between the two accesses, or after both.
        if freed::since(born, address) {
            let pair = [earlier.site, later.site];
            if self.last_unjudged.replace(pair) != Some(pair) {
                sites::leave_unjudged(pair);
            }
            return false;
        }
        // On one thread, the memory may be that thread's own, as `sums[omp_get_thread_num()]` is.
        let is_one_thread = later.thread == earlier.thread || self.own_stack.is_some();
        let may_be_ordered = later.after_acquire
            || earlier.after_acquire
            || self.is_doubtful
            || HAS_DETACHED_TASKS.load(Ordering::Acquire);
        let is_certain = !is_one_thread && !may_be_ordered;
        let (low, high) = (later.site.min(earlier.site), later.site.max(earlier.site));
        let mut reported = lock(&REPORTED);
        if reported.len() < MAX_REPORTS
            && !reported.contains(&(low, high, true))
            && reported.insert((low, high, is_certain))
        {
            drop(reported);
            report([earlier, later], address, is_certain);
        }
        true
    }
}

fn report(mut pair: [&Who; 2], address: usize, is_certain: bool) {
    pair.sort_by_key(|who| who.is_write);
    let accesses = pair.map(|who| Access {
        location: sites::location(who.site),
        operation: if who.is_write { Operation::Write } else { Operation::Read },
        is_atomic: who.is_atomic,
        thread: thread::name(who.thread),
    });
    let sighting = Sighting {
        kind: Kind::Race,
        message: message(&accesses),
        accesses: accesses.into(),
        object: Vec::new(),
        offset: None,
        explanation: None,
        is_within_block: false,
        strength: if is_certain { Strength::Seen } else { Strength::Predicted },
        detectors: [Detector::Tardis].into(),
    };
    (tool().emit)(match is_certain {
        true => Event::Race(sighting),
        false => {
            let offsets = pair.map(|who| sites::offset(who.site));
            Event::Predicted(Prediction { sighting, offsets, place_in_page: address % PAGE })
        }
    });
}

/// A read comes first.
pub(crate) fn message(accesses: &[Access]) -> String {
    let (first, second) = (&accesses[0].thread, &accesses[1].thread);
    match accesses[0].operation {
        Operation::Read => format!("{first} reads memory while {second} writes it"),
        _ => format!("{first} and {second} both write the same memory"),
    }
}

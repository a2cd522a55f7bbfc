//! The second run. A thread that reaches one access of a predicted race waits there for a moment.
//! If another then reaches the other access, at the same address, the race is real.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ldls_evidence::{Sighting, Strength};

use crate::set::PAGE;
use crate::{Event, Prediction, lock, races, thread, tool};

const PAUSE: Duration = Duration::from_millis(150);
/// For each side of a prediction: pauses at the address of the first run, and at any other.
const PAUSES: [u32; 2] = [4, 2];
/// How long all threads together may stand still.
const TOTAL_PAUSE: Duration = Duration::from_secs(8);
const SLOW_TASKS: u32 = 16;
const TASK_PAUSE: Duration = Duration::from_millis(10);

struct Waiter {
    prediction: usize,
    /// It is at the address of the first run.
    is_same_place: bool,
    offset: usize,
    bytes: Range<usize>,
    thread: u16,
}

#[derive(Clone, Default)]
struct Progress {
    is_confirmed: bool,
    pauses: [[u32; 2]; 2],
}

struct State {
    progress: Vec<Progress>,
    waiters: Vec<Waiter>,
    paused: Duration,
}

static STATE: LazyLock<Mutex<State>> = LazyLock::new(|| {
    let progress = vec![Progress::default(); tool().settings.predictions.len()];
    Mutex::new(State { progress, waiters: Vec::new(), paused: Duration::ZERO })
});
static MET: Condvar = Condvar::new();

pub(crate) fn is_this_run() -> bool {
    !tool().settings.predictions.is_empty()
}

pub(crate) fn is_target(offset: usize) -> bool {
    tool().settings.predictions.iter().any(|it| it.offsets.contains(&offset))
}

/// Called before a task is created. It gives other threads time to take the task before it, which
/// its creator might otherwise run itself.
pub(crate) fn let_tasks_spread() {
    static CREATED: AtomicU32 = AtomicU32::new(0);
    if is_this_run() && CREATED.load(Ordering::Relaxed) < SLOW_TASKS {
        CREATED.fetch_add(1, Ordering::Relaxed);
        std::thread::sleep(TASK_PAUSE);
    }
}

/// Called before the access at `offset` in the program. Gives whether it is worth calling again.
pub(crate) fn arrive(offset: usize, bytes: Range<usize>, thread: u16) -> bool {
    let mut state = lock(&STATE);
    let State { progress, waiters, paused } = &mut *state;
    let (mut pauses_for, mut is_open) = (None, false);
    for (index, prediction) in tool().settings.predictions.iter().enumerate() {
        let side = prediction.offsets.iter().position(|&own| own == offset);
        let Some(side) = side.filter(|_| !progress[index].is_confirmed) else { continue };
        let overlaps = |it: &&Waiter| it.bytes.start < bytes.end && bytes.start < it.bytes.end;
        let mut others = waiters.iter().filter(overlaps);
        if let Some(other) = others.find(|it| it.offset == prediction.offsets[1 - side]) {
            progress[index].is_confirmed = true;
            confirm(
                prediction,
                if side == 0 { [thread, other.thread] } else { [other.thread, thread] },
            );
            continue;
        }
        let is_same_place = prediction.place_in_page.wrapping_sub(bytes.start) % PAGE < bytes.len();
        let which = usize::from(!is_same_place);
        // While one waits for this race, the others must keep going to get to it.
        let is_awaited =
            waiters.iter().any(|it| it.prediction == index && it.is_same_place >= is_same_place);
        let pauses = &mut progress[index].pauses;
        if pauses_for.is_none() && !is_awaited && pauses[side][which] < PAUSES[which] {
            pauses[side][which] += 1;
            pauses_for = Some((index, is_same_place));
        }
        is_open |= is_awaited || pauses.iter().any(|side| side[0] < PAUSES[0]);
    }
    if *paused > TOTAL_PAUSE {
        return false;
    }
    let Some((prediction, is_same_place)) = pauses_for else { return is_open };
    // An earlier waiter may be waiting for this very thread, and must outlast its pause.
    let is_rival =
        |it: &&Waiter| !progress[it.prediction].is_confirmed && it.is_same_place >= is_same_place;
    let earlier = waiters.iter().filter(is_rival).count();
    waiters.push(Waiter { prediction, is_same_place, offset, bytes, thread });
    let (start, pause) = (Instant::now(), PAUSE / (1 + 2 * earlier as u32));
    let waited = MET.wait_timeout_while(state, pause, |it| !it.progress[prediction].is_confirmed);
    let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
    state.waiters.retain(|waiter| waiter.thread != thread);
    state.paused += start.elapsed();
    true
}

fn confirm(prediction: &Prediction, threads: [u16; 2]) {
    let mut sighting = Sighting { strength: Strength::Seen, ..prediction.sighting.clone() };
    for (access, thread) in sighting.accesses.iter_mut().zip(threads) {
        access.thread = thread::name(thread);
    }
    sighting.message = races::message(&sighting.accesses);
    (tool().emit)(Event::Race(sighting));
    MET.notify_all();
}

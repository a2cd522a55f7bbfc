//! The second run. A thread that reaches one access of a predicted race waits there for a moment.
//! If another then reaches the other access, at the same address, the race is real.

use std::ops::Range;
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ldls_evidence::Strength;

use crate::set::PAGE;
use crate::{Event, lock, races, thread, tool};

const PAUSE: Duration = Duration::from_millis(100);
/// For each side of a prediction: pauses at the address of the first run, and at any other.
const PAUSES: [u32; 2] = [4, 2];
/// How long all threads together may stand still.
const TOTAL_PAUSE: Duration = Duration::from_secs(8);

struct Waiter {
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

pub(crate) fn is_target(offset: usize) -> bool {
    tool().settings.predictions.iter().any(|it| it.offsets.contains(&offset))
}

/// Called before the access at `offset` in the program. Gives whether it is worth calling again.
pub(crate) fn arrive(offset: usize, bytes: Range<usize>, thread: u16) -> bool {
    let mut state = lock(&STATE);
    let State { progress, waiters, paused } = &mut *state;
    let (mut pauses_for, mut is_open) = (None, false);
    for (index, (prediction, progress)) in
        tool().settings.predictions.iter().zip(progress).enumerate()
    {
        let side = prediction.offsets.iter().position(|&own| own == offset);
        let Some(side) = side.filter(|_| !progress.is_confirmed) else { continue };
        let overlaps = |it: &&Waiter| it.bytes.start < bytes.end && bytes.start < it.bytes.end;
        let mut others = waiters.iter().filter(overlaps);
        if let Some(other) = others.find(|it| it.offset == prediction.offsets[1 - side]) {
            progress.is_confirmed = true;
            let mut sighting = prediction.sighting.clone();
            sighting.accesses[side].thread = thread::name(thread);
            sighting.accesses[1 - side].thread = thread::name(other.thread);
            (sighting.message, sighting.strength) =
                (races::message(&sighting.accesses), Strength::Seen);
            (tool().emit)(Event::Race(sighting));
            MET.notify_all();
            continue;
        }
        let is_same_place = prediction.place_in_page.wrapping_sub(bytes.start) % PAGE < bytes.len();
        let which = usize::from(!is_same_place);
        // While one waits, the others must keep going to get to it.
        if pauses_for.is_none()
            && waiters.is_empty()
            && progress.pauses[side][which] < PAUSES[which]
        {
            progress.pauses[side][which] += 1;
            pauses_for = Some(index);
        }
        is_open |= !waiters.is_empty() || progress.pauses.iter().any(|side| side[0] < PAUSES[0]);
    }
    if *paused > TOTAL_PAUSE {
        return false;
    }
    let Some(index) = pauses_for else { return is_open };
    waiters.push(Waiter { offset, bytes, thread });
    let start = Instant::now();
    let waited = MET.wait_timeout_while(state, PAUSE, |state| !state.progress[index].is_confirmed);
    let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
    state.waiters.retain(|waiter| waiter.thread != thread);
    state.paused += start.elapsed();
    true
}

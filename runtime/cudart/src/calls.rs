//! Runs one call of the runtime at a time, whichever of the program's threads makes it.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::queue::Next;
use crate::{Answer, Event, RUNTIME, Refusal, Runtime, Status};

/// How long the other threads get to release a kernel that waits for memory.
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_micros(200);
/// A host that polls makes no call, so after this many accesses a stuck kernel is tried again.
const ACCESSES_BETWEEN_TRIES: u32 = 4096;

fn lock() -> Answer<MutexGuard<'static, Runtime>> {
    Ok(RUNTIME.get().ok_or(Status::InvalidValue)?.lock().unwrap_or_else(PoisonError::into_inner))
}

fn pass_on_races(runtime: &mut Runtime) {
    for race in runtime.ledger.races.drain(..) {
        (runtime.emit)(Event::StreamRace(Box::new(race)));
    }
}

fn run(body: impl FnOnce(&mut Runtime) -> Answer) -> Answer {
    let mut runtime = lock()?;
    let answer = body(&mut runtime);
    let (awaited, start) = (runtime.queue.awaited.take(), Instant::now());
    loop {
        let next = runtime.advance(awaited.as_ref(), start.elapsed() < PATIENCE);
        pass_on_races(&mut runtime);
        runtime.update_watch();
        drop(runtime);
        match next? {
            Next::Return => return answer,
            Next::Wait => std::thread::sleep(PAUSE),
            Next::Call(callback, moment) => {
                #[allow(unsafe_code)]
                // SAFETY: the program asked for this call.
                unsafe {
                    (callback.function)(callback.data)
                };
                lock()?.end_callback(moment);
            }
        }
        runtime = lock()?;
    }
}

/// Gives a `cudaError_t`.
pub(crate) fn call(body: impl FnOnce(&mut Runtime) -> Answer) -> c_int {
    static ENDING: AtomicBool = AtomicBool::new(false);
    match run(body) {
        Ok(()) => 0,
        Err(Refusal::Status(status)) => status as c_int,
        // The program's destructors may call back in.
        Err(Refusal::Fatal(_)) if ENDING.swap(true, Ordering::SeqCst) => {
            Status::LaunchFailure as c_int
        }
        Err(Refusal::Fatal(cause)) => {
            lock().into_iter().for_each(|runtime| (runtime.emit)(Event::Failure(cause.clone())));
            std::process::exit(2)
        }
    }
}

/// For what the host's hooks tell, which is far more frequent.
pub(crate) fn note(body: impl FnOnce(&mut Runtime)) {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let Ok(mut runtime) = lock() else { return };
    body(&mut runtime);
    pass_on_races(&mut runtime);
    let is_stuck = !runtime.queue.is_empty();
    drop(runtime);
    if is_stuck && COUNT.fetch_add(1, Ordering::Relaxed).is_multiple_of(ACCESSES_BETWEEN_TRIES) {
        call(|_| Ok(()));
    }
}

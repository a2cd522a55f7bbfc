//! The functions that hooks.c calls.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use crate::set::LARGEST_UNIT;
use crate::sites::Flags;
use crate::thread::{self, Thread};
use crate::{directed, freed, races, sampling, team};

/// Naming the hooks makes the linker keep them.
pub(crate) const EXPORTS: [*const (); 3] =
    [ldls_omp_access as _, ldls_omp_range as _, ldls_omp_event as _];

/// An access that the cache did not know.
// SAFETY: the prefix is ours, so no other symbol has this name.
#[unsafe(no_mangle)]
extern "C" fn ldls_omp_access(
    address: usize,
    size: usize,
    pc: usize,
    frame: usize,
    flags: Flags,
) -> *const () {
    let bytes = address..address.saturating_add(size);
    thread::with(|thread| thread.record(bytes, Some(size.min(LARGEST_UNIT)), pc, frame, flags));
    thread::cache_variable()
}

// SAFETY: the prefix is ours, so no other symbol has this name.
#[unsafe(no_mangle)]
extern "C" fn ldls_omp_range(address: usize, size: usize, pc: usize, frame: usize, flags: Flags) {
    // A wild size is about to crash the program; it must not exhaust memory first.
    const MAX_BYTES: usize = 1 << 36;
    if let Some(end) = address.checked_add(size).filter(|_| (1..MAX_BYTES).contains(&size)) {
        thread::with(|thread| thread.record(address..end, None, pc, frame, flags));
    }
}

// SAFETY: the prefix is ours, so no other symbol has this name.
#[unsafe(no_mangle)]
extern "C" fn ldls_omp_event(event: u32, address: usize, size: usize) {
    const FREE: u32 = 0;
    const LOCK: u32 = 1;
    const UNLOCK: u32 = 2;
    const ACQUIRE: u32 = 3;
    const SECTION: u32 = 4;
    const REGION: u32 = 5;
    const EXIT: u32 = 6;
    const OWN_BARRIERS: u32 = 7;
    const CHUNK: u32 = 8;
    match event {
        FREE if sampling::is_watching() => {
            freed::note(address..address + size);
            freed::tick();
        }
        FREE => {}
        LOCK => drop(thread::with(|thread| acquire_lock(thread, address))),
        UNLOCK => drop(thread::with(|thread| release_lock(thread, address))),
        ACQUIRE => drop(thread::with(acquire)),
        SECTION => drop(thread::with(|thread| thread.task().map(|task| task.next_section()))),
        REGION => drop(thread::with(|thread| thread.next_region = Some(address))),
        CHUNK => let_chunks_spread(),
        EXIT => crate::finish(),
        OWN_BARRIERS => drop(thread::with(|it| it.task().map(|it| it.is_in_hook = size != 0))),
        _ => drop(team::SERIALIZED.set("with gcc, teams run one after another")),
    }
}

/// Holds up the first chunks of dynamic loops, so that one thread does not take them all.
fn let_chunks_spread() {
    const SLOW_CHUNKS: u32 = 32;
    static CHUNKS: AtomicU32 = AtomicU32::new(0);
    if CHUNKS.load(Ordering::Relaxed) < SLOW_CHUNKS
        && (sampling::is_watching() || directed::is_this_run())
    {
        CHUNKS.fetch_add(1, Ordering::Relaxed);
        std::thread::sleep(Duration::from_micros(500));
    }
}

/// The thread may now be ordered after another, in a way that the ledgers do not show.
pub(crate) fn acquire(thread: &mut Thread) {
    if !(thread.after_acquire && races::was_acquired()) && sampling::is_watching() {
        races::set_acquired(true);
        thread.task();
    }
}

pub(crate) fn acquire_lock(thread: &mut Thread, lock: usize) {
    acquire(thread);
    if let Some(task) = thread.task() {
        task.locks = races::with_lock(task.locks, lock);
    }
}

pub(crate) fn release_lock(thread: &mut Thread, lock: usize) {
    if let Some(task) = thread.task().filter(|task| task.locks != 0) {
        task.locks = races::without_lock(task.locks, lock);
    }
}

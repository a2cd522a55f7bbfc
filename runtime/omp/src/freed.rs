//! When each address was last freed. Two accesses with a `free` between them are to two objects.
//!
//! The tables are of fixed size, so distant addresses share an entry. That can only hide a race.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::set::PAGE;

/// What malloc aligns to.
const GRANULE: usize = 16;
const GRANULE_ENTRIES: usize = 1 << 20;
const PAGE_ENTRIES: usize = 1 << 18;

static CLOCK: AtomicU32 = AtomicU32::new(1);
static GRANULES: [AtomicU32; GRANULE_ENTRIES] = [const { AtomicU32::new(0) }; GRANULE_ENTRIES];
static PAGES: [AtomicU32; PAGE_ENTRIES] = [const { AtomicU32::new(0) }; PAGE_ENTRIES];

pub(crate) fn now() -> u32 {
    CLOCK.load(Relaxed)
}

/// Makes accesses from now on later than all frees so far.
pub(crate) fn tick() {
    CLOCK.fetch_add(1, Relaxed);
}

/// Threads' heaps lie at multiples of a large power of two, so the high bits are folded in.
fn entry<const N: usize>(table: &[AtomicU32; N], unit: usize) -> &AtomicU32 {
    &table[unit.wrapping_add((unit / N).wrapping_mul(0x9e37_79b1)) % N]
}

pub(crate) fn note(bytes: Range<usize>) {
    let time = now();
    let pages = bytes.start.div_ceil(PAGE)..bytes.end / PAGE;
    let rest = match pages.is_empty() {
        true => [bytes, 0..0],
        false => [bytes.start..pages.start * PAGE, pages.end * PAGE..bytes.end],
    };
    pages.for_each(|page| entry(&PAGES, page).store(time, Relaxed));
    let granules = rest.into_iter().flat_map(|it| it.start / GRANULE..it.end.div_ceil(GRANULE));
    granules.for_each(|granule| entry(&GRANULES, granule).store(time, Relaxed));
}

pub(crate) fn since(time: u32, address: usize) -> bool {
    entry(&GRANULES, address / GRANULE).load(Relaxed) >= time
        || entry(&PAGES, address / PAGE).load(Relaxed) >= time
}

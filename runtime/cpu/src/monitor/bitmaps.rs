//! Access sets as bitmaps, a bit for each byte, and their intersection between blocks.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::touches::Usage;
use super::{AccessKind, Event, Key, object_of};
use crate::exec::grid::ObjectId;
use crate::exec::lanes::{Mask, Plane, lanes};
use crate::exec::simd::Simd;
use crate::ir::{Scope, Strength};

const WORDS: usize = 8;
pub(super) const PAGE: u64 = 64 * WORDS as u64;
const SHARDS: usize = 64;

type Bits = [u64; WORDS];

/// Accesses of one class do not conflict with each other, except for `Write`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Read,
    Atomic,
    Write,
}

impl Class {
    /// The class of an access among threads that need atomics of this scope.
    #[inline(always)]
    pub fn of(kind: AccessKind, strength: Strength, needed: Scope) -> Self {
        match strength {
            Strength::Atomic { scope, .. } if scope >= needed => Class::Atomic,
            _ if kind.writes() => Class::Write,
            _ => Class::Read,
        }
    }
}

/// Values by page number, in the order of their first use.
pub(super) struct Pages<T> {
    positions: FxHashMap<u64, u32>,
    pages: Vec<(u64, T)>,
    /// A guess at the position of each page, by a few bits of its number.
    recent: [u32; 64],
}

impl<T> Default for Pages<T> {
    fn default() -> Self {
        Pages { positions: FxHashMap::default(), pages: Vec::new(), recent: [0; 64] }
    }
}

impl<T> Pages<T> {
    #[inline(always)]
    pub fn get_or(&mut self, number: u64, new: impl FnOnce() -> T) -> &mut T {
        let guess = &mut self.recent[(number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58) as usize];
        if self.pages.get(*guess as usize).is_none_or(|page| page.0 != number) {
            *guess = *self.positions.entry(number).or_insert_with(|| {
                // Doubling a large table would overshoot the memory limit by as much again.
                if self.pages.len() == self.pages.capacity() {
                    self.pages.reserve_exact(self.pages.len() / 4 + 8);
                }
                self.pages.push((number, new()));
                self.pages.len() as u32 - 1
            });
        }
        &mut self.pages[*guess as usize].1
    }

    pub fn bytes(&self) -> u64 {
        (self.pages.len() * size_of::<(u64, T)>()) as u64
    }

    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, &T)> {
        self.pages.iter().map(|(number, page)| (*number, page))
    }

    pub fn clear(&mut self) {
        if !self.pages.is_empty() {
            self.positions.clear();
            self.pages.clear();
        }
    }
}

/// The bytes that two threads touched with no block barrier between them, one writing.
#[derive(Default)]
pub(crate) struct Suspects(FxHashMap<u64, Bits>);

impl Suspects {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn insert(&mut self, key: Key) {
        self.0.entry(key / PAGE).or_default()[(key % PAGE / 64) as usize] |= 1 << (key % 64);
    }

    /// The aligned accesses of some lanes.
    pub(super) fn insert_lanes(&mut self, origin: Key, offsets: &Plane, size: u32, mask: Mask) {
        for key in lanes(mask).map(|lane| origin + u64::from(offsets.0[lane])) {
            self.0.entry(key / PAGE).or_default()[(key % PAGE / 64) as usize] |=
                ((1 << size) - 1) << (key % 64);
        }
    }

    pub(super) fn retain_objects(&mut self, is_kept: impl Fn(ObjectId) -> bool) {
        self.0.retain(|number, _| is_kept(object_of(number * PAGE)));
    }

    fn insert_page(&mut self, number: u64, bits: &Bits) {
        self.0.entry(number).or_default().iter_mut().zip(bits).for_each(|(own, new)| *own |= new);
    }

    pub fn extend(&mut self, other: &Suspects) {
        other.0.iter().for_each(|(&number, bits)| self.insert_page(number, bits));
    }

    /// Whether an aligned access touches one.
    #[inline]
    pub fn touches(&self, key: Key, size: u32) -> bool {
        self.0.get(&(key / PAGE)).is_some_and(|bits| {
            bits[(key % PAGE / 64) as usize] >> (key % 64) & ((1 << size) - 1) != 0
        })
    }
}

/// The lanes of `mask` whose access neither repeats nor continues that of the lane before.
#[inline(always)]
pub(super) fn run_starts<S: Simd>(simd: S, offsets: &Plane, size: u32, mask: Mask) -> Mask {
    let before = simd.shift_up(offsets);
    let steps = Plane::from_fn(|lane| offsets.0[lane].wrapping_sub(before.0[lane]) & !size);
    mask & (simd.nonzero(&steps) | !(mask << 1))
}

/// The runs of lanes that `starts` cuts `mask` into, each as its first and last lane.
#[inline(always)]
pub(super) fn runs(starts: Mask, mask: Mask) -> impl Iterator<Item = (usize, usize)> {
    lanes(starts).zip(lanes(mask & (starts >> 1 | !(mask >> 1))))
}

/// Gives the page, the word in it and the bits of the bytes that an event touched.
#[inline(always)]
pub(super) fn for_each_word(event: &Event, starts: Mask, mut mark: impl FnMut(u64, usize, u64)) {
    for (first, last) in runs(starts, event.span.mask()) {
        let (mut at, end) = (event.key(first), event.key(last) + u64::from(event.span.size()));
        while at < end {
            let count = (end - at).min(64 - at % 64);
            mark(at / PAGE, (at % PAGE / 64) as usize, u64::MAX >> (64 - count) << (at % 64));
            at += count;
        }
    }
}

/// The global memory that one block has accessed, by class.
#[derive(Default)]
pub(super) struct BlockBitmaps(Pages<[Bits; 3]>);

impl BlockBitmaps {
    #[inline(never)]
    pub fn insert(&mut self, event: &Event, starts: Mask) {
        let class = Class::of(event.kind, event.strength, Scope::Device);
        for_each_word(event, starts, |page, word, bits| {
            self.0.get_or(page, Default::default)[class as usize][word] |= bits;
        });
    }

    pub fn bytes(&self) -> u64 {
        self.0.bytes()
    }
}

/// The union of the sets of the blocks that have ended.
pub(crate) struct GridSets {
    shards: [Mutex<Pages<[Bits; 3]>>; SHARDS],
    pages: AtomicU64,
}

impl Default for GridSets {
    fn default() -> Self {
        GridSets { shards: std::array::from_fn(|_| Mutex::default()), pages: 0.into() }
    }
}

impl GridSets {
    /// Intersects a block's sets with the grid's and moves them in. Returns whether they conflict.
    pub(super) fn merge(&self, block: &mut BlockBitmaps, suspects: &mut Suspects) -> bool {
        let (mut conflict, mut added) = (false, 0);
        for (number, new) in &block.0.pages {
            let mut shard = self.shards[(number >> 6) as usize % SHARDS]
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            let old = shard.get_or(*number, || {
                added += 1;
                Default::default()
            });
            let ([read, atomic, write], [was_read, was_atomic, was_written]) = (new, &*old);
            let clash: Bits = std::array::from_fn(|word| {
                (write[word] | atomic[word]) & was_read[word]
                    | (write[word] | read[word]) & was_atomic[word]
                    | (write[word] | read[word] | atomic[word]) & was_written[word]
            });
            old.as_flattened_mut()
                .iter_mut()
                .zip(new.as_flattened())
                .for_each(|(old, new)| *old |= new);
            if clash != Bits::default() {
                suspects.insert_page(*number, &clash);
                conflict = true;
            }
        }
        block.0.clear();
        self.pages.fetch_add(added, Relaxed);
        conflict
    }

    pub fn bytes(&self) -> u64 {
        self.pages.load(Relaxed) * size_of::<[Bits; 3]>() as u64
    }

    pub(super) fn for_each_page(&self, mut visit: impl FnMut(u64, Usage, &Bits)) {
        for shard in &self.shards {
            for (number, classes) in shard.lock().unwrap_or_else(PoisonError::into_inner).iter() {
                let classes = [Usage::Read, Usage::Atomic, Usage::Write].into_iter().zip(classes);
                for (usage, bits) in classes.filter(|it| *it.1 != Bits::default()) {
                    visit(number, usage, bits);
                }
            }
        }
    }

    /// For each page, its first to its last accessed byte; sorted.
    pub(super) fn touched(&self) -> Vec<Range<Key>> {
        let mut ranges = Vec::new();
        for shard in &self.shards {
            for (number, [read, atomic, write]) in
                &shard.lock().unwrap_or_else(PoisonError::into_inner).pages
            {
                let words = || {
                    (0..WORDS).map(|word| {
                        (number * PAGE + word as u64 * 64, read[word] | atomic[word] | write[word])
                    })
                };
                let first = words()
                    .find(|word| word.1 != 0)
                    .map(|(key, bits)| key + u64::from(bits.trailing_zeros()));
                let end = words()
                    .rfind(|word| word.1 != 0)
                    .map(|(key, bits)| key + u64::from(bits.ilog2()) + 1);
                ranges.extend(first.zip(end).map(|(first, end)| first..end));
            }
        }
        ranges.sort_unstable_by_key(|range| range.start);
        ranges
    }
}

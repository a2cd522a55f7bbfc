//! The accesses of one block between two barriers, and their intersection between its threads.
//!
//! Accesses go on a list, which costs two vector stores. At the barrier, those to objects that
//! were not written are dropped unread; the rest go through a table of who touched each byte. A
//! list that grows long is turned into that table early.

use super::bitmaps::{Class, Pages, Suspects};
use super::{Event, Key, object_of};
use crate::exec::lanes::{Mask, Plane};
use crate::ir::{Scope, Strength};

const MAX_LIST: usize = 4096;
const PAGE: usize = 128;
const RECENT: usize = 4;

/// 0 for an untouched byte; otherwise a class and a thread, or `MANY`.
type Owner = u16;

const CLASS_SHIFT: u32 = 12;
const THREAD: Owner = (1 << CLASS_SHIFT) - 1;
const MANY: Owner = 1 << 10;
/// Beside a thread's number: one of its copies, which may meet the thread, or another of them.
const AGENT: Owner = 1 << 11;
const WRITTEN: Owner = (Class::Write as Owner + 1) << CLASS_SHIFT;

/// Who has touched a byte after one more access; none on a conflict.
#[inline(always)]
fn next_owner(old: Owner, new: Owner) -> Option<Owner> {
    if old == 0 || old == new && new < WRITTEN | AGENT {
        Some(new)
    } else if old & THREAD == new & THREAD && new & AGENT == 0 {
        Some(WRITTEN | new & THREAD)
    } else {
        (old & !THREAD == new & !THREAD && new < WRITTEN).then_some(new & !THREAD | MANY)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Record {
    pub origin: Key,
    pub mask: Mask,
    /// The owner that lane 0 would be.
    owner: Owner,
    pub size: u8,
}

impl Record {
    #[inline(always)]
    pub fn of(event: &Event) -> Self {
        let class = Class::of(event.kind, event.strength, Scope::Block);
        let agent = if matches!(event.strength, Strength::Deferred(_)) { AGENT } else { 0 };
        let owner =
            (class as Owner + 1) << CLASS_SHIFT | agent | event.first_thread.in_block() as Owner;
        Record {
            origin: event.origin(),
            mask: event.span.mask(),
            owner,
            size: event.span.size() as u8,
        }
    }
}

#[derive(Default)]
pub(super) struct Interval {
    records: Vec<Record>,
    offsets: Vec<Plane>,
    /// For each object, one bit for each class of access that it has had.
    classes: Vec<u8>,
    /// Four bytes' owners to a word, as nearly every access covers all four.
    owners: Pages<[u64; PAGE / 4]>,
}

impl Interval {
    #[inline(always)]
    pub fn insert(&mut self, record: Record, offsets: &Plane, suspects: &mut Suspects) {
        let (object, class) =
            (object_of(record.origin) as usize, 1 << ((record.owner >> CLASS_SHIFT) - 1));
        match self.classes.get_mut(object) {
            Some(classes) => *classes |= class,
            None => self.first_access(object, class),
        }
        self.records.push(record);
        self.offsets.push(*offsets);
        if self.records.len() == MAX_LIST {
            self.drain(suspects, false);
        }
    }

    #[cold]
    fn first_access(&mut self, object: usize, class: u8) {
        self.classes.resize(object, 0);
        self.classes.push(class);
    }

    /// Ends the interval.
    pub fn intersect(&mut self, suspects: &mut Suspects) {
        self.drain(suspects, true);
        self.classes.clear();
        self.owners.clear();
    }

    pub fn bytes(&self) -> u64 {
        self.owners.bytes()
    }

    #[inline(never)]
    fn drain(&mut self, suspects: &mut Suspects, is_last: bool) {
        for (index, (record, offsets)) in self.records.iter().zip(&self.offsets).enumerate() {
            let classes = self.classes[object_of(record.origin) as usize];
            if is_last && (classes == 1 << Class::Read as u8 || classes == 1 << Class::Atomic as u8)
            {
                continue;
            }
            // A loop that accumulates in memory repeats its accesses, which changes no owner.
            let is_same = |earlier: usize| {
                self.offsets[earlier].0[0] == offsets.0[0]
                    && self.records[earlier] == *record
                    && self.offsets[earlier] == *offsets
            };
            if record.owner & AGENT == 0 && (index.saturating_sub(RECENT)..index).any(is_same) {
                continue;
            }
            let key_of = |lanes: Mask| record.origin + u64::from(offsets.first(lanes));
            let mut remaining = record.mask;
            while remaining != 0 {
                let first = key_of(remaining);
                let page = self.owners.get_or(first / PAGE as u64, Default::default);
                while remaining != 0 && key_of(remaining) ^ first < PAGE as u64 {
                    let (key, owner) =
                        (key_of(remaining), record.owner + remaining.trailing_zeros() as Owner);
                    claim(&mut page[key as usize % PAGE / 4], key, record.size, owner, suspects);
                    if record.size > 4 {
                        claim_rest(page, key, record.size, owner, suspects);
                    }
                    remaining &= remaining - 1;
                }
            }
        }
        self.records.clear();
        self.offsets.clear();
    }
}

/// Enters an access in the owners of the word around `key`.
#[inline(always)]
fn claim(owners: &mut u64, key: Key, size: u8, owner: Owner, suspects: &mut Suspects) {
    const EACH_BYTE: u64 = 0x0001_0001_0001_0001;
    if size >= 4
        && *owners == u64::from(*owners as Owner) * EACH_BYTE
        && let Some(next) = next_owner(*owners as Owner, owner)
    {
        *owners = u64::from(next) * EACH_BYTE;
        return;
    }
    claim_bytes(owners, key, size, owner, suspects);
}

/// The words of a wide access after its first.
#[inline(never)]
fn claim_rest(
    page: &mut [u64; PAGE / 4],
    start: Key,
    size: u8,
    owner: Owner,
    suspects: &mut Suspects,
) {
    for key in (1..u64::from(size / 4)).map(|word| start + 4 * word) {
        claim(&mut page[key as usize % PAGE / 4], key, size, owner, suspects);
    }
}

#[inline(never)]
fn claim_bytes(owners: &mut u64, key: Key, size: u8, owner: Owner, suspects: &mut Suspects) {
    for key in key..key + u64::from(size.min(4)) {
        let shift = key % 4 * 16;
        let old = (*owners >> shift) as Owner;
        match next_owner(old, owner) {
            Some(next) => *owners ^= u64::from(old ^ next) << shift,
            None => suspects.insert(key),
        }
    }
}

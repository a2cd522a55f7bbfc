//! Loads and stores: finds each lane's object, checks its bounds and tells the observer.

use ldls_device::{FaultKind, Object};

use super::cluster::Cluster;
use super::grid::{Grid, ObjectId};
use super::interpret::{assign, high_half};
use super::lanes::{Mask, Plane, lanes};
use super::simd::Simd;
use super::{Context, Flow, Halt};
use crate::ir::{Op, Strength, Transfer};
use crate::kernel::{Slot, Step};
use crate::memory::{Bytes, Region, Span, address};
use crate::monitor::{AccessKind, Event};

/// The most words that one lane moves at once.
const MAX_WORDS: usize = 8;

/// An address for each lane.
pub(super) struct Addresses {
    pub low: Plane,
    pub high: Plane,
}

impl Addresses {
    #[inline(always)]
    pub fn of(registers: &[Plane], base: Slot, transfer: &Transfer) -> Self {
        let (base_low, offset) = (&registers[base.plane as usize].0, transfer.offset as u64);
        let low = Plane::from_fn(|lane| base_low[lane].wrapping_add(offset as u32));
        let high = match transfer.window {
            Some(window) => Plane::splat(window),
            None => {
                let base_high = high_half(registers, base).0;
                let carry = |lane: usize| u32::from(low.0[lane] < base_low[lane]);
                Plane::from_fn(|lane| {
                    base_high[lane].wrapping_add((offset >> 32) as u32).wrapping_add(carry(lane))
                })
            }
        };
        Addresses { low, high }
    }

    pub fn splat(address: u64) -> Self {
        Addresses { low: Plane::splat(address as u32), high: Plane::splat((address >> 32) as u32) }
    }

    /// One for each of the first lanes.
    pub fn listed(addresses: &[u64]) -> Self {
        let half = |shift: u32| {
            Plane::from_fn(|lane| addresses.get(lane).map_or(0, |it| (it >> shift) as u32))
        };
        Addresses { low: half(0), high: half(32) }
    }

    /// The address of the lowest lane of `mask`.
    #[inline(always)]
    pub fn first(&self, mask: Mask) -> u64 {
        address::in_window(self.high.first(mask), self.low.first(mask))
    }
}

/// What a block can reach.
#[derive(Clone, Copy)]
pub(super) struct Memory<'m> {
    grid: &'m Grid<'m>,
    /// Of the whole cluster.
    shared: &'m Bytes,
    rank: u32,
}

/// The memory that an address is in or just past. Parameters have no object, as they never race.
#[inline(always)]
pub(super) fn locate(
    Memory { grid, shared, rank }: Memory<'_>,
    address: u64,
) -> Option<(Option<ObjectId>, Region<'_>)> {
    match (address >> 32) as u32 {
        address::SHARED => {
            let (mut index, mut rank, mut named) = (address::shared_index(address as u32), rank, 0);
            if index >= grid.shared.len() {
                rank = address::rank_in(address).filter(|&rank| rank < grid.cluster_size)?;
                named = (rank + 1) << address::RANK_SHIFT;
                index = address::shared_index(address as u32 - named);
            }
            let place = grid.shared.get(index)?;
            let start = address::in_window(address::SHARED, place.address + named);
            let offset = u64::from(rank) * grid.shared_size + place.offset;
            Some((Some(index as ObjectId), shared.region(offset, place.size, start)))
        }
        address::PARAMS => {
            Some((None, grid.params.region(0, u64::MAX, address::in_window(address::PARAMS, 0))))
        }
        _ => {
            let index = grid.memory.index_at(address)?;
            let allocation = &grid.memory.allocations[index];
            Some((
                Some((grid.shared.len() + index) as ObjectId),
                allocation.bytes.region(0, u64::MAX, allocation.address),
            ))
        }
    }
}

/// The lanes of `mask` that access the same object as the lowest; none if that one is out of bounds.
#[inline(always)]
pub(super) fn next_span<'m, S: Simd>(
    simd: S,
    memory: Memory<'m>,
    addresses: &Addresses,
    size: u32,
    mask: Mask,
) -> Option<(Option<ObjectId>, Span<'m>)> {
    let (object, region) = locate(memory, addresses.first(mask))?;
    let span = region.span(simd, &addresses.low, &addresses.high, size, mask);
    (span.mask() & mask & mask.wrapping_neg() != 0).then_some((object, span))
}

/// Moves a loaded word into the registers of the elements that it holds.
#[inline(always)]
fn deliver<S: Simd>(
    simd: S,
    registers: &mut [Plane],
    results: &[Slot],
    transfer: &Transfer,
    word: u32,
    value: &Plane,
    mask: Mask,
) {
    let size = transfer.ty.size();
    if size == 4 && !results[word as usize].wide {
        return simd.assign(&mut registers[results[word as usize].plane as usize], value, mask);
    }
    if size == 8 {
        let slot = results[word as usize / 2];
        if slot.wide || word.is_multiple_of(2) {
            simd.assign(&mut registers[(slot.plane + word % 2) as usize], value, mask);
        }
        return;
    }
    let (per_word, spare) = (4 / size, 32 - 8 * size);
    let sign = if transfer.ty.is_signed() { u32::MAX } else { 0 };
    for (index, &slot) in (0..per_word).zip(&results[(word * per_word) as usize..]) {
        let top = Plane::from_fn(|lane| value.0[lane] << ((spare - 8 * size * index) & 31));
        let high = Plane::from_fn(|lane| (top.0[lane] as i32 >> 31) as u32 & sign);
        let low = Plane::from_fn(|lane| {
            top.0[lane] >> (spare & 31) | high.0[lane] & !(u32::MAX >> (spare & 31))
        });
        assign(simd, registers, slot, &low, &high, mask);
    }
}

/// A word of what a store writes.
#[inline(always)]
fn stored_word(registers: &[Plane], values: &[Slot], transfer: &Transfer, word: u32) -> Plane {
    match transfer.ty.size() {
        4 => registers[values[word as usize].plane as usize],
        8 if word % 2 == 1 => high_half(registers, values[word as usize / 2]),
        8 => registers[values[word as usize / 2].plane as usize],
        size => {
            let mut packed = Plane::ZERO;
            for (index, slot) in (0..4 / size).zip(&values[(word * 4 / size) as usize..]) {
                let part = &registers[slot.plane as usize].0;
                packed = Plane::from_fn(|lane| {
                    packed.0[lane]
                        | (part[lane] & (u32::MAX >> (32 - 8 * size))) << ((8 * size * index) & 31)
                });
            }
            packed
        }
    }
}

/// [`Context::memory`], in a way that leaves the other fields free to be borrowed.
macro_rules! memory_of {
    ($context:expr) => {
        Memory::new($context.grid, &$context.block.cluster, $context.block.rank)
    };
}
pub(super) use memory_of;

impl<'m> Memory<'m> {
    #[inline(always)]
    pub fn new(grid: &'m Grid<'m>, cluster: &'m Cluster, rank: u32) -> Self {
        Memory { grid, shared: &cluster.shared, rank }
    }
}

impl<'a> Context<'a, '_> {
    pub(super) fn memory<'m>(&self, cluster: &'m Cluster) -> Memory<'m>
    where
        'a: 'm,
    {
        Memory::new(self.grid, cluster, self.block.rank)
    }

    /// The block whose shared memory has this address.
    #[inline(always)]
    pub(super) fn owner_of(&self, address: u64) -> u32 {
        let named = address::rank_in(address).filter(|_| self.grid.cluster_size > 1);
        named.map_or(self.block.ordinal, |rank| {
            (self.block.ordinal - self.block.rank).wrapping_add(rank)
        })
    }

    #[inline(always)]
    pub(super) fn event<'e>(
        &self,
        object: ObjectId,
        span: &'e Span<'e>,
        kind: AccessKind,
        strength: Strength,
    ) -> Event<'e> {
        Event {
            first_thread: self.thread(0),
            point: self.path.point(),
            object,
            owner: self.grid.allocation(object).is_none().then(|| self.owner_of(span.base())),
            issue: None,
            span,
            kind,
            strength,
        }
    }

    /// Notes that the path looked at memory without changing it.
    #[inline(always)]
    pub(super) fn note_poll(&mut self, offset: u32) {
        (self.warp.polled, self.block.activity.polled_memory) = (true, true);
        let previous =
            std::mem::replace(&mut self.warp.poll_offsets[self.path.pc as usize % 8], offset);
        self.block.activity.progressed |= previous != offset;
    }

    /// Loads or stores 4 or 8 bytes of one object with no more ado, as most instructions do. Returns
    /// false, having done nothing, if this is not such a case.
    #[inline(always)]
    pub(super) fn move_word<const SIZE: u32, S: Simd>(
        &mut self,
        simd: S,
        registers: &mut [Plane],
        step: &Step,
        kind: AccessKind,
    ) -> Flow<bool> {
        let (mask, offset) = (self.path.mask, i64::from(step.immediate as i32));
        let (low, high) =
            (&registers[step.sources[0] as usize], &registers[step.sources[1] as usize]);
        let first =
            address::in_window(high.first(mask), low.first(mask)).wrapping_add_signed(offset);
        let Some((Some(object), region)) = locate(memory_of!(self), first) else {
            return Ok(false);
        };
        let Some(span) = region
            .word_span::<SIZE, S>(simd, low, high, offset, mask)
            .filter(|_| !self.worker.observer.is_exact())
        else {
            return Ok(false);
        };
        let value = step.result as usize;
        if kind == AccessKind::Read {
            for word in 0..SIZE / 4 {
                simd.assign(&mut registers[value + word as usize], &span.load(simd, word), mask);
            }
        } else {
            self.pass.before_write(simd, self.worker, self.grid.allocation(object), &span)?;
            match SIZE {
                4 => span.store(simd, 0, &registers[value]),
                _ => span.store_pair(simd, &registers[value], &registers[value + 1]),
            }
        }
        let event = self.event(object, &span, kind, Strength::Weak);
        self.worker.observer.access(simd, &mut self.block.sets, &event);
        self.block.activity.progressed = true;
        Ok(true)
    }

    #[inline(always)]
    pub(super) fn load<S: Simd>(&mut self, simd: S, registers: &mut [Plane]) -> Flow {
        let detail = self.detail();
        let Op::Load(transfer) = &detail.op else { return Ok(()) };
        let addresses = Addresses::of(registers, detail.sources[0], transfer);
        let mut remaining = self.path.mask;
        while remaining != 0 {
            if addresses.high.first(remaining) == address::LOCAL {
                let mask = self.stack_lanes(simd, &addresses, transfer.size, remaining, false)?;
                for word in 0..transfer.size.div_ceil(4) {
                    let value = self.load_stack(simd, &addresses.low, word, mask);
                    deliver(simd, registers, &detail.results, transfer, word, &value, mask);
                }
                remaining &= !mask;
                continue;
            }
            let Some((object, span)) =
                next_span(simd, memory_of!(self), &addresses, transfer.size, remaining)
            else {
                return Err(self.bad_access(&addresses, transfer.size, remaining, false));
            };
            for word in 0..transfer.size.div_ceil(4) {
                deliver(
                    simd,
                    registers,
                    &detail.results,
                    transfer,
                    word,
                    &span.load(simd, word),
                    span.mask(),
                );
            }
            remaining &= !span.mask();
            let Some(object) = object else { continue };
            let is_atomic = matches!(transfer.strength, Strength::Atomic { .. });
            let event = self.event(
                object,
                &span,
                if is_atomic { AccessKind::AtomicRead } else { AccessKind::Read },
                transfer.strength,
            );
            if let Some(exact) = self.worker.observer.access(simd, &mut self.block.sets, &event) {
                exact.load(&event);
            }
            if is_atomic || transfer.strength == Strength::Flag {
                self.note_poll(addresses.low.first(self.path.mask));
            } else {
                self.block.activity.progressed = true;
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn store<S: Simd>(&mut self, simd: S, registers: &mut [Plane]) -> Flow {
        let detail = self.detail();
        let Op::Store(transfer) = &detail.op else { return Ok(()) };
        let addresses = Addresses::of(registers, detail.sources[0], transfer);
        let (values, words) = (&detail.sources[1..], transfer.size.div_ceil(4));
        let mut remaining = self.path.mask;
        while remaining != 0 {
            if addresses.high.first(remaining) == address::LOCAL {
                let mask = self.stack_lanes(simd, &addresses, transfer.size, remaining, true)?;
                for word in 0..words {
                    self.store_stack(
                        simd,
                        &addresses.low,
                        transfer.size,
                        word,
                        &stored_word(registers, values, transfer, word),
                        mask,
                    );
                }
                remaining &= !mask;
                continue;
            }
            let Some((Some(object), span)) =
                next_span(simd, memory_of!(self), &addresses, transfer.size, remaining)
            else {
                return Err(self.bad_access(&addresses, transfer.size, remaining, true));
            };
            self.pass.before_write(simd, self.worker, self.grid.allocation(object), &span)?;
            for word in 0..words {
                span.store(simd, word, &stored_word(registers, values, transfer, word));
            }
            remaining &= !span.mask();
            let is_atomic = matches!(transfer.strength, Strength::Atomic { .. });
            let event = self.event(
                object,
                &span,
                if is_atomic { AccessKind::AtomicWrite } else { AccessKind::Write },
                transfer.strength,
            );
            if let Some(exact) = self.worker.observer.access(simd, &mut self.block.sets, &event) {
                exact.store(&event, &all_stored_words(registers, values, transfer));
            }
            self.block.activity.progressed = true;
        }
        Ok(())
    }

    /// The lanes of `mask` that access their stack, the lowest among them.
    #[inline(always)]
    fn stack_lanes<S: Simd>(
        &self,
        simd: S,
        addresses: &Addresses,
        size: u32,
        mask: Mask,
        write: bool,
    ) -> Flow<Mask> {
        let starts = (self.worker.frames[self.path.frame].end_word * 4 + 1).saturating_sub(size);
        let (low, high) = (&addresses.low.0, &addresses.high.0);
        let outside = Plane::from_fn(|lane| {
            (high[lane] ^ address::LOCAL) | u32::from(low[lane] >= starts) | low[lane] & (size - 1)
        });
        let inside = mask & !simd.nonzero(&outside);
        if inside & mask & mask.wrapping_neg() == 0 {
            Err(self.bad_access(addresses, size, mask, write))
        } else {
            Ok(inside)
        }
    }

    #[inline(always)]
    fn load_stack<S: Simd>(&self, simd: S, offsets: &Plane, word: u32, mask: Mask) -> Plane {
        let first = offsets.first(mask);
        let words = if simd.nonzero(&Plane::from_fn(|lane| offsets.0[lane] ^ first)) & mask == 0 {
            self.warp.stack[(first / 4 + word) as usize]
        } else {
            let mut words = Plane::ZERO;
            lanes(mask).for_each(|lane| {
                words.0[lane] = self.warp.stack[(offsets.0[lane] / 4 + word) as usize].0[lane]
            });
            words
        };
        Plane::from_fn(|lane| words.0[lane] >> (offsets.0[lane] % 4 * 8))
    }

    #[inline(always)]
    fn store_stack<S: Simd>(
        &mut self,
        simd: S,
        offsets: &Plane,
        size: u32,
        word: u32,
        value: &Plane,
        mask: Mask,
    ) {
        let (first, bits) = (offsets.first(mask), u32::MAX >> (32 - 8 * size.min(4)));
        let merged = |old: u32, offset: u32, new: u32| {
            old & !(bits << (offset % 4 * 8)) | new << (offset % 4 * 8)
        };
        if simd.nonzero(&Plane::from_fn(|lane| offsets.0[lane] ^ first)) & mask == 0 {
            let plane = &mut self.warp.stack[(first / 4 + word) as usize];
            let new = Plane::from_fn(|lane| merged(plane.0[lane], first, value.0[lane]));
            return simd.assign(plane, &new, mask);
        }
        for lane in lanes(mask) {
            let cell = &mut self.warp.stack[(offsets.0[lane] / 4 + word) as usize].0[lane];
            *cell = merged(*cell, offsets.0[lane], value.0[lane]);
        }
    }

    /// The fault of the lowest lane of `mask`.
    #[cold]
    pub(super) fn bad_access(
        &self,
        addresses: &Addresses,
        size: u32,
        mask: Mask,
        write: bool,
    ) -> Box<Halt> {
        self.fault(
            self.bad_address(addresses.first(mask), size, write),
            mask.trailing_zeros() as usize,
        )
    }

    #[cold]
    pub(super) fn bad_address(&self, address: u64, size: u32, write: bool) -> FaultKind {
        let grid = self.grid;
        let is_shared = (address >> 32) as u32 == address::SHARED && grid.cluster_size > 1;
        let address = match address::rank_in(address).filter(|_| is_shared) {
            Some(rank) if rank >= grid.cluster_size => {
                let blocks = grid.cluster_size;
                return FaultKind::Other(format!(
                    "an access to block {rank} of a cluster of {blocks}"
                ));
            }
            Some(rank) => address - (u64::from(rank + 1) << address::RANK_SHIFT),
            None => address,
        };
        let offset = i64::from(address as u32);
        let nearest = match (address >> 32) as u32 {
            address::LOCAL => Some((
                Object::Local { size: u64::from(self.worker.frames[self.path.frame].end_word) * 4 },
                offset,
            )),
            address::PARAMS => Some((Object::Params { size: grid.params.len() }, offset)),
            window if window.abs_diff(address::SHARED) <= 8 && !grid.shared.is_empty() => {
                let from_first = address as i64
                    - address::in_window(address::SHARED, address::SHARED_STRIDE) as i64;
                let stride = i64::from(address::SHARED_STRIDE);
                let index =
                    ((from_first + stride / 2) / stride).clamp(0, grid.shared.len() as i64 - 1);
                let start =
                    address::in_window(address::SHARED, grid.shared[index as usize].address);
                Some((grid.object(index as ObjectId), address as i64 - start as i64))
            }
            _ => grid.memory.nearest(address).map(|allocation| {
                (allocation.object(), address.wrapping_sub(allocation.address) as i64)
            }),
        };
        let inside = nearest.as_ref().is_some_and(|(object, offset)| {
            *offset >= 0 && *offset as u64 + u64::from(size) <= object.size()
        });
        match inside {
            true if address % u64::from(size) != 0 => FaultKind::Misaligned { address, size },
            true => FaultKind::Other(
                "a write to the kernel's parameters, or an atomic on the stack".into(),
            ),
            false => FaultKind::OutOfBounds { address, size, write, nearest },
        }
    }
}

#[inline(never)]
fn all_stored_words(
    registers: &[Plane],
    values: &[Slot],
    transfer: &Transfer,
) -> [Plane; MAX_WORDS] {
    let mut words = [Plane::ZERO; MAX_WORDS];
    for (word, plane) in (0..transfer.size.div_ceil(4)).zip(&mut words) {
        *plane = stored_word(registers, values, transfer, word);
    }
    words
}

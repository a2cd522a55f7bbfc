//! The bytes behind device memory, and the bounds check that every access goes through.
//!
//! Blocks on different cores share these bytes without locks. They touch the same byte only
//! through atomics, unless the kernel itself races; such a run yields arbitrary values, which are
//! checked like any others, and it is then undone and repeated on one core.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, Ordering::Relaxed};

use ldls_device::DeviceError;

use super::MAX_ALLOCATION;
use crate::exec::lanes::{LANES, Mask, Plane, lanes};
use crate::exec::simd::{Simd, WINDOW, is_consecutive};

pub(crate) struct Bytes {
    start: NonNull<u8>,
    len: u64,
    /// None for memory that the host lends.
    layout: Option<Layout>,
}

// SAFETY: the bytes are plain data; see the module's comment for their shared use.
unsafe impl Send for Bytes {}
// SAFETY: as above.
unsafe impl Sync for Bytes {}

fn within_limit(len: u64) -> Result<(), DeviceError> {
    if len > MAX_ALLOCATION {
        Err(DeviceError::OutOfMemory { requested: len, limit: MAX_ALLOCATION })
    } else {
        Ok(())
    }
}

impl Bytes {
    /// The system's allocator gives large blocks untouched, so they cost only the pages that are used.
    pub fn zeroed(len: u64) -> Result<Self, DeviceError> {
        within_limit(len)?;
        let failed = || {
            DeviceError::Unavailable(format!(
                "the system has no room for {len} more bytes of device memory"
            ))
        };
        let layout = Layout::from_size_align(len as usize + WINDOW, 16).map_err(|_| failed())?;
        // SAFETY: the layout's size is not zero.
        let start = NonNull::new(unsafe { System.alloc_zeroed(layout) }).ok_or_else(failed)?;
        Ok(Bytes { start, len, layout: Some(layout) })
    }

    /// # Safety
    /// `len` bytes at `start` must stay valid, and be used by nothing else while the device uses them.
    pub unsafe fn lent(start: NonNull<u8>, len: u64) -> Result<Self, DeviceError> {
        within_limit(len).map(|()| Bytes { start, len, layout: None })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        // SAFETY: `len` initialised bytes are at `start`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len as usize) }
    }

    /// The eight bytes at `offset`, with zeros for any past the end.
    #[inline]
    pub fn word_at(&self, offset: u64) -> u64 {
        let mut word = [0; 8];
        // The first arm, whose length is known, becomes a single load.
        match self.len.saturating_sub(offset) {
            8.. => self.copy_out(offset, &mut word),
            rest => self.copy_out(offset.min(self.len), &mut word[..rest as usize]),
        }
        u64::from_le_bytes(word)
    }

    /// Copies out what there is of `len` bytes at `offset`.
    pub fn to_vec(&self, offset: u64, len: u64) -> Vec<u8> {
        let offset = offset.min(self.len);
        let mut copy = vec![0; len.min(self.len - offset) as usize];
        self.copy_out(offset, &mut copy);
        copy
    }

    #[inline(always)]
    fn copy_out(&self, offset: u64, copy: &mut [u8]) {
        assert!(offset <= self.len && copy.len() as u64 <= self.len - offset);
        // SAFETY: the range is within the bytes, and `copy` is another allocation.
        unsafe {
            self.start
                .as_ptr()
                .add(offset as usize)
                .copy_to_nonoverlapping(copy.as_mut_ptr(), copy.len())
        };
    }

    /// Copies in what fits of `bytes` at `offset`.
    pub fn overwrite(&self, offset: u64, bytes: &[u8]) {
        let offset = offset.min(self.len);
        let len = bytes.len().min((self.len - offset) as usize);
        // SAFETY: the range was clamped to the bytes, to which a shared borrow hands out no slice.
        unsafe {
            self.start.as_ptr().add(offset as usize).copy_from_nonoverlapping(bytes.as_ptr(), len)
        };
    }

    /// What there is of `len` bytes at `offset`, seen at the device address `address`.
    #[inline(always)]
    pub fn region(&self, offset: u64, len: u64, address: u64) -> Region<'_> {
        let offset = offset.min(self.len);
        let readable = self.layout.map_or(self.len, |layout| layout.size() as u64) - offset;
        let start = self.start.as_ptr().wrapping_add(offset as usize);
        Region { start, len: len.min(self.len - offset), readable, address, bytes: PhantomData }
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        if let Some(layout) = self.layout {
            // SAFETY: `start` came from `alloc_zeroed` with this layout.
            unsafe { System.dealloc(self.start.as_ptr(), layout) };
        }
    }
}

/// One object, as the device addresses it.
#[derive(Clone, Copy)]
pub(crate) struct Region<'a> {
    start: *mut u8,
    len: u64,
    /// At least `len`: the bytes that may be read, padding included.
    readable: u64,
    address: u64,
    bytes: PhantomData<&'a Bytes>,
}

impl<'a> Region<'a> {
    /// The lanes of `mask` whose `size` bytes at `high:low` are aligned and inside the region.
    #[inline(always)]
    pub fn span<S: Simd>(
        self,
        simd: S,
        low: &Plane,
        high: &Plane,
        size: u32,
        mask: Mask,
    ) -> Span<'a> {
        let (base_low, base_high) = (self.address as u32, (self.address >> 32) as u32);
        let last = self.len.checked_sub(size.into());
        let limit = last.unwrap_or(0) as u32;
        let offsets = Plane::from_fn(|lane| low.0[lane].wrapping_sub(base_low));
        let outside = Plane::from_fn(|lane| {
            let carried = high.0[lane].wrapping_sub(u32::from(low.0[lane] < base_low));
            (carried ^ base_high)
                | u32::from(offsets.0[lane] > limit)
                | low.0[lane] & size.wrapping_sub(1)
        });
        Span {
            region: self,
            offsets,
            size,
            mask: if last.is_some() { mask & !simd.nonzero(&outside) } else { 0 },
        }
    }

    /// The usual case of `span`, in fewer instructions and with none for the access to wait on: all
    /// lanes access `SIZE` bytes at `high:low` plus `offset`, and have the upper half of the lowest.
    #[inline(always)]
    pub fn word_span<const SIZE: u32, S: Simd>(
        self,
        simd: S,
        low: &Plane,
        high: &Plane,
        offset: i64,
        mask: Mask,
    ) -> Option<Span<'a>> {
        let upper = high.first(mask);
        // The lower half that reaches the region's first byte; a lane beyond 2^32 of it must not wrap.
        let start =
            self.address.wrapping_sub(offset as u64).wrapping_sub(u64::from(upper) << 32) as i64;
        let (size, bits) = (i64::from(SIZE), SIZE.ilog2());
        let ceiling = i64::from(u32::MAX).checked_sub(start)?.min(self.len as i64 - size);
        let floor = start.checked_neg()?.max(0).checked_add(size - 1)? >> bits;
        let words = u32::try_from((ceiling >> bits) - floor)
            .ok()
            .filter(|_| self.address.is_multiple_of(SIZE.into()))?;
        let offsets = Plane::from_fn(|lane| low.0[lane].wrapping_sub(start as u32));
        // The rotation moves a misalignment to the top, where it fails the same comparison.
        let outside = Plane::from_fn(|lane| {
            let word = offsets.0[lane].rotate_right(bits).wrapping_sub(floor as u32);
            (word.max(words) ^ words) | (high.0[lane] ^ upper)
        });
        (simd.nonzero(&outside) & mask == 0).then_some(Span {
            region: self,
            offsets,
            size: SIZE,
            mask,
        })
    }
}

/// The accesses of some lanes, known to be inside one region.
pub(crate) struct Span<'a> {
    region: Region<'a>,
    offsets: Plane,
    size: u32,
    mask: Mask,
}

impl Span<'_> {
    pub fn mask(&self) -> Mask {
        self.mask
    }

    pub fn offsets(&self) -> &Plane {
        &self.offsets
    }

    pub fn size(&self) -> u32 {
        self.size
    }

    /// The device address that the offsets are relative to.
    pub fn base(&self) -> u64 {
        self.region.address
    }

    #[inline(always)]
    fn pointer(&self, lane: usize) -> *mut u8 {
        self.region.start.wrapping_add(self.offsets.0[lane] as usize)
    }

    /// Word `word` of each lane's access; an access of under four bytes is zero-extended.
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, word: u32) -> Plane {
        let skipped = word * 4;
        assert!(skipped < self.size);
        if self.size >= 4 {
            let start = self.region.start.wrapping_add(skipped as usize);
            // SAFETY: each lane of the mask has `size` bytes at its offset, a power of two above `skipped`.
            return unsafe {
                simd.gather(
                    start,
                    self.region.readable - u64::from(skipped),
                    &self.offsets,
                    self.mask,
                )
            };
        }
        let mut values = Plane::ZERO;
        for lane in lanes(self.mask) {
            let pointer = self.pointer(lane);
            // SAFETY: the lane is in the mask, so it has `size` bytes there.
            values.0[lane] = unsafe {
                if self.size == 1 {
                    pointer.read().into()
                } else {
                    pointer.cast::<u16>().read_unaligned().into()
                }
            };
        }
        values
    }

    /// Where lanes overlap, the highest wins.
    #[inline(always)]
    pub fn store<S: Simd>(&self, simd: S, word: u32, values: &Plane) {
        let skipped = word * 4;
        assert!(skipped < self.size);
        if self.size >= 4 {
            // SAFETY: as in `load`.
            return unsafe {
                simd.scatter(
                    self.region.start.wrapping_add(skipped as usize),
                    &self.offsets,
                    self.mask,
                    values,
                )
            };
        }
        for lane in lanes(self.mask) {
            let (pointer, value) = (self.pointer(lane), values.0[lane]);
            // SAFETY: the lane is in the mask, so it has `size` bytes there.
            unsafe {
                if self.size == 1 {
                    pointer.write(value as u8)
                } else {
                    pointer.cast::<u16>().write_unaligned(value as u16)
                }
            };
        }
    }

    /// Both words of each lane's eight bytes.
    #[inline(always)]
    pub fn store_pair<S: Simd>(&self, simd: S, low: &Plane, high: &Plane) {
        if self.size != 8 || self.mask != Mask::MAX || !is_consecutive(simd, &self.offsets, 8) {
            self.store(simd, 0, low);
            return self.store(simd, 1, high);
        }
        let mut pairs = [0; LANES];
        for (lane, pair) in pairs.iter_mut().enumerate() {
            *pair = (u64::from(high.0[lane]) << 32 | u64::from(low.0[lane])).to_le();
        }
        // SAFETY: the lanes' accesses, all inside the region, are exactly these bytes.
        unsafe { self.pointer(0).cast::<[u64; LANES]>().write_unaligned(pairs) };
    }

    /// Replaces one lane's value by `change` of it, and returns the old and the new one. Only
    /// with `contended` is that atomic between cores.
    #[inline(always)]
    pub fn update(&self, lane: usize, contended: bool, change: impl Fn(u64) -> u64) -> (u64, u64) {
        let pointer = self.pointer(lane);
        assert!(
            self.mask >> lane & 1 != 0
                && self.size >= 2
                && pointer.addr() & (self.size as usize - 1) == 0
        );
        macro_rules! update {
            ($atomic:ty, $word:ty) => {{
                // SAFETY: the assertion shows the pointer aligned, with at least a word of this size behind it.
                let cell = unsafe { <$atomic>::from_ptr(pointer.cast()) };
                let mut old = cell.load(Relaxed);
                loop {
                    let new = change(old.into()) as $word;
                    if !contended {
                        cell.store(new, Relaxed);
                    } else if let Err(current) = cell.compare_exchange_weak(old, new, Relaxed, Relaxed) {
                        old = current;
                        continue;
                    }
                    break (old.into(), new.into());
                }
            }};
        }
        match self.size {
            2 => update!(AtomicU16, u16),
            4 => update!(AtomicU32, u32),
            _ => update!(AtomicU64, u64),
        }
    }
}

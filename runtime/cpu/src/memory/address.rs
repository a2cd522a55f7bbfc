//! The generic address space. The upper 32 bits of an address tell which memory it is in.

pub(crate) const SHARED: u32 = 0x10;
pub(crate) const LOCAL: u32 = 0x20;
pub(crate) const PARAMS: u32 = 0x30;
/// Global memory is everything above this window.
pub(crate) const FUNCTIONS: u32 = 0x40;

/// Each shared variable starts at its own multiple of this, so that an overrun reaches no other.
pub(crate) const SHARED_STRIDE: u32 = 1 << 20;

/// The bytes of stack that a thread may use, as on a GPU.
pub(crate) const MAX_STACK: u32 = 512 << 10;

pub(crate) const fn in_window(window: u32, offset: u32) -> u64 {
    (window as u64) << 32 | offset as u64
}

/// The offset in the shared window of the kernel's shared variable `index`.
pub(crate) fn shared(index: usize) -> Option<u32> {
    u32::try_from(index + 1).ok()?.checked_mul(SHARED_STRIDE)
}

/// The shared variable that an offset is in or nearest to.
pub(crate) fn shared_index(offset: u32) -> usize {
    (offset.wrapping_sub(SHARED_STRIDE / 2) / SHARED_STRIDE) as usize
}

pub(crate) fn of_function(index: usize) -> u64 {
    in_window(FUNCTIONS, index as u32)
}

/// In a cluster, a shared address may hold 1 more than the rank of its block, from this bit up.
pub(crate) const RANK_SHIFT: u32 = 27;
/// A descriptor of `wgmma` keeps only the bits of a shared address that are below this.
pub(crate) const DESCRIBED_BYTES: u32 = 1 << 18;

/// The block that a shared address names, if it names one.
#[inline(always)]
pub(crate) fn rank_in(address: u64) -> Option<u32> {
    (address as u32 >> RANK_SHIFT).checked_sub(1)
}

/// The same place in the shared memory of block `rank`.
pub(crate) fn with_rank(address: u64, rank: u32) -> u64 {
    address & !(u64::from(u32::MAX) >> RANK_SHIFT << RANK_SHIFT) | u64::from(rank + 1) << RANK_SHIFT
}

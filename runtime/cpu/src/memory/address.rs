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

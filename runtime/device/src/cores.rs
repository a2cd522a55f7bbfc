//! How many cores this process uses.

use std::num::NonZero;
use std::sync::OnceLock;

static LIMIT: OnceLock<NonZero<usize>> = OnceLock::new();

/// The first call holds.
pub fn limit_cores(count: NonZero<usize>) {
    LIMIT.get_or_init(|| count);
}

pub fn cores() -> usize {
    LIMIT
        .get()
        .copied()
        .or_else(|| std::thread::available_parallelism().ok())
        .map_or(1, usize::from)
}

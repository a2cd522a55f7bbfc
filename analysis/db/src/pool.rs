//! The threads that analysis runs on, and what becomes of a panic there.

use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{LazyLock, OnceLock, mpsc};

/// Parsing and lowering recurse as deep as their limits allow. Only the pages touched cost memory.
const STACK_BYTES: usize = 64 << 20;

static THREADS: OnceLock<usize> = OnceLock::new();

/// Sets how many threads analysis has, in place of one for each core. Call it before the first check.
pub fn limit_threads(count: usize) {
    THREADS.get_or_init(|| count);
}

static POOL: LazyLock<ThreadPool> = LazyLock::new(|| {
    let builder = ThreadPoolBuilder::new().stack_size(STACK_BYTES);
    builder
        .num_threads(THREADS.get().copied().unwrap_or(0))
        .thread_name(|index| format!("ldls-analysis-{index}"))
        .build()
        .expect("threads can be started")
});

/// Runs `work` in the pool and waits for it. Unlike with `install`, a caller that is a worker of
/// another pool takes up no further files meanwhile, which would all be in memory at once.
pub(crate) fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, receiver) = mpsc::channel();
    POOL.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(work)))));
    receiver.recv().expect("the work sends its result").unwrap_or_else(|panic| resume_unwind(panic))
}

/// Turns a panic in `work` into the reason why something was not analysed. Cancellation passes.
pub(crate) fn contain<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        if panic.is::<salsa::Cancelled>() {
            resume_unwind(panic);
        }
        let cause = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        format!("a bug in ldls stopped the analysis: {}", cause.unwrap_or("no cause was given"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_contained_and_cancellation_is_not() {
        let reason = run(|| contain(|| panic!("index {}", 3))).unwrap_err();
        assert_eq!(reason, "a bug in ldls stopped the analysis: index 3");
        let cancel = || contain(|| resume_unwind(Box::new(salsa::Cancelled::PendingWrite)));
        assert!(salsa::Cancelled::catch(|| run(cancel)).is_err());
    }
}

//! Ends in good order on a signal. Compilers and programs have process groups of their own, which a
//! terminal's signals do not reach.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// Those that the process was not started to ignore, as under `nohup`.
fn ending() -> Vec<i32> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|it| u64::from_str_radix(it.strip_prefix("SigIgn:")?.trim(), 16).ok());
    [SIGHUP, SIGINT, SIGTERM]
        .into_iter()
        .filter(|signal| mask.unwrap_or(0) >> (signal - 1) & 1 == 0)
        .collect()
}

/// Calls `react` on the first signal. A second one ends the process at once.
pub fn on_first(react: impl FnOnce() + Send + 'static) {
    let Ok(mut signals) = Signals::new(ending()) else { return };
    std::thread::spawn(move || {
        let mut arriving = signals.forever();
        arriving.next();
        react();
        arriving.for_each(|signal| drop(emulate_default_handler(signal)));
    });
}

/// Runs `work` with a flag that a signal sets, and lets that signal end the process afterwards.
pub fn deferred<T>(work: impl FnOnce(&Arc<AtomicBool>) -> T) -> T {
    static FLAGS: OnceLock<(Arc<AtomicBool>, Arc<AtomicBool>, Arc<AtomicUsize>)> = OnceLock::new();
    let (is_fatal, cancelled, received) = FLAGS.get_or_init(|| {
        let (is_fatal, cancelled, received) = (Arc::default(), Arc::default(), Arc::default());
        for signal in ending() {
            // In this order, a second signal finds `is_fatal` set.
            let _ = flag::register_conditional_default(signal, Arc::clone(&is_fatal));
            let _ = flag::register_usize(signal, Arc::clone(&received), signal as usize);
            [&is_fatal, &cancelled]
                .into_iter()
                .for_each(|it| drop(flag::register(signal, Arc::clone(it))));
        }
        (is_fatal, cancelled, received)
    });
    is_fatal.store(false, Ordering::SeqCst);
    let result = work(cancelled);
    is_fatal.store(true, Ordering::SeqCst);
    if let signal @ 1.. = received.load(Ordering::SeqCst) {
        let _ = emulate_default_handler(signal as i32);
    }
    result
}

//! With no runs there is no process or folder to clear away, so a signal may end ldls at once.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub fn on_first(_: impl FnOnce() + Send + 'static) {}

pub fn deferred<T>(work: impl FnOnce(&Arc<AtomicBool>) -> T) -> T {
    work(&Arc::default())
}

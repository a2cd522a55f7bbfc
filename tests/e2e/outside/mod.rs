//! Agreement with real builds, runtimes, report readers and file systems.

mod builds;
mod editors;
mod files;
mod processes;
mod reports;
mod runtimes;

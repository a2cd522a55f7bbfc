//! A device that runs PTX on the CPU, and the monitor that finds races in such a run.

mod monitor;

pub use monitor::report::*;

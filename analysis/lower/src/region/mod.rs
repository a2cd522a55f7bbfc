//! Turns one kernel entry or OpenMP construct into the SPMD model. It knows nothing of its caller's syntax.

mod assemble;
mod branches;
mod driver;
mod entry;
mod guesses;
mod kernel;
mod lifetimes;
mod omp;
mod parameters;
mod passes;
mod recorder;
mod shape;

pub use driver::RegionDriver;
pub use entry::{Configuration, Entry, kernel_header};
pub use kernel::{kernel_footprint, kernel_model};
pub use omp::{exec_construct, exec_passive, fork, openmp_call};
pub use passes::{Body, Recording, facts_on_entry, record};

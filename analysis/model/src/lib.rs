//! The SPMD model of a region, and the results that are derived from it.

mod launch;
mod outcome;

pub use launch::*;
pub use outcome::*;

//! The functions of system and CUDA headers, by exact qualified name. Classes are in the prelude.

mod builtin;
mod table;

pub use builtin::*;
pub use table::{LAUNCH_FUNCTIONS, known};

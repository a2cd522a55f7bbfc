//! Follows host code to the regions that it starts. It knows nothing of phases or of the solver.

mod account;
mod driver;
mod launch;
mod leading;
mod parts;
mod queueing;
mod resources;
mod roots;
mod runtime;
mod sites;
mod state;
mod summary;
mod timelines;
mod trace;
mod walk;

pub use parts::{Part, parts};
pub use timelines::{Timeline, timelines};
pub use walk::{Work, walk_host};

//! Symbolic execution of expressions, statements, calls and loops into a [`Sink`].
//!
//! It does not know whether it walks the host or a region: a [`Driver`] says what differs.

mod addresses;
mod allocation;
mod async_copies;
mod atomic_statement;
mod budget;
mod calls;
mod capture;
mod conditions;
mod contents;
mod control;
mod copies;
mod declarations;
mod destructors;
mod effects;
mod evaluator;
mod events;
mod exceptions;
mod expr;
mod forgetting;
mod globals;
mod grid;
mod held_pointers;
mod indices;
mod invoke;
mod loops;
mod memory;
mod objects;
mod opaque;
mod operators;
mod packs;
mod pointers;
mod recurrence;
mod scalars;
mod services;
mod sink;
mod sizes;
mod spmd;
mod statics;
mod stmt;
mod store;
mod trips;
mod unknowns;
mod visibility;

pub use addresses::*;
pub use budget::*;
pub use capture::*;
pub use evaluator::*;
pub use grid::*;
pub use scalars::*;
pub use sink::*;
pub use spmd::*;
pub use statics::*;
pub use store::*;
pub use trips::*;

//! The SPMD model of a region, and the results that are derived from it.

mod arithmetic;
mod assumption;
mod collision;
mod cond;
mod display;
pub mod effort;
mod gap;
mod induction;
mod launch;
mod outcome;
mod pipeline;
mod range;
mod region;
mod rewrite;
mod term;
pub mod timeline;

pub use assumption::Assumption;
pub use collision::{Collision, Index, Unknowns};
pub use cond::{Cond, CondKind};
pub use gap::{Gap, GapKind};
pub use induction::{Drifting, Induction};
pub use launch::*;
pub use outcome::*;
pub use pipeline::*;
pub use range::Range;
pub use region::*;
pub use rewrite::{Atoms, Substitution};
pub use term::{Atom, AtomKind, Monomial, Role, Symbol, Term, cofactor, gcd};

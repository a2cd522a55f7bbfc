//! The steps of a loop's variables that have no closed form.

use crate::{Atom, Cond, Term};

/// One iteration of a loop, from which bounds on its variables can be proved by induction.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Induction {
    pub counter: Atom,
    pub variables: Vec<Drifting>,
    /// The iteration runs to its end.
    pub completes: Cond,
    /// What is known there.
    pub facts: Cond,
}

/// An integer, or how far a pointer has moved.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Drifting {
    /// Its value before the loop.
    pub start: Term,
    /// Its value when any iteration but the first begins: a function of the counter.
    pub unknown: Atom,
    /// Its value when the iteration ends.
    pub next: Term,
}

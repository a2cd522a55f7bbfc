//! What orders a program's launches, copies and host accesses, and the races between them.
//!
//! The rules are those of the CUDA Runtime API's "API synchronization behavior" and "Stream
//! synchronization behavior". Each operation has a vector clock. As in TARDIS, its whole access set is
//! intersected with those of the operations that its clock lacks, so the order of the run is of no account.

pub(crate) mod clock;
mod history;
pub(crate) mod ledger;
pub(crate) mod order;
pub(crate) mod sites;
pub(crate) mod threads;
pub(crate) mod uses;

//! LD, the two-pass race detector of Li et al., as a PTX-to-PTX rewrite.
//!
//! Each unit (a block, then a warp) runs on a private copy of the target objects. Diffing the
//! copies finds write-write races. Each unit then runs again on a copy that holds the others'
//! writes; if its results change, it read one of them. No access is logged.
//!
//! Where it departs from the paper:
//! - The passes are also compared on the registers and stack that live past a barrier. Otherwise a
//!   racy read whose value is stored only after the next barrier would go unseen.
//! - A store marks its page of global memory, so that a diff costs what was written.
//! - Objects that were proved race-free get one copy for each pass, which all units share: the
//!   re-run must not apply `x[i] += 1` twice.
//! - Code that cannot read what it writes gets no second pass.
//! - It goes on after the first race.
//!
//! What it misses: a write that is undone before the next barrier; a racy read that changes no
//! result; races between two instructions of one warp. It declines kernels that synchronise
//! through atomics or fences.
//!
//! Invariant: this crate knows a device only through [`Device`], so every device runs the same PTX.

mod kernel;
mod layout;
mod passes;
mod rereads;
mod rewrite;

use std::ops::Range;

use ldls_device::{Address, Buffer, Device, DeviceError, Launch, Place};
use ldls_ptx::Module;

/// What a launch does to an object in global memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    ReadOnly,
    /// Written, and known to be free of races.
    Proved,
    /// Written, and to be checked.
    Target,
}

/// A buffer or a module variable that the launch accesses.
#[derive(Clone, Debug)]
pub struct Object {
    pub buffer: Buffer,
    /// The offsets that the launch can access, in order.
    pub touched: Vec<Range<u64>>,
    pub role: Role,
}

/// A launch whose module and buffers are ready on the device.
pub struct Job<'a> {
    /// The module that `launch.module` was loaded from.
    pub module: &'a Module,
    pub launch: &'a Launch,
    pub objects: &'a [Object],
    /// The PTX names of the shared variables that are known to be free of races.
    pub proved_shared: &'a [String],
    /// The most bytes that private copies may take at one time.
    pub memory_limit: u64,
}

/// Who was told apart when a race showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Blocks,
    /// The warps of one block.
    Warps,
    /// All warps of the grid, for a kernel with no barrier and no shared memory.
    GridWarps,
    /// The lanes of one store instruction.
    Lanes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Two units changed one byte to different values.
    WriteWrite,
    /// A unit's results changed when it saw the others' writes.
    ReadWrite,
    /// Two units changed one byte to the same value.
    SameValue,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub level: Level,
    pub kind: Kind,
    /// The round of reshuffling in which it first showed, from 1.
    pub round: u32,
    /// The aligned 8 bytes of a global target in which it showed, if it showed in one.
    pub address: Option<Address>,
    /// The accesses of the code between barriers in which it showed, innermost places.
    pub accesses: Vec<Place>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    pub findings: Vec<Finding>,
    /// Rounds of two passes each; none if there was no target.
    pub rounds: u32,
    /// The most bytes that private copies took.
    pub private_bytes: u64,
    pub instructions: u64,
    /// Why the check ended early. The findings until then stand.
    pub stopped: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The text completes "LD does not apply: ".
    #[error("LD does not apply: {0}")]
    Declined(String),
    #[error("LD needs {needed} bytes for its private copies, and the memory limit is {limit}")]
    MemoryLimit { needed: u64, limit: u64 },
    #[error(transparent)]
    Device(#[from] DeviceError),
}

fn decline<T>(reason: impl Into<String>) -> Result<T, Error> {
    Err(Error::Declined(reason.into()))
}

/// Checks the launch at block level, then at warp level. The objects keep their content.
pub fn check(device: &mut dyn Device, job: &Job) -> Result<Outcome, Error> {
    passes::check(device, job)
}

/// Runs the launch so that the objects' final content does not depend on the schedule: the units'
/// writes are merged in the order of their indices. Gives the number of instructions executed.
pub fn run_deterministically(device: &mut dyn Device, job: &Job) -> Result<u64, Error> {
    passes::run_deterministically(device, job)
}

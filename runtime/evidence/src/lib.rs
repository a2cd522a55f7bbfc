//! What runs saw, and what that says about a finding. Kernel runs and program runs, CUDA and
//! OpenMP, all report in these terms and are judged by one set of rules.
//!
//! Invariant: nothing here compiles, runs or reads a file.

mod claim;
mod exercise;
mod judge;
mod streams;
mod values;

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

pub use claim::{Claim, ClaimedAccess, Lines, Pair};
pub use judge::{Judgement, Status, corroborate, judge};
pub use ldls_device::{Location, Place};
use serde::{Deserialize, Serialize};
pub use streams::{Actor, Hazard, Side, StreamName, StreamRace};
pub use values::{Origin, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Detector {
    Ld,
    Monitor,
    Tardis,
}

impl Detector {
    pub fn name(self) -> &'static str {
        match self {
            Detector::Ld => "ld",
            Detector::Monitor => "monitor",
            Detector::Tardis => "tardis",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    Race,
    /// The threads synchronise, but too narrowly.
    ScopedRace,
    /// Two stores of one value.
    BenignRace,
    Divergence,
    OutOfBounds,
    Deadlock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Operation {
    Read,
    Write,
    /// At a barrier, or in a deadlock.
    Wait,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    pub location: Location,
    pub operation: Operation,
    pub is_atomic: bool,
    /// "thread 3 of block 1"
    pub thread: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Strength {
    Seen,
    /// It happened, but the code may mean it: this confirms a finding and makes none.
    Supporting,
    /// It happened, but a made-up value or buffer may be the cause.
    Doubtful,
    /// It did not happen, but nothing seems to prevent it: this only rules out a dismissal.
    Predicted,
}

/// Something wrong that a run saw.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sighting {
    pub kind: Kind,
    pub message: String,
    /// Two for a race.
    pub accesses: Vec<Access>,
    /// The names of the memory in the source; none if they are not known.
    pub object: Vec<String>,
    /// Of a byte that both accesses touch, in that memory; at a barrier, of the absent thread.
    pub offset: Option<u64>,
    /// What was missing, and where.
    pub explanation: Option<(Location, String)>,
    /// It is a race between threads of one CUDA block.
    pub is_within_block: bool,
    pub strength: Strength,
    pub detectors: BTreeSet<Detector>,
}

/// An access that was executed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Executed {
    pub id: AccessId,
    pub location: Location,
    pub operation: Operation,
    pub object: Vec<String>,
    /// The thread that executed it, if only one did.
    pub only_thread: Option<String>,
    pub is_atomic: bool,
    /// It ran again after a barrier, as far as that is known.
    pub is_repeated: bool,
}

/// The same for one access in every launch of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AccessId(u64);

impl AccessId {
    pub fn of(identity: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        identity.hash(&mut hasher);
        Self(hasher.finish())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Between {
    /// Of one block or team, between two of its barriers.
    Threads,
    /// Of one launch.
    Blocks,
    /// Two blocks that touched one byte, in an order that their synchronisation fixed.
    Sharers,
}

/// Accesses that no barrier kept apart.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Phase {
    pub between: Between,
    /// An access that one thread or block alone made has a number for it.
    pub accesses: Vec<(AccessId, Option<u32>)>,
}

/// Whose input a run had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Input {
    /// No buffer that was read is generated.
    #[default]
    Given,
    /// One of several fillings of the buffers.
    Generated,
    /// Made up in a way that no second run can make up for, so it may have caused what it saw.
    Guessed,
}

/// One run, on one launch and one input.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trial {
    /// Trials of one launch differ only in what the buffers hold.
    pub launch: String,
    /// "idx=zeros"; may be empty.
    pub content: String,
    pub input: Input,
    /// The sizes and scalars that were made up: `block`, `grid`, `n`.
    pub guesses: Vec<String>,
    /// The buffers that were read, and whose content was made up.
    pub generated: Vec<String>,
    pub sightings: Vec<Sighting>,
    pub executed: Vec<Executed>,
    pub phases: Vec<Phase>,
    /// The detector that decides dismissals.
    pub watcher: Option<Detector>,
    /// Only this detector may confirm.
    pub confirming: Option<Detector>,
    /// Why it ended early.
    pub failure: Option<String>,
    /// Why its silence means nothing, although it ran to its end.
    pub partial: Option<String>,
}

impl Trial {
    /// Replaces the file of every place.
    pub fn rename_files(&mut self, rename: &mut dyn FnMut(&str) -> String) {
        let sighted = self.sightings.iter_mut().flat_map(|sighting| {
            let accesses = sighting.accesses.iter_mut().map(|access| &mut access.location);
            accesses.chain(sighting.explanation.as_mut().map(|(location, _)| location))
        });
        let executed = self.executed.iter_mut().map(|access| &mut access.location);
        for place in sighted.chain(executed).flat_map(|location| &mut location.0) {
            place.file = rename(&place.file);
        }
    }
}

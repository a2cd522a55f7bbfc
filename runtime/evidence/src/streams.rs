//! Races between the launches, copies and host accesses of a program.

use serde::{Deserialize, Serialize};

use crate::{Location, Operation};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Actor {
    /// By its name in the source.
    Kernel(String),
    Copy,
    /// `cudaMemcpy` from pageable memory, which returns before the bytes have arrived.
    StagedCopy,
    Memset,
    Allocation,
    Free,
    Callback,
    Host,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StreamName {
    Legacy,
    /// With the number of its thread.
    PerThread(u32),
    Created {
        number: u32,
        is_blocking: bool,
        made_at: Location,
    },
    Graph {
        launched_at: Location,
    },
    /// The host does it itself.
    None,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Side {
    pub actor: Actor,
    pub stream: StreamName,
    pub operation: Operation,
    pub is_atomic: bool,
    /// The host's call or access.
    pub call: Location,
    /// The kernel's access, if it is known.
    pub statement: Location,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Hazard {
    Unordered,
    /// The second is a dependent launch that has not waited yet.
    BeforeDependencyWait,
    /// The first is a free.
    AfterFree,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamRace {
    /// In the order in which they ran.
    pub sides: [Side; 2],
    pub hazard: Hazard,
    /// What a kernel calls the buffer.
    pub name: Option<String>,
    pub allocated_at: Location,
    /// Of a byte that both touch.
    pub offset: u64,
}

impl StreamRace {
    pub fn locations_mut(&mut self) -> impl Iterator<Item = &mut Location> {
        let sides = self.sides.iter_mut().flat_map(|side| {
            let stream = match &mut side.stream {
                StreamName::Created { made_at: it, .. } | StreamName::Graph { launched_at: it } => {
                    Some(it)
                }
                _ => None,
            };
            [&mut side.call, &mut side.statement].into_iter().chain(stream)
        });
        sides.chain([&mut self.allocated_at])
    }
}

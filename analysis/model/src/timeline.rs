//! What host code puts in streams, and what it waits for, in program order.

use crate::{Access, Cond};
use ldls_syntax::ast::{Name, Span};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Stream {
    Legacy,
    PerThread,
    Created { identity: u64, is_blocking: bool },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub action: Action,
    pub span: Span,
    pub calls: Arc<[Span]>,
    pub guard: Cond,
}

/// Events and buffers are known by the identity of their object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Operation(Box<Operation>),
    Record {
        event: u64,
        stream: Stream,
    },
    Wait {
        event: u64,
        stream: Stream,
    },
    SyncStream(Stream),
    SyncEvent(u64),
    SyncDevice,
    /// It may order anything with anything.
    Unseen,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Actor {
    Kernel { name: Name, is_dependent: bool },
    Copy,
    Memset,
    Allocation,
    Free,
    Host,
}

/// Among an operation's buffers, it stands for all the `__device__` and `__constant__` variables.
pub const VARIABLES: u64 = 0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation {
    pub actor: Actor,
    /// None for the host's own access.
    pub stream: Option<Stream>,
    /// As the call spells it, unless that is the default one.
    pub stream_name: Option<Name>,
    /// What it may touch. Empty if that is not known.
    pub buffers: Vec<u64>,
    /// A kernel's are lowered only when they are needed.
    pub footprint: Option<Footprint>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// Each with its buffer, whose name is its `text`.
    pub accesses: Vec<(u64, Access)>,
    /// The order of the kernel's first `cudaGridDependencySynchronize`.
    pub dependency_wait: Option<u32>,
    pub has_fence: bool,
    /// A loop of the kernel ends on a value that another may have sent.
    pub polls: bool,
}

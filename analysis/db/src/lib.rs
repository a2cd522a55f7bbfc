//! Incremental race analysis: text in, diagnostics and fixes out.
//!
//! A [`Host`] holds the files and settings. A [`Snapshot`] of it answers questions, on any thread.
//! This crate does no I/O: what it was not given, it asks a [`Loader`] for.

mod architectures;
mod builds;
mod checked;
mod definitions;
mod device_code;
mod engine;
mod first_look;
mod fix;
mod hidden;
mod host;
mod ignores;
mod inputs;
mod linked;
mod meaning;
mod neighbours;
mod pool;
mod problems;
mod queries;
mod reach;
mod report;
mod schedule;
mod source;
mod statement;
mod text;
mod widths;

pub use architectures::{ARCHITECTURE_LIST, chosen_architecture};
pub use device_code::DeviceCode;
pub use host::{Cancelled, Host, Snapshot};
pub use ignores::{RULE_NAMES, rule_name};
pub use inputs::{Loader, Settings};
pub use ldls_model::{
    AccessKind, Assumption, Cause, Code, Collision, Finding, Launch, Overrides, Pair, Param,
    ParamType, RegionKind, Severity, Site, Spelling, Unknowns, Verdict, Witness, WitnessThread,
};
pub use ldls_solve::runs;
pub use ldls_syntax::ast::Name;
pub use ldls_syntax::{
    AmdGpu, BUFFER_CONTENTS, Compiler, Dialect, Language, PartId, Stated, Symbols, UnreadHeader,
    architecture_name, check_argument, names_array_file,
};
pub use neighbours::{Neighbour, Sharing};
pub use pool::limit_threads;
pub use report::{
    Conflict, Diagnostic, Edit, Fix, Ignore, Problem, ProblemKind, Region, RegionLaunch, Remedies,
    Report, Usage, own_place,
};
pub use source::{Columns, Location, Position, SourceFile};

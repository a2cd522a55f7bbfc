//! What ldls and the child that runs the program tell each other.
//!
//! The plan is a file. Events are appended to another, a line each, so they outlast a crash.

use std::ffi::OsString;
use std::path::PathBuf;

use ldls_cudart::{CudaSettings, KernelRuns};
use ldls_evidence::{Location, StreamRace};
use serde::{Deserialize, Serialize};

/// The child's first argument; the plan's path is its second.
pub(crate) const CHILD_FLAG: &str = "--run-main-child";

#[derive(Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The shared object that holds `main`.
    pub program: PathBuf,
    /// The program's name comes first.
    pub arguments: Vec<OsString>,
    pub events: PathBuf,
    pub cuda: Option<CudaSettings>,
    pub openmp: Option<ldls_omp::Settings>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Event {
    /// Events of one kernel add up, and what they repeat is dropped.
    Kernel(KernelRuns),
    StreamRace(Box<StreamRace>),
    Reached(Location),
    OpenMp(ldls_omp::Event),
    /// The program could not be run as it is.
    Failure(String),
}

impl Plan {
    /// The parent makes it to ask the child to stop. The program could ignore a signal.
    pub(crate) fn stop_file(&self) -> PathBuf {
        self.events.with_file_name("stop")
    }
}

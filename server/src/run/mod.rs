//! Run checks: compiles and executes the code, and attaches what happened to the report.

use std::ffi::OsString;
use std::process::ExitCode;

use crate::config::Toolchain;
use crate::job::{RunJob, ToolStatus};
use crate::unit::Unit;

/// The options of a run. Each is a key of `[run]` in ldls.toml too.
#[derive(Clone, Debug, clap::Args)]
pub struct RunArgs {
    /// Where a run is executed
    #[arg(long, default_value = "auto", value_parser = ["auto", "cpu", "cuda"])]
    pub device: String,
    /// How a run is checked
    #[arg(long, default_value = "auto", value_parser = ["auto", "ld", "monitor"])]
    pub detector: String,
    /// Run the whole grid, not only the blocks chosen to show the race
    #[arg(long)]
    pub all_blocks: bool,
}

/// Does the work of a child process that a run started, if this is one.
pub fn child_main() -> Option<ExitCode> {
    None
}

/// Runs the kernels of `unit` in isolation: all of them, or those at the indices in `only`.
pub fn check_kernels(unit: &mut Unit, _only: Option<&[usize]>, _job: &RunJob) {
    unit.report.failures.push("this build cannot run kernels".into());
}

/// Builds `units` as one program and runs its `main`.
pub fn check_program(units: &mut [Unit], _arguments: &[OsString], _job: &RunJob) {
    for unit in units {
        unit.report.failures.push("this build cannot run programs".into());
    }
}

pub fn doctor(_toolchain: &Toolchain) -> Vec<ToolStatus> {
    Vec::new()
}

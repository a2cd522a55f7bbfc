//! Stands in for run checks on a target that has none.

use std::ffi::OsString;
use std::process::ExitCode;

use crate::config::Toolchain;
use crate::job::{RunJob, ToolStatus};
use crate::unit::Unit;

const REFUSAL: &str =
    "run checks need Linux on x86-64; this build of ldls has only the static check";

pub fn check_kernels(unit: &mut Unit, _: Option<&[usize]>, _: &RunJob) {
    unit.report.failures.push(REFUSAL.into());
}

pub fn check_program(units: &mut [Unit], _: &[OsString], job: &RunJob) {
    units.iter_mut().for_each(|unit| check_kernels(unit, None, job));
}

pub fn doctor(_: &Toolchain, _: bool) -> Vec<ToolStatus> {
    vec![ToolStatus { name: "run checks", found: Err(REFUSAL.into()) }]
}

pub fn lacks_nvcc(_: &Unit) -> bool {
    false
}

pub fn show_commands(_: fn(&[String])) {}

pub fn child_main() -> Option<ExitCode> {
    None
}

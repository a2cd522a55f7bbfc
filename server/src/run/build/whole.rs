//! Compiles a file as it stands, for the kernels that cannot be compiled apart from it.

use std::sync::Arc;

use ldls_analysis::Region;
use ldls_run::{Kernels, SavedLaunch};
use ldls_toolchain::{Error, Nvcc};

use super::{Built, Wanted};
use crate::job::RunJob;
use crate::run::instances::{defined_in, identifier, is_same_instance};
use crate::run::{flags, replaced_files};
use crate::unit::Unit;

pub(super) fn build(
    nvcc: &Nvcc,
    unit: &Unit,
    wanted: &[Wanted],
    saved: Option<&SavedLaunch>,
    job: &RunJob,
) -> Result<Vec<Result<Built, String>>, Error> {
    let name = |Wanted { region, launch, .. }: &Wanted| {
        let launched = || launch.and_then(|it| it.instance.clone());
        saved.map(SavedLaunch::instance).or_else(launched).unwrap_or_else(|| region.path.join("::"))
    };
    let names: Vec<String> = wanted.iter().map(name).collect();
    let files = replaced_files([unit], job);
    let ptx = nvcc.ptx(&unit.path, &flags(unit), &names, &files, job.cancelled)?;
    let module = Kernels::parse(&ptx).map(Arc::new).map_err(|error| error.to_string());
    let build = |(index, Wanted { region, .. }): (usize, &Wanted)| {
        let module = module.clone()?;
        let entries = match module.instance(index) {
            Some(entry) => vec![entry.to_owned()],
            None => entries_by_place(&module, unit, region)?,
        };
        Ok(Built { module, entries, guesses: Vec::new(), has_guessed_value: false })
    };
    Ok(wanted.iter().enumerate().map(build).collect())
}

/// The instances that the host code made of the region's kernel, and that are no other region's.
fn entries_by_place(module: &Kernels, unit: &Unit, region: &Region) -> Result<Vec<String>, String> {
    let name = identifier(region);
    let defined = defined_in(module, region);
    let is_unclaimed = |entry: &&str| {
        defined.len() == 1
            || unit.report.regions.iter().all(|it| !is_same_instance(&it.analysis, entry))
    };
    let entries: Vec<&str> = match defined.iter().find(|it| is_same_instance(region, it)) {
        Some(exact) => vec![exact],
        None => defined.iter().copied().filter(is_unclaimed).collect(),
    };
    if entries.is_empty() {
        return Err(format!(
            "nvcc made no code for it; if it is a template, name an instance with --kernel '{name}<...>'"
        ));
    }
    Ok(entries.into_iter().map(Into::into).collect())
}

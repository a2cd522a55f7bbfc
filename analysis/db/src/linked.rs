//! Launches of a unit's kernels from the project's other files.

use crate::inputs::{Database, Db};
use crate::queries::{Build, TrackedJob, preprocessed};
use crate::schedule::plan_all;
use indexmap::IndexSet;
use ldls_model::RegionKind;

/// Each costs a walk of its host code.
const MOST_LAUNCHERS: usize = 8;

/// The jobs for the regions that stand in this unit. A kernel that only other files launch gets
/// their launches in place of an unknown one.
pub(crate) fn own_jobs<'db>(
    db: &'db Database,
    build: Build<'db>,
    planned: &[TrackedJob<'db>],
) -> Vec<TrackedJob<'db>> {
    let unit = &preprocessed(db, build).unit;
    let is_own = |job: &&TrackedJob| unit.index_of(job.job(db).span().chunk).is_some();
    let mut own: Vec<_> = planned.iter().filter(is_own).copied().collect();
    let is_open = |job: &TrackedJob| {
        let (job, header) = (job.job(db), job.job(db).header());
        let is_in_main = unit.locate(header.name_span).is_some_and(|it| it.place.file == 0);
        header.kind == RegionKind::CudaKernel && job.awaits_other_files() && is_in_main
    };
    let open: IndexSet<_> =
        own.iter().filter(|it| is_open(it)).map(|it| it.job(db).header()).collect();
    let files: IndexSet<_> = open.iter().flat_map(|it| db.loader().launchers(&it.name)).collect();
    if files.len() > MOST_LAUNCHERS {
        return own;
    }
    let mut found = Vec::new();
    for other in files.iter().map(|it| build.of_file(db, it)).filter(|it| *it != build) {
        let Ok((jobs, _)) = plan_all(db, other) else { return own };
        found.extend(
            jobs.into_iter().filter(|job| open.iter().any(|it| it.span == job.job(db).span())),
        );
    }
    own.retain(|job| {
        !is_open(job) || found.iter().all(|it: &TrackedJob| it.job(db).span() != job.job(db).span())
    });
    own.extend(found);
    own
}

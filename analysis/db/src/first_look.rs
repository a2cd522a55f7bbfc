//! A quick check of one function, with nothing known of its launches and callers.

use crate::checked::Checked;
use crate::engine::{self, Solved};
use crate::inputs::{Database, Unit};
use crate::queries::{Build, Memoised, preprocessed, settings};
use crate::report::Report;
use crate::source::Location;
use ldls_lower::{Job, Part};
use std::sync::Arc;

/// Of a template's instances, and of a function's regions.
const MOST_REGIONS: usize = 2;

pub(crate) fn check(db: &Database, unit: Unit, at: &Location) -> Report {
    let build = Build::new(db, unit, None, None);
    let (text, settings, answers) =
        (preprocessed(db, build), settings(db, build), Memoised(db, build));
    let reader = Checked::new(text, settings, &answers, Vec::new());
    let chunks = text
        .unit
        .chunks()
        .iter()
        .filter(|it| it.is_of_interest() && reader.outermost(it.whole()).contains(at));
    let part = Part { chunks: chunks.cloned().collect(), is_library: true, is_alone: true };
    let jobs = engine::plan(&answers, &settings.overrides, &part).unwrap_or_default();
    let solve = |job: &Job| {
        let model = engine::lower(&answers, &settings.overrides, job)?;
        let outcome = Arc::new(engine::solve(&model, true));
        Ok(Solved::new(Arc::new(model), outcome, 0))
    };
    let around = jobs.iter().filter(|job| reader.outermost(job.span()).contains(at));
    Checked::new(text, settings, &answers, around.take(MOST_REGIONS).map(solve).collect()).report()
}

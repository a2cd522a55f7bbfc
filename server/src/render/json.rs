//! The JSON report. Keys may be added to it, but never renamed or removed.

use ldls_analysis::{Fix, Location, Name, Problem, RegionKind, Site, Witness};
use serde_json::{Map, Value, json};

use super::Extent;
use crate::advice::advice;
use crate::report::{Diagnostic, Region, Report, verdict_name};
use crate::rules::{access_name, severity_name};

const VERSION: u32 = 1;

pub fn report(report: &Report) -> Value {
    json!({
        "version": VERSION,
        "regions": Value::from_iter(report.regions.iter().map(region)),
        "diagnostics":
            Value::from_iter(report.diagnostics.iter().map(|found| diagnostic(report, found))),
        "problems": Value::from_iter(report.problems.iter().map(problem)),
        "failures": report.failures,
        "baselined": report.baselined,
        "stale_baseline": report.stale,
    })
}

fn region(region: &Region) -> Value {
    let Region { analysis, run } = region;
    let extent = Extent::from(&analysis.location);
    json!({
        "file": analysis.location.path().to_string_lossy(),
        "name": analysis.name,
        "kind": match analysis.kind {
            RegionKind::CudaKernel => "cuda-kernel",
            RegionKind::OmpRegion => "omp-region",
        },
        "line": extent.line,
        "end_line": extent.end_line,
        "verdict": verdict_name(analysis.verdict),
        "assumptions": analysis.assumptions,
        "reason": analysis.reason,
        "run": run,
    })
}

fn diagnostic(report: &Report, diagnostic: &Diagnostic) -> Value {
    let finding = &diagnostic.finding;
    let fields = json!({
        "code": diagnostic.code(),
        "severity": severity_name(finding.severity),
        "message": finding.message,
        "region": report.region_of(diagnostic).map(|region| &region.name),
        "object": finding.object.as_deref(),
        "accesses": Value::from_iter(finding.accesses.iter().map(access)),
        "witness": finding.witness.as_ref().map_or(json!({}), witness),
        "notes": finding.notes,
        "run": diagnostic.run,
        "in_region": located(diagnostic.own_place(), json!({})),
        "fixes": Value::from_iter(diagnostic.remedies.fixes.iter().map(fix)),
        "choices": Value::from_iter(diagnostic.remedies.choices.iter().map(fix)),
        "advice": advice(report, diagnostic).filter(|_| diagnostic.remedies.fixes.is_empty()),
    });
    located(&finding.place, fields)
}

fn access(site: &Site<Location>) -> Value {
    let fields = json!({
        "kind": access_name(site.kind),
        "atomic": site.is_atomic,
        "label": site.label,
        "calls": Value::from_iter(site.calls.iter().map(|call| located(call, json!({})))),
    });
    located(&site.place, fields)
}

pub fn witness(witness: &Witness) -> Value {
    let values = |values: &[(Name, i64)]| -> Map<String, Value> {
        values.iter().map(|(name, value)| (name.to_string(), json!(value))).collect()
    };
    let threads = witness.threads.iter().map(|thread| {
        json!({
            "name": thread.name,
            "block": thread.block,
            "thread": thread.thread,
            "iteration": values(&thread.iteration),
        })
    });
    json!({
        "threads": Value::from_iter(threads),
        "element": witness.element,
        "block_dim": witness.block_dim,
        "grid_dim": witness.grid_dim,
        "team_size": witness.team_size,
        "values": values(&witness.values),
    })
}

fn fix(fix: &Fix) -> Value {
    let edits = fix.edits.iter().map(|edit| located(&edit.location, json!({ "text": edit.text })));
    json!({ "title": fix.title, "edits": Value::from_iter(edits) })
}

fn problem(problem: &Problem) -> Value {
    let fields = json!({
        "code": problem.kind.name(),
        "severity": severity_name(problem.severity),
        "message": problem.message,
    });
    located(&problem.location, fields)
}

fn located(location: &Location, mut fields: Value) -> Value {
    let extent = Extent::from(location);
    fields["file"] = location.path().to_string_lossy().into();
    fields["line"] = extent.line.into();
    fields["column"] = extent.column.into();
    fields["end_line"] = extent.end_line.into();
    fields["end_column"] = extent.end_column.into();
    fields
}

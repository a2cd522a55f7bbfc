//! What "Show race" draws: a witness's two threads, their accesses, and the region's barriers.

use std::path::Path;

use ldls_analysis::{Location, Site};
use serde_json::{Value, json};

use super::session::Session;
use crate::render::json;
use crate::report::{Diagnostic, Report};
use crate::rules::{access_name, severity_name};

/// The picture only marks where barriers are written. The verdict never rests on this list.
const BARRIER_SPELLINGS: [&str; 7] =
    ["__syncthreads", "__syncwarp", ".sync(", "::sync(", "omp barrier", "omp taskwait", "bar.sync"];

pub fn picture(session: &Session, report: &Report, diagnostic: &Diagnostic) -> Option<Value> {
    let finding = &diagnostic.finding;
    let witness = finding.witness.as_ref()?;
    let region = report.region_of(diagnostic)?;
    let accesses = finding.accesses.first_chunk::<2>()?.each_ref().map(|site| {
        json!({
            "kind": access_name(site.kind),
            "label": site.label,
            "text": site.place.text(),
            "file": site.place.path().file_name().map(Path::new),
            "line": site.place.line_number(),
            "regionLine": place_in(&region.location, site).line_number(),
            "location": session.location(&site.place),
        })
    });
    Some(json!({
        "region": region.name,
        "code": diagnostic.code(),
        "severity": severity_name(finding.severity),
        "message": finding.message,
        "notes": finding.notes,
        "run": diagnostic.run.as_ref().map(|run| run.summary()),
        "witness": json::witness(witness),
        "accesses": accesses,
        "barriers": barriers(&region.location),
    }))
}

/// An access in a callee happens where the region makes the call.
fn place_in<'a>(region: &Location, site: &'a Site<Location>) -> &'a Location {
    let mut places = [&site.place].into_iter().chain(site.calls.iter().rev());
    places.find(|place| region.contains(place)).unwrap_or(&site.place)
}

fn barriers(region: &Location) -> Vec<Value> {
    let lines = region.text().lines().zip(region.line_number()..);
    let code = lines.map(|(line, number)| (line.split("//").next().unwrap_or(line).trim(), number));
    code.filter(|(text, _)| !text.starts_with(['/', '*']))
        .filter(|(text, _)| BARRIER_SPELLINGS.iter().any(|spelling| text.contains(spelling)))
        .map(|(text, line)| json!({ "line": line, "text": text }))
        .collect()
}

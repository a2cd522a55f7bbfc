//! Puts judgements on the static findings, and makes findings of what only a run saw.

use ldls_analysis::{AccessKind, Cause, Code, Finding, Location, Severity, Site};
use ldls_evidence::{
    Access, Claim, ClaimedAccess, Judgement, Kind, Lines, Operation, Sighting, Status, Strength,
    Trial,
};

use super::claims::{Files, claim};
use crate::report::{Diagnostic, DiagnosticRun, Report, RunStatus};

/// The diagnostics of a region that a run can judge, by index.
pub(super) fn claims_of(report: &Report, region: usize) -> Vec<(usize, Claim)> {
    let own = report.diagnostics.iter().enumerate().filter(|(_, it)| it.region == Some(region));
    own.filter_map(|(index, it)| Some((index, claim(&it.finding)?))).collect()
}

pub(super) fn diagnostic_run(judgement: Judgement, device: &str) -> DiagnosticRun {
    let status = match judgement.status {
        Status::Confirmed => RunStatus::Confirmed,
        Status::Dismissed => RunStatus::Dismissed,
        Status::InputDependent => RunStatus::InputDependent,
        Status::NotExercised => RunStatus::NotExercised,
        Status::Failed => RunStatus::Failed,
    };
    let detectors = judgement.detectors.iter().map(|detector| detector.name().into()).collect();
    DiagnosticRun { status, detectors, device: Some(device.into()), detail: judgement.detail }
}

/// Gives each finding of a region a status that no trial stands behind.
pub(super) fn mark_all(report: &mut Report, region: usize, status: RunStatus, cause: &str) {
    // The whole cause is printed once, as a failure.
    let detail = cause.lines().take(2).collect::<Vec<_>>().join(" ");
    for (index, _) in claims_of(report, region) {
        let run =
            DiagnosticRun { status, detectors: Vec::new(), device: None, detail: detail.clone() };
        report.diagnostics[index].set_run(run);
    }
}

/// A diagnostic for each cause that the trials saw and that none of `known` tells of. `fallback`
/// stands for places outside the user's files.
pub(super) fn unforeseen(
    trials: &[Trial],
    known: &[Claim],
    judge_new: &dyn Fn(&Claim) -> Option<Judgement>,
    files: &Files,
    fallback: &Location,
    device: &str,
) -> Vec<Diagnostic> {
    let mut sightings: Vec<&Sighting> = trials.iter().flat_map(|trial| &trial.sightings).collect();
    sightings.retain(|it| matches!(it.strength, Strength::Seen | Strength::Doubtful));
    sightings.retain(|it| !known.iter().any(|claim| claim.covers(it, trials)));
    // An optimiser may also have moved the other access to a line of its own choice.
    let is_confirmed = |claim| judge_new(claim).is_some_and(|it| it.status == Status::Confirmed);
    let confirmed: Vec<&Claim> = known.iter().filter(|claim| is_confirmed(claim)).collect();
    sightings.retain(|it| !confirmed.iter().any(|claim| claim.shares_a_write(it, trials)));
    // The toolkit's own code stores one value from several threads on purpose.
    let is_users = |it: &Access| it.location.0.first().is_some_and(|place| files.is_users(place));
    sightings.retain(|it| it.kind != Kind::BenignRace || it.accesses.iter().any(is_users));
    // Stores of one value on one input are no news if they differ on another.
    sightings.sort_by_key(|sighting| sighting.kind == Kind::BenignRace);
    let mut found: Vec<(Claim, Diagnostic)> = Vec::new();
    for sighting in sightings {
        if found.iter().any(|(claim, _)| claim.covers(sighting, trials)) {
            continue;
        }
        let own = claim_of(sighting, files);
        let judgement = judge_new(&own).filter(|it| it.status >= Status::InputDependent);
        let Some(judgement) = judgement else { continue };
        let mut diagnostic = diagnostic_of(sighting, files, fallback);
        diagnostic.set_run(diagnostic_run(judgement, device));
        let has_same_cause = |(claim, other): &&mut (Claim, Diagnostic)| {
            let is_common_write = |it: &ClaimedAccess| {
                it.operation == Operation::Write && claim.accesses.contains(it)
            };
            (claim.kind, &claim.object, other.finding.severity)
                == (own.kind, &own.object, diagnostic.finding.severity)
                && (own.accesses.iter().any(is_common_write)
                    || !other.finding.notes.is_empty()
                        && other.finding.notes == diagnostic.finding.notes)
        };
        let Some((claim, first)) = found.iter_mut().find(has_same_cause) else {
            found.push((own, diagnostic));
            continue;
        };
        for (access, site) in own.accesses.into_iter().zip(diagnostic.finding.accesses) {
            if !claim.accesses.contains(&access) {
                claim.accesses.push(access);
                first.finding.accesses.push(site);
            }
        }
    }
    found.into_iter().map(|(_, diagnostic)| diagnostic).collect()
}

fn claim_of(sighting: &Sighting, files: &Files) -> Claim {
    let claimed = |access: &Access| {
        let places = &access.location.0;
        let place = places.iter().find(|place| files.is_users(place)).or(places.first());
        let lines = place.map(|it| Lines { file: it.file.clone(), lines: it.line..=it.line });
        ClaimedAccess { statements: lines.into_iter().collect(), operation: access.operation }
    };
    let accesses = sighting.accesses.iter().map(claimed).collect();
    Claim {
        kind: sighting.kind,
        object: sighting.object.iter().take(1).cloned().collect(),
        accesses,
        is_proved: false,
        wants_example: false,
        is_across_blocks: false,
        may_index_by_data: true,
        is_about_returns: false,
        pairs: Vec::new(),
    }
}

fn diagnostic_of(sighting: &Sighting, files: &Files, fallback: &Location) -> Diagnostic {
    let site = |access: &Access| {
        let mut places: Vec<Location> =
            access.location.0.iter().rev().filter_map(|it| files.locate(it)).collect();
        let (kind, verb) = match access.operation {
            Operation::Read => (AccessKind::Read, "reads"),
            Operation::Write => (AccessKind::Write, "writes"),
            Operation::Wait => (AccessKind::Barrier, "waits"),
        };
        places.dedup();
        let (place, label) =
            (places.pop().unwrap_or(fallback.clone()), format!("{} {verb} here", access.thread));
        Site {
            statement: place.clone(),
            place,
            kind,
            is_atomic: access.is_atomic,
            label,
            calls: places,
        }
    };
    let accesses: Vec<_> = sighting.accesses.iter().map(site).collect();
    let (code, severity) = match sighting.kind {
        Kind::Race => (Code::DataRace, Severity::Warning),
        Kind::ScopedRace => (Code::ScopedRace, Severity::Warning),
        Kind::BenignRace => (Code::BenignRace, Severity::Info),
        Kind::Divergence => (Code::BarrierDivergence, Severity::Warning),
        Kind::OutOfBounds => (Code::OutOfBounds, Severity::Warning),
        Kind::Deadlock => (Code::Deadlock, Severity::Warning),
    };
    let explanation = sighting.explanation.as_ref().map(|(location, text)| {
        match location.0.iter().find_map(|place| files.locate(place)) {
            Some(place) => format!("{}:{}: {text}", place.path().display(), place.line_number()),
            None => text.clone(),
        }
    });
    let finding = Finding {
        code,
        severity,
        message: sighting.message.clone(),
        place: accesses.first().map_or(fallback, |site| &site.place).clone(),
        object: sighting.object.first().map(Into::into),
        accesses,
        witness: None,
        notes: explanation.into_iter().collect(),
        cause: Cause::Other,
        collisions: Vec::new(),
        pairs: Vec::new(),
    };
    ldls_analysis::Diagnostic::new(finding, None).into()
}

//! Code lenses, and the commands that they and code actions offer.

use std::collections::BTreeMap;
use std::path::Path;

use ldls_analysis::{Location, RegionKind, Verdict};
use serde_json::json;
use tower_lsp::lsp_types::{CodeLens, Command};

use super::hover::SHOW_VERDICT;
use super::runs::{RUN_CHECK, RUN_MAIN};
use super::session::Session;
use super::{convert, picture};
use crate::report::{Diagnostic, Region, Report, RunStatus, counted, verdict_name};

/// The client's own command, which takes a [`picture::picture`].
const SHOW_RACE: &str = "ldls.showRace";

pub fn lenses(session: &mut Session, path: &Path) -> Vec<CodeLens> {
    let report = &session.documents[path].report;
    // The instances of a template share one row of lenses.
    let mut rows = BTreeMap::<usize, Vec<usize>>::new();
    for (index, region) in report.regions.iter().enumerate() {
        if convert::is_in(&region.analysis.name_location, path) {
            rows.entry(region.analysis.name_location.start).or_default().push(index);
        }
    }
    let mut lenses = Vec::new();
    for indices in rows.values() {
        let region = &report.regions[indices[0]];
        let findings: Vec<_> = (report.diagnostics.iter())
            .filter(|found| found.region.is_some_and(|index| indices.contains(&index)))
            .collect();
        let title = verdict_title(report, indices, &findings);
        let mut commands =
            vec![command_at(session, &region.analysis.name_location, &title, SHOW_VERDICT)];
        commands.push(run_command(session, region));
        let gravest = findings.iter().rev().max_by_key(|found| found.finding.severity);
        commands.push(gravest.and_then(|found| show_race(session, report, found)));
        let range = convert::range(&region.analysis.name_location, session.peer.columns);
        let lens = |command| CodeLens { range, command: Some(command), data: None };
        lenses.extend(commands.into_iter().flatten().map(lens));
    }
    lenses
}

fn verdict_title(report: &Report, indices: &[usize], findings: &[&Diagnostic]) -> String {
    let regions = || indices.iter().map(|&index| &report.regions[index]);
    let worst = regions().map(|region| region.analysis.verdict).max();
    let mut title = format!("ldls: {}", worst.map_or("", verdict_name));
    if indices.len() > 1 {
        title += &format!(" ({})", counted(indices.len(), "instance"));
    }
    let has = |status| {
        findings.iter().any(|found| found.run.as_ref().is_some_and(|run| run.status == status))
    };
    title += match () {
        () if has(RunStatus::Confirmed) && worst < Some(Verdict::PossibleRace) => {
            ", but a run saw a fault"
        }
        () if has(RunStatus::Confirmed) => ", confirmed by a run",
        () if has(RunStatus::InputDependent) => ", input-dependent in runs",
        () if has(RunStatus::Dismissed) => ", dismissed by a run",
        () if regions().any(|region| region.run.is_some()) => ", a run saw no race",
        () => "",
    };
    title
}

fn command_at(session: &Session, place: &Location, title: &str, name: &str) -> Option<Command> {
    let place = session.location(place)?;
    let argument = json!({ "uri": place.uri, "position": place.range.start });
    Some(Command::new(title.into(), name.into(), Some(vec![argument])))
}

pub fn run_command(session: &Session, region: &Region) -> Option<Command> {
    let place = &region.analysis.name_location;
    match region.analysis.kind {
        _ if session.peer.options.untrusted => None,
        RegionKind::CudaKernel => command_at(session, place, "Run check", RUN_CHECK),
        RegionKind::OmpRegion => program_command(session, place),
    }
}

pub fn program_command(session: &Session, place: &Location) -> Option<Command> {
    let command = command_at(session, place, "Run check (runs the program)", RUN_MAIN);
    command.filter(|_| !session.peer.options.untrusted)
}

pub fn show_race(session: &Session, report: &Report, diagnostic: &Diagnostic) -> Option<Command> {
    if !session.peer.options.show_race {
        return None;
    }
    let picture = picture::picture(session, report, diagnostic)?;
    Some(Command::new("Show race".into(), SHOW_RACE.into(), Some(vec![picture])))
}

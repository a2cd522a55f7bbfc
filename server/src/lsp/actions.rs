//! Code lenses and code actions.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::Path;

use ldls_analysis::{Cancelled, Finding, Fix, Location, RegionKind, Severity, Snapshot, Verdict};
use serde_json::json;
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::{
    CodeAction, CodeActionKind, CodeActionOrCommand, CodeActionParams, CodeActionResponse,
    CodeLens, Command, DocumentChanges, OneOf, OptionalVersionedTextDocumentIdentifier,
    TextDocumentEdit, TextEdit, Url, WorkspaceEdit,
};

use super::hover::SHOW_VERDICT;
use super::runs::{RUN_CHECK, RUN_MAIN};
use super::session::{Session, SessionHandle};
use super::{convert, picture};
use crate::report::{Diagnostic, Region, Report, RunStatus, counted, verdict_name};

/// The client's own command, which takes a [`picture::picture`].
const SHOW_RACE: &str = "ldls.showRace";

pub fn lenses(session: &mut Session, path: &Path) -> Vec<CodeLens> {
    let report = &session.documents[path].unit.report;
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
        let mut commands = vec![region_command(session, region, &title, SHOW_VERDICT)];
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

fn region_command(session: &Session, region: &Region, title: &str, name: &str) -> Option<Command> {
    let place = session.location(&region.analysis.name_location)?;
    let argument = json!({ "uri": place.uri, "position": place.range.start });
    Some(Command::new(title.into(), name.into(), Some(vec![argument])))
}

fn run_command(session: &Session, region: &Region) -> Option<Command> {
    match region.analysis.kind {
        _ if session.peer.options.untrusted => None,
        RegionKind::CudaKernel => region_command(session, region, "Run check", RUN_CHECK),
        RegionKind::OmpRegion => {
            region_command(session, region, "Run check (runs the program)", RUN_MAIN)
        }
    }
}

fn show_race(session: &Session, report: &Report, diagnostic: &Diagnostic) -> Option<Command> {
    if !session.peer.options.show_race {
        return None;
    }
    let picture = picture::picture(session, report, diagnostic)?;
    Some(Command::new("Show race".into(), SHOW_RACE.into(), Some(vec![picture])))
}

pub async fn code_actions(
    handle: &SessionHandle,
    params: CodeActionParams,
) -> Result<Option<CodeActionResponse>> {
    let (uri, selection) = (params.text_document.uri, params.range);
    let found = handle.ask_when_checked(uri.clone(), move |session, path| {
        let range =
            convert::offsets(&session.documents[path].file, selection, session.peer.columns);
        // A header's findings may come from the units that include it.
        let mut findings = Vec::new();
        for (unit, document) in session.documents.iter().filter(|(_, found)| found.is_current()) {
            let selected = document.analysis.diagnostics.iter();
            let selected = selected.filter(|found| is_selected(&found.finding, path, &range));
            findings.extend(selected.map(|found| (unit.clone(), found.clone())));
        }
        let snapshot = session.host.snapshot();
        session.runtime.spawn_blocking(move || {
            let fixes = findings.into_iter().map(|(unit, found)| fixes(&snapshot, &unit, found));
            fixes.collect::<std::result::Result<Vec<_>, Cancelled>>()
        })
    });
    let Some(work) = found.await? else { return Ok(None) };
    let fixes = work.await.map_err(|_| Error::internal_error())?;
    let fixes = fixes.map_err(|Cancelled| Error::content_modified())?;
    let only = params.context.only;
    handle
        .ask_when_checked(uri, move |session, path| {
            let range =
                convert::offsets(&session.documents[path].file, selection, session.peer.columns);
            let mut actions = fix_actions(session, fixes);
            actions.extend(command_actions(session, path, &range));
            let is_wanted = |action: &CodeAction| {
                only.as_ref()
                    .is_none_or(|kinds| action.kind.iter().any(|kind| kinds.contains(kind)))
            };
            actions.into_iter().filter(is_wanted).map(CodeActionOrCommand::CodeAction).collect()
        })
        .await
}

fn is_selected(finding: &Finding<Location>, path: &Path, range: &Range<usize>) -> bool {
    let accesses = finding.accesses.iter().map(|site| &site.place);
    accesses.chain([&finding.place]).any(|place| convert::shares_a_line(place, path, range))
}

struct Fixes {
    diagnostic: Diagnostic,
    verified: Vec<Fix>,
    comments: Vec<Fix>,
}

fn fixes(
    snapshot: &Snapshot,
    unit: &Path,
    diagnostic: ldls_analysis::Diagnostic,
) -> std::result::Result<Fixes, Cancelled> {
    let verified = snapshot.fixes(unit, &diagnostic)?;
    let mut comments = snapshot.statements(unit, &diagnostic)?;
    comments.extend(snapshot.ignore_fix(&diagnostic));
    Ok(Fixes { diagnostic: diagnostic.into(), verified, comments })
}

/// Real fixes come before the comments that only silence.
fn fix_actions(session: &Session, all: Vec<Fixes>) -> Vec<CodeAction> {
    let verified = all.iter().flat_map(|fixes| {
        fixes.verified.iter().enumerate().map(move |(rank, fix)| (fixes, fix, rank == 0))
    });
    let comments =
        all.iter().flat_map(|fixes| fixes.comments.iter().map(move |fix| (fixes, fix, false)));
    let mut actions = Vec::<CodeAction>::new();
    for (Fixes { diagnostic, .. }, fix, is_best) in verified.chain(comments) {
        let edit = workspace_edit(session, fix);
        if edit.is_some() && actions.iter().all(|action| action.edit != edit) {
            actions.push(CodeAction {
                title: fix.title.clone(),
                kind: Some(CodeActionKind::QUICKFIX),
                diagnostics: Some(vec![session.diagnostic(diagnostic)]),
                edit,
                is_preferred: Some(is_best && diagnostic.finding.severity >= Severity::Warning),
                ..Default::default()
            });
        }
    }
    actions
}

/// `None` when a file has changed since the fix was verified.
fn workspace_edit(session: &Session, fix: &Fix) -> Option<WorkspaceEdit> {
    let mut changes = BTreeMap::<Url, Vec<TextEdit>>::new();
    for edit in &fix.edits {
        let place = session.location(&edit.location)?;
        let open = session.documents.get(&convert::path(&place.uri));
        if open.is_some_and(|document| document.file.text() != edit.location.file.text()) {
            return None;
        }
        changes.entry(place.uri).or_default().push(TextEdit::new(place.range, edit.text.clone()));
    }
    if !session.peer.takes_versioned_edits {
        return Some(WorkspaceEdit::new(HashMap::from_iter(changes)));
    }
    let versioned = changes.into_iter().map(|(uri, edits)| {
        let version = session.documents.get(&convert::path(&uri)).map(|open| open.version);
        TextDocumentEdit {
            text_document: OptionalVersionedTextDocumentIdentifier { uri, version },
            edits: edits.into_iter().map(OneOf::Left).collect(),
        }
    });
    let document_changes = Some(DocumentChanges::Edits(versioned.collect()));
    Some(WorkspaceEdit { document_changes, ..Default::default() })
}

fn command_actions(session: &Session, path: &Path, range: &Range<usize>) -> Vec<CodeAction> {
    let report = &session.documents[path].unit.report;
    let selected = report.diagnostics.iter().find(|found| is_selected(&found.finding, path, range));
    let enclosing = (report.regions.iter())
        .find(|region| convert::shares_a_line(&region.analysis.location, path, range))
        .or_else(|| report.regions.get(selected?.region?));
    let commands = [
        enclosing.and_then(|region| run_command(session, region)),
        selected.and_then(|found| show_race(session, report, found)),
    ];
    let action = |command: Command| CodeAction {
        title: command.title.clone(),
        kind: selected.map(|_| CodeActionKind::QUICKFIX),
        command: Some(command),
        ..Default::default()
    };
    commands.into_iter().flatten().map(action).collect()
}

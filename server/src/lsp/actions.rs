//! Code actions.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};

use ldls_analysis::{
    Cancelled, Code, Finding, Fix, Location, Remedies, Severity, Snapshot, own_place,
};
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::{
    self as lsp, CodeAction, CodeActionKind, CodeActionOrCommand, CodeActionParams,
    CodeActionResponse, Command, DocumentChanges, OneOf, OptionalVersionedTextDocumentIdentifier,
    TextDocumentEdit, TextEdit, Url, WorkspaceEdit,
};

use super::lenses::{program_command, run_command, show_race};
use super::session::{Session, SessionHandle};
use super::{annotations, convert, fix_all};

pub async fn code_actions(
    handle: &SessionHandle,
    params: CodeActionParams,
) -> Result<Option<CodeActionResponse>> {
    let (uri, only) = (params.text_document.uri, params.context.only);
    let mut actions = Vec::new();
    if let Some(kind) = only.iter().flatten().find_map(fix_all::kind_for) {
        actions.extend(fix_all::action(handle, uri.clone(), kind).await?);
    }
    if only.as_ref().is_none_or(|kinds| kinds.contains(&CodeActionKind::QUICKFIX)) {
        let Some(mut found) = for_selection(handle, uri, params.range).await? else {
            return Ok(None);
        };
        found.retain(|action| only.is_none() || action.kind.is_some());
        actions.append(&mut found);
    }
    Ok(Some(actions.into_iter().map(CodeActionOrCommand::CodeAction).collect()))
}

async fn for_selection(
    handle: &SessionHandle,
    uri: Url,
    selection: lsp::Range,
) -> Result<Option<Vec<CodeAction>>> {
    let offsets = move |session: &Session, path: &Path| {
        convert::offsets(&session.documents[path].file, selection, session.peer.columns)
    };
    let found = handle.ask_when_checked(uri.clone(), move |session, path| {
        let (selected, snapshot) =
            (selected(session, path, &offsets(session, path)), session.host.snapshot());
        session.runtime.spawn_blocking(move || {
            selected
                .into_iter()
                .map(|it| it.edits(&snapshot))
                .collect::<std::result::Result<Vec<_>, Cancelled>>()
        })
    });
    let Some(work) = found.await? else { return Ok(None) };
    let edits = work.await.map_err(|_| Error::internal_error())?;
    let edits = edits.map_err(|Cancelled| Error::content_modified())?;
    let actions = move |session: &mut Session, path: &Path| {
        [edit_actions(session, &edits), region_actions(session, path, &offsets(session, path))]
            .concat()
    };
    handle.ask_when_checked(uri, actions).await
}

fn is_selected(finding: &Finding<Location>, path: &Path, range: &Range<usize>) -> bool {
    let accesses = finding.accesses.iter().flat_map(|site| [&site.place, own_place(site)]);
    accesses.chain([&finding.place]).any(|place| convert::shares_a_line(place, path, range))
}

/// A static finding under the cursor.
struct Selected {
    /// The name of the unit that has it.
    unit: PathBuf,
    found: ldls_analysis::Diagnostic,
    /// What the client shows for it there.
    shown: Vec<lsp::Diagnostic>,
}

fn selected(session: &Session, path: &Path, range: &Range<usize>) -> Vec<Selected> {
    let mut all = Vec::new();
    for document in session.speakers(path) {
        let report = &document.report;
        for diagnostic in
            report.diagnostics.iter().filter(|it| is_selected(&it.finding, path, range))
        {
            let region = report.region_of(diagnostic).map(|it| &it.name);
            let found = document.parts.iter().find_map(|part| {
                let is_it = |it: &&ldls_analysis::Diagnostic| {
                    (it.finding.code, &it.finding.accesses, &it.finding.place)
                        == (
                            diagnostic.finding.code,
                            &diagnostic.finding.accesses,
                            &diagnostic.finding.place,
                        )
                        && it.region.map(|at| &part.analysis.regions[at].name) == region
                };
                Some((part.name.clone(), part.analysis.diagnostics.iter().find(is_it)?.clone()))
            });
            // What only a run found, or only all includers together, has no fix but a comment.
            let bare =
                || (path.into(), ldls_analysis::Diagnostic::new(diagnostic.finding.clone(), None));
            let (unit, found) = found.unwrap_or_else(bare);
            let shown = session.diagnostics(report, diagnostic).into_iter();
            let shown = shown.filter(|it| convert::is_in(it.0, path)).map(|it| it.1).collect();
            all.push(Selected { unit, found, shown });
        }
    }
    all
}

struct Edits {
    shown: Vec<lsp::Diagnostic>,
    is_grave: bool,
    remedies: Remedies,
    comments: Vec<Fix>,
}

impl Selected {
    fn edits(self, snapshot: &Snapshot) -> std::result::Result<Edits, Cancelled> {
        let Self { unit, found, shown } = self;
        let (remedies, mut comments) = match found.region.is_some()
            && found.finding.code != Code::NotAnalyzed
            || found.finding.code == Code::StreamRace
        {
            true => (snapshot.remedies(&unit, &found)?, snapshot.statements(&unit, &found)?),
            false => Default::default(),
        };
        comments.extend(snapshot.ignore_fix(&found));
        Ok(Edits {
            shown,
            is_grave: found.finding.severity >= Severity::Warning,
            remedies,
            comments,
        })
    }
}

/// Real fixes come before the comments that only silence. No choice is preferred.
fn edit_actions(session: &Session, all: &[Edits]) -> Vec<CodeAction> {
    let verified = all.iter().flat_map(|edits| {
        let fixes = edits
            .remedies
            .fixes
            .iter()
            .enumerate()
            .map(|(rank, fix)| (fix, rank == 0 && edits.is_grave));
        fixes
            .chain(edits.remedies.choices.iter().map(|fix| (fix, false)))
            .map(move |it| (edits, it))
    });
    let comments =
        all.iter().flat_map(|edits| edits.comments.iter().map(move |fix| (edits, (fix, false))));
    let mut actions = Vec::<CodeAction>::new();
    for (edits, (fix, is_preferred)) in verified.chain(comments) {
        if let Some(action) =
            edit_action(session, fix).filter(|new| actions.iter().all(|it| it.edit != new.edit))
        {
            actions.push(CodeAction {
                diagnostics: Some(edits.shown.clone()),
                is_preferred: Some(is_preferred),
                ..action
            });
        }
    }
    actions
}

fn edit_action(session: &Session, fix: &Fix) -> Option<CodeAction> {
    let (title, edit) = (fix.title.clone(), Some(workspace_edit(session, fix)?));
    Some(CodeAction { title, kind: Some(CodeActionKind::QUICKFIX), edit, ..Default::default() })
}

/// `None` when a file has changed since the fix was verified.
pub fn workspace_edit(session: &Session, fix: &Fix) -> Option<WorkspaceEdit> {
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

fn region_actions(session: &Session, path: &Path, range: &Range<usize>) -> Vec<CodeAction> {
    let report = &session.documents[path].report;
    let selected = report.diagnostics.iter().find(|found| is_selected(&found.finding, path, range));
    let enclosing = (report.regions.iter())
        .find(|region| convert::shares_a_line(&region.analysis.location, path, range))
        .or_else(|| report.regions.get(selected?.region?));
    let commands = [
        enclosing.and_then(|region| run_command(session, region)),
        selected
            .filter(|found| found.finding.code == Code::StreamRace)
            .and_then(|found| program_command(session, &found.finding.place)),
        selected.and_then(|found| show_race(session, report, found)),
    ];
    let action = |command: Command| CodeAction {
        title: command.title.clone(),
        kind: selected.map(|_| CodeActionKind::QUICKFIX),
        command: Some(command),
        ..Default::default()
    };
    let saving =
        enclosing.and_then(annotations::save_launch).and_then(|fix| edit_action(session, &fix));
    saving.into_iter().chain(commands.into_iter().flatten().map(action)).collect()
}

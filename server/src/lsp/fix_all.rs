//! `source.fixAll`: what `--fix` would do to one file.

use std::path::Path;
use std::sync::Arc;

use ldls_analysis::{Edit, Fix, Location, SourceFile};
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::{CodeAction, CodeActionKind, Url};

use super::actions::workspace_edit;
use super::session::{Session, SessionHandle};
use crate::baseline::{Comparison, Coverage};
use crate::fixing::Patch;
use crate::source;

pub const KIND: CodeActionKind = CodeActionKind::SOURCE_FIX_ALL;

/// The kind to answer with, if `asked` takes in this action. It is too costly to offer unasked.
pub fn kind_for(asked: &CodeActionKind) -> Option<CodeActionKind> {
    match asked.as_str() {
        "source" | "source.fixAll" => Some(KIND),
        "source.fixAll.ldls" => Some(asked.clone()),
        _ => None,
    }
}

pub async fn action(
    handle: &SessionHandle,
    uri: Url,
    kind: CodeActionKind,
) -> Result<Option<CodeAction>> {
    let Some(work) = handle.ask_when_checked(uri, start).await? else { return Ok(None) };
    let Some(fix) = work.await.map_err(|_| Error::internal_error())? else { return Ok(None) };
    let action = move |session: &mut Session| {
        let edit = Some(workspace_edit(session, &fix)?);
        Some(CodeAction { title: fix.title, kind: Some(kind), edit, ..Default::default() })
    };
    handle.ask(action).await
}

fn start(session: &mut Session, path: &Path) -> tokio::task::JoinHandle<Option<Fix>> {
    let (baseline, overlay) = (session.resolver.config(path).baseline.clone(), session.overlay());
    let document = &session.documents[path];
    let (units, mut wanted, file) =
        (document.checked_units(), document.report.clone(), document.file.clone());
    session.runtime.spawn_blocking(move || {
        if let Some(baseline) = baseline {
            Comparison::new(&baseline, &wanted, &Coverage::default()).ok()?.apply(&mut wanted);
        }
        let patch =
            Patch::compute(&units, &wanted, overlay, &mut |it| source::absolute(it) == file.path());
        Some(Fix {
            title: "Apply all of ldls's fixes".into(),
            edits: edits(&file, patch.text_of(file.path())?),
        })
    })
}

/// Only the lines that differ, so that the cursor and marks stay.
fn edits(file: &Arc<SourceFile>, new: &str) -> Vec<Edit> {
    let diff = similar::TextDiff::from_lines(file.text(), new);
    let start = |line: usize| file.line_range(line as u32).start;
    let changed = diff.ops().iter().filter(|op| op.tag() != similar::DiffTag::Equal);
    let edit = |op: &similar::DiffOp| Edit {
        location: Location {
            file: file.clone(),
            start: start(op.old_range().start),
            end: start(op.old_range().end),
        },
        text: diff.new_slices()[op.new_range()].concat(),
    };
    changed.map(edit).collect()
}

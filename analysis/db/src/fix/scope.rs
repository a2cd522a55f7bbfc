//! Widens the scope of atomics and fences, and so of the locks built from them, to the device.

use super::subject::Subject;
use crate::report::{Edit, Fix};
use ldls_model::Cause;
use ldls_syntax::ast::Span;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let Cause::NarrowScope(operations) = &subject.finding.cause else { return Vec::new() };
    let mut narrow = Vec::new();
    for (chunk, _) in subject
        .checked
        .reach(&subject.solved.header)
        .into_iter()
        .filter_map(|id| subject.checked.chunk(id))
    {
        narrow.extend(
            chunk.words().filter_map(|(span, text)| Some((span, widen(subject, span, text)?))),
        );
    }
    let within = |spans: &[Span]| -> Vec<_> {
        narrow
            .iter()
            .filter(|(token, _)| spans.iter().any(|span| span.contains(*token)))
            .map(|(_, edit)| edit.clone())
            .collect()
    };
    // The scope of a `cuda::atomic` is in its type, which may be written anywhere.
    let is_in_type = |(_, edit): &&(Span, Edit)| edit.text.starts_with("thread_scope");
    let mut types: Vec<_> = narrow.iter().filter(is_in_type).collect();
    types.sort_by_key(|(token, _)| {
        operations.iter().all(|operation| operation.chunk != token.chunk)
    });
    let direct = within(operations);
    let singles = types.iter().map(|(_, edit)| [direct.clone(), vec![edit.clone()]].concat());
    let all = [direct.clone(), types.iter().map(|(_, edit)| edit.clone()).collect()].concat();
    let fix = |edits: Vec<Edit>| {
        let title = match edits.first()? {
            first if edits.iter().all(|edit| edit.text == first.text) => {
                format!("Widen {} to {}", first.location.text(), first.text)
            }
            _ => "Widen the atomics and fences to device scope".to_owned(),
        };
        Some(Fix { title, edits })
    };
    std::iter::once(direct.clone())
        .chain(singles)
        .chain((types.len() > 1).then_some(all))
        .filter_map(fix)
        .collect()
}

/// Rewrites the token `text` at `span`, if it names a narrow scope.
fn widen(subject: &Subject<'_>, span: Span, text: &str) -> Option<Edit> {
    let wide = match text {
        "thread_scope_block" | "thread_scope_thread" => "thread_scope_device".to_owned(),
        "__NV_THREAD_SCOPE_BLOCK" => "__NV_THREAD_SCOPE_DEVICE".to_owned(),
        _ if text.starts_with('"') && text.contains(".cta") => {
            text.replace("membar.cta", "membar.gl").replace(".cta", ".gpu")
        }
        _ => text
            .strip_suffix("_block")
            .filter(|name| name.starts_with("atomic") || *name == "__threadfence")?
            .to_owned(),
    };
    let location = subject.checked.written(span);
    (location.text() == text).then(|| location.replace(wide))
}

//! Widens the scope of atomics and fences, and so of the locks built from them, to the device.

use super::subject::Subject;
use crate::report::{Edit, Fix};
use ldls_model::Cause;
use ldls_syntax::ast::Span;

const OPERATIONS: [&str; 11] =
    ["Add", "Sub", "Exch", "Min", "Max", "Inc", "Dec", "CAS", "And", "Or", "Xor"];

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
    let select = |test: &dyn Fn(Span, &Edit) -> bool| -> Vec<Edit> {
        narrow
            .iter()
            .filter(|(token, edit)| test(*token, edit))
            .map(|(_, edit)| edit.clone())
            .collect()
    };
    let is_operation = |token| operations.iter().any(|operation| operation.contains(token));
    let is_near = |token: Span| operations.iter().any(|operation| operation.chunk == token.chunk);
    // The scope of a `cuda::atomic` is in its type, which may be written anywhere.
    let is_type = |edit: &Edit| edit.text == "thread_scope_device";
    let is_lock_part = |edit: &Edit| {
        ["atomicCAS", "atomicExch", "__threadfence", "__HIP_MEMORY_SCOPE_AGENT", "\"agent\""]
            .contains(&edit.text.as_str())
    };
    let mut choices = vec![select(&|token, _| is_operation(token))];
    for near in [true, false] {
        let types = narrow.iter().filter(|(token, edit)| is_type(edit) && is_near(*token) == near);
        choices
            .extend(types.map(|(own, _)| select(&|token, _| is_operation(token) || token == *own)));
    }
    // A lock is as narrow as its narrowest part.
    choices
        .push(select(&|token, edit| is_operation(token) || is_near(token) && is_lock_part(edit)));
    choices.push(select(&|token, edit| is_operation(token) || is_type(edit)));
    choices.dedup();
    let fix = |edits: Vec<Edit>| {
        let title = match edits.first()? {
            first if edits.iter().all(|edit| edit.text == first.text) => {
                format!("Widen {} to {}", first.location.text(), first.text)
            }
            _ => "Widen the atomics and fences to device scope".to_owned(),
        };
        Some(Fix { title, edits })
    };
    choices.into_iter().filter_map(fix).collect()
}

/// Rewrites the token `text` at `span`, if it names a narrow scope.
fn widen(subject: &Subject<'_>, span: Span, text: &str) -> Option<Edit> {
    let wide = match text {
        "thread_scope_block" | "thread_scope_thread" => "thread_scope_device".to_owned(),
        "__NV_THREAD_SCOPE_BLOCK" => "__NV_THREAD_SCOPE_DEVICE".to_owned(),
        "__HIP_MEMORY_SCOPE_SINGLETHREAD"
        | "__HIP_MEMORY_SCOPE_WAVEFRONT"
        | "__HIP_MEMORY_SCOPE_WORKGROUP" => "__HIP_MEMORY_SCOPE_AGENT".to_owned(),
        "\"singlethread\"" | "\"wavefront\"" | "\"workgroup\"" => "\"agent\"".to_owned(),
        _ if text.starts_with('"') && text.contains(".cta") => {
            text.replace("membar.cta", "membar.gl").replace(".cta", ".gpu")
        }
        _ => text
            .strip_suffix("_block")
            .filter(|name| {
                *name == "__threadfence"
                    || name.strip_prefix("atomic").is_some_and(|it| OPERATIONS.contains(&it))
            })?
            .to_owned(),
    };
    let location = subject.checked.written(span);
    (location.text() == text).then(|| location.replace(wide))
}

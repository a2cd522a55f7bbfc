//! Helps to write `// ldls:` comments: completion, and saving the launch of a run.

use std::path::Path;

use ldls_analysis::{
    BUFFER_CONTENTS, Edit, Fix, Location, Param, ParamType, RULE_NAMES, check_argument,
};
use ldls_evidence::{Origin, Value};
use tower_lsp::jsonrpc::Result;
use tower_lsp::lsp_types::{
    CompletionItem, CompletionItemKind, CompletionTextEdit, Position, TextDocumentPositionParams,
    TextEdit,
};

use super::convert;
use super::session::{Session, SessionHandle};
use crate::report::Region;
use crate::rules;

pub const TRIGGERS: [&str; 3] = [":", "[", "="];

const LAUNCH: [(&str, &str); 2] =
    [("block=", "threads in a block: X[,Y[,Z]]"), ("grid=", "blocks in the grid: X[,Y[,Z]]")];
const STATEMENTS: [(&str, &str); 2] = [
    ("assume ", "a condition that always holds here"),
    ("ignore[", "silences a rule on this statement"),
];

pub async fn complete(
    handle: &SessionHandle,
    at: TextDocumentPositionParams,
) -> Result<Option<Vec<CompletionItem>>> {
    let (uri, position) = (at.text_document.uri, at.position);
    let path = convert::path(&uri);
    // Most requests are about code, and must not wait for a check.
    let is_in_comment = move |session: &mut Session| {
        let line = session
            .documents
            .get(&path)
            .map(|it| &it.file.text()[it.file.line_range(position.line)]);
        line.is_some_and(|line| line.contains("//") || line.contains("/*"))
    };
    if !handle.ask(is_in_comment).await? {
        return Ok(None);
    }
    handle.ask_when_checked(uri, move |session, path| completions(session, path, position)).await
}

fn completions(session: &Session, path: &Path, position: Position) -> Vec<CompletionItem> {
    let document = &session.documents[path];
    let (file, end) =
        (&document.file, convert::offset(&document.file, position, session.peer.columns));
    let line = &file.text()[file.line_range(file.line_of(end)).start..end];
    let word =
        &line[line.trim_end_matches(|it: char| it.is_alphanumeric() || "_-.".contains(it)).len()..];
    let before = &line[..line.len() - word.len()];
    let Some(comment) = ["//", "/*"]
        .iter()
        .filter_map(|it| before.rfind(it))
        .max()
        .map(|at| before[at + 2..].trim_start())
    else {
        return Vec::new();
    };
    let regions = document.report.regions.iter().map(|it| &it.analysis);
    let next = regions.filter(|it| convert::is_in(&it.location, path) && it.location.end >= end);
    let launch = next.min_by_key(|it| it.location.start).and_then(|it| it.launches.first());
    let params = launch.map(|it| flattened(&it.launch.params)).unwrap_or_default();
    let found = match comment.strip_prefix("ldls:") {
        Some(written) => candidates(written.trim_start(), &params),
        None if comment.is_empty() && !word.is_empty() && "ldls".starts_with(word) => {
            vec![("ldls: ".into(), "an annotation".into())]
        }
        None => Vec::new(),
    };
    let range = convert::range(
        &Location { file: file.clone(), start: end - word.len(), end },
        session.peer.columns,
    );
    let gap = if before.ends_with("ldls:") { " " } else { "" };
    let item = |(text, detail): (String, String)| CompletionItem {
        label: text.trim_end_matches([' ', '[', '(', '=']).into(),
        kind: Some(CompletionItemKind::KEYWORD),
        detail: Some(detail).filter(|it| !it.is_empty()),
        text_edit: Some(CompletionTextEdit::Edit(TextEdit::new(range, format!("{gap}{text}")))),
        ..Default::default()
    };
    found.into_iter().map(item).collect()
}

fn flattened(params: &[Param]) -> Vec<&Param> {
    let leaves = params.iter().flat_map(|param| match &param.ty {
        ParamType::Record { fields, .. } => {
            fields.iter().flat_map(|it| flattened(std::slice::from_ref(&it.1))).collect()
        }
        ParamType::Opaque => Vec::new(),
        _ => vec![param],
    });
    leaves.collect()
}

/// The texts that may follow `written`, each with what it means.
fn candidates(written: &str, params: &[&Param]) -> Vec<(String, String)> {
    let owned = |(text, detail): (&str, &str)| (text.to_owned(), detail.to_owned());
    let is_buffer = |param: &Param| matches!(param.ty, ParamType::Pointer(_));
    if let Some(list) = written.strip_prefix("ignore") {
        let is_open = list.contains('[') && !list.contains(']');
        let rules =
            rules::all().filter(|rule| is_open && RULE_NAMES.iter().any(|it| it.1 == rule.name));
        return rules.map(|rule| (rule.name.into(), rule.summary())).collect();
    }
    if written.starts_with("assume ") {
        let names = params.iter().map(|it| owned((&it.name, "")));
        return names.chain([owned(("distinct(", "the array holds no value twice"))]).collect();
    }
    if let Some(rest) = written.strip_suffix('=') {
        let takes_content =
            params.iter().any(|it| is_buffer(it) && rest.rsplit(' ').next() == Some(&it.name));
        return BUFFER_CONTENTS
            .iter()
            .filter(|_| takes_content)
            .map(|it| owned((it, "")))
            .collect();
    }
    let settings = params.iter().map(|it| {
        (
            format!("{}=", it.name),
            if is_buffer(it) { "the buffer's content" } else { "the parameter's value" }.into(),
        )
    });
    let statements = STATEMENTS.into_iter().filter(|_| written.is_empty()).map(owned);
    let is_new = |(text, _): &(String, String)| !written.split(' ').any(|it| it.starts_with(text));
    LAUNCH.map(owned).into_iter().chain(settings).filter(is_new).chain(statements).collect()
}

/// Writes above a kernel what its last run was given or made up. What the host code says is left to it.
pub fn save_launch(region: &Region) -> Option<Fix> {
    let (place, values) = (&region.analysis.location, &region.run.as_ref()?.values);
    let above = place.file.text()[..place.start].trim_end().rsplit(['\r', '\n']);
    let comments = above.take_while(|line| line.is_empty() || line.trim_start().starts_with("//"));
    let written: Vec<_> = comments.flat_map(str::split_whitespace).collect();
    let is_size = |it: &Value| matches!(&*it.name, "block" | "grid");
    let can_be_written =
        |it: &&Value| is_size(it) || !it.name.contains(' ') && check_argument(&it.value).is_ok();
    let words = |is_wanted: &dyn Fn(&Value) -> bool| -> Vec<_> {
        let words = values
            .iter()
            .filter(can_be_written)
            .filter(|it| is_wanted(it))
            .map(|it| format!("{}={}", it.name, it.value));
        words.filter(|word| !written.contains(&word.as_str())).collect()
    };
    let open = words(&|it| {
        matches!(it.origin, Origin::User | Origin::Guess)
            || is_size(it) && it.origin != Origin::Host
    });
    let is_all_the_hosts = values.iter().all(|it| it.origin == Origin::Host);
    let annotation = Some(if is_all_the_hosts { words(&is_size) } else { open }.join(" "))
        .filter(|it| !it.is_empty())?;

    // It comes last, and so wins over an earlier annotation.
    let (file, start) = (&place.file, place.start);
    let line = file.line_range(file.line_of(start));
    let (head, tail) = (&file.text()[line.start..start], &file.text()[line.end..]);
    let newline = ["\r\n", "\r"].into_iter().find(|it| tail.starts_with(it)).unwrap_or("\n");
    let text =
        format!("// ldls: {annotation}{newline}{}", &head[..head.len() - head.trim_start().len()]);
    let edits = vec![Edit { location: Location { file: file.clone(), start, end: start }, text }];
    Some(Fix { title: format!("Save this launch as an annotation: {annotation}"), edits })
}

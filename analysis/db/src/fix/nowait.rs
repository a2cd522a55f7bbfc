//! Drops a `nowait`, which brings back the construct's closing barrier.

use super::subject::Subject;
use crate::report::Fix;
use ldls_model::Cause;
use ldls_syntax::ast::Span;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let mut places: Vec<Span> = subject
        .finding
        .accesses
        .iter()
        .take(2)
        .flat_map(|site| site.calls.iter().chain([&site.place]))
        .copied()
        .collect();
    places.sort();
    if let Cause::Nowait { directive } = subject.finding.cause {
        places.insert(0, directive);
    }
    let around: Vec<_> = places.into_iter().map(|place| subject.ancestors(place)).collect();
    let clauses = around
        .iter()
        .flat_map(|ancestors| ancestors.constructs())
        .flat_map(|(directive, _)| &directive.clauses);
    let fix = |clause: Span| {
        let comma = Span { start: clause.start - 1, end: clause.start, ..clause };
        let location = subject.exact(if subject.text(comma) == "," {
            Span { end: clause.end, ..comma }
        } else {
            clause
        })?;
        // A line that held nothing else is continued from the one before, whose `\` must go too.
        let before =
            location.file.text()[..location.start].trim_end_matches([' ', '\t', '\r', '\n', '\\']);
        let edit = location.at(before.len(), location.end).replace("");
        Some(Fix {
            title: format!("Remove nowait on line {}", location.line_number()),
            edits: vec![edit],
        })
    };
    clauses.filter(|clause| clause.name == "nowait").filter_map(|clause| fix(clause.span)).collect()
}

//! Inserts `__syncwarp()` or `__syncthreads()` at the cheapest place that every thread reaches.

use super::branch::Branch;
use super::gaps::Gaps;
use super::subject::Subject;
use crate::report::Fix;
use ldls_model::Cause;
use ldls_syntax::ast::{Span, Stmt};

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let gaps = Gaps::new(subject);
    let mut fixes = Vec::new();
    for barrier in barriers(subject) {
        fixes.extend(gaps.fill(subject, barrier, |stmt| is_device_only(subject, stmt.span)));
        fixes
            .extend(gaps.between.iter().find_map(|gap| outside_branch(subject, gap.stmt, barrier)));
    }
    fixes
}

/// The barriers that could order the two threads, the cheaper first. None reaches across blocks.
pub(super) fn barriers(subject: &Subject<'_>) -> &'static [&'static str] {
    match subject.finding.cause {
        Cause::SameGroup { within_warp: true } => &["__syncwarp();", "__syncthreads();"],
        Cause::SameGroup { within_warp: false } => &["__syncthreads();"],
        _ => &[],
    }
}

/// Whether the function around `span` is compiled for the device alone, and so may call intrinsics.
pub(super) fn is_device_only(subject: &Subject<'_>, span: Span) -> bool {
    subject.ancestors(span).function().is_some_and(|function| {
        let mut head = (function.span.start..function.name_span.start).map(|start| Span {
            start,
            end: start + 1,
            ..span
        });
        !head.any(|token| subject.checked.written(token).text() == "__host__")
    })
}

/// Ends the branch that `stmt` is in after it, and opens it again after the barrier.
fn outside_branch(subject: &Subject<'_>, stmt: &Stmt, barrier: &str) -> Option<Fix> {
    let branch = Branch::around(subject, stmt).filter(|_| is_device_only(subject, stmt.span))?;
    let location = subject.exact(stmt.span)?;
    let mut edits = branch.prepare_cuts(subject, &[stmt.span.end])?;
    edits.push(location.append(&branch.interruption(barrier)));
    let (name, line) = (barrier.trim_end_matches(';'), location.last_line_number());
    Some(Fix { title: format!("Split the branch around a {name} after line {line}"), edits })
}

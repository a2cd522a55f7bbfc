//! Moves barriers out of a branch that not every thread takes.

use super::branch::Branch;
use super::subject::{Subject, contents};
use super::usage;
use crate::report::{Edit, Fix};
use ldls_model::{Code, SyncKind};
use ldls_syntax::ast::{Expr, ExprKind, Stmt, StmtKind};

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let finding = subject.finding;
    let barrier = subject.ancestors(finding.place).stmts().next_back();
    let Some(barrier) = barrier
        .filter(|stmt| finding.code == Code::BarrierDivergence && is_bare_barrier(subject, stmt))
    else {
        return Vec::new();
    };
    let title = format!(
        "Move the barrier on line {} out of its branch",
        subject.checked.outermost(barrier.span).line_number()
    );
    let ways = [cut_branch(subject, barrier), move_after(subject, barrier)];
    ways.into_iter().flatten().map(|edits| Fix { title: title.clone(), edits }).collect()
}

/// A barrier whose result is not used, and which therefore can move.
fn is_bare_barrier(subject: &Subject<'_>, stmt: &Stmt) -> bool {
    let StmtKind::Expr(call @ Expr { kind: ExprKind::Call(..), .. }) = &stmt.kind else {
        return false;
    };
    subject.solved.model.syncs.iter().any(|sync| {
        sync.point.span == call.span
            && matches!(sync.kind, SyncKind::Barrier { .. } | SyncKind::GroupBarrier { .. })
    })
}

/// Cuts an `if` with no `else` at each barrier that stands directly in it.
fn cut_branch(subject: &Subject<'_>, barrier: &Stmt) -> Option<Vec<Edit>> {
    let branch = Branch::around(subject, barrier)?;
    if let [only] = branch.body {
        return usage::is_stable(subject, branch.condition, &[])
            .then_some(vec![branch.location.replace(subject.source(only.span)?)]);
    }
    let (last, rest) = branch.body.split_last()?;
    let barriers: Vec<_> = rest.iter().filter(|stmt| is_bare_barrier(subject, stmt)).collect();
    let cuts: Vec<_> = barriers.iter().map(|stmt| stmt.span.start).collect();
    let mut edits = branch.prepare_cuts(subject, &cuts).filter(|_| !cuts.is_empty())?;
    for stmt in barriers {
        let location = subject.exact(stmt.span)?;
        let lines = branch.interruption(location.text());
        let edit = if stmt.span == rest[0].span && branch.location.starts_line() {
            edits.push(branch.location.prepend(&lines[1]));
            location.remove()
        } else if location.starts_line() {
            location
                .at(location.start - location.indent().len(), location.end)
                .replace(lines.join(location.newline()))
        } else {
            location
                .replace(lines.iter().map(|line| line.trim_start()).collect::<Vec<_>>().join(" "))
        };
        edits.push(edit);
    }
    if is_bare_barrier(subject, last) {
        let location = subject.exact(last.span)?;
        edits.extend([
            branch.location.append(&[subject.line_beside(branch.whole, location.text())]),
            location.remove(),
        ]);
    }
    Some(edits)
}

/// Moves a barrier that ends its branch to after the `if`, and drops its twin in the other branch.
fn move_after(subject: &Subject<'_>, barrier: &Stmt) -> Option<Vec<Edit>> {
    let ancestors = subject.ancestors(barrier.span);
    let block = ancestors
        .parent_of(barrier)
        .filter(|block| contents(block).last().is_some_and(|last| last.span == barrier.span))?;
    let whole = ancestors.parent_of(block)?;
    let StmtKind::If { then, otherwise, .. } = &whole.kind else { return None };
    let line = subject.line_beside(whole, &subject.source(barrier.span)?);
    let mut edits = subject.surround(whole, &[], &[line])?;
    for branch in std::iter::once(then)
        .chain(otherwise)
        .filter(|branch| matches!(branch.kind, StmtKind::Block(_)))
    {
        if let Some(last) = contents(branch)
            .last()
            .filter(|last| subject.text(last.span) == subject.text(barrier.span))
        {
            edits.push(subject.exact(last.span)?.remove());
        }
    }
    Some(edits)
}

//! Adds the fence that a hand-over through an atomic lacks.

use super::barrier::is_device_only;
use super::layout::Side;
use super::subject::{Subject, contents};
use crate::report::Fix;
use ldls_model::Cause;
use ldls_syntax::ast::{Stmt, StmtKind};

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let Cause::MissingFence { atomic, before } = subject.finding.cause else { return Vec::new() };
    let ancestors = subject.ancestors(atomic).in_function();
    let mut places: Vec<(&Stmt, Side)> = Vec::new();
    for stmt in
        ancestors.stmts().rev().filter(|stmt| !matches!(stmt.kind, StmtKind::Block(_))).take(2)
    {
        match &stmt.kind {
            _ if before => places.push((stmt, Side::Before)),
            // What the atomic let through runs in the branch.
            StmtKind::If { condition, then, .. } if condition.span.contains(atomic) => {
                let first = contents(then).first().filter(|first| !leaves(first));
                places.extend(
                    first
                        .map(|first| (first, Side::Before))
                        .into_iter()
                        .chain([(stmt, Side::After)]),
                );
            }
            _ if leaves(stmt) => {}
            _ => places.push((stmt, Side::After)),
        }
    }
    // Failing those, the fence goes by the access that it protects.
    for site in subject.finding.accesses.iter().take(2) {
        let side = if before { Side::After } else { Side::Before };
        places.extend(subject.ancestors(site.place).stmts().next_back().map(|stmt| (stmt, side)));
    }
    places.retain(|(stmt, _)| is_device_only(subject, stmt.span));
    let inserted = places
        .into_iter()
        .filter_map(|(stmt, side)| subject.insert_beside(stmt, side, "__threadfence();"));
    inserted
        .map(|(place, edits)| Fix { title: format!("Insert __threadfence() {place}"), edits })
        .collect()
}

fn leaves(stmt: &Stmt) -> bool {
    matches!(
        stmt.kind,
        StmtKind::Return(_) | StmtKind::Break | StmtKind::Continue | StmtKind::Goto(_)
    )
}

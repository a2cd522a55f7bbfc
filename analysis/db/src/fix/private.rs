//! Gives each thread its own copy of a variable, where no value is meant to pass between them.

use super::clauses::{self, SharedVariable};
use super::subject::{LOOPS, Subject, has_word, loop_body};
use super::usage::{self, FirstUse};
use crate::report::Fix;
use ldls_syntax::ast::{Expr, ExprKind, Stmt, StmtKind};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let Some(scalar) = SharedVariable::scalar(subject) else { return Vec::new() };
    let mut constructs: Vec<_> =
        scalar.sites.iter().take(2).flat_map(|site| site.constructs()).collect();
    constructs.sort_by_key(|(directive, stmt)| (directive.words != ["task"], stmt.span));
    constructs.dedup_by_key(|(_, stmt)| stmt.span);
    let fix = |(directive, stmt): (&Directive, &Stmt)| {
        let kind = clause_for(subject, &scalar, directive, stmt)?;
        let edits = clauses::add(subject, directive, kind, None, &scalar.name)?;
        Some(Fix { title: format!("Add {kind}({})", scalar.name), edits })
    };
    constructs.into_iter().filter_map(fix).collect()
}

fn clause_for(
    subject: &Subject<'_>,
    scalar: &SharedVariable<'_>,
    directive: &Directive,
    construct: &Stmt,
) -> Option<&'static str> {
    let StmtKind::Omp { body: Some(body), .. } = &construct.kind else { return None };
    let takes_clause = has_word(directive, &LOOPS)
        || has_word(directive, &["parallel", "sections", "teams", "task"]);
    if !takes_clause || construct.span.contains(scalar.variable.span) {
        return None;
    }
    let name = &scalar.name;
    let iteration = loop_body(body).filter(|_| has_word(directive, &LOOPS));
    match FirstUse::of(Node::Stmt(body), name) {
        FirstUse::Read if directive.words == ["task"] => {
            is_snapshot(subject, construct).then_some("firstprivate")
        }
        FirstUse::Read => (is_starting_value(directive, body, name)
            && !is_read_after(subject, scalar, construct))
        .then_some("firstprivate"),
        _ if !is_read_after(subject, scalar, construct) => Some("private"),
        _ => iteration
            .filter(|&iteration| FirstUse::of(Node::Stmt(iteration), name) == FirstUse::Overwrite)
            .map(|_| "lastprivate"),
    }
}

/// Whether a task only reads a variable that the code that made it goes on to change.
fn is_snapshot(subject: &Subject<'_>, task: &Stmt) -> bool {
    let context = |span| {
        subject
            .ancestors(span)
            .constructs()
            .map(|(_, stmt)| stmt.span)
            .filter(|&span| span != task.span)
            .collect::<Vec<_>>()
    };
    subject
        .writes()
        .all(|write| !task.span.contains(write.place) && context(write.place) == context(task.span))
}

/// Whether each thread of a plain region adjusts the variable once, for its own use. An update in a
/// loop or a branch, by a constant, or before threads meet again may be meant for the others.
fn is_starting_value(directive: &Directive, body: &Stmt, name: &str) -> bool {
    let mut nodes = Node::Stmt(body).descendants();
    let is_constant = |expr| {
        usage::exprs(Node::Expr(expr))
            .all(|part| !matches!(part.kind, ExprKind::Name(_)) || usage::is_named(part, name))
    };
    directive.words == ["parallel"]
        && nodes.all(|node| match node {
            Node::Stmt(Stmt { kind: StmtKind::Omp { .. }, .. }) => false,
            Node::Stmt(stmt)
                if loop_body(stmt).is_some()
                    || matches!(stmt.kind, StmtKind::If { .. } | StmtKind::Switch { .. }) =>
            {
                !usage::may_change(node, name)
            }
            Node::Expr(expr) => !usage::assigned(expr)
                .is_some_and(|target| usage::is_named(target, name) && is_constant(expr)),
            _ => true,
        })
}

/// Whether the value that `construct` leaves in the variable may be read.
fn is_read_after(subject: &Subject<'_>, scalar: &SharedVariable<'_>, construct: &Stmt) -> bool {
    let name = &scalar.name;
    let reads = |node: Node<'_>| FirstUse::of(node, name) == FirstUse::Read;
    let ancestors = subject.ancestors(construct.span).in_function();
    for outer in ancestors.stmts().rev().filter(|outer| outer.span != construct.span) {
        match &outer.kind {
            StmtKind::Block(stmts) | StmtKind::Switch { body: stmts, .. } => {
                let later = stmts.partition_point(|stmt| stmt.span.start < construct.span.end);
                match FirstUse::of_block(&stmts[later..], name) {
                    FirstUse::Read => return true,
                    FirstUse::Overwrite => return false,
                    FirstUse::None
                        if outer.span.contains(scalar.variable.span) && scalar.is_local =>
                    {
                        return false;
                    }
                    FirstUse::None => {}
                }
            }
            _ if loop_body(outer).is_some()
                && Node::Stmt(outer).children().into_iter().any(reads) =>
            {
                return true;
            }
            _ => {}
        }
    }
    // The next call finds a static variable as this one left it.
    let function = ancestors
        .function()
        .filter(|it| !scalar.is_local && it.span.contains(scalar.variable.span));
    let is_elsewhere =
        |expr: &Expr| usage::is_named(expr, name) && !construct.span.contains(expr.span);
    function.is_some_and(|it| usage::exprs(Node::Function(it)).any(is_elsewhere))
        || scalar.other_users(subject).iter().flat_map(Node::of_decl).any(reads)
}

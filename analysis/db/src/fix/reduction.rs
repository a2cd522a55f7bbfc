//! Adds a `reduction` clause for a variable that the construct only ever updates.

use super::clauses::{self, SharedScalar};
use super::subject::{Subject, has_word};
use super::typing;
use super::update::{Update, common_name};
use super::usage::{exprs, is_named};
use crate::report::Fix;
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Stmt, Type};
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let Some(scalar) = SharedScalar::find(subject) else { return Vec::new() };
    let ty = typing::resolve(subject, &scalar.variable.ty, subject.finding.place);
    if !matches!(ty, Some(Type::Int { .. } | Type::Float { .. } | Type::Bool)) {
        return Vec::new();
    }
    let name = &scalar.name;
    let fix = |(directive, stmt): (_, &Stmt)| {
        let takes_clause = has_word(
            directive,
            &["parallel", "for", "sections", "simd", "teams", "taskloop", "loop"],
        );
        let operator = sole_operator(subject, stmt, name)
            .filter(|_| takes_clause && !stmt.span.contains(scalar.variable.span))?;
        let edits = clauses::add(subject, directive, "reduction", Some(operator), name)?;
        Some(Fix { title: format!("Add reduction({operator}:{name})"), edits })
    };
    // A task or a target region would update a copy of the thread's copy.
    let is_copying = |directive| has_word(directive, &["task", "taskloop", "target"]);
    let copying: Vec<_> = scalar
        .sites
        .iter()
        .flat_map(|site| site.constructs())
        .filter(|(directive, _)| is_copying(directive))
        .map(|(_, stmt)| stmt.span)
        .collect();
    let is_direct = |(_, stmt): &(_, &Stmt)| {
        copying.iter().all(|&inner| inner == stmt.span || !stmt.span.contains(inner))
    };
    // The outermost construct combines the threads' parts least often.
    let mut fixes: Vec<_> =
        scalar.sites[0].constructs().filter(is_direct).filter_map(fix).collect();
    fixes.reverse();
    fixes
}

/// The operator of the updates of `name` in `construct`, if it is used in no other way there.
fn sole_operator(subject: &Subject<'_>, construct: &Stmt, name: &str) -> Option<&'static str> {
    let update =
        |node| if let Node::Stmt(stmt) = node { Update::of_stmt(subject, stmt) } else { None };
    let updates: Vec<_> = Node::Stmt(construct)
        .descendants()
        .filter_map(update)
        .filter(|update| is_named(update.target, name))
        .collect();
    let mut uses = exprs(Node::Stmt(construct)).filter(|expr| is_named(expr, name));
    // An integer is rounded after each step, so the steps' order matters.
    let is_rounded = |update: &Update<'_>| {
        !has_float(subject, update.target)
            && update.operand.is_some_and(|it| has_float(subject, it))
    };
    common_name(updates.iter())
        .filter(|_| !updates.iter().any(is_rounded))
        .filter(|_| uses.all(|used| updates.iter().any(|update| update.span.contains(used.span))))
}

fn has_float(subject: &Subject<'_>, expr: &Expr) -> bool {
    if let ExprKind::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Div, a, b) =
        &expr.kind
    {
        return has_float(subject, a) || has_float(subject, b);
    }
    let ty = typing::type_of(subject, expr).and_then(|ty| typing::resolve(subject, &ty, expr.span));
    matches!(ty, Some(Type::Float { .. }))
}

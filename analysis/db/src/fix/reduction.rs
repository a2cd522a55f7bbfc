//! Adds a `reduction` clause for a variable that the construct only ever updates.

use super::clauses::{self, SharedVariable};
use super::subject::{Subject, has_word};
use super::typing;
use super::update::{Update, common_name};
use super::usage::{exprs, is_named, subscripts};
use crate::definitions::Start;
use crate::report::Fix;
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Stmt, StmtKind, Type};
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let shared =
        SharedVariable::find(subject).filter(|it| is_number(&it.ty) && it.is_small(subject));
    let Some(shared) = shared else { return Vec::new() };
    let name = &shared.name;
    let fix = |(directive, stmt): (_, &Stmt)| {
        let takes_clause = has_word(
            directive,
            &["parallel", "for", "sections", "simd", "teams", "taskloop", "loop"],
        );
        let updates = updates_in(subject, stmt, |target| is_named(subscripts(target).0, name));
        let operator = (sole_operator(subject, &updates)
            .filter(|_| is_only_updated(subject, stmt, &shared, &updates)))
        .or_else(|| flag_operator(subject, stmt, &shared))
        .filter(|_| takes_clause && !stmt.span.contains(shared.variable.span))?;
        let sections =
            shared.extents.iter().map(|it| Some(format!("[:{}]", subject.source(it.span)?)));
        let item = format!("{name}{}", sections.collect::<Option<String>>()?);
        let edits = clauses::add(subject, directive, "reduction", Some(operator), &item)?;
        Some(Fix { title: format!("Add reduction({operator}:{item})"), edits })
    };
    // A task or a target region would update a copy of the thread's copy.
    let is_copying = |directive| has_word(directive, &["task", "taskloop", "target"]);
    let copying: Vec<_> = shared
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
        shared.sites[0].constructs().filter(is_direct).filter_map(fix).collect();
    fixes.reverse();
    fixes
}

pub(super) fn is_number(ty: &Type) -> bool {
    matches!(ty, Type::Int { .. } | Type::Float { .. } | Type::Bool)
}

pub(super) fn updates_in<'a>(
    subject: &Subject<'_>,
    construct: &'a Stmt,
    is_target: impl Fn(&Expr) -> bool,
) -> Vec<Update<'a>> {
    let update =
        |node| if let Node::Stmt(stmt) = node { Update::of_stmt(subject, stmt) } else { None };
    Node::Stmt(construct)
        .descendants()
        .filter_map(update)
        .filter(|it| is_target(it.target))
        .collect()
}

/// The one reduction that `updates` belong to, if their order is of no account.
pub(super) fn sole_operator(subject: &Subject<'_>, updates: &[Update<'_>]) -> Option<&'static str> {
    // An integer is rounded after each step, so the steps' order matters.
    let is_rounded = |update: &Update<'_>| {
        !has_float(subject, update.target)
            && update.operand.is_some_and(|it| has_float(subject, it))
    };
    common_name(updates.iter()).filter(|_| !updates.iter().any(is_rounded))
}

/// Whether `construct` uses the variable in no other way than as the target of `updates`.
fn is_only_updated(
    subject: &Subject<'_>,
    construct: &Stmt,
    shared: &SharedVariable<'_>,
    updates: &[Update<'_>],
) -> bool {
    let all = || exprs(Node::Stmt(construct));
    let is_target = |expr: &&Expr| {
        updates.iter().any(|it| it.span.contains(expr.span) && subject.is_same(expr, it.target))
    };
    let targets: Vec<_> = all().filter(is_target).map(|it| it.span).collect();
    all().filter(|it| is_named(it, &shared.name)).count() == targets.len()
        && (shared.extents.is_empty()
            || subject.is_touched_only_in(
                construct,
                &updates.iter().map(|it| it.span).collect::<Vec<_>>(),
            ))
}

/// `||` for a flag that `construct` only sets, and `&&` for one that it only clears.
fn flag_operator(
    subject: &Subject<'_>,
    construct: &Stmt,
    shared: &SharedVariable<'_>,
) -> Option<&'static str> {
    let truth = |value: &Expr| typing::constant(subject, value).filter(|it| matches!(it, 0 | 1));
    let stored = |expr: &Expr| match &expr.kind {
        ExprKind::Assign(None, target, value) if is_named(target, &shared.name) => truth(value),
        _ => None,
    };
    let stores = Node::Stmt(construct).descendants().filter_map(|node| match node {
        Node::Stmt(Stmt { kind: StmtKind::Expr(expr), .. }) => stored(expr),
        _ => None,
    });
    let stores: Vec<_> = stores.collect();
    let uses: Vec<_> =
        exprs(Node::Stmt(construct)).filter(|it| is_named(it, &shared.name)).collect();
    // The reduction would turn any other value that it has into 1.
    let is_truth_value = || {
        let found = subject.definitions(construct.span)?.of(uses.first()?)?;
        let Start::Value(start) = found.start else { return None };
        truth(start).filter(|_| found.changes.iter().all(|it| stored(it.expr).is_some()))
    };
    let is_flag = stores.len() == uses.len()
        && stores.iter().all(|it| *it == stores[0])
        && (shared.ty == Type::Bool || is_truth_value().is_some());
    stores.first().filter(|_| is_flag).map(|&value| if value == 1 { "||" } else { "&&" })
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

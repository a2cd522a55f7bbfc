//! Reduces into a new local variable, for a target that no clause can name: `s->energy`, `*sum`.

use super::reduction::{is_number, sole_operator, updates_in};
use super::subject::{Subject, has_word};
use super::update::Update;
use super::usage::{self, exprs, name_of};
use super::{clauses, typing};
use crate::report::Fix;
use ldls_syntax::ast::{Expr, ExprKind, Name, Stmt, StmtKind};
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    fix(subject).into_iter().collect()
}

fn fix(subject: &Subject<'_>) -> Option<Fix> {
    let write = subject.writes().next().filter(|it| it.calls.is_empty())?;
    let target = Update::around(subject, write.place)?.1.target;
    let ancestors = subject.ancestors(write.place).in_function();
    let (directive, construct) = ancestors
        .constructs()
        .last()
        .filter(|it| it.0.words.first().is_some_and(|it| it == "parallel"))?;
    let updates = updates_in(subject, construct, |it| subject.is_same(it, target));
    let spans: Vec<_> = updates.iter().map(|it| it.span).collect();
    // A task would update a copy of the thread's copy.
    let is_direct = |&span| {
        subject
            .ancestors(span)
            .constructs()
            .all(|it| !has_word(it.0, &["task", "taskloop", "target"]))
    };
    let ty = typing::type_of(subject, target)?;
    let is_possible = is_number(&typing::resolve(subject, &ty, target.span)?)
        && name_of(target).is_none_or(|name| typing::named(subject, name, target.span).is_none())
        && spans.iter().all(is_direct)
        && is_fixed_place(subject, target, construct)
        && subject.is_touched_only_in(construct, &spans);
    let operator = sole_operator(subject, &updates).filter(|_| is_possible)?;

    let suffix = match operator {
        "+" => "sum",
        "min" | "max" => operator,
        _ => "total",
    };
    let name = subject
        .fresh_name(target.span, &format!("{}_{suffix}", stem(target)?.trim_end_matches('_')));
    let (written, ty) = (subject.source(target.span)?, typing::spell(&ty)?);
    let [before, after] = [format!("{ty} {name} = {written};"), format!("{written} = {name};")]
        .map(|it| [subject.line_beside(construct, &it)]);
    let mut edits = subject.surround(construct, &before, &after)?;
    edits.extend(clauses::add(subject, directive, "reduction", Some(operator), &name)?);
    for expr in exprs(Node::Stmt(construct)).filter(|it| subject.is_same(it, target)) {
        edits.push(subject.exact(expr.span)?.replace(&name));
    }
    Some(Fix {
        title: format!("Reduce {written} in a local variable, with reduction({operator}:{name})"),
        edits,
    })
}

/// Whether `target` is one place throughout `construct`, and can be read before it.
fn is_fixed_place(subject: &Subject<'_>, target: &Expr, construct: &Stmt) -> bool {
    let is_updated = |expr: &Expr| exprs(Node::Expr(expr)).any(|it| subject.is_same(it, target));
    let is_fixed = |name: &Name| {
        let is_inner = typing::local(subject, name, target.span)
            .is_some_and(|it| construct.span.contains(it.span));
        let mut assigned = exprs(Node::Stmt(construct)).filter_map(usage::assigned);
        let is_assigned = assigned.any(|it| {
            !subject.is_same(it, target)
                && exprs(Node::Expr(target)).any(|part| subject.is_same(part, it))
        });
        // `if (count) *count += 1`
        let is_tested = subject.ancestors(target.span).stmts().any(|stmt| {
            matches!(&stmt.kind, StmtKind::If { condition, .. }
                if construct.span.contains(stmt.span) && !is_updated(condition) && usage::is_mentioned(subject, condition.span, name))
        });
        !is_inner && !is_assigned && !is_tested
    };
    usage::is_pure(target) && exprs(Node::Expr(target)).filter_map(name_of).all(is_fixed)
}

/// The last name in `s->energy` or `sums[k]`, without the subscripts.
fn stem(target: &Expr) -> Option<&Name> {
    match &target.kind {
        ExprKind::Member { member, .. } => Some(&member.name),
        ExprKind::Index(base, _) | ExprKind::Unary(_, base) => stem(base),
        _ => name_of(target),
    }
}

//! Puts `#pragma omp critical` before statements that may run in any order, but not at once.

use super::subject::{Subject, contents, has_word};
use super::typing;
use super::update::{Update, common_name, holds};
use super::usage::{self, Counting};
use crate::report::{Edit, Fix};
use ldls_model::Site;
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Span, Stmt, StmtKind, Type};
use ldls_syntax::walk::Node;

/// Methods that add to a container whatever it already holds.
const INSERTIONS: [&str; 7] =
    ["push_back", "emplace_back", "push_front", "emplace_front", "push", "insert", "emplace"];

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    fix(subject).into_iter().collect()
}

fn fix(subject: &Subject<'_>) -> Option<Fix> {
    let stmts: Vec<_> =
        subject.writes().map(|site| unordered_stmt(subject, site.place)).collect::<Option<_>>()?;
    let updates: Vec<_> =
        subject.writes().filter_map(|site| Update::around(subject, site.place)).collect();
    if !updates.is_empty() {
        common_name(updates.iter().map(|(_, update)| update))?;
    }
    let directive = directive(subject, &stmts)?;
    let edit = |stmt: &&Stmt| {
        let is_directive =
            |node| matches!(node, Node::Stmt(Stmt { kind: StmtKind::Omp { .. }, .. }));
        let is_barred = subject
            .ancestors(stmt.span)
            .constructs()
            .any(|(outer, _)| has_word(outer, &["simd", "loop", "critical", "atomic"]));
        let is_block = !usage::jumps_out(stmt) && !Node::Stmt(stmt).descendants().any(is_directive);
        Some(
            subject
                .exact(stmt.span)
                .filter(|_| is_block && !is_barred)?
                .prepend(&subject.line_beside(stmt, &directive)),
        )
    };
    let title = format!(
        "Make line {} a critical section",
        subject.checked.outermost(stmts.first()?.span).line_number()
    );
    let mut edits: Vec<_> = stmts.iter().map(edit).collect::<Option<_>>()?;
    edits.extend(stmts.iter().filter_map(|stmt| tie_break(subject, stmt)).flatten());
    Some(Fix { title, edits })
}

/// Whether the result is the same whichever of two equal candidates comes first.
pub(super) fn settles_ties(subject: &Subject<'_>) -> bool {
    let mut stmts = subject.writes().filter_map(|site| unordered_stmt(subject, site.place));
    stmts.all(|stmt| match &stmt.kind {
        StmtKind::If { then, .. } => {
            contents(then).len() == 1 || tie_break(subject, stmt).is_some()
        }
        _ => true,
    })
}

/// Makes `if (v < best) { best = v; at = i; }` keep the same `i` among equals as a serial loop does.
fn tie_break(subject: &Subject<'_>, stmt: &Stmt) -> Option<Vec<Edit>> {
    let StmtKind::If { condition, then, .. } = &stmt.kind else { return None };
    let ExprKind::Binary(op, left, right) = &condition.kind else { return None };
    let ancestors = subject.ancestors(stmt.span);
    let StmtKind::Omp { body: Some(body), .. } = &ancestors.constructs().next()?.1.kind else {
        return None;
    };
    let counter = Counting::of(body)?.variable;
    let at = contents(then).iter().find_map(|it| match &it.kind {
        StmtKind::Expr(Expr { kind: ExprKind::Assign(None, target, value), .. })
            if usage::is_named(value, counter) =>
        {
            subject.source(target.span)
        }
        _ => None,
    })?;
    let [whole, left, right] = [condition, left, right].map(|it| subject.exact(it.span));
    let (whole, left, right) = (whole?, left?, right?);
    let operator = left.at(left.end, right.start);
    let keeps_first = matches!(op, BinaryOp::Lt | BinaryOp::Gt);
    let order = if keeps_first { '<' } else { '>' };
    let tie = format!(" || ({} == {} && {counter} {order} {at})", left.text(), right.text());
    let strict = operator.text().replace('=', "");
    let is_plain = matches!(strict.trim(), "<" | ">") && usage::is_pure(condition);
    let edits = [whole.insert(whole.end, tie)]
        .into_iter()
        .chain((!keeps_first).then(|| operator.replace(&strict)));
    is_plain.then(|| edits.collect())
}

/// Across a call, a section with no name may come to stand inside another, which never ends.
fn directive(subject: &Subject<'_>, stmts: &[&Stmt]) -> Option<String> {
    let is_call = |expr: &Expr| matches!(&expr.kind, ExprKind::Call(callee, _) if usage::name_of(callee).is_some_and(|it| !subject.declarations(it).is_empty()));
    let spans_calls = subject.writes().any(|site| !site.calls.is_empty())
        || stmts.iter().any(|stmt| usage::exprs(Node::Stmt(stmt)).any(is_call));
    if !spans_calls {
        return Some("#pragma omp critical".into());
    }
    let name = subject.finding.object.as_ref()?.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    Some(format!("#pragma omp critical({name}_update)"))
}

/// The statement around the write at `place`, if its order among threads is of no account.
fn unordered_stmt<'a>(subject: &Subject<'a>, place: Span) -> Option<&'a Stmt> {
    if let Some((stmt, update)) = Update::around(subject, place) {
        // `a[i] += a[i - 1]` reads what another iteration updates.
        let is_other = |site: &Site<Span>| {
            update.operand.is_some_and(|operand| operand.span.contains(site.place))
        };
        let is_text = typing::type_of(subject, update.target).is_some_and(|ty| {
            matches!(ty, Type::Named(path) if path.segments.last().is_some_and(|it| matches!(it.name.as_str(), "string" | "wstring" | "u16string" | "u32string" | "basic_string")))
        });
        return (!is_text && !subject.finding.accesses.iter().any(is_other)).then_some(stmt);
    }
    let ancestors = subject.ancestors(place);
    let mut stmts = ancestors.stmts().rev().filter(|stmt| !matches!(stmt.kind, StmtKind::Block(_)));
    let stmt = stmts.next()?;
    let StmtKind::Expr(expr) = &stmt.kind else { return None };
    match &expr.kind {
        ExprKind::Call(callee, args) => {
            let ExprKind::Member { base, member, .. } = &callee.kind else { return None };
            // `insert(v.end(), ...)` does not depend on what the container holds.
            let mut values =
                args.iter().skip(usize::from(member.name == "insert" && args.len() > 1));
            let is_independent = !values.any(|arg| holds(subject, arg, base));
            (INSERTIONS.contains(&member.name.as_str()) && is_independent).then_some(stmt)
        }
        // `if (v > best) { best = v; where = i; }`
        ExprKind::Assign(None, target, value) => stmts.next().filter(|outer| {
            let StmtKind::If { condition, otherwise: None, .. } = &outer.kind else { return false };
            let is_order = matches!(
                condition,
                Expr {
                    kind: ExprKind::Binary(
                        BinaryOp::Lt | BinaryOp::Le | BinaryOp::Gt | BinaryOp::Ge,
                        ..
                    ),
                    ..
                }
            );
            is_order && holds(subject, condition, target) && holds(subject, condition, value)
        }),
        _ => None,
    }
}

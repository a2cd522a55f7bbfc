//! Puts `#pragma omp critical` before statements that may run in any order, but not at once.

use super::subject::{Subject, has_word};
use super::update::{Update, common_name, holds};
use super::{typing, usage};
use crate::report::Fix;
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
    Some(Fix { title, edits: stmts.iter().map(edit).collect::<Option<_>>()? })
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

//! Lets the threads that return early wait at a new barrier first.

use super::barrier::{BLOCK, barriers};
use super::gaps::Gaps;
use super::subject::{Subject, contents};
use super::{typing, usage};
use crate::report::{Edit, Fix};
use ldls_syntax::ast::{BinaryOp, Decl, Expr, ExprKind, Span, Stmt, StmtKind, Type, UnaryOp};
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    if barriers(subject).is_empty() {
        return Vec::new();
    }
    Gaps::new(subject).between.iter().filter_map(|gap| return_after(subject, gap.stmt)).collect()
}

/// The condition of `if (condition) return;`.
fn exit_condition(stmt: &Stmt) -> Option<&Expr> {
    let StmtKind::If { condition, then, otherwise: None } = &stmt.kind else { return None };
    matches!(contents(then), [Stmt { kind: StmtKind::Return(None), .. }]).then_some(condition)
}

/// Moves the return, with a barrier, to after `last`, and guards the statements that it passes.
fn return_after(subject: &Subject<'_>, last: &Stmt) -> Option<Fix> {
    let stmts = contents(subject.ancestors(last.span).function()?.body.as_ref()?);
    let stmts = &stmts[..=stmts.iter().position(|it| it.span == last.span)?];
    let (exit, passed) =
        stmts[stmts.iter().rposition(|it| exit_condition(it).is_some())?..].split_first()?;
    let condition = exit_condition(exit).filter(|it| usage::is_stable(subject, it, passed))?;
    let head = format!("if ({})", negated(subject, condition)?);
    let (exit, end) = (subject.exact(exit.span)?, subject.exact(last.span)?);
    let is_declaration = |stmt: &Stmt| matches!(stmt.kind, StmtKind::Decl(_));
    let mut edits = vec![exit.remove()];
    for run in passed.chunk_by(|one, next| !is_declaration(one) && !is_declaration(next)) {
        edits.extend(match run {
            [only] if is_declaration(only) => guard_declaration(subject, only, &head)?,
            _ => guard_statements(subject, run, &head)?,
        });
    }
    edits.push(end.append(&[BLOCK, exit.text()].map(|line| format!("{}{line}", exit.indent()))));
    let (after, from) = (end.last_line_number(), exit.line_number());
    let title = format!(
        "Insert __syncthreads() after line {after}, and move the return of line {from} behind it"
    );
    Some(Fix { title, edits })
}

fn guard_statements(subject: &Subject<'_>, run: &[Stmt], head: &str) -> Option<Vec<Edit>> {
    let whole = subject.exact(Span { end: run.last()?.span.end, ..run[0].span })?;
    if let [Stmt { kind: StmtKind::Expr(_), .. }] = run {
        return Some(vec![whole.insert(whole.start, format!("{head} "))]);
    }
    // A `#pragma unroll` must stay right before its loop.
    let previous = subject.checked.outermost(Span {
        start: run[0].span.start - 1,
        end: run[0].span.start,
        ..run[0].span
    });
    let before = whole.file.text().get(previous.end..whole.start)?;
    if !whole.starts_line() || before.contains('#') {
        return None;
    }
    let (indent, step) = (whole.indent(), whole.indent_step());
    let mut edits = vec![whole.prepend(&format!("{indent}{head} {{"))];
    for line in whole.line_number() - 1..whole.last_line_number() {
        let range = whole.file.line_range(line);
        if whole.file.text()[range.clone()].trim_start().starts_with(|it| it != '#') {
            edits.push(whole.insert(range.start, step));
        }
    }
    edits.push(whole.append(&[format!("{indent}}}")]));
    Some(edits)
}

/// Plain arithmetic harms no thread. A load or a call waits for the guard.
fn guard_declaration(subject: &Subject<'_>, stmt: &Stmt, head: &str) -> Option<Vec<Edit>> {
    if !usage::exprs(Node::Stmt(stmt)).any(|it| usage::has_effect(it) || usage::is_load(it)) {
        return Some(Vec::new());
    }
    let StmtKind::Decl(decls) = &stmt.kind else { return None };
    let [Decl::Variable(variable)] = &decls[..] else { return None };
    let is_plain = variable.specifiers == Default::default()
        && !matches!(variable.init.as_ref()?.kind, ExprKind::List(..));
    let declarator =
        subject.exact(Span { end: variable.span.end, ..stmt.span }).filter(|_| is_plain)?;
    let (ty, name) = (typing::spell(&variable.ty)?, &variable.name);
    let text =
        format!("{ty} {name}{{}};{}{}{head} {name}", declarator.newline(), declarator.indent());
    Some(vec![declarator.replace(text)])
}

fn negated(subject: &Subject<'_>, condition: &Expr) -> Option<String> {
    let is_float = |it| matches!(typing::type_of(subject, it), Some(Type::Float { .. }));
    let plain = || Some(format!("!({})", subject.source(condition.span)?));
    let ExprKind::Binary(op, left, right) = &condition.kind else {
        return match &condition.kind {
            ExprKind::Unary(UnaryOp::Not, operand) if usage::name_of(operand).is_some() => {
                subject.source(operand.span)
            }
            _ => plain(),
        };
    };
    let opposite = match op {
        BinaryOp::Or => {
            return Some(format!("{} && {}", negated(subject, left)?, negated(subject, right)?));
        }
        // The operands' own brackets are not in their spans.
        _ if [left, right].iter().any(|it| is_float(it) || binds_loosely(it)) => return plain(),
        BinaryOp::Lt => ">=",
        BinaryOp::Le => ">",
        BinaryOp::Gt => "<=",
        BinaryOp::Ge => "<",
        BinaryOp::Eq => "!=",
        BinaryOp::Ne => "==",
        _ => return plain(),
    };
    Some(format!("{} {opposite} {}", subject.source(left.span)?, subject.source(right.span)?))
}

fn binds_loosely(expr: &Expr) -> bool {
    use BinaryOp::{Add, Div, Mul, Rem, Sub};
    match &expr.kind {
        ExprKind::Binary(op, ..) => !matches!(op, Add | Sub | Mul | Div | Rem),
        kind => matches!(kind, ExprKind::Conditional(..)),
    }
}

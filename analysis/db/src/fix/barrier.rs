//! Inserts `__syncthreads()` or `__syncwarp()` at the cheapest place that every thread reaches.

use super::branch::Branch;
use super::gaps::Gaps;
use super::subject::Subject;
use super::usage::{exprs, is_named};
use crate::definitions::Start;
use crate::report::Fix;
use ldls_model::Cause;
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Span, Stmt, StmtKind};
use ldls_syntax::walk::Node;

pub(super) const BLOCK: &str = "__syncthreads();";
const WARP: &str = "__syncwarp();";
/// HIP has had `__syncwarp` only since ROCm 7.
const WAVEFRONT: &str = "__builtin_amdgcn_wave_barrier();";
/// How many variables an index is followed through.
const MOST_VARIABLES: usize = 4;

pub(super) fn preferred(subject: &Subject<'_>) -> Vec<Fix> {
    in_place(subject, barriers(subject).first())
}

pub(super) fn other(subject: &Subject<'_>) -> Vec<Fix> {
    in_place(subject, barriers(subject).get(1))
}

fn in_place(subject: &Subject<'_>, barrier: Option<&&str>) -> Vec<Fix> {
    let fill = |barrier: &&str| {
        Gaps::new(subject).fill(subject, barrier, |it| is_device_only(subject, it.span))
    };
    barrier.map(fill).unwrap_or_default()
}

pub(super) fn outside_branch(subject: &Subject<'_>) -> Vec<Fix> {
    let gaps = Gaps::new(subject);
    let cut =
        |barrier: &&str| gaps.between.iter().find_map(|gap| cut_branch(subject, gap.stmt, barrier));
    barriers(subject).iter().filter_map(cut).collect()
}

/// The barriers that could order the two threads, the better first. None reaches across blocks.
pub(super) fn barriers(subject: &Subject<'_>) -> &'static [&'static str] {
    match subject.finding.cause {
        // The threads may share a wavefront at one width only.
        Cause::SameGroup { within_warp: true } if subject.solved.model.wavefront.is_some() => {
            &[BLOCK, WAVEFRONT]
        }
        Cause::SameGroup { within_warp: true } if is_written_for_warps(subject) => &[WARP, BLOCK],
        // The threads may share a warp only by the present size of a tile.
        Cause::SameGroup { within_warp: true } => &[BLOCK, WARP],
        Cause::SameGroup { within_warp: false } => &[BLOCK],
        _ => &[],
    }
}

/// Whether an index, or a branch around an access, speaks of lanes or of warps.
fn is_written_for_warps(subject: &Subject<'_>) -> bool {
    subject.finding.accesses.iter().take(2).any(|site| {
        let conditions = subject.trail(site).into_iter().filter_map(|stmt| match &stmt.kind {
            StmtKind::If { condition, .. } => Some(condition),
            _ => None,
        });
        let access = subject.ancestors(site.place).exprs().next_back();
        conditions.chain(access).any(|expr| names_a_warp(subject, expr, MOST_VARIABLES))
    })
}

fn names_a_warp(subject: &Subject<'_>, expr: &Expr, depth: usize) -> bool {
    // A macro or a constant may be a tile's size, which someone will change.
    let literal = |it: &Expr| match it.kind {
        ExprKind::Int { value, .. }
            if subject.checked.written(it.span) == subject.checked.outermost(it.span) =>
        {
            Some(value)
        }
        ExprKind::Unary(_, ref operand)
            if matches!(operand.kind, ExprKind::Int { value: 31, .. }) =>
        {
            Some(31)
        }
        _ => None,
    };
    let definitions = subject.definitions(expr.span);
    exprs(Node::Expr(expr)).any(|part| match &part.kind {
        ExprKind::Binary(op, _, right) => matches!(
            (op, literal(right)),
            (BinaryOp::Div | BinaryOp::Rem | BinaryOp::Lt, Some(32))
                | (BinaryOp::BitAnd, Some(31))
                | (BinaryOp::Shr, Some(5))
                | (BinaryOp::BitXor, Some(1..32))
        ),
        _ if is_named(part, "warpSize") => true,
        _ => match definitions.as_ref().and_then(|it| it.of(part)).map(|it| it.start) {
            Some(Start::Value(value)) => depth > 0 && names_a_warp(subject, value, depth - 1),
            _ => false,
        },
    })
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
fn cut_branch(subject: &Subject<'_>, stmt: &Stmt, barrier: &str) -> Option<Fix> {
    let branch = Branch::around(subject, stmt).filter(|_| is_device_only(subject, stmt.span))?;
    let location = subject.exact(stmt.span)?;
    let mut edits = branch.prepare_cuts(subject, &[stmt.span.end])?;
    edits.push(location.append(&branch.interruption(barrier)));
    let (name, line) = (barrier.trim_end_matches(';'), location.last_line_number());
    Some(Fix { title: format!("Split the branch around a {name} after line {line}"), edits })
}

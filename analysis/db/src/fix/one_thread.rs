//! Lets one thread make a write that all threads of a block now make.

use super::barrier::is_device_only;
use super::contribution::{Contribution, Spread, races_within_a_block};
use super::cuda_atomic;
use super::subject::Subject;
use super::usage::{assigned, exprs};
use crate::report::{Edit, Fix};
use ldls_model::Term;
use ldls_syntax::ast::{Span, StmtKind};
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    fixes(subject).unwrap_or_default()
}

fn fixes(subject: &Subject<'_>) -> Option<Vec<Fix>> {
    let shape = subject.solved.model.shape.as_ref().filter(|_| races_within_a_block(subject))?;
    let writes = subject
        .writes()
        .map(|site| Contribution::of(subject, site).filter(Contribution::may_be_the_blocks));
    let is_the_grids =
        writes.collect::<Option<Vec<_>>>()?.iter().all(|it| it.value == Spread::Grid);
    let line = subject.checked.outermost(subject.writes().next()?.place).line_number();
    let guarded = |tests: &[String], whose: &str| {
        let head = format!("if ({}) ", tests.join(" && "));
        let edits = subject.writes().map(|site| guard(subject, site.place, &head));
        let edits = edits.collect::<Option<Vec<_>>>()?.concat();
        Some(Fix { title: format!("Let one thread of {whose} run line {line}"), edits })
    };
    let threads = first_of("threadIdx", &shape.block);
    let plain = guarded(&threads, "each block")?;
    // The blocks may still meet each other there.
    let further = match is_the_grids {
        true => guarded(&[first_of("blockIdx", &shape.grid), threads].concat(), "the grid"),
        false => cuda_atomic::propose(subject).pop().map(|atomic| Fix {
            title: format!("{}, atomically", plain.title),
            edits: [plain.edits.clone(), atomic.edits].concat(),
        }),
    };
    Some([plain].into_iter().chain(further).collect())
}

/// The tests for index 0, on each axis that may be longer than 1.
fn first_of(index: &str, lengths: &[Term; 3]) -> Vec<String> {
    let axes = ["x", "y", "z"].into_iter().zip(lengths);
    let used = axes.filter(|(axis, length)| *axis == "x" || length.as_int() != Some(1));
    used.map(|(axis, _)| format!("{index}.{axis} == 0")).collect()
}

fn guard(subject: &Subject<'_>, write: Span, head: &str) -> Option<Vec<Edit>> {
    let ancestors = subject.ancestors(write);
    let stmt = ancestors.stmts().next_back().filter(|it| is_device_only(subject, it.span))?;
    let StmtKind::Expr(expr) = &stmt.kind else { return None };
    // The other threads would miss whatever else the statement does.
    let changes = exprs(Node::Expr(expr)).filter(|it| assigned(it).is_some()).count();
    let location = subject.exact(stmt.span).filter(|_| changes == 1 && assigned(expr).is_some())?;
    Some(match ancestors.parent_of(stmt)?.kind {
        StmtKind::If { .. } => vec![
            location.insert(location.start, format!("{{ {head}")),
            location.insert(location.end, " }"),
        ],
        _ => vec![location.insert(location.start, head)],
    })
}

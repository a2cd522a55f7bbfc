//! Puts `#pragma omp atomic` before updates.

use super::subject::Subject;
use super::typing;
use super::update::{Operator, Update, common_name};
use crate::report::Fix;
use ldls_syntax::ast::{BinaryOp, Stmt, Type};

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    fix(subject).into_iter().collect()
}

fn fix(subject: &Subject<'_>) -> Option<Fix> {
    let updates: Vec<_> =
        subject.writes().map(|site| Update::around(subject, site.place)).collect::<Option<_>>()?;
    common_name(updates.iter().map(|(_, update)| update))?;
    let edit = |(stmt, update): &(&Stmt, Update<'_>)| {
        // The directive takes scalars only. Where the type is not known, `critical` is offered instead.
        let ty = typing::resolve(subject, &typing::type_of(subject, update.target)?, update.span)?;
        let is_allowed = update.is_simple
            && !matches!(update.operator, Operator::Binary(BinaryOp::And | BinaryOp::Or));
        let location = subject
            .exact(stmt.span)
            .filter(|_| is_allowed && matches!(ty, Type::Int { .. } | Type::Float { .. }))?;
        Some(location.prepend(&subject.line_beside(stmt, "#pragma omp atomic")))
    };
    let title = format!("Make the update of {} atomic", subject.text(updates[0].1.target.span));
    Some(Fix { title, edits: updates.iter().map(edit).collect::<Option<_>>()? })
}

//! Puts `#pragma omp atomic` before updates, and before stores that all have one value.

use super::reduction::is_number;
use super::subject::Subject;
use super::typing;
use super::update::{Operator, Update, common_name};
use crate::report::Fix;
use ldls_model::Site;
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Span, Stmt, StmtKind, Type};
use std::collections::BTreeSet;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    update(subject).or_else(|| store(subject)).into_iter().collect()
}

fn store(subject: &Subject<'_>) -> Option<Fix> {
    let mut values = BTreeSet::new();
    let edit = |site: &Site<Span>| {
        let stmt = subject.ancestors(site.place).stmts().next_back()?;
        let StmtKind::Expr(Expr { kind: ExprKind::Assign(None, target, value), .. }) = &stmt.kind
        else {
            return None;
        };
        values.insert(typing::constant(subject, value)?);
        let ty = typing::resolve(subject, &typing::type_of(subject, target)?, target.span)?;
        let location = subject
            .exact(stmt.span)
            .filter(|_| is_number(&ty) && site.place.contains(target.span))?;
        Some(location.prepend(&subject.line_beside(stmt, "#pragma omp atomic write")))
    };
    let edits = subject.writes().map(edit).collect::<Option<_>>()?;
    let title =
        format!("Make the store to {} atomic", subject.source(subject.writes().next()?.place)?);
    (values.len() == 1).then_some(Fix { title, edits })
}

fn update(subject: &Subject<'_>) -> Option<Fix> {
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

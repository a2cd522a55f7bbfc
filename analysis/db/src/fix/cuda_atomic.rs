//! Makes updates atomic with `atomicAdd` and its kin.

use super::barrier::is_device_only;
use super::subject::Subject;
use super::typing;
use super::update::{Operator, Update, common_name};
use crate::report::{Edit, Fix};
use ldls_syntax::ast::{BinaryOp, ExprKind, Span, StmtKind, Type, UnaryOp};

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let updates: Option<Vec<_>> =
        subject.writes().map(|site| update_at(subject, site.place)).collect();
    let Some(updates) =
        updates.filter(|updates| common_name(updates.iter().map(|(update, _)| update)).is_some())
    else {
        return Vec::new();
    };
    let edits: Option<Vec<_>> =
        updates.iter().map(|(update, ending)| rewrite(subject, update, ending)).collect();
    let fix = edits.map(|edits| {
        let function = edits[0].text.split('(').next().unwrap_or_default();
        Fix {
            title: format!("Update {} with {function}", subject.text(updates[0].0.target.span)),
            edits,
        }
    });
    fix.into_iter().collect()
}

/// The update that makes the write at `place`, and what must follow its replacement.
fn update_at<'a>(subject: &Subject<'a>, place: Span) -> Option<(Update<'a>, &'static str)> {
    if let Some((stmt, update)) = Update::around(subject, place) {
        return Some((update, if matches!(stmt.kind, StmtKind::If { .. }) { ";" } else { "" }));
    }
    // An atomic returns the old value, as `x++` does, so that alone may stand in an expression.
    let ancestors = subject.ancestors(place);
    let postfix = ancestors.exprs().rev().filter(|expr| {
        matches!(expr.kind, ExprKind::Unary(UnaryOp::PostIncrement | UnaryOp::PostDecrement, _))
    });
    postfix
        .filter_map(|expr| Update::of_expr(subject, expr))
        .find(|update| update.updates(place))
        .map(|update| (update, ""))
}

fn rewrite(subject: &Subject<'_>, update: &Update<'_>, ending: &str) -> Option<Edit> {
    let ty = typing::resolve(subject, &typing::type_of(subject, update.target)?, update.span)?;
    let is_word = matches!(ty, Type::Int { bytes: 4, .. });
    let is_integer = is_word || typing::is_unsigned_long_long(subject, update.target);
    let is_number = is_integer || matches!(ty, Type::Float { bytes: 4 | 8 });
    let operand = match update.operand {
        Some(operand) => subject.source(operand.span)?,
        None => update.is_simple.then(|| "1".to_owned())?,
    };
    let (function, operand) = match update.operator {
        Operator::Binary(BinaryOp::Add) if is_number => ("atomicAdd", operand),
        Operator::Binary(BinaryOp::Sub) if is_word => ("atomicSub", operand),
        Operator::Binary(BinaryOp::Sub) if is_number => ("atomicAdd", format!("-({operand})")),
        Operator::Binary(BinaryOp::BitAnd) if is_integer => ("atomicAnd", operand),
        Operator::Binary(BinaryOp::BitOr) if is_integer => ("atomicOr", operand),
        Operator::Binary(BinaryOp::BitXor) if is_integer => ("atomicXor", operand),
        Operator::Min if is_integer => ("atomicMin", operand),
        Operator::Max if is_integer => ("atomicMax", operand),
        _ => return None,
    };
    let address = match &update.target.kind {
        ExprKind::Unary(UnaryOp::Deref, pointer) => subject.source(pointer.span)?,
        _ => format!("&{}", subject.source(update.target.span)?),
    };
    let location = subject.exact(update.span).filter(|_| is_device_only(subject, update.span))?;
    Some(location.replace(format!("{function}({address}, {operand}){ending}")))
}

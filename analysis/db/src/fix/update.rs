//! Updates whose order does not matter, such as `x += e`. Only these may be made atomic or reduced:
//! for any other write, exclusion would hide the race and leave the result to chance.

use super::subject::{Subject, contents};
use super::usage;
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Span, Stmt, StmtKind, UnaryOp};
use ldls_syntax::walk::Node;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Binary(BinaryOp),
    Min,
    Max,
}

impl Operator {
    /// As a `reduction` clause names it. Updates commute when they have the same name.
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::Binary(BinaryOp::Add | BinaryOp::Sub) => "+",
            Self::Binary(BinaryOp::Mul) => "*",
            Self::Binary(BinaryOp::BitAnd) => "&",
            Self::Binary(BinaryOp::BitOr) => "|",
            Self::Binary(BinaryOp::BitXor) => "^",
            Self::Binary(BinaryOp::And) => "&&",
            Self::Binary(BinaryOp::Or) => "||",
            Self::Binary(_) => return None,
            Self::Min => "min",
            Self::Max => "max",
        })
    }
}

pub(super) struct Update<'a> {
    /// The expression, or the whole `if` of `if (e > x) x = e;`.
    pub span: Span,
    pub target: &'a Expr,
    pub operator: Operator,
    /// `None` for `++` and `--`, and for `x = x + a + b`, whose operand is no one expression.
    pub operand: Option<&'a Expr>,
    /// It is `x++`, `x op= e`, `x = x op e` or the like, with one operator.
    pub is_simple: bool,
}

impl<'a> Update<'a> {
    pub fn of_stmt(subject: &Subject<'_>, stmt: &'a Stmt) -> Option<Self> {
        match &stmt.kind {
            StmtKind::Expr(expr) => Self::of_expr(subject, expr),
            StmtKind::If { condition, then, otherwise: None } => {
                let [
                    Stmt {
                        kind:
                            StmtKind::Expr(Expr { kind: ExprKind::Assign(None, target, value), .. }),
                        ..
                    },
                ] = contents(then)
                else {
                    return None;
                };
                let operator = extreme(subject, condition, value, target)?;
                Self::checked(
                    subject,
                    Self {
                        span: stmt.span,
                        target,
                        operator,
                        operand: Some(value),
                        is_simple: false,
                    },
                )
            }
            _ => None,
        }
    }

    pub fn of_expr(subject: &Subject<'_>, expr: &'a Expr) -> Option<Self> {
        let update = |target, operator, operand, is_simple| {
            Self::checked(subject, Self { span: expr.span, target, operator, operand, is_simple })
        };
        let (target, value) = match &expr.kind {
            ExprKind::Unary(UnaryOp::PreIncrement | UnaryOp::PostIncrement, target) => {
                return update(target, Operator::Binary(BinaryOp::Add), None, true);
            }
            ExprKind::Unary(UnaryOp::PreDecrement | UnaryOp::PostDecrement, target) => {
                return update(target, Operator::Binary(BinaryOp::Sub), None, true);
            }
            ExprKind::Assign(Some(op), target, value) => {
                return update(target, Operator::Binary(*op), Some(value), true);
            }
            ExprKind::Assign(None, target, value) => (&**target, &**value),
            _ => return None,
        };
        let other = |one: &'a Expr, two: &'a Expr| {
            [(one, two), (two, one)]
                .into_iter()
                .find(|(own, _)| subject.is_same(own, target))
                .map(|(_, other)| other)
        };
        match &value.kind {
            ExprKind::Binary(op, left, right) => match other(left, right) {
                Some(operand) if *op != BinaryOp::Sub || subject.is_same(left, target) => {
                    update(target, Operator::Binary(*op), Some(operand), true)
                }
                _ => starts_chain(subject, target, value, Operator::Binary(*op).name()?)
                    .then(|| update(target, Operator::Binary(*op), None, false))?,
            },
            ExprKind::Call(callee, args) => {
                let (ExprKind::Name(path), [one, two]) = (&callee.kind, &args[..]) else {
                    return None;
                };
                let operator = match path.segments.last()?.name.as_str() {
                    "min" | "fmin" | "fminf" => Operator::Min,
                    "max" | "fmax" | "fmaxf" => Operator::Max,
                    _ => return None,
                };
                update(target, operator, Some(other(one, two)?), false)
            }
            ExprKind::Conditional(condition, then, otherwise) => update(
                target,
                extreme(subject, condition, then, otherwise)?,
                Some(other(then, otherwise)?),
                false,
            ),
            _ => None,
        }
    }

    fn checked(subject: &Subject<'_>, update: Self) -> Option<Self> {
        let is_independent =
            update.operand.is_none_or(|operand| !holds(subject, operand, update.target));
        (update.operator.name().is_some() && is_independent).then_some(update)
    }

    /// The statement around the access at `place` that is an update of it, and that update.
    pub fn around(subject: &Subject<'a>, place: Span) -> Option<(&'a Stmt, Self)> {
        let ancestors = subject.ancestors(place);
        let mut updates = ancestors
            .stmts()
            .rev()
            .take(3)
            .filter_map(|stmt| Some((stmt, Self::of_stmt(subject, stmt)?)));
        updates.find(|(_, update)| update.updates(place))
    }

    /// Whether the write at `place` is the one that it makes.
    pub fn updates(&self, place: Span) -> bool {
        place.contains(self.target.span) && self.span.contains(place)
    }
}

/// The one reduction that all of `updates` belong to.
pub(super) fn common_name<'a>(
    mut updates: impl Iterator<Item = &'a Update<'a>>,
) -> Option<&'static str> {
    let name = updates.next()?.operator.name()?;
    updates.all(|update| update.operator.name() == Some(name)).then_some(name)
}

/// Which extreme `condition ? chosen : other` picks.
fn extreme(
    subject: &Subject<'_>,
    condition: &Expr,
    chosen: &Expr,
    other: &Expr,
) -> Option<Operator> {
    let (greater, lesser) = match &condition.kind {
        ExprKind::Binary(BinaryOp::Gt | BinaryOp::Ge, left, right) => (left, right),
        ExprKind::Binary(BinaryOp::Lt | BinaryOp::Le, left, right) => (right, left),
        _ => return None,
    };
    let picks = |one, two| {
        subject.is_same(chosen, one) && subject.is_same(other, two) && usage::is_pure(chosen)
    };
    if picks(greater, lesser) {
        Some(Operator::Max)
    } else {
        picks(lesser, greater).then_some(Operator::Min)
    }
}

/// Whether `value` is `target + a - b` or the like, with `target` nowhere else in it.
fn starts_chain(subject: &Subject<'_>, target: &Expr, value: &Expr, name: &str) -> bool {
    match &value.kind {
        ExprKind::Binary(op, left, right) if Operator::Binary(*op).name() == Some(name) => {
            !holds(subject, right, target) && starts_chain(subject, target, left, name)
        }
        _ => subject.is_same(value, target),
    }
}

pub(super) fn holds(subject: &Subject<'_>, outer: &Expr, part: &Expr) -> bool {
    Node::Expr(outer)
        .descendants()
        .any(|node| matches!(node, Node::Expr(inner) if subject.is_same(inner, part)))
}

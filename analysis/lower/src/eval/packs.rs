//! Parameter packs, expanded in argument lists and in folds.

use super::evaluator::Evaluator;
use super::scalars::truth;
use crate::sema::{Bindings, Operand, Type, Value};
use ldls_model::{Cond, Term};
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Span};

impl Evaluator<'_> {
    pub fn eval_args(&mut self, args: &[Expr]) -> Vec<Operand> {
        let mut operands = Vec::new();
        for arg in args {
            match &arg.kind {
                ExprKind::PackExpansion(pattern) => {
                    for members in self.names.expansions(pattern).unwrap_or_default() {
                        operands.push(self.eval_with(members, pattern));
                    }
                }
                _ => operands.push(self.eval(arg)),
            }
        }
        operands
    }

    pub fn eval_fold(&mut self, op: Option<BinaryOp>, operands: &[Expr], span: Span) -> Operand {
        let items = operands.iter().flat_map(|operand| {
            let expansions = self.names.expansions(operand).unwrap_or(vec![Bindings::new()]);
            expansions.into_iter().map(move |members| (members, operand))
        });
        let items: Vec<_> = items.collect();
        if let Some(op @ (BinaryOp::And | BinaryOp::Or)) = op {
            let flipped = |it: Cond| if op == BinaryOp::Or { it.not() } else { it };
            let mut goes_on = Cond::always();
            for (members, operand) in items {
                let holds = self.when(&goes_on, |ev| {
                    let result = ev.eval_with(members, operand);
                    flipped(truth(&ev.rvalue(result)))
                });
                goes_on = goes_on.and(&holds.unwrap_or_else(Cond::never));
            }
            return Value::new(Term::from_cond(&flipped(goes_on)), Type::bool()).into();
        }
        let mut result = None;
        for (members, operand) in items {
            let next = self.eval_with(members, operand);
            result = Some(match op.zip(result) {
                Some((op, so_far)) => self.binary_operands(op, so_far, next, span),
                None => next,
            });
        }
        result.unwrap_or_else(Operand::void)
    }

    fn eval_with(&mut self, members: Bindings, pattern: &Expr) -> Operand {
        let scope = self.names.locals().bindings.len();
        self.names.locals_mut().bindings.extend(members);
        let result = self.eval(pattern);
        self.names.locals_mut().bindings.truncate(scope);
        result
    }
}

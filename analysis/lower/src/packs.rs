//! Parameter packs, expanded in argument lists and in folds.

use crate::machine::Machine;
use crate::operand::{Operand, Value};
use crate::scalars::truth;
use crate::scope::{Binding, Bindings};
use crate::types::Type;
use ldls_model::{Cond, Term};
use ldls_syntax::ast::{BinaryOp, Expr, ExprKind, Span};

impl Machine<'_> {
    pub fn eval_args(&mut self, args: &[Expr]) -> Vec<Operand> {
        let mut operands = Vec::new();
        for arg in args {
            match &arg.kind {
                ExprKind::PackExpansion(pattern) => {
                    for members in self.expansions(pattern).unwrap_or_default() {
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
            let expansions = self.expansions(operand).unwrap_or(vec![Bindings::new()]);
            expansions.into_iter().map(move |members| (members, operand))
        });
        let items: Vec<_> = items.collect();
        if let Some(op @ (BinaryOp::And | BinaryOp::Or)) = op {
            let flipped = |it: Cond| if op == BinaryOp::Or { it.not() } else { it };
            let mut goes_on = Cond::always();
            for (members, operand) in items {
                let holds = self.when(&goes_on, |m| {
                    let result = m.eval_with(members, operand);
                    flipped(truth(&m.rvalue(result)))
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

    /// For each position in the packs that `pattern` names, their members. `None` if it names none.
    pub fn expansions(&self, pattern: &Expr) -> Option<Vec<Bindings>> {
        let (names, visible) = (self.names_in(pattern.span), self.here().bindings);
        let packs = visible.iter().filter_map(|(name, binding)| match binding {
            Binding::Pack(members) if names.contains(name) => Some((name, members)),
            _ => None,
        });
        let at = |index: usize| {
            let member = |members: &[Binding]| {
                members.get(index).cloned().unwrap_or(Binding::Type(Type::foreign()))
            };
            packs.clone().map(|(name, members)| (name.clone(), member(members))).collect()
        };
        Some((0..packs.clone().map(|pack| pack.1.len()).max()?).map(at).collect())
    }

    fn eval_with(&mut self, members: Bindings, pattern: &Expr) -> Operand {
        let scope = self.activation().bindings.len();
        self.activation_mut().bindings.extend(members);
        let result = self.eval(pattern);
        self.activation_mut().bindings.truncate(scope);
        result
    }
}

//! Statements.

use super::control::Landing;
use super::evaluator::Evaluator;
use super::loops::LoopParts;
use super::scalars::truth;
use super::sink::Note;
use super::store::Storage;
use crate::sema::{Kind, Operand, Place, Type, Value, plain};
use ldls_model::{Cond, GapKind, Term};
use ldls_syntax::ast::{
    self, BinaryOp, Expr, ExprKind, Name, Span, Stmt, StmtKind, UnaryOp, Variable,
};
use ldls_syntax::walk::Node;

/// A label in `node` of the `switch` around it.
fn first_case(node: Node<'_>) -> Option<Span> {
    let mut pending = vec![node];
    while let Some(node) = pending.pop() {
        match node {
            Node::Stmt(Stmt { kind: StmtKind::Case(_), span }) => return Some(*span),
            Node::Stmt(Stmt { kind: StmtKind::Switch { .. }, .. }) => {}
            Node::Stmt(_) => pending.extend(node.children()),
            _ => {}
        }
    }
    None
}

impl Evaluator<'_> {
    /// Runs `body` in a scope of its own.
    pub fn scoped<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let (bindings, destructible) =
            (self.names.locals().bindings.len(), self.activation().destructible.len());
        let mark = self.path.mark();
        let result = body(self);
        if self.activation().destructible.len() > destructible {
            // Destructors run however the scope is left.
            let path = self.path.clone();
            self.path.truncate(mark);
            self.destroy_since(destructible);
            self.path = path;
        }
        self.names.locals_mut().bindings.truncate(bindings);
        result
    }

    pub fn has_static_storage(&self, place: &Place) -> bool {
        self.only_target(&place.address).map(|it| &self.store[it.slot]).is_some_and(|object| {
            matches!(object.storage, Storage::Static | Storage::ThreadLocal)
                && object.name == place.name
        })
    }

    pub fn exec(&mut self, stmt: &Stmt) {
        if !self.path.is_dead() {
            self.descend(|ev| {
                ev.note(Note::Reached(stmt.span));
                ev.exec_nested(stmt);
            });
        }
    }

    fn exec_nested(&mut self, stmt: &Stmt) {
        match &stmt.kind {
            StmtKind::Empty | StmtKind::Case(_) | StmtKind::Label(_) => {}
            StmtKind::Expr(expr) => {
                self.activation_mut().discarded = expr.span;
                self.full_expression(|ev| ev.eval(expr));
            }
            StmtKind::Decl(decls) => {
                decls.iter().for_each(|decl| self.declare_local(decl, stmt.span))
            }
            StmtKind::Block(statements) => self.scoped(|ev| ev.exec_block(statements)),
            StmtKind::If { condition, then, otherwise } => {
                let condition = self.full_expression(|ev| ev.eval_condition(condition));
                self.when(&condition, |ev| ev.scoped(|ev| ev.exec(then)));
                if let Some(otherwise) = otherwise {
                    self.when(&condition.not(), |ev| ev.scoped(|ev| ev.exec(otherwise)));
                }
            }
            StmtKind::Loop { init, condition, step, body } => self.scoped(|ev| {
                init.iter().for_each(|init| ev.exec(init));
                ev.run_loop(&LoopParts {
                    span: stmt.span,
                    condition: &|ev| {
                        condition.as_ref().map_or_else(Cond::always, |c| ev.eval_condition(c))
                    },
                    body: &|ev| ev.exec(body),
                    step: &|ev| step.iter().for_each(|step| drop(ev.eval(step))),
                });
            }),
            StmtKind::DoWhile { body, condition } => {
                let parts = LoopParts {
                    span: stmt.span,
                    condition: &|_| Cond::always(),
                    body: &|ev| ev.exec(body),
                    step: &|ev| {
                        let is_done = ev.eval_condition(condition).not();
                        ev.when(&is_done, |ev| ev.jump(ev.activation().breaks.last().copied()));
                    },
                };
                let runs_once = matches!(
                    condition.kind,
                    ExprKind::Int { value: 0, .. } | ExprKind::Bool(false)
                );
                if !(runs_once && self.unroll(&parts, 1)) {
                    self.run_loop(&parts);
                }
            }
            StmtKind::RangeFor { variable, range, body } => {
                self.scoped(|ev| ev.exec_range_for(variable, range, body, stmt.span))
            }
            StmtKind::Switch { value, body } => self.scoped(|ev| ev.exec_switch(value, body)),
            StmtKind::Goto(label) => {
                let target = self
                    .activation()
                    .labels
                    .iter()
                    .rev()
                    .find(|entry| entry.0 == *label)
                    .map(|entry| entry.1);
                if target.is_none() {
                    self.gap(stmt.span, GapKind::Goto);
                }
                self.jump(target);
            }
            StmtKind::Break => self.jump(self.activation().breaks.last().copied()),
            StmtKind::Continue => self.jump(self.activation().continues.last().copied()),
            StmtKind::Return(value) => self.exec_return(value.as_ref(), stmt.span),
            StmtKind::Try { body, handlers } => self.exec_try(body, handlers),
            StmtKind::Asm(asm) => self.driver.clone().assembly(self, asm, stmt.span),
            StmtKind::Omp { directive, body } => {
                self.driver.clone().directive(self, directive, body.as_deref(), stmt.span)
            }
            StmtKind::Assume(condition) => self.assume_expr(condition),
            StmtKind::Unknown => drop(self.not_understood(stmt.span)),
        }
    }

    fn jump(&mut self, target: Option<Landing>) {
        if let Some(target) = target {
            self.path.jump(target);
        }
    }

    fn exec_block(&mut self, statements: &[Stmt]) {
        // Later labels are created first, as a jump to one passes over the earlier ones.
        for statement in statements.iter().rev() {
            if let StmtKind::Label(name) = &statement.kind {
                let target = self.path.target();
                self.activation_mut().labels.push((name.clone(), target));
            }
        }
        for statement in statements {
            if matches!(statement.kind, StmtKind::Label(_))
                && let Some((name, target)) = self.activation_mut().labels.pop()
            {
                self.path.land(target);
                self.pass_label(&name, statement.span);
            }
            self.exec(statement);
        }
    }

    /// A backward `goto` can come here with any values.
    fn pass_label(&mut self, name: &Name, span: Span) {
        let Some(function) = self.activation().function.clone() else {
            return;
        };
        let rest = Span { start: span.start + 1, ..function.span };
        if self.names.names_in(rest).contains(name) {
            self.forget_named_in(rest);
        }
    }

    fn exec_switch(&mut self, value: &Expr, body: &[Stmt]) {
        let others = body.iter().filter(|stmt| !matches!(stmt.kind, StmtKind::Case(_)));
        if let Some(span) = others.map(Node::Stmt).find_map(first_case) {
            self.gap(span, GapKind::NestedCase);
        }
        let value = self.eval_value(value);
        let labels = body.iter().map(|statement| match &statement.kind {
            StmtKind::Case(Some(Expr { kind: ExprKind::List(ends, _), .. })) if ends.len() == 2 => {
                let (low, high) = (self.eval_value(&ends[0].1), self.eval_value(&ends[1].1));
                Some(self.compare(BinaryOp::Le, low, value.clone()).and(&self.compare(
                    BinaryOp::Le,
                    value.clone(),
                    high,
                )))
            }
            StmtKind::Case(Some(label)) => {
                let label = self.eval_value(label);
                Some(self.compare(BinaryOp::Eq, value.clone(), label))
            }
            _ => None,
        });
        let labels: Vec<Option<Cond>> = labels.collect();
        let is_default = Cond::any(labels.iter().flatten().cloned()).not();
        let target = self.path.target();
        self.activation_mut().breaks.push(target);
        let mut entered = Cond::never();
        for (statement, label) in body.iter().zip(labels) {
            if matches!(statement.kind, StmtKind::Case(_)) {
                entered = entered.or(label.as_ref().unwrap_or(&is_default));
            } else if self
                .when(&entered, |ev| (ev.exec(statement), ev.path.is_dead()).1)
                .unwrap_or(true)
            {
                entered = Cond::never();
                // The later labels exclude the earlier ones, so whoever broke out needs no mention.
                self.path.land(target);
            }
        }
        self.activation_mut().breaks.pop();
        self.path.land(target);
    }

    fn exec_return(&mut self, value: Option<&Expr>, span: Span) {
        let operand = value.map(|value| self.eval(value));
        let Some((result, target)) = self.activation().result.clone() else { return };
        if let Some(operand) = operand {
            let written =
                self.activation().function.as_ref().map_or(ast::Type::Auto, |f| f.returns.clone());
            let ty = self
                .activation()
                .returns
                .clone()
                .unwrap_or_else(|| self.sema().deduced(&written, Type::void(), &operand));
            self.activation_mut().returns = Some(ty.clone());
            if ty.kind != Kind::Void {
                self.initialise(&Place { ty, span, ..result }, Some(operand));
            }
        }
        self.path.jump(target);
    }

    /// The first element and the end of what a range-based `for` walks.
    pub fn range_bounds(&mut self, range: &Expr) -> (Operand, Operand) {
        let operand = match self.eval(range) {
            Operand::List(items, brackets) if !items.is_empty() => {
                let ty = Kind::Array(
                    items[0].1.ty().decayed().into(),
                    Some(Term::int(items.len() as u64)),
                )
                .into();
                self.cast(Operand::List(items, brackets), &ty, range.span)
            }
            other => other,
        };
        let place = self.materialise(operand, range.span);
        if let Kind::Array(_, Some(_)) = place.ty.kind {
            let end = &place.address + self.sema().size_of(&place.ty);
            return (
                Value::new(place.address, place.ty.decayed()).into(),
                Value::new(end, place.ty.decayed()).into(),
            );
        }
        let begin = self.call_method(&place, &plain("begin"), Vec::new(), range.span);
        (begin, self.call_method(&place, &plain("end"), Vec::new(), range.span))
    }

    fn exec_range_for(&mut self, variable: &Variable, range: &Expr, body: &Stmt, span: Span) {
        let (begin, end) = self.range_bounds(range);
        let cursor = self.declare(&variable.name, &begin.ty().decayed(), range.span);
        self.initialise(&cursor, Some(begin));
        let cursor = Operand::Place(cursor);
        self.run_loop(&LoopParts {
            span,
            condition: &|ev| {
                let more =
                    ev.binary_operands(BinaryOp::Ne, cursor.clone(), end.clone(), range.span);
                truth(&ev.rvalue(more))
            },
            body: &|ev| {
                let element = ev.unary(UnaryOp::Deref, cursor.clone(), range.span);
                ev.define_variable(variable, Some(element));
                ev.exec(body);
            },
            step: &|ev| drop(ev.unary(UnaryOp::PreIncrement, cursor.clone(), range.span)),
        });
    }
}

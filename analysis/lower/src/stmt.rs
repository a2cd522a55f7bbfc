//! Statements.

use crate::loops::LoopParts;
use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::resolve::is_auto;
use crate::scope::{Binding, plain};
use crate::store::Storage;
use crate::types::{Kind, Type};
use ldls_model::{Cond, Term};
use ldls_syntax::ast::{
    self, BinaryOp, Decl, Expr, ExprKind, Name, Span, Stmt, StmtKind, UnaryOp, Variable,
};
use ldls_syntax::walk::Node;
use rustc_hash::FxHashSet;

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

impl Machine<'_> {
    /// Runs `body` in a scope of its own.
    pub fn scoped<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let (bindings, destructible) =
            (self.activation().bindings.len(), self.activation().destructible.len());
        let mark = self.path.mark();
        let result = body(self);
        if self.activation().destructible.len() > destructible {
            // Destructors run however the scope is left.
            let path = self.path.clone();
            self.path.truncate(mark);
            self.destroy_since(destructible);
            self.path = path;
        }
        self.activation_mut().bindings.truncate(bindings);
        result
    }

    /// The local variables in scope that have one of `names`, with the depth of their declaration.
    pub fn visible_variables(&self, names: &FxHashSet<Name>) -> Vec<(Name, Place, usize)> {
        let activation = self.activation();
        let mut seen = FxHashSet::default();
        let bindings = activation.context.bindings.iter().chain(&activation.bindings).rev();
        let visible =
            bindings.filter(|(name, _)| names.contains(name) && seen.insert(name.clone()));
        let variables = visible.filter_map(|(name, binding)| match binding {
            Binding::Variable { place, depth } => Some((name.clone(), place.clone(), *depth)),
            _ => None,
        });
        variables.collect()
    }

    pub fn has_static_storage(&self, place: &Place) -> bool {
        let is_static = |storage| matches!(storage, Storage::Static | Storage::ThreadLocal);
        self.targets(&place.address)
            .0
            .iter()
            .any(|t| is_static(self.store[t.slot].storage) && self.store[t.slot].name == place.name)
    }

    /// Host code that is not understood may have changed any variable that it names.
    pub fn forget_named_in(&mut self, span: Span) {
        for (_, place, _) in self.visible_variables(&self.names_in(span)) {
            self.targets(&place.address).0.iter().for_each(|target| self.forget(target.slot));
        }
    }

    pub fn exec(&mut self, stmt: &Stmt) {
        if !self.path.is_dead() {
            self.descend(|m| m.exec_nested(stmt));
        }
    }

    fn exec_nested(&mut self, stmt: &Stmt) {
        match &stmt.kind {
            StmtKind::Empty | StmtKind::Case(_) | StmtKind::Label(_) => {}
            StmtKind::Expr(expr) => drop(self.full_expression(|m| m.eval(expr))),
            StmtKind::Decl(decls) => {
                decls.iter().for_each(|decl| self.declare_local(decl, stmt.span))
            }
            StmtKind::Block(statements) => self.scoped(|m| m.exec_block(statements)),
            StmtKind::If { condition, then, otherwise } => {
                let condition = self.full_expression(|m| m.eval_condition(condition));
                self.when(&condition, |m| m.scoped(|m| m.exec(then)));
                if let Some(otherwise) = otherwise {
                    self.when(&condition.not(), |m| m.scoped(|m| m.exec(otherwise)));
                }
            }
            StmtKind::Loop { init, condition, step, body } => self.scoped(|m| {
                init.iter().for_each(|init| m.exec(init));
                m.run_loop(&LoopParts {
                    span: stmt.span,
                    condition: &|m| {
                        condition.as_ref().map_or_else(Cond::always, |c| m.eval_condition(c))
                    },
                    body: &|m| m.exec(body),
                    step: &|m| step.iter().for_each(|step| drop(m.eval(step))),
                });
            }),
            StmtKind::DoWhile { body, condition } => {
                let parts = LoopParts {
                    span: stmt.span,
                    condition: &|_| Cond::always(),
                    body: &|m| m.exec(body),
                    step: &|m| {
                        let is_done = m.eval_condition(condition).not();
                        m.when(&is_done, |m| m.jump(m.activation().breaks.last().copied()));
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
                self.scoped(|m| m.exec_range_for(variable, range, body, stmt.span))
            }
            StmtKind::Switch { value, body } => self.scoped(|m| m.exec_switch(value, body)),
            StmtKind::Goto(label) => {
                let target = self
                    .activation()
                    .labels
                    .iter()
                    .rev()
                    .find(|entry| entry.0 == *label)
                    .map(|entry| entry.1);
                if target.is_none() {
                    self.gap(
                        stmt.span,
                        "a `goto` that jumps backwards or into a block is not understood",
                    );
                }
                self.jump(target);
            }
            StmtKind::Break => self.jump(self.activation().breaks.last().copied()),
            StmtKind::Continue => self.jump(self.activation().continues.last().copied()),
            StmtKind::Return(value) => self.exec_return(value.as_ref(), stmt.span),
            StmtKind::Try { body, handlers } => self.exec_try(body, handlers),
            StmtKind::Asm(asm) => self.exec_asm(asm, stmt.span),
            StmtKind::Omp { directive, body } => {
                self.exec_directive(directive, body.as_deref(), stmt.span)
            }
            StmtKind::Assume(condition) => self.assume_expr(condition),
            StmtKind::Unknown => drop(self.not_understood(stmt.span)),
        }
    }

    fn jump(&mut self, target: Option<crate::control::Target>) {
        if let Some(target) = target {
            self.path.jump(target);
        }
    }

    /// Library code may throw too, so a handler may run whether or not a `throw` was seen.
    fn exec_try(&mut self, body: &Stmt, handlers: &[Stmt]) {
        if self.region.is_none() {
            return self.exec(body);
        }
        let target = self.path.target();
        self.region.iter_mut().for_each(|region| region.catches.push(target));
        self.exec(body);
        self.region.iter_mut().for_each(|region| _ = region.catches.pop());
        let threw = self.path.not_jumped_to(target).not();
        self.path.land(target);
        let mut is_open = threw.or(&Cond::non_zero(&self.unknown("thrown", Type::bool().range())));
        for (index, handler) in handlers.iter().enumerate() {
            let catches = match index + 1 == handlers.len() {
                true => Cond::always(),
                false => Cond::non_zero(&self.unknown("caught", Type::bool().range())),
            };
            self.when(&is_open.and(&catches), |m| m.exec(handler));
            is_open = is_open.and(&catches.not());
        }
    }

    pub fn throw(&mut self) -> Operand {
        let catch = self.region.as_ref().and_then(|region| region.catches.last().copied());
        self.jump(catch);
        if catch.is_some() { Operand::void() } else { self.stop_program() }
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

    /// A backward `goto` in host code can come here with any values.
    fn pass_label(&mut self, name: &Name, span: Span) {
        let Some(function) = self.activation().function.clone().filter(|_| self.region.is_none())
        else {
            return;
        };
        let rest = Span { start: span.start + 1, ..function.span };
        if self.names_in(rest).contains(name) {
            self.forget_named_in(rest);
        }
    }

    fn exec_switch(&mut self, value: &Expr, body: &[Stmt]) {
        let others = body.iter().filter(|stmt| !matches!(stmt.kind, StmtKind::Case(_)));
        if let Some(span) = others.map(Node::Stmt).find_map(first_case) {
            self.gap(span, "a `case` inside another statement is not understood");
        }
        let value = self.eval_value(value);
        let labels = body.iter().map(|statement| match &statement.kind {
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
                .when(&entered, |m| (m.exec(statement), m.path.is_dead()).1)
                .unwrap_or(true)
            {
                entered = Cond::never();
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
                .unwrap_or_else(|| self.deduced(&written, Type::void(), &operand));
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
            let end = &place.address + self.size_of(&place.ty);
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
            condition: &|m| {
                let more = m.binary_operands(BinaryOp::Ne, cursor.clone(), end.clone(), range.span);
                crate::scalars::truth(&m.rvalue(more))
            },
            body: &|m| {
                let element = m.unary(UnaryOp::Deref, cursor.clone(), range.span);
                m.define_variable(variable, Some(element));
                m.exec(body);
            },
            step: &|m| drop(m.unary(UnaryOp::PreIncrement, cursor.clone(), range.span)),
        });
    }

    pub fn declare_local(&mut self, decl: &Decl, span: Span) {
        match decl {
            Decl::Variable(variable) => {
                let specifiers = variable.specifiers;
                if specifiers.is_extern && !specifiers.is_shared {
                    let global = self.lookup_item(&[], &plain(&variable.name), span);
                    return global.into_iter().for_each(|global| self.bind(&variable.name, global));
                }
                if let Some(binding) = self.static_local(variable) {
                    return self.bind(&variable.name, binding);
                }
                let start = self.activation().destructible.len();
                let init = variable.init.as_ref().map(|init| self.eval(init));
                let temporaries = start..self.activation().destructible.len();
                self.define_variable(variable, init);
                // A reference keeps its temporary alive.
                if !matches!(variable.ty, ast::Type::Reference(_)) {
                    self.destroy_among(temporaries);
                }
            }
            Decl::Record(record) => {
                let ty = self.instantiate(&[(decl.clone(), self.here())], Vec::new());
                self.bind(&record.name, Binding::Type(ty.unwrap_or_else(Type::foreign)));
            }
            Decl::Enum(decl) => {
                let ty = self.enum_type(decl, span);
                self.bind(&decl.name, Binding::Type(ty));
                self.bind_variants(decl, None, span);
            }
            Decl::Alias(alias) => {
                let ty = self.resolve(&alias.ty, span);
                self.bind(&alias.name, Binding::Type(ty));
            }
            Decl::NamespaceAlias { name, target } => {
                self.bind(name, Binding::Namespace(crate::namespaces::names_of(target)))
            }
            Decl::StaticAssert(condition) => self.assume_expr(condition),
            Decl::Omp(directive) => self.exec_directive(directive, None, span),
            Decl::Using(_) | Decl::UsingNamespace(_) => self.declare_using(decl),
            Decl::Function(_) | Decl::Instantiation(_) => {}
        }
    }

    pub fn define_variable(&mut self, variable: &Variable, init: Option<Operand>) {
        let mut ty = self.variable_type(variable);
        if let Some(init) = init.as_ref().filter(|_| is_auto(&variable.ty)) {
            ty = self.deduced(&variable.ty, ty, init);
        }
        self.define(&variable.name, ty, init, variable.span);
        let Some((_, Binding::Variable { place, .. })) = self.activation().bindings.last().cloned()
        else {
            return;
        };
        let fields = place
            .ty
            .record()
            .filter(|_| !variable.bindings.is_empty())
            .map(|id| self.layout(id).fields.clone());
        for (index, name) in variable.bindings.iter().enumerate() {
            let part = match fields.as_ref().and_then(|fields| fields.get(index)) {
                Some(field) => self.field_place(&place, field, variable.span),
                None => self.unresolved_member(&place, name, variable.span),
            };
            self.bind_variable(name, part);
        }
    }
}

//! Expressions.

use super::evaluator::{Evaluator, Setting};
use super::scalars::{common_type, float_literal, truth};
use crate::sema::{
    Binding, Candidate, FOREIGN_SIZE, Field, Kind, Layout, Operand, Place, Type, Value, last_name,
    plain,
};
use ldls_model::{Cond, GapKind, Range, Term};
use ldls_syntax::ast::{
    self, BinaryOp, CaptureMode, Expr, ExprKind, Lambda, Name, Path, Segment, Span, StmtKind,
};
use std::sync::Arc;

impl Evaluator<'_> {
    pub fn eval_value(&mut self, expr: &Expr) -> Value {
        let operand = self.eval(expr);
        self.rvalue(operand)
    }

    /// An expression that C++ demands to be constant.
    pub fn eval_constant(&mut self, expr: &Expr) -> Operand {
        self.with_setting(Setting { is_constant: true, ..self.setting }, |ev| match ev.eval(expr) {
            Operand::Place(place) if !place.ty.is_aggregate() => ev.load(&place).into(),
            other => other,
        })
    }

    pub fn eval_condition(&mut self, expr: &Expr) -> Cond {
        let condition = truth(&self.eval_value(expr));
        self.path.guard().decides(&condition).map_or(condition, Cond::from_bool)
    }

    pub fn rvalue(&mut self, operand: Operand) -> Value {
        self.rvalue_towards(operand, None)
    }

    fn rvalue_towards(&mut self, operand: Operand, wanted: Option<&Type>) -> Value {
        match operand {
            Operand::Value(value) => value,
            Operand::Function(set) => {
                Value::new(self.function_address(&set), Type::from(Kind::Function).pointer())
            }
            Operand::List(mut items, _) if items.len() == 1 => {
                self.rvalue_towards(items.remove(0).1, wanted)
            }
            Operand::List(items, _) if items.is_empty() => Value::int(0),
            Operand::Place(place) if matches!(place.ty.kind, Kind::Array(..) | Kind::Function) => {
                if !place.subscripts.is_empty() && self.needs().accesses {
                    self.spmd.subscripts.insert(place.address.clone(), place.subscripts);
                }
                Value::new(place.address, place.ty.decayed())
            }
            Operand::Place(place) if place.ty.record().is_none() => self.load(&place),
            whole => match whole.object().and_then(|object| {
                Some((self.sema().conversion_operator(object, wanted)?, object.span))
            }) {
                Some((conversion, span)) => {
                    let converted = self.call_set(&conversion, Vec::new(), span);
                    self.rvalue(converted)
                }
                None => Value::new(self.read_whole(whole), Type::foreign()),
            },
        }
    }

    pub fn convert_operand(&mut self, operand: Operand, to: &Type) -> Value {
        let value = self.rvalue_towards(operand, Some(to));
        self.convert(value, to)
    }

    pub fn eval(&mut self, expr: &Expr) -> Operand {
        self.descend(|ev| ev.eval_nested(expr)).unwrap_or_else(|| Value::int(0).into())
    }

    fn eval_nested(&mut self, expr: &Expr) -> Operand {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Int { value, bytes, signed } => {
                let ty = Type::integer(*bytes, *signed);
                self.convert(Value::new(Term::int(*value), Type::integer(16, false)), &ty).into()
            }
            ExprKind::Float { bits, bytes } => {
                Value::new(float_literal(f64::from_bits(*bits)), Type::float(*bytes)).into()
            }
            ExprKind::Bool(value) => Value::boolean(&Cond::from_bool(*value)).into(),
            ExprKind::String => {
                let text = Type { is_const: true, ..Type::integer(1, true) };
                Value::new(self.hidden_object(&"a string".into(), span).address, text.pointer())
                    .into()
            }
            ExprKind::Null => Value::new(Term::zero(), Type::void().pointer()).into(),
            ExprKind::This => match self.names.locals().this.clone() {
                Some(this) => Value::new(this.address, this.ty.pointer()).into(),
                None => self.not_understood(span),
            },
            ExprKind::Name(path) => self.eval_name(path, span),
            ExprKind::Unary(op, operand) => {
                let operand = self.eval(operand);
                self.unary(*op, operand, span)
            }
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), a, b) => {
                let first = self.eval_condition(a);
                let undecided = if *op == BinaryOp::And { first.clone() } else { first.not() };
                let second = self
                    .when(&undecided, |ev| ev.eval_condition(b))
                    .unwrap_or(Cond::from_bool(*op == BinaryOp::And));
                Value::boolean(&if *op == BinaryOp::And {
                    first.and(&second)
                } else {
                    first.or(&second)
                })
                .into()
            }
            ExprKind::Binary(op, a, b)
                if op.is_comparison() && [a, b].iter().any(|it| self.is_guessed_size(it)) =>
            {
                let sides = [a, b].map(|side| self.eval_value(side).term);
                let outcome =
                    Term::uninterpreted(&self.names.text(span), sides.into(), Range::new(0, 1));
                Value::boolean(&Cond::non_zero(&outcome)).into()
            }
            ExprKind::Binary(op, a, b) => {
                let a = self.eval(a);
                // The left operand is read before the right one can change it.
                let a = if a.object().is_some() { a } else { self.rvalue(a).into() };
                let b = self.eval(b);
                self.binary_operands(*op, a, b, span)
            }
            ExprKind::Assign(op, target, value) => {
                let value = self.eval(value);
                let target = self.eval(target);
                self.assign(*op, target, value, span)
            }
            ExprKind::Conditional(condition, a, b) => self.conditional(condition, a, b, span),
            ExprKind::Comma(a, b) => {
                self.eval(a);
                self.eval(b)
            }
            ExprKind::Index(base, index) => {
                let (base, index) = (self.eval(base), self.eval(index));
                self.index(base, index, span)
            }
            ExprKind::Member { base, member, arrow } => {
                self.eval_member(base, member, *arrow, span)
            }
            ExprKind::Call(callee, args) => self.eval_call(callee, args, span),
            ExprKind::Launch { kernel, config, args } => {
                let (kernel, config, args) =
                    (self.eval(kernel), self.eval_args(config), self.eval_args(args));
                self.driver.clone().launch(self, kernel, &config, args, span);
                Operand::void()
            }
            ExprKind::Cast(ty, operand) => {
                let (ty, operand) = (self.sema().resolve(ty, span), self.eval(operand));
                self.cast(operand, &ty, span)
            }
            ExprKind::List(items, brackets) if items.iter().all(|item| item.0.is_none()) => {
                let operands =
                    items.iter().flat_map(|item| self.eval_args(std::slice::from_ref(&item.1)));
                Operand::List(operands.map(|operand| (None, operand)).collect(), *brackets)
            }
            ExprKind::List(items, brackets) => Operand::List(
                items.iter().map(|(name, item)| (name.clone(), self.eval(item))).collect(),
                *brackets,
            ),
            ExprKind::SizeOf(subject) => {
                Value::new(self.size_of_subject(subject, span), Type::size()).into()
            }
            ExprKind::AlignOf(ty) => {
                let ty = self.sema().resolve(ty, span);
                Value::new(Term::int(self.sema().align_of(&ty)), Type::size()).into()
            }
            ExprKind::New { ty, count, placement, args } => {
                self.eval_new(ty, count.as_deref(), placement, args, span)
            }
            ExprKind::Delete(pointer) => {
                let pointer = self.eval(pointer);
                self.delete(pointer, span)
            }
            ExprKind::Lambda(lambda) => self.eval_lambda(lambda, span),
            ExprKind::Statements(statements) => self.scoped(|ev| match statements.split_last() {
                Some((ast::Stmt { kind: StmtKind::Expr(last), .. }, before)) => {
                    before.iter().for_each(|statement| ev.exec(statement));
                    ev.eval(last)
                }
                _ => {
                    statements.iter().for_each(|statement| ev.exec(statement));
                    Operand::void()
                }
            }),
            ExprKind::Fold(op, operands) => self.eval_fold(*op, operands, span),
            ExprKind::Throw(value) => self.throw(value.as_deref()),
            ExprKind::PackExpansion(_) | ExprKind::Unknown => self.not_understood(span),
        }
    }

    pub fn not_understood(&mut self, span: Span) -> Operand {
        let text: String = self.names.text(self.user_span(span)).chars().take(40).collect();
        self.gap(span, GapKind::Code(text.into()));
        self.forget_named_in(self.user_span(span));
        Value::new(self.unknown("value", Range::ALL), Type::foreign()).into()
    }

    fn eval_name(&mut self, path: &Path, span: Span) -> Operand {
        if let Some(operand) =
            self.sema().lookup(path, span).and_then(|binding| binding.operand(span))
        {
            return operand;
        }
        let name = last_name(path);
        self.builtin_variable(&name, span).unwrap_or_else(|| {
            // No macro has a qualified name.
            let name = if path.segments.len() > 1 { self.names.text(span) } else { name };
            self.globals.uniform.extend((path.segments.len() > 1).then(|| name.clone()));
            Operand::Place(self.undeclared(&name, span))
        })
    }

    pub fn materialise(&mut self, operand: Operand, span: Span) -> Place {
        if let Operand::Place(place) = operand {
            return place;
        }
        let place = self.temporary(&operand.ty(), span);
        self.initialise(&place, Some(operand));
        place
    }

    fn conditional(&mut self, condition: &Expr, a: &Expr, b: &Expr, span: Span) -> Operand {
        let condition = self.eval_condition(condition);
        let a = self.when(&condition, |ev| ev.eval(a));
        let b = self.when(&condition.not(), |ev| ev.eval(b));
        match (a, b) {
            (Some(a), Some(b)) => self.merge(&condition, a, b, span),
            (a, b) => a.or(b).unwrap_or_else(Operand::void),
        }
    }

    /// `condition ? a : b`, of operands that are evaluated but not yet read.
    pub fn merge(&mut self, condition: &Cond, a: Operand, b: Operand, span: Span) -> Operand {
        if let (Operand::Place(x), Operand::Place(y)) = (&a, &b)
            && x.ty.kind == y.ty.kind
        {
            let address = Term::select(condition, &x.address, &y.address);
            return Operand::Place(Place::new(address, x.ty.inside(&y.ty), span, x.name.clone()));
        }
        let ty = common_type(&a.ty().decayed(), &b.ty().decayed());
        let ty = if ty.record().is_some() { Type::foreign() } else { ty };
        let a =
            self.when(condition, |ev| ev.convert_operand(a, &ty).term).unwrap_or_else(Term::zero);
        let b = self
            .when(&condition.not(), |ev| ev.convert_operand(b, &ty).term)
            .unwrap_or_else(Term::zero);
        Value::new(Term::select(condition, &a, &b), ty).into()
    }

    /// The object that `base.` or `base->` names.
    pub fn member_base(&mut self, base: &Expr, arrow: bool) -> Place {
        let mut operand = self.eval(base);
        if !arrow {
            return self.materialise(operand, base.span);
        }
        if let Some(pointer) = self.overloaded("->", std::slice::from_ref(&operand), base.span) {
            operand = pointer;
        }
        self.dereference(operand, base.span)
    }

    fn eval_member(&mut self, base: &Expr, member: &Segment, arrow: bool, span: Span) -> Operand {
        if let ExprKind::Name(path) = &base.kind
            && let Some(coordinate) = self.grid_variable(path, &member.name)
        {
            return coordinate.into();
        }
        let object = self.member_base(base, arrow);
        let found =
            object.ty.record().and_then(|id| self.sema().member(id, Some(&object), member, span));
        match found.and_then(|binding| binding.operand(span)) {
            Some(operand) => operand,
            None => Operand::Place(self.unresolved_member(&object, &member.name, span)),
        }
    }

    pub fn cast(&mut self, operand: Operand, to: &Type, span: Span) -> Operand {
        match (&to.kind, operand) {
            (Kind::Void, _) => Operand::void(),
            (Kind::Reference(to), operand) => {
                let place = self.materialise(operand, span);
                let base = to.record().and_then(|class| self.sema().as_base(&place, class));
                Operand::Place(base.unwrap_or(Place { ty: (**to).clone(), ..place }))
            }
            (Kind::Record(_) | Kind::Array(..), operand) => {
                let place = self.temporary(to, span);
                self.initialise(&place, Some(operand));
                self.destroy_temporary_later(&place);
                Operand::Place(place)
            }
            (_, operand) => {
                if let Some((from, to)) = operand
                    .ty()
                    .pointee()
                    .zip(to.pointee())
                    .filter(|(a, b)| a.kind != b.kind && a.kind != Kind::Void)
                {
                    self.note_guessed_size(&from);
                    self.note_guessed_size(&to);
                }
                self.convert_operand(operand, to).into()
            }
        }
    }

    fn eval_new(
        &mut self,
        ty: &ast::Type,
        count: Option<&Expr>,
        placement: &[Expr],
        args: &[Expr],
        span: Span,
    ) -> Operand {
        let ty = self.sema().resolve(ty, span);
        self.note_owned(&ty);
        let at = placement.first().map(|at| self.eval_value(at)).filter(|at| at.ty.is_pointer());
        let allocator = plain(if count.is_some() { "operatornew[]" } else { "operatornew" });
        if let Some(id) = ty.record().filter(|_| placement.is_empty() && self.needs().accesses)
            && let Some(Binding::Function(set)) = self.sema().member(id, None, &allocator, span)
        {
            // Only its effects count: what it gives is taken to be new memory.
            let size = Value::new(self.sema().size_of(&ty), Type::size());
            self.call_set(&set, vec![size.into()], span);
        }
        let address = match (at, count) {
            (Some(at), _) => {
                self.name_pointees(&at.term, |ev, it| ev.store[it.slot].class = None);
                at.term
            }
            (None, Some(_)) => self.allocate(span),
            (None, None) => self.allocate_object(&ty, span),
        };
        match count {
            Some(count) => {
                let is_any = Cond::lt(&Term::zero(), &self.eval_value(count).term);
                let first = Place::new(address.clone(), ty.clone(), span, Default::default());
                self.when(&is_any, |ev| ev.construct_an_element(&first));
            }
            None => {
                let args = self.eval_args(args);
                let init = (!args.is_empty()).then(|| Operand::arguments(args));
                self.initialise(
                    &Place::new(address.clone(), ty.clone(), span, Default::default()),
                    init,
                );
            }
        }
        Value::new(address, ty.pointer()).into()
    }

    fn eval_lambda(&mut self, lambda: &Lambda, span: Span) -> Operand {
        let (context, copies) = self.scoped(|ev| {
            let start = ev.names.locals().bindings.len();
            let used = ev.names.names_in(lambda.function.span);
            let mode_of = |name| {
                lambda
                    .captures
                    .iter()
                    .find(|c| c.name == name)
                    .map(|c| c.mode)
                    .or(lambda.default_capture)
            };
            for (name, place, _) in ev.names.visible_variables(&used) {
                let is_copied = mode_of(name.clone()) == Some(CaptureMode::Value);
                if is_copied && !ev.has_static_storage(&place) {
                    ev.define(&name, place.ty.clone(), Some(Operand::Place(place.at(span))), span);
                }
            }
            for capture in &lambda.captures {
                let Some(init) = capture.init.as_ref().map(|init| ev.eval(init)) else { continue };
                let ty = match capture.mode {
                    CaptureMode::Value => init.ty().decayed(),
                    CaptureMode::Reference => Kind::Reference(init.ty().into()).into(),
                };
                ev.define(&capture.name, ty, Some(init), span);
            }
            // The variables that it does not name would only tie it to more of the caller.
            let mut context = ev.names.here();
            Arc::make_mut(&mut context.bindings).retain(|(name, it)| {
                used.contains(name) || !matches!(it, Binding::Variable { .. })
            });
            (context, ev.names.locals().bindings[start..].to_vec())
        });
        let is_referred = |name: &Name| {
            lambda.captures.iter().any(|it| it.name == *name && it.mode == CaptureMode::Reference)
        };
        let (mut layout, mut state) = (Layout { align: 8, ..Layout::default() }, Vec::new());
        for (name, binding) in
            copies.into_iter().filter(|it| !lambda.function.is_const && !is_referred(&it.0))
        {
            let Binding::Variable { place, .. } = binding else { continue };
            let size = self.sema().size_of(&place.ty).as_int().unwrap_or(1 << 24) as u64;
            layout.fields.push(Field {
                name,
                offset: layout.size,
                ty: place.ty.clone(),
                init: None,
            });
            state.push((layout.size, place));
            layout.size += size.next_multiple_of(8);
        }
        layout.size = layout.size.max(1);
        let ty = self
            .names
            .closure_type(Candidate { function: lambda.function.clone(), context }, layout);
        let object = self.temporary(&ty, span);
        state
            .iter()
            .for_each(|(offset, copy)| self.copy(&object.part(*offset, copy.ty.clone()), copy));
        Operand::Place(object)
    }

    /// A member of a type that is not known. Each name gets a slot of its own where there is room.
    pub fn unresolved_member(&mut self, object: &Place, name: &Name, span: Span) -> Place {
        if name == "warpSize" {
            return self.materialise(Value::int(self.names.warp_size()).into(), span);
        }
        let has_slots = matches!(&object.ty.kind, Kind::Foreign(name) if !name.is_empty());
        let (offset, ty) = match has_slots {
            true => (
                self.names.records.foreign_members.insert_full(name.clone()).0 as u64 * 8
                    % FOREIGN_SIZE,
                Type::foreign(),
            ),
            false => (0, Kind::Parameter(name.clone()).into()),
        };
        Place {
            span,
            name: name.clone(),
            field: Some(offset),
            ..object.part(offset, ty.inside(&object.ty))
        }
    }
}

//! Expressions.

use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::scalars::{common_type, float_literal, promoted, truth};
use crate::scope::{Binding, Candidate, last_name, plain};
use crate::types::{Kind, Type};
use ldls_model::{AccessKind, Cond, Range, Term};
use ldls_syntax::ast::{
    self, BinaryOp, CaptureMode, Expr, ExprKind, Lambda, Path, Segment, Span, StmtKind,
    TemplateArg, UnaryOp,
};

fn spelling(op: BinaryOp) -> &'static str {
    use BinaryOp::*;
    match op {
        Add => "+",
        Sub => "-",
        Mul => "*",
        Div => "/",
        Rem => "%",
        Shl => "<<",
        Shr => ">>",
        BitAnd => "&",
        BitOr => "|",
        BitXor => "^",
        And => "&&",
        Or => "||",
        Eq => "==",
        Ne => "!=",
        Lt => "<",
        Le => "<=",
        Gt => ">",
        Ge => ">=",
    }
}

impl Machine<'_> {
    pub fn eval_value(&mut self, expr: &Expr) -> Value {
        let operand = self.eval(expr);
        self.rvalue(operand)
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
                Value::new(place.address, place.ty.decayed())
            }
            Operand::Place(place) if place.ty.record().is_none() => self.load(&place),
            whole => match whole
                .object()
                .and_then(|object| Some((self.conversion_operator(object, wanted)?, object.span)))
            {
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
        self.descend(|m| m.eval_nested(expr)).unwrap_or_else(|| Value::int(0).into())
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
                Value::new(self.undeclared(&"a string".into(), span).address, text.pointer()).into()
            }
            ExprKind::Null => Value::new(Term::zero(), Type::void().pointer()).into(),
            ExprKind::This => match self.activation().this.clone() {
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
                    .when(&undecided, |m| m.eval_condition(b))
                    .unwrap_or(Cond::from_bool(*op == BinaryOp::And));
                Value::boolean(&if *op == BinaryOp::And {
                    first.and(&second)
                } else {
                    first.or(&second)
                })
                .into()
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
                self.launch(kernel, config, args, span);
                Operand::void()
            }
            ExprKind::Cast(ty, operand) => {
                let (ty, operand) = (self.resolve(ty, span), self.eval(operand));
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
                let ty = self.resolve(ty, span);
                Value::new(Term::int(self.align_of(&ty)), Type::size()).into()
            }
            ExprKind::New { ty, count, placement, args } => {
                self.eval_new(ty, count.as_deref(), placement, args, span)
            }
            ExprKind::Delete(pointer) => {
                let pointer = self.eval(pointer);
                self.delete(pointer, span)
            }
            ExprKind::Lambda(lambda) => self.eval_lambda(lambda, span),
            ExprKind::Statements(statements) => self.scoped(|m| match statements.split_last() {
                Some((ast::Stmt { kind: StmtKind::Expr(last), .. }, before)) => {
                    before.iter().for_each(|statement| m.exec(statement));
                    m.eval(last)
                }
                _ => {
                    statements.iter().for_each(|statement| m.exec(statement));
                    Operand::void()
                }
            }),
            ExprKind::Fold(op, operands) => self.eval_fold(*op, operands, span),
            ExprKind::Throw(_) => self.throw(),
            ExprKind::PackExpansion(_) | ExprKind::Unknown => self.not_understood(span),
        }
    }

    pub fn not_understood(&mut self, span: Span) -> Operand {
        let text: String = self.text(self.user_span(span)).chars().take(40).collect();
        self.gap(span, format!("`{text}` is not understood"));
        if self.region.is_none() {
            self.forget_named_in(span);
        }
        Value::new(self.unknown("value", Range::ALL), Type::foreign()).into()
    }

    fn eval_name(&mut self, path: &Path, span: Span) -> Operand {
        if let Some(operand) = self.lookup(path, span).and_then(|binding| binding.operand(span)) {
            return operand;
        }
        let name = last_name(path);
        self.builtin_variable(&name, span).unwrap_or_else(|| {
            let name = if path.segments.len() > 1 { self.text(span) } else { name };
            Operand::Place(self.undeclared(&name, span))
        })
    }

    fn size_of_subject(&mut self, subject: &TemplateArg, span: Span) -> Term {
        if let TemplateArg::Value(Expr { kind: ExprKind::PackExpansion(pack), .. }) = subject
            && let Some(members) = self.expansions(pack)
        {
            return Term::int(members.len() as u64);
        }
        let ty = match subject {
            TemplateArg::Type(ast::Type::Named(path))
            | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => {
                match self.lookup(path, span) {
                    Some(Binding::Variable { place, .. }) => place.ty,
                    Some(Binding::Constant(value)) => value.ty,
                    Some(Binding::Pack(members)) => return Term::int(members.len() as u64),
                    _ => self.resolve(&ast::Type::Named(path.clone()), span),
                }
            }
            TemplateArg::Type(ty) => self.resolve(ty, span),
            TemplateArg::Value(expr) => self.unevaluated(|m| m.eval(expr).ty()),
        };
        self.note_guessed_size(&ty);
        self.size_of(ty.referent().unwrap_or(&ty))
    }

    /// A model of a library's class need not be as large as the class.
    fn has_guessed_layout(&mut self, ty: &Type) -> bool {
        match &ty.kind {
            Kind::Parameter(_) | Kind::Foreign(_) => true,
            Kind::Array(inner, _) | Kind::Reference(inner) => self.has_guessed_layout(inner),
            Kind::Record(id) if self.records[*id].context.is_library => true,
            Kind::Record(id) => {
                let layout = self.layout(*id);
                let bases = layout.bases.iter().map(|base| Kind::Record(base.0).into());
                let mut parts = layout.fields.iter().map(|field| field.ty.clone()).chain(bases);
                parts.any(|part| self.descend(|m| m.has_guessed_layout(&part)) != Some(false))
            }
            _ => false,
        }
    }

    fn note_guessed_size(&mut self, ty: &Type) {
        self.has_guessed_a_size = self.has_guessed_a_size || self.has_guessed_layout(ty);
        if let Kind::Parameter(name) | Kind::Foreign(name) = &ty.kind
            && !name.is_empty()
        {
            self.rely_on(format!("the size of {name} does not matter"));
            // A race may then be one of the guess alone.
            let is_foreign = matches!(ty.kind, Kind::Foreign(_));
            self.region.iter_mut().for_each(|region| region.thread.is_uncertain |= is_foreign);
        }
    }

    /// The user's overload of an operator, if one fits.
    pub fn overloaded(
        &mut self,
        symbol: &str,
        operands: &[Operand],
        span: Span,
    ) -> Option<Operand> {
        operands.iter().find_map(Operand::object)?;
        let name = plain(&format!("operator{symbol}"));
        let member = operands[0]
            .object()
            .and_then(|object| self.member(object.ty.record()?, Some(object), &name, span));
        let free = if matches!(symbol, "=" | "[]" | "->") {
            None
        } else {
            self.lookup_item(&[], &name, span)
        };
        for (binding, args) in [(member, &operands[1..]), (free, operands)] {
            if let Some(Binding::Function(set)) = binding
                && let Some(callee) =
                    self.choose(&set, args).filter(|callee| callee.function.body.is_some())
            {
                return Some(self.invoke(&callee, set.this.clone(), args.to_vec(), span));
            }
        }
        None
    }

    pub fn dereference(&mut self, pointer: Operand, span: Span) -> Place {
        let name = pointer.place().map(|place| place.name.clone()).unwrap_or_default();
        let is_class = pointer.object().is_some();
        let Value { term, ty } = self.rvalue(pointer);
        match ty.pointee() {
            None if is_class => {
                Place::new(self.unknown(&name, Range::ALL), Type::foreign(), span, name)
            }
            Some(pointee) => Place::new(term, pointee, span, name),
            None => Place::new(self.unresolved_as_pointer(&term), Type::foreign(), span, name),
        }
    }

    pub fn unary(&mut self, op: UnaryOp, operand: Operand, span: Span) -> Operand {
        use UnaryOp::*;
        let (symbol, is_postfix) = match op {
            Plus => ("+", false),
            Negate => ("-", false),
            Not => ("!", false),
            Complement => ("~", false),
            Deref => ("*", false),
            AddressOf => ("&", false),
            PreIncrement | PostIncrement => ("++", op == PostIncrement),
            PreDecrement | PostDecrement => ("--", op == PostDecrement),
        };
        if operand.object().is_some() && op != AddressOf {
            let operands: Vec<Operand> = [operand.clone()]
                .into_iter()
                .chain(is_postfix.then(|| Value::int(0).into()))
                .collect();
            if let Some(result) = self.overloaded(symbol, &operands, span) {
                return result;
            }
        }
        match (op, operand) {
            (Deref | AddressOf, function @ Operand::Function(_)) => function,
            (Deref, pointer)
                if pointer.ty().pointee().is_some_and(|to| to.kind == Kind::Function) =>
            {
                pointer
            }
            (Deref, pointer) => Operand::Place(self.dereference(pointer, span)),
            (AddressOf, operand) => {
                let place = self.materialise(operand, span);
                Value::new(place.address, place.ty.pointer()).into()
            }
            (Not, operand) => Value::boolean(&truth(&self.rvalue(operand)).not()).into(),
            (Plus, operand) => self.rvalue(operand).into(),
            (Negate | Complement, operand) => {
                let value = self.rvalue(operand);
                let from = Value::new(Term::int(if op == Negate { 0 } else { -1 }), Type::int());
                let ty = promoted(&value.ty);
                self.binary(BinaryOp::Sub, from, Value::new(value.term, ty)).into()
            }
            (_, Operand::Place(place)) if place.ty.record().is_none() => {
                let old = self.load(&place);
                let op = if symbol == "++" { BinaryOp::Add } else { BinaryOp::Sub };
                let new = self.binary(op, old.clone(), Value::int(1));
                let new = self.stepped(new, &old.ty);
                self.store_scalar(&place, &new.term);
                if is_postfix { old.into() } else { new.into() }
            }
            _ => self.not_understood(span),
        }
    }

    pub fn materialise(&mut self, operand: Operand, span: Span) -> Place {
        if let Operand::Place(place) = operand {
            return place;
        }
        let place = self.temporary(&operand.ty(), span);
        self.initialise(&place, Some(operand));
        place
    }

    pub fn binary_operands(&mut self, op: BinaryOp, a: Operand, b: Operand, span: Span) -> Operand {
        if let Some(result) = self.overloaded(spelling(op), &[a.clone(), b.clone()], span) {
            return result;
        }
        let (a, b) = (self.rvalue(a), self.rvalue(b));
        self.binary(op, a, b).into()
    }

    pub fn assign(
        &mut self,
        op: Option<BinaryOp>,
        target: Operand,
        value: Operand,
        span: Span,
    ) -> Operand {
        if target.object().is_some() {
            let symbol = format!("{}=", op.map_or("", spelling));
            if let Some(result) = self.overloaded(&symbol, &[target.clone(), value.clone()], span) {
                return result;
            }
        }
        let Operand::Place(place) = target else { return self.not_understood(span) };
        if place.ty.is_aggregate() {
            if op.is_none() {
                let source = self.referent(value, &place.ty.unqualified(), span);
                self.copy_members(&place, &source, true);
            } else {
                self.read_whole(value);
                let size = self.size_of(&place.ty);
                self.touch_range(&place, &size, AccessKind::Read, false);
                self.touch_range(&place, &size, AccessKind::Write, false);
            }
            return Operand::Place(place);
        }
        let value = match op {
            None => self.convert_operand(value, &place.ty),
            Some(op) => {
                let (change, old) = (self.rvalue(value), self.load(&place));
                let result = self.binary(op, old, change);
                match op {
                    BinaryOp::Add | BinaryOp::Sub => self.stepped(result, &place.ty),
                    _ => self.convert(result, &place.ty),
                }
            }
        };
        self.store_scalar(&place, &value.term);
        value.into()
    }

    fn conditional(&mut self, condition: &Expr, a: &Expr, b: &Expr, span: Span) -> Operand {
        let condition = self.eval_condition(condition);
        let a = self.when(&condition, |m| m.eval(a));
        let b = self.when(&condition.not(), |m| m.eval(b));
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
        let a = self.when(condition, |m| m.convert_operand(a, &ty).term).unwrap_or_else(Term::zero);
        let b = self
            .when(&condition.not(), |m| m.convert_operand(b, &ty).term)
            .unwrap_or_else(Term::zero);
        Value::new(Term::select(condition, &a, &b), ty).into()
    }

    pub fn index(&mut self, base: Operand, index: Operand, span: Span) -> Operand {
        if base.object().is_some()
            && let Some(result) = self.overloaded("[]", &[base.clone(), index.clone()], span)
        {
            return result;
        }
        if base.ty().is_integer() && index.ty().pointee().is_some() {
            return self.index(index, base, span);
        }
        let index = self.rvalue(index);
        let mut subscripts = Vec::new();
        if let Operand::Place(Place {
            ty: Type { kind: Kind::Array(_, extent), .. },
            subscripts: outer,
            ..
        }) = &base
        {
            subscripts.clone_from(outer);
            // An extent of 1 often stands for a flexible array.
            subscripts.extend(
                extent
                    .iter()
                    .filter(|e| e.as_int().is_none_or(|e| e > 1))
                    .map(|e| (index.term.clone(), e.clone())),
            );
        }
        let first = self.dereference(base, span);
        let address = self
            .binary(BinaryOp::Add, Value::new(first.address.clone(), first.ty.pointer()), index)
            .term;
        Operand::Place(Place { address, subscripts, ..first })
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
        let found = object.ty.record().and_then(|id| self.member(id, Some(&object), member, span));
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
                let base = to.record().and_then(|class| self.as_base(&place, class));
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
        let ty = self.resolve(ty, span);
        self.note_owned(&ty);
        let at = placement.first().map(|at| self.eval_value(at)).filter(|at| at.ty.is_pointer());
        let address = at.map_or_else(|| self.allocate(span), |at| at.term);
        match count {
            Some(count) => {
                let is_any = Cond::lt(&Term::zero(), &self.eval_value(count).term);
                let first = Place::new(address.clone(), ty.clone(), span, Default::default());
                self.when(&is_any, |m| m.construct_an_element(&first));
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
        let context = self.scoped(|m| {
            let used = m.names_in(lambda.function.span);
            let mode_of = |name| {
                lambda
                    .captures
                    .iter()
                    .find(|c| c.name == name)
                    .map(|c| c.mode)
                    .or(lambda.default_capture)
            };
            for (name, place, _) in m.visible_variables(&used) {
                let is_copied = mode_of(name.clone()) == Some(CaptureMode::Value);
                if is_copied && !m.has_static_storage(&place) {
                    m.define(&name, place.ty.clone(), Some(Operand::Place(place.at(span))), span);
                }
            }
            for capture in &lambda.captures {
                let Some(init) = capture.init.as_ref().map(|init| m.eval(init)) else { continue };
                let ty = match capture.mode {
                    CaptureMode::Value => init.ty().decayed(),
                    CaptureMode::Reference => Kind::Reference(init.ty().into()).into(),
                };
                m.define(&capture.name, ty, Some(init), span);
            }
            m.here()
        });
        let ty = self.closure_type(Candidate { function: lambda.function.clone(), context });
        Operand::Place(self.temporary(&ty, span))
    }
}

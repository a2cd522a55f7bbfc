//! Operators on operands of any type.

use super::evaluator::Evaluator;
use super::scalars::{promoted, truth};
use crate::sema::{Binding, Callee, Kind, Operand, Place, RecordId, Type, Value, plain};
use ldls_model::{AccessKind, Range, Term};
use ldls_syntax::ast::{BinaryOp, Span, UnaryOp};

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

impl Evaluator<'_> {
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
            .and_then(|object| self.sema().member(object.ty.record()?, Some(object), &name, span));
        let free = if matches!(symbol, "=" | "[]" | "->") {
            None
        } else {
            self.sema().lookup_item(&[], &name, span)
        };
        for (binding, args) in [(member, &operands[1..]), (free, operands)] {
            if let Some(Binding::Function(set)) = binding
                && let Some(callee) = self.sema().choose(&set, args).filter(Callee::is_written_out)
                // The prelude's free operators would take any operand of an unknown type.
                && !(callee.context.is_library && set.this.is_none() && callee.cost > 0)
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
            Some(pointee) => {
                let subscripts = self.spmd.subscripts.get(&term).cloned().unwrap_or_default();
                Place { subscripts, ..Place::new(term, pointee, span, name) }
            }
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

    pub fn binary_operands(&mut self, op: BinaryOp, a: Operand, b: Operand, span: Span) -> Operand {
        if let Some(result) = self.overloaded(spelling(op), &[a.clone(), b.clone()], span) {
            return result;
        }
        let is_output = matches!(op, BinaryOp::Shl | BinaryOp::Shr)
            && self.activation().discarded.contains(span)
            && self.activation().discarded.start == span.start
            && a.ty().is_unresolved();
        if is_output
            || !op.is_comparison() && (self.lacks_operators(&a) || self.lacks_operators(&b))
        {
            return self.opaque_call(
                &format!("operator{}", spelling(op)).into(),
                None,
                None,
                vec![a, b],
                span,
            );
        }
        let (a, b) = (self.rvalue(a), self.rvalue(b));
        self.binary(op, a, b).into()
    }

    /// Whether it is of a class of the program's, to which only an operator that is not seen can apply.
    fn lacks_operators(&mut self, operand: &Operand) -> bool {
        let is_own = |id: RecordId| {
            self.names.records[id].decl.is_some() && !self.names.records[id].context.is_library
        };
        operand
            .object()
            .filter(|it| it.ty.record().is_some_and(is_own))
            .is_some_and(|it| self.sema().conversion_operator(it, None).is_none())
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
        if let Some(op) = op.filter(|_| self.lacks_operators(&target)) {
            self.opaque_call(
                &format!("operator{}=", spelling(op)).into(),
                None,
                None,
                vec![target.clone(), value],
                span,
            );
            return target;
        }
        let Operand::Place(place) = target else { return self.not_understood(span) };
        if place.ty.is_aggregate() {
            if op.is_none() {
                let source = self.referent(value, &place.ty.unqualified(), span);
                self.copy_members(&place, &source, true);
            } else {
                self.read_whole(value);
                let size = self.sema().size_of(&place.ty);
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
        let subscripts = if subscripts.is_empty() { first.subscripts } else { subscripts };
        Operand::Place(Place { address, subscripts, ..first })
    }
}

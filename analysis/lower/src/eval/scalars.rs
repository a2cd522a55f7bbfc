//! Conversions and operators on scalars.
//!
//! Index arithmetic is taken not to overflow. Wrap-around is modelled where programs use it on
//! purpose: in constants, narrow types, unsigned differences and multiplications by huge factors.

use super::addresses::{alternatives, holds_address};
use super::evaluator::Evaluator;
use crate::sema::{Kind, Type, Value};
use ldls_model::{Assumption, AtomKind, Cond, Monomial, Range, Role, Term};
use ldls_syntax::ast::BinaryOp;

const HASH_FACTOR: i128 = 1 << 24;
/// Allocations are aligned to this many bytes at least.
const ALIGNMENT: i128 = 16;

/// The float that equals an integer.
pub fn to_float(integer: Term) -> Term {
    Term::uninterpreted("float", vec![integer], Range::ALL)
}

pub fn operands_of<'t>(term: &'t Term, function: &str) -> Option<&'t [Term]> {
    match term.as_atom()?.kind() {
        AtomKind::Symbol(symbol, args)
            if symbol.name == function && symbol.role == Role::Opaque =>
        {
            Some(args)
        }
        _ => None,
    }
}

pub fn exact_integer(float: &Term) -> Option<&Term> {
    operands_of(float, "float")?.first()
}

pub fn float_literal(value: f64) -> Term {
    if value.fract() == 0.0 && value.abs() < 1e15 {
        return to_float(Term::int(value as i64));
    }
    Term::uninterpreted("literal", vec![Term::int(value.to_bits())], Range::ALL)
}

pub fn wrapped(term: &Term, range: Range) -> Term {
    if term.range().within(range) {
        return term.clone();
    }
    (term - range.lo).floor_mod(&Term::int(range.width() + 1)) + range.lo
}

/// Whether something was put in the high half on purpose, so that dropping it is no overflow.
fn is_packed(term: &Term) -> bool {
    let mut factors = term.parts().iter().map(|part| part.1).chain([term.constant()]);
    factors.any(|factor| factor >= 1 << 32)
}

/// An unsigned value whose term may have gone below zero.
fn unsigned_value(term: &Term, ty: &Type) -> Term {
    let is_unsigned = matches!(ty.kind, Kind::Int { signed: false, .. });
    if !is_unsigned || term.range().lo >= 0 || (term.as_int().is_none() && !term.varies()) {
        return term.clone();
    }
    // Sizes that are passed as `int` are not taken to be negative.
    let is_never_negative = |(monomial, c): &(Monomial, i128)| {
        *c > 0 && monomial.iter().all(|atom| atom.range().lo >= 0 || !atom.varies())
    };
    if term.constant() >= 0 && term.parts().iter().all(is_never_negative) {
        return term.clone();
    }
    Term::select(&Cond::non_negative(term), term, &(term + (ty.range().width() + 1)))
}

/// A constant with its top bit set, as the negative number that has the same bits.
fn sign_extended(term: &Term, ty: &Type) -> Term {
    match ty.kind {
        Kind::Int { bytes, .. } if term.as_int().is_some() => {
            wrapped(term, Range::of_int(bytes, true))
        }
        _ => term.clone(),
    }
}

pub fn promoted(ty: &Type) -> Type {
    match ty.kind {
        Kind::Bool | Kind::Int { bytes: 1 | 2, .. } => Type::int(),
        _ => ty.unqualified(),
    }
}

pub fn common_type(a: &Type, b: &Type) -> Type {
    let (a, b) = (promoted(a), promoted(b));
    let rank = |ty: &Type| match ty.kind {
        Kind::Pointer(_) => 200,
        Kind::Float { bytes, .. } => 100 + bytes,
        Kind::Parameter(_) | Kind::Foreign(_) => 50,
        Kind::Int { bytes, signed } => 2 * bytes + u8::from(!signed),
        _ => 0,
    };
    if rank(&b) > rank(&a) { b } else { a }
}

fn pointers_equal(a: &Term, b: &Term) -> Cond {
    let mut cases = Vec::new();
    for (a_when, a_base, a_offset) in alternatives(a, &Cond::always()) {
        for (b_when, b_base, b_offset) in alternatives(b, &Cond::always()) {
            let same = match (&a_base, &b_base) {
                (Some(x), Some(y)) if x.symbol().map(|s| s.id) != y.symbol().map(|s| s.id) => {
                    // Distinct objects are equal only if both are null.
                    Cond::zero(&x.term()).and(&Cond::zero(&y.term()))
                }
                (Some(x), Some(y)) => Cond::equal(&(x.term() + &a_offset), &(y.term() + &b_offset)),
                (Some(base), None) => Cond::equal(&base.term(), &b_offset),
                (None, Some(base)) => Cond::equal(&base.term(), &a_offset),
                (None, None) => Cond::equal(&a_offset, &b_offset),
            };
            cases.push(Cond::all([a_when.clone(), b_when, same]));
        }
    }
    Cond::any(cases)
}

pub fn truth(value: &Value) -> Cond {
    if holds_address(&value.term) {
        return pointers_equal(&value.term, &Term::zero()).not();
    }
    match exact_integer(&value.term) {
        Some(integer) => Cond::non_zero(integer),
        None => Cond::non_zero(&value.term),
    }
}

/// The low bits of an address are those of its offset.
fn without_aligned_base(term: &Term, modulus: Option<i128>) -> Term {
    match &alternatives(term, &Cond::always())[..] {
        [(_, Some(_), offset)] if modulus.is_some_and(|ev| ev > 0 && ALIGNMENT % ev == 0) => {
            offset.clone()
        }
        _ => term.clone(),
    }
}

/// `address / step * step` still points into its object.
fn rounded_address(quotient: &Term, step: &Term) -> Option<Term> {
    let whole = quotient - quotient.constant();
    let AtomKind::Div(address, by) = whole.as_atom()?.kind() else { return None };
    (by == step && holds_address(address))
        .then(|| address - address.floor_mod(step) + step * quotient.constant())
}

impl Evaluator<'_> {
    pub fn convert(&mut self, value: Value, to: &Type) -> Value {
        let Value { term, ty: from } = &value;
        let term = match &to.kind {
            _ if from.kind == to.kind => term.clone(),
            Kind::Parameter(_) | Kind::Foreign(_) => return value,
            Kind::Bool => Term::from_cond(&truth(&value)),
            Kind::Float { .. } if from.is_float() => term.clone(),
            Kind::Float { .. } => to_float(term.clone()),
            Kind::Int { .. } if from.is_float() => {
                match (exact_integer(term), self.truncated_quotient(term)) {
                    (Some(integer), _) => integer.clone(),
                    (_, Some(quotient)) => quotient,
                    _ => Term::uninterpreted("a truncated float", vec![term.clone()], to.range()),
                }
            }
            Kind::Int { bytes, .. }
                if *bytes < 4 || term.as_int().is_some() || *bytes == 4 && is_packed(term) =>
            {
                wrapped(term, to.range())
            }
            Kind::Int { bytes: 8, .. } => unsigned_value(term, from),
            Kind::Pointer(_) if from.is_unresolved() && term.as_int().is_none() => {
                self.unresolved_as_pointer(term)
            }
            _ => term.clone(),
        };
        Value::new(term, to.unqualified())
    }

    /// A variable's value after `+=` or `-=`. Only bytes are expected to wrap around.
    pub fn stepped(&mut self, sum: Value, ty: &Type) -> Value {
        let is_wide = matches!(ty.kind, Kind::Int { bytes: 2.., .. }) && sum.ty.is_integer();
        if is_wide && sum.term.as_int().is_none() {
            Value::new(sum.term, ty.unqualified())
        } else {
            self.convert(sum, ty)
        }
    }

    /// The two integers of a float quotient that the host computes, as grid sizes often are.
    pub fn integer_ratio<'t>(&self, float: &'t Term) -> Option<(&'t Term, &'t Term)> {
        let [a, b] = operands_of(float, "Div").filter(|_| self.needs().plain_values)? else {
            return None;
        };
        Some((exact_integer(a)?, exact_integer(b)?))
    }

    fn truncated_quotient(&self, float: &Term) -> Option<Term> {
        self.integer_ratio(float).map(|(a, b)| a.truncating_div(b))
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        use BinaryOp::*;
        if op.is_comparison() {
            return Value::boolean(&self.compare(op, a, b));
        }
        match (op, a.ty.pointee(), b.ty.pointee()) {
            (Sub, Some(element), Some(_)) => {
                let distance = (&a.term - &b.term).floor_div(&self.sema().size_of(&element));
                return Value::new(distance, Type::integer(8, true));
            }
            (Add | Sub, Some(element), None) => {
                let step = sign_extended(&b.term, &promoted(&b.ty)) * self.sema().size_of(&element);
                return Value::new(if op == Add { a.term + step } else { a.term - step }, a.ty);
            }
            (Add, None, Some(_)) => return self.binary(op, b, a),
            _ => {}
        }
        let ty = if matches!(op, Shl | Shr) { promoted(&a.ty) } else { common_type(&a.ty, &b.ty) };
        if ty.is_float() {
            return self.float_binary(op, a, b, ty);
        }
        let term = self.integer_binary(op, &a.term, &b.term, &ty);
        let is_constant = term.as_int().is_some() && ty.is_integer();
        Value::new(if is_constant { wrapped(&term, ty.range()) } else { term }, ty)
    }

    fn float_binary(&mut self, op: BinaryOp, a: Value, b: Value, ty: Type) -> Value {
        let (a, b) = (self.convert(a, &ty).term, self.convert(b, &ty).term);
        let exact = exact_integer(&a).zip(exact_integer(&b)).filter(|_| self.needs().plain_values);
        let term = match (op, exact) {
            (BinaryOp::Add, Some((a, b))) => to_float(a + b),
            (BinaryOp::Sub, Some((a, b))) => to_float(a - b),
            (BinaryOp::Mul, Some((a, b))) => to_float(a * b),
            _ => Term::uninterpreted(&format!("{op:?}"), vec![a, b], Range::ALL),
        };
        Value::new(term, ty)
    }

    fn integer_binary(&mut self, op: BinaryOp, a: &Term, b: &Term, ty: &Type) -> Term {
        let is_unsigned = matches!(ty.kind, Kind::Int { signed: false, .. });
        let (x, y) = (sign_extended(a, ty), sign_extended(b, ty));
        let scaled = |value: &Term, factor: &Term| {
            let is_hash =
                [value, factor].iter().any(|t| t.as_int().is_some_and(|c| c.abs() >= HASH_FACTOR));
            if let Some(rounded) = rounded_address(value, factor) {
                return rounded;
            }
            let product = value * factor;
            if is_hash && ty.is_integer() { wrapped(&product, ty.range()) } else { product }
        };
        match op {
            BinaryOp::Add => (x + y).recombined(),
            BinaryOp::Sub => x.minus_multiple(&y),
            BinaryOp::Mul => scaled(&x, &y),
            BinaryOp::Div | BinaryOp::Rem if b.as_int() == Some(0) => {
                self.unknown("quotient", ty.range())
            }
            BinaryOp::Div if is_unsigned => unsigned_value(a, ty).floor_div(&unsigned_value(b, ty)),
            BinaryOp::Div if self.is_size(a, b) => a.floor_div(b),
            BinaryOp::Div => a.truncating_div(b),
            BinaryOp::Rem if is_unsigned => {
                let is_modular = b.as_int().is_some_and(|b| b.count_ones() == 1);
                let a = without_aligned_base(a, b.as_int());
                (if is_modular { a } else { unsigned_value(&a, ty) })
                    .floor_mod(&unsigned_value(b, ty))
            }
            BinaryOp::Rem if self.is_size(a, b) => a.floor_mod(b),
            BinaryOp::Rem => a.truncating_rem(b),
            BinaryOp::Shl | BinaryOp::Shr => {
                self.loops.shifts_by_counter |= b.has(Role::Counter);
                match op {
                    BinaryOp::Shl => scaled(a, &Term::pow2(b)),
                    _ => unsigned_value(a, ty).floor_div(&Term::pow2(b)),
                }
            }
            BinaryOp::BitAnd => match y.as_int() {
                Some(mask) if mask < 0 && holds_address(&x) => {
                    &x - without_aligned_base(&x, Some(-mask)).bit_and(&Term::int(!mask))
                }
                None if holds_address(&x) && y.parts().iter().all(|part| part.1 < 0) => {
                    &x - x.bit_and(&(-&y - 1))
                }
                mask => without_aligned_base(&x, mask.map(|mask| mask + 1)).bit_and(&y),
            },
            // Setting or flipping the top bit of an unsigned value must not make it negative.
            BinaryOp::BitOr if is_unsigned => a.bit_or(b),
            BinaryOp::BitXor if is_unsigned => a.bit_xor(b),
            BinaryOp::BitOr => x.bit_or(&y),
            _ => x.bit_xor(&y),
        }
    }

    /// Whether a dividend can be negative only if the caller passes a negative number. It is then
    /// assumed not to be, which saves a case for each division.
    fn is_size(&mut self, dividend: &Term, divisor: &Term) -> bool {
        let grows = |(monomial, c): &(Monomial, i128)| {
            *c > 0
                && monomial.iter().all(|atom| {
                    atom.range().lo >= 0 || atom.role() == Some(Role::Input) || !atom.varies()
                })
        };
        let is_size = dividend.range().lo < 0
            && divisor.range().hi > 0
            && dividend.constant() >= 0
            && dividend.parts().iter().all(grows);
        if is_size {
            self.rely_on(Assumption::NaturalDividends);
        }
        is_size
    }

    pub fn compare(&mut self, op: BinaryOp, a: Value, b: Value) -> Cond {
        let ty = common_type(&a.ty, &b.ty);
        let (mut a, mut b) = match ty.is_float() {
            true => (self.convert(a, &ty).term, self.convert(b, &ty).term),
            // A counter that runs down to 0 does not pass it.
            false
                if op == BinaryOp::Gt
                    && b.term.as_int() == Some(0)
                    && a.term.has(Role::Counter)
                    && unsigned_value(&a.term, &ty) != a.term =>
            {
                return Cond::non_zero(&a.term);
            }
            false => (unsigned_value(&a.term, &ty), unsigned_value(&b.term, &ty)),
        };
        if ty.is_float() {
            // NaN makes float comparisons unrelated to one another.
            let Some((x, y)) = exact_integer(&a).zip(exact_integer(&b)) else {
                return Cond::non_zero(&Term::uninterpreted(
                    &format!("{op:?}"),
                    vec![a, b],
                    Range::new(0, 1),
                ));
            };
            (a, b) = (x.clone(), y.clone());
        }
        let equal = || {
            if holds_address(&a) || holds_address(&b) {
                pointers_equal(&a, &b)
            } else {
                Cond::equal(&a, &b)
            }
        };
        match op {
            BinaryOp::Lt => Cond::lt(&a, &b),
            BinaryOp::Le => Cond::le(&a, &b),
            BinaryOp::Gt => Cond::lt(&b, &a),
            BinaryOp::Ge => Cond::le(&b, &a),
            BinaryOp::Ne => equal().not(),
            _ => equal(),
        }
    }
}

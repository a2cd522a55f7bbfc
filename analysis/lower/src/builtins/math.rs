//! Functions without effects. Those that indices are computed with are exact.

use super::arguments::unknown_value_of;
use crate::eval::{Call, Evaluator, common_type, exact_integer, to_float};
use crate::sema::{Bits, Math, Operand, Type, Value};
use ldls_model::{Assumption, Atom, AtomKind, Atoms, Range, Term};
use ldls_syntax::ast::BinaryOp;

pub fn math_call(ev: &mut Evaluator, function: Math, call: &Call) -> Option<Operand> {
    let is_choice =
        matches!(function, Math::Minimum { is_real: false } | Math::Maximum { is_real: false });
    let takes_memory = call.args.iter().any(|arg| arg.ty().pointee().is_some());
    match function {
        Math::MakeVector => {
            let ty = ev.sema().header_type(&call.name.trim_start_matches("make_").into())?;
            return Some(ev.construct(&ty, call.args.to_vec(), call.span));
        }
        // It may be given a comparison, or be another library's function of this name.
        _ if is_choice && call.args.len() > 2 => return None,
        _ if is_choice && call.args.len() == 2 => drop(ev.overloaded("<", call.args, call.span)),
        _ if takes_memory && function != Math::Nan => return None,
        _ => {}
    }
    let vector = call.args.iter().map(Operand::ty).find(Type::is_aggregate);
    let values: Vec<Value> = call.args.iter().map(|arg| ev.rvalue(arg.clone())).collect();
    if let Some(result) = exact_result(ev, function, &values) {
        return Some(result.into());
    }
    let (ty, range) = match (function, vector) {
        (Math::Vector, Some(ty)) => return Some(unknown_value_of(ev, call, &ty)),
        (Math::Count { width, .. }, _) => (Type::int(), Range::new(0, width.into())),
        (Math::Real { bytes }, _) => (Type::float(bytes), Range::ALL),
        (Math::Integer, _) => (Type::int(), Range::ALL),
        (Math::Absolute, _) => (values.first()?.ty.clone(), Range::ALL),
        _ if is_choice => (values.first()?.ty.clone(), Range::ALL),
        (
            Math::Nan | Math::Minimum { .. } | Math::Maximum { .. } | Math::Ceiling | Math::Floor,
            _,
        ) => (
            values.first().map(|it| it.ty.clone()).filter(Type::is_float).unwrap_or(Type::float(8)),
            Range::ALL,
        ),
        (Math::HighProduct, _) => (Type::unsigned(), Type::unsigned().range()),
        (Math::Product { .. } | Math::MakeVector | Math::Vector | Math::Scalar, _) => {
            (Type::foreign(), Range::ALL)
        }
    };
    let terms = values.into_iter().map(|value| value.term).collect();
    Some(Value::new(Term::uninterpreted(call.name, terms, range), ty).into())
}

fn exact_result(ev: &mut Evaluator, function: Math, values: &[Value]) -> Option<Value> {
    let are_integers = values.iter().all(|value| !value.ty.is_float());
    let (is_least, double) = (matches!(function, Math::Minimum { .. }), Type::float(8));
    match (function, values) {
        (Math::Product { is_signed }, [a, b]) => {
            Some(Value::new(&a.term * &b.term, Type::integer(4, is_signed)))
        }
        (Math::HighProduct, [a, b]) => {
            let mut orders = [(a, b), (b, a)].into_iter();
            let high = orders.find_map(|(n, magic)| high_product(ev, &n.term, &magic.term))?;
            Some(Value::new(high, Type::unsigned()))
        }
        (Math::Absolute, [a]) if are_integers => {
            Some(Value::new(a.term.maximum(&-&a.term), a.ty.clone()))
        }
        (Math::Minimum { is_real: true } | Math::Maximum { is_real: true }, [a, b]) => {
            let (a, b) = (ev.convert(a.clone(), &double).term, ev.convert(b.clone(), &double).term);
            let (a, b) = (exact_integer(&a)?, exact_integer(&b)?);
            Some(Value::new(to_float(if is_least { a.minimum(b) } else { a.maximum(b) }), double))
        }
        (Math::Minimum { .. } | Math::Maximum { .. }, [a, b]) if are_integers => {
            let is_first = ev.compare(
                if is_least { BinaryOp::Le } else { BinaryOp::Ge },
                a.clone(),
                b.clone(),
            );
            Some(Value::new(Term::select(&is_first, &a.term, &b.term), common_type(&a.ty, &b.ty)))
        }
        (Math::Ceiling | Math::Floor, [a]) => {
            let whole = match (ev.integer_ratio(&a.term), exact_integer(&a.term)) {
                (Some((a, b)), _) if function == Math::Ceiling => (a + b - 1).floor_div(b),
                (Some((a, b)), _) => a.floor_div(b),
                (None, whole) => whole.or(are_integers.then_some(&a.term))?.clone(),
            };
            Some(Value::new(to_float(whole), double))
        }
        (Math::Count { of, width: 32 }, [a]) => {
            let bits = a.term.as_int()? as u32;
            Some(Value::int(match of {
                Bits::Ones => bits.count_ones(),
                Bits::LeadingZeros => bits.leading_zeros(),
                Bits::TrailingZeros => bits.trailing_zeros(),
                Bits::FirstSet => (bits.trailing_zeros() + 1) % 33,
            }))
        }
        _ => None,
    }
}

/// With `magic = 2^32 * (2^l - d) / d + 1`, `(high + n) >> l` is `n / d` (Granlund and Montgomery,
/// "Division by invariant integers using multiplication", figure 4.1).
fn high_product(ev: &mut Evaluator, n: &Term, magic: &Term) -> Option<Term> {
    let word = Term::int(1i128 << 32);
    let AtomKind::Div(scaled, divisor) = (magic - 1).as_atom()?.kind().clone() else { return None };
    let atoms = Atoms::of_term(&scaled);
    let powers = atoms.iter().filter(|it| matches!(it.kind(), AtomKind::Pow2(_)));
    let power =
        powers.map(Atom::term).find(|it| scaled == (it - &divisor).floor_mod(&word) * &word)?;
    ev.rely_on(Assumption::ExactDivision);
    let rest = Term::uninterpreted("low bits", vec![n.clone(), magic.clone()], Range::NATURAL);
    Some(n.floor_div(&divisor) * &power + rest.floor_mod(&power) - n)
}

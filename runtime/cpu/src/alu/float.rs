//! Floating-point operations, in every format and rounding mode.
//!
//! Each is computed in `f64` together with the sign of its rounding error, which is enough to
//! round the exact result once, in any direction, to any narrower format.

use half::{bf16, f16};
use ldls_ptx::Type;

use super::{Alu, AluOp, Round};

/// A result rounded to nearest, and a number with the sign of what the rounding lost.
#[derive(Clone, Copy)]
pub(super) struct Rounded {
    pub value: f64,
    pub error: f64,
}

impl Rounded {
    pub fn exact(value: f64) -> Self {
        Rounded { value, error: 0.0 }
    }

    /// An infinity from finite operands is an overflow, which directed rounding may undo.
    fn new(value: f64, error: f64, operands_finite: bool) -> Self {
        Rounded {
            value,
            error: if value.is_infinite() && operands_finite { -value } else { error },
        }
    }
}

fn sum(a: f64, b: f64) -> Rounded {
    let value = a + b;
    let b_part = value - a;
    Rounded::new(value, (a - (value - b_part)) + (b - b_part), a.is_finite() && b.is_finite())
}

/// Below this, what rounding loses may itself underflow, so it is found at a larger scale.
const TINY: f64 = power_of_two(-900);
const MAGNIFIER: f64 = power_of_two(600);

fn product(a: f64, b: f64) -> Rounded {
    Rounded { value: a * b, ..fused(a, b, 0.0) }
}

fn quotient(a: f64, b: f64) -> Rounded {
    let value = a / b;
    let scale = if a.abs().min(value.abs()) < TINY { MAGNIFIER } else { 1.0 };
    let remainder = (-value * scale).mul_add(b, a * scale);
    Rounded::new(value, remainder * b.signum(), a.is_finite() && b != 0.0)
}

fn square_root(a: f64) -> Rounded {
    let scaled = if a < TINY { a * MAGNIFIER } else { a };
    Rounded { value: a.sqrt(), error: (-scaled.sqrt()).mul_add(scaled.sqrt(), scaled) }
}

fn fused(a: f64, b: f64, c: f64) -> Rounded {
    let (value, product) = (a.mul_add(b, c), a * b);
    let error = if product.is_infinite() && value.is_finite() {
        fused(a / 4.0, b, c / 4.0).error
    } else if a == 0.0 || b == 0.0 || product.is_nan() || product.abs() >= TINY {
        let total = sum(product, c);
        (total.value - value) + (total.error + a.mul_add(b, -product))
    } else if c.abs() > TINY * power_of_two(100) {
        a.signum() * b.signum()
    } else {
        let scaled = fused(a * MAGNIFIER, b, c * MAGNIFIER);
        if scaled.value == value * MAGNIFIER {
            scaled.error
        } else {
            scaled.value - value * MAGNIFIER
        }
    };
    Rounded::new(value, error, a.is_finite() && b.is_finite() && c.is_finite())
}

/// The significand's width and the least and greatest exponents.
fn format(ty: Type) -> (i32, i32, i32) {
    match ty {
        Type::F16 => (11, -14, 15),
        Type::Bf16 => (8, -126, 127),
        Type::Tf32 => (11, -126, 127),
        Type::F64 => (53, -1022, 1023),
        _ => (24, -126, 127),
    }
}

const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

fn is_subnormal(value: f64, ty: Type) -> bool {
    value != 0.0 && value.abs() < power_of_two(format(ty).1)
}

fn flushed(value: f64, ty: Type, alu: Alu) -> f64 {
    if alu.flush_subnormals && ty != Type::F64 && is_subnormal(value, ty) {
        0f64.copysign(value)
    } else {
        value
    }
}

pub(super) fn decode(bits: u64, ty: Type, alu: Alu) -> f64 {
    let value = match ty {
        Type::F16 => f16::from_bits(bits as u16).to_f64(),
        Type::Bf16 => bf16::from_bits(bits as u16).to_f64(),
        Type::F64 => f64::from_bits(bits),
        _ => f32::from_bits(bits as u32).into(),
    };
    flushed(value, ty, alu)
}

pub(super) fn to_integral(value: f64, round: Round) -> f64 {
    match round {
        Round::Nearest => value.round_ties_even(),
        Round::NearestAway => value.round(),
        Round::Zero => value.trunc(),
        Round::Down => value.floor(),
        Round::Up => value.ceil(),
    }
}

fn round_to(Rounded { mut value, error }: Rounded, ty: Type, round: Round) -> f64 {
    let neighbour = if error > 0.0 { value.next_up() } else { value.next_down() };
    let inexact = error.abs() > 0.0;
    let goes_down = round == Round::Down || (round == Round::Zero && value > 0.0);
    let goes_up = round == Round::Up || (round == Round::Zero && value < 0.0);
    if ty == Type::F64 {
        return if (goes_down && error < 0.0) || (goes_up && error > 0.0) {
            neighbour
        } else {
            value
        };
    }
    if !value.is_finite() {
        return value;
    }
    // Rounding to odd first makes the second rounding act as a single one.
    if inexact && value.to_bits() & 1 == 0 {
        value = neighbour;
    }
    if (ty, round) == (Type::F32, Round::Nearest) {
        return (value as f32).into();
    }
    let (precision, least, greatest) = format(ty);
    let exponent = (value.to_bits() >> 52 & 0x7ff) as i32 - 1023;
    let quantum = power_of_two(exponent.max(least) - precision + 1);
    let rounded = to_integral(value / quantum, round) * quantum;
    let largest = power_of_two(greatest + 1) - power_of_two(greatest + 1 - precision);
    if rounded.abs() <= largest {
        rounded
    } else if (goes_down && value > 0.0) || (goes_up && value < 0.0) {
        largest.copysign(value)
    } else {
        f64::INFINITY.copysign(value)
    }
}

pub(super) fn encode(result: Rounded, ty: Type, alu: Alu) -> u64 {
    let mut value = flushed(round_to(result, ty, alu.round), ty, alu);
    if alu.saturate {
        value = if value > 0.0 { value.min(1.0) } else { 0.0 };
    }
    if alu.relu && value < 0.0 {
        value = 0.0;
    }
    match ty {
        Type::F16 | Type::Bf16 if value.is_nan() => 0x7fff,
        Type::F16 => f16::from_f32(value as f32).to_bits().into(),
        Type::Bf16 => bf16::from_f32(value as f32).to_bits().into(),
        Type::F64 => value.to_bits(),
        _ => (value as f32).to_bits().into(),
    }
}

/// The type of each half of a packed pair.
pub(crate) fn half_of(ty: Type) -> Option<Type> {
    match ty {
        Type::F16x2 => Some(Type::F16),
        Type::Bf16x2 => Some(Type::Bf16),
        _ => None,
    }
}

fn extreme(alu: Alu, a: f64, b: f64) -> f64 {
    match (a.is_nan(), b.is_nan()) {
        (true, _) | (_, true) if alu.keep_nan => f64::NAN,
        (true, _) => b,
        (_, true) => a,
        _ if a.total_cmp(&b).is_lt() == (alu.op == AluOp::Min) => a,
        _ => b,
    }
}

pub(super) fn eval(alu: Alu, values: [u64; 4]) -> u64 {
    let ty = alu.ty;
    if let Some(ty) = half_of(ty) {
        let half = Alu { ty, ..alu };
        return eval(half, values) | eval(half, values.map(|value| value >> 16)) << 16;
    }
    let [a, b, c, _] = values.map(|bits| decode(bits, ty, alu));
    // An exact zero sum is negative when rounding down, unless both terms are +0.
    let signed_zero = |result: Rounded, negated: Rounded| {
        if alu.round == Round::Down && result.value == 0.0 {
            Rounded { value: -negated.value, ..result }
        } else {
            result
        }
    };
    let result = match alu.op {
        AluOp::Compare(compare) => return compare.holds(a.partial_cmp(&b)).into(),
        AluOp::Classify(classes) => {
            let class = [a.is_nan(), a.is_infinite(), is_subnormal(a, ty)]
                .iter()
                .position(|&is| is)
                .unwrap_or(3);
            return (classes & 8 >> class != 0).into();
        }
        AluOp::Add => signed_zero(sum(a, b), sum(-a, -b)),
        AluOp::Sub => signed_zero(sum(a, -b), sum(-a, b)),
        AluOp::Mul => product(a, b),
        AluOp::Mad => signed_zero(fused(a, b, c), Rounded::exact((-a).mul_add(b, -c))),
        AluOp::Div => quotient(a, b),
        AluOp::Reciprocal => quotient(1.0, a),
        AluOp::Sqrt => square_root(a),
        other => Rounded::exact(match other {
            AluOp::Abs => a.abs(),
            AluOp::Neg => -a,
            AluOp::Min | AluOp::Max => extreme(alu, a, b),
            AluOp::CopySign => b.copysign(a),
            AluOp::ReciprocalSqrt => a.sqrt().recip(),
            AluOp::Sin => a.sin(),
            AluOp::Cos => a.cos(),
            AluOp::Tanh => a.tanh(),
            AluOp::Log2 => a.log2(),
            AluOp::Exp2 => a.exp2(),
            // The translator gives the remaining operations to integers only.
            _ => 0.0,
        }),
    };
    encode(result, ty, alu)
}

//! The common arithmetic, a whole warp at a time. `alu` defines what each must compute.

use ldls_ptx::Type;

use super::lanes::{LANES, Mask, Plane};
use super::simd::Simd;
use crate::alu::{Alu, AluOp, Round};
use crate::kernel::Step;

/// A type in which lanes compute, and how it is spread over planes.
trait Lane: Copy {
    const WIDE: bool = size_of::<Self>() == 8;
    fn join(low: u32, high: u32) -> Self;
    fn split(self) -> (u32, u32);
}

/// A 64-bit value left in its halves, which is faster where they barely interact.
type Halves = (u32, u32);

macro_rules! lane_types {
    ($($ty:ty: |$low:ident, $high:pat_param| $join:expr, |$value:ident| $split:expr;)*) => {$(
        impl Lane for $ty {
            #[inline(always)]
            fn join($low: u32, $high: u32) -> Self { $join }
            #[inline(always)]
            fn split(self) -> (u32, u32) { let $value = self; $split }
        }
    )*};
}

lane_types! {
    u32: |low, _| low, |value| (value, 0);
    i32: |low, _| low as i32, |value| (value as u32, 0);
    f32: |low, _| f32::from_bits(low), |value| (value.to_bits(), 0);
    Halves: |low, high| (low, high), |value| value;
    u64: |low, high| u64::from(high) << 32 | u64::from(low), |value| (value as u32, (value >> 32) as u32);
    i64: |low, high| u64::join(low, high) as i64, |value| (value as u64).split();
    f64: |low, high| f64::from_bits(u64::join(low, high)), |value| value.to_bits().split();
}

#[inline(always)]
fn fetch<T: Lane>(registers: &[Plane], plane: u32) -> (Plane, Plane) {
    (registers[plane as usize], if T::WIDE { registers[plane as usize + 1] } else { Plane::ZERO })
}

macro_rules! vector_ops {
    (with $immediate:ident; $($name:ident($($arg:ident: $ty:ty),*) -> $result:ty = $body:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum VectorOp { $($name),* }

        impl VectorOp {
            /// Whether the result and each source take two planes.
            pub fn widths(self) -> (bool, &'static [bool]) {
                match self { $(Self::$name => (<$result>::WIDE, &[$(<$ty>::WIDE),*])),* }
            }

            #[inline(always)]
            pub fn run<S: Simd>(self, simd: S, step: &Step, registers: &mut [Plane], mask: Mask) {
                let $immediate = step.immediate;
                match self {$(Self::$name => {
                    let [$($arg,)* ..] = step.sources;
                    $(let $arg = fetch::<$ty>(registers, $arg);)*
                    let (mut low, mut high) = (Plane::ZERO, Plane::ZERO);
                    for lane in 0..LANES {
                        $(let $arg = <$ty>::join($arg.0.0[lane], $arg.1.0[lane]);)*
                        let result: $result = $body;
                        (low.0[lane], high.0[lane]) = result.split();
                    }
                    simd.assign(&mut registers[step.result as usize], &low, mask);
                    if <$result>::WIDE {
                        simd.assign(&mut registers[step.result as usize + 1], &high, mask);
                    }
                })*}
            }
        }
    };
}

/// 1 if the comparison, given as its set of outcomes, holds.
#[inline(always)]
fn compare<T: PartialOrd>(outcomes: u32, a: T, b: T) -> u32 {
    let ordered = u32::from(a < b) | u32::from(a == b) << 1 | u32::from(a > b) << 2;
    u32::from(outcomes & if ordered == 0 { 8 } else { ordered } != 0)
}

#[inline(always)]
fn add(a: Halves, b: Halves) -> Halves {
    let low = a.0.wrapping_add(b.0);
    (low, a.1.wrapping_add(b.1).wrapping_add(u32::from(low < a.0)))
}

/// The low 32 bits of a float truncated to a whole number below 2^51. Unlike `as`, this vectorises.
#[inline(always)]
fn whole(value: f64) -> u32 {
    (value.trunc() + (3u64 << 51) as f64).to_bits() as u32
}

/// Doubles divide 32-bit integers exactly enough, and processors have no vector integer division.
#[inline(always)]
fn divide<T: Into<f64>>(a: T, b: T) -> u32 {
    let b = b.into();
    if b == 0.0 { u32::MAX } else { whole(a.into() / b) }
}

#[inline(always)]
fn extreme(a: f32, b: f32, least: bool) -> f32 {
    let key =
        |value: f32| value.to_bits() as i32 ^ ((value.to_bits() as i32 >> 31) as u32 >> 1) as i32;
    if a.is_nan() | (!b.is_nan() & ((key(b) < key(a)) == least)) { b } else { a }
}

vector_ops! {
    with immediate;
    Mov(a: u32) -> u32 = a;
    Select(a: u32, b: u32, c: u32) -> u32 = if c != 0 { a } else { b };
    Add(a: u32, b: u32) -> u32 = a.wrapping_add(b);
    Sub(a: u32, b: u32) -> u32 = a.wrapping_sub(b);
    Neg(a: u32) -> u32 = a.wrapping_neg();
    Abs(a: i32) -> i32 = a.wrapping_abs();
    Mul(a: u32, b: u32) -> u32 = a.wrapping_mul(b);
    Mad(a: u32, b: u32, c: u32) -> u32 = a.wrapping_mul(b).wrapping_add(c);
    Mad24(a: u32, b: u32, c: u32) -> u32 = (a & 0xff_ffff).wrapping_mul(b & 0xff_ffff).wrapping_add(c);
    Mad24Signed(a: i32, b: i32, c: i32) -> i32 = (a << 8 >> 8).wrapping_mul(b << 8 >> 8).wrapping_add(c);
    MadHigh(a: u32, b: u32, c: u32) -> u32 = (((u64::from(a) * u64::from(b)) >> 32) as u32).wrapping_add(c);
    Div(a: u32, b: u32) -> u32 = divide(a, b);
    DivSigned(a: i32, b: i32) -> u32 = divide(a, b);
    Rem(a: u32, b: u32) -> u32 = a.wrapping_sub(divide(a, b).wrapping_mul(b));
    RemSigned(a: i32, b: i32) -> i32 = a.wrapping_sub((divide(a, b) as i32).wrapping_mul(b));
    Min(a: u32, b: u32) -> u32 = a.min(b);
    Max(a: u32, b: u32) -> u32 = a.max(b);
    MinSigned(a: i32, b: i32) -> i32 = a.min(b);
    MaxSigned(a: i32, b: i32) -> i32 = a.max(b);
    And(a: u32, b: u32) -> u32 = a & b;
    Or(a: u32, b: u32) -> u32 = a | b;
    Xor(a: u32, b: u32) -> u32 = a ^ b;
    Shl(a: u32, b: u32) -> u32 = a.unbounded_shl(b);
    Shr(a: u32, b: u32) -> u32 = a.unbounded_shr(b);
    ShrSigned(a: i32, b: u32) -> i32 = a >> b.min(31);
    PopCount(a: u32) -> u32 = a.count_ones();
    MadHighSigned(a: i32, b: i32, c: i32) -> i32 = (((i64::from(a) * i64::from(b)) >> 32) as i32).wrapping_add(c);
    Pack32(a: u32, b: u32) -> u32 = a & 0xffff | b << 16;
    Shr16(a: u32, b: u32) -> u32 = (a & 0xffff).unbounded_shr(b);
    // For these the immediate holds the unused upper bits of the type, and then the comparison.
    Compare(a: u32, b: u32) -> u32 = compare(immediate >> 8, a << (immediate & 31), b << (immediate & 31));
    CompareSigned(a: i32, b: i32) -> u32 = compare(immediate >> 8, a << (immediate & 31), b << (immediate & 31));
    Extend(a: u32) -> u32 = a << (immediate & 31) >> (immediate & 31);
    ExtendSigned(a: i32) -> i32 = a << (immediate & 31) >> (immediate & 31);
    Widen(a: u32) -> Halves = (a << (immediate & 31) >> (immediate & 31), 0);
    WidenSigned(a: i32) -> Halves = ((a << (immediate & 31) >> (immediate & 31)) as u32, (a << (immediate & 31) >> 31) as u32);

    Mov64(a: Halves) -> Halves = a;
    Pack64(a: u32, b: u32) -> Halves = (a, b);
    Select64(a: Halves, b: Halves, c: u32) -> Halves = if c != 0 { a } else { b };
    Add64(a: Halves, b: Halves) -> Halves = add(a, b);
    Sub64(a: Halves, b: Halves) -> Halves = (a.0.wrapping_sub(b.0), a.1.wrapping_sub(b.1).wrapping_sub(u32::from(a.0 < b.0)));
    Mul64(a: u64, b: u64) -> u64 = a.wrapping_mul(b);
    Mad64(a: u64, b: u64, c: u64) -> u64 = a.wrapping_mul(b).wrapping_add(c);
    Min64(a: u64, b: u64) -> u64 = a.min(b);
    Max64(a: u64, b: u64) -> u64 = a.max(b);
    MinSigned64(a: i64, b: i64) -> i64 = a.min(b);
    MaxSigned64(a: i64, b: i64) -> i64 = a.max(b);
    Neg64(a: u64) -> u64 = a.wrapping_neg();
    MadWide(a: u32, b: u32, c: u64) -> u64 = (u64::from(a) * u64::from(b)).wrapping_add(c);
    MadWideSigned(a: i32, b: i32, c: i64) -> i64 = (i64::from(a) * i64::from(b)).wrapping_add(c);
    // `c + (a << immediate)`: an array's element.
    Index(a: u32, _b: u32, c: Halves) -> Halves = add(c, (a << (immediate & 31), a >> 1 >> (!immediate & 31)));
    IndexSigned(a: i32, _b: u32, c: Halves) -> Halves = add(c, ((a << (immediate & 31)) as u32, (a >> 1 >> (!immediate & 31)) as u32));
    And64(a: Halves, b: Halves) -> Halves = (a.0 & b.0, a.1 & b.1);
    Or64(a: Halves, b: Halves) -> Halves = (a.0 | b.0, a.1 | b.1);
    Xor64(a: Halves, b: Halves) -> Halves = (a.0 ^ b.0, a.1 ^ b.1);
    Shl64(a: u64, b: u32) -> u64 = a.unbounded_shl(b);
    Shr64(a: u64, b: u32) -> u64 = a.unbounded_shr(b);
    ShrSigned64(a: i64, b: u32) -> i64 = a >> b.min(63);
    Compare64(a: u64, b: u64) -> u32 = compare(immediate >> 8, a, b);
    CompareSigned64(a: i64, b: i64) -> u32 = compare(immediate >> 8, a, b);

    FloatAdd(a: f32, b: f32) -> f32 = a + b;
    FloatSub(a: f32, b: f32) -> f32 = a - b;
    FloatMul(a: f32, b: f32) -> f32 = a * b;
    FloatMad(a: f32, b: f32, c: f32) -> f32 = a.mul_add(b, c);
    FloatDiv(a: f32, b: f32) -> f32 = a / b;
    FloatReciprocal(a: f32) -> f32 = a.recip();
    FloatSqrt(a: f32) -> f32 = a.sqrt();
    FloatFloor(a: f32) -> f32 = a.floor();
    FloatTruncate(a: f32) -> f32 = a.trunc();
    FloatRound(a: f32) -> f32 = a.round_ties_even();
    FloatNeg(a: f32) -> f32 = -a;
    FloatAbs(a: f32) -> f32 = a.abs();
    FloatMin(a: f32, b: f32) -> f32 = extreme(a, b, true);
    FloatMax(a: f32, b: f32) -> f32 = extreme(a, b, false);
    FloatCompare(a: f32, b: f32) -> u32 = compare(immediate >> 8, a, b);
    FloatFromUnsigned(a: u32) -> f32 = a as f32;
    FloatFromSigned(a: i32) -> f32 = a as f32;
    FloatFromDouble(a: f64) -> f32 = a as f32;
    FloatToSigned(a: f32) -> u32 = if a.is_nan() { 0 } else { whole(f64::from(a).clamp(i32::MIN.into(), i32::MAX.into())) };
    DoubleAdd(a: f64, b: f64) -> f64 = a + b;
    DoubleSub(a: f64, b: f64) -> f64 = a - b;
    DoubleMul(a: f64, b: f64) -> f64 = a * b;
    DoubleMad(a: f64, b: f64, c: f64) -> f64 = a.mul_add(b, c);
    DoubleDiv(a: f64, b: f64) -> f64 = a / b;
    DoubleSqrt(a: f64) -> f64 = a.sqrt();
    DoubleNeg(a: Halves) -> Halves = (a.0, a.1 ^ 1 << 31);
    DoubleAbs(a: Halves) -> Halves = (a.0, a.1 << 1 >> 1);
    DoubleCompare(a: f64, b: f64) -> u32 = compare(immediate >> 8, a, b);
    DoubleFromSigned(a: i32) -> f64 = a.into();
    DoubleFromFloat(a: f32) -> f64 = a.into();
}

pub(crate) struct VectorForm {
    pub op: VectorOp,
    pub immediate: u32,
}

/// The vector form of an operation, if it has one. `second` is its second source, if constant.
pub(crate) fn select(alu: Alu, wide_result: bool, second: Option<u64>) -> Option<VectorForm> {
    use VectorOp::*;
    let plain = |op| Some(VectorForm { op, immediate: 0 });
    let (size, signed) = (alu.ty.size(), alu.ty.is_signed());
    let by_sign = |unsigned, with_sign| if signed { with_sign } else { unsigned };
    match alu.op {
        AluOp::Convert { from, .. } => return conversion(alu, from, wide_result),
        _ if !alu.is_plain() => return None,
        AluOp::Mov => return plain(if wide_result { Mov64 } else { Mov }),
        AluOp::Select => return plain(if wide_result { Select64 } else { Select }),
        AluOp::Compare(outcomes) => {
            let op = match alu.ty {
                Type::F32 => FloatCompare,
                Type::F64 => DoubleCompare,
                ty if ty.is_float() => return None,
                _ if size == 8 => by_sign(Compare64, CompareSigned64),
                _ => by_sign(Compare, CompareSigned),
            };
            return Some(VectorForm {
                op,
                immediate: u32::from(outcomes.0) << 8 | (32 - 8 * size.min(4)),
            });
        }
        AluOp::MadWide
            if size == 4
                && !alu.ty.is_float()
                && second.is_some_and(|scale| scale.is_power_of_two() && scale < 1 << 31) =>
        {
            return Some(VectorForm {
                op: by_sign(Index, IndexSigned),
                immediate: second?.ilog2(),
            });
        }
        _ if alu.ty.is_float() => return plain(float_op(alu)?),
        _ => {}
    }
    // A narrower value may have anything in its upper bits, which some operations do not mind.
    plain(match (alu.op, size) {
        (AluOp::Add, ..=4) => Add,
        (AluOp::Sub, ..=4) => Sub,
        (AluOp::Neg, ..=4) => Neg,
        (AluOp::Mul, ..=4) => Mul,
        (AluOp::Mad, ..=4) => Mad,
        (AluOp::And, ..=4) => And,
        (AluOp::Or, ..=4) => Or,
        (AluOp::Xor, ..=4) => Xor,
        (AluOp::Shl, ..=4) => Shl,
        (AluOp::Abs, 4) if signed => Abs,
        (AluOp::MadHigh, 4) => by_sign(MadHigh, MadHighSigned),
        (AluOp::Shr, 2) if !signed => Shr16,
        (AluOp::Pack, 2) => Pack32,
        (AluOp::Neg, 8) => Neg64,
        (AluOp::Mad24 { high: false }, 4) => by_sign(Mad24, Mad24Signed),
        (AluOp::MadWide, 4) => by_sign(MadWide, MadWideSigned),
        (AluOp::Div, 4) => by_sign(Div, DivSigned),
        (AluOp::Rem, 4) => by_sign(Rem, RemSigned),
        (AluOp::Min, 4) => by_sign(Min, MinSigned),
        (AluOp::Max, 4) => by_sign(Max, MaxSigned),
        (AluOp::Shr, 4) => by_sign(Shr, ShrSigned),
        (AluOp::PopCount, 4) => PopCount,
        (AluOp::Pack, 4) => Pack64,
        (AluOp::Add, 8) => Add64,
        (AluOp::Sub, 8) => Sub64,
        (AluOp::Mul, 8) => Mul64,
        (AluOp::Mad, 8) => Mad64,
        (AluOp::Min, 8) => by_sign(Min64, MinSigned64),
        (AluOp::Max, 8) => by_sign(Max64, MaxSigned64),
        (AluOp::And, 8) => And64,
        (AluOp::Or, 8) => Or64,
        (AluOp::Xor, 8) => Xor64,
        (AluOp::Shl, 8) => Shl64,
        (AluOp::Shr, 8) => by_sign(Shr64, ShrSigned64),
        _ => return None,
    })
}

fn float_op(alu: Alu) -> Option<VectorOp> {
    use VectorOp::*;
    Some(match (alu.ty, alu.op) {
        (Type::F32, AluOp::Add) => FloatAdd,
        (Type::F32, AluOp::Sub) => FloatSub,
        (Type::F32, AluOp::Mul) => FloatMul,
        (Type::F32, AluOp::Mad) => FloatMad,
        (Type::F32, AluOp::Div) => FloatDiv,
        (Type::F32, AluOp::Reciprocal) => FloatReciprocal,
        (Type::F32, AluOp::Sqrt) => FloatSqrt,
        (Type::F32, AluOp::Neg) => FloatNeg,
        (Type::F32, AluOp::Abs) => FloatAbs,
        (Type::F32, AluOp::Min) => FloatMin,
        (Type::F32, AluOp::Max) => FloatMax,
        (Type::F64, AluOp::Add) => DoubleAdd,
        (Type::F64, AluOp::Sub) => DoubleSub,
        (Type::F64, AluOp::Mul) => DoubleMul,
        (Type::F64, AluOp::Mad) => DoubleMad,
        (Type::F64, AluOp::Div) => DoubleDiv,
        (Type::F64, AluOp::Sqrt) => DoubleSqrt,
        (Type::F64, AluOp::Neg) => DoubleNeg,
        (Type::F64, AluOp::Abs) => DoubleAbs,
        _ => return None,
    })
}

fn conversion(alu: Alu, from: Type, wide_result: bool) -> Option<VectorForm> {
    use VectorOp::*;
    let to = alu.ty;
    let integral = AluOp::Convert { from, to_integral: true };
    let rounds = |round| alu == Alu { round, ..Alu::new(integral, to) };
    let op = match (from, to) {
        (Type::F32, Type::S32) if rounds(Round::Zero) => FloatToSigned,
        (Type::F32, Type::F32) if rounds(Round::Zero) => FloatTruncate,
        (Type::F32, Type::F32) if rounds(Round::Down) => FloatFloor,
        (Type::F32, Type::F32) if rounds(Round::Nearest) => FloatRound,
        _ if !alu.is_plain() || !matches!(alu.op, AluOp::Convert { to_integral: false, .. }) => {
            return None;
        }
        (Type::U32, Type::F32) => FloatFromUnsigned,
        (Type::S32, Type::F32) => FloatFromSigned,
        (Type::F64, Type::F32) => FloatFromDouble,
        (Type::S32, Type::F64) => DoubleFromSigned,
        (Type::F32, Type::F64) => DoubleFromFloat,
        _ if from.is_float() || to.is_float() => return None,
        _ if from.size() == 8 && to.size() == 8 => Mov64,
        // The narrower type decides the extension, unless a sign is then cut off by a zero extension.
        _ if from.size() < to.size() && to.size() < (if wide_result { 8 } else { 4 }) => {
            return None;
        }
        _ => {
            let narrower = if from.size() < to.size() { from } else { to };
            let op = [[Extend, ExtendSigned], [Widen, WidenSigned]][usize::from(wide_result)]
                [usize::from(narrower.is_signed())];
            return Some(VectorForm { op, immediate: 32 - 8 * narrower.size() });
        }
    };
    Some(VectorForm { op, immediate: 0 })
}

#[cfg(test)]
mod tests;

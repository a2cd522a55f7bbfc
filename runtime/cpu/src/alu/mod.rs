//! What each arithmetic instruction computes for one lane.
//!
//! This is the reference: constant folding and the rare instructions use it directly, and the
//! vector forms of the common ones are tested against it. A value is passed as 64 bits, of which
//! only those of its type count.

mod convert;
mod element;
mod float;
mod integer;

use std::cmp::Ordering;

use ldls_ptx::Type;

pub(crate) use element::Element;
pub(crate) use float::half_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Round {
    Nearest,
    NearestAway,
    Zero,
    Down,
    Up,
}

/// A comparison, as the set of outcomes for which it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Compare(pub u8);

impl Compare {
    pub const LT: Self = Self(1);
    pub const EQ: Self = Self(2);
    pub const LE: Self = Self(3);
    pub const GT: Self = Self(4);
    pub const NE: Self = Self(5);
    pub const GE: Self = Self(6);
    pub const NUMBERS: Self = Self(7);
    pub const UNORDERED: Self = Self(8);

    pub fn negated(self) -> Self {
        Self(self.0 ^ 15)
    }

    pub fn holds(self, order: Option<Ordering>) -> bool {
        self.0 & order.map_or(8, |order| 1 << (order as i8 + 1)) != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AluOp {
    Mov,
    /// `c ? a : b`.
    Select,
    Compare(Compare),
    Convert {
        from: Type,
        to_integral: bool,
    },
    /// A conversion to or from an 8-bit float.
    Recode {
        from: Element,
        to: Element,
    },
    /// Joins up to four values of the type, the first lowest.
    Pack,
    Add,
    Sub,
    Mul,
    /// Fused for floats; the low half for integers.
    Mad,
    Div,
    Abs,
    Neg,
    Min,
    Max,

    MadHigh,
    MadWide,
    Mad24 {
        high: bool,
    },
    Rem,
    /// The carry out of `a + b + c`.
    Carry,
    SumOfDifference,
    /// `dp4a` and `dp2a`; the type is that of `a`.
    Dot {
        terms: u8,
        high: bool,
        signed_b: bool,
    },
    And,
    Or,
    Xor,
    Logic3,
    Shl,
    Shr,
    Funnel {
        left: bool,
        clamp: bool,
    },
    PopCount,
    LeadingZeros,
    Reverse,
    FindHighest {
        as_shift: bool,
    },
    FindNth,
    Extract,
    Insert,
    Permute,
    BitMask {
        clamp: bool,
    },
    ExtendField {
        clamp: bool,
    },

    CopySign,
    /// Holds for the classes in the set: 1 zero or normal, 2 subnormal, 4 infinite, 8 NaN.
    Classify(u8),
    Reciprocal,
    Sqrt,
    ReciprocalSqrt,
    Sin,
    Cos,
    Tanh,
    Log2,
    Exp2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Alu {
    pub op: AluOp,
    pub ty: Type,
    pub round: Round,
    pub flush_subnormals: bool,
    pub saturate: bool,
    pub relu: bool,
    /// For `min.NaN` and `max.NaN`.
    pub keep_nan: bool,
}

impl Alu {
    pub const fn new(op: AluOp, ty: Type) -> Self {
        Alu {
            op,
            ty,
            round: Round::Nearest,
            flush_subnormals: false,
            saturate: false,
            relu: false,
            keep_nan: false,
        }
    }

    /// Widens the bits of a value to 64, as a load of its type does.
    pub const fn extend(from: Type) -> Self {
        let from = match from.size() {
            _ if !from.is_float() => from,
            2 => Type::B16,
            4 => Type::B32,
            _ => Type::B64,
        };
        Alu::new(AluOp::Convert { from, to_integral: false }, Type::U64)
    }

    pub fn is_plain(self) -> bool {
        self == Alu::new(self.op, self.ty)
    }

    pub fn eval(self, values: [u64; 4]) -> u64 {
        let [a, b, c, _] = values;
        match self.op {
            AluOp::Mov => a,
            AluOp::Select if c as u32 != 0 => a,
            AluOp::Select => b,
            AluOp::Pack => {
                let bits = self.ty.size() * 8;
                values
                    .iter()
                    .rev()
                    .fold(0, |packed, &value| packed.unbounded_shl(bits) | truncate(value, self.ty))
            }
            AluOp::Convert { from, to_integral } => convert::eval(self, from, to_integral, a, b),
            AluOp::Recode { from, to } => match from.decode(a) {
                negative if self.relu && negative < 0.0 => 0,
                value => to.encode(value, true),
            },
            _ if self.ty.is_float() => float::eval(self, values),
            _ => integer::eval(self, values),
        }
    }
}

/// The bits of `value` that its type covers.
pub(crate) fn truncate(value: u64, ty: Type) -> u64 {
    value & u64::MAX >> 64u32.saturating_sub(ty.size() * 8)
}

/// `value` extended from its type to 64 bits, by its sign if the type has one.
pub(crate) fn extend(value: u64, ty: Type) -> u64 {
    let spare = 64u32.saturating_sub(ty.size() * 8);
    if ty.is_signed() { ((value << spare) as i64 >> spare) as u64 } else { truncate(value, ty) }
}

/// The number that `value` stands for in an integer type.
fn number(value: u64, ty: Type) -> i128 {
    if ty.is_signed() { (extend(value, ty) as i64).into() } else { truncate(value, ty).into() }
}

fn saturate(number: i128, ty: Type) -> u64 {
    let bits = ty.size().min(8) * 8;
    let (low, high) = if ty.is_signed() {
        (-(1 << (bits - 1)), (1 << (bits - 1)) - 1)
    } else {
        (0, (1 << bits) - 1)
    };
    number.clamp(low, high) as u64
}

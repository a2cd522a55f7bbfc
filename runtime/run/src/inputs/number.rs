//! Scalars, between text, bytes and the kernel's types.

use std::fmt;

use half::{bf16, f16};

use crate::signature::Scalar;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    Int(i128),
    Float(f64),
}

impl Number {
    /// Reads a literal as C writes it.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (sign, digits) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
        let digits = digits.trim_end_matches(['u', 'U', 'l', 'L']);
        let int = match digits.strip_prefix("0x") {
            Some(hex) => i128::from_str_radix(hex, 16).ok(),
            None => digits.parse().ok(),
        };
        match text {
            "true" | "false" => Some(Number::Int((text == "true").into())),
            _ if int.is_some() => int.map(|it| Number::Int(sign * it)),
            _ => text.parse().or(text.trim_end_matches('f').parse()).ok().map(Number::Float),
        }
    }

    pub(crate) fn decode(scalar: Scalar, bytes: &[u8]) -> Self {
        let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        let unused = 64 - 8 * scalar.bytes();
        match scalar {
            Scalar::Int { signed: true, .. } => {
                Number::Int(((bits << unused) as i64 >> unused).into())
            }
            Scalar::Bool | Scalar::Int { .. } => Number::Int(bits.into()),
            Scalar::Half => Number::Float(f16::from_bits(bits as u16).into()),
            Scalar::BFloat => Number::Float(bf16::from_bits(bits as u16).into()),
            Scalar::Float => Number::Float(f32::from_bits(bits as u32).into()),
            Scalar::Double => Number::Float(f64::from_bits(bits)),
        }
    }

    pub(crate) fn fits(self, scalar: Scalar) -> bool {
        let int = match self {
            _ if scalar.is_float() => return true,
            Number::Float(float) if float.fract() != 0.0 => return false,
            Number::Float(float) => float as i128,
            Number::Int(int) => int,
        };
        match scalar {
            Scalar::Int { bytes, signed: true } => matches!(int >> (8 * bytes - 1), 0 | -1),
            Scalar::Int { bytes, .. } => int >> (8 * bytes) == 0,
            _ => matches!(int, 0 | 1),
        }
    }

    /// The scalar's bytes come first. An integer that does not fit wraps.
    pub(crate) fn encode(self, scalar: Scalar) -> [u8; 8] {
        let (int, float) = match self {
            Number::Int(int) => (int as u64, int as i64 as f64),
            Number::Float(float) => (float as i64 as u64, float),
        };
        let bits = match scalar {
            Scalar::Bool => int & 1,
            Scalar::Int { .. } => int,
            Scalar::Half => f16::from_f64(float).to_bits().into(),
            Scalar::BFloat => bf16::from_f64(float).to_bits().into(),
            Scalar::Float => (float as f32).to_bits().into(),
            Scalar::Double => float.to_bits(),
        };
        bits.to_le_bytes()
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Number::Int(int) => int.fmt(f),
            Number::Float(float) => float.fmt(f),
        }
    }
}

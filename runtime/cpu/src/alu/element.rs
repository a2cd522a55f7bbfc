//! The number formats of matrix elements, which include some that no register has.

use float8::{F8E4M3, F8E5M2};
use ldls_ptx::Type;

use super::float::{self, Rounded};
use super::{Alu, AluOp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Element {
    Float(Type),
    E4m3,
    E5m2,
    Integer { bits: u8, signed: bool },
}

impl Element {
    /// Reads a modifier such as `bf16` or `s4`.
    pub fn from_name(name: &str) -> Option<Self> {
        let integer = |bits| Element::Integer { bits, signed: name.starts_with('s') };
        Some(match name {
            "f16" | "bf16" | "tf32" | "f32" | "f64" => Element::Float(Type::from_name(name)?),
            "e4m3" => Element::E4m3,
            "e5m2" => Element::E5m2,
            "s4" | "u4" => integer(4),
            "s8" | "u8" => integer(8),
            "s32" => integer(32),
            _ => return None,
        })
    }

    pub fn bits(self) -> u32 {
        match self {
            Element::Float(ty) => ty.size() * 8,
            Element::E4m3 | Element::E5m2 => 8,
            Element::Integer { bits, .. } => bits.into(),
        }
    }

    /// The number in the lowest bits of `raw`.
    pub fn decode(self, raw: u64) -> f64 {
        /// The bits of an `f32` that a tensor core ignores.
        const BELOW_TF32: u64 = (1 << 13) - 1;
        let spare = 64 - self.bits();
        match self {
            Element::Float(Type::Tf32) => Element::Float(Type::F32).decode(raw & !BELOW_TF32),
            Element::Float(ty) => float::decode(raw, ty, Alu::new(AluOp::Mov, ty)),
            Element::E4m3 => F8E4M3::from_bits(raw as u8).to_f64(),
            Element::E5m2 => F8E5M2::from_bits(raw as u8).to_f64(),
            Element::Integer { signed: true, .. } => ((raw << spare) as i64 >> spare) as f64,
            Element::Integer { .. } => (raw << spare >> spare) as f64,
        }
    }

    /// Rounds to nearest. An 8-bit float stops at its largest finite value, and so does an integer
    /// if asked to saturate.
    pub fn encode(self, value: f64, saturate: bool) -> u64 {
        match self {
            Element::Float(ty) => {
                float::encode(Rounded::exact(value), ty, Alu::new(AluOp::Mov, ty))
            }
            Element::E4m3 => F8E4M3::from_f64(value).to_bits().into(),
            Element::E5m2 => F8E5M2::from_f64(value).to_bits().into(),
            Element::Integer { .. } if saturate => (value as i32 as u32).into(),
            Element::Integer { .. } => (value as i64 as u32).into(),
        }
    }
}

//! The number formats of matrix elements, which include some that no register has.

use float8::{F8E4M3, F8E5M2};
use half::f16;
use half::slice::HalfFloatSliceExt;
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
        self.decode_each([raw])[0]
    }

    #[inline(always)]
    pub fn decode_each<const N: usize>(self, raw: [u64; N]) -> [f64; N] {
        /// The bits of an `f32` that a tensor core ignores.
        const BELOW_TF32: u64 = (1 << 13) - 1;
        let (spare, single) = (64 - self.bits(), |raw: u64| f64::from(f32::from_bits(raw as u32)));
        match self {
            Element::Float(Type::F16) => {
                let mut singles = [0.0; N];
                raw.map(|raw| f16::from_bits(raw as u16)).convert_to_f32_slice(&mut singles);
                singles.map(f64::from)
            }
            Element::Float(Type::Bf16) => raw.map(|raw| single(raw << 16)),
            Element::Float(Type::Tf32) => raw.map(|raw| single(raw & !BELOW_TF32)),
            Element::Float(Type::F64) => raw.map(f64::from_bits),
            Element::Float(_) => raw.map(single),
            Element::E4m3 => raw.map(|raw| F8E4M3::from_bits(raw as u8).to_f64()),
            Element::E5m2 => raw.map(|raw| F8E5M2::from_bits(raw as u8).to_f64()),
            Element::Integer { signed: true, .. } => {
                raw.map(|raw| ((raw << spare) as i64 >> spare) as f64)
            }
            Element::Integer { .. } => raw.map(|raw| (raw << spare >> spare) as f64),
        }
    }

    /// Rounds to nearest. An 8-bit float stops at its largest finite value, and so does an integer
    /// if asked to saturate.
    #[inline(always)]
    pub fn encode(self, value: f64, saturate: bool) -> u64 {
        match self {
            Element::Float(Type::F32) => (value as f32).to_bits().into(),
            Element::Float(Type::F64) => value.to_bits(),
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

//! Integer and bit operations.

use super::{Alu, AluOp, extend, number, saturate, truncate};

fn low_bits(count: u32) -> u64 {
    !u64::MAX.unbounded_shl(count)
}

pub(super) fn eval(alu: Alu, [a, b, c, d]: [u64; 4]) -> u64 {
    let ty = alu.ty;
    let bits = ty.size().min(8) * 8;
    let (x, y) = (number(a, ty), number(b, ty));
    let fit = |exact: i128| if alu.saturate { saturate(exact, ty) } else { exact as u64 };
    let rectified = |value: i128| (if alu.relu { value.max(0) } else { value }) as u64;
    let width = |raw: u64, clamp: bool| if clamp { (raw as u32).min(32) } else { raw as u32 & 31 };
    match alu.op {
        AluOp::Compare(compare) => compare.holds(Some(x.cmp(&y))).into(),
        AluOp::Add => fit(x + y),
        AluOp::Sub => fit(x - y),
        AluOp::Mul => a.wrapping_mul(b),
        AluOp::Mad => a.wrapping_mul(b).wrapping_add(c),
        AluOp::MadHigh => fit((x.wrapping_mul(y) >> bits) + number(c, ty)),
        AluOp::MadWide => (x.wrapping_mul(y) as u64).wrapping_add(c),
        AluOp::Mad24 { high } => {
            let product = (number(a << 8, ty) >> 8).wrapping_mul(number(b << 8, ty) >> 8);
            fit((product >> if high { 16 } else { 0 }).wrapping_add(number(c, ty)))
        }
        // PTX leaves division by zero unspecified, and it does not trap.
        AluOp::Div => x.checked_div(y).unwrap_or(-1) as u64,
        AluOp::Rem => x.checked_rem(y).unwrap_or(x) as u64,
        AluOp::Abs => x.unsigned_abs() as u64,
        AluOp::Neg => a.wrapping_neg(),
        AluOp::Min => rectified(x.min(y)),
        AluOp::Max => rectified(x.max(y)),
        AluOp::Carry => {
            ((u128::from(truncate(a, ty)) + u128::from(truncate(b, ty)) + u128::from(c & 1))
                >> bits) as u64
        }
        AluOp::SumOfDifference => c.wrapping_add(x.abs_diff(y) as u64),
        AluOp::Dot { terms, high, signed_b } => {
            let a_bits = 32 / u32::from(terms);
            (0..u32::from(terms)).fold(c, |sum, term| {
                let left = field(a, term * a_bits, a_bits, 32, ty.is_signed());
                let right = field(b, (term + 2 * u32::from(high)) * 8, 8, 32, signed_b);
                sum.wrapping_add(left.wrapping_mul(right))
            })
        }
        AluOp::And => a & b,
        AluOp::Or => a | b,
        AluOp::Xor => a ^ b,
        AluOp::Logic3 => (0..8).filter(|row| d >> row & 1 != 0).fold(0, |result, row| {
            let pick = |value: u64, bit: u32| if row & bit != 0 { value } else { !value };
            result | pick(a, 4) & pick(b, 2) & pick(c, 1)
        }),
        AluOp::Shl => a.unbounded_shl(b as u32),
        AluOp::Shr => (x >> (b as u32).min(64)) as u64,
        AluOp::Funnel { left, clamp } => {
            let joined = b << 32 | a & low_bits(32);
            if left { joined << width(c, clamp) >> 32 } else { joined >> width(c, clamp) }
        }
        AluOp::PopCount => truncate(a, ty).count_ones().into(),
        AluOp::LeadingZeros => (truncate(a, ty).leading_zeros() - (64 - bits)).into(),
        AluOp::Reverse => a.reverse_bits() >> (64 - bits),
        AluOp::FindHighest { as_shift } => match (if x < 0 { !x } else { x }).checked_ilog2() {
            Some(highest) => (if as_shift { bits - 1 - highest } else { highest }).into(),
            None => u32::MAX.into(),
        },
        AluOp::FindNth => find_nth(a as u32, b as u32, c as i32).unwrap_or(u32::MAX).into(),
        AluOp::Extract => {
            field(extend(a, ty), b as u32 & 0xff, c as u32 & 0xff, bits, ty.is_signed())
        }
        AluOp::Insert => {
            let position = c as u32 & 0xff;
            let mask = low_bits(d as u32 & 0xff).unbounded_shl(position);
            b & !mask | a.unbounded_shl(position) & mask
        }
        AluOp::Permute => (0..4).fold(0, |result, index| {
            let selector = c >> (4 * index);
            let byte = ((b << 32 | a & low_bits(32)) >> (8 * (selector & 7))) as u8;
            result
                | u64::from(if selector & 8 != 0 { (byte as i8 >> 7) as u8 } else { byte })
                    << (8 * index)
        }),
        AluOp::BitMask { clamp } => low_bits(width(b, clamp)) << width(a, clamp),
        AluOp::ExtendField { clamp } => field(a, 0, width(b, clamp), 32, ty.is_signed()),
        // The translator gives the remaining operations to floats only.
        _ => 0,
    }
}

/// `length` bits from `position` of a `bits`-wide value, extended by the last that exists.
fn field(value: u64, position: u32, length: u32, bits: u32, signed: bool) -> u64 {
    let mask = low_bits(length.min(bits.saturating_sub(position)));
    let negative = signed && length > 0 && value >> (position + length - 1).min(bits - 1) & 1 != 0;
    value.unbounded_shr(position) & mask | if negative { !mask } else { 0 }
}

fn find_nth(mask: u32, base: u32, offset: i32) -> Option<u32> {
    let set = |bit: &u32| mask.unbounded_shr(*bit) & 1 != 0;
    match offset {
        0 => Some(base).filter(set),
        1.. => (base..32).filter(set).nth(offset as usize - 1),
        _ => (0..=base.min(31)).rev().filter(set).nth(offset.unsigned_abs() as usize - 1),
    }
}

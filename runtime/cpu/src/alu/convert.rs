//! `cvt` between any two types.

use ldls_ptx::Type;

use super::float::{self, Rounded};
use super::{Alu, extend, number, saturate};

pub(super) fn eval(alu: Alu, from: Type, to_integral: bool, a: u64, b: u64) -> u64 {
    let to = alu.ty;
    if let Some(ty) = float::half_of(to) {
        let half = |value| eval(Alu { ty, ..alu }, from, to_integral, value, 0);
        return half(a) << 16 | half(b);
    }
    match (from.is_float(), to.is_float()) {
        (false, false) if alu.saturate => saturate(number(a, from), to),
        (false, false) => extend(extend(a, from), to),
        (false, true) => {
            let exact = number(a, from);
            let value = exact as f64;
            float::encode(Rounded { value, error: (exact - value as i128) as f64 }, to, alu)
        }
        (true, false) => match float::decode(a, from, alu) {
            nan if nan.is_nan() && (from == Type::F64 || to.size() == 8) => {
                extend(1 << (to.size().min(8) * 8 - 1), to)
            }
            value => saturate(float::to_integral(value, alu.round) as i128, to),
        },
        (true, true) => {
            let value = float::decode(a, from, alu);
            float::encode(
                Rounded::exact(if to_integral {
                    float::to_integral(value, alu.round)
                } else {
                    value
                }),
                to,
                alu,
            )
        }
    }
}

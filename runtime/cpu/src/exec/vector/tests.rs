use super::*;
use crate::alu::{Compare, truncate};
use crate::exec::lanes::LaneAccess;
use crate::exec::simd::{InstructionSet, Vectorized};
use crate::kernel::{Code, Slot};

struct Run<'a>(VectorOp, Step, &'a mut [Plane], Mask);

impl Vectorized for Run<'_> {
    type Output = ();
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        self.0.run(simd, &self.1, self.2, self.3);
    }
}

fn interesting(seed: &mut u64) -> u64 {
    *seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
    let edges = [
        0,
        1,
        31,
        32,
        63,
        64,
        u64::MAX,
        1 << 31,
        (1 << 31) - 1,
        1 << 63,
        0x7f80_0000,
        0x7fc0_0000,
        0x3f80_0000,
    ];
    let random = *seed ^ *seed >> 29;
    [edges[(random >> 8) as usize % edges.len()], random >> 58, random][(*seed >> 40) as usize % 3]
}

fn candidates() -> Vec<Alu> {
    use AluOp::*;
    use Type::*;
    let types = [U8, S8, U16, S16, U32, S32, U64, S64, F32, F64];
    let mut ops = vec![
        Mov, Select, Pack, Add, Sub, Mul, Mad, Div, Abs, Neg, Min, Max, MadHigh, MadWide, Rem, And,
    ];
    ops.extend([Or, Xor, Shl, Shr, PopCount, Reciprocal, Sqrt, Mad24 { high: false }]);
    ops.extend((1..15).map(|outcomes| AluOp::Compare(self::Compare(outcomes))));
    ops.extend(types.map(|from| Convert { from, to_integral: false }));
    let mut all: Vec<Alu> = ops.iter().flat_map(|&op| types.map(|ty| Alu::new(op, ty))).collect();
    for round in [Round::Zero, Round::Down, Round::Nearest] {
        all.extend(
            [S32, F32]
                .map(|ty| Alu { round, ..Alu::new(Convert { from: F32, to_integral: true }, ty) }),
        );
    }
    all
}

#[test]
fn every_vector_form_computes_what_the_reference_does() {
    let (mut seed, mut checked) = (1, 0);
    for set in InstructionSet::available() {
        for alu in candidates() {
            for (wide, second) in [(false, None), (true, None), (true, Some(1)), (true, Some(64))] {
                let Some(form) =
                    select(alu, wide, second).filter(|form| form.op.widths().0 == wide)
                else {
                    continue;
                };
                let sources: Vec<Slot> = (0..)
                    .zip(form.op.widths().1)
                    .map(|(index, &wide)| Slot { plane: 2 * index, wide })
                    .collect();
                let result = Slot { plane: 6, wide };
                for round in 0..12 {
                    let mut registers = [Plane::ZERO; 8];
                    for (index, &slot) in sources.iter().enumerate() {
                        for lane in 0..LANES {
                            registers.write(
                                slot,
                                lane,
                                second.filter(|_| index == 1).unwrap_or(interesting(&mut seed)),
                            );
                        }
                    }
                    let mask = if round == 0 { 0x0f0f_3c5a } else { Mask::MAX };
                    let step = Step::new(Code::Vector(form.op), 6, [0, 2, 4], form.immediate);
                    set.run(Run(form.op, step, &mut registers, mask));
                    for lane in 0..LANES {
                        let values = std::array::from_fn(|index| {
                            sources.get(index).map_or(0, |&slot| registers.read(slot, lane))
                        });
                        let expected = if mask >> lane & 1 != 0 { alu.eval(values) } else { 0 };
                        let whole = matches!(
                            alu.op,
                            AluOp::Convert { .. } | AluOp::Compare(_) | AluOp::Pack
                        ) || alu.ty.size() >= 4;
                        let ty = if wide {
                            Type::U64
                        } else if whole {
                            Type::U32
                        } else {
                            alu.ty
                        };
                        let (actual, expected) =
                            (truncate(registers.read(result, lane), ty), truncate(expected, ty));
                        let is_nan = |bits: u64| {
                            if wide {
                                f64::from_bits(bits).is_nan()
                            } else {
                                f32::from_bits(bits as u32).is_nan()
                            }
                        };
                        let both_nan = alu.ty.is_float() && is_nan(actual) && is_nan(expected);
                        assert!(
                            actual == expected || both_nan,
                            "{alu:?} on {values:x?} with {}: {actual:x}, not {expected:x}",
                            set.name()
                        );
                        checked += 1;
                    }
                }
            }
        }
    }
    assert!(checked > 100_000);
}

//! Translates the instructions on several narrow numbers in one register, a number at a time.

use ldls_ptx::{Instruction, Type};

use super::arithmetic::{combiner, comparison};
use super::translate::Translator;
use super::unit::Value;
use crate::alu::{Alu, AluOp, Element, half_of};
use crate::ir::Op;

fn integer(bits: u64, signed: bool) -> Type {
    match (bits, signed) {
        (8, true) => Type::S8,
        (8, false) => Type::U8,
        (_, true) => Type::S16,
        (_, false) => Type::U16,
    }
}

/// Reads `e4m3x2` and `e5m2x2`.
fn float8_pair(modifier: &str) -> Option<Element> {
    Element::from_name(modifier.strip_suffix("x2")?).filter(|element| element.bits() == 8)
}

pub(super) fn is_packed(instruction: &Instruction) -> bool {
    instruction.opcode.starts_with('v')
        || ["s16x2", "u16x2", "pack"].iter().any(|modifier| instruction.has(modifier))
        || instruction.modifiers.iter().any(|modifier| float8_pair(modifier).is_some())
}

impl Translator<'_, '_> {
    pub fn packed(&mut self, instruction: &Instruction) -> Option<()> {
        let (result, operands) = instruction.operands.split_first()?;
        let ty = instruction.types().last().unwrap_or(Type::B32);
        let sources: Vec<Value> =
            operands.iter().map(|operand| self.source(operand, ty)).collect::<Option<_>>()?;
        let value = match instruction.opcode.as_str() {
            "cvt" if instruction.has("pack") => self.pack_clamped(instruction, &sources),
            "cvt" => self.convert_float8(instruction, &sources),
            "add" | "min" | "max" => self.pairwise(instruction, &sources),
            _ => self.video(instruction, &sources),
        }?;
        let to = self.result(result)?;
        self.assign(to, AluOp::Mov, Type::B32, &[value]);
        Some(())
    }

    /// Part `index` of `value`, extended to 32 bits.
    fn part(&mut self, value: Value, index: u64, bits: u64, signed: bool) -> Value {
        let top =
            self.compute(AluOp::Shl, Type::B32, &[value, Value::Const(32 - bits * (index + 1))]);
        let ty = if signed { Type::S32 } else { Type::U32 };
        self.compute(AluOp::Shr, ty, &[top, Value::Const(32 - bits)])
    }

    fn apply(&mut self, alu: Alu, sources: &[Value]) -> Value {
        let to = self.unit.new_reg(false);
        self.emit(Op::Alu(alu), &[to], sources);
        Value::Reg(to)
    }

    fn clamp(&mut self, value: Value, to: Type) -> Value {
        let convert = Alu::new(AluOp::Convert { from: Type::S32, to_integral: false }, to);
        self.apply(Alu { saturate: true, ..convert }, &[value])
    }

    fn pairwise(&mut self, instruction: &Instruction, sources: &[Value]) -> Option<Value> {
        let &[a, b] = sources else { return None };
        let op = combiner(&instruction.opcode)?;
        let alu = Alu { relu: instruction.has("relu"), ..Alu::new(op, Type::S32) };
        let halves = [0, 1].map(|index| {
            let operands = [a, b].map(|it| self.part(it, index, 16, instruction.has("s16x2")));
            self.apply(alu, &operands)
        });
        Some(self.compute(AluOp::Pack, Type::B16, &halves))
    }

    /// `vadd4`, `vabsdiff2` and their kin.
    fn video(&mut self, instruction: &Instruction, sources: &[Value]) -> Option<Value> {
        let (name, count) = match instruction.opcode.strip_suffix('4') {
            Some(name) => (name, 4),
            None => (instruction.opcode.strip_suffix('2')?, 2),
        };
        let signs: Vec<bool> = instruction.types().map(Type::is_signed).collect();
        let (&[a, b, c], &[.., a_signed, b_signed]) = (sources, signs.as_slice()) else {
            return None;
        };
        let bits = 32 / count;
        let mut parts = Vec::new();
        for index in 0..count {
            let pair = [self.part(a, index, bits, a_signed), self.part(b, index, bits, b_signed)];
            let mut compute = |op, sources: &[Value]| self.compute(op, Type::S32, sources);
            let exact = match name {
                "vsub" => compute(AluOp::Sub, &pair),
                "vabsdiff" => {
                    let difference = compute(AluOp::Sub, &pair);
                    compute(AluOp::Abs, &[difference])
                }
                "vavrg" => {
                    // Halves are rounded away from zero.
                    let sum = compute(AluOp::Add, &pair);
                    let sign = compute(AluOp::Shr, &[sum, Value::Const(31)]);
                    let nudge = compute(AluOp::Add, &[sign, Value::Const(1)]);
                    let nudged = compute(AluOp::Add, &[sum, nudge]);
                    compute(AluOp::Shr, &[nudged, Value::Const(1)])
                }
                "vset" => {
                    let test = instruction.modifiers.iter().find_map(|it| comparison(it))?;
                    compute(AluOp::Compare(test), &pair)
                }
                _ => compute(combiner(name.strip_prefix('v')?)?, &pair),
            };
            let clamps = instruction.has("sat");
            parts.push(if clamps { self.clamp(exact, integer(bits, signs[0])) } else { exact });
        }
        Some(if instruction.has("add") {
            parts.into_iter().fold(c, |sum, part| self.compute(AluOp::Add, Type::S32, &[sum, part]))
        } else {
            self.compute(AluOp::Pack, integer(bits, false), &parts)
        })
    }

    /// `cvt.pack.sat`, which shifts two clamped numbers into its third source.
    fn pack_clamped(&mut self, instruction: &Instruction, sources: &[Value]) -> Option<Value> {
        let ty = instruction.types().next().filter(|ty| ty.size() <= 2)?;
        let [low, high] = [*sources.get(1)?, sources[0]].map(|value| self.clamp(value, ty));
        let pair = self.compute(AluOp::Pack, ty, &[low, high]);
        Some(match sources.get(2) {
            Some(&rest) => self.compute(AluOp::Pack, Type::B16, &[pair, rest]),
            None => pair,
        })
    }

    fn convert_float8(&mut self, instruction: &Instruction, sources: &[Value]) -> Option<Value> {
        let (last, modifiers) = instruction.modifiers.split_last()?;
        let wider = instruction.types().next()?;
        let wider = Element::Float(half_of(wider).unwrap_or(wider));
        let (from, to) = match float8_pair(last) {
            Some(narrow) => (narrow, wider),
            None => (wider, modifiers.iter().find_map(|modifier| float8_pair(modifier))?),
        };
        let pair = match *sources {
            [high, low] => [low, high],
            [both] if from.bits() <= 16 => {
                [0, 1].map(|index| self.part(both, index, from.bits().into(), false))
            }
            _ => return None,
        };
        let recode = Alu::new(AluOp::Recode { from, to }, Type::B32);
        let recode = Alu { relu: instruction.has("relu"), ..recode };
        let pair = pair.map(|value| self.apply(recode, &[value]));
        Some(self.compute(AluOp::Pack, integer(to.bits().into(), false), &pair))
    }
}

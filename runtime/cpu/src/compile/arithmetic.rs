//! Translates the instructions that only compute.

use ldls_ptx::{Instruction, Operand, Type};

use super::translate::Translator;
use super::unit::{Reg, Value};
use crate::alu::{Alu, AluOp, Compare, Round, half_of};
use crate::ir::Op;

pub(super) fn comparison(name: &str) -> Option<Compare> {
    Some(match name {
        "eq" => Compare::EQ,
        "ne" => Compare::NE,
        "lt" | "lo" => Compare::LT,
        "le" | "ls" => Compare::LE,
        "gt" | "hi" => Compare::GT,
        "ge" | "hs" => Compare::GE,
        "num" => Compare::NUMBERS,
        "nan" => Compare::UNORDERED,
        _ => Compare(
            comparison(name.strip_suffix('u').filter(|rest| rest.len() == 2)?)?.0
                | Compare::UNORDERED.0,
        ),
    })
}

/// The operation that a modifier of `setp`, `atom` or `redux` names.
pub(super) fn combiner(name: &str) -> Option<AluOp> {
    Some(match name {
        "and" => AluOp::And,
        "or" => AluOp::Or,
        "xor" => AluOp::Xor,
        "add" => AluOp::Add,
        "min" => AluOp::Min,
        "max" => AluOp::Max,
        _ => return None,
    })
}

/// Reads the rounding and clamping modifiers. One that is not known fails the instruction, since
/// ignoring it would compute something else.
fn modified(instruction: &Instruction, op: AluOp, ty: Type) -> Option<Alu> {
    let mut alu = Alu::new(op, ty);
    for modifier in &instruction.modifiers {
        match modifier.as_str() {
            "rn" | "rni" => alu.round = Round::Nearest,
            "rna" => alu.round = Round::NearestAway,
            "rz" | "rzi" => alu.round = Round::Zero,
            "rm" | "rmi" => alu.round = Round::Down,
            "rp" | "rpi" => alu.round = Round::Up,
            "ftz" => alu.flush_subnormals = true,
            "sat" => alu.saturate = true,
            "relu" => alu.relu = true,
            "NaN" => alu.keep_nan = true,
            "approx" | "full" | "wide" | "cc" | "l" | "r" | "clamp" | "wrap" | "shiftamt"
            | "and" | "or" | "xor" => {}
            other
                if instruction.opcode == "testp"
                    || Type::from_name(other).is_some()
                    || comparison(other).is_some() => {}
            _ => return None,
        }
    }
    Some(alu)
}

/// The operation and its number of sources.
fn operation(instruction: &Instruction, ty: Type) -> Option<(AluOp, usize)> {
    let has = |modifier| instruction.has(modifier);
    let float = ty.is_float();
    let opcode = instruction.opcode.as_str();
    let multiplies = if opcode.starts_with("mul") { 2 } else { 3 };
    Some(match (opcode, float) {
        ("selp", _) => (AluOp::Select, 3),
        ("add", _) => (AluOp::Add, 2),
        ("sub", _) => (AluOp::Sub, 2),
        ("mul" | "mad", false) if has("wide") => (AluOp::MadWide, multiplies),
        ("mul" | "mad", false) if has("hi") => (AluOp::MadHigh, multiplies),
        ("mul24" | "mad24", false) => (AluOp::Mad24 { high: has("hi") }, multiplies),
        ("mul", _) => (AluOp::Mul, 2),
        ("mad" | "fma", _) => (AluOp::Mad, 3),
        ("div", _) => (AluOp::Div, 2),
        ("abs", _) => (AluOp::Abs, 1),
        ("neg", _) => (AluOp::Neg, 1),
        ("min", _) => (AluOp::Min, 2),
        ("max", _) => (AluOp::Max, 2),
        ("rem", false) => (AluOp::Rem, 2),
        ("sad", false) => (AluOp::SumOfDifference, 3),
        ("dp4a" | "dp2a", false) => {
            let terms = if opcode == "dp4a" { 4 } else { 2 };
            (
                AluOp::Dot {
                    terms,
                    high: has("hi"),
                    signed_b: instruction.types().nth(1)?.is_signed(),
                },
                3,
            )
        }
        ("and" | "or" | "xor", false) => (combiner(opcode)?, 2),
        ("lop3", false) => (AluOp::Logic3, 4),
        ("shl", false) => (AluOp::Shl, 2),
        ("shr", false) => (AluOp::Shr, 2),
        ("shf", false) => (AluOp::Funnel { left: has("l"), clamp: has("clamp") }, 3),
        ("popc", false) => (AluOp::PopCount, 1),
        ("clz", false) => (AluOp::LeadingZeros, 1),
        ("brev", false) => (AluOp::Reverse, 1),
        ("bfind", false) => (AluOp::FindHighest { as_shift: has("shiftamt") }, 1),
        ("fns", false) => (AluOp::FindNth, 3),
        ("bfe", false) => (AluOp::Extract, 3),
        ("bfi", false) => (AluOp::Insert, 4),
        ("prmt", false) => (AluOp::Permute, 3),
        ("bmsk", false) => (AluOp::BitMask { clamp: has("clamp") }, 2),
        ("szext", false) => (AluOp::ExtendField { clamp: has("clamp") }, 2),
        ("copysign", true) => (AluOp::CopySign, 2),
        ("testp", true) => {
            let classes = [
                ("normal", 1),
                ("subnormal", 2),
                ("finite", 3),
                ("infinite", 4),
                ("number", 7),
                ("notanumber", 8),
            ];
            (AluOp::Classify(classes.iter().find(|(name, _)| has(name))?.1), 1)
        }
        ("rcp", true) => (AluOp::Reciprocal, 1),
        ("sqrt", true) => (AluOp::Sqrt, 1),
        ("rsqrt", true) => (AluOp::ReciprocalSqrt, 1),
        ("sin", true) => (AluOp::Sin, 1),
        ("cos", true) => (AluOp::Cos, 1),
        ("tanh", true) => (AluOp::Tanh, 1),
        ("lg2", true) => (AluOp::Log2, 1),
        ("ex2", true) => (AluOp::Exp2, 1),
        _ => return None,
    })
}

impl Translator<'_, '_> {
    pub fn arithmetic(&mut self, instruction: &Instruction) -> Option<()> {
        let (result, operands) = instruction.operands.split_first()?;
        let (ty, source_ty) = (instruction.types().next()?, instruction.types().last()?);
        if ty.size() > 8 {
            return None;
        }
        let opcode = instruction.opcode.as_str();
        if opcode == "mov" {
            return self.mov(ty, result, operands.first()?);
        }
        let type_of =
            |index| if index == 2 && instruction.has("wide") { Type::B64 } else { source_ty };
        let sources = operands
            .iter()
            .enumerate()
            .map(|(index, operand)| self.source(operand, type_of(index)));
        let mut sources: Vec<Value> = sources.collect::<Option<_>>()?;
        if matches!(opcode, "setp" | "set") {
            return self.compare(instruction, result, &sources);
        }
        let to = self.result(result)?;
        if instruction.has("cc") || matches!(opcode, "addc" | "subc" | "madc") {
            return self.with_carry(instruction, ty, to, &sources);
        }
        let (op, count) = match opcode {
            "cvt"
                if instruction.types().count() == 2
                    && !matches!(source_ty, Type::F16x2 | Type::Bf16x2) =>
            {
                let to_integral =
                    ["rni", "rzi", "rmi", "rpi"].iter().any(|mode| instruction.has(mode));
                (
                    AluOp::Convert { from: source_ty, to_integral },
                    if matches!(ty, Type::F16x2 | Type::Bf16x2) { 2 } else { 1 },
                )
            }
            "not" => {
                sources.push(Value::Const(if ty == Type::Pred { 1 } else { u64::MAX }));
                (AluOp::Xor, 2)
            }
            "cnot" => {
                sources.push(Value::Const(0));
                (AluOp::Compare(Compare::EQ), 2)
            }
            "slct" => {
                let [a, b, _] = operands else { return None };
                let chosen = self.compute(
                    AluOp::Compare(Compare::GE),
                    source_ty,
                    &[sources[2], Value::Const(0)],
                );
                sources = vec![self.source(a, ty)?, self.source(b, ty)?, chosen];
                (AluOp::Select, 3)
            }
            _ => operation(instruction, ty)?,
        };
        (sources.len() == count).then_some(())?;
        if matches!(op, AluOp::MadWide | AluOp::MadHigh | AluOp::Mad24 { .. }) {
            sources.resize(3, Value::Const(0));
        }
        self.emit(Op::Alu(modified(instruction, op, ty)?), &[to], &sources);
        Some(())
    }

    fn mov(&mut self, ty: Type, result: &Operand, source: &Operand) -> Option<()> {
        let part = |count: usize| match ty.size() as usize / count.max(1) {
            1 => Some(Type::B8),
            2 => Some(Type::B16),
            4 => Some(Type::B32),
            _ => None,
        };
        let results = self.results(result)?;
        match (results.as_slice(), source) {
            (&[to], Operand::Vector(parts)) if matches!(parts.len(), 2 | 4) => {
                let part = part(parts.len())?;
                let parts: Vec<Value> = parts
                    .iter()
                    .map(|operand| self.source(operand, part))
                    .collect::<Option<_>>()?;
                self.assign(to, AluOp::Pack, part, &parts);
            }
            (&[to], _) => {
                let value = self.source(source, ty)?;
                self.assign(to, AluOp::Mov, ty, &[value]);
            }
            _ => {
                let bits = u64::from(part(results.len())?.size()) * 8;
                let whole = self.source(source, ty)?;
                let whole = self.compute(AluOp::Mov, ty, &[whole]);
                for (index, &to) in results.iter().enumerate() {
                    let shifted =
                        self.compute(AluOp::Shr, ty, &[whole, Value::Const(index as u64 * bits)]);
                    self.assign(to, AluOp::Mov, ty, &[shifted]);
                }
            }
        }
        Some(())
    }

    /// `setp` and `set`, with their optional second predicate and packed forms.
    fn compare(
        &mut self,
        instruction: &Instruction,
        result: &Operand,
        sources: &[Value],
    ) -> Option<()> {
        let compare = instruction.modifiers.iter().find_map(|modifier| comparison(modifier))?;
        let combine = instruction.modifiers.iter().find_map(|modifier| combiner(modifier));
        let (result_ty, ty) = (instruction.types().next()?, instruction.types().last()?);
        let &[a, b, ..] = sources else { return None };
        let mut tests = [(compare, [a, b]), (compare.negated(), [a, b])];
        if half_of(ty).is_some() {
            tests[1] = (
                compare,
                [a, b].map(|value| self.compute(AluOp::Shr, Type::U32, &[value, Value::Const(16)])),
            );
        }
        let mut outcomes = Vec::new();
        for (compare, operands) in tests {
            let outcome = self.unit.new_reg(false);
            self.emit(
                Op::Alu(modified(instruction, AluOp::Compare(compare), half_of(ty).unwrap_or(ty))?),
                &[outcome],
                &operands,
            );
            outcomes.push(match combine {
                Some(op) => self.compute(op, Type::Pred, &[Value::Reg(outcome), *sources.get(2)?]),
                None => Value::Reg(outcome),
            });
        }
        let results = self.results(result)?;
        if instruction.opcode == "setp" {
            results
                .iter()
                .zip(outcomes)
                .for_each(|(&to, outcome)| self.assign(to, AluOp::Mov, Type::Pred, &[outcome]));
            return Some(());
        }
        let truth = match half_of(result_ty).unwrap_or(result_ty) {
            Type::F16 => 0x3c00,
            Type::Bf16 => 0x3f80,
            Type::F32 => 1f32.to_bits(),
            _ => u32::MAX,
        };
        let values: Vec<Value> =
            (outcomes.into_iter().take(if half_of(ty).is_some() { 2 } else { 1 }))
                .map(|outcome| {
                    self.compute(
                        AluOp::Select,
                        Type::B32,
                        &[Value::Const(truth.into()), Value::Const(0), outcome],
                    )
                })
                .collect();
        self.assign(
            results[0],
            if values.len() == 2 { AluOp::Pack } else { AluOp::Mov },
            Type::B16,
            &values,
        );
        Some(())
    }

    /// The extended-precision instructions, whose carry flag is an ordinary register here. A
    /// subtraction adds the complement, so it sets the flag when it does *not* borrow: nvcc's
    /// 128-bit division reads the flag so.
    fn with_carry(
        &mut self,
        instruction: &Instruction,
        ty: Type,
        to: Reg,
        sources: &[Value],
    ) -> Option<()> {
        let opcode = instruction.opcode.as_str();
        let carry_in = match opcode {
            "addc" | "subc" | "madc" => Value::Reg(self.carry),
            _ => Value::Const((opcode == "sub").into()),
        };
        let carry_in =
            self.compute(AluOp::Convert { from: Type::U32, to_integral: false }, ty, &[carry_in]);
        let (a, b) = match (opcode, sources) {
            ("mad" | "madc", &[a, b, c]) => {
                let op = if instruction.has("hi") { AluOp::MadHigh } else { AluOp::Mad };
                (self.compute(op, ty, &[a, b, Value::Const(0)]), c)
            }
            ("add" | "addc", &[a, b]) => (a, b),
            ("sub" | "subc", &[a, b]) => {
                (a, self.compute(AluOp::Xor, ty, &[b, Value::Const(u64::MAX)]))
            }
            _ => return None,
        };
        if instruction.has("cc") {
            self.assign(self.carry, AluOp::Carry, ty, &[a, b, carry_in]);
        }
        let partial = self.compute(AluOp::Add, ty, &[a, b]);
        self.assign(to, AluOp::Add, ty, &[partial, carry_in]);
        Some(())
    }
}

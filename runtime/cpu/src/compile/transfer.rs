//! Translates the instructions that access memory or convert addresses.

use ldls_ptx::{Instruction, Operand, Space, Type};

use super::arithmetic::combiner;
use super::translate::Translator;
use super::unit::{Reg, Value};
use crate::alu::{Alu, AluOp, Compare};
use crate::ir::{AtomicOp, Op, Scope, Special, Strength, Transfer};
use crate::memory::address;

pub(super) fn scope(instruction: &Instruction) -> Scope {
    match () {
        _ if instruction.has("cta") => Scope::Block,
        _ if instruction.has("cluster") => Scope::Cluster,
        _ => Scope::Device,
    }
}

fn strength(instruction: &Instruction) -> Strength {
    let has = |modifier| instruction.has(modifier);
    let (acquire, release) = (has("acquire") || has("acq_rel"), has("release") || has("acq_rel"));
    if acquire || release || has("relaxed") || matches!(instruction.opcode.as_str(), "atom" | "red")
    {
        Strength::Atomic { scope: scope(instruction), acquire, release }
    } else if has("volatile") {
        Strength::Volatile
    } else {
        Strength::Weak
    }
}

fn window(space: Option<Space>) -> Option<u32> {
    match space? {
        Space::Shared => Some(address::SHARED),
        Space::Local => Some(address::LOCAL),
        _ => None,
    }
}

impl Translator<'_, '_> {
    /// A weak access of one `ty` at `[operand]`, and its base address.
    pub fn address(
        &mut self,
        operand: &Operand,
        space: Option<Space>,
        ty: Type,
    ) -> Option<(Transfer, Value)> {
        let Operand::Address { base, offset } = operand else { return None };
        let mut base = base.as_ref().map_or(Some(Value::Const(0)), |name| self.named(name))?;
        let window = match base {
            // A shared variable's name may stand for its generic address.
            Value::Const(1..=0xffff_ffff) => Some(address::SHARED),
            _ => window(space),
        };
        if window.is_none() && base.reg().is_some_and(|reg| !self.unit.wide[reg as usize]) {
            base = self.compute(Alu::extend(Type::U32).op, Type::U64, &[base]);
        }
        Some((
            Transfer { window, offset: *offset, ty, size: ty.size(), strength: Strength::Weak },
            base,
        ))
    }

    /// `[operand]` as a generic address.
    pub fn generic(&mut self, operand: &Operand, space: Option<Space>) -> Option<Value> {
        let (Transfer { window, offset, .. }, base) = self.address(operand, space, Type::B8)?;
        let offset = Value::Const(offset as u64);
        let Some(window) = window else {
            return Some(self.compute(AluOp::Add, Type::U64, &[base, offset]));
        };
        let low = self.compute(AluOp::Add, Type::U32, &[base, offset]);
        let low = self.compute(Alu::extend(Type::U32).op, Type::U64, &[low]);
        Some(self.compute(
            AluOp::Or,
            Type::B64,
            &[low, Value::Const(address::in_window(window, 0))],
        ))
    }

    pub fn memory(&mut self, instruction: &Instruction) -> Option<()> {
        match (instruction.opcode.as_str(), instruction.operands.as_slice()) {
            ("ld" | "ldu", [result, address, ..]) => {
                let results = self.results(result)?;
                let (transfer, base) = self.transfer(instruction, address, results.len())?;
                if self.load_parameters(&results, transfer, base).is_none() {
                    self.emit(Op::Load(transfer), &results, &[base]);
                }
            }
            ("st", [address, value, ..]) if !instruction.has("bulk") => {
                let values = value.parts();
                let (transfer, base) = self.transfer(instruction, address, values.len())?;
                let mut sources = vec![base];
                for value in values {
                    sources.push(self.source(value, transfer.ty)?);
                }
                self.emit(Op::Store(transfer), &[], &sources);
            }
            ("atom", [result, address, values @ ..]) => {
                self.atomic(instruction, Some(result), address, values)?
            }
            ("red", [address, values @ ..]) => self.atomic(instruction, None, address, values)?,
            ("cvta", [result, source]) => {
                let (to, value) = (self.result(result)?, self.source(source, Type::U64)?);
                // Only shared addresses differ from their generic form.
                if instruction.space() == Some(Space::Shared) {
                    let offset = self.compute(Alu::extend(Type::U32).op, Type::U64, &[value]);
                    let window = if instruction.has("to") {
                        0
                    } else {
                        address::in_window(address::SHARED, 0)
                    };
                    self.assign(to, AluOp::Or, Type::B64, &[offset, Value::Const(window)]);
                } else {
                    self.assign(to, AluOp::Mov, Type::B64, &[value]);
                }
            }
            ("isspacep", [result, source]) => {
                let (to, value) = (self.result(result)?, self.source(source, Type::U64)?);
                let (compare, window) = match instruction.space()? {
                    Space::Global => (Compare::GT, address::FUNCTIONS),
                    Space::Param => (Compare::EQ, address::PARAMS),
                    space => (Compare::EQ, window(Some(space)).unwrap_or(u32::MAX)),
                };
                let upper = self.compute(AluOp::Shr, Type::U64, &[value, Value::Const(32)]);
                self.assign(
                    to,
                    AluOp::Compare(compare),
                    Type::U32,
                    &[upper, Value::Const(window.into())],
                );
            }
            ("createpolicy", [result, ..]) => {
                let to = self.result(result)?;
                self.assign(to, AluOp::Mov, Type::B64, &[Value::Const(0)]);
            }
            _ => return None,
        }
        Some(())
    }

    /// A parameter that is loaded by name needs no access to memory.
    fn load_parameters(&mut self, results: &[Reg], transfer: Transfer, base: Value) -> Option<()> {
        let Value::Const(base) = base else { return None };
        let start = base
            .wrapping_add_signed(transfer.offset)
            .checked_sub(address::in_window(address::PARAMS, 0))?;
        let kernel = &self.compiler.module.ptx.functions[self.compiler.wanted[0]];
        let start = i16::try_from(start)
            .ok()
            .filter(|_| start + u64::from(transfer.size) <= kernel.param_layout().1)?
            as u16;
        for (index, &to) in (0..).zip(results) {
            let parameter = Special::Parameter(start + index * transfer.ty.size() as u16);
            if transfer.ty.size() == if self.unit.wide[to as usize] { 8 } else { 4 } {
                self.emit(Op::Special(parameter), &[to], &[]);
            } else {
                let bytes = self.read_special(parameter);
                self.emit(Op::Alu(Alu::extend(transfer.ty)), &[to], &[bytes]);
            }
        }
        Some(())
    }

    fn transfer(
        &mut self,
        instruction: &Instruction,
        address: &Operand,
        count: usize,
    ) -> Option<(Transfer, Value)> {
        let ty = instruction
            .types()
            .next()
            .filter(|ty| ty.size() <= 8 && count == instruction.vector() as usize)?;
        let (transfer, base) = self.address(address, instruction.space(), ty)?;
        let size = Some(ty.size() * count as u32).filter(|&size| size <= 32)?;
        Some((Transfer { size, strength: strength(instruction), ..transfer }, base))
    }

    fn atomic(
        &mut self,
        instruction: &Instruction,
        result: Option<&Operand>,
        address: &Operand,
        values: &[Operand],
    ) -> Option<()> {
        let count = instruction.vector() as usize;
        let (whole, base) = self.transfer(instruction, address, count)?;
        let size = Some(whole.ty.size()).filter(|&size| size > 1)?;
        let op = instruction.modifiers.iter().find_map(|modifier| match modifier.as_str() {
            "inc" => Some(AtomicOp::Increment),
            "dec" => Some(AtomicOp::Decrement),
            "exch" => Some(AtomicOp::Exchange),
            "cas" => Some(AtomicOp::CompareAndSwap),
            other => combiner(other).map(|op| AtomicOp::Combine(Alu::new(op, whole.ty))),
        })?;
        let values = values.get(..if op == AtomicOp::CompareAndSwap { 2 } else { 1 })?;
        // Each element of a vector is an atomic of its own.
        for index in 0..count {
            let mut sources = vec![base];
            for value in values {
                sources.push(self.source(value.parts().get(index)?, whole.ty)?);
            }
            let result =
                result.map_or(Some(None), |it| self.result(it.parts().get(index)?).map(Some))?;
            let offset = whole.offset.wrapping_add(index as i64 * i64::from(size));
            self.emit(
                Op::Atomic(Transfer { offset, size, ..whole }, op),
                result.as_slice(),
                &sources,
            );
        }
        Some(())
    }
}

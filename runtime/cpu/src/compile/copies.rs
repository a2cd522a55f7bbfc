//! Translates `cp.async` and the instructions that wait for it.

use ldls_ptx::{Instruction, Operand, Space, Type};

use super::translate::Translator;
use super::unit::{Reg, Value};
use crate::alu::{AluOp, Compare};
use crate::ir::{CopyStep, Op, Transfer};

impl Translator<'_, '_> {
    pub fn copy(&mut self, instruction: &Instruction) -> Option<()> {
        let has = |modifier| instruction.has(modifier);
        let step = match instruction.operands.as_slice() {
            _ if has("bulk") || has("reduce") => return None,
            _ if has("mbarrier") => return self.mbarrier(instruction),
            [to, from, Operand::Int(size @ (4 | 8 | 16)), rest @ ..] => {
                let filled =
                    rest.first().filter(|_| rest.len() > usize::from(has("L2::cache_hint")));
                return self.start_copy(to, from, *size as u32, filled);
            }
            [] if has("commit_group") => CopyStep::Commit,
            [] if has("wait_all") => CopyStep::WaitForAll,
            [Operand::Int(recent)] if has("wait_group") => CopyStep::WaitForAllBut(*recent as u32),
            _ => return None,
        };
        self.emit(Op::Copies(step), &[], &[]);
        Some(())
    }

    /// Tells any copies in flight of something else that the thread has done.
    pub fn tell_copies(&mut self, step: CopyStep, sources: &[Value]) {
        if self.compiler.module.has_copies {
            self.emit(Op::Copies(step), &[], sources);
        }
    }

    /// `filled` bytes come from the source, and the rest of `size` are zero.
    fn start_copy(
        &mut self,
        to: &Operand,
        from: &Operand,
        size: u32,
        filled: Option<&Operand>,
    ) -> Option<()> {
        let (store, target) = self.address(to, Some(Space::Shared), Type::B32)?;
        let (load, source) = self.address(from, None, Type::B32)?;
        let (store, load) = (Transfer { size, ..store }, Transfer { size, ..load });
        let words: Vec<Reg> = (0..size / 4).map(|_| self.unit.new_reg(false)).collect();
        let whole = Value::Const(size.into());
        let mut filled = filled.map_or(Some(whole), |filled| self.source(filled, Type::U32))?;
        if filled.reg().is_some_and(|reg| self.predicates.iter().any(|range| range.contains(&reg)))
        {
            filled = self.compute(AluOp::Select, Type::U32, &[Value::Const(0), whole, filled]);
        }
        words.iter().for_each(|&word| self.assign(word, AluOp::Mov, Type::B32, &[Value::Const(0)]));
        let is_whole = self.compute(AluOp::Compare(Compare::GE), Type::U32, &[filled, whole]);
        self.guarded(is_whole, false, |this| {
            this.emit(Op::Load(load), &words, &[source]);
            this.emit(Op::Copies(CopyStep::Start(load)), &[], &[source]);
        });
        self.guarded(is_whole, true, |this| this.load_prefix(&words, load, source, filled));
        let sources: Vec<Value> =
            std::iter::once(target).chain(words.into_iter().map(Value::Reg)).collect();
        self.emit(Op::Store(store), &[], &sources);
        self.emit(Op::Copies(CopyStep::Start(store)), &[], &sources);
        Some(())
    }

    fn load_prefix(&mut self, words: &[Reg], whole: Transfer, source: Value, bytes: Value) {
        for index in 0..u64::from(whole.size) {
            let offset = whole.offset.wrapping_add(index as i64);
            let load = Op::Load(Transfer { offset, ty: Type::B8, size: 1, ..whole });
            let (word, byte) = (words[index as usize / 4], self.unit.new_reg(false));
            let is_copied =
                self.compute(AluOp::Compare(Compare::LT), Type::U32, &[Value::Const(index), bytes]);
            self.guarded(is_copied, false, |this| {
                this.emit(load, &[byte], &[source]);
                let shift = Value::Const(index % 4 * 8);
                let placed = this.compute(AluOp::Shl, Type::B32, &[Value::Reg(byte), shift]);
                this.assign(word, AluOp::Or, Type::B32, &[Value::Reg(word), placed]);
            });
        }
    }
}

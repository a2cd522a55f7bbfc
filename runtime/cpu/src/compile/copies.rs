//! Translates the asynchronous copies, and the instructions that wait for their groups.
//! PTX ISA, "Data Movement and Conversion Instructions: Asynchronous copy".

use ldls_ptx::{Instruction, Operand, Space, Type};

use super::arithmetic::combiner;
use super::translate::Translator;
use super::unit::{Reg, Value};
use crate::alu::{Alu, AluOp, Compare};
use crate::ir::{Bulk, Deferred, Extent, Op, Queue, Strength, Transfer};

const NONE: Value = Value::Const(0);

/// `Some(None)` for a plain copy, and `None` for a reduction that is not known.
fn reduction(instruction: &Instruction) -> Option<Option<Alu>> {
    if instruction.opcode != "red" && !instruction.has("reduce") {
        return Some(None);
    }
    let op = instruction.modifiers.iter().find_map(|it| combiner(it))?;
    Some(Some(Alu::new(op, instruction.types().next().unwrap_or(Type::U32))))
}

impl Translator<'_, '_> {
    pub fn copy(&mut self, instruction: &Instruction) -> Option<()> {
        let has = |modifier| instruction.has(modifier);
        let queues: &[Queue] = match () {
            _ if has("read") => &[Queue::BulkReads],
            _ if has("bulk") => &[Queue::BulkReads, Queue::BulkWrites],
            _ => &[Queue::Copies],
        };
        let mut for_each = |op: &dyn Fn(Queue) -> Deferred| {
            queues.iter().for_each(|&queue| self.defer(op(queue), &[], &[]));
        };
        match instruction.operands.as_slice() {
            _ if has("prefetch") => {}
            [] if has("commit_group") => for_each(&Deferred::Commit),
            [] if has("wait_all") => {
                for_each(&Deferred::Commit);
                for_each(&|queue| Deferred::Wait(queue, 0));
            }
            [Operand::Int(recent)] if has("wait_group") => {
                for_each(&|queue| Deferred::Wait(queue, *recent as u32))
            }
            _ if has("bulk") => self.bulk_copy(instruction)?,
            _ if has("mbarrier") => self.mbarrier(instruction)?,
            [to, from, Operand::Int(size @ (4 | 8 | 16)), rest @ ..] => {
                let filled =
                    rest.first().filter(|_| rest.len() > usize::from(has("L2::cache_hint")));
                self.start_copy(to, from, *size as u32, filled)?;
            }
            _ => return None,
        }
        Some(())
    }

    fn bulk_copy(&mut self, instruction: &Instruction) -> Option<()> {
        let is_plain = |it: &ldls_ptx::Name| {
            !["im2col", "tile::", "cta_group", "cp_mask"].iter().any(|word| it.starts_with(word))
        };
        instruction.modifiers.iter().all(is_plain).then_some(())?;
        let mut spaces =
            instruction.modifiers.iter().filter_map(|it| Space::from_name(it.split("::").next()?));
        let mut operands = instruction.operands.iter();
        let (mut sources, mut extent, mut lengths) = (Vec::new(), Extent::Bytes, Vec::new());
        for is_load in [false, true] {
            let space = spaces.next();
            sources.push(match operands.next()? {
                Operand::Coordinates(parts) => {
                    extent = Extent::Tile { is_load };
                    for coordinate in parts.get(1)?.parts() {
                        lengths.push(self.source(coordinate, Type::S32)?);
                    }
                    self.source(&parts[0], Type::U64)?
                }
                address => self.generic(address, space)?,
            });
        }
        if extent == Extent::Bytes {
            lengths.push(self.source(operands.next()?, Type::U32)?);
        }
        sources.push(match instruction.has("bulk_group") {
            true => NONE,
            false => self.generic(operands.next()?, Some(Space::Shared))?,
        });
        sources.push(match instruction.has("multicast::cluster") {
            true => self.source(operands.next()?, Type::U16)?,
            false => NONE,
        });
        let bulk = Bulk { extent, reduction: reduction(instruction)? };
        self.defer(Deferred::Bulk(bulk), &[], &[sources, lengths].concat());
        Some(())
    }

    /// `st.async` and `red.async`.
    pub fn remote_store(&mut self, instruction: &Instruction) -> Option<()> {
        let ([to, values, mbarrier], ty) = (&instruction.operands[..], instruction.types().next()?)
        else {
            return None;
        };
        let space = instruction.space();
        let mut sources =
            vec![self.generic(to, space)?, NONE, self.generic(mbarrier, space)?, NONE];
        for value in values.parts() {
            sources.push(self.source(value, ty)?);
        }
        let extent = Extent::Values(Some(ty.size()).filter(|size| matches!(size, 4 | 8))?);
        self.defer(
            Deferred::Bulk(Bulk { extent, reduction: reduction(instruction)? }),
            &[],
            &sources,
        );
        Some(())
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
        let strength = Strength::Deferred(Queue::Copies);
        let [store, load] = [store, load].map(|it| Transfer { size, strength, ..it });
        let words: Vec<Reg> = (0..size / 4).map(|_| self.unit.new_reg(false)).collect();
        let whole = Value::Const(size.into());
        let mut filled = filled.map_or(Some(whole), |filled| self.source(filled, Type::U32))?;
        if filled.reg().is_some_and(|reg| self.predicates.iter().any(|range| range.contains(&reg)))
        {
            filled = self.compute(AluOp::Select, Type::U32, &[Value::Const(0), whole, filled]);
        }
        words.iter().for_each(|&word| self.assign(word, AluOp::Mov, Type::B32, &[Value::Const(0)]));
        let is_whole = self.compute(AluOp::Compare(Compare::GE), Type::U32, &[filled, whole]);
        self.guarded(is_whole, false, |this| this.emit(Op::Load(load), &words, &[source]));
        self.guarded(is_whole, true, |this| this.load_prefix(&words, load, source, filled));
        let sources: Vec<Value> =
            std::iter::once(target).chain(words.into_iter().map(Value::Reg)).collect();
        self.emit(Op::Store(store), &[], &sources);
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

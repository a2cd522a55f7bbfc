//! Translates `wgmma`. PTX ISA, "Asynchronous Warpgroup Level Matrix Multiply-Accumulate Instructions".

use ldls_ptx::{Instruction, Operand, Type};

use super::matrices::elements;
use super::translate::Translator;
use super::unit::Value;
use crate::alu::{AluOp, Element};
use crate::exec::barrier::{BARRIERS, WARPS_IN_GROUP};
use crate::ir::{BarrierKind, Collective, Deferred, Op, Queue, Special};
use crate::warpgroup::GroupProduct;

const ZERO: Value = Value::Const(0);

impl Translator<'_, '_> {
    pub fn warpgroup(&mut self, instruction: &Instruction) -> Option<()> {
        // It is `.aligned`: the lanes go on together.
        self.emit(Op::Collective(Collective::Uniform), &[], &[Value::Const(u32::MAX.into()), ZERO]);
        match instruction.operands.as_slice() {
            [] if instruction.has("fence") => {}
            [] if instruction.has("commit_group") => {
                self.defer(Deferred::Commit(Queue::Products), &[], &[])
            }
            [Operand::Int(recent)] => {
                let warp = self.read_special(Special::Warp);
                let group = self.compute(
                    AluOp::Div,
                    Type::U32,
                    &[warp, Value::Const(WARPS_IN_GROUP.into())],
                );
                let number =
                    self.compute(AluOp::Add, Type::U32, &[group, Value::Const(BARRIERS as u64)]);
                let kind = BarrierKind::Products { recent: *recent as u32 };
                let threads = Value::Const((32 * WARPS_IN_GROUP).into());
                self.emit(Op::Barrier { kind, aligned: false }, &[], &[number, threads, ZERO]);
            }
            [d, a, b, accumulates, options @ ..] if !instruction.has("sp") => {
                let [sum, left, right] = elements(instruction)[..] else { return None };
                let shape = instruction.modifiers.iter().find_map(|it| it.strip_prefix("m64n"))?;
                let option = |at: usize, value| options.get(at) == Some(&Operand::Int(value));
                let is_described = a.parts().len() == 1;
                let product = GroupProduct {
                    elements: [left, right],
                    sum,
                    columns: shape.split_once('k')?.0.parse().ok()?,
                    negated: option(0, -1) != option(1, -1),
                    is_described,
                    transposed: [
                        is_described && option(2, 1),
                        option(2 + usize::from(is_described), 1),
                    ],
                    saturate: instruction.has("satfinite"),
                };
                let mut sources =
                    vec![self.source(accumulates, Type::Pred)?, self.source(b, Type::B64)?];
                for part in a.parts() {
                    sources
                        .push(self.source(part, if is_described { Type::B64 } else { Type::B32 })?);
                }
                let ty = if sum == Element::Float(Type::F32) { Type::F32 } else { Type::B32 };
                for part in d.parts() {
                    sources.push(self.source(part, ty)?);
                }
                let results =
                    self.results(d).filter(|it| product.fits(a.parts().len(), it.len()))?;
                self.defer(Deferred::Product(product), &results, &sources);
            }
            _ => return None,
        }
        Some(())
    }
}

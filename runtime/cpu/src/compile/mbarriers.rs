//! Translates `mbarrier`. PTX ISA, "Parallel Synchronization and Communication Instructions: mbarrier".

use ldls_ptx::{Instruction, Operand, Type};

use super::translate::Translator;
use super::unit::Value;
use crate::alu::AluOp;
use crate::exec::mbarrier::MAX_COUNT;
use crate::ir::{Deferred, MbarrierOp};

impl Translator<'_, '_> {
    pub fn mbarrier(&mut self, instruction: &Instruction) -> Option<()> {
        let has = |modifier| instruction.has(modifier);
        let operands = instruction.operands.as_slice();
        if has("pending_count") {
            let (to, state) =
                (self.result(operands.first()?)?, self.source(operands.get(1)?, Type::B64)?);
            self.assign(to, AluOp::And, Type::B32, &[state, Value::Const(MAX_COUNT)]);
            return Some(());
        }
        let position =
            operands.iter().position(|operand| matches!(operand, Operand::Address { .. }))?;
        let address = self.generic(&operands[position], instruction.space())?;
        let one = Value::Const(1);
        let mut operand =
            operands.get(position + 1).map_or(Some(one), |it| self.source(it, Type::B64))?;
        let results =
            operands[..position].first().map_or(Some(Vec::new()), |it| self.results(it))?;
        let is_ordered = !has("relaxed");
        let op = match () {
            _ if instruction.opcode == "cp" => MbarrierOp::ArriveForCopies { counts: has("noinc") },
            _ if has("arrive") || has("arrive_drop") => {
                if has("expect_tx") {
                    self.defer(
                        Deferred::Mbarrier(MbarrierOp::ExpectBytes),
                        &[],
                        &[address, operand],
                    );
                    operand = one;
                }
                MbarrierOp::Arrive { releases: is_ordered, drops: has("arrive_drop") }
            }
            _ if has("test_wait") || has("try_wait") => {
                MbarrierOp::Test { by_parity: has("parity"), acquires: is_ordered }
            }
            _ if has("init") => MbarrierOp::Init,
            _ if has("expect_tx") => MbarrierOp::ExpectBytes,
            _ if has("complete_tx") => MbarrierOp::CompleteBytes,
            _ => return has("inval").then_some(()),
        };
        self.defer(Deferred::Mbarrier(op), &results, &[address, operand]);
        Some(())
    }
}

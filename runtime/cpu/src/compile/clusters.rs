//! Translates what a block knows of its cluster. PTX ISA, "Cluster of Cooperative Thread Arrays",
//! `barrier.cluster`, `mapa` and `getctarank`.

use ldls_ptx::{Instruction, Type};

use super::translate::Translator;
use super::unit::Value;
use crate::alu::{AluOp, Compare};
use crate::ir::{Deferred, Op, Special};
use crate::memory::address::RANK_SHIFT;

const ONE: Value = Value::Const(1);
const SHIFT: Value = Value::Const(RANK_SHIFT as u64);

impl Translator<'_, '_> {
    pub fn cluster_barrier(&mut self, instruction: &Instruction) -> Option<()> {
        if instruction.has("arrive") {
            self.defer(Deferred::ClusterArrive { releases: !instruction.has("relaxed") }, &[], &[]);
            return Some(());
        }
        let (again, has_passed) = (self.unit.new_label(), self.unit.new_reg(false));
        self.emit(Op::Label(again), &[], &[]);
        self.defer(Deferred::ClusterTest, &[has_passed], &[]);
        self.emit(Op::Branch { target: again, negated: true }, &[], &[Value::Reg(has_passed)]);
        instruction.has("wait").then_some(())
    }

    pub fn cluster_address(&mut self, instruction: &Instruction) -> Option<()> {
        let [result, address, rank @ ..] = instruction.operands.as_slice() else { return None };
        let ty = instruction.types().next()?;
        let (to, address) = (self.result(result)?, self.source(address, ty)?);
        let named = self.compute(AluOp::Shr, Type::U32, &[address, SHIFT]);
        match rank {
            [rank] => {
                let rank = self.source(rank, Type::U32)?;
                let wanted = self.compute(AluOp::Add, Type::U32, &[rank, ONE]);
                let change = self.compute(AluOp::Xor, Type::B32, &[named, wanted]);
                let change = self.compute(AluOp::Shl, Type::B32, &[change, SHIFT]);
                self.assign(to, AluOp::Xor, ty, &[address, change]);
            }
            _ => {
                let other = self.compute(AluOp::Sub, Type::U32, &[named, ONE]);
                let own = self.read_special(Special::ClusterRank);
                let is_own =
                    self.compute(AluOp::Compare(Compare::EQ), Type::U32, &[named, Value::Const(0)]);
                self.assign(to, AluOp::Select, Type::U32, &[own, other, is_own]);
            }
        }
        Some(())
    }

    pub fn cluster_register(&mut self, name: &str, axis: u8) -> Option<Value> {
        let sizes = [0, 1, 2].map(|axis| self.read_special(Special::ClusterShape(axis)));
        let size = sizes[usize::from(axis)];
        let (op, special) = match name {
            "%cluster_nctaid" => return Some(size),
            "%cluster_ctarank" => return Some(self.read_special(Special::ClusterRank)),
            "%cluster_nctarank" | "%is_explicit_cluster" => {
                let area = self.compute(AluOp::Mul, Type::U32, &sizes[..2]);
                let blocks = self.compute(AluOp::Mul, Type::U32, &[area, sizes[2]]);
                let is_many = self.compute(AluOp::Compare(Compare::GT), Type::U32, &[blocks, ONE]);
                return Some(if name == "%cluster_nctarank" { blocks } else { is_many });
            }
            "%cluster_ctaid" => (AluOp::Rem, Special::BlockIndex(axis)),
            "%clusterid" => (AluOp::Div, Special::BlockIndex(axis)),
            "%nclusterid" => (AluOp::Div, Special::GridShape(axis)),
            _ => return None,
        };
        let whole = self.read_special(special);
        Some(self.compute(op, Type::U32, &[whole, size]))
    }
}

//! A function with its callees inlined, over as many virtual registers as it likes.

use smallvec::SmallVec;

use crate::alu::{Alu, AluOp};
use crate::ir::Op;

pub(super) type Reg = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Value {
    Reg(Reg),
    Const(u64),
    /// An address in a stack variable. It stays symbolic so that the variable can become registers.
    Stack {
        variable: u32,
        offset: i32,
    },
}

impl Value {
    pub fn reg(self) -> Option<Reg> {
        match self {
            Value::Reg(reg) => Some(reg),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Inst {
    pub op: Op,
    pub results: SmallVec<[Reg; 4]>,
    pub sources: SmallVec<[Value; 3]>,
    pub site: u32,
}

impl Inst {
    pub fn new(op: Op, results: &[Reg], sources: &[Value], site: u32) -> Self {
        Inst {
            op,
            results: SmallVec::from_slice(results),
            sources: SmallVec::from_slice(sources),
            site,
        }
    }

    pub fn mov(to: Reg, from: Value, site: u32) -> Self {
        Inst::new(Op::Alu(Alu::new(AluOp::Mov, ldls_ptx::Type::B64)), &[to], &[from], site)
    }

    pub fn alu(&self) -> Option<Alu> {
        match self.op {
            Op::Alu(alu) => Some(alu),
            _ => None,
        }
    }

    pub fn moved(&self) -> Option<Value> {
        self.alu().filter(|alu| alu.op == AluOp::Mov).map(|_| self.sources[0])
    }

    pub fn reads(&self) -> impl Iterator<Item = Reg> {
        self.sources.iter().filter_map(|source| source.reg())
    }

    pub fn erase(&mut self) {
        *self = Inst::new(Op::Nop, &[], &[], self.site);
    }
}

/// A `.local` array, or a `.param` variable of a call.
pub(super) struct StackVariable {
    pub size: u32,
    pub align: u32,
    /// The variable that was on top of the stack when this one came into scope.
    pub below: Option<u32>,
}

#[derive(Default)]
pub(super) struct Unit {
    pub code: Vec<Inst>,
    /// For each register, whether it has 64 bits.
    pub wide: Vec<bool>,
    pub stack: Vec<StackVariable>,
    /// The first this many stack variables are the result and the parameters, which callers copy.
    pub interface: u32,
    pub labels: u32,
}

impl Unit {
    pub fn new_reg(&mut self, wide: bool) -> Reg {
        self.wide.push(wide);
        self.wide.len() as Reg - 1
    }

    pub fn new_label(&mut self) -> u32 {
        self.labels += 1;
        self.labels - 1
    }

    pub fn use_counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.wide.len()];
        self.code.iter().flat_map(Inst::reads).for_each(|reg| counts[reg as usize] += 1);
        counts
    }

    pub fn label_positions(&self) -> Vec<usize> {
        let mut positions = vec![0; self.labels as usize];
        for (position, inst) in self.code.iter().enumerate() {
            if let Op::Label(label) = inst.op {
                positions[label as usize] = position;
            }
        }
        positions
    }
}

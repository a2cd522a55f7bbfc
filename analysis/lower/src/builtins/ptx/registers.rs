//! The operands of an instruction.

use crate::eval::{AXES, Evaluator};
use crate::sema::{Level, Place, Type, plain};
use ldls_model::{Range, Term};
use ldls_ptx::{Instruction, Operand as Argument};
use ldls_syntax::ast::{Name, Path, Span};
use rustc_hash::FxHashMap;

/// What an instruction leaves in its first operand.
pub enum Yield {
    Nothing,
    Unknown,
    Known(Term),
}

pub struct Registers {
    pub values: FxHashMap<Name, Term>,
    /// The `asm` statement, and which of its instructions is being executed.
    pub span: Span,
    pub index: usize,
}

impl Registers {
    pub fn read(&self, ev: &mut Evaluator, name: &str) -> Term {
        let known = self.values.get(name).cloned().or_else(|| special_register(ev, name));
        known.unwrap_or_else(|| ev.unknown("asm", Range::ALL))
    }

    pub fn value(
        &self,
        ev: &mut Evaluator,
        instruction: &Instruction,
        index: usize,
    ) -> Option<Term> {
        self.operand(ev, instruction.operands.get(index)?)
    }

    pub fn operand(&self, ev: &mut Evaluator, operand: &Argument) -> Option<Term> {
        match operand {
            Argument::Int(number) => Some(Term::int(*number)),
            Argument::Name(name) => Some(self.read(ev, name)),
            _ => None,
        }
    }

    pub fn place(&self, address: Term, bytes: u8) -> Place {
        Place::new(address, Type::integer(bytes.min(8), false), self.span, Name::default())
    }

    /// What the `[base + offset]` operands name, as `bytes` wide.
    pub fn places(&self, instruction: &Instruction, bytes: u8) -> Option<Vec<Place>> {
        let addresses = instruction.operands.iter().filter_map(|operand| match operand {
            Argument::Address { base, offset } => Some((base, *offset)),
            _ => None,
        });
        let place = |(base, offset): (&Option<Name>, i64)| {
            Some(self.place(self.values.get(base.as_ref()?)? + i128::from(offset), bytes))
        };
        addresses.map(place).collect()
    }
}

pub fn lane(ev: &mut Evaluator) -> Option<Term> {
    Some(ev.read_rank(Level::Block)?.floor_mod(&Term::int(ev.names.warp_size())))
}

fn special_register(ev: &mut Evaluator, name: &str) -> Option<Term> {
    let Some((register, axis)) = name.split_once('.') else {
        return match name {
            "%laneid" => lane(ev),
            "%cluster_ctarank" => ev.cluster_rank(),
            "%cluster_nctarank" => ev.cluster_sizes().map(|[x, y, z]| x * y * z),
            _ => None,
        };
    };
    let variable = match register {
        "%tid" => "threadIdx",
        "%ntid" => "blockDim",
        "%ctaid" | "%clusterid" | "%cluster_ctaid" => "blockIdx",
        "%nctaid" | "%nclusterid" | "%cluster_nctaid" => "gridDim",
        _ => return None,
    };
    let value = ev.grid_variable(&Path { segments: vec![plain(variable)] }, axis)?.term;
    if !register.contains("cluster") {
        return Some(value);
    }
    let size = ev.cluster_sizes()?.get(AXES.iter().position(|it| *it == axis)?)?.clone();
    Some(match register {
        "%cluster_ctaid" => value.floor_mod(&size),
        "%cluster_nctaid" => size,
        _ => value.floor_div(&size),
    })
}

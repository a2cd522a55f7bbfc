//! Lays out the stack frame and turns a unit's instructions into the kernel's steps.

use std::ops::Range;

use ldls_ptx::Type;

use super::registers::Registers;
use super::unit::{Inst, Unit, Value};
use crate::alu::{AluOp, Compare};
use crate::exec::vector;
use crate::ir::{Op, Strength};
use crate::kernel::{Code, Detail, Kernel, Routine, Step};
use crate::memory::address::MAX_STACK;

/// The bytes of each stack variable. Those that are never in scope together share space.
fn lay_out_frame(unit: &Unit) -> Vec<Range<u32>> {
    let mut used = vec![false; unit.stack.len()];
    used[..unit.interface as usize].fill(true);
    for source in unit.code.iter().flat_map(|inst| &inst.sources) {
        if let Value::Stack { variable, .. } = source {
            used[*variable as usize] = true;
        }
    }
    let mut layout: Vec<Range<u32>> = Vec::new();
    for (variable, used) in unit.stack.iter().zip(used) {
        let floor = variable.below.map_or(0, |below| layout[below as usize].end).min(MAX_STACK + 4);
        let start = floor.next_multiple_of(variable.align);
        layout.push(if used { start..start + variable.size } else { floor..floor });
    }
    layout
}

/// The first word of the frame that a load or store of whole words names directly.
fn frame_word(unit: &Unit, inst: &Inst, layout: &[Range<u32>]) -> Option<u32> {
    let (Op::Load(transfer) | Op::Store(transfer)) = inst.op else { return None };
    let Value::Stack { variable, offset } = inst.sources[0] else { return None };
    let bytes = &layout[variable as usize];
    let start =
        u32::try_from(transfer.offset.checked_add(i64::from(offset) + i64::from(bytes.start))?)
            .ok()?;
    let mut registers = inst.results.iter().copied().chain(inst.reads());
    let whole_words = transfer.ty.size() >= 4
        && registers.all(|reg| unit.wide[reg as usize] == (transfer.ty.size() == 8));
    (whole_words && start % 4 == 0 && start.checked_add(transfer.size)? <= bytes.end)
        .then_some(start / 4)
}

/// Computes the stack addresses that are needed as values.
fn materialize_addresses(unit: &mut Unit, layout: &[Range<u32>]) {
    for mut inst in std::mem::take(&mut unit.code) {
        if let Op::Call(words) = &mut inst.op {
            let variables = inst.sources.drain(1..).filter_map(|source| match source {
                Value::Stack { variable, .. } => Some(&layout[variable as usize]),
                _ => None,
            });
            *words = variables.map(|bytes| bytes.start / 4..bytes.end / 4).collect();
        }
        let direct = frame_word(unit, &inst, layout).is_some();
        for source in &mut inst.sources[usize::from(direct)..] {
            if let Value::Stack { variable, offset } = *source {
                let reg = unit.new_reg(true);
                let op =
                    Op::StackAddress(layout[variable as usize].start.wrapping_add_signed(offset));
                unit.code.push(Inst::new(op, &[reg], &[], inst.site));
                *source = Value::Reg(reg);
            }
        }
        unit.code.push(inst);
    }
}

/// The test of a branch on `a compare b`: its code, whether to swap the operands and whether to negate.
fn branch_test(compare: Compare, ty: Type) -> Option<(Code, bool, bool)> {
    let less = if ty.is_signed() { Code::BranchLessSigned } else { Code::BranchLess };
    let test = match Compare(compare.0 & Compare::NUMBERS.0) {
        Compare::EQ => (Code::BranchEqual, false, false),
        Compare::NE => (Code::BranchEqual, false, true),
        Compare::LT => (less, false, false),
        Compare::GE => (less, false, true),
        Compare::GT => (less, true, false),
        Compare::LE => (less, true, true),
        _ => return None,
    };
    (!ty.is_float() && ty.size() == 4).then_some(test)
}

struct Emitter<'a> {
    kernel: &'a mut Kernel,
    registers: Registers,
}

pub(super) fn emit(mut unit: Unit, kernel: &mut Kernel) -> Routine {
    let layout = lay_out_frame(&unit);
    materialize_addresses(&mut unit, &layout);
    let uses = unit.use_counts();
    let start = kernel.steps.len();
    let mut emitter = Emitter { kernel, registers: Registers::allocate(&unit) };
    let mut labels = vec![0; unit.labels as usize];
    let mut code = unit.code.iter().peekable();
    while let Some(inst) = code.next() {
        if let Op::Label(label) = inst.op {
            labels[label as usize] = emitter.kernel.steps.len() as u32;
        } else if let Some(word) = frame_word(&unit, inst, &layout) {
            emitter.frame_access(inst, word);
        } else if let Some(alu) = inst.alu()
            && let AluOp::Compare(compare) = alu.op
            && let Some(test) =
                branch_test(compare, alu.ty).filter(|_| uses[inst.results[0] as usize] == 1)
            && let Some(branch) = code
                .next_if(|next| next.op.target().is_some() && next.reads().eq([inst.results[0]]))
        {
            emitter.branch(branch, test, [inst.sources[0], inst.sources[1]]);
        } else {
            emitter.instruction(inst);
        }
    }
    let Emitter { kernel, registers } = emitter;
    for (step, detail) in kernel.steps.iter_mut().zip(&kernel.details).skip(start) {
        if let Some(label) = detail.op.target() {
            step.result = labels[label as usize];
        }
    }
    Routine {
        start: start as u32,
        planes: registers.count,
        presets: registers.presets,
        uninitialized: registers.uninitialized,
        frame_words: layout.iter().map(|bytes| bytes.end / 4).max().unwrap_or(0),
        interface: layout[..unit.interface as usize]
            .iter()
            .map(|bytes| bytes.start / 4..bytes.end / 4)
            .collect(),
    }
}

impl Emitter<'_> {
    fn push(&mut self, inst: &Inst, step: Step) {
        self.kernel.steps.push(step);
        self.kernel.details.push(Detail {
            op: inst.op.clone(),
            site: inst.site,
            results: Default::default(),
            sources: Default::default(),
        });
    }

    /// A step that finds its operands in its detail.
    fn push_detailed(&mut self, inst: &Inst, code: Code) {
        let results =
            inst.results.iter().map(|&reg| self.registers.slot(Value::Reg(reg), false)).collect();
        let sources =
            inst.sources.iter().map(|&source| self.registers.slot(source, false)).collect();
        self.kernel.steps.push(Step::new(code, 0, [0; 3], 0));
        self.kernel.details.push(Detail { op: inst.op.clone(), site: inst.site, results, sources });
    }

    fn branch(
        &mut self,
        inst: &Inst,
        (code, swapped, inverted): (Code, bool, bool),
        mut operands: [Value; 2],
    ) {
        if swapped {
            operands.reverse();
        }
        let [a, b] = operands.map(|value| self.registers.slot(value, false).plane);
        let negated = matches!(inst.op, Op::Branch { negated: true, .. }) != inverted;
        self.push(inst, Step::new(code, 0, [a, b, 0], if negated { u32::MAX } else { 0 }));
    }

    fn frame_access(&mut self, inst: &Inst, first_word: u32) {
        let wide = inst.op.transfer().is_some_and(|transfer| transfer.ty.size() == 8);
        let values = inst
            .results
            .iter()
            .map(|&reg| Value::Reg(reg))
            .chain(inst.sources[1..].iter().copied());
        let code = if inst.results.is_empty() { Code::StoreFrame } else { Code::LoadFrame };
        let mut word = first_word;
        for value in values {
            let first = self.registers.slot(value, wide).plane;
            for plane in first..=first + u32::from(wide) {
                self.push(inst, Step::new(code, plane, [0; 3], word));
                word += 1;
            }
        }
    }

    fn instruction(&mut self, inst: &Inst) {
        match inst.op {
            Op::Jump(_) => self.push(inst, Step::new(Code::Jump, 0, [0; 3], 0)),
            Op::Branch { .. } => self.branch(
                inst,
                (Code::BranchEqual, false, true),
                [inst.sources[0], Value::Const(0)],
            ),
            Op::Load(_) | Op::Store(_) | Op::Atomic(..) => {
                self.push_detailed(inst, Code::Access);
                if let (Some(word), Some(step)) =
                    (self.word_step(inst), self.kernel.steps.last_mut())
                {
                    *step = word;
                }
            }
            Op::Collective(_) => self.push_detailed(inst, Code::Collective),
            Op::Fence(_) | Op::Deferred(_) | Op::Sleep | Op::Builtin(_) => {
                self.push_detailed(inst, Code::Scalar)
            }
            Op::Special(_) | Op::StackAddress(_) => self.push_detailed(inst, Code::Special),
            Op::Alu(_) => match self.vector_step(inst) {
                Some(step) => self.push(inst, step),
                None => self.push_detailed(inst, Code::Scalar),
            },
            _ => self.push_detailed(inst, Code::Other),
        }
    }

    /// The short form of a plain load or store of one 32-bit or 64-bit value.
    fn word_step(&mut self, inst: &Inst) -> Option<Step> {
        let (codes, value, transfer) = match inst.op {
            Op::Load(transfer) => {
                ([Code::LoadWord, Code::LoadPair], Value::Reg(inst.results[0]), transfer)
            }
            Op::Store(transfer) => ([Code::StoreWord, Code::StorePair], inst.sources[1], transfer),
            _ => return None,
        };
        let offset = i32::try_from(transfer.offset).ok()?;
        let (wide, code) = (transfer.size == 8, codes[usize::from(transfer.size == 8)]);
        let value = self.registers.slot(value, wide);
        let is_one_value = transfer.size >= 4 && transfer.size == transfer.ty.size();
        if !is_one_value || transfer.strength != Strength::Weak || value.wide != wide {
            return None;
        }
        let base = self.registers.slot(inst.sources[0], true);
        let high = match transfer.window {
            Some(window) => self.registers.slot(Value::Const(window.into()), false).plane,
            None => base.wide.then_some(base.plane + 1)?,
        };
        Some(Step::new(code, value.plane, [base.plane, high, 0], offset as u32))
    }

    fn vector_step(&mut self, inst: &Inst) -> Option<Step> {
        let result = self.registers.slot(Value::Reg(inst.results[0]), false);
        let second = inst.sources.get(1).and_then(|source| match source {
            Value::Const(constant) => Some(*constant),
            _ => None,
        });
        let form = vector::select(inst.alu()?, result.wide, second)?;
        let (wide_result, wide_sources) = form.op.widths();
        let mut planes = [0; 3];
        for ((plane, &source), &wide) in planes.iter_mut().zip(&inst.sources).zip(wide_sources) {
            *plane =
                Some(self.registers.slot(source, wide)).filter(|slot| slot.wide || !wide)?.plane;
        }
        (wide_result == result.wide && inst.sources.len() == wide_sources.len())
            .then(|| Step::new(Code::Vector(form.op), result.plane, planes, form.immediate))
    }
}

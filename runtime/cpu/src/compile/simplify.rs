//! Propagates copies and constants, fuses address arithmetic and removes dead code.

use ldls_ptx::Type;

use super::flow;
use super::unit::{Inst, Reg, Unit, Value};
use crate::alu::{Alu, AluOp, Compare};
use crate::ir::Op;
use crate::memory::address;

/// How far back a move looks for the instruction that could have written its target directly.
const RETARGET_WINDOW: usize = 8;

pub(super) fn simplify(unit: &mut Unit) {
    propagate(unit);
    let uses = remove_dead(unit);
    retarget_moves(unit, &uses);
}

/// What is known about registers at one point of a forward walk.
struct Facts<'a> {
    unit: &'a mut Unit,
    /// Written once, before every read: what holds for such a register holds everywhere.
    stable: Vec<bool>,
    /// Where each register was last written.
    written_at: Vec<Option<usize>>,
    /// Since here the code has had one way in.
    region_start: usize,
}

fn propagate(unit: &mut Unit) {
    let at_entry = flow::liveness(unit).at_entry;
    let mut writes = vec![0u32; unit.wide.len()];
    unit.code.iter().flat_map(|inst| &inst.results).for_each(|&reg| writes[reg as usize] += 1);
    let stable =
        writes.iter().zip(at_entry).map(|(&writes, at_entry)| writes == 1 && !at_entry).collect();
    let mut facts = Facts { stable, written_at: vec![None; writes.len()], region_start: 0, unit };
    for at in 0..facts.unit.code.len() {
        let mut inst = std::mem::replace(&mut facts.unit.code[at], Inst::new(Op::Nop, &[], &[], 0));
        if matches!(inst.op, Op::Label(_)) {
            facts.region_start = at;
        }
        for source in &mut inst.sources {
            *source = match *source {
                Value::Reg(reg) if writes[reg as usize] == 0 => Value::Const(0),
                other => facts.resolve(other),
            };
        }
        facts.improve(&mut inst);
        inst.results.iter().for_each(|&reg| facts.written_at[reg as usize] = Some(at));
        facts.unit.code[at] = inst;
    }
}

impl Facts<'_> {
    fn is_wide(&self, reg: Reg) -> bool {
        self.unit.wide[reg as usize]
    }

    /// The computation that gave `value`, if repeating it here would give the same.
    fn definition(&self, value: Value) -> Option<(Alu, &[Value])> {
        let reg = value.reg()? as usize;
        let at = self.written_at[reg]?;
        let inst = &self.unit.code[at];
        let holds = if at >= self.region_start {
            inst.reads().all(|source| self.written_at[source as usize] < Some(at))
        } else {
            self.stable[reg] && inst.reads().all(|source| self.stable[source as usize])
        };
        inst.alu().filter(|alu| holds && alu.is_plain()).map(|alu| (alu, inst.sources.as_slice()))
    }

    fn resolve(&self, value: Value) -> Value {
        let (Some(reg), Some((Alu { op: AluOp::Mov, .. }, &[source]))) =
            (value.reg(), self.definition(value))
        else {
            return value;
        };
        match source {
            Value::Const(constant) if !self.is_wide(reg) => Value::Const(constant & 0xffff_ffff),
            Value::Reg(other) if self.is_wide(other) != self.is_wide(reg) => value,
            Value::Stack { .. } if !self.is_wide(reg) => value,
            _ => source,
        }
    }

    fn improve(&self, inst: &mut Inst) {
        match &mut inst.op {
            Op::Branch { target, negated } => {
                match (inst.sources[0], self.definition(inst.sources[0])) {
                    (Value::Const(truth), _) if (truth as u32 != 0) != *negated => {
                        *inst = Inst::new(Op::Jump(*target), &[], &[], inst.site);
                    }
                    (Value::Const(_), _) => inst.erase(),
                    (
                        _,
                        Some((
                            Alu { op: AluOp::Xor, ty: Type::Pred, .. },
                            &[predicate, Value::Const(1)],
                        )),
                    ) => {
                        (inst.sources[0], *negated) = (predicate, !*negated);
                    }
                    _ => {}
                }
            }
            Op::Load(transfer) | Op::Store(transfer) | Op::Atomic(transfer, _) => {
                if let Some((alu, &[base @ Value::Reg(reg), Value::Const(offset)])) =
                    self.definition(inst.sources[0])
                    && alu.op == AluOp::Add
                    && is_integer(alu.ty, 8)
                    && self.is_wide(reg)
                {
                    (inst.sources[0], transfer.offset) =
                        (base, transfer.offset.wrapping_add(offset as i64));
                }
            }
            &mut Op::Alu(alu) => {
                if let Some(value) = self.fold(alu, &inst.sources) {
                    *inst = Inst::mov(inst.results[0], value, inst.site);
                } else if let Some((alu, sources)) = self.fuse(alu, &inst.sources) {
                    *inst = Inst::new(Op::Alu(alu), &inst.results, &sources, inst.site);
                }
                if inst.moved() == Some(Value::Reg(inst.results[0])) {
                    inst.erase();
                }
            }
            _ => {}
        }
    }

    fn fold(&self, alu: Alu, sources: &[Value]) -> Option<Value> {
        let mut constants = [0; 4];
        let mut known = 0;
        for (constant, source) in constants.iter_mut().zip(sources) {
            if let Value::Const(value) = source {
                (*constant, known) = (*value, known + 1);
            }
        }
        if known == sources.len() {
            return Some(Value::Const(alu.eval(constants)));
        }
        let pointer_sized = is_integer(alu.ty, 8);
        match (alu.op, sources) {
            (AluOp::Select, &[a, b, Value::Const(truth)]) => {
                Some(if truth as u32 != 0 { a } else { b })
            }
            (AluOp::Add | AluOp::Or, &[Value::Stack { variable, offset }, Value::Const(step)])
                if pointer_sized =>
            {
                let aligned = step < self.unit.stack[variable as usize].align.into()
                    && offset as u64 & step == 0;
                let offset = offset.checked_add((step as i64).try_into().ok()?)?;
                (alu.op == AluOp::Add || aligned).then_some(Value::Stack { variable, offset })
            }
            (AluOp::Shr, &[Value::Stack { .. }, Value::Const(32)]) if pointer_sized => {
                Some(Value::Const(address::LOCAL.into()))
            }
            (AluOp::Compare(compare), &[Value::Stack { .. }, Value::Const(0)]) if pointer_sized => {
                Some(Value::Const(compare.holds(Some(std::cmp::Ordering::Greater)).into()))
            }
            (
                AluOp::Add | AluOp::Sub | AluOp::Or | AluOp::Shl | AluOp::Shr,
                &[value, Value::Const(0)],
            ) if !alu.ty.is_float() => Some(value),
            _ => None,
        }
    }

    /// Rewrites `base + extend(index) * scale` as one widening multiply-add, a step at a time, and
    /// undoes the detour that a `bool` takes through an integer.
    fn fuse(&self, alu: Alu, sources: &[Value]) -> Option<(Alu, Vec<Value>)> {
        match (alu.op, sources) {
            (AluOp::Shl | AluOp::Mul, &[extended, Value::Const(factor)])
                if is_integer(alu.ty, 8) =>
            {
                let scale =
                    if alu.op == AluOp::Shl { 1u64.unbounded_shl(factor as u32) } else { factor };
                let (Alu { op: AluOp::Convert { from, .. }, ty, .. }, &[index]) =
                    self.definition(extended)?
                else {
                    return None;
                };
                (is_integer(from, 4) && is_integer(ty, 8) && scale < 1 << 31).then(|| {
                    (
                        Alu::new(AluOp::MadWide, from),
                        vec![index, Value::Const(scale), Value::Const(0)],
                    )
                })
            }
            (AluOp::Add, &[a, b]) if is_integer(alu.ty, 8) => [(a, b), (b, a)]
                .into_iter()
                .find_map(|(base, term)| match self.definition(term)? {
                    (wide @ Alu { op: AluOp::MadWide, .. }, &[x, y, Value::Const(0)])
                        if wide.ty.size() == 4 =>
                    {
                        Some((wide, vec![x, y, base]))
                    }
                    (Alu { op: AluOp::Convert { from, .. }, ty, .. }, &[x])
                        if is_integer(from, 4) && is_integer(ty, 8) =>
                    {
                        Some((Alu::new(AluOp::MadWide, from), vec![x, Value::Const(1), base]))
                    }
                    _ => None,
                }),
            (AluOp::Compare(Compare::NE), &[flag, Value::Const(0)]) if !alu.ty.is_float() => {
                match self.definition(flag)? {
                    (
                        Alu { op: AluOp::Select, .. },
                        &[Value::Const(1), Value::Const(0), predicate],
                    ) => Some((Alu::new(AluOp::Mov, Type::Pred), vec![predicate])),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}

fn is_integer(ty: Type, size: u32) -> bool {
    !ty.is_float() && ty.size() == size
}

/// Returns how often each register is still read.
fn remove_dead(unit: &mut Unit) -> Vec<u32> {
    let mut uses = unit.use_counts();
    for inst in unit.code.iter_mut().rev() {
        if inst.results.iter().any(|&reg| uses[reg as usize] > 0) {
            continue;
        }
        match inst.op {
            Op::Alu(_) | Op::Special(_) => {
                inst.reads().for_each(|reg| uses[reg as usize] -= 1);
                inst.erase();
            }
            // An atomic whose result is unused tells its thread nothing, which the scheduler uses.
            Op::Atomic(..) => inst.results.clear(),
            _ => {}
        }
    }
    unit.code.retain(|inst| inst.op != Op::Nop);
    uses
}

/// Turns `t = ...; x = t` into `x = ...`.
fn retarget_moves(unit: &mut Unit, uses: &[u32]) {
    for at in 0..unit.code.len() {
        let Some(Value::Reg(from)) = unit.code[at].moved() else { continue };
        let to = unit.code[at].results[0];
        if uses[from as usize] != 1 || unit.wide[from as usize] != unit.wide[to as usize] {
            continue;
        }
        for before in (at.saturating_sub(RETARGET_WINDOW)..at).rev() {
            let inst = &mut unit.code[before];
            if inst.results.as_slice() == [from] {
                inst.results[0] = to;
                unit.code[at].erase();
                break;
            }
            let leaves = matches!(inst.op, Op::Label(_)) || inst.op.target().is_some();
            if leaves
                || inst.results.iter().any(|&reg| reg == to || reg == from)
                || inst.reads().any(|reg| reg == to)
            {
                break;
            }
        }
    }
}

//! Keeps the fields of stack variables in registers, when their addresses go nowhere.

use rustc_hash::{FxHashMap, FxHashSet};

use super::unit::{Inst, Reg, Unit, Value};
use crate::alu::Alu;
use crate::ir::Op;

/// A stack variable, an offset in it and a size.
type Field = (u32, u32, u32);

/// The fields that a load or store names directly, one for each element.
fn fields(unit: &Unit, inst: &Inst) -> Option<impl Iterator<Item = Field> + use<>> {
    let (Op::Load(transfer) | Op::Store(transfer)) = inst.op else { return None };
    let Value::Stack { variable, offset } = inst.sources[0] else { return None };
    let start = u32::try_from(transfer.offset.checked_add(offset.into())?).ok()?;
    let end = start
        .checked_add(transfer.size)
        .filter(|&end| end <= unit.stack[variable as usize].size)?;
    let size = transfer.ty.size();
    Some((start..end).step_by(size as usize).map(move |offset| (variable, offset, size)))
}

/// The fields whose variable is only accessed directly, and that no other field overlaps.
/// The start of a field may be loaded alone, as a `short` argument is from its word.
fn promotable(unit: &Unit) -> Vec<Field> {
    let mut escapes = vec![false; unit.stack.len()];
    escapes[..unit.interface as usize].fill(true);
    let (mut all, mut stored) = (Vec::new(), FxHashSet::default());
    for inst in &unit.code {
        let direct = fields(unit, inst).map(|fields| all.extend(fields)).is_some();
        stored.extend(fields(unit, inst).filter(|_| inst.results.is_empty()).into_iter().flatten());
        for source in &inst.sources[usize::from(direct)..] {
            if let Value::Stack { variable, .. } = source {
                escapes[*variable as usize] = true;
            }
        }
    }
    all.retain(|field| !escapes[field.0 as usize]);
    all.sort_unstable();
    all.dedup_by(|wider, start| {
        let is_part =
            (start.0, start.1) == (wider.0, wider.1) && (start == wider || !stored.contains(start));
        if is_part {
            *start = *wider;
        }
        is_part
    });
    let mut reach = (0, 0);
    let mut alone = Vec::new();
    for (index, &(variable, offset, size)) in all.iter().enumerate() {
        let end = (variable, offset + size);
        if reach <= (variable, offset)
            && all.get(index + 1).is_none_or(|next| end <= (next.0, next.1))
        {
            alone.push((variable, offset, size));
        }
        reach = reach.max(end);
    }
    alone
}

/// Returns whether anything changed.
pub(super) fn promote(unit: &mut Unit) -> bool {
    let promoted = promotable(unit);
    let register =
        |(variable, offset, size): Field| ((variable, offset), (unit.new_reg(size == 8), size));
    let registers: FxHashMap<(u32, u32), (Reg, u32)> = promoted.into_iter().map(register).collect();
    if registers.is_empty() {
        return false;
    }
    let old = std::mem::take(&mut unit.code);
    unit.code.reserve(old.len());
    for inst in old {
        let promoted = fields(unit, &inst).is_some_and(|mut fields| {
            fields.any(|field| registers.contains_key(&(field.0, field.1)))
        });
        let (Some(fields), Some(&whole)) =
            (fields(unit, &inst).filter(|_| promoted), inst.op.transfer())
        else {
            unit.code.push(inst);
            continue;
        };
        for (index, field) in fields.enumerate() {
            let part = crate::ir::Transfer { offset: 0, size: field.2, ..whole };
            let address = Value::Stack { variable: field.0, offset: field.1 as i32 };
            unit.code.push(match (registers.get(&(field.0, field.1)), inst.results.get(index)) {
                (Some(&(reg, size)), Some(&to))
                    if field.2 < size.max(if unit.wide[to as usize] { 8 } else { 4 }) =>
                {
                    Inst::new(Op::Alu(Alu::extend(whole.ty)), &[to], &[Value::Reg(reg)], inst.site)
                }
                (Some(&(reg, _)), Some(&to)) => Inst::mov(to, Value::Reg(reg), inst.site),
                (Some(&(reg, _)), None) => Inst::mov(reg, inst.sources[index + 1], inst.site),
                (None, Some(&to)) => Inst::new(Op::Load(part), &[to], &[address], inst.site),
                (None, None) => {
                    Inst::new(Op::Store(part), &[], &[address, inst.sources[index + 1]], inst.site)
                }
            });
        }
    }
    true
}

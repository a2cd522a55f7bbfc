//! Gives each stack variable and call argument a register, or else a place in the one frame.

use ldls_ptx::{Instruction, Name, Operand, Type};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{FRAME, Kernel, Step, address_of, make, names, width_of};

/// A `.local` or `.param` variable of one inlined call.
pub(super) struct Slot {
    pub name: Name,
    pub bytes: u64,
    pub align: u32,
    /// The slot under it on the stack.
    pub below: Option<usize>,
}

pub(super) fn lay_out(kernel: &mut Kernel, slots: &[Slot]) {
    let in_memory = slots_in_memory(kernel, slots);
    let mut ends: Vec<u64> = Vec::new();
    let mut offsets = FxHashMap::default();
    let mut promoted = FxHashMap::default();
    for slot in slots {
        let mut end = slot.below.map_or(0, |below| ends[below]);
        if in_memory.contains(&slot.name) {
            let offset = end.next_multiple_of(slot.align.into());
            offsets.insert(&slot.name, offset as i64);
            kernel.frame_align = kernel.frame_align.max(slot.align);
            end = offset + slot.bytes;
        } else {
            promoted.insert(&slot.name, if slot.bytes == 8 { Type::B64 } else { Type::B32 });
        }
        kernel.frame_bytes = kernel.frame_bytes.max(end.next_multiple_of(8));
        ends.push(end);
    }
    for instruction in kernel.steps.iter_mut().filter_map(Step::instruction_mut) {
        let base = address_of(instruction).and_then(|(base, _)| promoted.get_key_value(base?));
        if let Some((&slot, &ty)) = base {
            kernel.registers.insert(slot.clone(), ty);
            *instruction = as_move(instruction, slot);
            continue;
        }
        for operand in &mut instruction.operands {
            let Some(start) = names(operand).first().and_then(|name| offsets.get(*name)) else {
                continue;
            };
            *operand = match *operand {
                Operand::Address { offset, .. } => {
                    Operand::Address { base: Some(FRAME.into()), offset: start + offset }
                }
                Operand::Offset(_, offset) => Operand::Offset(FRAME.into(), start + offset),
                _ => Operand::Offset(FRAME.into(), *start),
            };
        }
    }
}

/// The slots that are used other than by loading or storing all of them to a register of their size.
fn slots_in_memory(kernel: &Kernel, slots: &[Slot]) -> FxHashSet<Name> {
    let sizes: FxHashMap<&Name, u64> = slots.iter().map(|slot| (&slot.name, slot.bytes)).collect();
    let mut in_memory = FxHashSet::default();
    for instruction in kernel.steps.iter().filter_map(Step::instruction) {
        for name in instruction.operands.iter().flat_map(names) {
            let Some(&bytes) = sizes.get(name) else { continue };
            let fits = |operand: &Operand| match operand {
                Operand::Name(value) => {
                    kernel.registers.get(value).is_some_and(|ty| u64::from(ty.size()) == bytes)
                }
                Operand::Vector(_) => false,
                _ => true,
            };
            let is_whole = matches!(instruction.opcode.as_str(), "ld" | "st")
                && address_of(instruction) == Some((Some(name), 0))
                && matches!(bytes, 4 | 8)
                && u64::from(width_of(instruction)) == bytes
                && instruction.operands.iter().all(fits);
            if !is_whole {
                in_memory.insert(name.clone());
            }
        }
    }
    in_memory
}

fn as_move(access: &Instruction, register: &Name) -> Instruction {
    let ty = access.types().last().map_or("b32", Type::name);
    let operand = |operand: &Operand| match operand {
        Operand::Address { .. } => Operand::Name(register.clone()),
        other => other.clone(),
    };
    make(&format!("mov.{ty}"), access.operands.iter().map(operand).collect())
}

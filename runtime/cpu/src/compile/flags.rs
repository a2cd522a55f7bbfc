//! Finds the volatile accesses that act as flags.
//!
//! CUDA code older than `cuda::atomic` signals through volatile variables, and also keeps plain
//! data in them. A flag is told from data by its use: a loop waits on it, or a fence comes just
//! before it is stored.
//!
//! The plain load that gives a loop of compare-and-swaps its first guess counts as one too. CUDA's
//! manual and headers build atomics so, and a stale guess costs only another try.

use rustc_hash::FxHashSet;

use super::unit::{Inst, Reg, Unit, Value};
use crate::ir::{AtomicOp, Op, Strength};

pub(super) fn mark_flags(unit: &mut Unit) {
    let positions = unit.label_positions();
    let back_edges = unit.code.iter().enumerate().filter_map(|(end, inst)| {
        Some((positions[inst.op.target()? as usize], end)).filter(|(start, _)| *start < end)
    });
    let loops: Vec<(usize, usize)> = back_edges.collect();
    mark_first_guesses(&mut unit.code, &loops);
    for at in 0..unit.code.len() {
        let is_flag = match unit.code[at].op {
            Op::Load(transfer) if transfer.strength == Strength::Volatile => {
                let enclosing = loops.iter().filter(|(start, end)| (start..end).contains(&&at));
                let innermost = enclosing.min_by_key(|(start, end)| end - start);
                innermost.is_some_and(|&(start, end)| {
                    decides_exit(&unit.code, at, start, end, &positions)
                })
            }
            Op::Store(transfer) if transfer.strength == Strength::Volatile => {
                follows_fence(&unit.code[..at])
            }
            _ => false,
        };
        if let (true, Op::Load(transfer) | Op::Store(transfer)) = (is_flag, &mut unit.code[at].op) {
            transfer.strength = Strength::Flag;
        }
    }
}

/// The loads from which the expected value of a compare-and-swap in a loop is computed.
fn mark_first_guesses(code: &mut [Inst], loops: &[(usize, usize)]) {
    /// How many instructions may compute the new value in between.
    const REACH: usize = 2000;
    for swap in 0..code.len() {
        let Op::Atomic(target, AtomicOp::CompareAndSwap) = code[swap].op else { continue };
        if !loops.iter().any(|(start, end)| (start..end).contains(&&swap)) {
            continue;
        }
        let mut wanted: FxHashSet<_> = code[swap].sources[1].reg().into_iter().collect();
        for inst in code[..swap].iter_mut().rev().take(REACH) {
            if !inst.results.iter().any(|reg| wanted.contains(reg)) {
                continue;
            }
            match &mut inst.op {
                Op::Alu(_) => wanted.extend(inst.reads()),
                Op::Load(transfer)
                    if transfer.size == target.size
                        && is_in_memory(inst.sources[0])
                        && matches!(transfer.strength, Strength::Weak | Strength::Volatile) =>
                {
                    transfer.strength = Strength::Flag
                }
                _ => {}
            }
        }
    }
}

fn is_in_memory(address: Value) -> bool {
    !matches!(address, Value::Stack { .. })
}

/// The registers that the address of the load at `load` depends on, and that the loop changes.
fn moving_inputs(code: &[Inst], load: usize, start: usize, end: usize) -> FxHashSet<Reg> {
    let mut inputs: FxHashSet<_> = code[load].sources[0].reg().into_iter().collect();
    for inst in code[start..load].iter().rev() {
        if inst.results.iter().filter(|reg| inputs.remove(reg)).count() > 0 {
            inputs.extend(inst.reads());
        }
    }
    let changed = code[start..=end].iter().flat_map(|inst| inst.results.iter().copied());
    changed.filter(|reg| inputs.contains(reg)).collect()
}

/// Whether the value loaded at `load` reaches a branch that leaves or repeats the loop. A load that
/// moves on only for what it sees may also do so through what another branch on it skips.
fn decides_exit(code: &[Inst], load: usize, start: usize, end: usize, positions: &[usize]) -> bool {
    let derived_at_exit = |follows_control: bool| {
        let mut derived: FxHashSet<_> = code[load].results.iter().copied().collect();
        let mut controlled = 0..0;
        let exits = (load + 1..=end).chain(start..load).any(|at| {
            let inst = &code[at];
            if !controlled.contains(&at) && !inst.reads().any(|reg| derived.contains(&reg)) {
                return false;
            }
            derived.extend(&inst.results);
            let Some(target) = inst.op.target().map(|label| positions[label as usize]) else {
                return false;
            };
            if follows_control {
                controlled =
                    at..target.max(if controlled.contains(&at) { controlled.end } else { 0 });
            }
            !(start + 1..=end).contains(&target)
        });
        exits.then_some(derived)
    };
    derived_at_exit(false).is_some()
        || derived_at_exit(true)
            .is_some_and(|it| moving_inputs(code, load, start, end).is_subset(&it))
}

fn follows_fence(before: &[Inst]) -> bool {
    let publishes = |inst: &&Inst| match inst.op {
        Op::Store(_) => is_in_memory(inst.sources[0]),
        Op::Fence(_) => true,
        _ => false,
    };
    before.iter().rev().find(publishes).is_some_and(|inst| matches!(inst.op, Op::Fence(_)))
}

//! PTX ISA, "bar", "barrier.cluster" and "mbarrier".

use super::registers::{Registers, Yield};
use crate::builtins::device::sync_warp;
use crate::eval::{Door, Evaluator};
use crate::sema::Level;
use ldls_model::{AccessKind, Home, Term};
use ldls_ptx::Instruction;

pub fn is_poll(instruction: &Instruction) -> bool {
    instruction.opcode == "mbarrier"
        && (instruction.has("try_wait") || instruction.has("test_wait"))
}

/// `bar` and `barrier`. `None` if it is not known.
pub fn numbered(
    ev: &mut Evaluator,
    registers: &Registers,
    instruction: &Instruction,
) -> Option<Yield> {
    let (has, span) = (|word| instruction.has(word), registers.span);
    let site = (span, registers.index);
    let [number, count] = [0, 1].map(|index| registers.value(ev, instruction, index));
    if has("warp") {
        sync_warp(ev, number, span);
    } else if has("cluster") {
        ev.cluster_sizes();
        let door = ev.door(Home::Cluster, &Term::zero(), None, site);
        match has("arrive") {
            true => drop(ev.arrive(&door, Term::int(1), !has("relaxed"), None)),
            false => ev.await_token(&door, None),
        }
    } else if has("red") {
        return None;
    } else if let Some(number) = number
        .as_ref()?
        .as_int()
        .filter(|it| count.is_none() && (*it == 0 || !ev.has_counted_barrier(*it)))
    {
        ev.barrier(1, instruction.opcode == "bar" || has("aligned") || number != 0, span);
    } else {
        let quorum = count.or(Some(ev.grid()?.size(Level::Block)));
        let door = ev.door(Home::Named, &number?, Some(16), site);
        ev.arrive(&door, Term::int(1), true, quorum);
        if has("sync") {
            ev.await_token(&door, None);
        }
    }
    Some(Yield::Nothing)
}

fn door(ev: &mut Evaluator, registers: &Registers, instruction: &Instruction) -> Option<Door> {
    Some(ev.mbarrier(&registers.places(instruction, 8)?.pop()?, registers.index))
}

/// A poll that succeeds.
pub fn wait(ev: &mut Evaluator, registers: &Registers, instruction: &Instruction) -> Option<()> {
    let phase = registers.value(ev, instruction, 2).filter(|_| !instruction.has("relaxed"))?;
    let door = door(ev, registers, instruction)?;
    match instruction.has("parity") {
        true => ev.await_parity(&door, phase),
        false => ev.await_token(&door, Some(phase)),
    }
    Some(())
}

pub fn mbarrier(
    ev: &mut Evaluator,
    registers: &Registers,
    instruction: &Instruction,
) -> Option<Yield> {
    let has = |word| instruction.has(word);
    if is_poll(instruction) {
        let succeeds = ev.poll();
        ev.when(&succeeds, |ev| wait(ev, registers, instruction)).unwrap_or(Some(()))?;
        return Some(Yield::Known(Term::from_cond(&succeeds)));
    }
    let place = registers.places(instruction, 8)?.pop()?;
    let amount = registers.value(ev, instruction, if has("arrive") { 2 } else { 1 });
    if has("init") {
        // No barrier counts 0, so the prelude says with it that all who use this one count.
        ev.init_mbarrier(&place, Some(amount?).filter(|count| count.as_int() != Some(0)));
    } else if has("inval") {
        ev.touch_range(&place, &Term::int(8), AccessKind::Write, false);
    } else if has("arrive") || has("expect_tx") {
        let door = door(ev, registers, instruction)?;
        if has("expect_tx") {
            ev.expect_bytes(&door, amount.as_ref()?);
        }
        if has("arrive") {
            let weight = amount.filter(|_| !has("expect_tx")).unwrap_or_else(|| Term::int(1));
            return Some(Yield::Known(ev.arrive(&door, weight, !has("relaxed"), None)));
        }
    } else {
        return None;
    }
    Some(Yield::Nothing)
}

/// `cp.async.mbarrier.arrive`
pub fn tie_copies(
    ev: &mut Evaluator,
    registers: &Registers,
    instruction: &Instruction,
) -> Option<()> {
    let door = door(ev, registers, instruction)?;
    ev.tie_copies(&door);
    if instruction.has("noinc") {
        ev.arrive(&door, Term::int(1), false, None);
    }
    Some(())
}

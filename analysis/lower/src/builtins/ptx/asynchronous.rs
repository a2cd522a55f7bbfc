//! Copies and products that go on after their instruction. PTX ISA, "Asynchronous copy", "Tensors",
//! "Asynchronous Warpgroup Level Matrix Instructions" and "Matrix Descriptor Format".

use super::barriers::tie_copies;
use super::registers::{Registers, Yield};
use crate::digest::digest;
use crate::eval::{Allocation, Evaluator, Manner, Pointee, Storage, base_address, holds_address};
use crate::sema::{Level, Place};
use ldls_model::{
    AccessKind, Assumption, AtomKind, Atomic, Atoms, Cond, GapKind, Mode, Queue, Scope, Term,
    Timing,
};
use ldls_ptx::{Instruction, Operand as Argument};

const WARPGROUP_SIZE: i128 = 128;
/// More than any block has.
const ALL_SHARED_MEMORY: i128 = 1 << 20;

/// `cp`. `None` if it is not known.
pub fn copy(ev: &mut Evaluator, registers: &Registers, instruction: &Instruction) -> Option<Yield> {
    let (has, span) = (|word| instruction.has(word), registers.span);
    let queues: &[Queue] = match (has("bulk"), has("read")) {
        (true, true) => &[Queue::BulkReads],
        (true, false) => &[Queue::BulkReads, Queue::BulkWrites],
        (false, _) => &[Queue::Copies],
    };
    if has("commit_group") || has("wait_all") {
        queues.iter().for_each(|&queue| ev.commit(queue, span));
    }
    if has("wait_group") || has("wait_all") {
        let newest = registers.value(ev, instruction, 0).unwrap_or_else(Term::zero);
        queues.iter().for_each(|&queue| ev.await_groups(queue, &newest, span));
    } else if has("commit_group") || has("prefetch") {
    } else if has("bulk") {
        bulk_copy(ev, registers, instruction)?;
    } else if has("mbarrier") {
        tie_copies(ev, registers, instruction)?;
    } else {
        let [to, from] = <[Place; 2]>::try_from(registers.places(instruction, 1)?).ok()?;
        let size = registers.value(ev, instruction, 2)?;
        ev.copy_async(&to, &from, &size, false);
    }
    Some(Yield::Nothing)
}

fn bulk_copy(ev: &mut Evaluator, registers: &Registers, instruction: &Instruction) -> Option<()> {
    let is_tensor = instruction.has("tensor");
    let bytes = if is_tensor { None } else { Some(registers.value(ev, instruction, 2)?) };
    let mut places = registers.places(instruction, 1)?;
    let mut timings = [Queue::BulkWrites, Queue::BulkReads].map(Timing::Queued);
    if !instruction.has("bulk_group") {
        let door = ev.mbarrier(&places.pop()?, registers.index);
        ev.promise_bytes(&door, bytes.clone());
        timings = [Timing::Signalled(door.channel.unwrap_or(usize::MAX)); 2];
    }
    if instruction.modifiers.iter().any(|it| it.starts_with("multicast")) {
        ev.gap(registers.span, GapKind::Gate("a copy signals it in several blocks".into()));
    }
    let mut manners = [0, 1]
        .map(|end| Manner::deferred([AccessKind::Write, AccessKind::Read][end], timings[end]));
    if instruction.has("reduce") {
        manners[0].mode = Mode::Atomic { scope: Scope::Device, operation: Atomic::Other };
    }
    let mut places = places.into_iter();
    for (operand, manner) in instruction.operands.iter().zip(&manners) {
        match (operand, &bytes) {
            (Argument::Coordinates(parts), _) => touch_tensor(ev, registers, parts, manner)?,
            (_, Some(bytes)) => ev.touch_later(&places.next()?, bytes, manner),
            (_, None) => touch_box(ev, &places.next()?, manner)?,
        }
    }
    Some(())
}

/// The tensor map holds a box's size. It is no more than the distance to the next stage.
fn touch_box(ev: &mut Evaluator, place: &Place, manner: &Manner) -> Option<()> {
    let target = ev.only_target(&place.address)?;
    ev.rely_on(Assumption::BoxFitsStage(ev.store[target.slot].name.clone()));
    let stage = Some(target.offset.content()).filter(|stride| *stride >= 128);
    let before = ev.spmd.order;
    ev.touch_later(place, &Term::int(stage.unwrap_or(ALL_SHARED_MEMORY)), manner);
    ev.spmd.boxes.extend(before + 1..=ev.spmd.order);
    Some(())
}

/// `[map, {coordinates}]`. The tensor is an object of its own, with a row for each box.
fn touch_tensor(
    ev: &mut Evaluator,
    registers: &Registers,
    parts: &[Argument],
    manner: &Manner,
) -> Option<()> {
    let map = registers.operand(ev, parts.first()?)?;
    let coordinates = parts.get(1)?.parts().iter().map(|it| registers.operand(ev, it));
    let coordinates = coordinates.collect::<Option<Vec<Term>>>()?;
    let holder = ev.pointees(&map).into_iter().find_map(|pointee| match pointee {
        Pointee::Object(target) => Some(ev.store[target.slot].name.clone()),
        Pointee::Elsewhere(_) => None,
    });
    let (name, identity) = (holder?, digest(("tensor", &map)));
    if ev.store.find(identity).is_none() {
        let mut object = Allocation::new(name.clone(), identity, Storage::Static, registers.span);
        object.assumption = Some(Assumption::BoxesApart(name.clone()));
        ev.store.add(object);
    }
    let place = registers.place(base_address(identity, &name, coordinates, false), 1);
    ev.touch_later(&place, &Term::int(1), manner);
    Some(())
}

/// `wgmma`. Its first thread stands for the warpgroup.
pub fn product(
    ev: &mut Evaluator,
    registers: &Registers,
    instruction: &Instruction,
) -> Option<Yield> {
    let span = registers.span;
    if instruction.has("commit_group") {
        ev.commit(Queue::Products, span);
    } else if instruction.has("wait_group") {
        let newest = registers.value(ev, instruction, 0)?;
        ev.await_groups(Queue::Products, &newest, span);
    } else if !instruction.has("fence") {
        let shape = instruction.modifiers.iter().find_map(|it| it.strip_prefix("m64n"))?;
        let columns: i128 =
            shape.split_once('k')?.0.parse().ok().filter(|_| !instruction.has("sp"))?;
        let is_first =
            Cond::zero(&ev.read_rank(Level::Block)?.floor_mod(&Term::int(WARPGROUP_SIZE)));
        let flags = instruction.operands.get(6..).unwrap_or_default();
        for (index, lines, flag) in [(1, 64, flags.first()), (2, columns, flags.last())] {
            let Some(descriptor) = registers.value(ev, instruction, index) else { continue };
            let is_transposed = flag.is_some_and(|flag| *flag != Argument::Int(0));
            let (start, size) = described(ev, &descriptor, lines, is_transposed)?;
            let manner = Manner::deferred(AccessKind::Read, Timing::Queued(Queue::Products));
            ev.when(&is_first, |ev| {
                ev.touch_later(&registers.place(start, 1), &Term::int(size), &manner)
            });
        }
        return Some(Yield::Unknown);
    }
    Some(Yield::Nothing)
}

/// The start and the size of the bytes that hold the `lines` of a matrix.
fn described(
    ev: &Evaluator,
    descriptor: &Term,
    lines: i128,
    is_transposed: bool,
) -> Option<(Term, i128)> {
    let atoms = Atoms::of_term(descriptor);
    let base = atoms.iter().find(|it| holds_address(&it.term()))?.term();
    // The descriptor of an object at 0, which is as aligned as any must be.
    let offset_only = ldls_model::Substitution::one(base.as_atom()?, Term::zero()).term(descriptor);
    let field = |at: u32, bits: u32| {
        offset_only.floor_div(&Term::int(1i128 << at)).floor_mod(&Term::int(1i128 << bits))
    };
    let (leading, stride) = (field(16, 14).as_int()? * 16, field(32, 14).as_int()? * 16);
    let pitch = [16, 128, 64, 32][field(62, 2).as_int()? as usize];
    // The field has room for every address in shared memory, so nothing wraps.
    let mut start = field(0, 14);
    while let Some(AtomKind::Mod(inner, by)) = start.as_atom().map(|it| it.kind().clone())
        && by.range().lo >= 1 << 14
    {
        start = inner;
    }
    let start = (start * 16).floor_div(&Term::int(pitch)) * pitch;
    let steps = match (is_transposed, pitch) {
        (false, 16) | (true, 16) => (lines / 8 - 1) * stride + leading,
        (false, _) => (lines / 8 - 1) * stride,
        (true, _) => (lines * 2 - 1) / pitch * leading + stride,
    };
    ev.only_target(&base).map(|_| (base + start, steps + 8 * pitch))
}

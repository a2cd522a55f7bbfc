//! Finds the object that each access is in, so that most are redirected by one addition.

use ldls_ptx::{Instruction, Name, Operand, Space};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{FRAME, Globals, Kernel, Step, address_of, defined_and_used, width_of};
use crate::{Error, Job, Role, decline};

/// Where an access goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Points {
    /// An index into the job's objects.
    Object(usize),
    Shared {
        proved: bool,
    },
    /// Only the address tells.
    Anywhere,
}

/// What a register holds, over all its assignments.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Value {
    Pointer(Points),
    /// A pointer to the stack, or to what is never written.
    Untracked,
    /// A number, or something loaded from memory.
    Plain,
}

const MIXED: Value = Value::Pointer(Points::Anywhere);

struct Analysis<'a> {
    kernel: &'a Kernel<'a>,
    job: &'a Job<'a>,
    /// Registers so far, and variables.
    values: FxHashMap<Name, Value>,
}

pub(super) fn resolve(kernel: &mut Kernel, job: &Job, globals: &Globals) -> Result<(), Error> {
    let values = Analysis::run(kernel, job, globals);
    let needed = needed_registers(kernel);
    for step in &mut kernel.steps {
        let Step::Do(instruction) = step else { continue };
        let Some((base, _)) = address_of(instruction) else { continue };
        let points = match base.and_then(|base| values.get(base)) {
            _ if matches!(
                instruction.space(),
                Some(Space::Local | Space::Param | Space::Const)
            ) =>
            {
                continue;
            }
            Some(Value::Untracked) if instruction.opcode != "atom" => continue,
            Some(Value::Pointer(points)) => *points,
            _ => Points::Anywhere,
        };
        if matches!(instruction.opcode.as_str(), "atom" | "red") {
            let is_proved =
                matches!(points, Points::Object(at) if job.objects[at].role == Role::Proved);
            let (results, _) = defined_and_used(instruction);
            if !is_proved || results.iter().any(|result| needed.contains(*result)) {
                return decline("the kernel uses atomics");
            }
        }
        *step = Step::Access(instruction.clone(), points);
    }
    Ok(())
}

/// The registers whose value reaches anything but a `mov`.
fn needed_registers(kernel: &Kernel) -> FxHashSet<Name> {
    let mut sources: FxHashMap<&Name, Vec<&Name>> = FxHashMap::default();
    let mut pending = Vec::new();
    for instruction in kernel.steps.iter().filter_map(Step::instruction) {
        let (defined, used) = defined_and_used(instruction);
        match instruction.opcode.as_str() {
            "mov" => defined.iter().for_each(|name| sources.entry(name).or_default().extend(&used)),
            _ => pending.extend(used),
        }
    }
    let mut needed = FxHashSet::default();
    while let Some(name) = pending.pop() {
        needed.insert(name.clone());
        pending.extend(sources.remove(name).unwrap_or_default());
    }
    needed
}

impl Analysis<'_> {
    fn run(kernel: &Kernel, job: &Job, globals: &Globals) -> FxHashMap<Name, Value> {
        let mut analysis = Analysis { kernel, job, values: FxHashMap::default() };
        analysis.values.insert(FRAME.into(), Value::Untracked);
        for variable in &kernel.variables {
            let proved = job.proved_shared.iter().any(|name| *name == variable.name);
            let value = match (variable.space, globals.get(&variable.name)) {
                (Space::Shared, _) => Value::Pointer(Points::Shared { proved }),
                (_, Some(&address)) => analysis.constant(address),
                _ => Value::Untracked,
            };
            analysis.values.insert(variable.name.clone(), value);
        }
        while analysis.sweep() {}
        analysis.values
    }

    /// Gives whether anything changed. A register changes at most twice.
    fn sweep(&mut self) -> bool {
        let mut changed = false;
        for instruction in self.kernel.steps.iter().filter_map(Step::instruction) {
            let (defined, _) = defined_and_used(instruction);
            let Some(value) = self.result(instruction, defined.len()) else { continue };
            for name in defined {
                let old = self.values.get(name).copied();
                let new = old.map_or(value, |old| join(old, value));
                changed |= old != Some(new);
                self.values.insert(name.clone(), new);
            }
        }
        changed
    }

    fn constant(&self, address: u64) -> Value {
        let holds = |object: &crate::Object| {
            address.wrapping_sub(object.buffer.address) < object.buffer.size
        };
        match self.job.objects.iter().position(holds) {
            Some(at) if self.job.objects[at].role == Role::ReadOnly => Value::Untracked,
            Some(at) => Value::Pointer(Points::Object(at)),
            None => Value::Plain,
        }
    }

    /// `None` while a register has no known assignment.
    fn operand(&self, operand: &Operand) -> Option<Value> {
        match operand {
            Operand::Name(name) | Operand::Offset(name, _) => match self.values.get(name) {
                None if self.kernel.registers.contains_key(name) => None,
                value => Some(value.copied().unwrap_or(Value::Plain)),
            },
            _ => Some(Value::Plain),
        }
    }

    fn result(&self, instruction: &Instruction, results: usize) -> Option<Value> {
        let inputs = instruction.operands.get(1..)?;
        let input = |index: usize| self.operand(inputs.get(index)?);
        let offset = |a: Value, b: Value| match (a, b) {
            (Value::Plain, other) | (other, Value::Plain) => other,
            _ => MIXED,
        };
        Some(match instruction.opcode.as_str() {
            "ld" => self.argument(instruction).map_or(Value::Plain, |it| self.constant(it)),
            "mov" | "cvta" | "cvt" if results == 1 => input(0)?,
            "add" => offset(input(0)?, input(1)?),
            "sub" if input(1)? == Value::Plain => input(0)?,
            "mad" if input(0)? == Value::Plain && input(1)? == Value::Plain => input(2)?,
            "selp" => join(input(0)?, input(1)?),
            _ if inputs.iter().filter_map(|it| self.operand(it)).all(|it| it == Value::Plain) => {
                Value::Plain
            }
            _ => MIXED,
        })
    }

    /// The value of a 64-bit load from the kernel's parameters.
    fn argument(&self, load: &Instruction) -> Option<u64> {
        let (base, offset) =
            address_of(load).filter(|_| width_of(load) == 8 && load.vector() == 1)?;
        let index = self.kernel.entry.params.iter().position(|it| Some(&it.name) == base)?;
        let bytes = self.job.launch.args.get(index)?.get(usize::try_from(offset).ok()?..)?;
        Some(u64::from_le_bytes(*bytes.first_chunk()?))
    }
}

fn join(a: Value, b: Value) -> Value {
    if a == b { a } else { MIXED }
}

//! A kernel as one function with no calls, and what the rewrite needs to know about it.

mod flatten;
mod frame;
mod provenance;
mod regions;

use ldls_device::Place;
use ldls_ptx::{Function, Instruction, Module, Name, Operand, Space, Type, Variable};
use rustc_hash::FxHashMap;

pub(crate) use provenance::Points;
pub(crate) use regions::Region;

use crate::{Error, Job, decline};

/// The one local array that holds the stacks of all the functions.
pub(crate) const FRAME: &str = "ld_frame";

pub(crate) enum Step {
    Label(Name),
    Do(Instruction),
    /// A load, store or atomic that may reach global or shared memory.
    Access(Instruction, Points),
    /// A barrier of the whole block.
    Barrier(Instruction),
    Exit,
}

impl Step {
    pub(crate) fn instruction(&self) -> Option<&Instruction> {
        match self {
            Step::Do(it) | Step::Access(it, _) | Step::Barrier(it) => Some(it),
            Step::Label(_) | Step::Exit => None,
        }
    }

    fn instruction_mut(&mut self) -> Option<&mut Instruction> {
        match self {
            Step::Do(it) | Step::Access(it, _) | Step::Barrier(it) => Some(it),
            Step::Label(_) | Step::Exit => None,
        }
    }
}

pub(crate) struct Kernel<'a> {
    pub module: &'a Module,
    pub entry: &'a Function,
    /// Ends with the only `Exit`.
    pub steps: Vec<Step>,
    pub registers: FxHashMap<Name, Type>,
    /// The shared, global and constant variables that it names.
    pub variables: Vec<&'a Variable>,
    pub frame_bytes: u64,
    pub frame_align: u32,
}

impl<'a> Kernel<'a> {
    /// Inlines every call. Registers keep a suffix for their call until [`Kernel::resolve`].
    pub(crate) fn new(job: &Job<'a>) -> Result<Self, Error> {
        match job.module.function(&job.launch.kernel) {
            Some(entry) => flatten::flatten(job.module, entry),
            None => decline(format!("the module has no kernel `{}`", job.launch.kernel)),
        }
    }

    /// Finds where each access points, then lets all calls of a function share its registers.
    pub(crate) fn resolve(&mut self, job: &Job, globals: &Globals) -> Result<(), Error> {
        provenance::resolve(self, job, globals)?;
        let shared_name = |name: &Name| match name.split_once(flatten::CALL_SUFFIX) {
            Some((stem, _)) => Name::from(stem),
            None => name.clone(),
        };
        for instruction in self.steps.iter_mut().filter_map(Step::instruction_mut) {
            rename(instruction, &mut |name| *name = shared_name(name));
        }
        let registers = self.registers.iter();
        self.registers = registers.map(|(name, ty)| (shared_name(name), *ty)).collect();
        Ok(())
    }

    pub(crate) fn has_barriers(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Barrier(_)))
    }

    pub(crate) fn variables_in(&self, space: Space) -> impl Iterator<Item = &'a Variable> {
        self.variables.iter().copied().filter(move |variable| variable.space == space)
    }

    /// The region that starts at the entry, then one for each barrier, then an empty one for the exit.
    pub(crate) fn regions(&self) -> Vec<Region> {
        regions::regions(self)
    }

    /// The places of the accesses among `steps`, each once.
    pub(crate) fn places(&self, steps: impl IntoIterator<Item = usize>) -> Vec<Place> {
        let place = |index: usize| {
            let Step::Access(instruction, _) = &self.steps[index] else { return None };
            let loc = instruction.loc.as_ref()?;
            let file = self.module.files.get(&loc.file)?.clone();
            Some(Place { file, line: loc.line, column: loc.column })
        };
        let mut places: Vec<Place> = steps.into_iter().filter_map(place).collect();
        places.sort();
        places.dedup();
        places
    }
}

/// The addresses of the original module's global variables, which the rewritten one goes on using.
pub(crate) type Globals = FxHashMap<Name, u64>;

fn rename(instruction: &mut Instruction, change: &mut impl FnMut(&mut Name)) {
    fn visit(operand: &mut Operand, change: &mut impl FnMut(&mut Name)) {
        match operand {
            Operand::Name(name) | Operand::Offset(name, _) | Operand::Not(name) => change(name),
            Operand::Address { base: Some(name), .. } => change(name),
            Operand::Pair(first, second) => [first, second].into_iter().for_each(change),
            Operand::Coordinates(parts) | Operand::Vector(parts) | Operand::List(parts) => {
                parts.iter_mut().for_each(|part| visit(part, change));
            }
            _ => {}
        }
    }
    instruction.guard.iter_mut().for_each(|guard| change(&mut guard.predicate));
    instruction.operands.iter_mut().for_each(|operand| visit(operand, change));
}

/// The names in an operand: registers, variables and labels.
pub(crate) fn names(operand: &Operand) -> Vec<&Name> {
    match operand {
        Operand::Name(name) | Operand::Offset(name, _) | Operand::Not(name) => vec![name],
        Operand::Address { base: Some(name), .. } => vec![name],
        Operand::Pair(first, second) => vec![first, second],
        Operand::Coordinates(parts) | Operand::Vector(parts) | Operand::List(parts) => {
            parts.iter().flat_map(names).collect()
        }
        _ => Vec::new(),
    }
}

/// The names that an instruction assigns, and those that it reads.
fn defined_and_used(instruction: &Instruction) -> (Vec<&Name>, Vec<&Name>) {
    let has_result = match instruction.opcode.as_str() {
        "st" | "red" | "bra" | "nanosleep" => false,
        "bar" | "barrier" => instruction.has("red"),
        _ => true,
    };
    let results = usize::from(has_result).min(instruction.operands.len());
    let (defined, used) = instruction.operands.split_at(results);
    let guard = instruction.guard.iter().map(|guard| &guard.predicate);
    (defined.iter().flat_map(names).collect(), used.iter().flat_map(names).chain(guard).collect())
}

/// The base and offset of an instruction's memory operand.
pub(crate) fn address_of(instruction: &Instruction) -> Option<(Option<&Name>, i64)> {
    instruction.operands.iter().find_map(|operand| match operand {
        Operand::Address { base, offset } => Some((base.as_ref(), *offset)),
        _ => None,
    })
}

/// The bytes that a load or store moves.
pub(crate) fn width_of(instruction: &Instruction) -> u32 {
    instruction.types().last().map_or(0, Type::size) * instruction.vector()
}

/// An instruction such as `mov.u64`, with no guard and no place.
fn make(mnemonic: &str, operands: Vec<Operand>) -> Instruction {
    let mut parts = mnemonic.split('.').map(Name::from);
    let opcode = parts.next().unwrap_or_default();
    Instruction { guard: None, opcode, modifiers: parts.collect(), operands, loc: None }
}

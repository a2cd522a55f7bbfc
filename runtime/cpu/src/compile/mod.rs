//! Turns a kernel's PTX into steps for the executor, once.
//!
//! Debug PTX is mostly moves, calls and stack traffic. Calls are inlined, stack variables become
//! registers and constants are folded; no access to shared or global memory is ever removed,
//! merged or moved.

mod arithmetic;
mod calls;
mod clusters;
mod copies;
mod emit;
mod flags;
mod flow;
mod matrices;
mod mbarriers;
mod packed;
mod promote;
mod registers;
mod simplify;
mod synchronize;
mod transfer;
mod translate;
mod unit;
mod warpgroups;

use ldls_ptx::Name;
use rustc_hash::FxHashMap;

use crate::kernel::{Kernel, Routine, SharedVariable, Site};
use crate::memory::address;
use crate::module::LoadedModule;

/// Each round of simplification can expose more for the next; real code settles in about five.
const MAX_ROUNDS: usize = 10;

/// What the functions of one kernel share while they are compiled.
struct Compiler<'a> {
    module: &'a LoadedModule,
    kernel: Kernel,
    /// Functions that need a routine of their own, by their index in the module.
    wanted: Vec<usize>,
    inlined_sizes: FxHashMap<usize, usize>,
    shared: FxHashMap<(Option<usize>, Name), u32>,
}

pub(crate) fn compile(module: &LoadedModule, entry: usize) -> Kernel {
    let kernel = Kernel {
        sites: vec![Site::default()],
        files: module.ptx.files.clone(),
        ..Kernel::default()
    };
    let mut compiler = Compiler {
        module,
        kernel,
        wanted: vec![entry],
        inlined_sizes: FxHashMap::default(),
        shared: FxHashMap::default(),
    };
    let mut done = 0;
    while let Some(&function) = compiler.wanted.get(done) {
        let routine = compiler.routine(function);
        compiler.kernel.routine_of.insert(function, done);
        compiler.kernel.routines.push(routine);
        done += 1;
    }
    compiler.kernel
}

impl Compiler<'_> {
    fn routine(&mut self, function: usize) -> Routine {
        let mut unit = translate::translate(self, function);
        for _ in 0..MAX_ROUNDS {
            let before = unit.code.len();
            flow::tidy(&mut unit);
            simplify::simplify(&mut unit);
            if !promote::promote(&mut unit) && unit.code.len() == before {
                break;
            }
        }
        flow::tidy(&mut unit);
        flags::mark_flags(&mut unit);
        emit::emit(unit, &mut self.kernel)
    }

    fn want(&mut self, function: usize) {
        if !self.wanted.contains(&function) {
            self.wanted.push(function);
        }
    }

    /// The address of a shared variable, declared in `owner` or in the module.
    fn shared_variable(
        &mut self,
        owner: Option<usize>,
        variable: &ldls_ptx::Variable,
    ) -> Option<u32> {
        let size = Some(variable.size()).filter(|&size| size > 0);
        let key =
            if size.is_some() { (owner, variable.name.clone()) } else { (None, Name::default()) };
        if let Some(&known) = self.shared.get(&key) {
            return Some(known);
        }
        let address = address::shared(self.kernel.shared.len())? + self.low_bits(size)?;
        self.kernel.shared.push(SharedVariable { name: variable.name.to_string(), size, address });
        self.shared.insert(key, address);
        Some(address)
    }

    /// Where descriptors are made, the low bits alone must tell variables apart. Dynamic memory
    /// starts at 0, and the others are stacked from the top down, aligned for any swizzle.
    fn low_bits(&self, size: Option<u64>) -> Option<u32> {
        let Some(size) = size.filter(|_| self.module.has_descriptors) else { return Some(0) };
        let fixed = self.kernel.shared.iter().filter(|it| it.size.is_some());
        let lowest = fixed.map(|it| it.address % address::DESCRIBED_BYTES).min();
        let start =
            lowest.unwrap_or(address::DESCRIBED_BYTES).checked_sub(size.try_into().ok()?)?;
        Some(start - start % if size < 1024 { 128 } else { 1024 })
    }
}

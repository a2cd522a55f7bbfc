//! Turns a kernel's PTX into steps for the executor, once.
//!
//! Debug PTX is mostly moves, calls and stack traffic. Calls are inlined, stack variables become
//! registers and constants are folded; no access to shared or global memory is ever removed,
//! merged or moved.

mod arithmetic;
mod calls;
mod copies;
mod emit;
mod flags;
mod flow;
mod matrices;
mod packed;
mod promote;
mod registers;
mod simplify;
mod synchronize;
mod transfer;
mod translate;
mod unit;

use ldls_ptx::Name;
use rustc_hash::FxHashMap;

use crate::kernel::{Kernel, Routine, SharedVariable, Site};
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
    shared: FxHashMap<(Option<usize>, Name), usize>,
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

    /// The index of a shared variable, declared in `owner` or in the module.
    fn shared_variable(&mut self, owner: Option<usize>, variable: &ldls_ptx::Variable) -> usize {
        let size = Some(variable.size()).filter(|&size| size > 0);
        let key =
            if size.is_some() { (owner, variable.name.clone()) } else { (None, Name::default()) };
        *self.shared.entry(key).or_insert_with(|| {
            self.kernel.shared.push(SharedVariable { name: variable.name.to_string(), size });
            self.kernel.shared.len() - 1
        })
    }
}

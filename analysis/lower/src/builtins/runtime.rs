//! The CUDA runtime API, as far as it decides a launch.

use super::Call;
use super::device::WARP_SIZE;
use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::types::Type;
use ldls_model::{Cond, Role, Term};
use rustc_hash::FxHashSet;
use std::sync::LazyLock;

/// Functions that launch a kernel without `<<<>>>`.
pub const LAUNCH_FUNCTIONS: [&str; 3] =
    ["cudaLaunchKernel", "cudaLaunchKernelEx", "cudaLaunchCooperativeKernel"];

const ALLOCATORS: [&str; 5] =
    ["cudaMalloc", "cudaMallocManaged", "cudaMallocHost", "cudaHostAlloc", "cudaMallocAsync"];

static RUNTIME_FUNCTIONS: LazyLock<FxHashSet<&str>> =
    LazyLock::new(|| include_str!("runtime_functions.txt").split_ascii_whitespace().collect());

impl Machine<'_> {
    pub fn runtime_builtin(&mut self, call: &Call) -> Option<Operand> {
        if !RUNTIME_FUNCTIONS.contains(call.name) {
            return None;
        }
        if self.region.is_some() {
            return ALLOCATORS.contains(&call.name).then(|| self.allocate_into(call))?;
        }
        match call.name {
            name if ALLOCATORS.contains(&name) => return self.allocate_into(call),
            "cudaMallocPitch" => {
                let (place, width) = (self.arg_pointee(call, 1)?, self.arg(call, 2)?.term);
                let pitch = self.input("pitch", &Type::size()) * 256;
                self.assume(&Cond::le(&width, &pitch));
                self.store_scalar(&place, &pitch);
                return self.allocate_into(call);
            }
            "cudaHostGetDevicePointer" => {
                let (place, host) = (self.arg_pointee(call, 0)?, self.arg(call, 1)?.term);
                self.store_scalar(&Place { ty: Type::void().pointer(), ..place }, &host);
            }
            "cudaGetSymbolAddress" => {
                let (place, symbol) =
                    (self.arg_pointee(call, 0)?, call.args.get(1)?.place()?.address.clone());
                self.store_scalar(&Place { ty: Type::void().pointer(), ..place }, &symbol);
            }
            name if name.starts_with("cudaOccupancyMaxPotentialBlockSize") => {
                let warps =
                    self.variable("warps", Role::Input, ldls_model::Range::new(1, 32)).term();
                let blocks = self.input("blocks", &Type::unsigned());
                for (index, value) in [(0, blocks), (1, warps * 32)] {
                    let place = self.arg_pointee(call, index)?;
                    self.store_scalar(&place, &value);
                }
            }
            "cudaLaunchKernelEx" => {
                let given = self.arg_pointee(call, 0)?;
                let fields = self.layout(given.ty.record()?).fields.clone();
                let config = fields
                    .iter()
                    .take(3)
                    .map(|it| Operand::Place(self.field_place(&given, it, call.span)));
                let config = config.collect();
                self.launch(call.args.get(1)?.clone(), config, call.args[2..].to_vec(), call.span);
            }
            "cudaDeviceGetAttribute"
                if call.args.get(1)?.place().is_some_and(|it| it.name == "cudaDevAttrWarpSize") =>
            {
                let place = self.arg_pointee(call, 0)?;
                self.store_scalar(&place, &Term::int(WARP_SIZE));
            }
            "cudaMemcpyToSymbol" | "cudaMemcpyToSymbolAsync" => self.copy_to_symbol(call)?,
            name if LAUNCH_FUNCTIONS.contains(&name) => self.launch_indirectly(call)?,
            // The rest only fill in what they are handed; none calls a kernel that it is given.
            _ => {
                let outputs = call.args.iter().filter(|arg| arg.ty().is_pointer());
                let is_copy = call.name.starts_with("cudaMemcpy");
                for output in outputs.take(if is_copy { 1 } else { usize::MAX }) {
                    let pointer = self.rvalue(output.clone()).term;
                    self.targets(&pointer)
                        .0
                        .iter()
                        .for_each(|target| self.forget_as_input(target.slot));
                }
            }
        }
        Some(Value::int(0).into())
    }

    /// `(symbol, source, size, offset)`
    fn copy_to_symbol(&mut self, call: &Call) -> Option<()> {
        let (symbol, source) = (call.args.first()?.place()?, self.arg_pointee(call, 1)?);
        let is_whole = self.arg(call, 2)?.term == self.size_of(&symbol.ty)
            && self.arg(call, 3).is_none_or(|offset| offset.term.as_int() == Some(0));
        if is_whole && symbol.ty.is_integer() && source.ty.kind == symbol.ty.kind {
            self.copy(symbol, &source);
        } else {
            self.write_element(symbol, false);
        }
        Some(())
    }

    /// `(kernel, grid, block, void **args, shared)`
    fn launch_indirectly(&mut self, call: &Call) -> Option<()> {
        let (kernel, list) = (self.arg(call, 0)?, self.arg(call, 3)?.term);
        let config: Vec<Operand> =
            [1, 2, 4].iter().filter_map(|&index| call.args.get(index).cloned()).collect();
        for (when, set) in self.pointed_functions(&kernel.term) {
            let Some(set) = set else { continue };
            let candidate =
                set.candidates.iter().find(|candidate| candidate.function.body.is_some())?;
            let callee = self
                .with_template_args(candidate, set.template_args.as_deref().unwrap_or_default());
            let mut args = Vec::new();
            for (index, param) in callee.function.params.iter().enumerate() {
                let ty = self.within(&callee.context, |m| m.resolve(&param.ty, param.span))?;
                let ty = if ty.record().is_some() { ty } else { ty.decayed() };
                let entry = Place::new(
                    &list + Term::int(index as u64 * 8),
                    ty.pointer(),
                    call.span,
                    param.name.clone(),
                );
                args.push(Operand::Place(Place::new(
                    self.peek(&entry),
                    ty,
                    call.span,
                    param.name.clone(),
                )));
            }
            self.when(&when, |m| m.launch_callee(&callee, &config, args, call.span));
        }
        Some(())
    }
}

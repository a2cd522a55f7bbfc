//! The barriers and fences of AMD GPUs. See "AMDHSA LLVM Sync Scopes" in LLVM's "User Guide for AMDGPU
//! Backend", and "Barriers" in its "AMDGPU Execution Synchronization".

use super::arguments::arg;
use super::atomics::{ordered_fence, ordering_at};
use super::device::same_in_group;
use crate::eval::{Call, Evaluator};
use crate::sema::{Amd, Operand, Value};
use ldls_model::{Role, Scope, Substitution, Term};

pub fn amd_call(ev: &mut Evaluator, function: Amd, call: &Call) -> Option<Operand> {
    let rank = ev.grid()?.thread_rank();
    match function {
        Amd::Barrier if ev.is_drained() => ev.barrier(1, true, call.span),
        // It orders no memory by itself, though it mostly does on a GPU.
        Amd::Barrier => {
            ev.spmd.has_bare_barrier = true;
            ev.doubt(true);
            ev.warp_barrier(call.span);
        }
        // Any other count is encoded in another way on each GPU.
        Amd::AwaitCounters if arg(ev, call, 0)?.term.as_int() == Some(0) => ev.drain(),
        Amd::AwaitCounters => {}
        Amd::Fence => {
            let text = ev.names.text(call.span);
            // Further strings limit it to some address spaces.
            let [_, scope, _] = text.split('"').collect::<Vec<_>>()[..] else { return None };
            let scope = match scope {
                "singlethread" => Scope::Thread,
                "wavefront" => Scope::Wavefront,
                "workgroup" => Scope::Block,
                "agent" | "" => Scope::Device,
                _ => return None,
            };
            let ordering = ordering_at(ev, call, 0)?;
            ordered_fence(ev, scope, ordering, call.span);
        }
        Amd::FirstLane => {
            let (Value { term, ty, .. }, width) =
                (arg(ev, call, 0)?, Term::int(ev.names.warp_size()));
            let (wavefront, guard) = (rank.floor_div(&width), ev.path.guard());
            // In a branch, the first active lane may be any.
            return Some(match rank.as_atom() {
                Some(thread) if !guard.has(Role::Opaque) && !guard.mentions(thread) => {
                    Value::new(Substitution::one(thread, wavefront * width).term(&term), ty).into()
                }
                _ => same_in_group(ev, call.name, wavefront, &ty, call.span),
            });
        }
    }
    Some(Operand::void())
}

//! CUDA device functions: barriers, fences, warp primitives, cached loads, textures and surfaces.

use super::Call;
use super::libc::listed;
use crate::machine::Machine;
use crate::memory::{alternatives, base_address};
use crate::operand::{Operand, Place, Value};
use crate::scope::Binding;
use crate::types::Type;
use ldls_model::{AccessKind, Cond, Range, Role, Scope, Substitution, Term};
use ldls_syntax::ast::Span;

pub const WARP_SIZE: i128 = 32;
const VOTES: &str = "__any __all __ballot __any_sync __all_sync __ballot_sync __uni_sync";

impl Machine<'_> {
    pub fn device_builtin(&mut self, call: &Call) -> Option<Operand> {
        let rank = self.grid()?.thread_rank();
        let span = call.span;
        match call.name {
            "__syncthreads" | "__barrier_sync" => self.barrier(1, span),
            "__syncthreads_and" | "__syncthreads_or" | "__syncthreads_count" => {
                self.read_args(call);
                self.barrier(1, span);
                let symbol = self.symbol(call.name, Role::Opaque, Range::new(0, 1024));
                let mut vote = Term::apply(symbol, self.instance(1));
                // A loop on it may be the block's wait for what one of its threads is sent.
                if self.region.as_ref().is_some_and(|region| !region.handed_values.is_empty()) {
                    vote = self.handed_value(vote);
                }
                return Some(Value::new(vote, Type::int()).into());
            }
            "__syncwarp" => {
                let mask = self.arg(call, 0);
                self.sync_warp(mask.map(|mask| mask.term), span);
            }
            "__ldls_sync_grid" => self.barrier(0, span),
            "__ldls_sync_tile" => {
                let size = self.arg(call, 0)?.term;
                let block = self.grid()?.block_size();
                match self.path.guard().decides(&Cond::le(&block, &size)) {
                    Some(true) if size.range().lo > WARP_SIZE => self.barrier(1, span),
                    _ => self.group_barrier(rank.floor_div(&size), span),
                }
            }
            "__ldls_sync_some" => {
                let group = self.unknown("group", Range::NATURAL);
                self.group_barrier(group, span);
            }
            "__ldls_thread_rank" => {
                return Some(Value::new(self.read_rank(0)?, Type::unsigned()).into());
            }
            "__ldls_block_rank" => {
                return Some(Value::new(self.read_rank(1)?, Type::unsigned()).into());
            }
            "__ldls_block_size" => {
                return Some(Value::new(self.grid()?.block_size(), Type::unsigned()).into());
            }
            "__ldls_grid_size" => {
                return Some(Value::new(self.grid()?.grid_size(), Type::unsigned()).into());
            }
            "__ldls_same_in_tile" => {
                let size = self.arg(call, 0)?.term;
                return Some(self.same_in_group(
                    call.name,
                    rank.floor_div(&size),
                    &call.args.get(1)?.ty().decayed(),
                    span,
                ));
            }
            "__threadfence_block" => self.fence(Scope::Block, true, true, span),
            "__threadfence" | "__threadfence_system" => self.fence(Scope::Device, true, true, span),
            "__shfl" | "__shfl_sync" => return self.shuffle(call, &rank),
            "__shfl_up" | "__shfl_down" | "__shfl_xor" | "__shfl_up_sync" | "__shfl_down_sync"
            | "__shfl_xor_sync" => {
                self.read_args(call);
                self.region.iter_mut().for_each(|it| it.has_butterfly |= call.name.contains("xor"));
                let ty = call.args.get(usize::from(call.name.ends_with("_sync")))?.ty().decayed();
                return Some(self.unknown_value_of(call, &ty));
            }
            name if listed(VOTES, name) || name.starts_with("__reduce_") => {
                let is_full =
                    !call.name.ends_with("_sync") || is_full_mask(&self.arg(call, 0)?.term);
                self.read_args(call);
                let group = if is_full { rank.floor_div(&Term::int(WARP_SIZE)) } else { rank };
                let is_signed =
                    call.name.starts_with("__reduce_") && call.args.last()?.ty().range().lo < 0;
                return Some(self.same_in_group(
                    call.name,
                    group,
                    &Type::integer(4, is_signed),
                    span,
                ));
            }
            name if name == "__activemask"
                || name.starts_with("__match_")
                || listed("clock clock64", name) =>
            {
                self.read_args(call);
                if name == "__match_all_sync" {
                    let agrees = self.arg_pointee(call, 2)?;
                    self.write_element(&agrees, false);
                }
                return Some(self.unknown_value_of(call, &Type::unsigned()));
            }
            "__ldg" | "__ldca" | "__ldcg" | "__ldcs" | "__ldlu" | "__ldcv" => {
                let place = self.arg_pointee(call, 0)?;
                return Some(self.cast(
                    Operand::Place(place.clone()),
                    &place.ty.unqualified(),
                    span,
                ));
            }
            "__stwb" | "__stcg" | "__stcs" | "__stwt" => {
                let place = self.arg_pointee(call, 0)?;
                self.assign(None, Operand::Place(place), call.args.get(1)?.clone(), span);
            }
            "__cvta_generic_to_shared" | "__cvta_generic_to_global" => {
                return Some(Value::new(self.arg(call, 0)?.term, Type::size()).into());
            }
            "__trap" => return Some(self.stop_program()),
            "__brkpt" | "__nanosleep" | "__prof_trigger" => drop(self.read_args(call)),
            "__pipeline_memcpy_async" | "__ldls_may_copy_async" => {
                let (to, from) = (self.arg_pointee(call, 0)?, self.arg_pointee(call, 1)?);
                let size = self.arg(call, 2)?.term;
                self.copy_async(to, &from, size, call.name.contains("may"));
            }
            "__pipeline_commit" => self.commit_copies(),
            "__pipeline_wait_prior" => {
                let newest = self.arg(call, 0)?.term.as_int();
                self.await_copies(newest);
            }
            "__ldls_all_arrive" => self.arrive_and_wait(call)?,
            name if is_image_function(name, "tex") => return Some(self.fetch_texture(call)),
            name if is_image_function(name, "surf") => return self.access_surface(call),
            _ => return None,
        }
        Some(Operand::void())
    }

    /// A `cuda::barrier` and its count. It is a barrier of the block only if all threads take part.
    fn arrive_and_wait(&mut self, call: &Call) -> Option<()> {
        let (address, count) = (self.arg(call, 0)?.term, self.arg(call, 1)?.term);
        let is_whole = Cond::equal(&count, &self.grid()?.block_size());
        if self.own_guard().has(Role::Thread) || address.has(Role::Thread) || is_whole.is_false() {
            self.not_understood(call.span);
            return Some(());
        }
        if !is_whole.is_true() {
            self.rely_on("a cuda::barrier counts all the threads of the block".into());
        }
        self.barrier(1, call.span);
        Some(())
    }

    pub fn sync_warp(&mut self, mask: Option<Term>, span: Span) {
        let Some(rank) = self.grid().map(|grid| grid.thread_rank()) else { return };
        let warp = rank.floor_div(&Term::int(WARP_SIZE));
        // Each caller names itself in its mask, and waits for those who pass the same one.
        let group = match mask.filter(|mask| !is_full_mask(mask)) {
            Some(mask) if mask.has(Role::Thread) => warp * (1 << 33) + mask,
            _ => warp,
        };
        self.group_barrier(group, span);
    }

    fn same_in_group(&mut self, name: &str, group: Term, ty: &Type, span: Span) -> Operand {
        if ty.is_aggregate() || ty.is_pointer() {
            return self.unknown_operand(&name.into(), ty, false, span);
        }
        let args = self.instance(1).into_iter().chain([group]).collect();
        Value::new(Term::apply(self.symbol(name, Role::Opaque, ty.range()), args), ty.clone())
            .into()
    }

    /// A broadcast is the value as the source lane computes it.
    fn shuffle(&mut self, call: &Call, rank: &Term) -> Option<Operand> {
        let first = usize::from(call.name.ends_with("_sync"));
        let ty = call.args.get(first)?.ty().decayed();
        let (value, lane) = (self.arg(call, first)?, self.arg(call, first + 1)?.term);
        let width = self.arg(call, first + 2).map_or(Term::int(WARP_SIZE), |width| width.term);
        let source = rank.floor_div(&width) * &width + lane.floor_mod(&width);
        Some(
            match rank
                .as_atom()
                .filter(|_| !ty.is_aggregate() && !self.path.guard().has(Role::Opaque))
            {
                Some(thread) => {
                    Value::new(Substitution::one(thread, source).term(&value.term), ty).into()
                }
                None => self.same_in_group(call.name, source, &ty, call.span),
            },
        )
    }

    /// Textures cannot be written while a kernel reads them.
    fn fetch_texture(&mut self, call: &Call) -> Operand {
        let args = self.read_args(call);
        match call.template_args.first() {
            Some(Binding::Type(ty)) if ty.is_aggregate() => self.unknown_value_of(call, ty),
            written => {
                let ty = if let Some(Binding::Type(ty)) = written {
                    ty.clone()
                } else {
                    Type::foreign()
                };
                Value::new(Term::uninterpreted(call.name, args, ty.range()), ty).into()
            }
        }
    }

    /// A surface is addressed by a byte offset within a row.
    fn access_surface(&mut self, call: &Call) -> Option<Operand> {
        let is_write = call.name.ends_with("write");
        let written = call
            .template_args
            .first()
            .and_then(|arg| if let Binding::Type(ty) = arg { Some(ty.clone()) } else { None });
        let has_data = is_write || call.args.first()?.ty().is_pointer();
        let data = call
            .args
            .first()
            .map(Operand::ty)
            .filter(|_| has_data)
            .map(|ty| ty.pointee().unwrap_or(ty));
        let ty = data.or(written).unwrap_or_else(Type::int);
        let args = self.read_args(call);
        let dimensions =
            ["1D", "2D", "3D"].iter().position(|d| call.name.contains(d)).map_or(3, |d| d + 1);
        let count = dimensions + usize::from(call.name.contains("Layered"));
        let [handle, x, rows @ ..] =
            args.get(usize::from(has_data)..=usize::from(has_data) + count)?
        else {
            return None;
        };
        let surface = alternatives(&self.unresolved_as_pointer(handle), &Cond::always()).pop()?.1;
        let address = surface
            .as_ref()
            .and_then(|base| base.symbol())
            .map_or(handle.clone(), |s| base_address(s.id, &s.name, rows.to_vec(), true) + x);
        let size = self.size_of(&ty);
        let kind = if is_write { AccessKind::Write } else { AccessKind::Read };
        self.touch_range(
            &Place::new(address, ty.clone(), call.span, Default::default()),
            &size,
            kind,
            ty.is_unresolved(),
        );
        if has_data && !is_write {
            let result = self.arg_pointee(call, 0)?;
            self.touch_range(&result, &size, AccessKind::Write, false);
        }
        Some(if has_data { Operand::void() } else { self.unknown_value_of(call, &ty) })
    }
}

fn is_full_mask(mask: &Term) -> bool {
    matches!(mask.as_int(), Some(-1 | 0xffff_ffff))
}

fn is_image_function(name: &str, prefix: &str) -> bool {
    name.strip_prefix(prefix)
        .is_some_and(|rest| ["1D", "2D", "3D", "Cubemap"].iter().any(|kind| rest.starts_with(kind)))
}

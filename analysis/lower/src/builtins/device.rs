//! CUDA device functions: barriers, fences, warp primitives, cached loads and asynchronous copies.

use super::arguments::{arg, arg_pointee, read_args, unknown_value_of, write_element};
use super::images::{access_surface, fetch_texture};
use crate::eval::{Call, Evaluator};
use crate::sema::{Device, Level, Operand, Type, Value};
use ldls_model::{Cond, Queue, Range, Role, Substitution, Term};
use ldls_syntax::ast::Span;

pub fn device_call(ev: &mut Evaluator, function: Device, call: &Call) -> Option<Operand> {
    let (rank, span) = (ev.grid()?.thread_rank(), call.span);
    let unsigned = |term| Some(Value::new(term, Type::unsigned()).into());
    match function {
        Device::Barrier { is_aligned } => ev.barrier(1, is_aligned, span),
        Device::VotingBarrier { is_any } => return Some(voting_barrier(ev, call, is_any)),
        Device::SyncWarp => {
            let mask = arg(ev, call, 0);
            sync_warp(ev, mask.map(|mask| mask.term), span);
        }
        Device::SyncGrid => ev.barrier(0, true, span),
        Device::SyncTile => {
            let (size, block) = (arg(ev, call, 0)?.term, ev.grid()?.size(Level::Block));
            match ev.path.guard().decides(&Cond::le(&block, &size)) {
                Some(true) if size.range().lo > ev.names.warp_size() => ev.barrier(1, false, span),
                _ => ev.group_barrier(rank.floor_div(&size), span),
            }
        }
        Device::SyncSome => {
            let group = ev.unknown("group", Range::NATURAL);
            ev.group_barrier(group, span);
        }
        Device::ThreadFence(scope) => ev.thread_fence(scope, true, true, span),
        Device::Rank(level) => return unsigned(ev.read_rank(level)?),
        Device::Size(level) => return unsigned(ev.grid()?.size(level)),
        Device::SameInTile => {
            let (size, ty) = (arg(ev, call, 0)?.term, call.args.get(1)?.ty().decayed());
            return Some(same_in_group(ev, call.name, rank.floor_div(&size), &ty, span));
        }
        Device::Broadcast { has_mask } => return shuffle(ev, call, has_mask.into(), &rank),
        Device::Shuffle { has_mask, is_xor } => {
            read_args(ev, call);
            ev.spmd.has_butterfly |= is_xor;
            let ty = call.args.get(usize::from(has_mask))?.ty().decayed();
            return Some(unknown_value_of(ev, call, &ty));
        }
        Device::Vote { has_mask } => return vote(ev, call, has_mask, &mask_type(ev)),
        Device::Reduce => {
            return vote(ev, call, true, &Type::integer(4, call.args.last()?.ty().range().lo < 0));
        }
        Device::Varying | Device::MatchAll => {
            read_args(ev, call);
            if function == Device::MatchAll {
                let agrees = arg_pointee(ev, call, 2)?;
                write_element(ev, &agrees, false);
            }
            return Some(unknown_value_of(ev, call, &mask_type(ev)));
        }
        Device::CachedLoad => {
            let place = arg_pointee(ev, call, 0)?;
            return Some(ev.cast(Operand::Place(place.clone()), &place.ty.unqualified(), span));
        }
        Device::CachedStore => {
            let place = arg_pointee(ev, call, 0)?;
            ev.assign(None, Operand::Place(place), call.args.get(1)?.clone(), span);
        }
        Device::Address => return Some(Value::new(arg(ev, call, 0)?.term, Type::size()).into()),
        Device::CopyAsync { is_uncertain } => {
            let (to, from) = (arg_pointee(ev, call, 0)?, arg_pointee(ev, call, 1)?);
            let size = arg(ev, call, 2)?.term;
            ev.copy_async(&to, &from, &size, is_uncertain);
        }
        Device::CommitCopies => ev.commit(Queue::Copies, span),
        Device::AwaitCopies => {
            let newest = arg(ev, call, 0)?.term;
            ev.await_groups(Queue::Copies, &newest, span);
        }
        Device::Texture => return Some(fetch_texture(ev, call)),
        Device::Surface { is_write, coordinates } => {
            return access_surface(ev, call, is_write, coordinates);
        }
    }
    Some(Operand::void())
}

fn voting_barrier(ev: &mut Evaluator, call: &Call, is_any: bool) -> Operand {
    let votes = read_args(ev, call);
    ev.barrier(1, true, call.span);
    if let Some(outcome) = votes.first().filter(|_| is_any).and_then(|it| only_vote(ev, it)) {
        return Value::new(Term::from_cond(&outcome), Type::int()).into();
    }
    let symbol = ev.symbol(call.name, Role::Opaque, Range::new(0, 1024));
    let mut vote = Term::apply(symbol, ev.instance(1));
    // A loop on it may be the block's wait for what one of its threads is sent.
    if !ev.spmd.handed_values.is_empty() {
        vote = ev.handed_value(vote);
    }
    Value::new(vote, Type::int()).into()
}

/// The vote of the one thread that can say yes, where all threads take part.
fn only_vote(ev: &Evaluator, vote: &Term) -> Option<Cond> {
    let (threads, is_yes) = (ev.frames.get(1)?.variables(), Cond::non_zero(vote));
    let (mut pin, exists) = ev.designated(&is_yes, threads)?;
    let outcome = pin.cond(&is_yes).and(&exists);
    threads
        .iter()
        .all(|it| !outcome.mentions(it) && !ev.path.guard().mentions(it))
        .then_some(outcome)
}

fn vote(ev: &mut Evaluator, call: &Call, has_mask: bool, ty: &Type) -> Option<Operand> {
    let is_full = !has_mask || arg(ev, call, 0).map(|mask| is_full_mask(ev, &mask.term))?;
    read_args(ev, call);
    let rank = ev.grid()?.thread_rank();
    let group = if is_full { rank.floor_div(&Term::int(ev.names.warp_size())) } else { rank };
    Some(same_in_group(ev, call.name, group, ty, call.span))
}

pub fn sync_warp(ev: &mut Evaluator, mask: Option<Term>, span: Span) {
    let Some(rank) = ev.grid().map(|grid| grid.thread_rank()) else { return };
    let warp = rank.floor_div(&Term::int(ev.names.warp_size()));
    // Each caller names itself in its mask, and waits for those who pass the same one.
    let group = match mask.filter(|mask| !is_full_mask(ev, mask) && ev.names.wavefront().is_none())
    {
        Some(mask) if mask.has(Role::Thread) => warp * (1 << 33) + mask,
        _ => warp,
    };
    ev.group_barrier(group, span);
}

pub(super) fn same_in_group(
    ev: &mut Evaluator,
    name: &str,
    group: Term,
    ty: &Type,
    span: Span,
) -> Operand {
    if ty.is_aggregate() || ty.is_pointer() {
        return ev.unknown_operand(&name.into(), ty, false, span);
    }
    let args = ev.instance(1).into_iter().chain([group]).collect();
    Value::new(Term::apply(ev.symbol(name, Role::Opaque, ty.range()), args), ty.clone()).into()
}

/// A broadcast is the value as the source lane computes it.
fn shuffle(ev: &mut Evaluator, call: &Call, first: usize, rank: &Term) -> Option<Operand> {
    let ty = call.args.get(first)?.ty().decayed();
    let (value, lane) = (arg(ev, call, first)?, arg(ev, call, first + 1)?.term);
    let width =
        arg(ev, call, first + 2).map_or(Term::int(ev.names.warp_size()), |width| width.term);
    let source = rank.floor_div(&width) * &width + lane.floor_mod(&width);
    Some(
        match rank.as_atom().filter(|_| !ty.is_aggregate() && !ev.path.guard().has(Role::Opaque)) {
            Some(thread) => {
                Value::new(Substitution::one(thread, source).term(&value.term), ty).into()
            }
            None => same_in_group(ev, call.name, source, &ty, call.span),
        },
    )
}

fn mask_type(ev: &Evaluator) -> Type {
    if ev.names.wavefront().is_some() { Type::size() } else { Type::unsigned() }
}

fn is_full_mask(ev: &Evaluator, mask: &Term) -> bool {
    let all = (1 << ev.names.warp_size()) - 1;
    mask.as_int().is_some_and(|it| it & all == all)
}

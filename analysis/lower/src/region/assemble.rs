//! Turns a region's events into its [`Model`].

use super::branches::pair_barriers;
use super::guesses::excuse_first_guesses;
use super::lifetimes::{distribute, trim_boxes};
use super::recorder::Events;
use crate::eval::{Allocation, Evaluator, Slot, Spmd, Storage};
use crate::sema::{Kind, Type};
use indexmap::{IndexMap, IndexSet};
use ldls_model::timeline::Footprint;
use ldls_model::{
    Access, Assumption, Cond, Gap, GapKind, Model, Object, ObjectId, Pipelines, Scope, Sync,
    SyncKind, Term,
};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::FxHashMap;

/// What the code that starts a region says about it.
#[derive(Clone)]
pub struct Outline {
    pub model: Model,
    /// What the region calls the objects that it is given.
    pub names: FxHashMap<Slot, Name>,
    /// The objects that the host gives a kernel, if its footprint is wanted.
    pub footprint_in: Option<Vec<u64>>,
}

/// Unlike the model, it has the reads of what the region does not write.
pub fn footprint(ev: &Evaluator, events: &Events, given: &[u64], polls: bool) -> Footprint {
    let global = events.accesses.iter().filter(|(slot, _)| {
        given.contains(&ev.store[*slot].identity)
            || ev.globals.on_device.iter().any(|it| it.0 == *slot)
    });
    let named = |(slot, access): &(Slot, Access)| {
        let Allocation { identity, name, .. } = &ev.store[*slot];
        (*identity, Access { text: name.clone(), ..access.clone() })
    };
    let is_fence = |it: &Sync| matches!(it.kind, SyncKind::Fence { scope: Scope::Device, .. });
    Footprint {
        accesses: global.map(named).collect(),
        dependency_wait: events.dependency_wait,
        polls,
        has_fence: events.syncs.iter().any(is_fence),
    }
}

pub fn assemble(
    ev: &Evaluator,
    Outline { mut model, names, .. }: Outline,
    spmd: Spmd,
    events: Events,
) -> Model {
    let Events { mut accesses, mut syncs, gaps, mut assumptions, mut domains, guesses, .. } =
        events;
    trim_boxes(&mut accesses, &syncs, &spmd);
    let distributed = distribute(&mut accesses, &spmd, |slot| ev.store[slot].depth == 1);
    if spmd.grid.is_some() {
        assumptions.extend(excuse_first_guesses(ev, &guesses, &mut accesses, &syncs));
        pair_barriers(&mut accesses, &mut syncs);
    }
    let (reads, mut gaps): (Vec<_>, Vec<_>) =
        gaps.into_iter().partition(|gap| matches!(gap.kind, GapKind::UnknownRead(_)));
    if ev.budget.is_exhausted() {
        gaps.push(Gap { span: model.header.name_span, kind: GapKind::TooLarge });
    }
    if accesses.iter().any(|(_, access)| access.is_write()) {
        gaps.extend(reads.into_iter().take(1));
    }

    let is_concurrent = |slot: Slot, access: &Access| {
        access.point.frames.iter().skip(ev.store[slot].depth).any(|frame| !frame.is_loop())
    };
    let slots = |wanted: &dyn Fn(Slot, &Access) -> bool| -> IndexSet<Slot> {
        accesses
            .iter()
            .filter(|(slot, access)| wanted(*slot, access))
            .map(|(slot, _)| *slot)
            .collect()
    };
    let (written, concurrent) = (slots(&|_, access| access.is_write()), slots(&is_concurrent));
    let name = |slot: Slot| names.get(&slot).unwrap_or(&ev.store[slot].name).clone();
    let pointees: Vec<Slot> = concurrent
        .iter()
        .filter(|&&slot| ev.store[slot].storage == Storage::Pointee)
        .copied()
        .collect();
    let pointers: IndexSet<Name> = pointees.iter().map(|&slot| name(slot)).collect();
    if pointers.len() > 1 && pointees.iter().any(|slot| written.contains(slot)) {
        assumptions.insert(Assumption::NoAlias(pointers.into_iter().collect()));
    }

    // The path to the region is a fact about it, not a condition inside it.
    let context = spmd.context.unwrap_or_else(Cond::always);
    let mut objects: IndexMap<Slot, Object> = IndexMap::new();
    let mut texts: FxHashMap<Span, Name> = FxHashMap::default();
    for (slot, mut access) in accesses {
        if !written.contains(&slot) || !concurrent.contains(&slot) {
            continue;
        }
        let known = objects.entry(slot);
        access.object = ObjectId(known.index() as u32);
        known.or_insert_with(|| {
            assumptions.extend(ev.store[slot].assumption.clone());
            let object = described(name(slot), &ev.store[slot]);
            Object { depth: if distributed.contains(&slot) { 0 } else { object.depth }, ..object }
        });
        let span = access.point.span;
        access.text = texts.entry(span).or_insert_with(|| ev.names.text(span)).clone();
        access.point.guard = access.point.guard.beyond(&context);
        access.locks.iter_mut().for_each(|lock| lock.held = lock.held.beyond(&context));
        model.accesses.push(access);
    }
    for guard in
        syncs.iter_mut().map(|it| &mut it.point.guard).chain(domains.iter_mut().map(|it| &mut it.1))
    {
        *guard = guard.beyond(&context);
    }
    Model {
        objects: objects.into_values().collect(),
        syncs,
        gaps,
        domains,
        inductions: events.inductions,
        assumptions: assumptions.into_iter().collect(),
        pipelines: Pipelines {
            tallies: spmd.layout.tallies.into_iter().collect(),
            exit: spmd.lifetime.last().filter(|_| !spmd.layout.channels.is_empty()).cloned(),
            channels: spmd.layout.channels,
            cluster: spmd.grid.as_ref().filter(|it| it.uses_cluster).map(|it| it.cluster.clone()),
        },
        shape: spmd.grid.map(|grid| grid.shape),
        has_butterfly: spmd.has_butterfly,
        distinct: ev.globals.stated.distinct.clone(),
        linked: ev.names.linked.iter().cloned().collect(),
        ..model
    }
}

fn described(name: Name, Allocation { ty, depth, initial, .. }: &Allocation) -> Object {
    Object {
        name,
        depth: *depth,
        is_scalar: ty.as_ref().is_some_and(|ty| ty.pointee().is_none() || ty.is_pointer()),
        extents: ty.as_ref().map(inner_extents).unwrap_or_default(),
        initial: *initial,
    }
}

fn inner_extents(ty: &Type) -> Vec<u64> {
    let mut extents = Vec::new();
    let mut ty = ty;
    while let Kind::Array(inner, extent) = &ty.kind {
        extents.push(extent.as_ref().and_then(Term::as_int).and_then(|e| u64::try_from(e).ok()));
        ty = inner;
    }
    extents.into_iter().skip(1).collect::<Option<_>>().unwrap_or_default()
}

//! The model of a kernel's entry.

use super::assemble::Outline;
use super::driver::RegionDriver;
use super::entry::Entry;
use super::parameters::{apply_annotations, settle_parameters, stated_names};
use super::passes::{REGION_STEPS_PER_STEP, Recording, record};
use super::recorder::Recorder;
use super::shape::set_up_grid;
use crate::eval::Evaluator;
use crate::sema::Level;
use ldls_model::timeline::Footprint;
use ldls_model::{Cond, Launch, Model, Overrides, Queue};
use ldls_syntax::Program;
use ldls_syntax::ast::Span;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

/// What a step counts as, in the units of effort that bound all the entries of one kernel.
const EFFORT_PER_STEP: usize = 10;

pub fn kernel_model(program: &dyn Program, overrides: &Overrides, entry: &Entry) -> Model {
    record_kernel(program, overrides, entry, false).model
}

pub fn kernel_footprint(program: &dyn Program, overrides: &Overrides, entry: &Entry) -> Footprint {
    record_kernel(program, overrides, entry, true).footprint.unwrap_or_default()
}

fn record_kernel(
    program: &dyn Program,
    overrides: &Overrides,
    entry: &Entry,
    wants_footprint: bool,
) -> Recording {
    let mut ev =
        Evaluator::new(program, Rc::new(RefCell::new(Recorder::default())), Rc::new(RegionDriver));
    entry.memory.restore(&mut ev);
    ev.path.enter(entry.guard.clone());
    let body = |ev: &mut Evaluator, outline: &mut Outline| {
        outline.footprint_in = wants_footprint.then(|| entry.memory.identities().collect());
        let frames = set_up_grid(ev, overrides, &entry.callee, &entry.configuration);
        ev.doubt(entry.configuration.is_generalised || entry.configuration.is_supposed);
        entry.assumptions.iter().for_each(|it| ev.rely_on(it.clone()));
        ev.within(&entry.callee.context, |ev| {
            ev.frames = frames.into();
            run_kernel(ev, overrides, entry, outline);
            ev.frames = Arc::new([]);
        });
    };
    let recording = record(&mut ev, entry.header.clone(), &entry.facts, &body);
    ldls_model::effort::spend((ev.budget.steps * REGION_STEPS_PER_STEP) as usize * EFFORT_PER_STEP);
    recording
}

fn run_kernel(ev: &mut Evaluator, overrides: &Overrides, entry: &Entry, outline: &mut Outline) {
    let Entry { callee, configuration, .. } = entry;
    ev.activation_mut().function = Some(callee.function.clone());
    ev.bind_parameters(callee, entry.args.clone());
    let params = settle_parameters(ev, overrides, callee, outline);
    let known_sizes = |level| {
        ev.grid().map_or([None; 3], |grid| {
            grid.sizes(level).each_ref().map(|size| size.as_int()?.try_into().ok())
        })
    };
    let model = &mut outline.model;
    model.header.launch = Some(Launch {
        has_site: configuration.sizes[0].is_some() || configuration.is_generalised,
        stated: stated_names(overrides, callee),
        block_dim: known_sizes(Level::Block),
        grid_dim: known_sizes(Level::Grid),
        shared_bytes: configuration.shared_bytes,
        params,
        is_approximate: configuration.is_approximate,
        ..entry.header.launch.clone().unwrap_or_default()
    });
    apply_annotations(ev, callee);
    (model.launch_facts, model.warp_lockstep) = (ev.facts.all(), overrides.warp_lockstep);
    model.wavefront = ev.names.wavefront();
    ev.start_tallies();
    let whole = callee.function.span;
    let start = ev.point(callee.function.name_span, &Cond::always());
    ev.run_body(callee, callee.function.name_span);
    let exit = ev.point(Span { start: whole.end.saturating_sub(1), ..whole }, &Cond::always());
    ev.spmd.lifetime = vec![start, exit];
    let needs_hopper = !callee.function.cluster_dims.is_empty()
        || ev.grid().is_some_and(|grid| grid.uses_cluster)
        || ev.spmd.foresight.asynchrony.queues.contains(&Queue::Stores);
    if let Some(launch) = &mut outline.model.header.launch {
        (launch.needs_hopper, launch.has_gates) =
            (needs_hopper, !ev.spmd.layout.channels.is_empty());
        (launch.has_bare_barrier, launch.has_amd_assembly) =
            (ev.spmd.has_bare_barrier, ev.spmd.has_amd_assembly);
    }
}

//! Executes a region, again if it learns something that it needed earlier.

use super::assemble::{Outline, assemble, footprint};
use super::driver::RegionDriver;
use super::recorder::{Events, Recorder};
use crate::eval::{Evaluator, Foresight, MAX_STEPS, Needs, Note, Setting, Slot, Spmd};
use ldls_model::timeline::Footprint;
use ldls_model::{Atoms, Cond, CondKind, Gap, GapKind, Header, Model};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

const MAX_PASSES: usize = 5;
const MAX_FACT_DEPTH: u32 = 14;
const MAX_FACT_ATOMS: usize = 10;

pub struct Recording {
    /// Of no use after a trial run.
    pub model: Model,
    pub coverage: Vec<Note>,
    /// The objects from outside that it changed.
    pub changed: Vec<Slot>,
    /// If the outline asked for it.
    pub footprint: Option<Footprint>,
}

pub type Body<'b> = &'b dyn Fn(&mut Evaluator, &mut Outline);

/// What was tested on the way to a region is mostly error handling. Only simple facts are kept.
pub fn facts_on_entry(ev: &Evaluator) -> Cond {
    let guard = ev.path.guard();
    // What was asserted in a branch holds outright while that branch lasts.
    let here = |fact: &Cond| match fact.kind() {
        CondKind::Any(cases) => {
            Cond::any(cases.iter().filter(|it| !guard.entails(&it.not())).cloned())
        }
        _ => fact.clone(),
    };
    let facts = Cond::all(ev.facts.all().conjuncts().iter().map(here)).and(&guard);
    let is_simple = |fact: &&Cond| {
        fact.depth() <= MAX_FACT_DEPTH && Atoms::of_cond(fact).iter().count() <= MAX_FACT_ATOMS
    };
    Cond::all(facts.conjuncts().iter().filter(is_simple).cloned())
}

/// Leaves the evaluator as it was, but for a share of the steps.
pub fn record(ev: &mut Evaluator, header: Header, facts: &Cond, body: Body) -> Recording {
    let outline =
        Outline { model: Model::new(header), names: FxHashMap::default(), footprint_in: None };
    let (mut recording, undeclared) = settle(ev, &outline, facts, body, false);
    if let Some((name, span)) = undeclared.filter(|_| !ev.is_trial()) {
        let varying = settle(ev, &outline, facts, body, true).0.model;
        if varying != recording.model {
            recording.model.with_varying_names = Some(Arc::new(varying));
            recording.model.gaps.push(Gap { span, kind: GapKind::Undeclared(name) });
        }
    }
    recording
}

/// Also gives the first undeclared name whose value may differ between threads.
fn settle(
    ev: &mut Evaluator,
    outline: &Outline,
    facts: &Cond,
    body: Body,
    do_names_vary: bool,
) -> (Recording, Option<(Name, Span)>) {
    let outer_steps = std::mem::take(&mut ev.budget.steps);
    let outer =
        (std::mem::replace(&mut ev.frames, Arc::new([])), std::mem::take(&mut ev.loops.memos));
    let mut foresight = Foresight { dimensions: [[true, false, false]; 2], ..Foresight::default() };
    let mut passes = 0;
    let Pass { outline, mut spmd, mut events, changed, .. } = loop {
        passes += 1;
        ev.budget.pass_start = ev.budget.steps;
        let start = Spmd {
            foresight: foresight.clone(),
            context: Some(ev.path.guard()),
            do_names_vary,
            ..Spmd::default()
        };
        let mut pass = run_pass(ev, outline.clone(), start, facts, body);
        if let Some(grid) = &pass.spmd.grid {
            pass.learnt.dimensions = grid.dimensions_needed(passes > 1);
        }
        if pass.learnt == foresight {
            break pass;
        } else if passes == MAX_PASSES || ev.is_trial() || ev.budget.is_exhausted() {
            pass.events.accesses.iter_mut().for_each(|(_, access)| access.is_uncertain = true);
            let gap = Gap { span: outline.model.header.name_span, kind: GapKind::Unsettled };
            pass.events.gaps.extend((!ev.budget.is_exhausted()).then_some(gap));
            break pass;
        }
        foresight = pass.learnt;
    };
    let (coverage, undeclared) =
        (std::mem::take(&mut events.coverage), spmd.varying_names.drain(..).next());
    let footprint =
        outline.footprint_in.as_ref().map(|given| footprint(ev, &events, given, spmd.has_waited));
    let model = assemble(ev, outline, spmd, events);
    // A loop may run many regions; each still costs it a little.
    ev.budget.steps =
        outer_steps.saturating_add(ev.budget.steps.min(MAX_STEPS) / REGION_STEPS_PER_STEP);
    (ev.frames, ev.loops.memos) = outer;
    (Recording { model, coverage, changed, footprint }, undeclared.map(|it| it.1))
}

pub const REGION_STEPS_PER_STEP: u32 = 16;

struct Pass {
    outline: Outline,
    spmd: Spmd,
    events: Events,
    learnt: Foresight,
    changed: Vec<Slot>,
}

fn run_pass(
    ev: &mut Evaluator,
    mut outline: Outline,
    start: Spmd,
    facts: &Cond,
    body: Body,
) -> Pass {
    let snapshot = ev.snapshot();
    let (checkpoint, recorder) = (snapshot.checkpoint, Rc::new(RefCell::new(Recorder::default())));
    ev.facts.replace(facts);
    let sink = std::mem::replace(&mut ev.sink, recorder.clone());
    let driver = std::mem::replace(&mut ev.driver, Rc::new(RegionDriver));
    let (outer, numbering) =
        (std::mem::replace(&mut ev.spmd, start), ev.numbering.in_region.replace(0));
    ev.with_setting(Setting { needs: Needs::ACCESSES, ..ev.setting }, |ev| body(ev, &mut outline));
    let spmd = std::mem::replace(&mut ev.spmd, outer);
    (ev.sink, ev.driver, ev.numbering.in_region) = (sink, driver, numbering);

    let is_outer = |ev: &Evaluator, slot: Slot| {
        ev.store.predates(slot, checkpoint) && ev.store[slot].depth == 0
    };
    let changed =
        ev.store.changes(checkpoint).into_keys().filter(|&slot| is_outer(ev, slot)).collect();
    ev.restore(snapshot);
    let mut learnt = spmd.foresight.clone();
    learnt.written.retain(|&slot| learnt.hands_over && is_outer(ev, slot));
    Pass { outline, spmd, events: recorder.take().sorted(), learnt, changed }
}

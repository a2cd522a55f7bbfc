//! Races between the launches, copies and host accesses of a timeline. Each is a warning: a wait
//! may hide where it is not looked for, and only a run can tell.

mod describe;
mod order;
mod overlap;

use crate::logic::Solver;
use describe::{Clash, Hazard, describe};
use indexmap::IndexSet;
use ldls_model::timeline::{Action, Actor, Footprint, Operation, Step};
use ldls_model::{Access, Finding, Mode, Scope, Site};
use ldls_syntax::ast::{Name, Span};
use order::Order;
use overlap::may_overlap;
use rustc_hash::FxHashMap;
use std::rc::Rc;

const MOST_FOOTPRINTS: usize = 64;
/// For two lines of source, which a loop brings together many times.
const MOST_TRIES: u32 = 8;
const MOST_POLLERS: usize = 4;
const MOST_ACCESS_PAIRS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamRace {
    /// The later operation is its first access.
    pub finding: Finding<Span>,
    /// In the same order.
    pub parties: [Party; 2],
    /// The later one is a dependent launch, whose early access is the finding's third.
    pub is_early: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Party {
    pub actor: Actor,
    /// None for the default stream, and for the host.
    pub stream: Option<Name>,
}

struct Search<'s> {
    steps: &'s [Step],
    lower: &'s dyn Fn(usize) -> Footprint,
    is_hopper: bool,
    solver: Solver,
    footprints: FxHashMap<usize, Rc<Footprint>>,
    lowered: usize,
    tries: FxHashMap<[(Span, &'s [Span]); 2], u32>,
    races: Vec<StreamRace>,
}

/// `lower` gives the footprint of the launch at a step. Before Hopper no launch starts early.
pub fn stream_races(
    steps: &[Step],
    lower: &dyn Fn(usize) -> Footprint,
    is_hopper: bool,
) -> Vec<StreamRace> {
    let (solver, footprints, lowered, tries, races) = Default::default();
    let mut search = Search { steps, lower, is_hopper, solver, footprints, lowered, tries, races };
    let (mut order, mut queued) = (Order::default(), Vec::<(usize, &Operation)>::new());
    for (index, step) in steps.iter().enumerate() {
        let before = order.take(index, step);
        if step.action == Action::Unseen {
            queued.clear();
        }
        let (Action::Operation(operation), Some(before)) = (&step.action, before) else { continue };
        let previous =
            queued.iter().rev().find(|it| it.1.stream == operation.stream).map(|it| it.0);
        for &(at, earlier) in queued.iter().rev() {
            let is_ordered = earlier.stream.is_some_and(|it| before.has(it, at));
            let hazard = match (&earlier.actor, &operation.actor) {
                _ if !is_ordered => Hazard::Unordered,
                (Actor::Free, _) => Hazard::AfterFree,
                (Actor::Kernel { .. }, Actor::Kernel { is_dependent: true, .. })
                    if previous == Some(at) && steps[at + 1..index].iter().all(is_on_host) =>
                {
                    Hazard::BeforeDependencyWait
                }
                _ => continue,
            };
            search.compare([(index, operation), (at, earlier)], hazard);
        }
        queued.extend(operation.stream.map(|_| (index, &**operation)));
    }
    search.races
}

fn is_on_host(step: &Step) -> bool {
    matches!(&step.action, Action::Operation(it) if it.stream.is_none())
}

fn is_strong(access: &Access) -> bool {
    access.mode == Mode::Volatile || access.atomic_scope() == Some(Scope::Device)
}

/// One fences and signals, and the other polls.
fn may_hand_over(from: &Footprint, to: &Footprint) -> bool {
    let signals = from.accesses.iter().filter(|it| is_strong(&it.1) && it.1.is_write());
    let mut signals = signals.filter(|_| from.has_fence).map(|it| it.0);
    signals.any(|flag| to.accesses.iter().any(|it| it.0 == flag && is_strong(&it.1)))
}

impl<'s> Search<'s> {
    fn footprint(&mut self, step: usize, operation: &Operation) -> Rc<Footprint> {
        let known = self.footprints.entry(step).or_insert_with(|| {
            Rc::new(operation.footprint.clone().unwrap_or_else(|| {
                self.lowered += 1;
                if self.lowered > MOST_FOOTPRINTS {
                    Footprint::default()
                } else {
                    (self.lower)(step)
                }
            }))
        });
        known.clone()
    }

    /// Whether one of the last kernels of its stream may have waited for another stream's signal.
    fn follows_a_poll(&mut self, (step, own): (usize, &Operation)) -> bool {
        let earlier =
            self.steps[..step].iter().enumerate().rev().filter_map(|(at, it)| match &it.action {
                Action::Operation(it) if it.stream == own.stream && it.footprint.is_none() => {
                    Some((at, it))
                }
                _ => None,
            });
        earlier.take(MOST_POLLERS).any(|(at, operation)| self.footprint(at, operation).polls)
    }

    /// The later operation comes first.
    fn compare(&mut self, pair: [(usize, &Operation); 2], hazard: Hazard) {
        let steps = pair.map(|it| &self.steps[it.0]);
        let may_share = pair[0].1.buffers.iter().any(|it| pair[1].1.buffers.contains(it));
        if !may_share || steps[0].guard.and(&steps[1].guard).is_false() {
            return;
        }
        let tries = self.tries.entry(steps.map(|it| (it.span, &*it.calls))).or_default();
        *tries += 1;
        if *tries > MOST_TRIES || self.solver.is_exhausted() {
            return;
        }
        let [later, earlier] = pair.map(|(step, operation)| self.footprint(step, operation));
        let is_early = hazard == Hazard::BeforeDependencyWait;
        if may_hand_over(&earlier, &later)
            || may_hand_over(&later, &earlier)
            || is_early && (earlier.has_fence || later.dependency_wait.is_none() && !self.is_hopper)
        {
            return;
        }
        let conflicts = |&(a, b): &(&Access, &Access)| match hazard {
            _ if is_strong(a) && is_strong(b)
                || is_strong(b) && pair[0].1.actor == Actor::Host && earlier.has_fence =>
            {
                false
            }
            Hazard::BeforeDependencyWait => {
                b.is_write() && later.dependency_wait.is_none_or(|it| a.point.order < it)
            }
            Hazard::Unordered | Hazard::AfterFree => a.is_write() || b.is_write(),
        };
        for buffer in IndexSet::<u64>::from_iter(later.accesses.iter().map(|it| it.0)) {
            let [own, others] = [&later, &earlier].map(|footprint| {
                Vec::from_iter(
                    footprint.accesses.iter().filter(|it| it.0 == buffer).map(|it| &it.1),
                )
            });
            let pairs = own.iter().flat_map(|&a| others.iter().map(move |&b| (a, b)));
            let mut pairs = pairs.filter(conflicts).take(MOST_ACCESS_PAIRS);
            let guards = steps[0].guard.and(&steps[1].guard);
            let found = pairs.find(|(a, b)| may_overlap(&mut self.solver, &guards, a, b));
            if let Some((a, b)) =
                found.filter(|_| !pair.into_iter().any(|it| self.follows_a_poll(it)))
            {
                let operations = pair.map(|it| it.1);
                let finding = describe(&Clash {
                    steps,
                    operations,
                    accesses: [a, b],
                    buffer: &a.text,
                    hazard,
                });
                let parties = operations
                    .map(|it| Party { actor: it.actor.clone(), stream: it.stream_name.clone() });
                self.add(StreamRace { finding, parties, is_early });
            }
        }
    }

    /// One missing wait lets an operation meet several others, and is one finding.
    fn add(&mut self, new: StreamRace) {
        let lead = || new.finding.accesses.iter().take(2);
        let has = |known: &Finding<Span>, site: &Site<Span>| {
            known.accesses.iter().any(|it| (it.place, &it.calls) == (site.place, &site.calls))
        };
        let mut findings = self.races.iter_mut().map(|it| &mut it.finding);
        match findings
            .find(|it| it.object == new.finding.object && lead().any(|site| has(it, site)))
        {
            Some(known) => {
                let further = Vec::from_iter(lead().filter(|site| !has(known, site)).cloned());
                known.accesses.extend(further);
            }
            None => self.races.push(new),
        }
    }
}

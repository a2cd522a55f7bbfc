//! What the uses of each channel have in common.

use super::crews::{Crew, Roster};
use ldls_model::{Channel, Cond, GapKind, Gate, Home, Model, Point, Step, SyncKind, Tally, Term};

#[derive(Clone, Copy)]
pub struct Use<'m> {
    pub point: &'m Point,
    pub gate: &'m Gate,
}

pub struct Traffic<'m> {
    pub index: usize,
    pub channel: &'m Channel,
    pub uses: Vec<Use<'m>>,
    /// The condition that a thread is one of the `arrivers`.
    pub membership: Cond,
    pub arrivers: Crew,
    pub waiters: Crew,
    /// How many first waits are for no phase at all, and pass at once.
    pub free_waits: i128,
    /// A copy belongs to the thread's latest arrival, not to its next.
    pub fills_late: bool,
    /// A wait does not mean that the arrivals of its turn have been made.
    pub is_broken: bool,
    /// Code that was not followed arrives at it. That is a gap, so a wait is taken to order all.
    pub is_unseen: bool,
}

pub fn tally(model: &Model, point: &Point, wanted: Tally) -> Term {
    let index = model.pipelines.tallies.iter().position(|it| *it == wanted);
    index.and_then(|index| point.tallies.get(index).cloned()).unwrap_or_else(Term::zero)
}

pub fn has_unseen_steps(model: &Model) -> bool {
    model.gaps.iter().any(|gap| {
        matches!(
            gap.kind,
            GapKind::Gate(_) | GapKind::Instruction(_) | GapKind::Assembly | GapKind::NoBody(_)
        )
    })
}

impl<'m> Use<'m> {
    pub fn is_arrival(&self) -> bool {
        matches!(self.gate.step, Step::Arrive { .. })
    }

    pub fn is_wait(&self) -> bool {
        matches!(self.gate.step, Step::AwaitParity(_) | Step::AwaitTurn(_))
    }

    pub fn is_fill(&self) -> bool {
        matches!(self.gate.step, Step::Fill(_))
    }

    /// For the thread that executes it.
    pub fn tally(&self, model: &Model, count: fn(usize) -> Tally) -> Term {
        tally(model, self.point, count(self.gate.channel)).given(&self.point.guard)
    }

    /// A relaxed arrival does too, straight after a fence.
    pub fn releases(&self, model: &Model) -> bool {
        let order = self.point.order;
        let is_fenced = || {
            let previous = model.syncs.iter().rev().find(|sync| sync.point.order < order)?;
            let since = previous.point.order..order;
            let is_fence = matches!(previous.kind, SyncKind::Fence { releases: true, scope, .. } if scope > ldls_model::Scope::Block);
            let is_next = !model.accesses.iter().any(|it| since.contains(&it.point.order));
            Some(is_fence && is_next && self.point.guard.entails(&previous.point.guard))
        };
        matches!(self.gate.step, Step::Arrive { releases: true, .. }) || is_fenced() == Some(true)
    }
}

impl<'m> Traffic<'m> {
    pub fn new(model: &'m Model, roster: &Roster, index: usize) -> Self {
        let uses = model.syncs.iter().filter_map(|sync| match &sync.kind {
            SyncKind::Gate(gate) if gate.channel == index => Some(Use { point: &sync.point, gate }),
            _ => None,
        });
        let uses: Vec<Use> = uses.collect();
        let role = |wanted: fn(&Use<'m>) -> bool| {
            Cond::any(uses.iter().filter(|it| wanted(it)).map(|it| roster.role(it.point)))
        };
        let (membership, fillers) = (role(Use::is_arrival), roster.crew(&role(Use::is_fill)));
        let by_filler = |it: &&Use| !roster.crew_at(it.point).is_disjoint(&fillers);
        let first = uses.iter().filter(by_filler).find(|it| it.is_arrival() || it.is_fill());
        Traffic {
            index,
            channel: &model.pipelines.channels[index],
            arrivers: roster.crew(&membership),
            waiters: roster.crew(&role(Use::is_wait)),
            membership,
            free_waits: 0,
            fills_late: first.is_some_and(Use::is_arrival),
            is_broken: false,
            is_unseen: has_unseen_steps(model) && !uses.iter().any(Use::is_arrival),
            uses,
        }
    }

    pub fn arrivals(&self) -> impl Iterator<Item = &Use<'m>> {
        self.uses.iter().filter(|it| it.is_arrival())
    }

    pub fn group(&self) -> Term {
        self.uses.first().map_or_else(Term::zero, |it| it.gate.group.clone())
    }

    pub fn is_of_cluster(&self) -> bool {
        self.channel.home == Home::Cluster
    }

    /// The turn that a copy which starts at `point` counts for.
    pub fn turn_filled(&self, model: &Model, point: &Point) -> Term {
        tally(model, point, Tally::Arrivals(self.index)).given(&point.guard)
            - i128::from(self.fills_late)
    }

    pub fn name(&self) -> String {
        match &self.channel.home {
            Home::Memory(name, _) => format!("`{name}`"),
            Home::Named => format!("barrier {}", self.channel.first),
            Home::Cluster => "the cluster's barrier".into(),
        }
    }
}

//! The order that waits, channels and proxy fences add to that of barriers, and the order that an
//! asynchronous access lacks: it lasts from its issue to its completion, even for its own thread.

mod channels;
mod crews;
mod explain;
mod knowledge;
mod phases;

pub use explain::explain;
pub use knowledge::Knowledge;

use crate::Analysis;
use crate::phase::{Instance, Phases};
use crate::sides::Side;
use channels::has_unseen_steps;
use knowledge::{At, Event, MAX_HOPS};
use ldls_model::{Access, Cond, Gap, GapKind, Queue, Tally, Timing};
use phases::Checker;

impl Analysis<'_> {
    /// Gives what keeps each channel from being trusted. One that is misused orders nothing.
    pub(crate) fn check_channels(&mut self) -> Vec<Gap> {
        let Some(knowledge) = &mut self.knowledge else { return Vec::new() };
        let mut gaps: Vec<(usize, Gap)> = Vec::new();
        let count = knowledge.channels.len();
        for (index, is_waits) in
            [true, false].into_iter().flat_map(|it| (0..count).map(move |index| (index, it)))
        {
            let (solver, sides) = (&mut self.solver, &mut self.sides);
            let mut checker = Checker { solver, sides, knowledge, assumptions: Vec::new() };
            let traffic = &knowledge.channels[index];
            let free_waits = match is_waits {
                true => checker.waits(traffic),
                false => checker.arrivals(traffic).map(|()| traffic.free_waits),
            };
            self.assumptions.extend(checker.assumptions);
            match free_waits {
                Ok(free_waits) => knowledge.channels[index].free_waits = free_waits,
                Err(gap) if gaps.iter().all(|it| it.0 != index) => gaps.push((index, gap)),
                Err(_) => {}
            }
        }
        // What was not followed may be all that they lack.
        if has_unseen_steps(self.model) {
            return Vec::new();
        }
        for (index, gap) in &gaps {
            knowledge.channels[*index].is_broken = matches!(gap.kind, GapKind::MisusedGate(_));
        }
        gaps.into_iter().map(|it| it.1).collect()
    }
}

/// The queue that `access` must leave before `later` may follow. `is_fenced` says that the thread
/// of `later` has a proxy fence of its own.
fn queue_of(access: &Access, later: &Access, is_fenced: bool) -> Option<Queue> {
    let crosses = !is_fenced && access.is_write() && later.timing.is_in_async_proxy();
    match access.timing {
        Timing::Immediate => crosses.then_some(Queue::Stores),
        Timing::Queued(Queue::Copies) if crosses => Some(Queue::FencedCopies),
        Timing::Queued(queue) => Some(queue),
        Timing::Signalled(_) | Timing::BlockStart | Timing::BlockExit => None,
    }
}

fn completion<'m>(
    knowledge: &Knowledge<'m>,
    access: &Access,
    at: &At<'m>,
    queue: Option<Queue>,
) -> Option<Event<'m>> {
    if let Timing::Signalled(channel) = access.timing {
        let turn =
            knowledge.channels.get(channel).map(|it| it.turn_filled(knowledge.model, at.point));
        let turn = at.side.term(&turn.unwrap_or_else(ldls_model::Term::zero));
        return Some(Event::Turn { channel, turn, at: at.clone(), is_data: true });
    }
    Some(Event::Group(queue?, at.clone()))
}

/// Whether one of the two can outlast its instruction, as the other sees it.
pub fn may_linger(a: &Access, b: &Access) -> bool {
    a.timing.is_deferred() || b.timing.is_deferred()
}

/// The condition that nothing orders `a` and `b`. `together` is that no barrier lies between their
/// instructions, which never holds for one thread.
pub fn unordered<'m>(
    knowledge: &Knowledge<'m>,
    [a, b]: [&'m Access; 2],
    other: &Side,
    together: &Cond,
) -> Cond {
    knowledge.start_question();
    let places = [knowledge.at(&a.point, &Side::default()), knowledge.at(&b.point, other)];
    let schedule = Phases { model: knowledge.model, separators: &[], start: 2 };
    let not_before = |(early, from): (&Access, &At<'m>), (late, to): (&Access, &At<'m>)| {
        let [own, theirs] = [to, from].map(|it| Instance { point: it.point, side: &it.side });
        let is_lifetime = early.timing.is_lifetime() || late.timing.is_lifetime();
        let unaware = |is_fenced: bool| match completion(
            knowledge,
            early,
            from,
            queue_of(early, late, is_fenced),
        ) {
            Some(event) => knowledge.unaware(&event, to, MAX_HOPS),
            None => {
                let event = if is_lifetime {
                    Event::Step(from.clone())
                } else {
                    Event::Group(Queue::Accesses, from.clone())
                };
                let is_later =
                    if may_linger(a, b) { schedule.precedes(own, theirs) } else { Cond::never() };
                let unseparated = together.or(&is_later);
                if unseparated.is_false() {
                    unseparated
                } else {
                    unseparated.and(&knowledge.untold(&event, to, MAX_HOPS))
                }
            }
        };
        if queue_of(early, late, true) == queue_of(early, late, false) {
            return unaware(true);
        }
        unaware(false).and(&Cond::zero(&knowledge.own_tally(to, Tally::Fenced)).or(&unaware(true)))
    };
    let forwards = not_before((a, &places[0]), (b, &places[1]));
    if forwards.is_false() {
        forwards
    } else {
        forwards.and(&not_before((b, &places[1]), (a, &places[0])))
    }
}

/// The condition that two executions by one thread are not the same one.
pub fn are_distinct(model: &ldls_model::Model, [a, b]: [&Access; 2], other: &Side) -> Cond {
    let own = Side::default();
    let [a, b] =
        [Instance { point: &a.point, side: &own }, Instance { point: &b.point, side: other }];
    let schedule = Phases { model, separators: &[], start: 2 };
    schedule.precedes(a, b).or(&schedule.precedes(b, a))
}

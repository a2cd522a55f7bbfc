//! Whether a thread, at some point, knows that an event is over.
//!
//! It knows by its own wait, by a barrier after another thread's, or by a channel whose latest
//! arrivals came after one of those. Every condition here is the negation, "may not know", so what
//! is left out only adds races. PTX ISA, "Causality order".

use super::channels::{Traffic, Use, tally};
use super::crews::{Crew, Roster};
use crate::parallel::WARP_SIZE;
use crate::sides::Side;
use ldls_model::{Atom, Audience, Cond, Frame, Model, Point, Queue, Symbol, SyncKind, Tally, Term};
use std::cell::Cell;

/// The sizes of the groups whose leader may arrive for them: a warp, a warpgroup, the block.
const TEAMS: [i128; 3] = [WARP_SIZE, 4 * WARP_SIZE, 1024];
/// The channels that one chain of hand-overs may pass.
pub const MAX_HOPS: u32 = 2;

/// One execution of a point.
#[derive(Clone)]
pub struct At<'m> {
    pub point: &'m Point,
    pub side: Side,
    pub crew: Crew,
}

#[derive(Clone)]
pub enum Event<'m> {
    /// The thread's current group of that queue is complete.
    Group(Queue, At<'m>),
    /// An ordinary access is over, and need not be visible.
    Step(At<'m>),
    /// That turn of the channel is complete, for the thread's group. With `is_data`, what it
    /// brought must be visible too.
    Turn { channel: usize, turn: Term, at: At<'m>, is_data: bool },
}

impl<'m> Event<'m> {
    fn at(&self) -> &At<'m> {
        match self {
            Event::Group(_, at) | Event::Step(at) | Event::Turn { at, .. } => at,
        }
    }

    fn queue(&self) -> Option<Queue> {
        match self {
            Event::Group(queue, _) => Some(*queue),
            Event::Step(_) => Some(Queue::Accesses),
            Event::Turn { .. } => None,
        }
    }
}

pub struct Knowledge<'m> {
    pub model: &'m Model,
    pub roster: Roster<'m>,
    pub channels: Vec<Traffic<'m>>,
    copies: Cell<u64>,
}

/// What a thread has heard of a channel: that its turns below `turns` are complete, if `holds`.
struct Heard {
    holds: Cond,
    turns: Term,
    group: Term,
}

impl<'m> Knowledge<'m> {
    pub fn new(model: &'m Model) -> Option<Self> {
        let roster = Roster::new(model).filter(|_| !model.pipelines.tallies.is_empty())?;
        let channels =
            (0..model.pipelines.channels.len()).map(|it| Traffic::new(model, &roster, it));
        Some(Knowledge { model, channels: channels.collect(), roster, copies: Cell::new(0) })
    }

    pub fn at(&self, point: &'m Point, side: &Side) -> At<'m> {
        At { point, side: side.clone(), crew: self.roster.crew_at(point) }
    }

    fn thread(&self, at: &At) -> [Term; 3] {
        self.roster.shape.thread_index.each_ref().map(|axis| at.side.term(axis))
    }

    fn block(&self, at: &At) -> Vec<Term> {
        at.side.terms(&self.roster.shape.block_index)
    }

    /// `thread` of `block`, in the iterations of `point`'s loops that `counter` gives.
    fn side(
        &self,
        point: &Point,
        block: &[Term],
        thread: &[Term],
        counter: impl Fn(&Atom) -> Term,
    ) -> Side {
        let shape = self.roster.shape;
        let axes = shape.block_index.iter().zip(block).chain(shape.thread_index.iter().zip(thread));
        let axes = axes.filter_map(|(axis, value)| Some((axis.as_atom()?.clone(), value.clone())));
        let loops = point.frames.iter().filter(|it| it.is_loop()).flat_map(Frame::variables);
        Side::new(axes.chain(loops.map(|it| (it.clone(), counter(it)))).collect::<Vec<_>>())
    }

    /// Another thread, in the iterations that `at` is in.
    fn beside(&self, at: &At, block: &[Term], thread: &[Term]) -> Side {
        self.side(at.point, block, thread, |counter| at.side.term(&counter.term()))
    }

    /// A thread, in any iteration.
    pub fn sometime(&self, point: &Point, block: &[Term], thread: &[Term]) -> Side {
        let copy = self.copies.replace(self.copies.get() + 1) + 1;
        self.side(point, block, thread, |counter| {
            let renamed = counter.symbol().map(|symbol| {
                let id = symbol.id.wrapping_add(copy.wrapping_mul(0xd1b5_4a32_d192_ed03));
                Atom::variable(Symbol { id, ..Symbol::clone(symbol) })
            });
            renamed.as_ref().unwrap_or(counter).term()
        })
    }

    /// Equal questions give equal conditions, which the solver remembers.
    pub fn start_question(&self) {
        self.copies.set(0);
    }

    pub fn own_tally(&self, at: &At, wanted: Tally) -> Term {
        at.side.term(&tally(self.model, at.point, wanted).given(&at.point.guard))
    }

    /// The barriers that make a thread's knowledge that of `audience`.
    fn barriers(&self, audience: Audience) -> impl Iterator<Item = &'m Point> + use<'m> {
        let tells = move |kind: &SyncKind| match kind {
            SyncKind::Barrier { depth, .. } => {
                audience == [Audience::Grid, Audience::Block][(*depth).min(1)]
            }
            SyncKind::GroupBarrier { .. } => audience == Audience::Warp,
            _ => false,
        };
        self.model.syncs.iter().filter(move |sync| tells(&sync.kind)).map(|sync| &sync.point)
    }

    /// The condition that the tallies at `at` speak for a thread, which `side` puts there. In a loop
    /// they are those of the threads that run it.
    fn attends(&self, audience: Audience, at: &At, side: &Side) -> Cond {
        let wider = [Audience::Warp, Audience::Block, Audience::Grid]
            .into_iter()
            .filter(|it| *it >= audience);
        let in_loop =
            wider.flat_map(|it| self.barriers(it)).filter(|it| it.common_depth(at.point) > 2);
        let conjuncts = in_loop
            .flat_map(|barrier| barrier.guard.conjuncts())
            .filter(|it| self.roster.depends_on_thread(it) && at.point.guard.entails(it));
        side.cond(&Cond::all(conjuncts.cloned()))
    }

    /// The condition that barriers, or the thread's own waits, tell `at` that the group is complete.
    pub fn by_barrier(&self, queue: Queue, issue: &At, at: &At, audience: Audience) -> Cond {
        let (thread, block) = (self.thread(issue), self.block(issue));
        let is_in_block = Cond::all_equal(&block, &self.block(at));
        let (own, told) =
            (self.thread(at), [Tally::Committed(queue), Tally::Open(queue, audience)]);
        let group = self.own_tally(issue, told[0]);
        if audience == Audience::Own {
            let complete = self.own_tally(at, told[0]) - self.own_tally(at, told[1]);
            return Cond::all([
                is_in_block,
                Cond::all_equal(&thread, &own),
                Cond::lt(&group, &complete),
            ]);
        } else if self.barriers(audience).next().is_none() {
            return Cond::never();
        }
        let is_reached = match audience {
            Audience::Warp => {
                is_in_block.and(&Cond::equal(&self.roster.warp(&thread), &self.roster.warp(&own)))
            }
            Audience::Block => is_in_block,
            _ => Cond::always(),
        };
        let side = self.beside(at, &block, &thread);
        let complete = side
            .term(&(tally(self.model, at.point, told[0]) - tally(self.model, at.point, told[1])));
        Cond::all([is_reached, self.attends(audience, at, &side), Cond::lt(&group, &complete)])
    }

    /// A thread of `leaders` in the smallest team of each thread of `crew` that has one.
    fn leader(&self, crew: &Crew, leaders: &Crew, thread: &[Term; 3]) -> Option<(i128, [Term; 3])> {
        let first = *leaders.first().filter(|_| self.roster.is_listed)?;
        let is_led = |size: &i128| {
            crew.iter().all(|rank| leaders.contains(&(rank / size * size + first % size)))
        };
        let size = TEAMS.into_iter().find(is_led)?;
        let team = self.roster.rank(thread).floor_div(&Term::int(size));
        Some((size, self.roster.index(&(team * size + first % size))))
    }

    fn heard(&self, traffic: &Traffic, at: &At) -> Vec<Heard> {
        let (waits, group) = (Tally::Waits(traffic.index), traffic.group());
        let mut heard = Vec::new();
        if !at.crew.is_disjoint(&traffic.waiters) {
            let turns = self.own_tally(at, waits) - traffic.free_waits;
            heard.push(Heard { holds: Cond::always(), turns, group: at.side.term(&group) });
        }
        let leader = (!at.crew.is_subset(&traffic.waiters))
            .then(|| self.leader(&at.crew, &traffic.waiters, &self.thread(at)));
        if let Some((size, leader)) = leader.flatten() {
            let audience = if size == WARP_SIZE { Audience::Warp } else { Audience::Block };
            let side = self.beside(at, &self.block(at), &leader);
            let [waits, untold] = [waits, Tally::Untold(traffic.index, audience)]
                .map(|it| tally(self.model, at.point, it));
            let turns = side.term(&(waits - untold)) - traffic.free_waits;
            heard.push(Heard {
                holds: self.attends(audience, at, &side),
                turns,
                group: side.term(&group),
            });
        }
        heard.retain(|it| !traffic.is_broken && it.turns.range().hi > 0);
        heard
    }

    /// The condition that `at` may not know of `event`.
    pub fn unaware(&self, event: &Event<'m>, at: &At<'m>, hops: u32) -> Cond {
        let directly = match (event, event.queue()) {
            (Event::Turn { channel, turn, at: origin, .. }, _) => {
                let Some(traffic) = self.channels.get(*channel) else { return Cond::always() };
                let is_in_block = Cond::all_equal(&self.block(origin), &self.block(at));
                let group = origin.side.term(&traffic.group());
                let tells = |it: Heard| {
                    Cond::all([it.holds, Cond::equal(&it.group, &group), Cond::lt(turn, &it.turns)])
                };
                is_in_block.and(&Cond::any(self.heard(traffic, at).into_iter().map(tells)))
            }
            (_, queue) => {
                let audiences = [Audience::Own, Audience::Warp, Audience::Block, Audience::Grid];
                Cond::any(queue.into_iter().flat_map(|queue| {
                    audiences.map(|it| self.by_barrier(queue, event.at(), at, it))
                }))
            }
        };
        if directly.is_true() {
            Cond::never()
        } else {
            directly.not().and(&self.untold(event, at, hops))
        }
    }

    /// The same, by channels alone.
    pub fn untold(&self, event: &Event<'m>, at: &At<'m>, hops: u32) -> Cond {
        let (block, own) = (self.block(event.at()), self.block(at));
        let mut conditions = Vec::new();
        for traffic in self.channels.iter().filter(|_| hops > 0) {
            let is_near = match traffic.is_of_cluster() {
                true => self.model.pipelines.share_cluster(&block, &own),
                false if block == own => Cond::always(),
                false => continue,
            };
            for heard in self.heard(traffic, at) {
                let last = &heard.turns - 1;
                let is_deaf =
                    Cond::all([is_near.clone(), heard.holds.clone(), Cond::non_negative(&last)])
                        .not();
                conditions.push(is_deaf.or(&self.unsent(
                    event,
                    traffic,
                    (&last, &heard.group),
                    hops - 1,
                )));
            }
        }
        Cond::all(conditions)
    }

    /// The condition that no thread that is looked at knew of `event` when it arrived for `turn`.
    fn unsent(
        &self,
        event: &Event<'m>,
        traffic: &Traffic<'m>,
        (turn, group): (&Term, &Term),
        hops: u32,
    ) -> Cond {
        if traffic.is_unseen {
            return Cond::never();
        }
        let origin = event.at();
        let (block, thread) = (self.block(origin), self.thread(origin));
        let arrives_unaware =
            |thread: &[Term; 3], crew: &Crew, unaware: &dyn Fn(&Use, &At<'m>) -> Cond| {
                let cases = traffic.arrivals().filter_map(|arrival| {
                    let crew: Crew = Crew::new(
                        crew.intersection(&self.roster.crew_at(arrival.point)).copied().collect(),
                    );
                    let at = (!crew.is_empty()).then(|| At {
                        point: arrival.point,
                        side: self.sometime(arrival.point, &block, thread),
                        crew,
                    })?;
                    let is_it =
                        Cond::equal(&self.own_tally(&at, Tally::Arrivals(traffic.index)), turn);
                    Some(Cond::all([at.side.cond(&at.point.guard), is_it, unaware(arrival, &at)]))
                });
                Cond::any(cases.collect::<Vec<_>>())
            };
        let is_outsider = |thread: &[Term; 3]| {
            let side = self.beside(origin, &block, thread);
            side.cond(&traffic.membership)
                .and(&Cond::equal(&side.term(&traffic.group()), group))
                .not()
        };
        let needs_release = !matches!(event, Event::Step(_) | Event::Turn { is_data: false, .. });
        let is_silent =
            |arrival: &Use| Cond::from_bool(needs_release && !arrival.releases(self.model));
        let mut conditions = Vec::new();
        if let Some(queue) = event.queue().filter(|_| !origin.crew.is_disjoint(&traffic.arrivers)) {
            let is_early = Cond::lt(turn, &self.own_tally(origin, Tally::Arrivals(traffic.index)));
            let ties = Tally::Ties(traffic.index);
            let unaware = match queue {
                Queue::Accesses if traffic.arrivals().all(|it| is_silent(it).is_false()) => {
                    is_early
                }
                Queue::Accesses => {
                    is_early.or(&arrives_unaware(&thread, &origin.crew, &|it, _| is_silent(it)))
                }
                _ => arrives_unaware(&thread, &origin.crew, &|arrival, at| {
                    let is_tied = Cond::from_bool(queue == Queue::Copies)
                        .and(&Cond::lt(&self.own_tally(origin, ties), &self.own_tally(at, ties)));
                    is_silent(arrival)
                        .or(&self.by_barrier(queue, origin, at, Audience::Own).not())
                        .and(&is_tied.not())
                }),
            };
            conditions.push(is_outsider(&thread).or(&unaware));
        }
        let relays: Crew = match event {
            Event::Turn { channel, .. } if *channel == traffic.index => Crew::default(),
            Event::Turn { channel, .. } => {
                let waiters =
                    self.channels.get(*channel).map(|it| it.waiters.clone()).unwrap_or_default();
                let both: Crew =
                    Crew::new(traffic.arrivers.intersection(&waiters).copied().collect());
                if both.is_empty() { traffic.arrivers.clone() } else { both }
            }
            _ if origin.crew.is_subset(&traffic.arrivers) => Crew::default(),
            _ => traffic.arrivers.clone(),
        };
        let leader = match event {
            Event::Turn { .. } if traffic.group().as_int().is_some() => {
                relays.first().map(|rank| self.roster.index(&Term::int(*rank)))
            }
            _ => self.leader(&origin.crew, &relays, &thread).map(|it| it.1),
        };
        if let Some(leader) = leader {
            let crew =
                self.roster.rank(&leader).as_int().map_or(relays, |rank| Crew::new([rank].into()));
            let unaware = arrives_unaware(&leader, &crew, &|it, at| {
                is_silent(it).or(&self.unaware(event, at, hops))
            });
            conditions.push(is_outsider(&leader).or(&unaware));
        }
        Cond::all(conditions)
    }
}

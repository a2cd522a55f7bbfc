//! Checks that a channel's phases are what its tallies say: turn `n` is complete just when each
//! thread that takes part has made its arrival `n`, and each thread's wait `n` is for that turn.
//!
//! The checks of two channels may rest on each other. That is sound, by induction on the first turn
//! that would go wrong. PTX ISA, "Phase of the mbarrier object" and "bar".

use super::channels::{Traffic, Use};
use super::knowledge::{At, Event, Knowledge, MAX_HOPS};
use crate::logic::{Answer, Solver};
use crate::scenario::certainly;
use crate::sides::{Side, Sides};
use ldls_model::{Assumption, Cond, Gap, GapKind, Home, Point, Step, SyncKind, Tally, Term};
use std::collections::{BTreeMap, BTreeSet};

pub struct Checker<'c, 'm> {
    pub solver: &'c mut Solver,
    pub sides: &'c mut Sides,
    pub knowledge: &'c Knowledge<'m>,
    pub assumptions: Vec<Assumption>,
}

type Checked<T = ()> = Result<T, Gap>;

fn unclear(point: &Point, why: &str) -> Gap {
    Gap { span: point.span, kind: GapKind::Gate(why.into()) }
}

fn misused(point: &Point, how: String) -> Gap {
    Gap { span: point.span, kind: GapKind::MisusedGate(how) }
}

impl<'m> Checker<'_, 'm> {
    fn ask(&mut self, point: &Point, case: &Cond) -> Answer {
        let query = case.and(&point.guard);
        let facts = self.sides.relevant(&point.facts, &query);
        self.solver.check(&query.and(&facts))
    }

    /// `fault` must never hold at `point`.
    fn rule_out(&mut self, point: &Point, fault: &Cond, how: impl Fn() -> String) -> Checked {
        match self.ask(point, fault) {
            Answer::Unsat => Ok(()),
            Answer::Sat(_) if self.ask(point, &certainly(fault, 4)).values().is_some() => {
                Err(misused(point, how()))
            }
            _ => Err(unclear(point, &format!("it may be that {}", how()))),
        }
    }

    fn is_in_place(&mut self, traffic: &Traffic, at: &Use, turn: &Term) -> Checked {
        let channel = traffic.channel;
        let due = turn.floor_mod(&Term::int(channel.length)) * channel.stride + channel.first;
        self.rule_out(at.point, &Cond::equal(&at.gate.position, &due).not(), || {
            format!(
                "a thread does not take the stages of {} in turn, from the first on",
                traffic.name()
            )
        })
    }

    /// Gives how many first waits pass at once.
    pub fn waits(&mut self, traffic: &Traffic<'m>) -> Checked<i128> {
        let (model, length, name) = (self.knowledge.model, traffic.channel.length, traffic.name());
        let mut agreed: Option<i128> = None;
        for wait in traffic.uses.iter().filter(|it| it.is_wait()) {
            let count = wait.tally(model, Tally::Waits);
            self.is_in_place(traffic, wait, &count)?;
            let mut with_laps = |free: i128| {
                match &wait.gate.step {
                Step::AwaitParity(parity) => {
                    let is_odd = Cond::non_zero(&(count.floor_div(&Term::int(length)) + free - parity).floor_mod(&Term::int(2)));
                    self.rule_out(wait.point, &is_odd, || format!("the parity that a thread waits for is not that of its next phase of {name}"))
                }
                Step::AwaitTurn(turn) => self.rule_out(wait.point, &Cond::equal(&(turn + free), &count).not(), || {
                    format!("a thread waits with a token that is not that of its next phase of {name}")
                }),
                _ => Ok(()),
            }
            };
            let may_lead = agreed.is_none() && matches!(wait.gate.step, Step::AwaitParity(_));
            agreed = Some(match with_laps(agreed.unwrap_or(0)) {
                Ok(()) => agreed.unwrap_or(0),
                Err(_) if may_lead && with_laps(1).is_ok() => 1,
                Err(gap) => return Err(gap),
            });
        }
        Ok(agreed.unwrap_or(0) * length)
    }

    pub fn arrivals(&mut self, traffic: &Traffic<'m>) -> Checked {
        let Some(first) = traffic.uses.first() else { return Ok(()) };
        if traffic.is_of_cluster() {
            let is_partial = |it: &&Use| self.knowledge.roster.depends_on_thread(&it.point.guard);
            let is_relaxed = traffic.arrivals().any(|it| !it.releases(self.knowledge.model));
            let partial = traffic.arrivals().find(is_partial).filter(|_| is_relaxed);
            return partial
                .map_or(Ok(()), |it| Err(unclear(it.point, "some threads may not arrive")));
        }
        if let Some(other) = traffic.uses.iter().find(|it| it.gate.group != first.gate.group) {
            return Err(unclear(
                other.point,
                "which barrier a thread uses depends on its index in more than one way",
            ));
        }
        self.stands_apart(traffic, first.point)?;
        let is_alone = self.counts_all(traffic, first.point)?;
        let (model, length) = (self.knowledge.model, traffic.channel.length);
        let is_busy =
            !is_alone || traffic.uses.iter().any(|it| it.is_fill() || it.gate.step == Step::Tie);
        for step in traffic.uses.iter().filter(|it| !it.is_wait()) {
            let turn = match step.is_fill() {
                true => traffic.turn_filled(model, step.point),
                false => step.tally(model, Tally::Arrivals),
            };
            if !self.knowledge.roster.crew_at(step.point).is_subset(&traffic.arrivers) {
                return Err(unclear(
                    step.point,
                    "a thread that does not arrive at it ties a copy to it",
                ));
            }
            self.is_in_place(traffic, step, &turn)?;
            if is_busy {
                let at = self.knowledge.at(step.point, &Side::default());
                let previous = Event::Turn {
                    channel: traffic.index,
                    turn: &turn - length,
                    at: at.clone(),
                    is_data: false,
                };
                self.knowledge.start_question();
                let is_ahead = Cond::le(&Term::int(length), &turn)
                    .and(&self.knowledge.unaware(&previous, &at, MAX_HOPS));
                self.rule_out(step.point, &is_ahead, || {
                    format!(
                        "a thread can come to {} again before its previous phase is complete",
                        traffic.name()
                    )
                })?;
            }
        }
        self.balances_bytes(traffic)?;
        traffic
            .uses
            .iter()
            .filter(|it| it.is_wait())
            .try_for_each(|wait| self.can_end(traffic, wait))
    }

    /// Looks for an arrival that the wait needs and that is never made, or only after the wait. That a
    /// wait ends is not proved: races are ruled out without it.
    fn can_end(&mut self, traffic: &Traffic<'m>, wait: &Use<'m>) -> Checked {
        let (knowledge, own) = (self.knowledge, Side::default());
        let (model, roster) = (knowledge.model, &knowledge.roster);
        let is_plain = roster.is_listed && traffic.group().as_int().is_some();
        let Some((&rank, exit)) =
            traffic.arrivers.first().zip(model.pipelines.exit.as_ref()).filter(|_| is_plain)
        else {
            return Ok(());
        };
        let (waiter, turn) =
            (knowledge.at(wait.point, &own), wait.tally(model, Tally::Waits) - traffic.free_waits);
        let arriver = |point: &'m Point| {
            knowledge.at(
                point,
                &knowledge.sometime(
                    point,
                    &roster.shape.block_index,
                    &roster.index(&Term::int(rank)),
                ),
            )
        };
        let made = |at: &At| knowledge.own_tally(at, Tally::Arrivals(traffic.index));
        let end = arriver(exit);
        let mut faults = vec![Cond::le(&made(&end), &turn).and(&end.side.cond(&exit.guard))];
        for (arrival, other) in traffic
            .arrivals()
            .flat_map(|it| knowledge.channels.iter().map(move |other| (it, other)))
        {
            let at = arriver(arrival.point);
            let awaited = knowledge.own_tally(&at, Tally::Waits(other.index)) - other.free_waits;
            faults.push(Cond::all([
                at.side.cond(&at.point.guard),
                Cond::equal(&made(&at), &turn),
                other.membership.and(&Cond::from_bool(other.group().as_int().is_some())),
                Cond::lt(&knowledge.own_tally(&waiter, Tally::Arrivals(other.index)), &awaited),
            ]));
        }
        for fault in faults {
            let query = certainly(&fault.and(&wait.point.guard), 4);
            let facts = self.sides.relevant(&wait.point.facts, &query);
            if self.solver.check_briefly(&query.and(&facts)).values().is_some() {
                return Err(misused(
                    wait.point,
                    format!(
                        "a wait at {} can never end: an arrival that it needs does not come first",
                        traffic.name()
                    ),
                ));
            }
        }
        Ok(())
    }

    /// No other channel has one of its barriers.
    fn stands_apart(&self, traffic: &Traffic<'m>, point: &Point) -> Checked {
        let (model, roster) = (self.knowledge.model, &self.knowledge.roster);
        let groups = |it: &Traffic| -> BTreeSet<Option<i128>> {
            it.arrivers
                .union(&it.waiters)
                .map(|&rank| roster.values_at(rank).term(&it.group()))
                .collect()
        };
        let rings = |it: &Traffic<'m>| {
            groups(it)
                .into_iter()
                .flatten()
                .map(|group| (it.index, group, it.channel))
                .collect::<Vec<_>>()
        };
        let others =
            self.knowledge.channels.iter().filter(|it| it.channel.home == traffic.channel.home);
        let others: Vec<_> = others.flat_map(rings).collect();
        let overlaps = rings(traffic).into_iter().any(|(index, group, own)| {
            let has_first_of =
                |(a, x): (i128, &ldls_model::Channel), (b, y): (i128, &ldls_model::Channel)| {
                    let distance = b + y.first - a - x.first;
                    distance % x.stride == 0 && (0..x.length).contains(&(distance / x.stride))
                };
            others.iter().any(|&(other, at, ring)| {
                (other, at) != (index, group)
                    && (has_first_of((group, own), (at, ring))
                        || has_first_of((at, ring), (group, own)))
            })
        });
        let takes_zero = traffic.channel.home == Home::Named
            && traffic.channel.first == 0
            && model.syncs.iter().any(|sync| matches!(sync.kind, SyncKind::Barrier { .. }))
            && traffic.arrivers.len() as i128 != roster.count;
        let is_listed = traffic.group().as_int().is_some()
            || roster.is_listed
                && ldls_model::Atoms::of_term(&traffic.group()).iter().all(|it| {
                    it.symbol().is_none() || roster.shape.thread_index.contains(&it.term())
                });
        match overlaps || takes_zero || !is_listed {
            true => Err(unclear(point, "it may be used for more than one purpose")),
            false => Ok(()),
        }
    }

    /// `None` if it is set up to count all who use it.
    fn quorum(&mut self, traffic: &Traffic, point: &Point) -> Checked<Option<Term>> {
        let mut counts: BTreeSet<Option<Term>> = BTreeSet::new();
        for arrival in traffic.arrivals() {
            if let Step::Arrive { quorum: Some(quorum), .. } = &arrival.gate.step {
                counts.insert(Some(quorum.clone()));
            }
        }
        let (channel, roster) = (traffic.channel, &self.knowledge.roster);
        let groups: BTreeSet<i128> = traffic
            .arrivers
            .iter()
            .filter_map(|&rank| roster.values_at(rank).term(&traffic.group()))
            .collect();
        for sync in &self.knowledge.model.syncs {
            let SyncKind::InitGate { home, position, count } = &sync.kind else { continue };
            let is_own = Cond::any(groups.iter().map(|group| {
                let (distance, stride) =
                    (position - (channel.first + group), Term::int(channel.stride));
                Cond::all([
                    Cond::non_negative(&distance),
                    Cond::lt(&distance, &(&stride * channel.length)),
                    Cond::zero(&distance.floor_mod(&stride)),
                ])
            }));
            if *home != channel.home || self.ask(&sync.point, &is_own).is_unsat() {
                continue;
            } else if sync.point.order > point.order
                || traffic.uses.iter().any(|it| it.point.common_depth(&sync.point) > 2)
            {
                return Err(unclear(&sync.point, "it is set up more than once"));
            }
            counts.insert(count.clone());
        }
        match counts.pop_first() {
            Some(count) if counts.is_empty() => Ok(count),
            Some(_) => Err(unclear(point, "it is given more than one count")),
            None if traffic.arrivers.is_empty() => {
                Err(misused(point, format!("no thread arrives at {}", traffic.name())))
            }
            None => Err(unclear(point, "nothing in sight sets it up")),
        }
    }

    /// A phase takes one arrival from each thread that makes any. Says whether that is one thread.
    fn counts_all(&mut self, traffic: &Traffic, point: &Point) -> Checked<bool> {
        let Some(quorum) = self.quorum(traffic, point)? else { return Ok(false) };
        let roster = &self.knowledge.roster;
        let mut weights: BTreeMap<i128, i128> = BTreeMap::new();
        for arrival in traffic.arrivals() {
            let Step::Arrive { weight, .. } = &arrival.gate.step else { continue };
            let weight = weight
                .as_int()
                .ok_or_else(|| unclear(arrival.point, "an arrival's count is not a constant"))?;
            if roster
                .crew_at(arrival.point)
                .iter()
                .any(|&rank| *weights.entry(rank).or_insert(weight) != weight)
            {
                return Err(unclear(arrival.point, "a thread's arrivals have different counts"));
            }
        }
        let is_whole = traffic.group().as_int().is_some() && weights.values().all(|it| *it == 1);
        if is_whole && quorum == roster.size() && weights.len() as i128 == roster.count {
            return Ok(false);
        }
        let quorum = quorum
            .as_int()
            .filter(|_| roster.is_listed)
            .ok_or_else(|| unclear(point, "its count is not a constant"))?;
        let is_open = roster.size().as_int().is_none();
        let mut sums: BTreeMap<Option<i128>, i128> = BTreeMap::new();
        for (&rank, weight) in &weights {
            let sum = sums.entry(roster.values_at(rank).term(&traffic.group())).or_default();
            if *sum == quorum && is_open {
                self.assumptions.push(Assumption::BlockHasAtMost(rank as usize));
                break;
            }
            *sum += weight;
        }
        let Some(sum) = sums.into_values().find(|sum| *sum != quorum) else {
            return Ok(weights.values().all(|weight| *weight == quorum));
        };
        let how = format!(
            "{} counts {quorum} arrivals, and the threads that come to it make {sum}",
            traffic.name()
        );
        let is_exact = traffic
            .arrivals()
            .all(|it| !roster.depends_on_thread(&it.point.guard.beyond(&roster.role(it.point))));
        // Each thread may arrive several times in a phase.
        Err(if is_exact && quorum % sum.max(1) != 0 {
            misused(point, how)
        } else {
            unclear(point, &how)
        })
    }

    /// The copies of each phase bring the bytes that it expects.
    fn balances_bytes(&mut self, traffic: &Traffic) -> Checked {
        let (model, name) = (self.knowledge.model, traffic.name());
        let is_expected = traffic.uses.iter().any(|it| it.gate.step == Step::Expect);
        if let Some(fill) = traffic.uses.iter().find(|it| it.is_fill()).filter(|_| !is_expected) {
            return Err(misused(
                fill.point,
                format!(
                    "{name} does not expect the bytes of this copy, so it does not wait for them"
                ),
            ));
        } else if let Home::Memory(home, _) = &traffic.channel.home
            && traffic.uses.iter().any(|it| it.gate.step == Step::Fill(None))
        {
            self.assumptions.push(Assumption::BoxBytesAreExpected(home.clone()));
            return Ok(());
        }
        for step in traffic.uses.iter().filter(|_| is_expected) {
            let owed = step.tally(model, Tally::Owed);
            let fault = match (&step.gate.step, traffic.fills_late) {
                (Step::Fill(Some(bytes)), true) => Cond::lt(&owed, bytes),
                (Step::Expect, true) | (Step::Arrive { .. }, false) => Cond::non_zero(&owed),
                _ => continue,
            };
            self.rule_out(step.point, &fault, || {
                format!("{name} expects other bytes than its copies bring")
            })?;
        }
        Ok(())
    }
}

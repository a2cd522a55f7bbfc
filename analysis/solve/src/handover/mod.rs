//! Order that threads build from atomics and fences: a flag, a count of arrived blocks, turns, a lock.
//!
//! The rules are those of scoped race detection (ScoRD). A hand-over needs a fence before the
//! signal, and one after the wait unless the later access is volatile or atomic. A lock needs both.
//! Every part must have a scope that holds both threads.

mod locks;
mod turns;

use crate::Analysis;
use crate::parallel::Meeting;
use crate::sides::Side;
use crate::tickets::{Observation, observations, same_place, step};
use ldls_model::{Access, Assumption, Cause, Cond, Mode, Point, Scope, Sync, SyncKind, Term};
use ldls_syntax::ast::Span;

const MAX_HOPS: u64 = 4;

/// Which of the rules are applied. What fails strictly and passes leniently names the cause.
#[derive(Clone, Copy, PartialEq)]
enum Rules {
    All,
    AnyScope,
    NoAcquire,
    NoFences,
}

pub enum Order {
    Established,
    /// The synchronisation is there, but this is missing from it.
    Incomplete(Cause<Span>),
    Absent,
}

/// The synchronising accesses that a proof used.
#[derive(Default)]
struct Chain {
    waits: Vec<Span>,
    signals: Vec<Span>,
    orders: Vec<u32>,
    assumptions: Vec<Assumption>,
}

#[derive(Clone, Copy)]
struct Party<'p> {
    access: &'p Access,
    side: &'p Side,
}

impl Party<'_> {
    fn knowledge(&self) -> Cond {
        self.side.cond(&self.access.point.guard.and(&self.access.point.facts))
    }
}

fn threads(point: &Point) -> &[ldls_model::Frame] {
    &point.frames
        [..point.frames.iter().position(|frame| frame.is_loop()).unwrap_or(point.frames.len())]
}

fn share_a_loop(a: &Point, b: &Point) -> bool {
    a.frames[..a.common_depth(b)].iter().any(|frame| frame.is_loop())
}

/// A volatile flag has no scope of its own.
fn scope_of(access: &Access) -> Scope {
    access.atomic_scope().unwrap_or(Scope::Device)
}

fn is_atomic_on(access: &Access, wait: &Observation) -> bool {
    access.point.order == wait.access.point.order && access.atomic_scope() == Some(Scope::Device)
}

fn share_a_lock(a: &Access, b: &Access) -> bool {
    a.locks.iter().any(|x| b.locks.iter().any(|y| x.location == y.location))
}

impl<'m> Analysis<'m> {
    fn fences(
        &self,
        after: u32,
        before: u32,
        releasing: bool,
    ) -> impl Iterator<Item = (&'m Point, Scope)> + use<'m> {
        self.model.syncs.iter().filter_map(move |Sync { point, kind }| match kind {
            SyncKind::Fence { scope, releases, acquires }
                if after < point.order && point.order < before =>
            {
                (if releasing { *releases } else { *acquires }).then_some((point, *scope))
            }
            _ => None,
        })
    }

    fn has_barrier(&self, from: &Point, to: &Point) -> bool {
        self.model.syncs.iter().any(|Sync { point, kind }| {
            matches!(kind, SyncKind::Barrier { .. })
                && from.order < point.order
                && point.order < to.order
                && (from.guard.entails(&point.guard) || to.guard.entails(&point.guard))
        })
    }

    fn same_group(&self, point: &Point, a: &Side, b: &Side) -> Cond {
        let threads = threads(point);
        a.agrees_with(b, &threads[..threads.len().saturating_sub(1)])
    }

    fn covers(&self, scope: Scope, rules: Rules, point: &Point, a: &Side, b: &Side) -> Cond {
        match scope {
            _ if rules != Rules::All => Cond::always(),
            Scope::Device => Cond::always(),
            Scope::Block | Scope::Cluster => self.same_group(point, a, b),
            Scope::Thread | Scope::Wavefront => Cond::never(),
        }
    }

    /// The condition that `signal` publishes `data` to the thread that made `wait`.
    fn publishes(&self, data: Party, signal: Party, wait: &Observation, rules: Rules) -> Cond {
        let (from, to) = (&data.access.point, &signal.access.point);
        if from.order >= to.order || share_a_loop(from, to) {
            return Cond::never();
        }
        let same_thread = Cond::from_bool(threads(from).len() == threads(to).len())
            .and(&data.side.agrees_with(signal.side, threads(from)));
        let same_group = self.same_group(from, data.side, signal.side);
        let linked = |before: &Point, after: &Point| {
            if self.has_barrier(before, after) { same_group.clone() } else { same_thread.clone() }
        };
        if rules == Rules::NoFences || share_a_lock(signal.access, wait.access) {
            return linked(from, to);
        }
        let atomics = scope_of(signal.access).min(scope_of(wait.access));
        Cond::any(self.fences(from.order, to.order, true).map(|(fence, scope)| {
            let by_signaller =
                Cond::from_bool(to.guard.entails(&fence.guard)).and(&linked(from, fence));
            let by_writer =
                Cond::from_bool(from.guard.entails(&fence.guard)).and(&linked(fence, to));
            by_signaller.or(&by_writer).and(&self.covers(
                scope.min(atomics),
                rules,
                to,
                signal.side,
                &wait.side,
            ))
        }))
    }

    /// Whether the thread that waited, or `later` itself, fences before `later`.
    fn acquires(
        &mut self,
        known: &Cond,
        data: Party,
        wait: &Observation,
        later: Party,
        rules: Rules,
    ) -> bool {
        if !matches!(rules, Rules::All | Rules::AnyScope)
            || later.access.mode != Mode::Plain
            || !wait.access.locks.is_empty()
        {
            return true;
        }
        let fences = self.fences(wait.access.point.order, later.access.point.order, false);
        let fenced = Cond::any(fences.map(|(fence, scope)| {
            let is_executed = later.side.cond(&fence.guard).or(&wait.side.cond(&fence.guard));
            let is_certain = later.access.point.guard.entails(&fence.guard)
                || wait.access.point.guard.entails(&fence.guard);
            Cond::from_bool(is_certain)
                .or(&is_executed)
                .and(&self.covers(scope, rules, fence, data.side, later.side))
        }));
        self.solver.refutes(&known.and(&fenced.not()))
    }

    /// Whether `data` happens before `later` wherever `known` holds.
    fn happens_before(
        &mut self,
        known: &Cond,
        data: Party,
        later: Party,
        hop: u64,
        rules: Rules,
        chain: &mut Chain,
    ) -> bool {
        for wait in observations(self.model, &later.knowledge()) {
            if !self.can_scan() {
                break;
            }
            let object = self.model.object(wait.access.object);
            let initial = Term::int(object.initial.unwrap_or(0));
            // Accesses to one word are seen in one order, with no fence.
            let is_coherent = is_atomic_on(data.access, &wait);
            let is_ordered = wait.access.point.order < later.access.point.order
                && (self.counts_arrivals(known, data, &wait, hop, rules, chain)
                    || self.solver.refutes(&known.and(&Cond::equal(&wait.value, &initial)))
                        && self.every_signal_follows(known, data, &wait, hop, rules, chain))
                && (hop > 0 || is_coherent || self.acquires(known, data, &wait, later, rules));
            if is_ordered {
                chain.waits.push(wait.access.point.span);
                chain.orders.push(wait.access.point.order);
                chain
                    .assumptions
                    .push(Assumption::StartsAt(object.name.clone(), initial.to_string()));
                return true;
            }
        }
        false
    }

    fn writes_to(&self, wait: &Observation) -> Vec<&'m Access> {
        let changes = |write: &&Access| {
            write.object == wait.access.object
                && write.is_write()
                && step(write).is_none_or(|s| s.as_int() != Some(0))
        };
        self.model.accesses.iter().filter(changes).collect()
    }

    /// Whether each write that can have ended the wait comes after `data`.
    fn every_signal_follows(
        &mut self,
        known: &Cond,
        data: Party,
        wait: &Observation,
        hop: u64,
        rules: Rules,
        chain: &mut Chain,
    ) -> bool {
        let side = self.sides.other(0, hop + 2);
        for access in self.writes_to(wait) {
            if !self.can_scan() {
                return false;
            }
            let signal = Party { access, side: &side };
            let (point, waited) = (&access.point, &wait.access.point);
            let is_seen = access
                .stored
                .as_ref()
                .map_or_else(Cond::always, |stored| Cond::equal(&side.term(stored), &wait.value));
            let is_own_future =
                Cond::from_bool(point.order > waited.order && !share_a_loop(point, waited))
                    .and(&side.agrees_with(&wait.side, threads(point)));
            let ends_wait = Cond::all([
                known.clone(),
                signal.knowledge(),
                same_place(self.model, (access, &side), (wait.access, &wait.side)),
                is_seen,
                is_own_future.not(),
            ]);
            if self.solver.refutes(&ends_wait) {
                continue;
            }
            let unexplained = ends_wait.and(&self.publishes(data, signal, wait, rules).not());
            if !self.solver.refutes(&unexplained) {
                let last_wait = self.model.accesses.iter().filter(|read| {
                    read.loaded.is_some()
                        && read.point.order < point.order
                        && read.object == access.object
                });
                let since = last_wait.map(|read| read.point.order).max().unwrap_or(0);
                let fences = self
                    .fences(since, point.order, true)
                    .filter(|(fence, _)| point.guard.entails(&fence.guard));
                let scopes = fences.map(|(_, scope)| {
                    self.covers(scope.min(scope_of(access)), rules, point, &side, &wait.side)
                });
                let passes_on = Cond::any(scopes).or(&Cond::from_bool(
                    rules == Rules::NoFences || share_a_lock(access, wait.access),
                ));
                if hop == MAX_HOPS
                    || !self.solver.refutes(&unexplained.and(&passes_on.not()))
                    || !self.happens_before(&unexplained, data, signal, hop + 1, rules, chain)
                {
                    return false;
                }
            }
            chain.signals.push(point.span);
            chain.orders.push(point.order);
        }
        true
    }

    /// The last-block pattern: each block adds 1 once, and the wait sees that all have.
    fn counts_arrivals(
        &mut self,
        known: &Cond,
        data: Party,
        wait: &Observation,
        hop: u64,
        rules: Rules,
        chain: &mut Chain,
    ) -> bool {
        let Some(shape) = &self.model.shape else { return false };
        let writes = self.writes_to(wait);
        // The block that finishes may reset the counter for the next launch.
        let is_reset = |write: &Access| {
            observations(self.model, &write.point.guard)
                .iter()
                .any(|seen| seen.access.point.order == wait.access.point.order)
        };
        let [arrival] = writes.into_iter().filter(|write| !is_reset(write)).collect::<Vec<_>>()[..]
        else {
            return false;
        };
        if step(arrival).and_then(|step| step.as_int()) != Some(1)
            || arrival.point.frames.len() != 2
            || arrival.offset.varies()
        {
            return false;
        }
        let (one, another) = (self.sides.other(0, hop + 2), self.sides.other(0, hop + 3));
        let (signal, twin) =
            (Party { access: arrival, side: &one }, Party { access: arrival, side: &another });
        let frames = &arrival.point.frames;
        let twice = Cond::all([
            signal.knowledge(),
            twin.knowledge(),
            one.agrees_with(&another, &frames[..1]),
            one.agrees_with(&another, frames).not(),
        ]);
        let blocks = shape.grid.iter().fold(Term::int(1), |product, size| product * size);
        let earlier = blocks - i128::from(arrival.point.order == wait.access.point.order);
        let in_data_block = Cond::all([
            known.clone(),
            signal.knowledge(),
            one.agrees_with(data.side, &frames[..1]),
        ]);
        let is_counted = self.solver.refutes(&twice)
            && self.solver.refutes(&known.and(&Cond::lt(&wait.value, &earlier)))
            && (is_atomic_on(data.access, wait) && data.access.point.order == arrival.point.order
                || self
                    .solver
                    .refutes(&in_data_block.and(&self.publishes(data, signal, wait, rules).not())));
        chain.signals.extend(is_counted.then_some(arrival.point.span));
        is_counted
    }

    /// Whether the two accesses are those of a volatile flag that a thread waits on.
    fn is_volatile_flag(&self, a: &Access, b: &Access) -> bool {
        let is_awaited = |read: &Access| {
            let later =
                self.model.accesses.iter().filter(|later| later.point.order > read.point.order);
            later.take(64).any(|later| {
                observations(self.model, &later.point.facts)
                    .iter()
                    .any(|seen| std::ptr::eq(seen.access, read))
            })
        };
        let is_strong =
            |access: &Access| access.mode != Mode::Plain && scope_of(access) == Scope::Device;
        self.model.shape.is_some()
            && is_strong(a)
            && is_strong(b)
            && [a, b]
                .into_iter()
                .any(|x| x.mode == Mode::Volatile && !x.is_write() && is_awaited(x))
    }

    /// What hand-made synchronisation does for two accesses that can meet where `race` holds.
    pub fn hand_made_order(
        &mut self,
        race: &Cond,
        a: &Access,
        b: &Access,
        meeting: &Meeting,
    ) -> Order {
        if self.model.accesses.iter().all(|access| access.loaded.is_none()) {
            return Order::Absent;
        }
        if self.is_volatile_flag(a, b) {
            return Order::Established;
        }
        let own = Side::default();
        let (a, b) = (Party { access: a, side: &own }, Party { access: b, side: &meeting.other });
        let known = Cond::all([race.clone(), a.knowledge(), b.knowledge()]);
        for rules in [Rules::All, Rules::AnyScope, Rules::NoAcquire, Rules::NoFences] {
            let mut chain = Chain::default();
            let is_ordered = self.exclude_each_other(&known, a, b, rules, &mut chain) || {
                chain = Chain::default();
                self.happens_before(&known, a, b, 0, rules, &mut chain)
                    || self.happens_before(&known, b, a, 0, rules, &mut chain)
                    || meeting.depth == 0 && self.take_turns(&known, a, b, rules, &mut chain)
            };
            if !is_ordered {
                continue;
            }
            let missing = |atomics: &[Span], before| {
                atomics
                    .first()
                    .map_or(Cause::Other, |&atomic| Cause::MissingFence { atomic, before })
            };
            return match rules {
                Rules::All => {
                    self.assumptions.extend(chain.assumptions);
                    Order::Established
                }
                Rules::AnyScope => Order::Incomplete(Cause::NarrowScope(
                    self.narrow_parts(a.access, b.access, &chain),
                )),
                Rules::NoAcquire => Order::Incomplete(missing(&chain.waits, false)),
                Rules::NoFences => Order::Incomplete(missing(&chain.signals, true)),
            };
        }
        Order::Absent
    }

    /// The fences and atomics of block scope that take part in a hand-over.
    fn narrow_parts(&self, a: &Access, b: &Access, chain: &Chain) -> Vec<Span> {
        let orders = || chain.orders.iter().copied().chain([a.point.order, b.point.order]);
        let (first, last) = (orders().min().unwrap_or(0), orders().max().unwrap_or(0));
        let fences =
            [true, false].into_iter().flat_map(|releasing| self.fences(first, last, releasing));
        let atomics =
            self.model.accesses.iter().filter(|access| chain.orders.contains(&access.point.order));
        let parts = fences.chain(atomics.map(|access| (&access.point, scope_of(access))));
        let mut spans: Vec<Span> =
            parts.filter(|part| part.1 < Scope::Device).map(|part| part.0.span).collect();
        spans.sort();
        spans.dedup();
        spans
    }
}

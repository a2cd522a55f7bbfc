//! Order that threads build from atomics and fences: a flag, a count of arrived blocks, turns, a lock.
//!
//! The rules are those of scoped race detection (ScoRD). A hand-over needs a fence before the
//! signal, and one after the wait unless the later access is volatile or atomic. A lock needs both.
//! Every part must have a scope that holds both threads.

use crate::Analysis;
use crate::parallel::Meeting;
use crate::sides::Side;
use crate::tickets::{Observation, observations, operation, same_place, step};
use ldls_model::{
    Access, Assumption, Atomic, Cause, Cond, Mode, Point, Scope, Sync, SyncKind, Term,
};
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

/// What an attempt to take a lock finds when it succeeds.
fn free_value(attempt: &Observation) -> Option<Term> {
    match operation(attempt.access)? {
        Atomic::CompareExchange { expected } => Some(attempt.side.term(expected)),
        Atomic::Exchange => Some(Term::zero()),
        _ => None,
    }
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
            Scope::Block => self.same_group(point, a, b),
            Scope::Thread => Cond::never(),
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

    /// Blocks that take turns: each waits for its own number in a counter, and then leaves the next.
    fn take_turns(
        &mut self,
        known: &Cond,
        a: Party,
        b: Party,
        rules: Rules,
        chain: &mut Chain,
    ) -> bool {
        let (first, second) =
            (observations(self.model, &a.knowledge()), observations(self.model, &b.knowledge()));
        let mut pairs = first.iter().flat_map(|x| second.iter().map(move |y| (x, y)));
        pairs.any(|(x, y)| {
            let [release] = self.writes_to(x)[..] else { return false };
            let is_same_counter = same_place(self.model, (x.access, &x.side), (y.access, &y.side));
            let are_in_turn = std::ptr::eq(x.access, y.access)
                && self.can_scan()
                && self.solver.refutes(
                    &known.and(&is_same_counter.and(&Cond::equal(&x.value, &y.value).not()).not()),
                )
                && self.passes_turn(known, x, a, release)
                && self.passes_turn(known, y, b, release)
                && self.follows_its_wait(x.access, release)
                && [(a, b, y), (b, a, x)].into_iter().all(|(data, later, wait)| {
                    let side = self.sides.other(0, 2);
                    let signal = Party { access: release, side: &side };
                    let in_data_block = Cond::all([
                        known.clone(),
                        signal.knowledge(),
                        side.agrees_with(data.side, &release.point.frames[..1]),
                    ]);
                    wait.access.point.order < later.access.point.order
                        && self.solver.refutes(
                            &in_data_block.and(&self.publishes(data, signal, wait, rules).not()),
                        )
                        && self.acquires(known, data, wait, later, rules)
                });
            if are_in_turn {
                chain.waits.push(x.access.point.span);
                chain.signals.push(release.point.span);
                chain.orders.extend([x.access.point.order, release.point.order]);
            }
            are_in_turn
        })
    }

    /// Whether every thread that makes `release` has seen the number before the one that it leaves.
    fn follows_its_wait(&mut self, wait: &Access, release: &Access) -> bool {
        let knowledge = Party { access: release, side: &Side::default() }.knowledge();
        let seen = observations(self.model, &knowledge)
            .into_iter()
            .filter(|it| std::ptr::eq(it.access, wait));
        let is_next =
            seen.filter_map(|it| Some(Cond::equal(release.stored.as_ref()?, &(it.value + 1))));
        self.solver.refutes(&knowledge.and(&Cond::any(is_next).not()))
    }

    /// Whether, in the block of `holder`, `release` moves the counter from what `wait` saw to the next
    /// number, and no other thread leaves that number.
    fn passes_turn(
        &mut self,
        known: &Cond,
        wait: &Observation,
        holder: Party,
        release: &Access,
    ) -> bool {
        let (Some(stored), [blocks, _]) = (&release.stored, &release.point.frames[..]) else {
            return false;
        };
        let [own, other] = [2, 3].map(|copy| self.sides.other(0, copy));
        let releases = |side| {
            let is_counter = same_place(self.model, (wait.access, &wait.side), (release, side));
            (
                Party { access: release, side }.knowledge(),
                is_counter.and(&Cond::equal(&side.term(stored), &(&wait.value + 1))),
            )
        };
        let ((runs, moves_on), (other_runs, also_moves_on)) = (releases(&own), releases(&other));
        let in_block = Cond::all([
            known.clone(),
            runs,
            own.agrees_with(holder.side, std::slice::from_ref(blocks)),
        ]);
        let has_rival = Cond::all([
            in_block.clone(),
            other_runs,
            also_moves_on,
            own.agrees_with(&other, &release.point.frames).not(),
        ]);
        self.model.shape.is_some()
            && self.solver.refutes(&in_block.and(&moves_on.not()))
            && self.solver.refutes(&has_rival)
    }

    /// The acquisitions of spin locks that `holder` runs under, each with its scope.
    fn spin_locks(
        &mut self,
        holder: Party,
        rules: Rules,
        chain: &mut Chain,
    ) -> Vec<(Observation<'m>, Scope)> {
        let (point, knowledge) = (&holder.access.point, holder.knowledge());
        let mut locks = Vec::new();
        for taken in observations(self.model, &knowledge) {
            if !self.can_scan() {
                break;
            }
            let (acquire, Some(free)) = (&taken.access.point, free_value(&taken)) else { continue };
            let later = self
                .writes_to(&taken)
                .into_iter()
                .filter(|write| write.point.order > acquire.order);
            let Some(release) =
                later.into_iter().find(|write| !write.point.guard.and(&point.guard).is_false())
            else {
                continue;
            };
            let is_own = Cond::all_equal(
                &taken.side.instance(threads(acquire)),
                &holder.side.instance(threads(acquire)),
            )
            .is_true();
            let marks = taken.access.stored.as_ref().is_some_and(|stored| {
                self.solver.refutes(&knowledge.and(&Cond::equal(&taken.side.term(stored), &free)))
            });
            if !(marks
                && acquire.order < point.order
                && point.order < release.point.order
                && (is_own || self.has_barrier(point, &release.point)))
                || !self.solver.refutes(&knowledge.and(&Cond::equal(&taken.value, &free).not()))
                || !self.is_released_by_holders_only(&taken)
            {
                continue;
            }
            let widest = |from: &Point, to: &Point, releasing: bool| {
                let fences = self.fences(from.order, to.order, releasing);
                fences
                    .filter(|(fence, _)| {
                        from.guard.entails(&fence.guard) || to.guard.entails(&fence.guard)
                    })
                    .map(|fence| fence.1)
                    .max()
            };
            let entry =
                widest(acquire, point, false)
                    .or((!matches!(rules, Rules::All | Rules::AnyScope)).then_some(Scope::Device));
            let exit = widest(point, &release.point, true)
                .or((rules == Rules::NoFences).then_some(Scope::Device));
            if let (Some(entry), Some(exit)) = (entry, exit) {
                chain.waits.extend(widest(acquire, point, false).is_none().then_some(acquire.span));
                chain.signals.extend(
                    widest(point, &release.point, true).is_none().then_some(release.point.span),
                );
                chain.orders.extend([acquire.order, release.point.order]);
                let scope = [entry, exit, scope_of(taken.access), scope_of(release)]
                    .into_iter()
                    .min()
                    .unwrap_or(Scope::Thread);
                locks.push((taken, scope));
            }
        }
        locks
    }

    /// Whether each later write that may free the lock is made once, by a thread that took it.
    fn is_released_by_holders_only(&mut self, taken: &Observation) -> bool {
        let (own, free) = (Side::default(), free_value(taken).and_then(|it| it.as_int()));
        let may_free = |write: &&Access| {
            let stored = write.stored.as_ref().and_then(Term::as_int);
            write.point.order > taken.access.point.order
                && (stored.is_none() || stored == free)
                && !same_place(self.model, (write, &own), (taken.access, &taken.side)).is_false()
        };
        let releases: Vec<_> = self.writes_to(taken).into_iter().filter(may_free).collect();
        releases.into_iter().all(|access| {
            let knowledge = Party { access, side: &own }.knowledge();
            let held = observations(self.model, &knowledge).into_iter().filter_map(|it| {
                let is_once =
                    access.point.common_depth(&it.access.point) == access.point.frames.len();
                let is_same = same_place(self.model, (access, &own), (it.access, &it.side));
                is_once.then_some(Cond::equal(&it.value, &free_value(&it)?).and(&is_same))
            });
            self.solver.refutes(&knowledge.and(&Cond::any(held).not()))
        })
    }

    fn exclude_each_other(
        &mut self,
        known: &Cond,
        a: Party,
        b: Party,
        rules: Rules,
        chain: &mut Chain,
    ) -> bool {
        let (first, second) = (self.spin_locks(a, rules, chain), self.spin_locks(b, rules, chain));
        let pairs = first.iter().flat_map(|x| second.iter().map(move |y| (x, y)));
        let excluded = Cond::any(pairs.map(|((x, x_scope), (y, y_scope))| {
            let point = &x.access.point;
            let is_same_lock = same_place(self.model, (x.access, &x.side), (y.access, &y.side));
            let covers = self.covers(*x_scope.min(y_scope), rules, point, a.side, b.side);
            Cond::all([is_same_lock, x.side.agrees_with(&y.side, threads(point)).not(), covers])
        }));
        !excluded.is_false() && self.solver.refutes(&known.and(&excluded.not()))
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

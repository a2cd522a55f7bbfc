//! Loops. One symbolic iteration stands for all of them; a short loop whose variables are not
//! affine is unrolled.
//!
//! A trial run with a placeholder in each variable that the loop changes shows how one iteration
//! transforms it. [`super::recurrence`] turns that into a value for iteration `k`, and the body is
//! then executed with those values.

use super::addresses::{base_address, holds_address};
use super::control::Landing;
use super::effects::{Effect, Effects, LoopMemo};
use super::evaluator::Evaluator;
use super::recurrence::{Carried, Solution, bases, identity};
use super::sink::Note;
use super::store::{Cell, Checkpoint, Slot, Storage};
use super::trips::{first_iteration, is_convex, terminating, trip_count};
use crate::digest::digest;
use crate::sema::Place;
use ldls_model::{
    Atom, AtomKind, Atoms, Cond, Frame, GapKind, Induction, Loop, Range, Role, Substitution, Term,
};
use ldls_syntax::ast::Span;
use std::sync::Arc;

const MAX_UNROLLED: usize = 64;
const MAX_UNROLLED_ACCESSES: usize = 3000;
const MAX_ROUNDS: usize = 8;
const MAX_TRIAL_OBJECTS: usize = 4;

pub struct LoopParts<'p, 'a> {
    pub span: Span,
    pub condition: &'p dyn Fn(&mut Evaluator<'a>) -> Cond,
    pub body: &'p dyn Fn(&mut Evaluator<'a>),
    pub step: &'p dyn Fn(&mut Evaluator<'a>),
}

/// Which iterations run.
struct Domain {
    counter: Atom,
    /// Every earlier one went on.
    reached: Cond,
    /// That follows from the loop's condition, here and in the first iteration.
    is_plain: bool,
}

/// The outcome of one symbolic iteration.
struct Iteration {
    condition: Cond,
    jumps: Vec<(Landing, Cond)>,
    after_condition: Vec<Term>,
    at_end: Vec<Term>,
    /// The guard at the end of the body.
    completes: Cond,
    grew: bool,
}

impl Iteration {
    fn substituted(&self, values: &mut Substitution) -> Iteration {
        Iteration {
            condition: values.cond(&self.condition),
            jumps: self.jumps.iter().map(|(target, stays)| (*target, values.cond(stays))).collect(),
            after_condition: values.terms(&self.after_condition),
            at_end: values.terms(&self.at_end),
            completes: values.cond(&self.completes),
            grew: self.grew,
        }
    }
}

/// A cell's value when the loop is left by a jump: without the stores of iterations that stay.
fn before_jump(mut value: Term, stays: &Cond) -> Term {
    while let Some(AtomKind::Select(stored, _, earlier)) = value.as_atom().map(Atom::kind)
        && stays.conjuncts().iter().all(|it| stored.entails(it) || stored.and(&it.not()).is_false())
    {
        value = earlier.clone();
    }
    value
}

impl<'a> Evaluator<'a> {
    fn memo_key(&self, span: Span) -> u64 {
        digest((span, self.activation().route))
    }

    fn recalled(&self, span: Span) -> LoopMemo {
        let mut memo = self.loops.memos.get(&self.memo_key(span)).cloned().unwrap_or_default();
        let current = |slot: Slot| match self.store[slot].storage {
            Storage::Local if !self.store[slot].name.is_empty() => {
                self.loops.latest_declared.get(&self.store[slot].declared).copied()
            }
            Storage::Local => None,
            _ => (!self.store[slot].is_discarded).then_some(slot),
        };
        let effects = std::mem::take(&mut memo.effects).into_iter();
        memo.effects = effects
            .filter_map(|(slot, effect)| {
                Some((current(slot)?, Effect { escaped: Vec::new(), ..effect }))
            })
            .collect();
        memo
    }

    /// Adds what changed since `checkpoint` to `effects`, and says whether any of it was new.
    fn gather(&mut self, effects: &mut Effects, checkpoint: Checkpoint) -> bool {
        let mut grew = false;
        for (slot, before) in self.store.changes(checkpoint) {
            let after = self.store[slot].contents.clone();
            let effect = effects.entry(slot).or_default();
            if before.version != after.version {
                grew |= !std::mem::replace(&mut effect.changes_version, true);
            }
            for (at, cell) in &before.cells {
                if after.cells.get(at).is_none_or(|other| other.size != cell.size) {
                    effect.cells.remove(at);
                    grew |= effect.lost.insert(*at);
                }
            }
            for (at, cell) in &after.cells {
                if before.cells.get(at) != Some(cell) && !effect.lost.contains(at) {
                    grew |= effect.cells.insert(*at, cell.clone()).is_none();
                }
            }
            effect.escaped.clone_from(&after.escaped);
        }
        grew
    }

    /// Forgets what `effects` makes unknown, and keeps the other cells.
    fn apply_losses(&mut self, effects: &Effects) {
        for (&slot, effect) in effects {
            if effect.changes_version || !effect.lost.is_empty() {
                let mut kept = self.store[slot].contents.cells.clone();
                kept.retain(|at, _| !effect.lost.contains(at));
                self.store.edit(slot).cells.retain(|at, _| effect.lost.contains(at));
                self.forget(slot);
                // Each trial run allocates anew, and a few of its objects stand for them all.
                let new = effect
                    .escaped
                    .iter()
                    .filter(|it| !self.store[slot].contents.escaped.contains(it));
                let is_wanted = |(index, it): &(usize, &Term)| {
                    *index < MAX_TRIAL_OBJECTS || self.has_lasting_target(it)
                };
                let known =
                    Vec::from_iter(new.enumerate().filter(is_wanted).map(|it| it.1.clone()));
                let contents = self.store.edit(slot);
                contents.cells = kept;
                contents.escaped.extend(known);
            }
        }
    }

    fn has_lasting_target(&self, pointer: &Term) -> bool {
        let mut slots = bases(pointer).filter_map(|it| self.store.find(identity(&it)?));
        slots.any(|slot| !self.store[slot].is_discarded && self.store[slot].holder.is_none())
    }

    fn carried_cells(&mut self, effects: &Effects) -> Vec<Carried> {
        let mut carried = Vec::new();
        for (&slot, effect) in effects {
            for (&offset, cell) in &effect.cells {
                let object = &self.store[slot];
                let base = base_address(object.identity, &object.name, Vec::new(), false);
                let place = Place::new(
                    base + i128::from(offset),
                    cell.ty.clone(),
                    object.declared,
                    object.name.clone(),
                );
                let before = object.contents.cells.get(&offset).map(|cell| cell.value.clone());
                let is_set = before.is_some() || object.contents.version.is_some();
                self.store.register(slot);
                let start = match &before {
                    // A tally also speaks for the threads that skip the loop.
                    Some(tally) if self.spmd.layout.slot == Some(slot) => tally.clone(),
                    _ if is_set => self.peek(&place),
                    _ => Term::zero(),
                };
                let range = if holds_address(&start) || cell.ty.is_pointer() {
                    Range::ALL
                } else {
                    cell.ty.range()
                };
                let placeholder = self.variable(&place.name, Role::Counter, range);
                let before = before.or(is_set.then(|| start.clone()));
                carried.push(Carried {
                    slot,
                    offset,
                    cell: cell.clone(),
                    name: place.name,
                    before,
                    start,
                    placeholder,
                });
            }
        }
        carried
    }

    fn set_cells(&mut self, carried: &[Carried], values: &[Term]) {
        for (variable, value) in carried.iter().zip(values) {
            let contents = self.store.edit(variable.slot);
            contents.recent = None;
            contents
                .cells
                .insert(variable.offset, Cell { value: value.clone(), ..variable.cell.clone() });
        }
    }

    fn cell_values(&self, carried: &[Carried]) -> Vec<Term> {
        let value = |c: &Carried| {
            self.store[c.slot].contents.cells.get(&c.offset).map(|cell| cell.value.clone())
        };
        carried.iter().map(|c| value(c).unwrap_or_else(|| c.placeholder.term())).collect()
    }

    pub(super) fn body_and_step(&mut self, parts: &LoopParts<'_, 'a>, exit: Landing) {
        let next = self.path.target();
        self.activation_mut().breaks.push(exit);
        self.activation_mut().continues.push(next);
        self.scoped(|ev| (parts.body)(ev));
        self.activation_mut().continues.pop();
        self.path.land(next);
        if !self.path.is_dead() {
            (parts.step)(self);
        }
        self.activation_mut().breaks.pop();
    }

    /// Executes up to `limit` iterations one by one. Changes nothing unless that ends the loop.
    pub fn unroll(&mut self, parts: &LoopParts<'_, 'a>, limit: usize) -> bool {
        let (snapshot, most) = (self.snapshot(), self.spmd.thread.accesses + MAX_UNROLLED_ACCESSES);
        let exit = self.path.target();
        for done in 0..=limit {
            let goes_on =
                if self.path.is_dead() { Some(false) } else { (parts.condition)(self).as_bool() };
            match goes_on {
                Some(false) => {
                    self.path.land(exit);
                    self.store.commit(snapshot.checkpoint);
                    return true;
                }
                Some(true) if done < limit && (limit == 1 || self.spmd.thread.accesses < most) => {
                    self.body_and_step(parts, exit)
                }
                _ => break,
            }
        }
        self.restore(snapshot);

        false
    }

    /// Executes iteration `counter`, with `values` in the carried cells.
    fn iterate(
        &mut self,
        parts: &LoopParts<'_, 'a>,
        effects: &mut Effects,
        (carried, values): (&[Carried], &[Term]),
        domain: Option<&Domain>,
        exit: Landing,
    ) -> Iteration {
        self.apply_losses(effects);
        self.set_cells(carried, values);
        let checkpoint = self.store.checkpoint();
        let start = self.path.enter(domain.map_or_else(Cond::always, |it| it.reached.clone()));
        let condition = (parts.condition)(self);
        self.path.truncate(start);
        let after_condition = self.cell_values(carried);
        match domain {
            Some(Domain { counter, reached, is_plain }) => {
                let condition = terminating(&condition, counter);
                let earlier =
                    if *is_plain { first_iteration(&condition, counter) } else { reached.clone() };
                self.path.enter_iteration(earlier);
                self.path.enter(condition)
            }
            None => self.path.enter(condition.clone()),
        };
        if let Some(Frame::Loop(frame)) = self.frames.last() {
            self.note(Note::Iteration { counter: frame.counter.clone(), guard: self.path.guard() });
        }
        if !self.path.is_dead() {
            self.body_and_step(parts, exit);
        }
        let (jumps, completes) = (self.path.jumps_since(start), self.path.guard());
        self.path.truncate(start);
        let grew = self.gather(effects, checkpoint);
        self.store.commit(checkpoint);
        Iteration {
            condition,
            jumps,
            after_condition,
            at_end: self.cell_values(carried),
            completes,
            grew,
        }
    }

    pub(super) fn run_iterations(&mut self, parts: &LoopParts<'_, 'a>) {
        let key = self.memo_key(parts.span);
        let LoopMemo { mut effects, unrolls } = self.recalled(parts.span);
        if unrolls && self.unroll(parts, MAX_UNROLLED) {
            return;
        }
        let counter = self.variable("k", Role::Counter, Range::NATURAL);
        let frame = |variable| {
            Frame::Loop(Arc::new(Loop { counter: counter.clone(), variable, worksharing: None }))
        };
        let mut pointers: Vec<Term> = Vec::new();
        let mut may_unroll = !unrolls;
        for round in 0.. {
            if self.budget.is_exhausted() || round == MAX_ROUNDS {
                self.gap(parts.span, GapKind::Loop);
                self.lose_all(&mut effects);
                return self.forget_named_in(parts.span);
            }
            let carried = self.carried_cells(&effects);
            let exit = self.path.target();
            let (snapshot, outer_shifts) =
                (self.snapshot(), std::mem::take(&mut self.loops.shifts_by_counter));
            let (checkpoint, activity) = (snapshot.checkpoint, self.sink.borrow().activity());
            let heads: Vec<Term> = carried.iter().map(Carried::head).collect();
            let trial = self.in_frame(frame(None), |ev| {
                ev.on_trial(|ev| ev.iterate(parts, &mut effects, (&carried, &heads), None, exit))
            });
            let still_held = self.spmd.thread.locks.clone();
            self.restore(snapshot);
            // A lock that some iteration releases does not protect the others.
            self.spmd.thread.locks.retain(|lock| still_held.contains(lock));
            let shifts = self.loops.shifts_by_counter;
            self.loops.shifts_by_counter |= outer_shifts;
            if trial.grew {
                continue;
            }
            let ends: Vec<Term> =
                trial.at_end.iter().map(|value| value.given(&trial.completes)).collect();
            let solution = self.in_frame(frame(None), |ev| {
                ev.solve_recurrences(&carried, &ends, &counter, &pointers, checkpoint)
            });
            let mut solved = solution.substitution(&carried);
            let holds = terminating(&solved.cond(&trial.condition), &counter);
            let stays = Cond::all(trial.jumps.iter().map(|jump| solved.cond(&jump.1)));
            let trips = trip_count(&holds, &counter).filter(|_| stays.is_true());
            self.loops.endless = holds.and(&stays).is_true().then_some(parts.span);
            let limit = self.unrolling_limit(&solution, &effects, shifts);
            let fits = trips
                .as_ref()
                .is_none_or(|trips| trips.as_int().is_some_and(|trips| trips <= limit as i128));
            if limit > 0 && fits && std::mem::take(&mut may_unroll) && self.unroll(parts, limit) {
                self.loops.memos.insert(key, LoopMemo { effects, unrolls: true });
                return;
            }

            // With nothing to record, the trial run has shown all that the real one would.
            let records = !self.is_trial()
                && (self.needs().accesses || self.sink.borrow().activity() != activity);
            if !records && !solution.moves_pointers {
                let reached =
                    self.in_frame(frame(None), |ev| ev.held_until(&holds.and(&stays), &counter));
                let last = trial.substituted(&mut solved);
                self.leave_loop(&carried, &solution, &last, (&counter, trips, &reached), exit);
                self.apply_losses(&effects);
                self.loops.memos.insert(key, LoopMemo { effects, unrolls: false });
                return;
            }

            let snapshot = self.snapshot();
            let variable = solution.loop_variable(&carried, &trial.condition);
            let values = carried.iter().map(|it| it.start.clone()).collect();
            self.note(Note::LoopStart { counter: counter.clone(), values });
            let facts = self.facts.mark();
            let (real, reached) = self.in_frame(frame(variable), |ev| {
                let reached = ev.held_until(&holds.and(&stays), &counter);
                ev.assume(&solution.bounds);
                let is_plain = stays.is_true() && is_convex(&holds, &counter);
                let domain = Domain { counter: counter.clone(), reached, is_plain };
                let values = (&carried[..], &solution.values[..]);
                (ev.iterate(parts, &mut effects, values, Some(&domain), exit), domain.reached)
            });
            let known = self.facts.all();
            self.facts.truncate(facts);
            let strays = self.stray_pointers(&carried, &solution, &real.at_end);
            if real.grew || (!strays.is_empty() && round < MAX_ROUNDS - 2) {
                pointers.extend(strays);
                self.restore(snapshot);

                continue;
            }
            if !strays.is_empty() {
                self.gap(parts.span, GapKind::LoopPointer);
            }
            self.store.commit(snapshot.checkpoint);
            let variables = solution.drifting(&carried, &real.at_end, &real.completes);
            if !variables.is_empty() {
                let (counter, completes) = (counter.clone(), real.completes.clone());
                let induction = Induction { counter, variables, completes, facts: known };
                self.note(Note::Induction(Box::new(induction)));
            }
            let trips = trip_count(&terminating(&real.condition, &counter), &counter)
                .filter(|_| real.jumps.is_empty());
            self.leave_loop(&carried, &solution, &real, (&counter, trips, &reached), exit);
            self.apply_losses(&effects);
            self.loops.memos.insert(key, LoopMemo { effects, unrolls: false });
            return;
        }
    }

    fn unrolling_limit(
        &self,
        solution: &Solution,
        effects: &Effects,
        shifts_by_counter: bool,
    ) -> usize {
        let is_index_table = |(slot, effect): (&Slot, &Effect)| {
            let object = &self.store[*slot];
            let element =
                object.ty.as_ref().filter(|ty| ty.is_aggregate()).and_then(|ty| ty.pointee());
            let is_index = element
                .is_some_and(|ty| ty.is_pointer() || (ty.is_integer() && self.needs().accesses));
            effect.changes_version
                && object.storage == Storage::Local
                && is_index
                && !self.is_shared(*slot)
        };
        match () {
            _ if solution.is_geometric || shifts_by_counter => MAX_UNROLLED,
            _ if solution.is_computable => MAX_UNROLLED / 2,
            _ if effects.iter().any(is_index_table) => MAX_UNROLLED / 4,
            _ => 0,
        }
    }

    /// The condition that `goes_on` held in every iteration before this one.
    fn held_until(&mut self, goes_on: &Cond, counter: &Atom) -> Cond {
        let at = |k: Term| Substitution::one(counter, k).cond(goes_on);
        let k = counter.term();
        let mut held = at(Term::zero()).and(&at(&k - 1));
        if !is_convex(goes_on, counter) {
            let in_between =
                self.unknown_from("reached", Range::new(0, 1), &Atoms::of_cond(goes_on));
            held = held.and(&Cond::le(&k, &Term::int(2)).or(&Cond::non_zero(&in_between)));
        }
        Cond::zero(&k).or(&held)
    }

    /// Gives the carried cells their final values, and keeps the jumps that left an outer construct.
    fn leave_loop(
        &mut self,
        carried: &[Carried],
        solution: &Solution,
        last: &Iteration,
        (counter, trips, reached): (&Atom, Option<Term>, &Cond),
        exit: Landing,
    ) {
        let condition = terminating(&last.condition, counter);
        let stays = Cond::all(last.jumps.iter().map(|jump| jump.1.clone()));
        let goes_on = condition.and(&stays);
        let is_counted = trips.is_some();
        let trips = trips.unwrap_or_else(|| {
            let mut sources =
                Atoms::of_cond(&Substitution::one(counter, Term::zero()).cond(&goes_on));
            sources.add_cond(&Substitution::one(counter, Term::int(1)).cond(&goes_on));
            self.unknown_from("iterations", Range::NATURAL, &sources)
        });
        let mut at_exit = Substitution::one(counter, trips.clone());
        let mut facts = vec![at_exit.cond(&solution.bounds)];
        if !is_counted {
            let mut before_exit = Substitution::one(counter, &trips - 1);
            let tested = Atoms::of_cond(&goes_on);
            let mut previous = vec![before_exit.cond(&goes_on)];
            for (value, end) in solution.values.iter().zip(&last.at_end) {
                if value.has(Role::Opaque)
                    && value.as_atom().is_some_and(|atom| {
                        tested.contains(atom)
                            || tested.iter().any(|a| a.has(Role::Opaque) && value.mentions(a))
                    })
                {
                    previous.push(Cond::equal(
                        &at_exit.term(value),
                        &before_exit.term(&end.under(&last.completes)),
                    ));
                }
            }
            let previous = Cond::zero(&trips).or(&Cond::all(previous));
            facts.extend([at_exit.cond(&goes_on).not(), at_exit.cond(reached), previous]);
        }
        let facts = Cond::all(facts);
        self.note_waiting(&facts);
        facts.conjuncts().iter().for_each(|fact| self.assume(fact));
        for lock in &mut self.spmd.thread.locks {
            lock.held = at_exit.cond(&lock.held);
        }
        let guard = self.path.guard();
        let mut values = Vec::new();
        for (index, variable) in carried.iter().enumerate() {
            let mut value = last.after_condition[index].under(&guard.and(reached));
            if !last.jumps.is_empty() && last.at_end[index] != last.after_condition[index] {
                let left = before_jump(last.at_end[index].under(&guard.and(reached)), &stays);
                value = Term::select(&condition, &left, &value);
            }
            let (value, predicate) =
                (at_exit.term(&value), guard.beyond(&self.store[variable.slot].guard));
            values.push(
                variable
                    .before
                    .as_ref()
                    .map_or(value.clone(), |before| Term::select(&predicate, &value, before)),
            );
        }
        self.set_cells(carried, &values);
        for (target, not_taken) in last.jumps.iter().filter(|jump| jump.0 != exit) {
            self.path.restore_jump(*target, at_exit.cond(&condition.implies(not_taken)));
        }
    }

    /// A loop that ends on a value from another thread may have been a wait for that thread.
    fn note_waiting(&mut self, exit: &Cond) {
        let handed = &self.spmd.handed_values;
        let is_handed =
            |atom: &Atom| atom.symbol().is_some_and(|symbol| handed.contains(&symbol.id));
        let waits = !handed.is_empty() && Atoms::of_cond(exit).iter().any(is_handed);
        self.doubt(waits);
        self.spmd.has_waited |= waits;
        self.spmd.foresight.hands_over |= waits;
    }

    /// Executes `body` once for iterations that run in no particular order, or on other threads.
    /// Nothing is carried from one to the next.
    pub fn run_unordered(&mut self, span: Span, frames: &[Frame], body: &dyn Fn(&mut Self)) {
        let (key, outer) = (self.memo_key(span), self.frames.clone());
        let mut effects = self.recalled(span).effects;
        for round in 0..=MAX_ROUNDS {
            let snapshot = self.snapshot();
            self.frames = outer.iter().chain(frames).cloned().collect();
            self.lose_all(&mut effects);
            let checkpoint = self.store.checkpoint();
            let (mark, facts) = (self.path.mark(), self.facts.mark());
            self.scoped(|ev| body(ev));
            self.path.truncate(mark);
            self.facts.truncate(facts);
            let grew = self.gather(&mut effects, checkpoint);
            self.store.commit(checkpoint);
            self.frames = outer.clone();
            if !grew || self.budget.is_exhausted() || round == MAX_ROUNDS {
                if grew {
                    self.gap(span, GapKind::Loop);
                }
                self.store.commit(snapshot.checkpoint);
                break;
            }
            self.restore(snapshot);
        }
        self.lose_all(&mut effects);
        self.loops.memos.insert(key, LoopMemo { effects, unrolls: false });
    }

    /// Forgets what the loop changed when it was last executed.
    pub(super) fn forget_changes_of(&mut self, span: Span) {
        let mut effects = self.recalled(span).effects;
        self.lose_all(&mut effects);
    }

    fn lose_all(&mut self, effects: &mut Effects) {
        for effect in effects.values_mut() {
            effect.lost.extend(std::mem::take(&mut effect.cells).into_keys());
        }
        self.apply_losses(effects);
    }

    pub fn repeat_any_number_of_times(&mut self, span: Span, body: &dyn Fn(&mut Self)) {
        let counter = self.variable("k", Role::Counter, Range::NATURAL);
        let count = self.unknown("calls", Range::NATURAL);
        let happens = Cond::lt(&counter.term(), &count);
        let frame = Frame::Loop(Arc::new(Loop { counter, variable: None, worksharing: None }));
        self.run_unordered(span, &[frame], &|ev| {
            ev.when(&happens, |ev| body(ev)).unwrap_or_default()
        });
    }
}

//! Spin locks that threads build from an exchange or a compare-and-swap.

use super::{Chain, Party, Rules, scope_of, threads};
use crate::Analysis;
use crate::sides::Side;
use crate::tickets::{Observation, observations, operation, same_place};
use ldls_model::{Access, Atomic, Cond, Point, Scope, Term};

/// What an attempt to take a lock finds when it succeeds.
fn free_value(attempt: &Observation) -> Option<Term> {
    match operation(attempt.access)? {
        Atomic::CompareExchange { expected } => Some(attempt.side.term(expected)),
        Atomic::Exchange => Some(Term::zero()),
        _ => None,
    }
}

impl<'m> Analysis<'m> {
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

    pub(super) fn exclude_each_other(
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
}

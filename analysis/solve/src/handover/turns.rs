//! Blocks that pass a turn along through a counter.

use super::{Chain, Party, Rules};
use crate::Analysis;
use crate::sides::Side;
use crate::tickets::{Observation, observations, same_place};
use ldls_model::{Access, Cond};

impl Analysis<'_> {
    /// Blocks that take turns: each waits for its own number in a counter, and then leaves the next.
    pub(super) fn take_turns(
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
}

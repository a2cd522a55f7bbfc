//! Refutes a pair from a small part of what is known of it. Code that sorts or searches in a row
//! of its own has many accesses, under long tests of data that do not matter.

use crate::Analysis;
use crate::data::Data;
use crate::logic::is_linear;
use crate::parallel::Meeting;
use ldls_model::{Access, Atoms, Cond, Role};

impl Analysis<'_> {
    /// The access's guard and facts, less those about data that its place does not depend on.
    pub fn without_data(&mut self, access: &Access) -> [Cond; 2] {
        let point = &access.point;
        let key =
            (point.guard.clone(), point.facts.clone(), access.offset.clone(), access.rows.clone());
        if let Some(known) = self.slim_domains.get(&key) {
            return known.clone();
        }
        let mut own = Atoms::of_term(&access.offset);
        access.rows.iter().for_each(|row| own.add_term(row));
        let data = Data { sides: &self.sides, except: &own };
        let slim = [&point.guard, &point.facts].map(|it| data.untested(it));
        self.slim_domains.insert(key, slim.clone());
        slim
    }

    /// Whether the two cannot be in one row, where the object's other pairs needed its rows.
    fn are_in_different_rows(&mut self, a: &Access, b: &Access, meeting: &Meeting) -> bool {
        let Some(same) = self.same_rows(a, b, &meeting.other) else { return false };
        let ([own, _], [theirs, _]) = (self.without_data(a), self.without_data(b));
        let (guards, in_rows) = (own.and(&meeting.other.cond(&theirs)), Atoms::of_cond(&same));
        // With no word of the inner loops, most pairs ask the same.
        let is_outer = |it: &&Cond| {
            Atoms::of_cond(it)
                .iter()
                .all(|it| it.role() != Some(Role::Counter) || in_rows.contains(it))
        };
        let outer = Cond::all(guards.conjuncts().iter().filter(is_outer).cloned());
        let is_refuted =
            self.solver.check_briefly(&same.and(&meeting.condition).and(&outer)).is_unsat();
        if is_refuted {
            self.needing_premises.insert(a.object);
            for access in [a, b] {
                let premises = self.about(access).assumptions;
                self.rely_on(&premises);
            }
        }
        is_refuted
    }

    pub fn is_refuted_by_shortcut(
        &mut self,
        a: &Access,
        b: &Access,
        meeting: &Meeting,
        overlap: &Cond,
    ) -> bool {
        let other = &meeting.other;
        if overlap.is_false() {
            return true;
        } else if !is_linear(overlap) {
            let drifts = |it: &Access| {
                Atoms::of_term(&it.offset).iter().any(|it| self.drifting(it).is_some())
            };
            let needs_premises =
                self.needing_premises.contains(&a.object) || drifts(a) || drifts(b);
            return needs_premises && self.are_in_different_rows(a, b, meeting);
        } else if !a.point.guard.has(Role::Opaque) && !b.point.guard.has(Role::Opaque) {
            return false;
        }
        let ([own, own_facts], [theirs, their_facts]) =
            (self.without_data(a), self.without_data(b));
        // A question that is nearly as long is as hard, and would be paid for twice.
        let length = |one: &Cond, other: &Cond| Atoms::of_cond(&one.and(other)).iter().count();
        if own == a.point.guard && theirs == b.point.guard
            || 3 * length(&own, &theirs) > 2 * length(&a.point.guard, &b.point.guard)
        {
            return false;
        }
        let bounded = self.invariants(Atoms::of_cond(overlap));
        let event = Cond::all([
            meeting.condition.clone(),
            own,
            other.cond(&theirs),
            overlap.clone(),
            bounded,
        ]);
        let facts = self.sides.relevant(&own_facts.and(&other.cond(&their_facts)), &event);
        self.solver.refutes(&event.and(&facts))
    }
}

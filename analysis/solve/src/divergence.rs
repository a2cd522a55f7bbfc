//! Barrier divergence: a barrier that one thread of a group executes and another does not.

use crate::Analysis;
use crate::describe::{Viewpoint, site_of};
use crate::logic::Answer;
use crate::parallel::warp_of;
use crate::scenario::Certainty;
use crate::sides::Side;
use ldls_model::{
    AccessKind, Assumption, Atom, Atoms, Cause, Code, Collision, Cond, Finding, Frame, Point, Role,
    Severity, Sync, SyncKind,
};
use ldls_syntax::ast::{Name, Span};

impl Analysis<'_> {
    /// Threads that race on a variable may disagree about it. That is no further finding.
    pub fn find_divergence(&mut self, raced_on: &[&Name]) -> Vec<Finding<Span>> {
        let mut findings: Vec<(Cond, Finding<Span>)> = Vec::new();
        for Sync { point, kind } in &self.model.syncs {
            let SyncKind::Barrier { depth, exits, .. } = kind else { continue };
            let is_listed = |finding: &Finding<Span>| {
                finding.accesses.iter().any(|site| site.place == point.span)
            };
            if findings.iter().any(|(_, finding)| is_listed(finding)) {
                continue;
            }
            let forks = point.frames.iter().skip(*depth).filter(|frame| !frame.is_loop());
            let coordinates: Vec<&Atom> = forks.flat_map(Frame::variables).collect();
            let uneven = Cond::all(
                point
                    .guard
                    .conjuncts()
                    .iter()
                    .filter(|c| coordinates.iter().any(|v| c.mentions(v)))
                    .cloned(),
            );
            if let Some((_, same_cause)) = findings.iter_mut().find(|(cause, _)| *cause == uneven) {
                same_cause.accesses.push(site_of(
                    point,
                    AccessKind::Barrier,
                    false,
                    "nor this one".into(),
                ));
            } else if !uneven.is_true()
                && !Atoms::of_cond(&uneven)
                    .iter()
                    .filter_map(Atom::symbol)
                    .any(|s| s.role == Role::Opaque && raced_on.contains(&&s.name))
            {
                let renamed = self.sides.other(*depth, 1);
                let other =
                    Side::new(coordinates.iter().map(|&v| (v.clone(), renamed.term(&v.term()))));
                findings.extend(
                    self.diverges(point, &uneven, exits, &other, *depth)
                        .map(|finding| (uneven, finding)),
                );
            }
        }
        findings.into_iter().map(|entry| entry.1).collect()
    }

    /// Whether, wherever one thread executes a warp or tile barrier, its whole group does.
    pub fn groups_converge(&mut self) -> bool {
        let renamed = self.sides.other(1, 1);
        // That of a wavefront is no instruction, and waits for nobody.
        self.model.wavefront.is_some()
            || self.model.syncs.iter().all(|Sync { point, kind }| {
                let SyncKind::GroupBarrier { group } = kind else { return true };
                let other = Side::new(
                    point.frames[1]
                        .variables()
                        .iter()
                        .map(|v| (v.clone(), renamed.term(&v.term()))),
                );
                let skips = Cond::all([
                    point.guard.clone(),
                    other.cond(&point.guard).not(),
                    Cond::equal(group, &other.term(group)),
                ]);
                let facts =
                    self.sides.relevant(&point.facts.and(&other.cond(&point.facts)), &skips);
                self.solver.refutes(&skips.and(&facts))
            })
    }

    /// Whether the barrier needs no alignment, and absent threads may be at another such.
    fn may_meet_elsewhere(&self, point: &Point) -> bool {
        let unaligned = self
            .model
            .syncs
            .iter()
            .filter(|it| matches!(it.kind, SyncKind::Barrier { is_aligned: false, .. }));
        let (own, others): (Vec<&Sync>, Vec<&Sync>) =
            unaligned.partition(|it| it.point.order == point.order);
        let is_beside = |other: &&Sync| !point.guard.entails(&other.point.guard);
        !own.is_empty() && others.iter().any(is_beside)
    }

    fn diverges(
        &mut self,
        point: &Point,
        uneven: &Cond,
        exits: &Cond,
        other: &Side,
        depth: usize,
    ) -> Option<Finding<Span>> {
        let skips = point.guard.and(&other.cond(uneven).not());
        let facts = self.sides.relevant(&point.facts.and(&other.cond(&point.facts)), &skips);
        let answer = self.solver.check(&skips.and(&facts));
        if answer.is_unsat() {
            return None;
        }
        let is_undecided = matches!(answer, Answer::Unknown);
        let goes_elsewhere = skips.and(&other.cond(exits));
        let has_only_exited = self.solver.refutes(&goes_elsewhere.and(&facts));
        // GPUs whose warps run in lockstep are older than that rule.
        let together = warp_of(self.model)
            .filter(|_| !self.model.warp_lockstep)
            .map(|warp| Cond::equal(&warp, &other.term(&warp)));
        if has_only_exited
            && together.is_some_and(|it| self.solver.refutes(&skips.and(&facts).and(&it)))
        {
            self.assumptions.insert(Assumption::ReturnedThreadsArrive);
            return None;
        }
        let (is_proved, is_particular, values) = match self.certainty(
            if has_only_exited { &skips } else { &goes_elsewhere },
            &facts,
            &Default::default(),
        ) {
            Certainty::Proved(values) => (true, false, Some(values)),
            Certainty::Particular(values) => (false, true, Some(values)),
            Certainty::DataDependent => (false, false, answer.values()),
        };
        let own = Side::default();
        let viewpoint = values.as_ref().map(|values| Viewpoint {
            model: self.model,
            values,
            depth,
            is_task: false,
        });
        let witness = viewpoint
            .as_ref()
            .map(|view| view.witness([(point, &own), (point, other)], None, &skips));
        let [waiter, absentee] =
            witness.as_ref().map_or(["one thread".into(), "another".into()], |w| {
                w.threads.clone().map(|thread| thread.name)
            });
        let mut message = match (has_only_exited, is_proved || is_particular) {
            (true, true) => format!("{waiter} waits at this barrier after {absentee} has returned"),
            (false, true) => {
                format!("{waiter} waits at this barrier, which {absentee} does not reach")
            }
            (true, false) => "some threads may have returned before this barrier".to_string(),
            (false, false) => "some threads may not reach this barrier".to_string(),
        };
        message.extend(
            witness
                .as_ref()
                .filter(|_| is_particular)
                .map(|witness| crate::describe::circumstances(self.model, witness)),
        );
        let collision = crate::runs::between(self.model, [point; 2], other).map(|it| Collision {
            is_undecided,
            has_only_returned: has_only_exited,
            meeting: skips,
            given: facts,
            ..it
        });
        Some(Finding {
            collisions: collision.into_iter().collect(),
            code: Code::BarrierDivergence,
            severity: if is_proved && !has_only_exited && !self.may_meet_elsewhere(point) {
                Severity::Error
            } else {
                Severity::Warning
            },
            message,
            place: point.span,
            object: None,
            accesses: vec![site_of(
                point,
                AccessKind::Barrier,
                false,
                "not every thread reaches this barrier".into(),
            )],
            notes: witness.iter().filter_map(crate::describe::launch_note).collect(),
            witness,
            cause: Cause::Divergence,
            pairs: Vec::new(),
        })
    }
}

//! The pair query: whether two accesses can touch one byte at the same time.

use crate::Analysis;
use crate::handover::Order;
use crate::logic::{Answer, Assignment, is_linear, with_any_shares};
use crate::parallel::{Meeting, conflict, out_of_step, warp_of};
use crate::pipelines::explain;
use crate::scenario::Certainty;
use crate::sides::Side;
use crate::strides::common_byte;
use ldls_model::{
    Access, AccessKind, Assumption, Atoms, Cause, Code, Collision, Cond, CondKind, Frame,
    RegionKind, Severity, Timing,
};
use ldls_syntax::ast::Span;
use std::rc::Rc;

/// Why a race is only possible.
#[derive(Clone, Copy, PartialEq)]
pub enum Doubt {
    ParticularValues,
    Data,
    Synchronisation,
    /// Longer chains of waits and arrivals are not followed.
    Pipeline,
    /// Only the compiler can reorder what the lanes of one wavefront do.
    Lockstep,
    Budget,
}

pub struct Race<'m> {
    pub accesses: [&'m Access; 2],
    pub meeting: Meeting,
    /// The condition under which it happens.
    pub event: Cond,
    pub code: Code,
    pub doubt: Option<Doubt>,
    pub values: Option<Rc<Assignment>>,
    /// What hand-made synchronisation lacks.
    pub shortfall: Option<Cause<Span>>,
    /// In a kernel.
    pub collision: Option<Collision>,
    /// What a pipeline lacks.
    pub explanation: Option<String>,
}

impl Race<'_> {
    pub fn severity(&self) -> Severity {
        match (self.code, self.doubt) {
            (Code::BenignRace, _) => Severity::Info,
            (_, Some(_)) => Severity::Warning,
            (_, None) => Severity::Error,
        }
    }
}

fn has_product(condition: &Cond) -> bool {
    matches!(condition.kind(), CondKind::NonNegative(term) if term.parts().iter().any(|part| part.0.len() > 1))
}

/// An access as a user sees it: a helper's is another one for each call in the region's own code.
pub type Site = (Span, AccessKind, Option<Span>);

pub fn site(access: &Access) -> Site {
    (access.point.span, access.kind, own_call(access))
}

pub fn own_call(access: &Access) -> Option<Span> {
    access.point.calls.first().copied()
}

impl<'m> Analysis<'m> {
    /// The facts at both accesses that bear on `query`.
    fn facts_for(&mut self, a: &Access, b: &Access, meeting: &Meeting, query: &Cond) -> Cond {
        self.sides.relevant(&a.point.facts.and(&meeting.other.cond(&b.point.facts)), query)
    }

    /// The unknowns that are added to an index, and are neither a bound nor a stride.
    fn shifts(&self, accesses: [&Access; 2]) -> Atoms {
        let bounds = accesses
            .iter()
            .flat_map(|access| access.point.guard.conjuncts())
            .filter(|c| c.varies());
        let mut bounds = Atoms::of_cond(&Cond::any(bounds.cloned()));
        let products = accesses
            .iter()
            .flat_map(|access| access.offset.parts())
            .filter(|part| part.0.len() > 1);
        products.for_each(|part| bounds.add_term(&ldls_model::Term::product(&part.0)));
        let mut shifts = Atoms::default();
        for (monomial, _) in accesses.iter().flat_map(|access| access.offset.parts()) {
            if let [atom] = &monomial[..]
                && !self.sides.varies(atom)
            {
                let inner = Atoms::of_term(&atom.term());
                inner
                    .iter()
                    .filter(|atom| atom.symbol().is_some() && !bounds.contains(atom))
                    .for_each(|atom| shifts.add_term(&atom.term()));
            }
        }
        shifts
    }

    /// Whether it is only the lanes of a warp, which store what they may have reduced together.
    fn may_store_alike(&mut self, race: &Cond, [a, b]: [&Access; 2], other: &Side) -> bool {
        let is_unknown = a.stored.as_ref().is_some_and(|it| it.has(ldls_model::Role::Opaque));
        let (Some(warp), Some(shape)) = (warp_of(self.model), &self.model.shape) else {
            return false;
        };
        let group = [&shape.block_index[..], &[warp]].concat();
        self.model.has_butterfly
            && is_unknown
            && a.point.order == b.point.order
            && self.solver.refutes(&race.and(&Cond::all_equal(&group, &other.terms(&group)).not()))
    }

    /// Whether only a guess has several threads run both: they lie outside the shared loops of a
    /// function whose callers are not in sight.
    fn needs_unseen_team(&self, accesses: [&Access; 2]) -> bool {
        let is_shared_out = |frame: &Frame| match frame {
            Frame::Loop(it) => it.worksharing.is_some(),
            Frame::Fork(_) | Frame::Task(_) => true,
        };
        self.model.assumptions.contains(&Assumption::EveryThreadCalls)
            && !accesses.iter().any(|it| it.point.frames.iter().skip(1).any(is_shared_out))
    }

    fn refutes_by_digits(&mut self, query: &Cond) -> bool {
        self.solver.refutes_by_digits(&self.sides.host_loops.cond(query))
    }

    /// `digits` is the event with its overlap as an equality.
    fn is_refuted_cheaply(&mut self, event: &Cond, digits: Option<&Cond>, facts: &Cond) -> bool {
        if digits.is_some_and(|it| self.refutes_by_digits(&it.and(facts))) {
            return true;
        }
        // How the host computed a size seldom matters, and can be hard.
        let plain = || {
            Cond::all(facts.conjuncts().iter().filter(|it| it.varies() || is_linear(it)).cloned())
        };
        match self.solver.check_briefly(&event.and(facts)) {
            Answer::Unknown => {
                plain() != *facts && self.solver.check_briefly(&event.and(&plain())).is_unsat()
                    || with_any_shares(&event.and(facts)).is_some_and(|it| self.solver.refutes(&it))
            }
            answer => answer.is_unsat(),
        }
    }

    pub fn examine(&mut self, a: &'m Access, b: &'m Access, meeting: Meeting) -> Option<Race<'m>> {
        let other = &meeting.other;
        let overlap = conflict(a, b, other);
        if self.is_refuted_by_shortcut(a, b, &meeting, &overlap) {
            return None;
        }
        let both_run = Cond::all([
            meeting.condition.clone(),
            a.point.guard.clone(),
            other.cond(&b.point.guard),
        ]);
        let mut event = both_run.and(&overlap);
        if event.is_false() {
            return None;
        }
        let mut facts = self.facts_for(a, b, &meeting, &event);
        let mut digits = (!is_linear(&overlap)).then(|| both_run.and(&common_byte(a, b, other)));
        if digits.is_some()
            && let Some(same) = self.same_subscripts(a, b, other)
            && self.solver.check_briefly(&same.and(&both_run).and(&facts)).is_unsat()
        {
            self.assumptions.insert(Assumption::InBounds(self.model.object(a.object).name.clone()));
            return None;
        }
        // Where one pair needed assumptions the rest mostly do, and trying without them is costly.
        let needs_premises = digits.is_some() && self.needing_premises.contains(&a.object);
        if !needs_premises && self.is_refuted_cheaply(&event, digits.as_ref(), &facts) {
            return None;
        }
        let strided = self.without_strides([a, b], other);
        if let Some(([x, y], agree)) = &strided {
            self.assumptions
                .insert(Assumption::NoSelfOverlap(self.model.object(a.object).name.clone()));
            event = Cond::all([both_run.clone(), agree.clone(), conflict(x, y, other)]);
            digits = Some(Cond::all([both_run.clone(), agree.clone(), common_byte(x, y, other)]));
            if self.is_refuted_cheaply(&event, digits.as_ref(), &facts) {
                return None;
            }
        }
        let collision = crate::runs::between(self.model, [&a.point, &b.point], other).map(|it| {
            let (is_across_blocks, meeting) = (meeting.depth == 0, both_run.clone());
            let is_in_shared_memory = self.model.objects[a.object.0 as usize].depth == 1;
            Collision {
                is_across_blocks,
                is_in_shared_memory,
                meeting,
                overlap: overlap.clone(),
                ..it
            }
        });
        if !self.can_scan() {
            let doubt = Some(Doubt::Budget);
            return Some(Race {
                accesses: [a, b],
                meeting,
                event,
                code: Code::DataRace,
                doubt,
                values: None,
                shortfall: None,
                explanation: None,
                collision: collision.map(|it| Collision { is_undecided: true, given: facts, ..it }),
            });
        }
        let [first, second] =
            [a, b].map(|it| if strided.is_some() { Vec::new() } else { self.assumptions_for(it) });
        let (tickets, mut data_assumptions) = self.ticket_facts(&event);
        let bounded = self.invariants(Atoms::of_cond(&overlap));
        let segments = self.ascending_offsets(a.object, &event, &bounded, &mut data_assumptions);
        let assumed = first
            .iter()
            .map(|x| x.condition.clone())
            .chain(second.iter().map(|y| other.cond(&y.condition)));
        let distinct = crate::distinct::no_duplicates(self.model, &event, &mut data_assumptions);
        let assumed = Cond::all(assumed.chain([tickets, bounded, segments, distinct]));
        facts = self.facts_for(a, b, &meeting, &event.and(&assumed));
        let race = Cond::all([event.clone(), facts.clone(), assumed.clone()]);
        let by_rows =
            strided.is_none().then(|| self.delinearised_conflict(a, b, other)).flatten().map(
                |conflict| {
                    // The bounds have done their work, and their products would only slow the search.
                    let linear = assumed.conjuncts().iter().filter(|c| !has_product(c)).cloned();
                    Cond::all([conflict, both_run, facts.clone()].into_iter().chain(linear))
                },
            );
        let digits = digits.map(|it| it.and(&facts).and(&assumed));
        let is_refuted = digits
            .as_ref()
            .is_some_and(|it| (needs_premises || !assumed.is_true()) && self.refutes_by_digits(it))
            || by_rows.is_some_and(|query| self.solver.refutes(&query));
        let answer = match if is_refuted { Answer::Unsat } else { self.solver.check_briefly(&race) }
        {
            Answer::Unknown
                if !meeting.is_own && self.no_thread_pair_satisfies(&race, a, b, &meeting) =>
            {
                Answer::Unsat
            }
            Answer::Unknown => self.solver.check(&race),
            decided => decided,
        };
        self.rely_on(&first);
        self.rely_on(&second);
        if answer.is_unsat() {
            self.needing_premises.extend((!first.is_empty()).then_some(a.object));
            self.assumptions.extend(data_assumptions);
            return None;
        }
        let (whole, stated): (Vec<_>, Vec<_>) = self.whole_vectors([a, b]).into_iter().unzip();
        let whole = Cond::all(whole);
        if !whole.is_true()
            && !self.solver.check_briefly(&facts.and(&whole)).is_unsat()
            && self.is_refuted_cheaply(
                &race.and(&whole),
                digits.map(|it| it.and(&whole)).as_ref(),
                &Cond::always(),
            )
        {
            self.assumptions.extend(data_assumptions.into_iter().chain(stated));
            return None;
        }
        if matches!(answer, Answer::Unknown) {
            self.solver.wind_down();
        }
        let is_cuda = self.model.header.kind == RegionKind::CudaKernel;
        let are_atomic = a.atomic_scope().and(b.atomic_scope()).is_some();
        let (mut code, mut shortfall) = (Code::DataRace, None);
        let is_immediate = a.timing == Timing::Immediate && b.timing == Timing::Immediate;
        let order =
            if is_immediate { self.hand_made_order(&race, a, b, &meeting) } else { Order::Absent };
        match order {
            Order::Established => return None,
            Order::Incomplete(cause) => shortfall = Some(cause),
            Order::Absent if are_atomic && is_cuda => {
                let narrow = [a, b]
                    .into_iter()
                    .filter(|x| x.atomic_scope() < Some(meeting.scope()))
                    .map(|x| x.point.span);
                shortfall = Some(Cause::NarrowScope(
                    narrow.collect::<indexmap::IndexSet<_>>().into_iter().collect(),
                ));
            }
            Order::Absent => {}
        }
        let is_order_open =
            self.solver.is_exhausted() && self.model.accesses.iter().any(|it| it.loaded.is_some());
        if matches!(shortfall, Some(Cause::NarrowScope(_))) {
            code = Code::ScopedRace;
        } else if let (Some(x), Some(y), true) = (
            &a.stored,
            &b.stored,
            is_cuda && a.size == b.size && a.atomic_scope().or(b.atomic_scope()).is_none(),
        ) {
            let is_harmless =
                Cond::equal(x, &other.term(y)).and(&Cond::equal(&a.offset, &other.term(&b.offset)));
            if self.solver.refutes(&race.and(&is_harmless.not())) {
                code = Code::BenignRace;
            } else if !x.has(ldls_model::Role::Opaque) && !y.has(ldls_model::Role::Opaque) {
                event = event.and(&is_harmless.not());
            }
        }
        // An index before its array is a sign that the unknowns are absurd.
        let mut in_array = event.and(&Cond::non_negative(&a.offset));
        // So is a vector that is misaligned, as a GPU then faults.
        if is_cuda && a.size == b.size && matches!(a.size.as_int(), Some(8 | 16)) {
            in_array = in_array.and(&Cond::equal(&a.offset, &other.term(&b.offset)));
            if a.offset.content() % 4 != 0 {
                in_array = in_array.and(&Cond::zero(&a.offset.floor_mod(&a.size)));
            }
        }
        let mut is_in_step = false;
        if self.model.wavefront.is_some() && meeting.depth == 1 && !meeting.is_own {
            let apart = out_of_step(self.model, [a, b], other);
            is_in_step = self.solver.refutes(&race.and(&apart));
            in_array = if is_in_step { in_array } else { in_array.and(&apart) };
        }
        let (given, is_across_blocks) = (facts.and(&assumed), is_cuda && meeting.depth == 0);
        let pipelines = &self.model.pipelines;
        let is_in_pipeline = if is_across_blocks {
            pipelines.cluster.is_some()
        } else {
            !pipelines.channels.is_empty()
        };
        let (doubt, values) = match self.certainty(&in_array, &given, &self.shifts([a, b])) {
            // The search for synchronisation was cut short.
            _ if is_order_open => (Some(Doubt::Budget), None),
            Certainty::Proved(_) if self.may_store_alike(&race, [a, b], other) => {
                (Some(Doubt::Data), None)
            }
            Certainty::Proved(values) if is_in_step => (Some(Doubt::Lockstep), Some(values)),
            Certainty::Proved(values) if !is_immediate || is_in_pipeline => {
                (Some(Doubt::Pipeline), Some(values))
            }
            Certainty::Proved(values)
                if a.is_uncertain || b.is_uncertain || self.needs_unseen_team([a, b]) =>
            {
                (Some(Doubt::Synchronisation), Some(values))
            }

            Certainty::Proved(values)
                if self.needs_odd_values(&in_array, &given, [a, b], is_across_blocks) =>
            {
                (Some(Doubt::ParticularValues), Some(values))
            }
            Certainty::Proved(values) => (None, Some(values)),
            Certainty::Particular(values) => (Some(Doubt::ParticularValues), Some(values)),
            Certainty::DataDependent if matches!(answer, Answer::Unknown) => {
                (Some(Doubt::Budget), None)
            }
            Certainty::DataDependent => (Some(Doubt::Data), answer.clone().values()),
        };
        let is_undecided = matches!(answer, Answer::Unknown) && values.is_none();
        let collision = collision.map(|it| Collision { is_undecided, is_in_step, given, ..it });
        let known = self.knowledge.as_ref().zip(values.as_ref());
        let explanation =
            known.and_then(|(knowledge, values)| explain(knowledge, [a, b], other, values));
        Some(Race {
            accesses: [a, b],
            meeting,
            event,
            code,
            doubt,
            values,
            shortfall,
            collision,
            explanation,
        })
    }
}

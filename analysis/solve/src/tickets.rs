//! Values that atomic operations return. Those drawn from a counter that only grows are tickets:
//! no two threads get the same range.

use crate::Analysis;
use crate::sides::Side;
use ldls_model::{
    Access, Assumption, Atom, AtomKind, Atomic, Atoms, Cond, Mode, Model, Role, Shape, Term, effort,
};
use rustc_hash::FxHashMap;

/// One execution of an access whose loaded value occurs in a query.
pub struct Observation<'m> {
    pub access: &'m Access,
    pub value: Term,
    /// Who executed it, and in which iteration.
    pub side: Side,
}

/// The executions of atomic, volatile and locked reads whose values `condition` uses.
pub fn observations<'m>(model: &'m Model, condition: &Cond) -> Vec<Observation<'m>> {
    let observe = |access: &'m Access, atom: &Atom| {
        let loaded = access.loaded.as_ref()?;
        let (AtomKind::Symbol(_, formal), AtomKind::Symbol(_, actual)) =
            (loaded.as_atom()?.kind(), atom.kind())
        else {
            return None;
        };
        let variables = formal.iter().zip(actual).filter_map(|(formal, actual)| {
            Some((formal.as_atom().filter(|v| v.depth() == 0)?.clone(), actual.clone()))
        });
        let side = Side::new(variables.collect::<Vec<_>>());
        (side.term(loaded) == atom.term()).then(|| Observation { access, value: atom.term(), side })
    };
    if !condition.has(Role::Opaque) {
        return Vec::new();
    }
    effort::spend(model.accesses.len() / 4);
    let mut reads = FxHashMap::<u64, Vec<&Access>>::default();
    for access in &model.accesses {
        if let Some(symbol) = access.loaded.as_ref().and_then(|it| it.as_atom()?.symbol()) {
            reads.entry(symbol.id).or_default().push(access);
        }
    }
    if reads.is_empty() {
        return Vec::new();
    }
    let read_of =
        |atom: &Atom| reads.get(&atom.symbol()?.id)?.iter().find_map(|it| observe(it, atom));
    let atoms = Atoms::of_cond(condition);
    atoms.iter().filter(|atom| atom.role() == Some(Role::Opaque)).filter_map(read_of).collect()
}

pub fn operation(access: &Access) -> Option<&Atomic> {
    match &access.mode {
        Mode::Atomic { operation, .. } => Some(operation),
        _ => None,
    }
}

pub fn step(access: &Access) -> Option<Term> {
    match operation(access)? {
        Atomic::Add(step) => Some(step.clone()),
        Atomic::Increment { .. } => Some(Term::int(1)),
        _ => None,
    }
}

/// The condition that two executions access the same place in the same instance of an object.
pub fn same_place(
    model: &Model,
    (a, a_side): (&Access, &Side),
    (b, b_side): (&Access, &Side),
) -> Cond {
    let place = |access: &Access, side: &Side| {
        let instance = side.instance(
            &access.point.frames
                [..model.object(access.object).depth.min(access.point.frames.len())],
        );
        [instance, side.terms(&access.rows), vec![side.term(&access.offset)]].concat()
    };
    Cond::from_bool(a.object == b.object)
        .and(&Cond::all_equal(&place(a, a_side), &place(b, b_side)))
}

impl Analysis<'_> {
    /// What holds for the tickets in `query`, and what that takes for granted.
    pub fn ticket_facts(&self, query: &Cond) -> (Cond, Vec<Assumption>) {
        let model = self.model;
        let draws: Vec<(Observation, Term)> = observations(model, query)
            .into_iter()
            .filter_map(|draw| Some((step(draw.access)?, draw)))
            .map(|(step, draw)| (draw, step))
            .collect();
        let (mut facts, mut assumptions) = (Vec::new(), Vec::new());
        for (index, (a, a_step)) in draws.iter().enumerate() {
            for (b, b_step) in
                draws[..index].iter().filter(|(b, _)| b.access.object == a.access.object)
            {
                let Some(epoch) = self.counter_epoch(a.access, b.access) else { continue };
                let frames = &a.access.point.frames;
                let is_same_draw = Cond::from_bool(a.access.point.order == b.access.point.order)
                    .and(&a.side.agrees_with(&b.side, frames));
                let loops: Vec<_> =
                    frames[..epoch].iter().filter(|frame| frame.is_loop()).cloned().collect();
                let are_rivals = Cond::all([
                    same_place(model, (a.access, &a.side), (b.access, &b.side)),
                    a.side.agrees_with(&b.side, &loops),
                    is_same_draw.not(),
                ]);
                let is_below = |low: &Observation, step: &Term, high: &Observation| {
                    Cond::le(&(&low.value + low.side.term(step)), &high.value)
                };
                facts.push(are_rivals.implies(&is_below(a, a_step, b).or(&is_below(b, b_step, a))));
                assumptions
                    .push(Assumption::GrowingCounter(model.object(a.access.object).name.clone()));
            }
        }
        (Cond::all(facts), assumptions)
    }

    /// Whether a counter that wraps after `limit` does not before its last draw: the limit is huge,
    /// or it counts the blocks and one thread of each draws once.
    fn stays_below(&self, draw: &Access, limit: &Term) -> bool {
        let is_chosen = |thread: &Atom| draw.point.guard.entails(&Cond::zero(&thread.term()));
        let counts_blocks = |shape: &Shape| {
            let blocks = shape.grid.iter().fold(Term::int(1), |product, size| product * size);
            matches!(&draw.point.frames[..], [_, threads] if threads.variables().iter().all(is_chosen))
                && Cond::le(&blocks, &(limit + 1)).is_true()
        };
        limit.range().lo >= 1 << 30 || self.model.shape.as_ref().is_some_and(counts_blocks)
    }

    /// How many outer frames two draws must share for no reset to lie between them.
    fn counter_epoch(&self, a: &Access, b: &Access) -> Option<usize> {
        let (first, last) = (a.point.order.min(b.point.order), a.point.order.max(b.point.order));
        let mut epoch = 0;
        for write in self.model.accesses.iter().filter(|write| {
            write.object == a.object && write.is_write() && crate::parallel::may_overlap(write, a)
        }) {
            let wraps_early = matches!(operation(write), Some(Atomic::Increment { limit }) if !self.stays_below(write, limit));
            match step(write) {
                Some(step) if step.range().hi > 0 && !wraps_early => {}
                Some(step) if step.as_int() == Some(0) => {}
                // A plain store that is not separated from the draws is reported as a race.
                None if write.atomic_scope().is_none()
                    && !(first..=last).contains(&write.point.order) =>
                {
                    epoch = epoch
                        .max(write.point.common_depth(&a.point))
                        .max(write.point.common_depth(&b.point));
                }
                _ => return None,
            }
        }
        (epoch <= a.point.common_depth(&b.point)).then_some(epoch)
    }
}

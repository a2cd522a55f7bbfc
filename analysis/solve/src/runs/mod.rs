//! Answers for a run of a kernel: values for what its launch leaves open, and whether the threads
//! that could collide exist under them.

mod choose;
mod reach;
mod sensible;
mod strides;

pub use choose::{Basis, Choice, Chosen, Shape, Style, choose};
pub use reach::{
    Chance, address_sources, chance, hangs_on_a_length, mentioned_names, needs_second_trip,
};

use crate::Analysis;
use crate::logic::Solver;
use crate::sides::Side;
use indexmap::IndexSet;
use ldls_model::{Atoms, Collision, Cond, Frame, Index, Model, Point, Term, Unknowns};
use ldls_syntax::ast::Name;

const MAX_INDICES: usize = 48;

impl Analysis<'_> {
    pub(crate) fn unknowns(&mut self) -> Unknowns {
        let Some(shape) = &self.model.shape else { return Unknowns::default() };
        let sizes = shape.block.iter().chain(&shape.grid);
        let sizes = sizes.filter_map(|it| Some((it.as_atom()?.symbol()?.name.clone(), it.clone())));
        let named: Vec<_> = self.model.scalars.iter().cloned().chain(sizes).collect();
        let mut open = Atoms::default();
        named.iter().for_each(|(_, term)| open.add_term(term));
        let open: Vec<_> = open.iter().filter(|atom| atom.symbol().is_some()).collect();
        if open.is_empty() {
            return Unknowns { named, ..Unknowns::default() };
        }
        let accesses = &self.model.accesses;
        let last_write = accesses.iter().rev().find(|access| access.is_write());
        let about_open = Cond::any(open.iter().map(|atom| Cond::zero(&(atom.term() - 7))));
        let known = last_write.map_or(&self.model.launch_facts, |access| &access.point.facts);
        let mut domain = |point: &Point| {
            let bounds =
                Cond::all(point.guard.conjuncts().iter().cloned().chain(
                    point.facts.conjuncts().iter().filter(|fact| fact.depth() < 6).cloned(),
                ));
            bounds.and(&self.sides.relevant(&point.facts, &point.guard))
        };
        let has_open = |offset: &Term| open.iter().any(|atom| offset.mentions(atom));
        let mut offsets = IndexSet::new();
        let indices = (accesses.iter())
            .filter(|access| has_open(&access.offset) && offsets.insert(&access.offset))
            .take(MAX_INDICES)
            .map(|access| Index {
                offset: access.offset.clone(),
                size: access.size.clone(),
                domain: domain(&access.point),
                variables: access.point.frames.iter().flat_map(Frame::variables).cloned().collect(),
            });
        Unknowns {
            indices: indices.collect(),
            activity: last_write.map_or_else(Cond::always, |access| domain(&access.point)),
            facts: self.sides.relevant(known, &about_open),
            violations: self.violations.iter().filter(|it| !it.is_false()).cloned().collect(),
            named,
        }
    }
}

/// Ordinary values for the open sizes and scalars, as far as a small budget finds any.
pub fn sample(unknowns: &Unknowns) -> Vec<(Name, i64)> {
    let choice = choose::within(Solver::brief(), unknowns, Style::ORDINARY, None);
    let values = choice.into_iter().flat_map(|choice| choice.values);
    values.filter(|it| it.basis != Basis::Constant).map(|it| (it.name, it.value)).collect()
}

/// What `collision` leaves to the caller, for one thread at `a` and the `other` at `b`. `None`
/// outside a kernel.
pub(crate) fn between(model: &Model, [a, b]: [&Point; 2], other: &Side) -> Option<Collision> {
    let block = &model.shape.as_ref()?.block_index;
    let loops = a.frames[..a.common_depth(b)].iter().filter(|frame| frame.is_loop());
    let counters = loops.flat_map(Frame::variables).map(|it| [it.term(), other.term(&it.term())]);
    Some(Collision {
        sites: [0; 2],
        launch: 0,
        is_across_blocks: false,
        is_in_shared_memory: false,
        is_undecided: false,
        is_in_step: false,
        has_only_returned: false,
        meeting: Cond::always(),
        overlap: Cond::always(),
        given: Cond::always(),
        blocks: [block.clone(), block.each_ref().map(|index| other.term(index))],
        counters: counters.collect(),
    })
}

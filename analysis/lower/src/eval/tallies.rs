//! The thread's tallies. They are the cells of a hidden object, so branches and loops treat them
//! as they do any variable.

use super::evaluator::Evaluator;
use super::layout::{Layout, OTHERS};
use super::store::{Allocation, Cell, Storage};
use crate::sema::Type;
use ldls_model::{Audience, Queue, Tally, Term};
use ldls_syntax::ast::Span;
use std::sync::Arc;

const CELL_SIZE: u8 = 8;

fn cell(value: Term) -> Cell {
    Cell { size: CELL_SIZE.into(), value, ty: Type::integer(CELL_SIZE, true) }
}

fn offset(index: usize) -> i64 {
    index as i64 * i64::from(CELL_SIZE)
}

impl Evaluator<'_> {
    pub fn start_tallies(&mut self) {
        let mut layout = Layout::new(&self.spmd.foresight.asynchrony);
        if !layout.tallies.is_empty() {
            let mut object = Allocation::new(
                "tally".into(),
                self.fresh_id(),
                Storage::ThreadLocal,
                Span::default(),
            );
            (object.depth, object.guard) = (self.frames.len(), self.path.guard());
            let cells = (0..layout.tallies.len()).map(|index| (offset(index), cell(Term::zero())));
            Arc::make_mut(&mut object.contents).cells = cells.collect();
            layout.slot = Some(self.store.add(object));
        }
        self.spmd.layout = layout;
    }

    /// On every path, so that it holds for a thread that passes this point by too.
    fn tally_at(&mut self, index: usize) -> Term {
        let cells = self.spmd.layout.slot.map(|slot| &self.store[slot].contents.cells);
        let known = cells.and_then(|cells| Some(cells.get(&offset(index))?.value.clone()));
        known.unwrap_or_else(|| self.unknown("tally", ldls_model::Range::ALL))
    }

    pub(super) fn all_tallies(&mut self) -> Arc<[Term]> {
        (0..self.spmd.layout.tallies.len()).map(|index| self.tally_at(index)).collect()
    }

    /// 0 until a pass has found that the kernel needs it.
    pub(super) fn tally(&mut self, tally: Tally) -> Term {
        let index = self.spmd.layout.tallies.get_index_of(&tally);
        index.map_or_else(Term::zero, |index| self.tally_at(index).given(&self.path.guard()))
    }

    pub(super) fn set_tally(&mut self, tally: Tally, value: &Term) {
        let layout = &self.spmd.layout;
        let Some((slot, index)) = layout.slot.zip(layout.tallies.get_index_of(&tally)) else {
            return;
        };
        let (predicate, old) =
            (self.path.guard().beyond(&self.store[slot].guard), self.tally_at(index));
        let new = Term::select(&predicate, value, &old);
        self.store.edit(slot).cells.insert(offset(index), cell(new));
    }

    pub(super) fn add_to_tally(&mut self, tally: Tally, amount: &Term) {
        let sum = plus(&self.tally(tally), amount, 4);
        self.set_tally(tally, &sum);
    }

    pub(super) fn copy_tally(&mut self, to: Tally, from: Tally) {
        let value = self.tally(from);
        self.set_tally(to, &value);
    }

    /// Ends the current group of `queue`. It is open to `audiences`.
    pub(super) fn end_group(&mut self, queue: Queue, audiences: &[Audience]) {
        let open = audiences.iter().map(|&audience| Tally::Open(queue, audience));
        for tally in open.chain([Tally::Committed(queue)]) {
            self.add_to_tally(tally, &Term::int(1));
        }
    }

    /// At a barrier, `audience` learns all that the thread knows.
    pub(super) fn publish_tallies(&mut self, audience: Audience) {
        if self.spmd.layout.slot.is_none() {
            return;
        }
        self.end_group(Queue::Accesses, &OTHERS);
        self.set_tally(Tally::Fenced, &Term::zero());
        for told in OTHERS.into_iter().filter(|it| *it <= audience) {
            for queue in self.spmd.layout.queues.clone() {
                self.copy_tally(Tally::Open(queue, told), Tally::Open(queue, Audience::Own));
            }
            for channel in 0..self.spmd.layout.channels.len() {
                self.set_tally(Tally::Untold(channel, told), &Term::zero());
            }
        }
    }
}

/// Adds inside the selections, where a later branch can still resolve them.
fn plus(value: &Term, amount: &Term, levels: u32) -> Term {
    match value.as_atom().map(ldls_model::Atom::kind) {
        Some(ldls_model::AtomKind::Select(condition, a, b)) if levels > 0 => {
            let [a, b] = [a, b].map(|arm| plus(arm, amount, levels - 1));
            Term::select(condition, &a, &b)
        }
        _ => value + amount,
    }
}

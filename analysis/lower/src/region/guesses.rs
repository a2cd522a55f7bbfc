//! The read that gives a loop of compare-and-swaps its first guess. CUDA's manual builds atomics
//! so, and a stale guess costs only another try, so such a read counts as atomic.

use crate::eval::{Evaluator, Slot};
use ldls_model::{Access, AccessKind, Assumption, Atom, Atomic, Frame, Mode, Sync, SyncKind, Term};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Guesses {
    /// The value of each read of shared memory, by its order.
    pub read: FxHashMap<u32, Term>,
    /// What each loop's variables held before it, by its counter.
    pub loop_starts: FxHashMap<Atom, Vec<Term>>,
}

impl Guesses {
    /// The index of the read that the access at `at` takes its guess from.
    fn source(&self, accesses: &[(Slot, Access)], at: usize, syncs: &[Sync]) -> Option<usize> {
        let (slot, swap) = &accesses[at];
        let Mode::Atomic { operation: Atomic::CompareExchange { expected }, .. } = &swap.mode
        else {
            return None;
        };
        let Some(Frame::Loop(retries)) = swap.point.frames.last() else { return None };
        let index = accesses[..at].iter().rposition(|(other, it)| {
            other == slot
                && (&it.rows, &it.offset, &it.size) == (&swap.rows, &swap.offset, &swap.size)
        })?;
        let read = &accesses[index].1;
        let value = self.read.get(&read.point.order)?;
        let atoms = || value.parts().iter().flat_map(|part| part.0.iter());
        let uses = |term: &Term| atoms().any(|atom| term.mentions(atom));
        let is_in_loop =
            |it: &Access| it.point.common_depth(&swap.point) == swap.point.frames.len();
        let is_expected = if is_in_loop(read) {
            expected == value || uses(expected)
        } else {
            let mut starts = self.loop_starts.get(&retries.counter).into_iter().flatten();
            expected.as_int().is_none() && starts.any(|start| start == value || uses(start))
        };
        let uses_value = |it: &Access| {
            uses(&it.offset)
                || (it.is_write() && it.stored.as_ref().is_some_and(uses))
                || matches!(&it.mode, Mode::Atomic { operation: Atomic::Add(step), .. } if uses(step))
        };
        // What is read in the try that succeeds is what the swap found, and may be used.
        let is_only_guess = || {
            is_in_loop(read)
                || !accesses[index + 1..].iter().any(|(_, it)| !is_in_loop(it) && uses_value(it))
        };
        let is_between =
            |it: &&Sync| (read.point.order..swap.point.order).contains(&it.point.order);
        (read.kind == AccessKind::Read
            && is_expected
            && syncs.iter().filter(is_between).all(|it| matches!(it.kind, SyncKind::Fence { .. }))
            && is_only_guess())
        .then_some(index)
    }
}

/// Makes the first guesses atomic, and gives the assumptions that this needs.
pub fn excuse_first_guesses(
    ev: &Evaluator,
    guesses: &Guesses,
    accesses: &mut [(Slot, Access)],
    syncs: &[Sync],
) -> Vec<Assumption> {
    let all = 0..accesses.len();
    let excuse = |at| {
        let (index, scope) = (guesses.source(accesses, at, syncs)?, accesses[at].1.atomic_scope()?);
        let read = &mut accesses[index].1;
        read.mode = Mode::Atomic { scope, operation: Atomic::Load };
        let text = ev.names.text(read.point.span);
        Some(Assumption::FirstGuess(text))
    };
    all.filter_map(excuse).collect()
}

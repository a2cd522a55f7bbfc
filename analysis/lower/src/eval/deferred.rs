//! Accesses that happen at any time between their issue and the completion of their group.
//! PTX ISA, "Asynchronous copy", "Async proxy" and "Asynchronous Warpgroup Level Matrix Instructions".

use super::evaluator::Evaluator;
use super::layout::OTHERS;
use super::spmd::Manner;
use crate::sema::Place;
use ldls_model::{AccessKind, Audience, Queue, Role, SyncKind, Tally, Term, Timing};
use ldls_syntax::ast::Span;

const EVERYONE: [Audience; 4] = [Audience::Own, Audience::Warp, Audience::Block, Audience::Grid];

impl Evaluator<'_> {
    pub fn touch_later(&mut self, place: &Place, size: &Term, manner: &Manner) {
        let queues = &mut self.spmd.foresight.asynchrony.queues;
        if let Timing::Queued(queue) = manner.timing {
            queues.insert(queue);
        }
        queues.extend(manner.timing.is_in_async_proxy().then_some(Queue::Stores));
        for target in self.touch(place, size, manner) {
            if manner.kind == AccessKind::Write {
                self.forget_bytes(&target, size);
            }
        }
    }

    /// `cp.async`
    pub fn copy_async(&mut self, to: &Place, from: &Place, size: &Term, is_uncertain: bool) {
        for (place, kind) in [(from, AccessKind::Read), (to, AccessKind::Write)] {
            let manner = Manner::deferred(kind, Timing::Queued(Queue::Copies));
            self.touch_later(place, size, &Manner { is_uncertain, ..manner });
        }
    }

    pub fn commit(&mut self, queue: Queue, span: Span) {
        self.record_sync(SyncKind::Commit(queue), span);
        self.end_group(queue, &EVERYONE);
        if queue == Queue::Copies {
            self.end_group(Queue::FencedCopies, &EVERYONE);
        }
    }

    /// Completes all but the `newest` groups.
    pub fn await_groups(&mut self, queue: Queue, newest: &Term, span: Span) {
        let newest = &newest.maximum(&Term::zero());
        self.record_sync(SyncKind::Await { queue, newest: newest.clone() }, span);
        let own = Tally::Open(queue, Audience::Own);
        let open = self.tally(own);
        // Forgetting that fewer may be open gives a loop's tally a closed form.
        let is_carried = self.is_trial() && open.has(Role::Counter);
        let left = if is_carried || newest.as_int() == Some(0) {
            newest.clone()
        } else {
            open.minimum(newest)
        };
        self.set_tally(own, &left);
    }

    /// `fence.proxy.async`
    pub fn fence_proxies(&mut self, span: Span) {
        self.record_sync(SyncKind::Commit(Queue::Stores), span);
        self.end_group(Queue::Stores, &OTHERS);
        let [fenced, copies] =
            [Queue::FencedCopies, Queue::Copies].map(|it| Tally::Open(it, Audience::Own));
        self.copy_tally(fenced, copies);
        self.set_tally(Tally::Fenced, &Term::int(1));
    }
}

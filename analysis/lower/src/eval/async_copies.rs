//! `cp.async` and its kin. A copy may land at any time until it is waited for, so its write is
//! recorded again after each barrier that it is still pending at.
//!
//! Copies are not followed from one iteration to the next, and a wait counts in whatever branch it
//! stands. An assumption covers what that misses.

use super::evaluator::Evaluator;
use super::spmd::PendingCopy;
use crate::sema::Place;
use ldls_model::{AccessKind, Assumption, Term};

impl Evaluator<'_> {
    pub fn copy_async(&mut self, to: Place, from: &Place, size: Term, is_uncertain: bool) {
        self.rely_on(Assumption::CopiesAreAwaited);
        self.touch_range(from, &size, AccessKind::Read, is_uncertain);
        self.touch_range(&to, &size, AccessKind::Write, is_uncertain);
        let to = Place { span: self.user_span(to.span), ..to };
        let (guard, frames) = (self.path.guard(), self.frames.clone());
        let copy = PendingCopy { to, size, guard, frames, commits: 0 };
        self.spmd.first_copy.get_or_insert(copy.to.span);
        self.spmd.thread.copies.push(copy);
    }

    pub fn commit_copies(&mut self) {
        let frames = self.frames.clone();
        for copy in &mut self.spmd.thread.copies {
            // A loop may commit any number.
            copy.commits += if copy.frames == frames { 1 } else { 1 << 20 };
        }
    }

    /// Completes all but the `newest` groups.
    pub fn await_copies(&mut self, newest: Option<i128>) {
        let newest = newest.unwrap_or(0);
        self.spmd.awaits_copies = true;
        self.spmd.thread.copies.retain(|copy| newest > 0 && copy.commits <= newest);
    }

    pub fn repeat_pending_copies(&mut self) {
        for copy in self.spmd.thread.copies.clone() {
            if copy.frames == self.frames {
                let blamed = self.activation_mut().blamed.take();
                self.when(&copy.guard, |ev| {
                    ev.touch_range(&copy.to, &copy.size, AccessKind::Write, true)
                });
                self.activation_mut().blamed = blamed;
            }
        }
    }
}

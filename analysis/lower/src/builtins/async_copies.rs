//! `cp.async` and its kin. A copy may land at any time until it is waited for, so its write is
//! recorded again after each barrier that it is still pending at.
//!
//! Copies are not followed from one iteration to the next, and a wait counts in whatever branch it
//! stands. An assumption covers what that misses.

use crate::machine::Machine;
use crate::operand::Place;
use ldls_model::{AccessKind, Cond, Frame, Term};
use std::sync::Arc;

#[derive(Clone)]
pub struct PendingCopy {
    to: Place,
    size: Term,
    guard: Cond,
    frames: Arc<[Frame]>,
    /// How many groups were committed since, its own included.
    commits: i128,
}

impl Machine<'_> {
    fn pending_copies(&mut self) -> Option<&mut Vec<PendingCopy>> {
        Some(&mut self.region.as_mut()?.thread.copies)
    }

    pub fn copy_async(&mut self, to: Place, from: &Place, size: Term, is_uncertain: bool) {
        self.rely_on("each asynchronous copy is waited for before its data is used".into());
        self.touch_range(from, &size, AccessKind::Read, is_uncertain);
        self.touch_range(&to, &size, AccessKind::Write, is_uncertain);
        let to = Place { span: self.user_span(to.span), ..to };
        let (guard, frames) = (self.path.guard(), self.frames.clone());
        let copy = PendingCopy { to, size, guard, frames, commits: 0 };
        if let Some(region) = &mut self.region {
            region.first_copy.get_or_insert(copy.to.span);
            region.thread.copies.push(copy);
        }
    }

    pub fn commit_copies(&mut self) {
        let frames = self.frames.clone();
        for copy in self.pending_copies().into_iter().flatten() {
            // A loop may commit any number.
            copy.commits += if copy.frames == frames { 1 } else { 1 << 20 };
        }
    }

    /// Completes all but the `newest` groups.
    pub fn await_copies(&mut self, newest: Option<i128>) {
        let newest = newest.unwrap_or(0);
        if let Some(region) = &mut self.region {
            region.awaits_copies = true;
            region.thread.copies.retain(|copy| newest > 0 && copy.commits <= newest);
        }
    }

    pub fn repeat_pending_copies(&mut self) {
        for copy in self.pending_copies().cloned().unwrap_or_default() {
            if copy.frames == self.frames {
                let blamed = self.activation_mut().blamed.take();
                self.when(&copy.guard, |m| {
                    m.touch_range(&copy.to, &copy.size, AccessKind::Write, true)
                });
                self.activation_mut().blamed = blamed;
            }
        }
    }
}

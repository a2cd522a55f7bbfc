//! Which steps of a timeline come before which. CUDA Runtime API, "Stream synchronization behavior".
//!
//! A wait under a condition counts as made, so a race is missed rather than made up.

use ldls_model::Cond;
use ldls_model::timeline::{Action, Step, Stream};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// For each stream, the index of its last step that is complete.
#[derive(Clone, Default)]
pub struct Clock(BTreeMap<Stream, usize>);

impl Clock {
    pub fn has(&self, stream: Stream, step: usize) -> bool {
        self.0.get(&stream).is_some_and(|&last| last >= step)
    }

    fn join(&mut self, other: &Clock) {
        for (&stream, &step) in &other.0 {
            self.0.entry(stream).and_modify(|own| *own = step.max(*own)).or_insert(step);
        }
    }
}

#[derive(Default)]
pub struct Order {
    host: Clock,
    streams: BTreeMap<Stream, Clock>,
    /// Every record of each event, with its guard.
    events: FxHashMap<u64, Vec<(Cond, Clock)>>,
}

fn meets_legacy(stream: Stream) -> bool {
    !matches!(stream, Stream::Created { is_blocking: false, .. })
}

impl Order {
    fn at_end_of(&self, stream: Stream) -> Clock {
        let mut clock = self.host.clone();
        for (&other, known) in &self.streams {
            let is_linked = [stream, other].contains(&Stream::Legacy)
                && meets_legacy(stream)
                && meets_legacy(other);
            if other == stream || is_linked {
                clock.join(known);
            }
        }
        clock
    }

    fn recorded(&self, event: u64, guard: &Cond) -> Clock {
        let mut clock = Clock::default();
        for (when, known) in self.events.get(&event).into_iter().flatten().rev() {
            clock.join(known);
            if guard.entails(when) {
                break;
            }
        }
        clock
    }

    /// Takes the next step. For an operation, gives what is complete before it.
    pub fn take(&mut self, index: usize, step: &Step) -> Option<Clock> {
        match &step.action {
            Action::Operation(operation) => {
                let Some(stream) = operation.stream else { return Some(self.host.clone()) };
                let before = self.at_end_of(stream);
                self.streams.entry(stream).or_default().join(&before);
                self.streams.entry(stream).or_default().0.insert(stream, index);
                return Some(before);
            }
            &Action::Record { event, stream } => {
                let clock = self.at_end_of(stream);
                self.events.entry(event).or_default().push((step.guard.clone(), clock.clone()));
                self.streams.insert(stream, clock);
            }
            &Action::Wait { event, stream } => {
                let mut clock = self.at_end_of(stream);
                clock.join(&self.recorded(event, &step.guard));
                self.streams.insert(stream, clock);
            }
            &Action::SyncStream(stream) => self.host = self.at_end_of(stream),
            &Action::SyncEvent(event) => self.host.join(&self.recorded(event, &step.guard)),
            Action::SyncDevice | Action::Unseen => {
                self.streams.values().for_each(|it| self.host.join(it))
            }
        }
        None
    }
}

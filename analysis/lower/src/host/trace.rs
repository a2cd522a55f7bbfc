//! The sink for host code: what it launches, and what it leaves unexplained.

use crate::eval::{Note, Sink, Slot};
use crate::region::Entry;
use indexmap::IndexSet;
use ldls_model::{Access, Assumption, Gap, GapKind, Model, Sync};
use ldls_syntax::ast::Span;
use rustc_hash::FxHashSet;

pub enum Event {
    /// A launch of the kernel with this span, at `site`. Only a new one that is asked for has an entry.
    Launch {
        kernel: Span,
        site: Span,
        entry: Option<Box<Entry>>,
    },
    /// Counts the distinct launches of one instance.
    Count {
        instance: u64,
        launch: u64,
    },
    Region(Box<Model>),
    Gap(Gap),
    Reached(Span),
    Completed(Span),
    Escaped(Span),
}

#[derive(Default)]
pub struct Trace {
    pub events: Vec<Event>,
    /// Those that the values under the present root rest on.
    pub assumptions: IndexSet<Assumption>,
    /// The statements and functions that hold a site.
    pub watched: FxHashSet<Span>,
    activity: usize,
}

impl Trace {
    pub fn push(&mut self, event: Event) {
        self.activity += 1;
        self.events.push(event);
    }

    /// A trial run met something that the real one must record.
    pub fn stir(&mut self) {
        self.activity += 1;
    }

    /// Which of the instance's launches this is, if it is a new one.
    pub fn count(&mut self, instance: u64, launch: u64) -> Option<usize> {
        let mut earlier = 0;
        for event in &self.events {
            match *event {
                Event::Count { instance: own, launch: same }
                    if own == instance && same == launch =>
                {
                    return None;
                }
                Event::Count { instance: own, .. } if own == instance => earlier += 1,
                _ => {}
            }
        }
        self.push(Event::Count { instance, launch });
        Some(earlier + 1)
    }
}

impl Sink for Trace {
    /// The host is one thread, which shares its memory with no other.
    fn access(&mut self, _: Slot, access: Access) {
        self.gap(Gap { span: access.point.span, kind: GapKind::Code(access.text) });
    }

    /// With one thread there is nothing to order.
    fn sync(&mut self, _: Sync) {}

    fn gap(&mut self, gap: Gap) {
        self.push(Event::Gap(gap));
    }

    fn assume(&mut self, assumption: Assumption) {
        self.assumptions.insert(assumption);
    }

    fn note(&mut self, note: Note) {
        match note {
            Note::Reached(span) if self.watched.contains(&span) => self.push(Event::Reached(span)),
            Note::Completed(span) if self.watched.contains(&span) => {
                self.push(Event::Completed(span))
            }
            Note::Escaped(set) => {
                set.candidates.iter().for_each(|it| self.push(Event::Escaped(it.function.span)))
            }
            Note::Reached(_)
            | Note::Completed(_)
            | Note::Iteration { .. }
            | Note::LoopStart { .. }
            | Note::Read { .. } => {}
        }
    }

    fn position(&self) -> usize {
        self.events.len()
    }

    fn rewind(&mut self, position: usize) {
        self.events.truncate(position);
    }

    fn activity(&self) -> usize {
        self.activity
    }
}

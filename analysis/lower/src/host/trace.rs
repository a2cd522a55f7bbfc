//! The sink for host code: what it launches, and what it leaves unexplained.

use crate::eval::{Note, Sink, Slot};
use crate::region::Entry;
use indexmap::IndexSet;
use ldls_model::timeline::{Action, Actor, Footprint, Operation, Step};
use ldls_model::{Access, Assumption, Cond, Gap, GapKind, Mode, Model, Point, Sync};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};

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
    /// Of a timeline. A launch has its entry.
    Step(Box<Step>, Option<Box<Entry>>),
}

#[derive(Default)]
pub struct Trace {
    pub events: Vec<Event>,
    /// Those that the values under the present root rest on.
    pub assumptions: IndexSet<Assumption>,
    /// The statements and functions that hold a site.
    pub watched: FxHashSet<Span>,
    /// When a timeline is made: the identity and the name of each buffer that the device shares.
    pub shared: Option<FxHashMap<Slot, (u64, Name)>>,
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
    /// The host is one thread, which shares its memory only with the device.
    fn access(&mut self, slot: Slot, access: Access) {
        let Some((buffer, text)) = self.shared.as_ref().and_then(|it| it.get(&slot)).cloned()
        else {
            return self.gap(Gap { span: access.point.span, kind: GapKind::Code(access.text) });
        };
        let Point { span, calls, guard, .. } = access.point.clone();
        // It may be a poll of a kernel's flag.
        let action = if access.mode != Mode::Plain {
            Action::Unseen
        } else {
            let footprint = Footprint {
                accesses: vec![(buffer, Access { text, ..access })],
                ..Default::default()
            };
            Action::Operation(Box::new(Operation {
                actor: Actor::Host,
                stream: None,
                stream_name: None,
                buffers: vec![buffer],
                footprint: Some(footprint),
            }))
        };
        self.push(Event::Step(Box::new(Step { action, span, calls, guard }), None));
    }

    /// With one thread there is nothing to order.
    fn sync(&mut self, _: Sync) {}

    fn gap(&mut self, gap: Gap) {
        self.note(Note::UnseenCall(gap.span));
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
            Note::UnseenCall(span) if self.shared.is_some() => {
                let (action, calls, guard) = (Action::Unseen, [].into(), Cond::always());
                self.push(Event::Step(Box::new(Step { action, span, calls, guard }), None))
            }
            Note::Reached(_)
            | Note::UnseenCall(_)
            | Note::DependencyWait(_)
            | Note::Completed(_)
            | Note::Iteration { .. }
            | Note::LoopStart { .. }
            | Note::Induction(_)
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

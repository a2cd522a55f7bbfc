//! One way in which one operation uses a buffer, and when two such uses race.

use std::sync::Arc;

use ldls_cpu::{Stage, Usage};
use ldls_evidence::{Actor, Hazard, Location, Operation, Side, StreamName};

use super::clock::{Clock, Moment};
use super::sites::Site;

#[derive(Clone)]
pub(crate) struct Use {
    pub moment: Moment,
    pub actor: Actor,
    pub stream: Arc<StreamName>,
    pub site: Arc<Site>,
    pub usage: Usage,
    pub stage: Stage,
    pub statement: Location,
    /// For what may be a kernel's signal: what is complete by then.
    pub tells: Option<Arc<Clock>>,
}

/// What comes before an operation.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    pub done: &'a Clock,
    /// Of a dependent launch, until it waits.
    pub at_start: Option<&'a Clock>,
    /// It could not end until something else had changed memory.
    pub has_waited_for_memory: bool,
}

impl<'a> Past<'a> {
    pub fn of(done: &'a Clock) -> Self {
        Self { done, at_start: None, has_waited_for_memory: false }
    }
}

impl Use {
    /// A plain write.
    pub fn new(moment: Moment, actor: Actor, stream: Arc<StreamName>, site: Arc<Site>) -> Self {
        let (stage, statement, tells) = Default::default();
        Self { moment, actor, stream, site, usage: Usage::Write, stage, statement, tells }
    }

    fn is_kernel(&self) -> bool {
        matches!(self.actor, Actor::Kernel(_))
    }

    fn is_on_host(&self) -> bool {
        matches!(self.actor, Actor::Host | Actor::Callback)
    }

    /// A fence and a signal follow it, and `other` comes after a poll.
    fn is_handed_to(&self, other: &Use) -> bool {
        self.stage.has(Stage::PUBLISHED)
            && (other.stage.has(Stage::ACQUIRED) || other.usage == Usage::Poll)
    }

    /// The host polls a kernel's flag.
    fn is_heard_by(&self, other: &Use) -> bool {
        self.usage == Usage::Signal && !other.usage.writes() && other.is_on_host()
    }

    /// What `other` learns if it touches the same byte, and goes by what it finds.
    pub fn news_for(&self, other: &Use) -> Option<&Clock> {
        let is_poll = self.is_heard_by(other) || other.is_kernel() && !other.usage.is_plain();
        self.tells.as_deref().filter(|_| is_poll && self.moment != other.moment)
    }

    /// Whatever races with `older` on the same bytes, and comes later, races with this too.
    pub fn stands_for(&self, older: &Use, past: Past) -> bool {
        (self.usage == Usage::Write || self.usage == older.usage)
            && self.moment != older.moment
            && past.done.has(older.moment)
    }

    /// What is wrong if this use and an earlier one touch the same byte.
    pub fn hazard_with(&self, older: &Use, past: Past) -> Option<Hazard> {
        let is_ordered = past.done.has(older.moment);
        let is_early =
            !self.stage.has(Stage::WAITED) && past.at_start.is_some_and(|it| !it.has(older.moment));
        if is_ordered && !is_early || self.moment == older.moment {
            return None;
        }
        let is_over_at_trigger = !older.stage.has(Stage::TRIGGERED)
            && (!older.usage.writes() || older.stage.has(Stage::FENCED));
        let is_awaited_flag =
            past.has_waited_for_memory && !self.usage.is_plain() && !older.is_kernel();
        let is_harmless = !self.usage.writes() && !older.usage.writes()
            || !self.usage.is_plain() && !older.usage.is_plain()
            || self.actor == Actor::Host && older.actor == Actor::Host
            || is_ordered && is_over_at_trigger
            || is_awaited_flag
            || older.is_heard_by(self)
            || self.is_heard_by(older)
            || older.stage.has(Stage::PUBLISHED)
                && !is_ordered
                && past.done.has(older.moment.signal())
            || older.is_handed_to(self)
            || self.is_handed_to(older)
            || past.has_waited_for_memory && self.stage.has(Stage::ACQUIRED) && !older.is_kernel();
        let hazard = if is_ordered { Hazard::BeforeDependencyWait } else { Hazard::Unordered };
        (!is_harmless).then_some(hazard)
    }

    pub fn side(&self) -> Side {
        Side {
            actor: self.actor.clone(),
            stream: StreamName::clone(&self.stream),
            operation: if self.usage.writes() { Operation::Write } else { Operation::Read },
            is_atomic: self.usage == Usage::Atomic,
            call: self.site.location.clone(),
            statement: self.statement.clone(),
        }
    }
}

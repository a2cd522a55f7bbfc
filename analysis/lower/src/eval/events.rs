//! What is sent to the sink.

use super::addresses::Target;
use super::evaluator::Evaluator;
use super::sink::Note;
use super::spmd::Manner;
use super::store::{Slot, Storage};
use crate::sema::Place;
use ldls_model::{
    Access, AccessKind, Assumption, Cond, Gap, GapKind, Mode, ObjectId, Point, Sync, SyncKind, Term,
};
use ldls_syntax::ast::{Name, Span};

const MAX_ACCESSES: usize = 30_000;

impl Evaluator<'_> {
    /// Notes code that is not understood.
    pub fn gap(&mut self, span: Span, kind: GapKind) {
        // Nothing runs beside an initialiser, and a value that it could not work out is unknown.
        if self.path.is_dead() || self.setting.is_startup && !kind.is_a_guess() {
            return;
        }
        self.spmd.thread.is_uncertain |= !matches!(kind, GapKind::UnknownRead(_));
        self.sink.borrow_mut().gap(Gap { span: self.user_span(span), kind });
    }

    pub fn rely_on(&mut self, assumption: Assumption) {
        self.sink.borrow_mut().assume(assumption);
    }

    pub fn note(&mut self, note: Note) {
        let is_coverage = matches!(note, Note::Reached(_) | Note::Completed(_));
        if !(self.setting.is_startup || self.setting.is_supposed && is_coverage) {
            self.sink.borrow_mut().note(note);
        }
    }

    /// If `is_doubtful`, no further race of this thread is certain.
    pub fn doubt(&mut self, is_doubtful: bool) {
        self.spmd.thread.is_uncertain |= is_doubtful;
    }

    pub fn next_order(&mut self) -> u32 {
        self.spmd.order += 1;
        self.spmd.order
    }

    pub fn point(&mut self, span: Span, when: &Cond) -> Point {
        Point {
            order: self.next_order(),
            frames: self.frames.clone(),
            guard: self.path.guard().and(when),
            facts: self.facts.all(),
            span: self.user_span(span),
            calls: self.activation().calls.clone(),
            tallies: self.all_tallies(),
        }
    }

    pub fn record_sync(&mut self, kind: SyncKind, span: Span) {
        self.spmd.touches += u64::from(!self.path.is_dead());
        if !self.is_trial() && !self.path.is_dead() {
            let mut point = self.point(span, &Cond::always());
            if let SyncKind::Barrier { .. } = kind {
                // A barrier waits for no thread that the team lacks.
                let is_member = Cond::all(self.spmd.membership.iter().cloned());
                (point.guard, point.facts) =
                    (point.guard.beyond(&is_member), point.facts.and(&is_member));
            }
            self.sink.borrow_mut().sync(Sync { point, kind });
        }
    }

    /// Whether another thread, lane or task may be running.
    pub fn is_concurrent(&self) -> bool {
        self.frames.iter().any(|frame| !frame.is_loop()) || self.spmd.foresight.has_tasks
    }

    /// Whether another thread, lane or task can reach the object.
    pub fn is_shared(&self, slot: Slot) -> bool {
        let object = &self.store[slot];
        object.storage != Storage::ThreadLocal
            && self.frames.iter().skip(object.depth).any(|frame| !frame.is_loop())
    }

    pub(super) fn record_access(
        &mut self,
        target: &Target,
        place: &Place,
        size: &Term,
        manner: &Manner,
    ) {
        let is_shared = self.is_shared(target.slot);
        if is_shared && manner.kind == AccessKind::Write {
            self.spmd.foresight.written.insert(target.slot);
        }
        self.spmd.touches += u64::from(is_shared);
        let may_meet_task = self.spmd.foresight.has_tasks
            && self.store[target.slot].storage != Storage::ThreadLocal;
        let is_watched = self.globals.watched.contains(&target.slot);
        if !is_watched && (self.is_trial() || !(is_shared || may_meet_task)) {
            return;
        }
        if self.spmd.thread.accesses >= MAX_ACCESSES {
            return self.budget.exhaust();
        }
        let point = self.point(place.span, &target.when);
        if point.guard.is_false() {
            return;
        }
        let member = self.member_of(target);
        let owner = self.is_remote(&target.offset).then(|| self.owner_of(&target.offset)).flatten();
        let is_remote = owner.is_some();
        let (rows, offset) = owner.unwrap_or_else(|| (target.rows.clone(), target.offset.clone()));
        let thread = &mut self.spmd.thread;
        thread.accesses += 1;
        let access = Access {
            point,
            text: Name::default(),
            object: ObjectId(0),
            member,
            rows,
            offset,
            is_remote,
            timing: manner.timing,
            size: size.clone(),
            kind: manner.kind,
            mode: if is_watched && place.ty.is_volatile {
                Mode::Volatile
            } else {
                manner.mode.clone()
            },
            stored: manner.stored.clone(),
            loaded: manner.loaded.clone(),
            subscripts: place.subscripts.clone(),
            locks: thread.locks.clone(),
            doacross: thread.doacross.clone(),
            is_uncertain: manner.is_uncertain
                || self.setting.is_supposed
                || thread.is_uncertain
                || self.store[target.slot].is_guessed,
        };
        self.sink.borrow_mut().access(target.slot, access);
    }

    /// The member of a struct of the host's that `target` lies in.
    pub(super) fn member_of(&mut self, target: &Target) -> Option<Name> {
        let id = self.store[target.slot].ty.as_ref()?.record()?;
        let is_own = self.grid().is_none() && !self.names.records[id].context.is_library;
        is_own.then(|| self.sema().member_at(id, target.offset.constant().try_into().ok()?))?
    }
}

//! Records a region's events, and turns them into a [`Model`].

use crate::guesses::Guesses;
use crate::kernel::Grid;
use crate::machine::{MAX_STEPS, Machine};
use crate::memory::Target;
use crate::omp::AtomicStatement;
use crate::operand::Place;
use crate::store::{Slot, Storage};
use crate::types::{Kind, Type};
use indexmap::{IndexMap, IndexSet};
use ldls_model::{
    Access, AccessKind, Atom, Atoms, Cond, Doacross, Gap, Header, HeldLock, Mode, Model, Object,
    ObjectId, Point, Sync, SyncKind, Term,
};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

const MAX_ACCESSES: usize = 30_000;
const MAX_PASSES: usize = 5;
const MAX_HOST_FACT_DEPTH: u32 = 14;
const MAX_HOST_FACT_ATOMS: usize = 10;

/// What a pass over a region finds out that earlier statements needed to know.
#[derive(Clone, Default, PartialEq)]
pub struct Foresight {
    /// Shared objects that some thread writes.
    pub written: BTreeSet<Slot>,
    pub has_tasks: bool,
    /// Whether a thread can learn of another's writes by other means than a barrier.
    pub hands_over: bool,
    pub holds_lock_at_barrier: bool,
    /// The dimensions of the block and the grid that the kernel reads.
    pub dimensions: [[bool; 3]; 2],
}

/// The state of the symbolic thread, other than its memory.
#[derive(Clone, Default)]
pub struct Thread {
    pub locks: Vec<HeldLock>,
    pub copies: Vec<crate::builtins::PendingCopy>,
    pub doacross: Option<Doacross>,
    pub ordered_loop: Option<crate::omp::OrderedLoop>,
    /// Its further races are not certain: it may have waited for another thread in a way that is
    /// not modelled, or it goes on from a guess.
    pub is_uncertain: bool,
}

#[derive(Default)]
pub struct Recorder {
    pub symbols: u64,
    pub order: u32,
    /// The guard of the host code that reached the region.
    pub context: Option<Cond>,
    pub foresight: Foresight,
    pub thread: Thread,
    pub grid: Option<Grid>,
    pub atomic: Option<AtomicStatement>,
    /// The ends of the `try` blocks around the current statement.
    pub catches: Vec<crate::control::Target>,
    /// The symbols of values that were read from another thread.
    pub handed_values: FxHashSet<u64>,
    pub guesses: Guesses,
    pub shared_variables: FxHashMap<u64, Term>,
    /// What the region calls the objects that it is given.
    pub names: FxHashMap<Slot, Name>,
    pub scalars: Vec<(Name, Term)>,
    pub launch_facts: Option<Cond>,
    pub domains: Vec<(Atom, Cond)>,
    pub assumptions: IndexSet<String>,
    /// Tasks may be deferred although no team is in sight.
    pub is_orphaned: bool,
    pub has_butterfly: bool,
    /// Where the first asynchronous copy is made, and whether any is waited for.
    pub first_copy: Option<Span>,
    pub awaits_copies: bool,
    accesses: Vec<(Slot, Access)>,
    syncs: Vec<Sync>,
    gaps: Vec<Gap>,
    wild_reads: Vec<Gap>,
}

pub struct Mark {
    thread: Thread,
    lengths: [usize; 5],
}

impl Recorder {
    pub fn mark(&self) -> Mark {
        let lengths = [
            self.accesses.len(),
            self.syncs.len(),
            self.gaps.len(),
            self.wild_reads.len(),
            self.domains.len(),
        ];
        Mark { thread: self.thread.clone(), lengths }
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.thread = mark.thread;
        self.accesses.truncate(mark.lengths[0]);
        self.syncs.truncate(mark.lengths[1]);
        self.gaps.truncate(mark.lengths[2]);
        self.wild_reads.truncate(mark.lengths[3]);
        self.domains.truncate(mark.lengths[4]);
    }

    pub fn access_count(&self) -> usize {
        self.accesses.len()
    }
}

/// How an access is made.
#[derive(Clone)]
pub struct Manner {
    pub kind: AccessKind,
    pub mode: Mode,
    pub stored: Option<Term>,
    pub loaded: Option<Term>,
    pub is_uncertain: bool,
}

impl Manner {
    pub fn plain(kind: AccessKind) -> Manner {
        Manner { kind, mode: Mode::Plain, stored: None, loaded: None, is_uncertain: false }
    }
}

impl Machine<'_> {
    /// Notes code that is not understood.
    pub fn gap(&mut self, span: Span, reason: impl Into<String>) {
        let gap = Gap { span: self.user_span(span), reason: reason.into() };
        if let Some(region) = self.region.as_mut().filter(|_| !self.path.is_dead()) {
            region.thread.is_uncertain = true;
            if !region.gaps.contains(&gap) {
                region.gaps.push(gap);
            }
        }
    }

    /// A read through a pointer that could not be followed. It matters if anything is written.
    pub fn wild_read(&mut self, span: Span, reason: String) {
        let span = self.user_span(span);
        if let Some(region) = &mut self.region {
            region.wild_reads.push(Gap { span, reason });
        }
    }

    pub fn rely_on(&mut self, assumption: String) {
        if let Some(region) = &mut self.region {
            region.assumptions.insert(assumption);
        }
    }

    pub fn next_order(&mut self) -> u32 {
        self.region.as_mut().map_or(0, |region| {
            region.order += 1;
            region.order
        })
    }

    fn point(&mut self, span: Span, when: &Cond) -> Point {
        Point {
            order: self.next_order(),
            frames: self.frames.clone(),
            guard: self.path.guard().and(when),
            facts: self.facts.all(),
            span: self.user_span(span),
            calls: self.activation().calls.clone(),
        }
    }

    pub fn record_sync(&mut self, kind: SyncKind, span: Span) {
        if self.trials == 0 && !self.path.is_dead() {
            let point = self.point(span, &Cond::always());
            if let Some(region) = &mut self.region {
                region.syncs.push(Sync { point, kind });
            }
        }
    }

    /// Whether another thread, lane or task of the region can reach the object.
    pub fn is_shared(&self, slot: Slot) -> bool {
        let object = &self.store[slot];
        self.region.is_some()
            && object.storage != Storage::ThreadLocal
            && self.frames.iter().skip(object.depth).any(|frame| !frame.is_loop())
    }

    pub fn record_access(&mut self, target: &Target, place: &Place, size: &Term, manner: &Manner) {
        let is_shared = self.is_shared(target.slot);
        let is_thread_local = self.store[target.slot].storage == Storage::ThreadLocal;
        let Some(region) = &mut self.region else { return };
        if is_shared && manner.kind == AccessKind::Write {
            region.foresight.written.insert(target.slot);
        }
        let may_meet_task = region.foresight.has_tasks && !is_thread_local;
        if self.trials > 0 || !(is_shared || may_meet_task) {
            return;
        }
        if region.accesses.len() >= MAX_ACCESSES {
            self.steps = u32::MAX;
            return;
        }
        let thread = region.thread.clone();
        let point = self.point(place.span, &target.when);
        if point.guard.is_false() {
            return;
        }
        let access = Access {
            point,
            text: Name::default(),
            object: ObjectId(0),
            rows: target.rows.clone(),
            offset: target.offset.clone(),
            size: size.clone(),
            kind: manner.kind,
            mode: manner.mode.clone(),
            stored: manner.stored.clone(),
            loaded: manner.loaded.clone(),
            subscripts: place.subscripts.clone(),
            locks: thread.locks,
            doacross: thread.doacross,
            is_uncertain: manner.is_uncertain
                || thread.is_uncertain
                || self.store[target.slot].is_guessed,
        };
        if let Some(region) = &mut self.region {
            region.accesses.push((target.slot, access));
        }
    }

    /// Executes `body` as a region, again if it learns something that it needed earlier. The host
    /// then forgets what the region wrote.
    pub fn record_region(&mut self, mut header: Header, body: &dyn Fn(&mut Self, &mut Header)) {
        self.regions_met += 1;
        let host_steps = std::mem::take(&mut self.steps);
        let host_frames = std::mem::replace(&mut self.frames, Arc::new([]));
        let host_memos = std::mem::take(&mut self.loop_memos);
        let context = self.path.guard();
        let mut foresight =
            Foresight { dimensions: [[true, false, false]; 2], ..Foresight::default() };
        // What the host tested on its way here is mostly error handling. Only simple facts are kept.
        let is_simple = |fact: &&Cond| {
            fact.depth() <= MAX_HOST_FACT_DEPTH
                && Atoms::of_cond(fact).iter().count() <= MAX_HOST_FACT_ATOMS
        };
        let known =
            Cond::all(self.facts.all().and(&context).conjuncts().iter().filter(is_simple).cloned());
        let mut pass = 0;
        let (recorder, changed) = loop {
            pass += 1;
            let snapshot = self.snapshot();
            let checkpoint = snapshot.checkpoint;
            self.facts.replace(&known);
            self.region = Some(Recorder {
                foresight: foresight.clone(),
                context: Some(context.clone()),
                ..Recorder::default()
            });
            body(self, &mut header);
            let changed = self.store.changes(checkpoint);
            let mut recorder = self.region.take().unwrap_or_default();
            self.restore(snapshot);
            let mut learnt = recorder.foresight.clone();
            learnt.written.retain(|slot| {
                learnt.hands_over
                    && self.store.predates(*slot, checkpoint)
                    && self.store[*slot].depth == 0
            });
            if let Some(grid) = &recorder.grid {
                learnt.dimensions = grid.dimensions_needed(pass > 1);
            }
            if learnt == foresight || self.trials > 0 || self.is_exhausted() {
                let is_unsettled = learnt != foresight;
                recorder.accesses.iter_mut().for_each(|(_, it)| it.is_uncertain |= is_unsettled);
                break (recorder, changed);
            }
            if pass == MAX_PASSES {
                let reason = "what the region writes could not be settled".into();
                recorder.gaps.push(Gap { span: header.name_span, reason });
                break (recorder, changed);
            }
            foresight = learnt;
        };
        if self.trials == 0 {
            let model = self.finish(header, recorder, &context);
            if !self.models.contains(&model) {
                self.models.push(model);
            }
        }
        // A host loop may run many regions; each still costs the host a little.
        self.steps = host_steps.saturating_add(self.steps.min(MAX_STEPS) / 16);
        (self.frames, self.loop_memos) = (host_frames, host_memos);
        for slot in changed.into_keys() {
            if self.store[slot].depth == 0 {
                self.forget(slot);
            }
        }
    }

    fn finish(&mut self, header: Header, recorder: Recorder, context: &Cond) -> Model {
        let mut model = Model::new(header);
        let Recorder { mut accesses, mut syncs, mut gaps, mut assumptions, mut domains, .. } =
            recorder;
        assumptions.extend(self.excuse_first_guesses(&recorder.guesses, &mut accesses, &syncs));
        if self.is_exhausted() {
            let reason = "the code is too large once its calls and loops are expanded".into();
            gaps.push(Gap { span: model.header.name_span, reason });
        }
        if let Some(span) = recorder.first_copy.filter(|_| !recorder.awaits_copies) {
            gaps.push(Gap { span, reason: "nothing waits for this asynchronous copy".into() });
        }
        let mut writes = accesses.iter().filter(|(_, access)| access.is_write());
        if writes.any(|(slot, _)| self.store[*slot].depth == 0) {
            gaps.extend(recorder.wild_reads.into_iter().take(1));
        }
        let is_concurrent = |slot: Slot, access: &Access| {
            access.point.frames.iter().skip(self.store[slot].depth).any(|frame| !frame.is_loop())
        };
        let slots = |wanted: &dyn Fn(Slot, &Access) -> bool| -> IndexSet<Slot> {
            accesses.iter().filter(|(s, a)| wanted(*s, a)).map(|(slot, _)| *slot).collect()
        };
        let (written, concurrent) = (slots(&|_, a| a.is_write()), slots(&is_concurrent));
        let name = |slot: Slot| recorder.names.get(&slot).unwrap_or(&self.store[slot].name).clone();
        let of_unknown_origin = |slot: &&Slot| self.store[**slot].storage == Storage::Pointee;
        let pointees: Vec<Slot> = concurrent.iter().filter(of_unknown_origin).copied().collect();
        if pointees.iter().any(|slot| written.contains(slot)) {
            let names: IndexSet<Name> = pointees.iter().map(|&slot| name(slot)).collect();
            assumptions.extend(do_not_alias(&names));
        }
        let mut objects: IndexMap<Slot, Object> = IndexMap::new();
        let mut texts: FxHashMap<Span, Name> = FxHashMap::default();
        for (slot, mut access) in accesses {
            if !written.contains(&slot) || !concurrent.contains(&slot) {
                continue;
            }
            let entry = objects.entry(slot);
            access.object = ObjectId(entry.index() as u32);
            entry.or_insert_with(|| {
                let object = &self.store[slot];
                assumptions.extend(object.assumption.clone());
                Object {
                    name: name(slot),
                    depth: object.depth,
                    is_scalar: object
                        .ty
                        .as_ref()
                        .is_some_and(|ty| ty.pointee().is_none() || ty.is_pointer()),
                    extents: object.ty.as_ref().map(inner_extents).unwrap_or_default(),
                    initial: object.initial,
                }
            });
            let span = access.point.span;
            access.text = texts.entry(span).or_insert_with(|| self.text(span)).clone();
            // The host's path is a fact about the region, not a condition inside it.
            access.point.guard = access.point.guard.beyond(context);
            model.accesses.push(access);
        }
        for guard in
            syncs.iter_mut().map(|s| &mut s.point.guard).chain(domains.iter_mut().map(|d| &mut d.1))
        {
            *guard = guard.beyond(context);
        }
        model.objects = objects.into_values().collect();
        model.syncs = syncs;
        model.gaps = gaps;
        model.domains = domains;
        model.assumptions = assumptions.into_iter().collect();
        model.shape = recorder.grid.map(|grid| grid.shape);
        model.scalars = recorder.scalars;
        model.launch_facts = recorder.launch_facts.unwrap_or_else(Cond::always);
        model.has_butterfly = recorder.has_butterfly;
        model.warp_lockstep = self.overrides.warp_lockstep;
        model
    }
}

fn do_not_alias(names: &IndexSet<Name>) -> Option<String> {
    let names: Vec<&str> = names.iter().map(Name::as_str).collect();
    let (last, others) = names.split_last().filter(|(_, others)| !others.is_empty())?;
    Some(format!("{} and {last} do not alias", others.join(", ")))
}

fn inner_extents(ty: &Type) -> Vec<u64> {
    let mut extents = Vec::new();
    let mut ty = ty;
    while let Kind::Array(inner, extent) = &ty.kind {
        extents.push(extent.as_ref().and_then(Term::as_int).and_then(|e| u64::try_from(e).ok()));
        ty = inner;
    }
    extents.into_iter().skip(1).collect::<Option<_>>().unwrap_or_default()
}

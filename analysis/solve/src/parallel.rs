//! May-happen-in-parallel: two accesses run at once when their spaces differ and their phases agree,
//! and no lock, atomicity or loop order keeps them apart.

use crate::phase::{Instance, Phases, Reach, Separator, unproved};
use crate::pipelines::{Knowledge, are_distinct, may_linger, unordered};
use crate::sides::{Side, Sides};
use crate::tasks;
use ldls_model::{
    Access, Cond, Doacross, Fork, ForkKind, Frame, Mode, Model, Scope, SyncKind, Term, Timing,
    effort,
};
use ldls_syntax::ast::Span;
use std::sync::Arc;

pub const WARP_SIZE: i128 = 32;

#[derive(Clone)]
pub enum Overlap {
    /// Different members of a fork.
    Fork(Arc<Fork>),
    /// The task of this directive, and its parent or a sibling.
    Task(Span),
}

/// One way for two accesses to run at once.
pub struct Meeting {
    pub overlap: Overlap,
    /// The frames before this index are the same for both.
    pub depth: usize,
    /// Who makes the second access.
    pub other: Side,
    pub condition: Cond,
    /// One thread makes both, and one of them is asynchronous.
    pub is_own: bool,
}

impl Meeting {
    pub fn fork_kind(&self) -> Option<ForkKind> {
        match &self.overlap {
            Overlap::Fork(fork) => Some(fork.kind),
            Overlap::Task(_) => None,
        }
    }

    /// The narrowest scope that holds both threads.
    pub fn scope(&self) -> Scope {
        if matches!(self.fork_kind(), Some(ForkKind::Blocks | ForkKind::Teams)) {
            Scope::Device
        } else {
            Scope::Block
        }
    }
}

/// The condition that the two accesses touch a common byte.
pub fn conflict(a: &Access, b: &Access, other: &Side) -> Cond {
    let distance = other.term(&b.offset) - &a.offset;
    let overlaps = match (a.size.as_int(), b.size.as_int()) {
        (Some(size), Some(same))
            if size == same
                && size > 0
                && distance.content() % size == 0
                && distance.constant() % size == 0 =>
        {
            Cond::zero(&distance)
        }
        _ => Cond::lt(&distance, &a.size).and(&Cond::lt(&-&distance, &other.term(&b.size))),
    };
    overlaps.and(&Cond::all_equal(&a.rows, &other.terms(&b.rows)))
}

pub fn may_overlap(a: &Access, b: &Access) -> bool {
    let reaches =
        |a: &Access, b: &Access| a.offset.range().hi + a.size.range().hi > b.offset.range().lo;
    reaches(a, b) && reaches(b, a)
}

pub fn warp_of(model: &Model) -> Option<Term> {
    let shape = model.shape.as_ref()?;
    let ([x, y, z], [width, height, _]) = (&shape.thread_index, &shape.block);
    Some(
        (x + width * (y + height * z))
            .floor_div(&Term::int(model.wavefront.map_or(WARP_SIZE, i128::from))),
    )
}

/// The condition that two threads of a block are not kept in order by running in lockstep.
pub fn out_of_step(model: &Model, [a, b]: [&Access; 2], other: &Side) -> Cond {
    let Some(warp) = warp_of(model).filter(|_| !may_linger(a, b)) else { return Cond::always() };
    let is_one_instruction = Cond::from_bool(a.point.order == b.point.order)
        .and(&Side::default().agrees_with(other, &a.point.frames[2..]));
    Cond::equal(&warp, &other.term(&warp)).implies(&is_one_instruction)
}

/// The barriers that separate the members of the fork at `depth`.
pub fn barriers<'m>(
    model: &'m Model,
    inside: &ldls_model::Point,
    depth: usize,
) -> Vec<Separator<'m>> {
    effort::spend(model.syncs.len());
    let separators = model.syncs.iter().filter_map(|sync| {
        let reach = match &sync.kind {
            SyncKind::Barrier { depth: own, .. } if *own <= depth => Reach::All,
            SyncKind::GroupBarrier { group } if depth == 1 => Reach::Group(group),
            _ => return None,
        };
        (sync.point.common_depth(inside) > depth).then_some(Separator { point: &sync.point, reach })
    });
    separators.collect()
}

fn between_members<'m>(
    (model, knowledge): (&Model, Option<&Knowledge<'m>>),
    fork: &Fork,
    depth: usize,
    (a, b): (&'m Access, &'m Access),
    other: &Side,
) -> Cond {
    let own = Side::default();
    let separators = barriers(model, &a.point, depth);
    let phases = Phases { model, separators: &separators, start: depth + 1 };
    let same_phase = phases
        .same(Instance { point: &a.point, side: &own }, Instance { point: &b.point, side: other });
    let same_phase =
        knowledge.map_or(same_phase.clone(), |it| unordered(it, [a, b], other, &same_phase));
    if same_phase.is_false() {
        return same_phase;
    }
    let frames = &a.point.frames;
    let mut conditions = vec![same_phase, own.agrees_with(other, &frames[depth..=depth]).not()];
    if let (Some(window), [lane]) =
        (fork.window.filter(|window| *window < i128::from(i64::MAX)), &fork.coordinates[..])
    {
        let (distance, window) = (other.term(&lane.term()) - lane.term(), Term::int(window));
        conditions.extend([Cond::lt(&distance, &window), Cond::lt(&-&distance, &window)]);
    }
    if fork.keeps_lexical_order
        && a.point.order < b.point.order
        && a.point.common_depth(&b.point) == depth + 1
    {
        // Only a later iteration can come to the earlier statement too soon.
        let is_later = fork.coordinates.iter().rev().fold(Cond::never(), |inner, counter| {
            let (own, theirs) = (counter.term(), other.term(&counter.term()));
            Cond::lt(&theirs, &own).or(&Cond::equal(&own, &theirs).and(&inner))
        });
        conditions.push(is_later);
    }
    // A wavefront runs in lockstep, but the compiler keeps only volatile and atomic accesses in order.
    let is_kept = model.wavefront.is_some() && a.mode != Mode::Plain && b.mode != Mode::Plain;
    if fork.kind == ForkKind::Threads && (model.warp_lockstep || is_kept) {
        conditions.push(out_of_step(model, [a, b], other));
    }
    if let (Some(x), Some(y)) = (&a.doacross, &b.doacross)
        && x.counters == y.counters
    {
        let waits = waits_for((x, &own), (y, other)).or(&waits_for((y, other), (x, &own)));
        conditions
            .push(Cond::all_equal(&x.execution, &other.terms(&y.execution)).and(&waits).not());
    }
    Cond::all(conditions)
}

/// The condition that `sink`'s iteration has waited, through any chain, for `source`'s.
fn waits_for(
    (sink, sink_side): (&Doacross, &Side),
    (source, source_side): (&Doacross, &Side),
) -> Cond {
    if !source.is_before_source || sink.sinks.is_empty() {
        return Cond::never();
    }
    let distances: Vec<Term> = sink
        .counters
        .iter()
        .map(|k| sink_side.term(&k.term()) - source_side.term(&k.term()))
        .collect();
    let is_multiple = |vector: &Vec<i128>| {
        let Some(axis) = vector.iter().position(|step| *step > 0) else { return Cond::never() };
        let times = distances[axis].floor_div(&Term::int(vector[axis]));
        let scaled: Vec<Term> = vector.iter().map(|step| &times * *step).collect();
        Cond::non_negative(&(&times - 1)).and(&Cond::all_equal(&distances, &scaled))
    };
    let has_unit_step = |axis: usize| {
        sink.sinks
            .iter()
            .any(|v| v.iter().enumerate().all(|(at, step)| *step == i128::from(at == axis)))
    };
    let along_axes = distances
        .iter()
        .enumerate()
        .map(|(axis, d)| if has_unit_step(axis) { Cond::non_negative(d) } else { Cond::zero(d) });
    // Other combinations of the vectors are not followed.
    let otherwise = if sink.sinks.len() > 1 { unproved().not() } else { Cond::never() };
    Cond::any(sink.sinks.iter().map(is_multiple).chain([Cond::all(along_axes), otherwise]))
}

fn share_no_lock(a: &Access, b: &Access, meeting: &Meeting) -> Cond {
    let excludes = |lock: &&ldls_model::HeldLock| {
        lock.depth <= meeting.depth
            && (meeting.fork_kind().is_none() || lock.acquired_in > meeting.depth)
    };
    let pairs = a
        .locks
        .iter()
        .filter(excludes)
        .flat_map(|x| b.locks.iter().filter(excludes).map(move |y| (x, y)));
    let shared = pairs.filter(|(x, y)| x.location.identity == y.location.identity).map(|(x, y)| {
        let is_same =
            Cond::all_equal(&x.location.coordinates, &meeting.other.terms(&y.location.coordinates));
        Cond::all([
            x.held.beyond(&a.point.guard),
            meeting.other.cond(&y.held.beyond(&b.point.guard)),
            is_same,
        ])
    });
    Cond::any(shared).not()
}

/// The start and the exit of a block meet other blocks' accesses to its memory, and the exit its own
/// bulk copies. Gives which of those the pair can be: across blocks, and in one thread.
fn lifetime_meetings(a: &Access, b: &Access) -> Option<[bool; 2]> {
    let (end, access) = if a.timing.is_lifetime() { (a, b) } else { (b, a) };
    let is_outgoing = access.timing == Timing::Queued(ldls_model::Queue::BulkReads);
    end.timing
        .is_lifetime()
        .then_some([access.is_remote, is_outgoing && end.timing == Timing::BlockExit])
}

pub fn meetings<'m>(
    model: &Model,
    knowledge: Option<&Knowledge<'m>>,
    sides: &mut Sides,
    a: &'m Access,
    b: &'m Access,
) -> Vec<Meeting> {
    let (object_depth, common) = (model.object(a.object).depth, a.point.common_depth(&b.point));
    if common < object_depth {
        return Vec::new();
    }
    let mut meetings = Vec::new();
    let lifetime = lifetime_meetings(a, b);
    if let (Some(knowledge), Some(Frame::Fork(threads))) = (knowledge, a.point.frames.get(1))
        && lifetime.map_or(may_linger(a, b), |it| it[1])
    {
        let other = sides.other(2, 1);
        let condition = are_distinct(model, [a, b], &other).and(&unordered(
            knowledge,
            [a, b],
            &other,
            &Cond::never(),
        ));
        meetings.push(Meeting {
            overlap: Overlap::Fork(threads.clone()),
            depth: 1,
            other,
            condition,
            is_own: true,
        });
    }
    // The nearest threads first: their race is the easier one to understand and to fix.
    for depth in
        (object_depth..common).rev().filter(|depth| lifetime.is_none_or(|it| it[0] && *depth == 0))
    {
        let Frame::Fork(fork) = &a.point.frames[depth] else { continue };
        if !fork.coordinates.is_empty() {
            let other = sides.other(depth, 1);
            let condition = between_members((model, knowledge), fork, depth, (a, b), &other);
            let overlap = Overlap::Fork(fork.clone());
            meetings.push(Meeting { overlap, depth, other, condition, is_own: false });
        }
    }
    meetings.extend(tasks::meetings(model, sides, &a.point, &b.point, object_depth));
    let atomic_scope = a.atomic_scope().zip(b.atomic_scope()).map(|(a, b)| a.min(b));
    meetings.retain_mut(|meeting| {
        meeting.condition = meeting.condition.and(&share_no_lock(a, b, meeting));
        if let Some(shape) = model.shape.as_ref().filter(|_| atomic_scope == Some(Scope::Cluster)) {
            let theirs = meeting.other.terms(&shape.block_index);
            meeting.condition = meeting
                .condition
                .and(&model.pipelines.share_cluster(&shape.block_index, &theirs).not());
        }
        if let Some(warp) =
            warp_of(model).filter(|_| atomic_scope == Some(Scope::Wavefront) && meeting.depth > 0)
        {
            meeting.condition =
                meeting.condition.and(&Cond::equal(&warp, &meeting.other.term(&warp)).not());
        }
        !meeting.condition.is_false() && atomic_scope.is_none_or(|scope| scope < meeting.scope())
    });
    meetings
}

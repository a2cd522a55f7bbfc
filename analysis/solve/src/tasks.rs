//! When a task may still be running: from its creation until something waits for it.

use crate::parallel::{Meeting, Overlap};
use crate::phase::{Instance, Phases, Reach, Separator, unproved};
use crate::sides::{Side, Sides};
use ldls_model::{Cond, Dependence, DependenceKind, Frame, Model, Point, SyncKind, Task};

/// The first task that `point` lies in from frame `from` on. A fork waits for the tasks inside it.
fn next_task(point: &Point, from: usize) -> Option<(usize, &Task)> {
    match point.frames.iter().enumerate().skip(from).find(|(_, frame)| !frame.is_loop())? {
        (index, Frame::Task(task)) => Some((index, task)),
        _ => None,
    }
}

fn creation(point: &Point, index: usize, task: &Task) -> Point {
    Point {
        order: task.order,
        frames: point.frames[..index].into(),
        guard: task.guard.clone(),
        ..point.clone()
    }
}

/// The index after the innermost fork or task among the first `depth` frames.
fn context_start(point: &Point, depth: usize) -> usize {
    point.frames[..depth].iter().rposition(|frame| !frame.is_loop()).map_or(0, |index| index + 1)
}

/// Whether `sync` is executed by the same task as the frames of `point` before `start`.
fn is_in_context(sync: &Point, point: &Point, start: usize) -> bool {
    sync.common_depth(point) >= start && sync.frames[start..].iter().all(Frame::is_loop)
}

/// Whether `point` is over by the time that the task at `index` ends.
fn ends_with_task(model: &Model, point: &Point, index: usize) -> bool {
    let Some((inner, child)) = next_task(point, index + 1) else { return true };
    let is_certain = |wait: &Point| {
        wait.order > child.order
            && is_in_context(wait, point, index + 1)
            && wait.frames.len() <= wait.common_depth(point)
            && child.guard.entails(&wait.guard)
    };
    let mut waits = model.syncs.iter().filter(|sync| is_certain(&sync.point));
    let is_awaited = child.deferred.is_false()
        || waits.clone().any(|sync| sync.kind == SyncKind::TaskWait { dependences: None });
    waits.any(|sync| matches!(sync.kind, SyncKind::TaskGroupEnd { start } if start < child.order))
        || (is_awaited && ends_with_task(model, point, inner))
}

/// The condition that dependences order two sibling tasks, or keep them apart if `or_excludes`.
fn depends(
    first: (&[Dependence], &Side),
    second: (&[Dependence], &Side),
    or_excludes: bool,
) -> Cond {
    let pairs = first.0.iter().flat_map(|a| second.0.iter().map(move |b| (a, b)));
    let conflicting = pairs.filter(|(a, b)| {
        a.kind != b.kind
            || a.kind == DependenceKind::Out
            || (or_excludes && a.kind == DependenceKind::MutexInOutSet)
    });
    Cond::any(conflicting.map(|(a, b)| match (&a.location, &b.location) {
        (Some(a), Some(b)) if a.identity != b.identity => Cond::never(),
        (Some(a), Some(b)) => {
            Cond::all_equal(&first.1.terms(&a.coordinates), &second.1.terms(&b.coordinates))
        }
        _ => Cond::always(),
    }))
}

/// A task, as created by one side of a query.
struct Created<'c> {
    task: &'c Task,
    point: Point,
    side: &'c Side,
}

/// The condition that `later` starts only after `first` has ended, directly or through siblings.
fn is_ordered(model: &Model, first: &Created, later: &Created) -> Cond {
    let mut reached: Vec<(&Task, Cond)> = vec![(first.task, Cond::always())];
    let follows = |reached: &[(&Task, Cond)], task: &Task, side: &Side, is_last: bool| {
        Cond::any(reached.iter().enumerate().map(|(index, (earlier, when))| {
            when.and(&depends(
                (&earlier.dependences, first.side),
                (&task.dependences, side),
                is_last && index == 0,
            ))
        }))
    };
    for sync in model.syncs.iter().filter(|sync| sync.kind == SyncKind::TaskStart) {
        let Some((Frame::Task(task), outer)) = sync.point.frames.split_last() else { continue };
        let is_sibling = outer.len() == first.point.frames.len()
            && sync.point.common_depth(&first.point) == outer.len();
        if is_sibling && first.task.order < task.order && task.order < later.task.order {
            let is_created = first.side.cond(&task.guard.beyond(&first.task.guard));
            reached.push((task, follows(&reached, task, first.side, false).and(&is_created)));
        }
    }
    follows(&reached, later.task, later.side, true)
}

/// The condition that the task at frame `index` of `own` may still run `own` when `other` runs.
fn outlasts(
    model: &Model,
    own: Instance,
    (index, task): (usize, &Task),
    other: Instance,
    other_task: Option<(usize, &Task)>,
    start: usize,
) -> Cond {
    let is_child = ends_with_task(model, own.point, index);
    let first = Created { task, point: creation(own.point, index, task), side: own.side };
    let later = other_task.map(|(index, task)| Created {
        task,
        point: creation(other.point, index, task),
        side: other.side,
    });
    let context = context_start(own.point, index);
    let waits = model
        .syncs
        .iter()
        .filter(|sync| is_in_context(&sync.point, own.point, context))
        .filter_map(|sync| {
            let reach = match &sync.kind {
                SyncKind::Barrier { .. } => Reach::All,
                SyncKind::TaskGroupEnd { start }
                    if *start < task.order && task.order < sync.point.order =>
                {
                    Reach::All
                }
                SyncKind::TaskWait { dependences: None } if is_child => Reach::All,
                SyncKind::TaskWait { dependences: Some(awaited) } if is_child => {
                    Reach::When(Box::new(|side| {
                        depends((&task.dependences, own.side), (awaited, side), false)
                    }))
                }
                _ => return None,
            };
            Some(Separator { point: &sync.point, reach })
        });
    let separators: Vec<Separator> = waits.collect();
    let anchor = Instance {
        point: later.as_ref().map_or(other.point, |later| &later.point),
        side: other.side,
    };
    let mut conditions = vec![
        Phases { model, separators: &separators, start }
            .precedes(Instance { point: &first.point, side: own.side }, anchor),
    ];
    if is_child {
        conditions.push(own.side.cond(&task.deferred));
        conditions.extend(later.as_ref().map(|later| is_ordered(model, &first, later).not()));
    }
    // Chains of dependences through other iterations, and into a wait or a later group, are not followed.
    let has_dependences = |task: &Task| !task.dependences.is_empty();
    let in_loop = |point: &Point| point.frames.len() > context;
    let is_looped = in_loop(&first.point) || later.as_ref().is_some_and(|it| in_loop(&it.point));
    let is_between =
        |point: &Point| later.as_ref().is_none_or(|it| is_looped || point.order < it.task.order);
    let may_chain = is_looped && later.as_ref().is_some_and(|it| has_dependences(it.task))
        || model.syncs.iter().filter(|sync| is_between(&sync.point)).any(|sync| match &sync.kind {
            SyncKind::TaskWait { dependences } => dependences.is_some(),
            SyncKind::TaskGroupEnd { start } => *start > task.order,
            SyncKind::TaskStart => matches!(sync.point.frames.last(), Some(Frame::Task(it)) if it.order > task.order && has_dependences(it) && !it.deferred.is_true()),
            _ => false,
        });
    conditions.extend((may_chain && has_dependences(task)).then(unproved));
    Cond::all(conditions)
}

/// The ways in which `a` and `b` run at once because of tasks that one thread creates.
pub fn meetings(
    model: &Model,
    sides: &mut Sides,
    a: &Point,
    b: &Point,
    object_depth: usize,
) -> Vec<Meeting> {
    let common = a.common_depth(b);
    let own_tasks = (object_depth..common)
        .filter_map(|index| next_task(a, index).filter(|task| task.0 == index));
    let mut cases: Vec<_> = own_tasks.map(|task| (task.0, Some(task), Some(task))).collect();
    cases.push((common, next_task(a, common), next_task(b, common)));
    let mut meetings = Vec::new();
    for (depth, a_task, b_task) in cases {
        let Some((_, task)) = a_task.or(b_task) else { continue };
        let start = context_start(a, depth).max(object_depth);
        let (first, second) = (Side::default(), sides.other(start, 1));
        let (a, b) = (Instance { point: a, side: &first }, Instance { point: b, side: &second });
        let directions = [(a, a_task, b, b_task), (b, b_task, a, a_task)].into_iter();
        let overlaps = directions.filter_map(|(own, task, other, other_task)| {
            Some(outlasts(model, own, task?, other, other_task, start))
        });
        let condition = Cond::any(overlaps.collect::<Vec<_>>());
        meetings.push(Meeting {
            is_own: false,
            overlap: Overlap::Task(task.directive),
            depth: start,
            other: second.clone(),
            condition,
        });
    }
    meetings
}

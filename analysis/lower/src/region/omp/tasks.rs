//! Tasks, their dependences and the waits for them. A task's body is executed where the task is
//! created, which gives the values of any race-free execution.

use super::construct::{Construct, if_clause};
use super::exclusion::location_of;
use super::sharing::{Sharing, add_implicit, capture_values, list_item, privatise};
use super::team::team;
use super::worksharing::independent_loop;
use crate::eval::Evaluator;
use crate::sema::Binding;
use ldls_model::{Cond, Dependence, DependenceKind, Frame, GapKind, SyncKind, Task};
use ldls_syntax::ast::{Name, Span};
use ldls_syntax::omp::Directive;
use std::sync::Arc;

fn dependences_of(ev: &mut Evaluator, directive: &Directive) -> Vec<Dependence> {
    let mut dependences = Vec::new();
    for clause in directive.clauses.iter().filter(|clause| clause.name == "depend") {
        let kind = match clause.modifiers.iter().map(Name::as_str).collect::<Vec<_>>()[..] {
            ["in"] => DependenceKind::In,
            ["out" | "inout"] => DependenceKind::Out,
            ["mutexinoutset"] => DependenceKind::MutexInOutSet,
            ["inoutset"] => DependenceKind::InOutSet,
            // Leaving out an order can only add reports, and those are then warnings.
            _ => {
                ev.doubt(true);
                continue;
            }
        };
        for arg in &clause.args {
            if ev.names.text(arg.expr.span) == "omp_all_memory" {
                dependences.push(Dependence { kind, location: None });
            } else if let Some((place, _)) = list_item(ev, arg) {
                dependences
                    .push(Dependence { kind, location: Some(location_of(ev, &place.address)) });
            }
        }
    }
    dependences
}

/// A variable that the whole team does not share is copied into a task, unless a clause says
/// otherwise.
fn with_implicit_copies<'d>(ev: &mut Evaluator, construct: &Construct<'d>) -> Construct<'d> {
    let mut sharing = construct.sharing.clone();
    let team = team(ev).map(|(depth, _)| depth);
    for (name, place, depth) in ev.names.visible_variables(&ev.names.names_in(construct.body.span))
    {
        let is_shared = team.is_some_and(|team| depth <= team) || ev.has_static_storage(&place);
        if !is_shared && !sharing.decides(&name) {
            add_implicit(&mut sharing, name, place.at(construct.directive.span), true);
        }
    }
    Construct { sharing, ..*construct }
}

fn defer(
    ev: &mut Evaluator,
    directive: &Directive,
    deferred: Cond,
    dependences: Vec<Dependence>,
    body: &dyn Fn(&mut Evaluator),
) {
    if !dependences.is_empty() {
        let wait = SyncKind::TaskWait { dependences: Some(dependences.clone()) };
        ev.when(&deferred.not(), |ev| ev.record_sync(wait, directive.span));
    }
    let task = Task {
        order: ev.next_order(),
        directive: directive.span,
        guard: ev.path.guard(),
        deferred,
        dependences,
    };
    ev.spmd.foresight.has_tasks = true;
    // Whether it ends before its parent unlocks, or is included in a final task, is not followed.
    let locks = std::mem::take(&mut ev.spmd.thread.locks);
    ev.doubt(!locks.is_empty() || directive.clause("final").is_some());
    let facts = ev.facts.mark();
    ev.in_frame(Frame::Task(Arc::new(task)), |ev| {
        ev.record_sync(SyncKind::TaskStart, directive.span);
        ev.scoped(|ev| body(ev));
    });
    ev.facts.truncate(facts);
    ev.spmd.thread.locks = locks;
}

/// With no team there is only one thread to run tasks.
fn has_other_threads(ev: &Evaluator) -> bool {
    team(ev).is_some() || ev.spmd.is_orphaned
}

pub fn task(ev: &mut Evaluator, construct: &Construct, body: &dyn Fn(&mut Evaluator)) {
    let deferred = if_clause(ev, construct, "task").and(&Cond::from_bool(has_other_threads(ev)));
    let dependences = dependences_of(ev, construct.directive);
    if construct.clause("detach").is_some() {
        ev.gap(construct.directive.span, GapKind::Detach);
    }
    let sharing = with_implicit_copies(ev, construct).sharing;
    // The parent makes the copies, and they then belong to the task.
    for copy in privatise(ev, &sharing) {
        if let Some(target) = ev.only_target(&copy.address) {
            ev.store[target.slot].depth += 1;
        }
        let name = copy.name.clone();
        ev.names.bind(&name, Binding::Variable { place: copy, depth: ev.frames.len() + 1 });
    }
    defer(ev, construct.directive, deferred, dependences, body);
}

pub fn task_wait(ev: &mut Evaluator, directive: &Directive) {
    if directive.clause("nowait").is_some() {
        let dependences = dependences_of(ev, directive);
        return defer(ev, directive, Cond::always(), dependences, &|_| {});
    }
    let dependences = directive.clause("depend").map(|_| dependences_of(ev, directive));
    ev.record_sync(SyncKind::TaskWait { dependences }, directive.span);
}

pub fn task_group(ev: &mut Evaluator, span: Span, body: &dyn Fn(&mut Evaluator)) {
    let start = ev.next_order();
    body(ev);
    ev.record_sync(SyncKind::TaskGroupEnd { start }, span);
}

pub fn task_loop(ev: &mut Evaluator, construct: &Construct) {
    let mut construct = with_implicit_copies(ev, construct);
    capture_values(ev, &mut construct.sharing);
    let construct = &construct;
    // These clauses keep some iterations in one task.
    let is_chunked =
        ["grainsize", "num_tasks", "if"].iter().any(|name| construct.clause(name).is_some());
    ev.doubt(is_chunked);
    match construct.clause("nogroup") {
        Some(_) => {
            let deferred = Cond::from_bool(has_other_threads(ev));
            defer(ev, construct.directive, deferred, Vec::new(), &|ev| {
                independent_loop(ev, construct)
            });
        }
        None => task_group(ev, construct.directive.span, &|ev| independent_loop(ev, construct)),
    }
}

/// Host and device are taken to share memory. Scalars that are not mapped are copied.
pub fn target(ev: &mut Evaluator, construct: &Construct, body: &dyn Fn(&mut Evaluator)) {
    let mut copies = Sharing::default();
    if !ev.frames.is_empty() && construct.clause("defaultmap").is_none() {
        for (name, place, _) in ev.names.visible_variables(&ev.names.names_in(construct.body.span))
        {
            if !place.ty.is_aggregate() && !construct.sharing.decides(&name) {
                add_implicit(&mut copies, name, place.at(construct.directive.span), true);
            }
        }
    }
    privatise(ev, &copies);
    // It runs as an initial thread of its own: in no team, and sharing no lock with other threads.
    let body = &|ev: &mut Evaluator| {
        let outer = std::mem::replace(&mut ev.spmd.initial_depth, ev.frames.len());
        body(ev);
        ev.spmd.initial_depth = outer;
    };
    if construct.clause("nowait").is_none() && construct.clause("depend").is_none() {
        return body(ev);
    }
    let is_deferred = construct.clause("nowait").is_some();
    if is_deferred && !has_other_threads(ev) {
        ev.gap(construct.directive.span, GapKind::TargetNowait);
    }
    let dependences = dependences_of(ev, construct.directive);
    defer(ev, construct.directive, Cond::from_bool(is_deferred), dependences, body);
}

/// `target update`, `target enter data` and `target exit data` are tasks, which move nothing here.
pub fn target_transfer(ev: &mut Evaluator, directive: &Directive) {
    if directive.clause("depend").is_some() {
        let (dependences, is_deferred) =
            (dependences_of(ev, directive), directive.clause("nowait").is_some());
        defer(ev, directive, Cond::from_bool(is_deferred), dependences, &|_| {});
    }
}

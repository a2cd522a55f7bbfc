//! `critical`, locks, `atomic` and `ordered`.

use super::construct::Construct;
use super::team::{innermost_fork, team};
use crate::builtins::Ordering;
use crate::digest::digest;
use crate::eval::{AtomicStatement, Evaluator, Target};
use ldls_model::{Atom, Cond, Doacross, ForkKind, Frame, GapKind, HeldLock, Location, Scope, Term};
use ldls_syntax::ast::{Expr, ExprKind, Stmt, StmtKind, UnaryOp};
use ldls_syntax::omp::Directive;

/// The location that an `atomic` statement is about.
fn atomic_location<'s>(statement: &'s Stmt, directive: &Directive) -> Option<&'s Expr> {
    fn written(expr: &Expr) -> Option<&Expr> {
        match &expr.kind {
            ExprKind::Assign(_, target, _) | ExprKind::Unary(_, target) => Some(target),
            _ => None,
        }
    }
    fn captured(expr: &Expr) -> Option<&Expr> {
        let ExprKind::Assign(None, _, value) = &expr.kind else { return None };
        let is_lvalue = matches!(
            value.kind,
            ExprKind::Name(_)
                | ExprKind::Index(..)
                | ExprKind::Member { .. }
                | ExprKind::Unary(UnaryOp::Deref, _)
        );
        if is_lvalue { Some(value) } else { written(value) }
    }
    let reads = directive.clause("read").or(directive.clause("capture")).is_some();
    match &statement.kind {
        StmtKind::Expr(expr) if reads => captured(expr),
        StmtKind::Expr(expr) => written(expr),
        StmtKind::If { then, .. } => {
            atomic_location(then, &Directive { clauses: Vec::new(), ..directive.clone() })
        }
        StmtKind::Block(statements) => {
            statements.iter().find_map(|inner| atomic_location(inner, directive))
        }
        _ => None,
    }
}

/// Where a lock or a dependence is.
pub fn location_of(ev: &Evaluator, address: &Term) -> Location {
    let Some(Target { slot, rows, offset, .. }) = ev.only_target(address) else {
        return Location { identity: 0, coordinates: vec![address.clone()] };
    };
    let instance =
        ev.frames.iter().take(ev.store[slot].depth).flat_map(Frame::variables).map(Atom::term);
    Location {
        identity: ev.store[slot].identity,
        coordinates: instance.chain(rows).chain([offset]).collect(),
    }
}

/// OpenMP's locks exclude only the threads of one team of a league.
pub fn contention_group(ev: &Evaluator) -> usize {
    innermost_fork(ev, ForkKind::Teams).map_or(ev.spmd.initial_depth, |(depth, _)| depth + 1)
}

pub fn take_lock(ev: &mut Evaluator, location: Location, succeeds: &Cond, depth: usize) {
    let lock = HeldLock {
        location,
        held: ev.path.guard().and(succeeds),
        depth,
        acquired_in: ev.frames.len(),
    };
    ev.note_hand_over();
    ev.acquire();
    ev.spmd.thread.locks.push(lock);
}

pub fn unlock(ev: &mut Evaluator, location: &Location) {
    let guard = ev.path.guard();
    let locks = &mut ev.spmd.thread.locks;
    let is_this = |lock: &HeldLock| lock.location == *location && guard.entails(&lock.held);
    if let Some(index) = locks.iter().rposition(is_this) {
        locks[index].held = locks[index].held.and(&guard.beyond(&locks[index].held).not());
    } else {
        for lock in locks.iter_mut().filter(|lock| lock.location.identity == location.identity) {
            let is_released =
                guard.and(&Cond::all_equal(&lock.location.coordinates, &location.coordinates));
            lock.held = lock.held.and(&is_released.not());
        }
    }
    locks.retain(|lock| !lock.held.is_false());
}

fn holding(ev: &mut Evaluator, location: Location, depth: usize, body: &Stmt) {
    take_lock(ev, location.clone(), &Cond::always(), depth);
    ev.exec(body);
    ev.spmd.thread.locks.retain(|lock| lock.location != location);
}

pub fn critical(ev: &mut Evaluator, construct: &Construct) {
    let name = construct
        .clause("critical")
        .and_then(|clause| clause.args.first())
        .map(|arg| ev.names.text(arg.expr.span));
    holding(
        ev,
        Location { identity: digest(("critical", name)), coordinates: Vec::new() },
        contention_group(ev),
        construct.body,
    );
}

/// The lock of the innermost loop that is shared out, in this execution of that loop.
pub fn ordered_lock(ev: &Evaluator, is_among_lanes: bool) -> Option<Location> {
    let directive = |frame: &Frame| match frame {
        Frame::Loop(frame) => frame.worksharing,
        Frame::Fork(fork) => (fork.kind == ForkKind::Iterations).then_some(fork.directive),
        Frame::Task(_) => None,
    };
    let innermost = ev.frames.iter().rev().find_map(directive);
    let depth =
        ev.frames.iter().position(|it| innermost.is_some() && directive(it) == innermost)?;
    let team = team(ev).map(|(depth, _)| depth).filter(|_| !is_among_lanes);
    let around = ev.frames[..depth].iter().enumerate().filter(|it| Some(it.0) != team);
    Some(Location {
        identity: digest(("ordered", ev.frames[depth].variables(), is_among_lanes)),
        coordinates: around.flat_map(|it| it.1.variables()).map(Atom::term).collect(),
    })
}

pub fn ordered(ev: &mut Evaluator, construct: &Construct) {
    let has = |word| construct.has_word(word) || construct.clause(word).is_some();
    let is_among_lanes = has("simd") && !has("threads");
    let Some(location) = ordered_lock(ev, is_among_lanes) else {
        return ev.exec(construct.body);
    };
    if is_among_lanes {
        return holding(ev, location, contention_group(ev), construct.body);
    }
    let is_always_reached = is_in_every_iteration(ev);
    let change_state = |ev: &mut Evaluator, change: &dyn Fn(&mut Doacross)| {
        let state = ev.spmd.thread.doacross.as_mut();
        state.filter(|state| is_always_reached && state.counters.len() == 1).map(change);
    };
    change_state(ev, &|state| state.sinks.push(vec![1]));
    holding(ev, location, contention_group(ev), construct.body);
    change_state(ev, &|state| state.is_before_source = false);
}

fn is_in_every_iteration(ev: &Evaluator) -> bool {
    let ordered = ev.spmd.thread.ordered_loop.as_ref();
    ordered.is_some_and(|ordered| ordered.guard.entails(&ev.path.guard()))
}

/// `ordered depend(sink: ...)` and `ordered depend(source)`.
pub fn doacross(ev: &mut Evaluator, directive: &Directive) {
    let levels = ev.spmd.thread.ordered_loop.clone().map(|l| l.levels);
    for clause in &directive.clauses {
        let is_source = clause.modifiers.iter().any(|modifier| modifier == "source");
        let distances = clause.args.iter().zip(levels.iter().flatten()).map(|(arg, level)| {
            let (distance, step) =
                ((&level.value - ev.eval_value(&arg.expr).term).as_int()?, level.step.as_int()?);
            (step != 0 && distance % step == 0).then(|| distance / step)
        });
        let distances: Option<Vec<i128>> = if is_source { None } else { distances.collect() };
        let distances = distances.filter(|d| {
            is_in_every_iteration(ev) && Some(d.len()) == levels.as_ref().map(Vec::len)
        });
        ev.note_hand_over();
        ev.acquire();
        let thread = &mut ev.spmd.thread;
        match (thread.doacross.as_mut(), distances) {
            (Some(state), _) if is_source => state.is_before_source = false,
            (Some(state), Some(distances)) => state.sinks.push(distances),
            _ => thread.is_uncertain = true,
        }
    }
}

pub fn atomic_statement(ev: &mut Evaluator, construct: &Construct) {
    let span = construct.directive.span;
    let Some(location) = atomic_location(construct.body, construct.directive) else {
        return ev.gap(span, GapKind::AtomicStatement);
    };
    let has = |name| construct.clause(name).is_some();
    let (reads, writes) = (!has("write"), !has("read"));
    let is_both = has("seq_cst") || has("acq_rel");
    let ordering =
        Ordering { releases: is_both || has("release"), acquires: is_both || has("acquire") };
    if ordering.releases && writes {
        ev.fence(Scope::Device, true, false, span);
    }
    let statement = AtomicStatement {
        text: ev.names.text(location.span).replace(' ', "").into(),
        address: ev.unevaluated(|ev| {
            ev.eval(location).place().map_or_else(Term::zero, |it| it.address.clone())
        }),
        span: construct.body.span,
        operand: match &construct.body.kind {
            StmtKind::Expr(Expr { kind: ExprKind::Assign(Some(_), _, e), .. }) => Some(e.span),
            _ => None,
        },
        reads,
        writes,
        found: None,
        stored: None,
    };
    ev.spmd.atomic = Some(statement);
    ev.exec(construct.body);
    ev.spmd.atomic = None;
    if ordering.acquires && reads {
        ev.fence(Scope::Device, false, true, span);
    }
    if has("read") || has("capture") {
        ev.acquire();
    }
}

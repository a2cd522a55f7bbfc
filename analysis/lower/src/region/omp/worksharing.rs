//! Loops, `sections` and `single`.
//!
//! Who runs an iteration is an unknown function of the iteration, so two instances of one iteration
//! are on one thread and any two iterations may be on different ones. Static loops of the same
//! shape share that function.

use super::construct::{Construct, clause_value, exec_private, if_clause};
use super::exclusion::ordered_lock;
use super::sharing::{list_item, privatise, set_linear_variables, write_results};
use super::team::{MAX_TEAM_SIZE, innermost_fork, team, thread_number};
use crate::digest::digest;
use crate::eval::{
    Evaluator, NestLevel, OrderedLoop, first_iteration, terminating, trip_count, truth,
};
use crate::sema::{Operand, Place, Value, last_name, plain};
use ldls_model::{
    Atom, Cond, Doacross, Fork, ForkKind, Frame, GapKind, Loop, Range, Role, Symbol, SyncKind, Term,
};
use ldls_syntax::ast::{Decl, ExprKind, Name, Stmt, StmtKind};
use std::sync::Arc;

/// The first `count` loops of a perfect nest.
fn perfect_nest(mut statement: &Stmt, count: usize) -> Option<Vec<&Stmt>> {
    let mut loops = Vec::new();
    while loops.len() < count {
        statement = match &statement.kind {
            StmtKind::Block(inner) if inner.len() == 1 => &inner[0],
            StmtKind::Loop { body, .. } | StmtKind::RangeFor { body, .. } => {
                loops.push(statement);
                body
            }
            _ => return None,
        };
    }
    Some(loops)
}

fn body_of(statement: &Stmt) -> &Stmt {
    match &statement.kind {
        StmtKind::Loop { body, .. } | StmtKind::RangeFor { body, .. } => body,
        _ => statement,
    }
}

struct Nest<'s> {
    loops: Vec<&'s Stmt>,
    counters: Vec<Atom>,
    /// How many of them are shared out; `ordered(n)` may name more.
    collapsed: usize,
    variables: Vec<(Name, Term)>,
}

fn loop_nest<'s>(ev: &mut Evaluator, construct: &Construct<'s>) -> Option<Nest<'s>> {
    let mut depth = |clause| {
        clause_value(ev, construct, clause).and_then(|n| usize::try_from(n.as_int()?).ok())
    };
    let collapsed = depth("collapse").unwrap_or(1).max(1);
    let loops = perfect_nest(construct.body, depth("ordered").unwrap_or(1).max(collapsed));
    let counters: Vec<Atom> =
        loops.iter().flatten().map(|_| ev.variable("k", Role::Counter, Range::NATURAL)).collect();
    let levels = loops
        .as_ref()
        .and_then(|loops| ev.unevaluated(|ev| ev.scoped(|ev| enter_levels(ev, loops, &counters))));
    let (Some(loops), Some(levels)) = (loops, levels) else {
        ev.gap(construct.directive.span, GapKind::LoopForm);
        ev.exec(construct.body);
        return None;
    };
    Some(Nest {
        loops,
        counters,
        collapsed,
        variables: levels.into_iter().map(|level| (level.name, level.value)).collect(),
    })
}

/// Gives each loop its own variable, at iteration `counter`, and narrows the path to the nest's domain.
fn enter_levels(ev: &mut Evaluator, loops: &[&Stmt], counters: &[Atom]) -> Option<Vec<NestLevel>> {
    let mut levels = Vec::new();
    for (statement, counter) in loops.iter().zip(counters) {
        let level = enter_level(ev, statement, counter)?;
        ev.path.enter(first_iteration(&level.domain, counter).and(&level.domain));
        levels.push(level);
    }
    Some(levels)
}

fn enter_level(ev: &mut Evaluator, statement: &Stmt, counter: &Atom) -> Option<NestLevel> {
    let (init, condition, step) = match &statement.kind {
        StmtKind::Loop { init, condition, step, .. } => {
            (init.as_deref()?, condition.as_ref()?, step.as_ref()?)
        }
        StmtKind::RangeFor { variable, range, .. } => {
            let (begin, end) = ev.range_bounds(range);
            let (first, end) = (ev.dereference(begin, range.span), ev.rvalue(end).term);
            let element = Place {
                address: &first.address + counter.term() * ev.sema().size_of(&first.ty),
                ..first
            };
            let domain = Cond::lt(&element.address, &end);
            ev.when(&domain, |ev| ev.define_variable(variable, Some(Operand::Place(element))));
            return Some(NestLevel {
                name: Name::default(),
                value: counter.term(),
                step: Term::int(1),
                domain,
            });
        }
        _ => return None,
    };
    let name = match &init.kind {
        StmtKind::Decl(decls) => match decls.first()? {
            Decl::Variable(variable) => variable.name.clone(),
            _ => return None,
        },
        StmtKind::Expr(expr) => {
            let ExprKind::Assign(None, target, _) = &expr.kind else { return None };
            let ExprKind::Name(path) = &target.kind else { return None };
            let (name, ty) = (last_name(path), ev.eval(target).ty());
            ev.define(&name, ty.unqualified(), None, target.span);
            name
        }
        _ => return None,
    };
    ev.exec(init);
    let variable = ev.sema().lookup_name(&plain(&name), init.span)?.operand(init.span)?;
    let place = variable.place().filter(|place| !place.ty.is_aggregate())?;
    let start = ev.peek(place);
    let probe = ev.variable(&name, Role::Input, Range::ALL);
    let stride = ev.unevaluated(|ev| {
        ev.poke(place, &(&start + probe.term()));
        ev.eval(step);
        ev.peek(place) - &start - probe.term()
    });
    if stride.mentions(&probe) {
        return None;
    }
    let value = Value::new(start + counter.term() * &stride, place.ty.clone());
    ev.poke(place, &value.term);
    let domain = terminating(&truth(&ev.eval_value(condition)), counter);
    Some(NestLevel { name, value: value.term, step: stride, domain })
}

/// Executes the body in one iteration. `is_mine` says whether this thread runs it.
fn run_nest(
    ev: &mut Evaluator,
    construct: &Construct,
    nest: &Nest,
    is_mine: &dyn Fn(&mut Evaluator, &[NestLevel]) -> Cond,
) {
    let Some(levels) = enter_levels(ev, &nest.loops, &nest.counters) else { return };
    let is_mine = is_mine(ev, &levels);
    ev.path.enter(is_mine);
    set_linear_variables(ev, &construct.sharing, &nest.counters[nest.collapsed - 1].term());
    let guard = ev.path.guard();
    let is_ordered = construct.clause("ordered").is_some();
    let execution = ordered_lock(ev, false).map(|lock| lock.coordinates).unwrap_or_default();
    let outer = is_ordered.then(|| {
        let doacross = Doacross {
            execution,
            counters: nest.counters.clone(),
            sinks: Vec::new(),
            is_before_source: true,
        };
        (
            ev.spmd.thread.doacross.replace(doacross),
            ev.spmd.thread.ordered_loop.replace(OrderedLoop { levels, guard }),
        )
    });
    let next = ev.path.target();
    ev.activation_mut().continues.push(next);
    nest.loops.last().into_iter().for_each(|innermost| ev.exec(body_of(innermost)));
    ev.activation_mut().continues.pop();
    if let Some(outer) = outer {
        (ev.spmd.thread.doacross, ev.spmd.thread.ordered_loop) = outer;
    }
}

/// Whether this thread or team is the one that the scheduler picks for `args`.
fn is_chosen(ev: &mut Evaluator, kind: ForkKind, identity: Option<u64>, args: Vec<Term>) -> Cond {
    let Some((depth, fork)) = innermost_fork(ev, kind) else { return Cond::always() };
    let outer = ev.frames[..depth].iter().flat_map(Frame::variables).map(Atom::term);
    let mut args: Vec<Term> = outer.chain(args).collect();
    let id = match identity {
        Some(identity) => digest((identity, fork.id, args.len())),
        None => {
            let shared_out =
                |frame: &&Frame| matches!(frame, Frame::Loop(l) if l.worksharing.is_none());
            args.extend(
                ev.frames[depth..]
                    .iter()
                    .filter(shared_out)
                    .flat_map(Frame::variables)
                    .map(Atom::term),
            );
            ev.fresh_id()
        }
    };
    let symbol = Symbol {
        id,
        name: "owner".into(),
        role: Role::Choice,
        range: Range::new(0, MAX_TEAM_SIZE),
    };
    Cond::equal(&fork.coordinates[0].term(), &Term::apply(Arc::new(symbol), args))
}

fn is_scheduled(
    ev: &mut Evaluator,
    construct: &Construct,
    nest: &Nest,
    levels: &[NestLevel],
    kind: ForkKind,
) -> Cond {
    let clause = if kind == ForkKind::Team { "schedule" } else { "dist_schedule" };
    let counters = &nest.counters[..nest.collapsed];
    let mut args: Vec<Term> = counters.iter().map(Atom::term).collect();
    // With `simd`, the standard promises neither the chunks nor that two loops map alike.
    let schedule = construct.clause(clause).filter(|_| !construct.has_word("simd"));
    let is = |kind| schedule.is_some_and(|clause| clause.modifiers.iter().any(|it| it == kind));
    let is_static = is("static");
    // That of `guided` is only a least size.
    let chunk = if is_static || is("dynamic") { clause_value(ev, construct, clause) } else { None };
    let is_composite = construct.has_word("distribute") && construct.has_word("for");
    if let (Some(size), [k], false) = (
        chunk.as_ref().filter(|size| size.as_int().is_some_and(|s| s > 0)),
        &mut args[..],
        is_composite,
    ) {
        *k = k.floor_div(size);
    }
    let trips: Option<Vec<Term>> =
        levels.iter().zip(counters).map(|(level, k)| trip_count(&level.domain, k)).collect();
    let (Some(trips), true) = (trips, is_static && !is_composite) else {
        return is_chosen(ev, kind, None, args);
    };
    let is_first = Cond::all(args.iter().map(Cond::zero));
    let is_primary = Cond::zero(&thread_number(ev, kind));
    let total = trips.iter().fold(Term::int(1), |total, it| total * it);
    let round_robin = match (
        &chunk,
        &args[..],
        innermost_fork(ev, kind).and_then(|(_, fork)| fork.size.as_int()),
    ) {
        (Some(size), [k], Some(threads)) if size.as_int().is_some() => {
            Cond::equal(&thread_number(ev, kind), &k.floor_mod(&Term::int(threads)))
        }
        (None, _, Some(threads))
            if threads > 0
                && trips.iter().all(|it| it.as_int().is_some_and(|it| it > 0))
                && total.constant() % threads == 0 =>
        {
            let k =
                args.iter().zip(&trips).fold(Term::zero(), |outer, (k, trips)| outer * trips + k);
            Cond::equal(&thread_number(ev, kind), &k.floor_div(&total.shrunk(threads)))
        }
        // The first chunks go to the threads in order.
        (Some(size), [k], None) if size.as_int().is_some() => {
            let threads =
                innermost_fork(ev, kind).map_or(Term::int(1), |(_, fork)| fork.size.clone());
            Cond::lt(k, &threads).implies(&Cond::equal(&thread_number(ev, kind), k))
        }
        _ => is_first.implies(&is_primary),
    };
    args.extend(trips.into_iter().chain([chunk.unwrap_or_else(Term::zero)]));
    is_chosen(ev, kind, Some(0), args).and(&round_robin)
}

/// `for`, `distribute`, or both at once.
pub fn share_loop(ev: &mut Evaluator, construct: &Construct, among_threads: bool) {
    let among_teams =
        !among_threads || construct.has_word("distribute") || construct.has_word("teams");
    privatise(ev, &construct.sharing);
    let Some(nest) = loop_nest(ev, construct) else { return };
    let frames = nest.counters.iter().zip(&nest.variables).map(|(counter, variable)| {
        let (variable, worksharing) = (Some(variable.clone()), Some(construct.directive.span));
        Frame::Loop(Arc::new(Loop { counter: counter.clone(), variable, worksharing }))
    });
    let has_lanes = construct.has_word("simd");
    let frames = if has_lanes { vec![lanes_frame(ev, construct, &nest)] } else { frames.collect() };
    ev.run_unordered(construct.body.span, &frames, &|ev| {
        if has_lanes {
            privatise(ev, &construct.sharing.among_lanes());
        }
        run_nest(ev, construct, &nest, &|ev, levels| {
            let kinds = [(ForkKind::Teams, among_teams), (ForkKind::Team, among_threads)];
            let shared = kinds
                .into_iter()
                .filter(|kind| kind.1)
                .map(|kind| is_scheduled(ev, construct, &nest, levels, kind.0));
            Cond::all(shared.collect::<Vec<_>>())
        });
    });
    if among_threads {
        end_worksharing(ev, construct, None);
    } else if !construct.is_forked {
        let is_last = is_chosen(ev, ForkKind::Teams, None, Vec::new());
        write_results(ev, &construct.sharing, Some(&is_last));
    }
}

/// `loop` binds to the team or teams around it; deeper in, its iterations are just independent.
pub fn generic_loop(ev: &mut Evaluator, construct: &Construct) {
    let innermost = ev
        .frames
        .iter()
        .rev()
        .find(|frame| !matches!(frame, Frame::Loop(l) if l.worksharing.is_none()));
    let inner = Construct { is_forked: true, sharing: construct.sharing.clone(), ..*construct };
    let bind = construct.clause("bind");
    match innermost {
        _ if bind.is_some_and(|bind| bind.modifiers.iter().any(|it| it == "thread")) => {
            independent_loop(ev, construct)
        }
        Some(Frame::Fork(fork)) if fork.kind == ForkKind::Team => {
            share_loop(ev, &Construct { is_forked: false, ..inner }, true);
        }
        Some(Frame::Fork(fork)) if fork.kind == ForkKind::Teams => {
            share_loop(ev, &Construct { is_forked: false, ..inner }, false)
        }
        _ => independent_loop(ev, construct),
    }
}

/// A loop whose iterations may all run at once: `simd` and `taskloop`.
pub fn independent_loop(ev: &mut Evaluator, construct: &Construct) {
    let Some(nest) = loop_nest(ev, construct) else { return };
    let iterations = lanes_frame(ev, construct, &nest);
    ev.run_unordered(construct.body.span, &[iterations], &|ev| {
        privatise(ev, &construct.sharing);
        run_nest(ev, construct, &nest, &|_, _| Cond::always());
    });
}

/// The frame in which one thread runs several iterations at once.
fn lanes_frame(ev: &mut Evaluator, construct: &Construct, nest: &Nest) -> Frame {
    let safe_length = match if_clause(ev, construct, "simd").is_false() {
        true => Some(1),
        false => clause_value(ev, construct, "safelen").and_then(|length| length.as_int()),
    };
    // Lanes have a window, however wide; tasks have none.
    let window = (!construct.has_word("taskloop"))
        .then(|| safe_length.filter(|_| nest.counters.len() == 1).unwrap_or(i128::from(i64::MAX)));
    Frame::Fork(Arc::new(Fork {
        id: ev.next_order(),
        kind: ForkKind::Iterations,
        coordinates: nest.counters.clone(),
        size: Term::zero(),
        window,
        keeps_lexical_order: construct.has_word("simd") && window.is_some(),
        directive: construct.directive.span,
        variables: nest.variables.clone(),
    }))
}

pub fn sections(ev: &mut Evaluator, construct: &Construct) {
    privatise(ev, &construct.sharing);
    let sections = if let StmtKind::Block(sections) = &construct.body.kind {
        &sections[..]
    } else {
        std::slice::from_ref(construct.body)
    };
    for section in sections {
        let is_mine = is_chosen(ev, ForkKind::Team, None, Vec::new());
        let body = if let StmtKind::Omp { directive, body: Some(body) } = &section.kind
            && directive.words == ["section"]
        {
            body
        } else {
            section
        };
        ev.when(&is_mine, |ev| ev.scoped(|ev| ev.exec(body)));
    }
    end_worksharing(ev, construct, None);
}

pub fn single(ev: &mut Evaluator, construct: &Construct) {
    let is_mine = is_chosen(ev, ForkKind::Team, None, Vec::new());
    ev.when(&is_mine, |ev| ev.scoped(|ev| exec_private(ev, construct)));
    end_worksharing(ev, construct, Some(&is_mine));
}

pub fn end_worksharing(ev: &mut Evaluator, construct: &Construct, owner: Option<&Cond>) {
    if construct.is_forked {
        return;
    }
    let is_last = is_chosen(ev, ForkKind::Team, None, Vec::new());
    write_results(ev, &construct.sharing, Some(&is_last));
    let Some((depth, team)) = team(ev) else { return };
    let span = construct.directive.span;
    match construct.clause("nowait") {
        Some(_) => ev.record_sync(SyncKind::Nowait, span),
        None => ev.barrier(depth, true, span),
    }
    for arg in construct.clause("copyprivate").iter().flat_map(|clause| &clause.args) {
        let Some((place, size)) = list_item(ev, arg) else { continue };
        let broadcast = owner.filter(|_| !place.ty.is_aggregate()).and_then(|owner| {
            let value = ev.when(owner, |ev| ev.peek(&place))?;
            Some(ev.designated(owner, &team.coordinates)?.0.term(&value))
        });
        match broadcast {
            Some(value) => ev.poke(&place, &value),
            None => ev.change_through(&place.address, |ev, target| ev.forget_bytes(target, &size)),
        }
    }
}

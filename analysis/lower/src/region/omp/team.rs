//! Teams and leagues.

use super::construct::{Construct, clause_value, if_clause};
use crate::eval::{Evaluator, Storage};
use ldls_model::{Cond, Fork, ForkKind, Frame, Range, Role, Symbol, Term};
use ldls_syntax::ast::Span;
use std::sync::Arc;

const DEFAULT_SIZE: &str = "omp_set_num_threads";
pub const MAX_TEAM_SIZE: i128 = 1 << 16;

pub fn innermost_fork(ev: &Evaluator, kind: ForkKind) -> Option<(usize, Arc<Fork>)> {
    ev.frames.iter().enumerate().skip(ev.spmd.initial_depth).rev().find_map(|(depth, frame)| {
        match frame {
            Frame::Fork(fork) if fork.kind == kind => Some((depth, fork.clone())),
            _ => None,
        }
    })
}

pub fn team(ev: &Evaluator) -> Option<(usize, Arc<Fork>)> {
    innermost_fork(ev, ForkKind::Team)
}

/// The number of this thread or team. Any thread may run a task.
pub fn thread_number(ev: &mut Evaluator, kind: ForkKind) -> Term {
    let Some((depth, fork)) = innermost_fork(ev, kind) else { return Term::zero() };
    let is_in_task = ev.frames[depth..].iter().any(|frame| match frame {
        Frame::Fork(inner) => inner.kind == ForkKind::Iterations && inner.window.is_none(),
        other => !other.is_loop(),
    });
    if is_in_task && kind == ForkKind::Team {
        return ev.unknown("omp_get_thread_num()", Range::new(0, MAX_TEAM_SIZE));
    }
    fork.coordinates[0].term()
}

pub fn default_team_size(ev: &mut Evaluator) -> Term {
    let place = ev.hidden_object(&DEFAULT_SIZE.into(), Span::default());
    let is_set = ev.may_point_to(&place.address, |it| !ev.store[it.slot].contents.cells.is_empty());
    let symbol = Symbol {
        id: 1,
        name: "omp_get_max_threads()".into(),
        role: Role::GroupSize,
        range: Range::new(1, MAX_TEAM_SIZE),
    };
    if is_set { ev.peek(&place) } else { Term::apply(Arc::new(symbol), Vec::new()) }
}

pub fn fork_team(
    ev: &mut Evaluator,
    construct: &Construct,
    kind: ForkKind,
    body: &dyn Fn(&mut Evaluator),
) {
    let (size, is_parallel) = match kind {
        ForkKind::Teams => (clause_value(ev, construct, "num_teams"), Cond::always()),
        _ => (clause_value(ev, construct, "num_threads"), if_clause(ev, construct, "parallel")),
    };
    let outer = ev.spmd.thread_limits.len();
    if kind == ForkKind::Teams {
        let limit = clause_value(ev, construct, "thread_limit");
        ev.spmd.thread_limits.extend(limit);
    }
    fork(ev, kind, size, &is_parallel, construct.directive.span, body);
    ev.spmd.thread_limits.truncate(outer);
}

pub fn fork(
    ev: &mut Evaluator,
    kind: ForkKind,
    size: Option<Term>,
    is_parallel: &Cond,
    directive: Span,
    body: &dyn Fn(&mut Evaluator),
) {
    let size = size.unwrap_or_else(|| match kind {
        ForkKind::Teams => ev
            .variable("omp_get_num_teams()", Role::GroupCount, Range::new(1, MAX_TEAM_SIZE))
            .term(),
        _ => default_team_size(ev),
    });
    let size = match ev.spmd.thread_limits.last().filter(|_| kind == ForkKind::Team) {
        Some(limit) => Term::select(&Cond::lt(limit, &size), limit, &size),
        None => size,
    };
    let name = if kind == ForkKind::Teams { "omp_get_team_num()" } else { "omp_get_thread_num()" };
    let number =
        ev.variable(name, Role::Thread, Range::new(0, size.range().hi.clamp(2, MAX_TEAM_SIZE) - 1));
    let (facts, checkpoint) = (ev.facts.mark(), ev.store.checkpoint());
    ev.assume(&Cond::lt(&number.term(), &size));
    let exists = is_parallel.or(&Cond::zero(&number.term()));
    let size = Term::select(is_parallel, &size, &Term::int(1));
    let id = ev.next_order();
    let fork = Fork {
        id,
        kind,
        coordinates: vec![number],
        size,
        window: None,
        keeps_lexical_order: false,
        directive,
        variables: Vec::new(),
    };
    ev.in_frame(Frame::Fork(Arc::new(fork)), |ev| {
        for slot in ev
            .globals
            .mutable
            .clone()
            .into_iter()
            .filter(|&slot| ev.store[slot].storage == Storage::ThreadLocal)
            .collect::<Vec<_>>()
        {
            ev.forget(slot);
        }
        ev.spmd.membership.push(exists.clone());
        ev.when(&exists, |ev| ev.scoped(|ev| body(ev)));
        ev.spmd.membership.pop();
    });
    ev.facts.truncate(facts);
    let changed = ev.store.changes(checkpoint);
    ev.store.commit(checkpoint);
    changed.into_keys().for_each(|slot| ev.forget(slot));
}

pub fn set_default_team_size(ev: &mut Evaluator, size: &Term, span: Span) {
    let (place, old) = (ev.hidden_object(&DEFAULT_SIZE.into(), span), default_team_size(ev));
    let size = Term::select(&ev.path.guard(), size, &old);
    ev.at_startup(|ev| ev.poke(&place, &size));
}

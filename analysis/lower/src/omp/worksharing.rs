//! Loops, `sections` and `single`.
//!
//! Who runs an iteration is an unknown function of the iteration, so two instances of one iteration
//! are on one thread and any two iterations may be on different ones. Static loops of the same
//! shape share that function.

use super::exclusion::OrderedLoop;
use super::{Construct, MAX_TEAM_SIZE};
use crate::loops::{first_iteration, terminating, trip_count};
use crate::machine::{Machine, digest};
use crate::operand::{Operand, Place, Value};
use ldls_model::{
    Atom, Cond, Doacross, Fork, ForkKind, Frame, Loop, Range, Role, Symbol, SyncKind, Term,
};
use ldls_syntax::ast::{Decl, ExprKind, Name, Stmt, StmtKind};
use std::sync::Arc;

/// One loop of a nest, in the current iteration.
#[derive(Clone)]
pub struct Level {
    pub name: Name,
    pub value: Term,
    pub step: Term,
    pub domain: Cond,
}

/// The first `count` loops of a perfect nest.
fn nest(mut statement: &Stmt, count: usize) -> Option<Vec<&Stmt>> {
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

impl Machine<'_> {
    fn loop_nest<'s>(&mut self, construct: &Construct<'s>) -> Option<Nest<'s>> {
        let mut depth = |clause| {
            self.clause_value(construct, clause).and_then(|n| usize::try_from(n.as_int()?).ok())
        };
        let collapsed = depth("collapse").unwrap_or(1).max(1);
        let loops = nest(construct.body, depth("ordered").unwrap_or(1).max(collapsed));
        let counters: Vec<Atom> = loops
            .iter()
            .flatten()
            .map(|_| self.variable("k", Role::Counter, Range::NATURAL))
            .collect();
        let levels = loops
            .as_ref()
            .and_then(|loops| self.unevaluated(|m| m.scoped(|m| m.enter_levels(loops, &counters))));
        let (Some(loops), Some(levels)) = (loops, levels) else {
            self.gap(
                construct.directive.span,
                "the loop after this directive is not in OpenMP's canonical form",
            );
            self.exec(construct.body);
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
    fn enter_levels(&mut self, loops: &[&Stmt], counters: &[Atom]) -> Option<Vec<Level>> {
        let mut levels = Vec::new();
        for (statement, counter) in loops.iter().zip(counters) {
            let level = self.enter_level(statement, counter)?;
            self.path.enter(first_iteration(&level.domain, counter).and(&level.domain));
            levels.push(level);
        }
        Some(levels)
    }

    fn enter_level(&mut self, statement: &Stmt, counter: &Atom) -> Option<Level> {
        let (init, condition, step) = match &statement.kind {
            StmtKind::Loop { init, condition, step, .. } => {
                (init.as_deref()?, condition.as_ref()?, step.as_ref()?)
            }
            StmtKind::RangeFor { variable, range, .. } => {
                let (begin, end) = self.range_bounds(range);
                let (first, end) = (self.dereference(begin, range.span), self.rvalue(end).term);
                let element = Place {
                    address: &first.address + counter.term() * self.size_of(&first.ty),
                    ..first
                };
                let domain = Cond::lt(&element.address, &end);
                self.when(&domain, |m| m.define_variable(variable, Some(Operand::Place(element))));
                return Some(Level {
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
                let (name, ty) = (crate::scope::last_name(path), self.eval(target).ty());
                self.define(&name, ty.unqualified(), None, target.span);
                name
            }
            _ => return None,
        };
        self.exec(init);
        let variable =
            self.lookup_name(&crate::scope::plain(&name), init.span)?.operand(init.span)?;
        let place = variable.place().filter(|place| !place.ty.is_aggregate())?;
        let start = self.peek(place);
        let probe = self.variable(&name, Role::Input, Range::ALL);
        let stride = self.unevaluated(|m| {
            m.poke(place, &(&start + probe.term()));
            m.eval(step);
            m.peek(place) - &start - probe.term()
        });
        if stride.mentions(&probe) {
            return None;
        }
        let value = Value::new(start + counter.term() * &stride, place.ty.clone());
        self.poke(place, &value.term);
        let domain = terminating(&crate::scalars::truth(&self.eval_value(condition)), counter);
        Some(Level { name, value: value.term, step: stride, domain })
    }

    /// Executes the body in one iteration. `is_mine` says whether this thread runs it.
    fn run_nest(
        &mut self,
        construct: &Construct,
        nest: &Nest,
        is_mine: &dyn Fn(&mut Self, &[Level]) -> Cond,
    ) {
        let Some(levels) = self.enter_levels(&nest.loops, &nest.counters) else { return };
        let is_mine = is_mine(self, &levels);
        self.path.enter(is_mine);
        self.set_linear_variables(&construct.sharing, &nest.counters[nest.collapsed - 1].term());
        let guard = self.path.guard();
        let is_ordered = construct.clause("ordered").is_some();
        let execution = self.ordered_lock(false).map(|lock| lock.coordinates).unwrap_or_default();
        let outer = self.region.as_mut().filter(|_| is_ordered).map(|region| {
            let doacross = Doacross {
                execution,
                counters: nest.counters.clone(),
                sinks: Vec::new(),
                is_before_source: true,
            };
            (
                region.thread.doacross.replace(doacross),
                region.thread.ordered_loop.replace(OrderedLoop { levels, guard }),
            )
        });
        let next = self.path.target();
        self.activation_mut().continues.push(next);
        nest.loops.last().into_iter().for_each(|innermost| self.exec(body_of(innermost)));
        self.activation_mut().continues.pop();
        if let (Some(region), Some(outer)) = (&mut self.region, outer) {
            (region.thread.doacross, region.thread.ordered_loop) = outer;
        }
    }

    /// Whether this thread or team is the one that the scheduler picks for `args`.
    fn is_chosen(&mut self, kind: ForkKind, identity: Option<u64>, args: Vec<Term>) -> Cond {
        let Some((depth, fork)) = self.innermost_fork(kind) else { return Cond::always() };
        let outer = self.frames[..depth].iter().flat_map(Frame::variables).map(Atom::term);
        let mut args: Vec<Term> = outer.chain(args).collect();
        let id = match identity {
            Some(identity) => digest((identity, fork.id, args.len())),
            None => {
                let shared_out =
                    |frame: &&Frame| matches!(frame, Frame::Loop(l) if l.worksharing.is_none());
                args.extend(
                    self.frames[depth..]
                        .iter()
                        .filter(shared_out)
                        .flat_map(Frame::variables)
                        .map(Atom::term),
                );
                self.fresh_id()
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
        &mut self,
        construct: &Construct,
        nest: &Nest,
        levels: &[Level],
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
        let chunk =
            if is_static || is("dynamic") { self.clause_value(construct, clause) } else { None };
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
            return self.is_chosen(kind, None, args);
        };
        let is_first = Cond::all(args.iter().map(Cond::zero));
        let is_primary = Cond::zero(&self.thread_number(kind));
        let round_robin = match (
            &chunk,
            &args[..],
            self.innermost_fork(kind).and_then(|(_, fork)| fork.size.as_int()),
        ) {
            (Some(size), [k], Some(threads)) if size.as_int().is_some() => {
                Cond::equal(&self.thread_number(kind), &k.floor_mod(&Term::int(threads)))
            }
            (None, [k], Some(threads))
                if threads > 0
                    && trips[0].as_int().is_some_and(|trips| trips > 0 && trips % threads == 0) =>
            {
                Cond::equal(&self.thread_number(kind), &k.floor_div(&trips[0].shrunk(threads)))
            }
            // The first chunks go to the threads in order.
            (Some(size), [k], None) if size.as_int().is_some() => {
                let threads =
                    self.innermost_fork(kind).map_or(Term::int(1), |(_, fork)| fork.size.clone());
                Cond::lt(k, &threads).implies(&Cond::equal(&self.thread_number(kind), k))
            }
            _ => is_first.implies(&is_primary),
        };
        args.extend(trips.into_iter().chain([chunk.unwrap_or_else(Term::zero)]));
        self.is_chosen(kind, Some(0), args).and(&round_robin)
    }

    /// `for`, `distribute`, or both at once.
    pub(super) fn share_loop(&mut self, construct: &Construct, among_threads: bool) {
        let among_teams =
            !among_threads || construct.has_word("distribute") || construct.has_word("teams");
        self.privatise(&construct.sharing);
        let Some(nest) = self.loop_nest(construct) else { return };
        let frames = nest.counters.iter().zip(&nest.variables).map(|(counter, variable)| {
            let (variable, worksharing) = (Some(variable.clone()), Some(construct.directive.span));
            Frame::Loop(Arc::new(Loop { counter: counter.clone(), variable, worksharing }))
        });
        let has_lanes = construct.has_word("simd");
        let frames =
            if has_lanes { vec![self.iterations(construct, &nest)] } else { frames.collect() };
        self.run_unordered(construct.body.span, &frames, &|m| {
            if has_lanes {
                m.privatise(&construct.sharing.among_lanes());
            }
            m.run_nest(construct, &nest, &|m, levels| {
                let kinds = [(ForkKind::Teams, among_teams), (ForkKind::Team, among_threads)];
                let shared = kinds
                    .into_iter()
                    .filter(|kind| kind.1)
                    .map(|kind| m.is_scheduled(construct, &nest, levels, kind.0));
                Cond::all(shared.collect::<Vec<_>>())
            });
        });
        if among_threads {
            self.end_worksharing(construct, None);
        } else if !construct.is_forked {
            let is_last = self.is_chosen(ForkKind::Teams, None, Vec::new());
            self.write_results(&construct.sharing, Some(&is_last));
        }
    }

    /// `loop` binds to the team or teams around it; deeper in, its iterations are just independent.
    pub(super) fn generic_loop(&mut self, construct: &Construct) {
        let innermost = self
            .frames
            .iter()
            .rev()
            .find(|frame| !matches!(frame, Frame::Loop(l) if l.worksharing.is_none()));
        let inner = Construct { is_forked: true, sharing: construct.sharing.clone(), ..*construct };
        let bind = construct.clause("bind");
        match innermost {
            _ if bind.is_some_and(|bind| bind.modifiers.iter().any(|it| it == "thread")) => {
                self.independent_loop(construct)
            }
            Some(Frame::Fork(fork)) if fork.kind == ForkKind::Team => {
                self.share_loop(&Construct { is_forked: false, ..inner }, true);
            }
            Some(Frame::Fork(fork)) if fork.kind == ForkKind::Teams => {
                self.share_loop(&Construct { is_forked: false, ..inner }, false)
            }
            _ => self.independent_loop(construct),
        }
    }

    /// A loop whose iterations may all run at once: `simd` and `taskloop`.
    pub(super) fn independent_loop(&mut self, construct: &Construct) {
        let Some(nest) = self.loop_nest(construct) else { return };
        let iterations = self.iterations(construct, &nest);
        self.run_unordered(construct.body.span, &[iterations], &|m| {
            m.privatise(&construct.sharing);
            m.run_nest(construct, &nest, &|_, _| Cond::always());
        });
    }

    /// The frame in which one thread runs several iterations at once.
    fn iterations(&mut self, construct: &Construct, nest: &Nest) -> Frame {
        let safe_length = match self.if_clause(construct, "simd").is_false() {
            true => Some(1),
            false => self.clause_value(construct, "safelen").and_then(|length| length.as_int()),
        };
        // Lanes have a window, however wide; tasks have none.
        let window = (!construct.has_word("taskloop")).then(|| {
            safe_length.filter(|_| nest.counters.len() == 1).unwrap_or(i128::from(i64::MAX))
        });
        Frame::Fork(Arc::new(Fork {
            id: self.next_order(),
            kind: ForkKind::Iterations,
            coordinates: nest.counters.clone(),
            size: Term::zero(),
            window,
            directive: construct.directive.span,
            variables: nest.variables.clone(),
        }))
    }

    pub(super) fn sections(&mut self, construct: &Construct) {
        self.privatise(&construct.sharing);
        let sections = if let StmtKind::Block(sections) = &construct.body.kind {
            &sections[..]
        } else {
            std::slice::from_ref(construct.body)
        };
        for section in sections {
            let is_mine = self.is_chosen(ForkKind::Team, None, Vec::new());
            let body = if let StmtKind::Omp { directive, body: Some(body) } = &section.kind
                && directive.words == ["section"]
            {
                body
            } else {
                section
            };
            self.when(&is_mine, |m| m.scoped(|m| m.exec(body)));
        }
        self.end_worksharing(construct, None);
    }

    pub(super) fn single(&mut self, construct: &Construct) {
        let is_mine = self.is_chosen(ForkKind::Team, None, Vec::new());
        self.when(&is_mine, |m| m.scoped(|m| m.exec_leaves(construct, &[])));
        self.end_worksharing(construct, Some(&is_mine));
    }

    pub(super) fn end_worksharing(&mut self, construct: &Construct, owner: Option<&Cond>) {
        if construct.is_forked {
            return;
        }
        let is_last = self.is_chosen(ForkKind::Team, None, Vec::new());
        self.write_results(&construct.sharing, Some(&is_last));
        let Some((depth, team)) = self.team() else { return };
        let span = construct.directive.span;
        match construct.clause("nowait") {
            Some(_) => self.record_sync(SyncKind::Nowait, span),
            None => self.barrier(depth, span),
        }
        for arg in construct.clause("copyprivate").iter().flat_map(|clause| &clause.args) {
            let Some((place, size)) = self.list_item(arg) else { continue };
            let broadcast = owner.filter(|_| !place.ty.is_aggregate()).and_then(|owner| {
                let value = self.when(owner, |m| m.peek(&place))?;
                Some(self.designated(owner, &team.coordinates)?.0.term(&value))
            });
            match broadcast {
                Some(value) => self.poke(&place, &value),
                None => self
                    .targets(&place.address)
                    .0
                    .iter()
                    .for_each(|target| self.forget_bytes(target, &size)),
            }
        }
    }
}

//! `critical`, locks, `atomic` and `ordered`.

use super::Construct;
use super::worksharing::Level;
use crate::builtins::{Call, Ordering};
use crate::machine::{Machine, digest};
use crate::operand::{Operand, Place, Value};
use crate::recorder::Manner;
use crate::types::Type;
use ldls_model::{
    AccessKind, Atom, Atomic, Cond, ForkKind, Frame, HeldLock, Location, Mode, Range, Scope, Term,
};
use ldls_syntax::ast::{Expr, ExprKind, Name, Span, Stmt, StmtKind};
use ldls_syntax::omp::Directive;

/// The `atomic` construct that is being executed.
#[derive(Clone)]
pub struct AtomicStatement {
    /// How its location is spelled.
    text: Name,
    span: Span,
    /// The `e` of `x += e`, which is not read atomically.
    operand: Option<Span>,
    reads: bool,
    /// Whether it stores, so that its load and store are one operation.
    writes: bool,
    found: Option<Term>,
    stored: Option<Term>,
}

#[derive(Clone)]
pub struct OrderedLoop {
    pub levels: Vec<Level>,
    /// The guard at the start of its body.
    pub guard: Cond,
}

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
                | ExprKind::Unary(ldls_syntax::ast::UnaryOp::Deref, _)
        );
        if is_lvalue { Some(value) } else { written(value) }
    }
    let reads = super::clause(directive, "read").or(super::clause(directive, "capture")).is_some();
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

impl Machine<'_> {
    /// Where a lock or a dependence is.
    pub fn location(&mut self, address: &Term) -> Location {
        match &self.targets(address) {
            (targets, false) if targets.len() == 1 => {
                let (target, object) = (&targets[0], &self.store[targets[0].slot]);
                let instance = self
                    .frames
                    .iter()
                    .take(object.depth)
                    .flat_map(Frame::variables)
                    .map(Atom::term);
                let coordinates = instance
                    .chain(target.rows.iter().cloned())
                    .chain([target.offset.clone()])
                    .collect();
                Location { identity: object.identity, coordinates }
            }
            _ => Location { identity: 0, coordinates: vec![address.clone()] },
        }
    }

    /// OpenMP's locks exclude only the threads of one team of a league.
    fn contention_group(&self) -> usize {
        self.innermost_fork(ForkKind::Teams).map_or(0, |(depth, _)| depth + 1)
    }

    fn lock(&mut self, location: Location, succeeds: &Cond, depth: usize) {
        let lock = HeldLock {
            location,
            held: self.path.guard().and(succeeds),
            depth,
            acquired_in: self.frames.len(),
        };
        self.note_hand_over();
        self.acquire();
        self.region.iter_mut().for_each(|region| region.thread.locks.push(lock.clone()));
    }

    fn unlock(&mut self, location: &Location) {
        let guard = self.path.guard();
        let Some(locks) = self.region.as_mut().map(|region| &mut region.thread.locks) else {
            return;
        };
        let is_this = |lock: &HeldLock| lock.location == *location && guard.entails(&lock.held);
        if let Some(index) = locks.iter().rposition(is_this) {
            locks[index].held = locks[index].held.and(&guard.beyond(&locks[index].held).not());
        } else {
            for lock in locks.iter_mut().filter(|lock| lock.location.identity == location.identity)
            {
                let is_released =
                    guard.and(&Cond::all_equal(&lock.location.coordinates, &location.coordinates));
                lock.held = lock.held.and(&is_released.not());
            }
        }
        locks.retain(|lock| !lock.held.is_false());
    }

    fn holding(&mut self, location: Location, depth: usize, body: &Stmt) {
        self.lock(location.clone(), &Cond::always(), depth);
        self.exec(body);
        self.region
            .iter_mut()
            .for_each(|region| region.thread.locks.retain(|lock| lock.location != location));
    }

    pub(super) fn critical(&mut self, construct: &Construct) {
        let name = construct
            .clause("critical")
            .and_then(|clause| clause.args.first())
            .map(|arg| self.text(arg.expr.span));
        self.holding(
            Location { identity: digest(("critical", name)), coordinates: Vec::new() },
            self.contention_group(),
            construct.body,
        );
    }

    pub(super) fn lock_builtin(&mut self, call: &Call) -> Option<Operand> {
        let name = call.name.replace("_nest", "");
        let known = [
            "omp_init_lock",
            "omp_init_lock_with_hint",
            "omp_destroy_lock",
            "omp_set_lock",
            "omp_unset_lock",
            "omp_test_lock",
        ];
        let posix = [
            "pthread_mutex_lock",
            "pthread_mutex_unlock",
            "pthread_spin_lock",
            "pthread_spin_unlock",
        ];
        if !known.contains(&name.as_str()) && !posix.contains(&name.as_str()) {
            return None;
        }
        let address = self.arg(call, 0)?.term;
        let location = self.location(&address);
        let mut result = Term::zero();
        match name.as_str() {
            "omp_unset_lock" | "pthread_mutex_unlock" | "pthread_spin_unlock" => {
                self.unlock(&location)
            }
            "omp_set_lock" | "pthread_mutex_lock" | "pthread_spin_lock" | "omp_test_lock" => {
                let is_test = name == "omp_test_lock";
                result = if is_test {
                    self.unknown("omp_test_lock()", Range::NATURAL)
                } else {
                    Term::zero()
                };
                self.lock(
                    location,
                    &if is_test { Cond::non_zero(&result) } else { Cond::always() },
                    self.contention_group(),
                );
                // A lock that is held across a barrier is a signal, not just an exclusion.
                if let Some(region) = &mut self.region {
                    region.thread.is_uncertain |= region.foresight.holds_lock_at_barrier;
                }
            }
            _ => {}
        }
        Some(Value::new(result, Type::int()).into())
    }

    /// The lock of the innermost loop that is shared out, in this execution of that loop.
    pub(super) fn ordered_lock(&self, is_among_lanes: bool) -> Option<Location> {
        let directive = |frame: &Frame| match frame {
            Frame::Loop(frame) => frame.worksharing,
            Frame::Fork(fork) => (fork.kind == ForkKind::Iterations).then_some(fork.directive),
            Frame::Task(_) => None,
        };
        let innermost = self.frames.iter().rev().find_map(directive);
        let depth =
            self.frames.iter().position(|it| innermost.is_some() && directive(it) == innermost)?;
        let team = self.team().map(|(depth, _)| depth).filter(|_| !is_among_lanes);
        let around = self.frames[..depth].iter().enumerate().filter(|it| Some(it.0) != team);
        Some(Location {
            identity: digest(("ordered", self.frames[depth].variables(), is_among_lanes)),
            coordinates: around.flat_map(|it| it.1.variables()).map(Atom::term).collect(),
        })
    }

    pub(super) fn ordered(&mut self, construct: &Construct) {
        let has = |word| construct.has_word(word) || construct.clause(word).is_some();
        let is_among_lanes = has("simd") && !has("threads");
        let Some(location) = self.ordered_lock(is_among_lanes) else {
            return self.exec(construct.body);
        };
        if is_among_lanes {
            return self.holding(location, self.contention_group(), construct.body);
        }
        let is_always_reached = self.is_in_every_iteration();
        let doacross = |m: &mut Self, change: &dyn Fn(&mut ldls_model::Doacross)| {
            let state = m.region.as_mut().and_then(|region| region.thread.doacross.as_mut());
            state.filter(|state| is_always_reached && state.counters.len() == 1).map(change);
        };
        doacross(self, &|state| state.sinks.push(vec![1]));
        self.holding(location, self.contention_group(), construct.body);
        doacross(self, &|state| state.is_before_source = false);
    }

    fn is_in_every_iteration(&self) -> bool {
        let ordered = self.region.as_ref().and_then(|region| region.thread.ordered_loop.as_ref());
        ordered.is_some_and(|ordered| ordered.guard.entails(&self.path.guard()))
    }

    /// `ordered depend(sink: ...)` and `ordered depend(source)`.
    pub(super) fn doacross(&mut self, directive: &Directive) {
        let levels = self
            .region
            .as_ref()
            .and_then(|region| region.thread.ordered_loop.clone())
            .map(|l| l.levels);
        for clause in &directive.clauses {
            let is_source = clause.modifiers.iter().any(|modifier| modifier == "source");
            let distances = clause.args.iter().zip(levels.iter().flatten()).map(|(arg, level)| {
                let (distance, step) = (
                    (&level.value - self.eval_value(&arg.expr).term).as_int()?,
                    level.step.as_int()?,
                );
                (step != 0 && distance % step == 0).then(|| distance / step)
            });
            let distances: Option<Vec<i128>> = if is_source { None } else { distances.collect() };
            let distances = distances.filter(|d| {
                self.is_in_every_iteration() && Some(d.len()) == levels.as_ref().map(Vec::len)
            });
            self.note_hand_over();
            self.acquire();
            let Some(thread) = self.region.as_mut().map(|region| &mut region.thread) else {
                continue;
            };
            match (thread.doacross.as_mut(), distances) {
                (Some(state), _) if is_source => state.is_before_source = false,
                (Some(state), Some(distances)) => state.sinks.push(distances),
                _ => thread.is_uncertain = true,
            }
        }
    }

    pub(super) fn atomic_statement(&mut self, construct: &Construct) {
        let span = construct.directive.span;
        let Some(location) = atomic_location(construct.body, construct.directive) else {
            return self.gap(span, "the statement after this `atomic` is not understood");
        };
        let has = |name| construct.clause(name).is_some();
        let (reads, writes) = (!has("write"), !has("read"));
        let is_both = has("seq_cst") || has("acq_rel");
        let ordering =
            Ordering { releases: is_both || has("release"), acquires: is_both || has("acquire") };
        if ordering.releases && writes {
            self.fence(Scope::Device, true, false, span);
        }
        let statement = AtomicStatement {
            text: self.text(location.span).replace(' ', "").into(),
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
        self.region.iter_mut().for_each(|region| region.atomic = Some(statement.clone()));
        self.exec(construct.body);
        self.region.iter_mut().for_each(|region| region.atomic = None);
        if ordering.acquires && reads {
            self.fence(Scope::Device, false, true, span);
        }
        if has("read") || has("capture") {
            self.acquire();
        }
    }

    pub fn is_atomic_operand(&self, place: &Place, kind: AccessKind) -> bool {
        let statement = self.region.as_ref().and_then(|region| region.atomic.as_ref());
        let statement = statement.filter(|statement| statement.reads || kind == AccessKind::Write);
        statement.is_some_and(|statement| {
            statement.span.contains(place.span)
                && statement.operand.is_none_or(|operand| !operand.contains(place.span))
                && statement.text == self.text(place.span).replace(' ', "")
        })
    }

    fn atomic_state(&mut self) -> Option<&mut AtomicStatement> {
        self.region.as_mut()?.atomic.as_mut()
    }

    pub fn atomic_statement_load(&mut self, place: &Place) -> Term {
        let Some(state) = self.atomic_state().cloned() else { return Term::zero() };
        if let Some(known) = state.stored.or(state.found) {
            return known;
        }
        let found = self.unknown(&place.name, place.ty.range());
        let found = self.handed_value(found);
        self.atomic_state().into_iter().for_each(|state| state.found = Some(found.clone()));
        if !state.writes {
            let mode = Mode::Atomic { scope: Scope::Device, operation: Atomic::Load };
            let size = self.size_of(&place.ty);
            self.touch(
                place,
                &size,
                &Manner { mode, loaded: Some(found.clone()), ..Manner::plain(AccessKind::Read) },
            );
        }
        found
    }

    pub fn atomic_statement_store(&mut self, place: &Place, value: &Term) {
        let Some(state) = self.atomic_state() else { return };
        state.stored = Some(value.clone());
        let loaded = state.found.clone();
        let operation =
            match loaded.as_ref().and_then(|found| Some((found.as_atom()?, value - found))) {
                None => Atomic::Store,
                Some((found, step)) if !step.mentions(found) => Atomic::Add(step),
                Some(_) => Atomic::Other,
            };
        let stored = (operation == Atomic::Store).then(|| value.clone());
        let manner = Manner {
            mode: Mode::Atomic { scope: Scope::Device, operation },
            stored,
            loaded,
            ..Manner::plain(AccessKind::Write)
        };
        let size = self.size_of(&place.ty);
        self.touch(place, &size, &manner)
            .iter()
            .for_each(|target| self.forget_bytes(target, &size));
    }
}

//! Whether each thread has a part of its own to add, or the block has one result that all of its
//! threads hold. An atomic is right for the first, and multiplies the second.

use super::subject::Subject;
use super::typing;
use super::update::{Operator, Update};
use super::usage::{self, exprs, is_named, name_of};
use crate::definitions::{Start, Use};
use ldls_model::{CondKind, Role, Site};
use ldls_syntax::ast::{BinaryOp, Decl, Expr, ExprKind, Function, Name, Span, StmtKind, Type};
use ldls_syntax::walk::Node;
use std::cell::RefCell;
use std::sync::Arc;

/// What mixes the values of several threads, in CUDA, cooperative groups and CUB.
const COLLECTIVES: [&str; 15] = [
    "__shfl_sync",
    "__shfl_down_sync",
    "__shfl_up_sync",
    "__shfl_xor_sync",
    "__shfl_down",
    "__shfl_xor",
    "__reduce_add_sync",
    "__ballot_sync",
    "__syncthreads",
    "__syncthreads_count",
    "shfl_down",
    "shfl_xor",
    "reduce",
    "Reduce",
    "Sum",
];
const MOST_CALLS: usize = 3;

/// Among whom a value is the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Spread {
    Grid,
    Block,
    /// It comes from a function that is not in sight.
    Unclear,
    Thread,
    /// It is made of several threads' values, and may be whole in one of them or in all.
    Combined,
}

/// One racing write.
pub(super) struct Contribution<'a> {
    update: Option<Update<'a>>,
    pub value: Spread,
    /// All threads of a block write to the same place.
    pub has_one_target: bool,
    /// Its place is read from memory, as a histogram's is.
    is_indirect: bool,
    /// Some threads do not make it.
    is_guarded: bool,
    /// A condition such as `lane == 0` picks those that do.
    is_elected: bool,
}

impl<'a> Contribution<'a> {
    pub fn of(subject: &Subject<'a>, site: &'a Site<Span>) -> Option<Self> {
        let access = subject.executions(site).next()?;
        let threads = access.point.frames.get(1)?.variables();
        let guards = access.point.guard.conjuncts().iter();
        let guards: Vec<_> = guards.filter(|it| threads.iter().any(|v| it.mentions(v))).collect();
        let update = Update::around(subject, site.place).map(|it| it.1);
        let mut tracer = Tracer { subject, same: Vec::new(), seen: RefCell::default() };
        let target = update.as_ref().map(|it| usage::subscripts(it.target).1).unwrap_or_default();
        let is_indirect = access.offset.has(Role::Opaque);
        tracer.same.extend(target.into_iter().filter(|_| !is_indirect));
        let operand = update.as_ref().and_then(|it| it.operand);
        Some(Self {
            value: operand.map_or(Spread::Grid, |it| tracer.value(it, &site.calls)),
            has_one_target: !threads
                .iter()
                .any(|v| access.rows.iter().chain([&access.offset]).any(|it| it.mentions(v))),
            is_indirect,
            is_guarded: !guards.is_empty(),
            is_elected: guards.iter().any(|it| matches!(it.kind(), CondKind::Zero(_))),
            update,
        })
    }

    /// Whether making it twice differs from making it once.
    fn accumulates(&self) -> bool {
        use BinaryOp::{Add, BitXor, Mul, Sub};
        self.update
            .as_ref()
            .is_some_and(|it| matches!(it.operator, Operator::Binary(Add | Sub | Mul | BitXor)))
    }

    fn counts(&self) -> bool {
        let is_one = |it: &Expr| matches!(it.kind, ExprKind::Int { value: 1, .. });
        self.update.as_ref().is_some_and(|it| it.is_simple && it.operand.is_none_or(is_one))
    }

    fn is_threads_own(&self) -> bool {
        match self.value {
            _ if !self.accumulates() || self.counts() => true,
            Spread::Thread => true,
            Spread::Grid => self.is_guarded || !self.has_one_target,
            Spread::Block | Spread::Unclear => {
                self.is_elected || self.is_indirect && !self.has_one_target
            }
            Spread::Combined => self.is_elected,
        }
    }

    /// Whether it may be meant to happen once in a block.
    pub fn may_be_the_blocks(&self) -> bool {
        self.has_one_target
            && (self.update.is_none() && !self.is_indirect && !self.is_guarded
                || self.accumulates() && self.value != Spread::Thread)
    }
}

pub(super) fn races_within_a_block(subject: &Subject<'_>) -> bool {
    subject.finding.pairs.iter().any(|it| !it.is_across_groups)
}

pub(super) fn is_one_per_thread(subject: &Subject<'_>) -> bool {
    !races_within_a_block(subject)
        || subject
            .writes()
            .all(|site| Contribution::of(subject, site).is_some_and(|it| it.is_threads_own()))
}

/// A guard in a helper would hold for its other callers too.
pub(super) fn is_one_per_block(subject: &Subject<'_>) -> bool {
    subject.writes().all(|site| {
        let found = Contribution::of(subject, site).filter(|_| site.calls.is_empty());
        found.is_some_and(|it| it.accumulates() && it.value == Spread::Block && !it.is_guarded)
    })
}

struct Tracer<'s, 'a> {
    subject: &'s Subject<'a>,
    /// The target's subscripts, on which the racing threads agree.
    same: Vec<&'a Expr>,
    /// The names that are being followed, or were: each counts once.
    seen: RefCell<Vec<Span>>,
}

impl Tracer<'_, '_> {
    fn value(&self, expr: &Expr, calls: &[Span]) -> Spread {
        let operands = || {
            let children = Node::Expr(expr).children().into_iter();
            let spreads = children.map(|it| {
                if let Node::Expr(it) = it { self.value(it, calls) } else { Spread::Unclear }
            });
            spreads.max().unwrap_or(Spread::Grid)
        };
        match &expr.kind {
            ExprKind::Int { .. } => Spread::Grid,
            _ if self.same.iter().any(|it| self.subject.is_same(it, expr)) => Spread::Block,
            ExprKind::Name(_) if is_named(expr, "threadIdx") => Spread::Thread,
            ExprKind::Name(_) if is_named(expr, "blockIdx") => Spread::Block,
            ExprKind::Name(_) => self.name(expr, calls),
            ExprKind::Call(callee, _) => match self.callee(callee, MOST_CALLS) {
                Some(own) => own.max(operands()),
                None => operands().max(Spread::Unclear),
            },
            ExprKind::Unknown => Spread::Unclear,
            _ if usage::is_load(expr) => operands().min(Spread::Thread),
            _ => operands(),
        }
    }

    fn name(&self, expr: &Expr, calls: &[Span]) -> Spread {
        if self.seen.borrow().contains(&expr.span) {
            return Spread::Grid;
        }
        self.seen.borrow_mut().push(expr.span);
        let Some(found) = self.subject.definitions(expr.span).and_then(|it| it.of(expr)) else {
            let is_shared =
                typing::variable(self.subject, expr).is_some_and(|it| it.specifiers.is_shared);
            return if is_shared { Spread::Block } else { Spread::Grid };
        };
        let start = match found.start {
            _ if found.variable.specifiers.is_shared => return Spread::Block,
            _ if matches!(found.variable.ty, Type::Array(..)) && found.parameter.is_none() => {
                return Spread::Thread;
            }
            Start::Value(value) | Start::Element(value) => self.value(value, calls),
            Start::Argument => self.argument(&found, calls),
            Start::Uninitialised if found.changes.is_empty() => Spread::Unclear,
            Start::Uninitialised => Spread::Grid,
        };
        let changes =
            found.changes.iter().flat_map(|it| it.conditions.iter().copied().chain([it.expr]));
        changes.chain(self.lendings(expr)).map(|it| self.value(it, calls)).fold(start, Spread::max)
    }

    /// The calls before `used` that take the variable by reference.
    fn lendings(&self, used: &Expr) -> Vec<&Expr> {
        let function = self.subject.ancestors(used.span).function();
        let lends = |expr: &&Expr| {
            let ExprKind::Call(callee, args) = &expr.kind else { return false };
            let position = args.iter().position(|it| name_of(it) == name_of(used));
            let is_reference = |it: &Function| {
                position
                    .and_then(|at| it.params.get(at))
                    .is_some_and(|it| matches!(it.ty, Type::Reference(_)))
            };
            expr.span.end <= used.span.start
                && self.functions(callee).iter().any(|it| is_reference(it))
        };
        function.into_iter().flat_map(|it| exprs(Node::Function(it))).filter(lends).collect()
    }

    fn argument(&self, found: &Use<'_>, calls: &[Span]) -> Spread {
        let Some((function, index)) = found.parameter.filter(|it| !it.0.specifiers.is_kernel)
        else {
            return Spread::Grid;
        };
        let passed = calls.split_last().filter(|it| !function.span.contains(*it.0)).and_then(
            |(&call, calls)| {
                let ExprKind::Call(_, args) =
                    &self.subject.ancestors(call).exprs().next_back()?.kind
                else {
                    return None;
                };
                Some(self.value(args.get(index)?, calls))
            },
        );
        passed.unwrap_or(Spread::Unclear)
    }

    fn functions(&self, callee: &Expr) -> Vec<Arc<Function>> {
        let decls =
            callee_name(callee).map(|name| self.subject.declarations(name)).unwrap_or_default();
        let defined = |decl| match decl {
            Decl::Function(function) if function.body.is_some() => Some(function),
            _ => None,
        };
        decls.into_iter().filter_map(defined).collect()
    }

    /// What a function adds to the spread of its arguments; `None` if it is not in sight.
    fn callee(&self, callee: &Expr, depth: usize) -> Option<Spread> {
        let functions = self.functions(callee);
        if functions.is_empty() {
            return COLLECTIVES
                .contains(&callee_name(callee)?.as_str())
                .then_some(Spread::Combined);
        }
        let nodes = functions.iter().flat_map(|it| Node::Function(it).descendants());
        let spread = |node| match node {
            Node::Expr(Expr { kind: ExprKind::Call(inner, _), .. }) => depth
                .checked_sub(1)
                .and_then(|depth| self.callee(inner, depth))
                .unwrap_or(Spread::Unclear),
            Node::Expr(expr) if is_named(expr, "threadIdx") => Spread::Thread,
            Node::Expr(expr) if is_named(expr, "blockIdx") => Spread::Block,
            Node::Stmt(stmt) if matches!(stmt.kind, StmtKind::Asm(_)) => Spread::Unclear,
            _ => Spread::Grid,
        };
        nodes.map(spread).max()
    }
}

fn callee_name(callee: &Expr) -> Option<&Name> {
    match &callee.kind {
        ExprKind::Name(path) => Some(&path.segments.last()?.name),
        ExprKind::Member { member, .. } => Some(&member.name),
        _ => None,
    }
}

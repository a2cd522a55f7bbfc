//! Gives each thread its own copy of an array that every iteration fills before it reads it.

use super::clauses::{self, SharedVariable};
use super::subject::{LOOPS, Subject, has_word, loop_body};
use super::typing;
use super::usage::{self, Counting, exprs, is_named, subscripts};
use crate::report::Fix;
use ldls_syntax::ast::{Expr, ExprKind, Span, Stmt, StmtKind};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;

/// The C library's functions that leave nothing of their first argument's old content to be read.
const TEXT_FILLERS: [&str; 3] = ["sprintf", "snprintf", "strcpy"];
const BYTE_FILLERS: [&str; 2] = ["memset", "memcpy"];

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let fix = Scratch::find(subject).and_then(|scratch| {
        let name = &scratch.array.name;
        let edits = clauses::add(subject, scratch.directive, "private", None, name)?;
        Some(Fix { title: format!("Add private({name})"), edits })
    });
    fix.into_iter().collect()
}

/// If a callee fills it, or the subscripts are hard to compare, only the user knows.
pub(super) fn is_filled_before_use(subject: &Subject<'_>) -> bool {
    Scratch::find(subject)
        .is_some_and(|it| it.uses.iter().all(|used| used.is_fill || it.is_covered(used)))
}

struct Scratch<'s, 'a> {
    subject: &'s Subject<'a>,
    array: SharedVariable<'a>,
    directive: &'a Directive,
    /// The body of the construct's loop.
    iteration: &'a Stmt,
    uses: Vec<Element<'a>>,
}

/// A use of the array, with as many subscripts as it has there.
struct Element<'a> {
    span: Span,
    indices: Vec<&'a Expr>,
    /// The statement does nothing but overwrite it.
    is_fill: bool,
    /// The statements around it in one iteration, outermost first.
    stmts: Vec<&'a Stmt>,
}

impl<'s, 'a> Scratch<'s, 'a> {
    fn find(subject: &'s Subject<'a>) -> Option<Self> {
        let array = SharedVariable::find(subject)
            .filter(|it| !it.extents.is_empty() && it.is_small(subject))?;
        let (directive, construct) =
            array.sites[0].constructs().find(|it| has_word(it.0, &LOOPS))?;
        let StmtKind::Omp { body: Some(body), .. } = &construct.kind else { return None };
        let (iteration, name) = (loop_body(body)?, &array.name);
        let function = array.sites[0].function()?;
        let is_parameter = function.params.iter().any(|it| it.span == array.variable.span);
        let is_own_copy = |span| {
            let lists = |it: &Directive| {
                it.clauses.iter().any(|it| {
                    it.name == "private" && it.args.iter().any(|it| is_named(&it.expr, name))
                })
            };
            construct.span.contains(span)
                || subject.ancestors(span).constructs().any(|it| lists(it.0))
        };
        let is_used_elsewhere = exprs(Node::Function(function))
            .any(|it| is_named(it, name) && !is_own_copy(it.span))
            || array
                .other_users(subject)
                .iter()
                .flat_map(Node::of_decl)
                .any(|it| matches!(it, Node::Function(it) if it.span != function.span));
        let names = exprs(Node::Stmt(iteration)).filter(|it| is_named(it, name));
        let uses: Vec<_> = names.map(|it| Element::around(subject, it, iteration)).collect();
        // An array that each iteration starts by updating gathers a result.
        let first = uses.first()?;
        let is_scratch =
            (first.is_fill || first.indices.is_empty()) && uses.iter().any(|it| !it.is_fill);
        (is_scratch && !is_parameter && !is_used_elsewhere).then_some(Self {
            subject,
            array,
            directive,
            iteration,
            uses,
        })
    }

    fn is_covered(&self, read: &Element<'a>) -> bool {
        let fills: Vec<_> =
            self.uses.iter().filter(|it| it.is_fill && it.is_made_before(read)).collect();
        let covers =
            |fill: &&Element<'a>| (0..fill.indices.len()).all(|axis| self.covers(fill, read, axis));
        // `v[0] = x; v[1] = y; v[2] = z;`
        let by_single_elements = || {
            let (first, end) = self.range(read, 0).filter(|_| self.array.extents.len() == 1)?;
            let fills_element = |at| {
                fills.iter().any(|it| {
                    it.indices.first().and_then(|it| typing::constant(self.subject, it)) == Some(at)
                })
            };
            (first..end).all(fills_element).then_some(())
        };
        fills.iter().any(covers) || by_single_elements().is_some()
    }

    /// Whether `fill` has written every subscript that `read` may have on one axis.
    fn covers(&self, fill: &Element<'a>, read: &Element<'a>, axis: usize) -> bool {
        let subject = self.subject;
        let is_kept =
            |it: &Expr| usage::is_stable(subject, it, std::slice::from_ref(self.iteration));
        match (fill.counting(axis), read.counting(axis)) {
            (Some((own, _)), other) if own.span.contains(read.span) => {
                other.is_some_and(|it| it.0.span == own.span)
            }
            (Some((_, own)), Some((_, other)))
                if subject.is_same(own.first, other.first)
                    && subject.is_same(own.bound, other.bound)
                    && own.is_inclusive >= other.is_inclusive =>
            {
                is_kept(own.first) && is_kept(own.bound)
            }
            _ => (fill.known_range(subject, axis).zip(self.range(read, axis)))
                .is_some_and(|(filled, wanted)| filled.0 <= wanted.0 && wanted.1 <= filled.1),
        }
    }

    /// The subscripts that `read` may have: at worst, all.
    fn range(&self, read: &Element<'a>, axis: usize) -> Option<(i64, i64)> {
        let whole = || Some((0, typing::constant(self.subject, self.array.extents.get(axis)?)?));
        read.known_range(self.subject, axis).or_else(whole)
    }
}

impl<'a> Element<'a> {
    fn around(subject: &Subject<'a>, name: &'a Expr, iteration: &Stmt) -> Self {
        let ancestors = subject.ancestors(name.span);
        let expr = ancestors.exprs().find(|it| subscripts(it).0.span == name.span).unwrap_or(name);
        let stmts: Vec<_> =
            ancestors.stmts().filter(|it| iteration.span.contains(it.span)).collect();
        let is_fill = match stmts.last().map(|it| &it.kind) {
            Some(StmtKind::Expr(Expr { kind: ExprKind::Assign(None, target, _), .. })) => {
                target.span == expr.span
            }
            Some(StmtKind::Expr(Expr { kind: ExprKind::Call(callee, args), .. })) => {
                let is_any = |names: &[&str]| names.iter().any(|it| is_named(callee, it));
                let is_whole = args.last().is_some_and(|it| {
                    matches!(it.kind, ExprKind::SizeOf(_))
                        && usage::name_of(name)
                            .is_some_and(|name| usage::is_mentioned(subject, it.span, name))
                });
                args.first().is_some_and(|it| it.span == name.span)
                    && (is_any(&TEXT_FILLERS) || is_any(&BYTE_FILLERS) && is_whole)
            }
            _ => false,
        };
        Self { span: expr.span, indices: subscripts(expr).1, is_fill, stmts }
    }

    /// The loop whose variable is its subscript on this axis.
    fn counting(&self, axis: usize) -> Option<(&'a Stmt, Counting<'a>)> {
        let index = self.indices.get(axis)?;
        self.stmts
            .iter()
            .rev()
            .filter_map(|&it| Some((it, Counting::of(it)?)))
            .find(|it| is_named(index, it.1.variable))
    }

    fn known_range(&self, subject: &Subject<'_>, axis: usize) -> Option<(i64, i64)> {
        let constant = |it| typing::constant(subject, it);
        match self.counting(axis) {
            Some((_, it)) => Some((
                constant(it.first)?,
                constant(it.bound)?.checked_add(it.is_inclusive.into())?,
            )),
            None => constant(self.indices.get(axis)?).and_then(|it| Some((it, it.checked_add(1)?))),
        }
    }

    /// Whether every way to `read` passes it, with each of its subscripts running over a loop of its own.
    fn is_made_before(&self, read: &Self) -> bool {
        let loops: Vec<_> =
            (0..self.indices.len()).filter_map(|axis| Some(self.counting(axis)?.0.span)).collect();
        let is_certain = |stmt: &&Stmt| match stmt.kind {
            StmtKind::Block(_) | StmtKind::Expr(_) => !usage::jumps_out(stmt),
            _ => loops.iter().filter(|it| **it == stmt.span).count() == 1,
        };
        let shared = self.stmts.iter().take_while(|it| it.span.contains(read.span)).count();
        let is_in_sequence =
            self.stmts[..shared].last().is_some_and(|it| matches!(it.kind, StmtKind::Block(_)));
        is_in_sequence
            && self.span.end <= read.span.start
            && self.stmts[shared..].iter().all(is_certain)
    }
}

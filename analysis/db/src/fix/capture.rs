//! Draws from a shared counter with `#pragma omp atomic capture`.

use super::subject::{Ancestors, Subject, loop_body};
use super::update::{Update, holds};
use super::{typing, usage};
use crate::report::{Edit, Fix};
use ldls_syntax::ast::{BinaryOp, Decl, Expr, ExprKind, Span, Stmt, StmtKind, Type};
use ldls_syntax::walk::Node;

const DIRECTIVE: &str = "#pragma omp atomic capture";

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let draws: Option<Vec<_>> =
        subject.writes().map(|site| Draw::at(subject, site.place)).collect();
    let fix = draws.and_then(|draws| {
        let title = format!(
            "Draw from {} with atomic capture",
            subject.source(draws.first()?.counter.span)?
        );
        let edits: Option<Vec<_>> = draws.iter().map(|it| it.edits(subject)).collect();
        Some(Fix { title, edits: edits?.concat() })
    });
    fix.into_iter().collect()
}

/// Whether only some iterations draw, as when they append to a list. A counter that every iteration
/// steps is the loop's second index, and drawing from it would shuffle the result.
pub(super) fn draws_a_slot(subject: &Subject<'_>) -> bool {
    subject.writes().all(|site| {
        let trail = subject.trail(site);
        let inside = trail.iter().rev().take_while(|it| !matches!(it.kind, StmtKind::Omp { .. }));
        let is_branch =
            |stmt: &&&Stmt| matches!(stmt.kind, StmtKind::If { .. } | StmtKind::Switch { .. });
        let skips = |stmt: &&Stmt| {
            let before = loop_body(stmt).into_iter().flat_map(|it| Node::Stmt(it).descendants());
            before
                .filter(|it| it.span().end <= site.place.start)
                .any(|it| matches!(it, Node::Stmt(it) if it.kind == StmtKind::Continue))
        };
        inside.clone().any(|it| is_branch(&it)) || inside.clone().any(skips)
    })
}

/// An increment whose value is used.
struct Draw<'a> {
    stmt: &'a Stmt,
    increment: &'a Expr,
    counter: &'a Expr,
    ancestors: Ancestors<'a>,
}

impl<'a> Draw<'a> {
    fn at(subject: &Subject<'a>, write: Span) -> Option<Self> {
        let ancestors = subject.ancestors(write).in_function();
        let stmt = ancestors.stmts().next_back()?;
        let steps = ancestors.exprs().rev().filter(|it| matches!(it.kind, ExprKind::Unary(..)));
        let (increment, update) = steps
            .filter_map(|it| Some((it, Update::of_expr(subject, it)?)))
            .find(|it| it.1.updates(write))?;
        let may_be_skipped = ancestors.exprs().any(|it| {
            matches!(
                it.kind,
                ExprKind::Conditional(..)
                    | ExprKind::Comma(..)
                    | ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..)
            )
        });
        let uses =
            usage::exprs(Node::Stmt(stmt)).filter(|it| subject.is_same(it, update.target)).count();
        let is_used = match &stmt.kind {
            StmtKind::Expr(whole) => {
                whole.span != increment.span && holds(subject, whole, increment)
            }
            kind => matches!(kind, StmtKind::Decl(decls) if decls.len() == 1),
        };
        (is_used && uses == 1 && !may_be_skipped).then_some(Self {
            stmt,
            increment,
            counter: update.target,
            ancestors,
        })
    }

    fn edits(&self, subject: &Subject<'_>) -> Option<Vec<Edit>> {
        let ty = typing::type_of(subject, self.counter)?;
        let location = subject.exact(self.stmt.span)?;
        if !matches!(typing::resolve(subject, &ty, self.counter.span)?, Type::Int { .. }) {
            return None;
        }
        let (newline, directive) = (location.newline(), subject.line_beside(self.stmt, DIRECTIVE));
        let nesting = location.nesting();
        let deeper = if directive.starts_with('#') { "" } else { nesting };
        let indent = format!("{}{nesting}", location.indent());
        // A declaration, the directive, and the start of the statement that it governs.
        let opening = |ty: &Type, name: &str| {
            Some(format!(
                "{} {name};{newline}{deeper}{directive}{newline}{indent}{name}",
                typing::spell(ty)?
            ))
        };
        let parent = self.ancestors.parent_of(self.stmt)?;
        match &self.stmt.kind {
            StmtKind::Expr(Expr { kind: ExprKind::Assign(None, target, value), .. })
                if value.span == self.increment.span && usage::name_of(target).is_some() =>
            {
                return Some(vec![location.prepend(&directive)]);
            }
            StmtKind::Decl(decls) if matches!(parent.kind, StmtKind::Block(_)) => {
                if let [Decl::Variable(variable)] = &decls[..]
                    && variable.init.as_ref()?.span == self.increment.span
                {
                    let declarator =
                        subject.exact(Span { end: variable.span.end, ..self.stmt.span })?;
                    let own = if variable.ty == Type::Auto { &ty } else { &variable.ty };
                    return Some(vec![declarator.replace(opening(own, &variable.name)?)]);
                }
            }
            StmtKind::Decl(_) => return None,
            _ => {}
        }
        let name = subject.fresh_name(self.stmt.span, "slot");
        let drawing = format!(
            "{} = {};{newline}{indent}",
            opening(&ty, &name)?,
            subject.source(self.increment.span)?
        );
        let mut edits = vec![subject.exact(self.increment.span)?.replace(name)];
        if matches!(parent.kind, StmtKind::Block(_)) {
            edits.push(location.insert(location.start, drawing));
            return Some(edits);
        }
        let start = self.stmt.span.start;
        let previous =
            subject.checked.outermost(Span { start: start - 1, end: start, ..self.stmt.span });
        let between = location.at(previous.end, location.start);
        if !matches!(parent.kind, StmtKind::If { .. })
            || previous.path() != location.path()
            || !between.text().trim().is_empty()
        {
            return None;
        }
        edits.push(between.replace(format!(" {{{newline}{indent}{drawing}")));
        edits.push(
            location
                .insert(location.end, format!("{newline}{}}}", subject.line_beside(parent, ""))),
        );
        Some(edits)
    }
}

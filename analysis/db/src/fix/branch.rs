//! Cuts the body of an `if` in parts, so that a barrier between them is reached by every thread.

use super::subject::{Subject, contents};
use super::{typing, usage};
use crate::report::Edit;
use crate::source::Location;
use ldls_syntax::ast::{Decl, Expr, ExprKind, Span, Stmt, StmtKind};

/// An `if` with no `else`.
pub(super) struct Branch<'a> {
    pub whole: &'a Stmt,
    pub condition: &'a Expr,
    pub body: &'a [Stmt],
    pub location: Location,
    /// `if (condition)`, as the user wrote it.
    pub head: String,
}

impl<'a> Branch<'a> {
    /// The `if` whose body `stmt` is, or stands directly in.
    pub fn around(subject: &Subject<'a>, stmt: &Stmt) -> Option<Self> {
        let ancestors = subject.ancestors(stmt.span);
        let parent = ancestors.parent_of(stmt)?;
        let whole = if matches!(parent.kind, StmtKind::Block(_)) {
            ancestors.parent_of(parent)?
        } else {
            parent
        };
        let StmtKind::If { condition, then, otherwise: None } = &whole.kind else { return None };
        let head = subject.source(Span { end: then.span.start, ..whole.span })?;
        Some(Self {
            whole,
            condition,
            body: contents(then),
            location: subject.exact(whole.span)?,
            head,
        })
    }

    /// The edits that let the body be cut before each of the tokens `cuts`: variables that are used
    /// across a cut are declared before the `if`. `None` if the cuts would change the meaning.
    pub fn prepare_cuts(&self, subject: &Subject<'_>, cuts: &[u32]) -> Option<Vec<Edit>> {
        let before_last =
            self.body.partition_point(|stmt| cuts.iter().any(|&cut| stmt.span.end <= cut));
        if !usage::is_stable(subject, self.condition, &self.body[..before_last]) {
            return None;
        }
        let (mut hoisted, mut edits) = (Vec::new(), Vec::new());
        for stmt in &self.body[..before_last] {
            let StmtKind::Decl(decls) = &stmt.kind else { continue };
            let cut = cuts.iter().find(|&&cut| cut >= stmt.span.end)?;
            let later = Span { start: *cut, ..self.whole.span };
            let is_used_later = |decl: &Decl| !matches!(decl, Decl::Variable(variable) if !usage::is_mentioned(subject, later, &variable.name));
            if decls.iter().any(is_used_later) {
                let [Decl::Variable(variable)] = &decls[..] else { return None };
                let function = subject.ancestors(stmt.span).function()?.span;
                let outside = [
                    Span { end: self.whole.span.start, ..function },
                    Span { start: self.whole.span.end, ..function },
                ];
                let is_plain = variable.specifiers == Default::default()
                    && !matches!(variable.init.as_ref()?.kind, ExprKind::List(..));
                if !is_plain
                    || outside
                        .iter()
                        .any(|&span| usage::is_mentioned(subject, span, &variable.name))
                {
                    return None;
                }
                hoisted.push(subject.line_beside(
                    self.whole,
                    &format!("{} {};", typing::spell(&variable.ty)?, variable.name),
                ));
                edits.push(
                    subject
                        .exact(Span { end: variable.span.end, ..stmt.span })?
                        .replace(variable.name.as_str()),
                );
            }
        }
        // Were the `if` the sole body of a loop, its parts would need braces that hold them all.
        let around = subject.surround(self.whole, &hoisted, &[])?;
        Some([around, edits].concat())
    }

    /// The lines that close the branch, run `code`, and open it again.
    pub fn interruption(&self, code: &str) -> Vec<String> {
        ["}", code, &format!("{} {{", self.head)]
            .map(|line| format!("{}{line}", self.location.indent()))
            .into()
    }
}

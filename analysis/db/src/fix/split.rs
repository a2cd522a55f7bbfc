//! Splits a statement that reads what other threads write in it: all read, then wait, then write.

use super::barrier::{barriers, is_device_only};
use super::branch::Branch;
use super::subject::Subject;
use super::{typing, usage};
use crate::report::{Edit, Fix};
use ldls_model::AccessKind;
use ldls_syntax::ast::{Expr, ExprKind, Stmt, StmtKind};
use ldls_syntax::walk::Node;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let Some((stmt, value)) = assignment(subject) else { return Vec::new() };
    let line = subject.checked.outermost(stmt.span).line_number();
    let mut fixes = Vec::new();
    for barrier in barriers(subject) {
        let title = format!("Split line {line} around a {}", barrier.trim_end_matches(';'));
        // In a loop, the next iteration's reads must wait for the writes too.
        for closing in [None, Some(*barrier)] {
            let split = Split { subject, stmt, value, barrier, closing };
            fixes.extend(
                [split.in_place(), split.outside_branch()]
                    .into_iter()
                    .flatten()
                    .map(|edits| Fix { title: title.clone(), edits }),
            );
        }
    }
    fixes
}

/// The assignment that makes the write, and its right side, which holds the read.
fn assignment<'a>(subject: &Subject<'a>) -> Option<(&'a Stmt, &'a Expr)> {
    let pair = subject.finding.accesses.get(..2)?;
    let [read, write] = [AccessKind::Read, AccessKind::Write]
        .map(|kind| pair.iter().find(|site| site.kind == kind));
    let stmt = subject
        .ancestors(write?.place)
        .stmts()
        .next_back()
        .filter(|stmt| is_device_only(subject, stmt.span))?;
    let StmtKind::Expr(Expr { kind: ExprKind::Assign(_, target, value), .. }) = &stmt.kind else {
        return None;
    };
    let reads_in_value =
        read?.calls.iter().chain([&read?.place]).any(|&span| value.span.contains(span));
    (reads_in_value && usage::is_pure(target) && !matches!(value.kind, ExprKind::List(..)))
        .then_some((stmt, value))
}

struct Split<'a> {
    subject: &'a Subject<'a>,
    stmt: &'a Stmt,
    value: &'a Expr,
    barrier: &'a str,
    closing: Option<&'a str>,
}

impl Split<'_> {
    fn temporary(&self) -> String {
        self.subject.fresh_name(self.stmt.span, "staged")
    }

    fn edits(&self, outer: &Stmt, name: String, loads: &[String]) -> Option<Vec<Edit>> {
        let line = |code: &str| self.subject.line_beside(outer, code);
        let before: Vec<_> =
            loads.iter().map(String::as_str).chain([self.barrier]).map(line).collect();
        let after: Vec<_> = self.closing.into_iter().map(line).collect();
        let mut edits = self.subject.surround(outer, &before, &after)?;
        edits.push(self.subject.exact(self.value.span)?.replace(name));
        Some(edits)
    }

    fn in_place(&self) -> Option<Vec<Edit>> {
        // A declaration may not stand between the cases of a switch.
        let parent = self.subject.ancestors(self.stmt.span).parent_of(self.stmt)?;
        let name = (!matches!(parent.kind, StmtKind::Switch { .. })).then(|| self.temporary())?;
        let load = format!("const auto {name} = {};", self.subject.source(self.value.span)?);
        self.edits(self.stmt, name, &[load])
    }

    /// For a statement that only some threads run: the barrier goes before its `if`.
    fn outside_branch(&self) -> Option<Vec<Edit>> {
        let branch = Branch::around(self.subject, self.stmt).filter(|branch| {
            branch.body[0].span == self.stmt.span
                && usage::is_stable(self.subject, branch.condition, &[])
        })?;
        let (name, value) = (self.temporary(), self.subject.source(self.value.span)?);
        let has_lambda =
            Node::Expr(self.value).descendants().any(|node| matches!(node, Node::Function(_)));
        let declaration =
            match typing::type_of(self.subject, self.value).and_then(|ty| typing::spell(&ty)) {
                Some(ty) => format!("{ty} {name}{{}};"),
                None if has_lambda || usage::is_load(self.value) => return None,
                None => format!("decltype(+({value})) {name}{{}};"),
            };
        let load = format!("{} {name} = {value};", branch.head);
        self.edits(branch.whole, name, &[declaration, load])
    }
}

//! States that the array behind an indirect write has no duplicates.

use super::subject::Subject;
use crate::report::Fix;
use ldls_model::{Atom, Atoms, Role, Severity};
use ldls_syntax::ast::StmtKind;
use std::collections::BTreeSet;

pub(super) fn propose(subject: &Subject<'_>) -> Vec<Fix> {
    let Some(site) =
        subject.writes().next().filter(|_| subject.finding.severity == Severity::Warning)
    else {
        return Vec::new();
    };
    let mut atoms = Atoms::default();
    let accesses = subject.solved.model.accesses.iter().filter(|it| it.point.span == site.place);
    accesses.for_each(|it| atoms.add_term(&it.offset));
    let loads = atoms.iter().filter(|it| it.role() == Some(Role::Opaque) && it.varies());
    let arrays: BTreeSet<_> = loads.filter_map(Atom::symbol).map(|it| it.name.clone()).collect();
    // The comment is a statement, and must not come between a directive and its loop.
    let statements: Vec<_> = subject.ancestors(site.place).in_function().stmts().collect();
    let place = statements.windows(2).rfind(|pair| matches!(pair[0].kind, StmtKind::Block(_)));
    let Some(place) =
        place.and_then(|pair| subject.exact(pair[1].span)).filter(|it| it.starts_line())
    else {
        return Vec::new();
    };
    let state = |array| Fix {
        title: format!("State that {array} has no duplicates"),
        edits: vec![place.prepend(&format!("{}// ldls: assume distinct({array})", place.indent()))],
    };
    arrays.into_iter().map(state).collect()
}

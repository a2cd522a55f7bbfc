//! The statement around an access, which is as close as a compiler's line table places it.

use ldls_syntax::Parsed;
use ldls_syntax::ast::{Span, StmtKind};
use ldls_syntax::walk::Node;

/// Of a statement that holds others, only the head counts.
pub(crate) fn around(parsed: &Parsed, access: Span) -> Span {
    let holds = |node: &Node| node.span().contains(access);
    let mut roots = parsed.items.iter().flat_map(|item| Node::of_decl(&item.decl));
    let (mut next, mut found, mut directive) = (roots.find(holds), access, None);
    while let Some(node) = next {
        next = node.children().into_iter().find(holds);
        let Node::Stmt(statement) = node else { continue };
        let (own, inner) = (statement.span, next.map_or(access, Node::span));
        found = match &statement.kind {
            StmtKind::DoWhile { .. } | StmtKind::Block(_) => inner,
            StmtKind::If { .. }
            | StmtKind::Loop { .. }
            | StmtKind::RangeFor { .. }
            | StmtKind::Switch { .. } => Span { end: inner.end, ..own },
            StmtKind::Omp { directive: own, .. } => {
                // gcc places an atomic access at its directive.
                directive = own.words.iter().any(|word| word == "atomic").then_some(own.span);
                inner
            }
            _ => own,
        };
    }
    Span { start: directive.map_or(found.start, |directive| directive.start), ..found }
}

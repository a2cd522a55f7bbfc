//! The finding that is to be fixed, and the syntax around it.

use crate::checked::Checked;
use crate::engine::Solved;
use crate::source::Location;
use ldls_model::{AccessKind, Finding, Site};
use ldls_syntax::Lookup;
use ldls_syntax::ast::{Decl, Expr, Function, Name, Span, Stmt, StmtKind};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;

pub(super) struct Subject<'a> {
    pub checked: &'a Checked<'a>,
    pub solved: &'a Solved,
    pub finding: &'a Finding<Span>,
}

/// The nodes around a span, outermost first.
#[derive(Clone, Default)]
pub(super) struct Ancestors<'a>(pub Vec<Node<'a>>);

impl<'a> Subject<'a> {
    pub fn find(checked: &'a Checked<'a>, wanted: &Finding<Location>) -> Option<Self> {
        checked.solved.iter().find_map(|solved| {
            let is_wanted = |finding: &&Finding<Span>| {
                let places =
                    finding.accesses.iter().take(2).map(|site| checked.written(site.place));
                finding.code == wanted.code
                    && checked.written(finding.place) == wanted.place
                    && places.eq(wanted.accesses.iter().take(2).map(|site| site.place.clone()))
            };
            Some(Self { checked, solved, finding: solved.outcome.findings.iter().find(is_wanted)? })
        })
    }

    pub fn ancestors(&self, span: Span) -> Ancestors<'a> {
        let items = self.checked.chunk(span.chunk).map_or(&[][..], |(_, parsed)| &parsed.items);
        let around =
            |nodes: Vec<Node<'a>>| nodes.into_iter().find(|node| node.span().contains(span));
        let top = around(items.iter().flat_map(|item| Node::of_decl(&item.decl)).collect());
        Ancestors(std::iter::successors(top, |node| around(node.children())).collect())
    }

    /// The statements around an access and around each call that leads to it, outermost first.
    pub fn trail(&self, site: &Site<Span>) -> Vec<&'a Stmt> {
        let spans = site.calls.iter().chain([&site.place]);
        spans
            .flat_map(|&span| self.ancestors(span).in_function().stmts().collect::<Vec<_>>())
            .collect()
    }

    pub fn writes(&self) -> impl Iterator<Item = &'a Site<Span>> + use<'a> {
        self.finding
            .accesses
            .iter()
            .filter(|site| site.kind == AccessKind::Write && !site.is_atomic)
    }

    /// The preprocessed text.
    pub fn text(&self, span: Span) -> Name {
        self.checked.unit().text(span)
    }

    /// Whether two expressions are the same tokens.
    pub fn is_same(&self, one: &Expr, other: &Expr) -> bool {
        self.text(one.span).split(' ').collect::<String>()
            == self.text(other.span).split(' ').collect::<String>()
    }

    pub fn declarations(&self, name: &Name) -> Vec<Decl> {
        self.lookup(Lookup::Declarations(name.clone()))
    }

    pub fn lookup(&self, lookup: Lookup) -> Vec<Decl> {
        let found = self.checked.answers.find(lookup);
        found.iter().map(|item| item.decl.clone()).collect()
    }
}

impl<'a> Ancestors<'a> {
    pub fn stmts(&self) -> impl DoubleEndedIterator<Item = &'a Stmt> {
        self.0
            .iter()
            .filter_map(|node| if let Node::Stmt(stmt) = node { Some(*stmt) } else { None })
    }

    pub fn exprs(&self) -> impl DoubleEndedIterator<Item = &'a Expr> {
        self.0
            .iter()
            .filter_map(|node| if let Node::Expr(expr) = node { Some(*expr) } else { None })
    }

    /// Each OpenMP construct's directive and whole statement, innermost first.
    pub fn constructs(&self) -> impl Iterator<Item = (&'a Directive, &'a Stmt)> {
        self.stmts().rev().filter_map(|stmt| {
            if let StmtKind::Omp { directive, .. } = &stmt.kind {
                Some((directive, stmt))
            } else {
                None
            }
        })
    }

    /// The innermost function or lambda.
    pub fn function(&self) -> Option<&'a Function> {
        self.0.iter().rev().find_map(|node| {
            if let Node::Function(function) = node { Some(*function) } else { None }
        })
    }

    /// Only the nodes from the innermost function or lambda down.
    pub fn in_function(mut self) -> Self {
        let start = self.0.iter().rposition(|node| matches!(node, Node::Function(_)));
        self.0.drain(..start.unwrap_or(0));
        self
    }

    /// The statement that holds `stmt` directly.
    pub fn parent_of(&self, stmt: &Stmt) -> Option<&'a Stmt> {
        self.stmts().take_while(|outer| !std::ptr::eq(*outer, stmt)).last()
    }
}

pub(super) fn has_word(directive: &Directive, words: &[&str]) -> bool {
    directive.words.iter().any(|word| words.contains(&word.as_str()))
}

/// The words of the directives that apply to a loop.
pub(super) const LOOPS: [&str; 5] = ["for", "loop", "simd", "distribute", "taskloop"];

/// The statements of a block, or the statement itself.
pub(super) fn contents(stmt: &Stmt) -> &[Stmt] {
    if let StmtKind::Block(stmts) = &stmt.kind { stmts } else { std::slice::from_ref(stmt) }
}

pub(super) fn loop_body(stmt: &Stmt) -> Option<&Stmt> {
    match &stmt.kind {
        StmtKind::Loop { body, .. }
        | StmtKind::DoWhile { body, .. }
        | StmtKind::RangeFor { body, .. } => Some(body),
        _ => None,
    }
}

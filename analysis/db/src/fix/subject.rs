//! The finding that is to be fixed, and the syntax around it.

use crate::checked::Checked;
use crate::definitions::{Definitions, ancestors};
use crate::engine::Solved;
use crate::report::own_place;
use crate::source::Location;
use ldls_model::{Access, AccessKind, Finding, Site};
use ldls_syntax::Lookup;
use ldls_syntax::ast::{Decl, Expr, Function, Name, Span, Stmt, StmtKind};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;
use std::ops::Deref;

/// The syntax of a unit, as far as edits need it.
pub(super) struct Syntax<'a> {
    pub checked: &'a Checked<'a>,
    /// What a new directive lines up with.
    pub anchor: Span,
}

pub(super) struct Subject<'a> {
    syntax: Syntax<'a>,
    pub solved: &'a Solved,
    pub finding: &'a Finding<Span>,
}

/// The nodes around a span, outermost first.
#[derive(Clone, Default)]
pub(super) struct Ancestors<'a>(pub Vec<Node<'a>>);

impl<'a> Syntax<'a> {
    pub fn ancestors(&self, span: Span) -> Ancestors<'a> {
        let chunk = self.checked.chunk(span.chunk);
        Ancestors(chunk.map(|(_, parsed)| ancestors(parsed, span)).unwrap_or_default())
    }

    /// `wanted`, with a number if the code around `at` has that name already.
    pub fn fresh_name(&self, at: Span, wanted: &str) -> String {
        let chunk = self.checked.chunk(at.chunk).map(|it| it.0);
        let is_taken =
            |name: &str| chunk.is_some_and(|it| it.words().any(|(_, word)| word == name));
        let mut names =
            [wanted.to_owned()].into_iter().chain((2..).map(|it| format!("{wanted}{it}")));
        names.find(|name| !is_taken(name)).unwrap_or_default()
    }

    /// The statements around an access and around each call that leads to it, outermost first.
    pub fn trail(&self, site: &Site<Span>) -> Vec<&'a Stmt> {
        let spans = site.calls.iter().chain([&site.place]);
        spans
            .flat_map(|&span| self.ancestors(span).in_function().stmts().collect::<Vec<_>>())
            .collect()
    }
}

impl<'a> Deref for Subject<'a> {
    type Target = Syntax<'a>;

    fn deref(&self) -> &Syntax<'a> {
        &self.syntax
    }
}

impl<'a> Subject<'a> {
    pub fn find(checked: &'a Checked<'a>, wanted: &Finding<Location>) -> Option<Self> {
        checked.having_finding_at(&wanted.place).find_map(|solved| {
            let is_wanted = |finding: &&Finding<Span>| {
                let lead = |it: &Finding<Location>| -> Vec<_> {
                    it.accesses
                        .iter()
                        .take(2)
                        .flat_map(|it| [&it.place, own_place(it)])
                        .cloned()
                        .collect()
                };
                finding.code == wanted.code
                    && checked.written(finding.place) == wanted.place
                    && lead(&checked.locate(finding)) == lead(wanted)
            };
            let syntax = Syntax { checked, anchor: solved.header.name_span };
            Some(Self { syntax, solved, finding: solved.outcome.findings.iter().find(is_wanted)? })
        })
    }

    /// Of the chunk that holds `span`.
    pub fn definitions(&self, span: Span) -> Option<Definitions<'a>> {
        Some(Definitions::new(self.checked.chunk(span.chunk)?.1))
    }

    /// The model's accesses for one of the finding's.
    pub fn executions(&self, site: &'a Site<Span>) -> impl Iterator<Item = &'a Access> + use<'a> {
        self.solved
            .model
            .accesses
            .iter()
            .filter(move |it| (it.point.span, it.kind) == (site.place, site.kind))
    }

    /// Whether `construct` touches the raced memory only inside `spans`, under whatever name.
    pub fn is_touched_only_in(&self, construct: &Stmt, spans: &[Span]) -> bool {
        let raced = self.finding.accesses.first().and_then(|site| self.executions(site).next());
        let Some(raced) = raced else { return false };
        let same = self.solved.model.accesses.iter().filter(|it| {
            it.object == raced.object
                && (it.member.is_none() || raced.member.is_none() || it.member == raced.member)
        });
        same.filter(|it| {
            it.point.calls.iter().chain([&it.point.span]).any(|&it| construct.span.contains(it))
        })
        .all(|it| spans.iter().any(|span| span.contains(it.point.span)))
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

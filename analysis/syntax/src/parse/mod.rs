//! A chunk's tokens to its syntax tree.
//!
//! [`shape`] settles what is ambiguous, [`skeleton`] writes the text that says so, and [`tree`] has
//! tree-sitter parse it. The other modules convert that tree, reading names and literals from the
//! tokens.

mod comments;
mod declaration;
mod directive;
mod expression;
mod function;
mod record;
mod shape;
mod skeleton;
mod statement;
mod tree;
mod types;

use crate::ast::{Decl, Item, Span};
use crate::token::Tokens;
use crate::{Chunk, ProblemKind, limits};
pub(crate) use directive::starts_parallelism;
use shape::Shape;
pub(crate) use shape::operator_name;
use skeleton::Fragment;
use std::ops::Range;
use std::sync::Arc;
use tree::{Flaw, Node};

/// What one chunk declares.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Parsed {
    pub items: Vec<Arc<Item>>,
    /// In source order.
    pub errors: Vec<SyntaxError>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// `Syntax` and `Limit` mean that some code is missing from the tree.
    pub kind: ProblemKind,
    pub span: Span,
    pub message: String,
}

pub(crate) fn parse(chunk: &Chunk) -> Parsed {
    let shape = Shape::new(chunk);
    let mut converter = Converter {
        chunk,
        shape: &shape,
        depth: 0,
        errors: Vec::new(),
        hoisted: Vec::new(),
        annotated: Vec::new(),
    };
    let mut decls = Vec::new();
    if let Some(at) = chunk.unmatched {
        converter.error(
            ProblemKind::Syntax,
            at..at + 1,
            format!("this `{}` has no partner", shape.word(at)),
        );
    }
    if let Some(root) = converter.tree(0..chunk.tokens.len(), Fragment::Declarations) {
        for node in &root.children {
            converter.declaration(node, declaration::Level::Namespace, &mut decls);
        }
    }
    converter.report_stray_annotations();
    let Converter { mut errors, mut hoisted, .. } = converter;
    // The brace is the cause of whatever else went wrong.
    errors.truncate(if chunk.unmatched.is_some() { 1 } else { usize::MAX });
    errors.sort_by_key(|error| error.span);
    hoisted.append(&mut decls);
    let items =
        hoisted.into_iter().map(|decl| Arc::new(Item { namespace: chunk.namespace.clone(), decl }));
    Parsed { items: items.collect(), errors }
}

struct Converter<'a> {
    chunk: &'a Chunk,
    shape: &'a Shape<'a>,
    /// How many levels of the syntax tree lie above the node at hand.
    depth: usize,
    errors: Vec<SyntaxError>,
    /// What is written inside a class but declared outside it.
    hoisted: Vec<Decl>,
    /// The tokens of each function that took the annotations among them.
    annotated: Vec<Range<usize>>,
}

impl Converter<'_> {
    fn span(&self, range: Range<usize>) -> Span {
        self.chunk.span(range)
    }

    fn tree(&mut self, range: Range<usize>, fragment: Fragment) -> Option<Node> {
        let mut flaws = Vec::new();
        let root = tree::parse(self.shape, range, fragment, self.depth, &mut flaws);
        for flaw in flaws {
            match flaw {
                Flaw::Unparsed(range) => self.unparsed(range),
                Flaw::TooDeep(range) => self.too_deep(range),
                Flaw::TooLong(at) => {
                    let message =
                        format!("this declaration is longer than {} tokens", limits::CHUNK_TOKENS);
                    self.error(ProblemKind::Limit, at..at + 1, message);
                }
                Flaw::Missing(kind, at) => {
                    let expected = if kind.ends_with("identifier") {
                        "a name or a value".to_owned()
                    } else {
                        format!("`{kind}`")
                    };
                    self.error(
                        ProblemKind::Syntax,
                        at.saturating_sub(1)..at,
                        format!("expected {expected} after this"),
                    );
                }
            }
        }
        root
    }

    /// Runs `convert` one level down, unless that is too deep.
    fn nested<T>(
        &mut self,
        range: Range<usize>,
        convert: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        if self.depth >= limits::NESTING {
            self.too_deep(range);
            return None;
        }
        self.depth += 1;
        let converted = convert(self);
        self.depth -= 1;
        converted
    }

    fn unparsed(&mut self, range: Range<usize>) {
        const SHOWN_TOKENS: usize = 6;
        let shown = range.start..range.end.clamp(range.start + 1, range.start + SHOWN_TOKENS);
        let text: String = self.shape.tokens.spell(shown.clone()).chars().take(60).collect();
        let message = match text.is_empty() {
            true => "the code ends too early".to_owned(),
            false => format!("cannot parse the code at `{text}`"),
        };
        self.error(ProblemKind::Syntax, shown, message);
    }

    fn too_deep(&mut self, range: Range<usize>) {
        let message = format!("the code nests more than {} levels deep", limits::NESTING);
        self.error(ProblemKind::Limit, range.start..range.start + 1, message);
    }

    fn error(&mut self, kind: ProblemKind, range: Range<usize>, message: String) {
        self.errors.push(SyntaxError { kind, span: self.span(range), message });
    }

    /// The first place in `range` where code is missing from the tree.
    fn first_error_in(&self, range: Range<usize>) -> Option<Span> {
        let losses = self.errors.iter().filter(|error| error.loses_code());
        losses.map(|error| error.span).filter(|span| range.contains(&(span.start as usize))).min()
    }
}

impl SyntaxError {
    /// Some code is missing from the tree because of it.
    pub fn loses_code(&self) -> bool {
        self.kind != ProblemKind::Annotation
    }
}

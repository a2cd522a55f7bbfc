//! Runs tree-sitter on a skeleton, and copies its tree into nodes that count tokens.

use super::shape::Shape;
use super::skeleton::{self, Fragment, Piece};
use crate::limits;
use std::cell::RefCell;
use std::ops::{ControlFlow, Range};
use std::sync::LazyLock;
use tree_sitter::{Language, ParseOptions, Parser, TreeCursor};

/// The kind of a node that could not be parsed, is missing, or lies too deep.
pub(super) const ERROR: &str = "ERROR";

/// A named node of the grammar, or an operator.
#[derive(Debug)]
pub(super) struct Node {
    pub kind: &'static str,
    /// The field of its parent that it fills, or nothing.
    pub field: &'static str,
    /// The first of the tokens before it that the skeleton left out.
    pub lead: usize,
    pub start: usize,
    pub end: usize,
    pub children: Vec<Node>,
}

impl Node {
    pub fn range(&self) -> Range<usize> {
        self.start..self.end
    }

    pub fn field(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.field == name)
    }

    pub fn child(&self, kind: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.kind == kind)
    }

    /// It stands for no token: the skeleton put it in.
    pub fn is_inserted(&self) -> bool {
        self.start == self.end
    }

    pub fn is_broken(&self) -> bool {
        self.kind == ERROR || self.child(ERROR).is_some()
    }
}

pub(super) enum Flaw {
    Unparsed(Range<usize>),
    /// This token of the grammar is missing before the token with this index.
    Missing(&'static str, usize),
    TooDeep(Range<usize>),
    TooLong(usize),
}

struct Grammar {
    language: Language,
    kinds: Vec<String>,
    fields: Vec<String>,
}

static GRAMMAR: LazyLock<Grammar> = LazyLock::new(|| {
    let language = Language::new(tree_sitter_cuda::LANGUAGE);
    let kinds = (0..language.node_kind_count() as u16).map(|id| language.node_kind_for_id(id));
    let kinds = kinds.map(|kind| kind.unwrap_or_default().to_owned()).collect();
    let fields = (0..=language.field_count() as u16).map(|id| language.field_name_for_id(id));
    let fields = fields.map(|field| field.unwrap_or_default().to_owned()).collect();
    Grammar { language, kinds, fields }
});

thread_local! {
    static PARSER: RefCell<Parser> = RefCell::new({
        let mut parser = Parser::new();
        parser.set_language(&GRAMMAR.language).expect("the grammar is built for this tree-sitter");
        parser
    });
}

/// Parses the tokens of `range`, which lie `depth` levels down in their syntax tree.
pub(super) fn parse(
    shape: &Shape<'_>,
    range: Range<usize>,
    fragment: Fragment,
    depth: usize,
    flaws: &mut Vec<Flaw>,
) -> Option<Node> {
    let (text, pieces) = skeleton::render(shape, range.clone(), fragment);
    if pieces.len() > limits::CHUNK_TOKENS {
        flaws.push(Flaw::TooLong(range.start));
        return None;
    }
    // tree-sitter reports progress every hundred steps. Recovery from garbage can take very many.
    let mut budget = 100 + pieces.len() / 2;
    let mut progress = |_: &_| {
        budget = budget.saturating_sub(1);
        if budget == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let tree = PARSER.with_borrow_mut(|parser| {
        parser.reset();
        let mut read = |offset: usize, _| text.as_bytes().get(offset..).unwrap_or_default();
        parser.parse_with_options(
            &mut read,
            None,
            Some(ParseOptions::new().progress_callback(&mut progress)),
        )
    });
    let Some(tree) = tree else {
        flaws.push(Flaw::Unparsed(range));
        return None;
    };
    Copier { pieces: &pieces, flaws }.copy(&mut tree.walk(), depth)
}

struct Copier<'a> {
    pieces: &'a [Piece],
    flaws: &'a mut Vec<Flaw>,
}

impl Copier<'_> {
    fn piece_at(&self, offset: usize) -> Piece {
        self.pieces[self.pieces.partition_point(|piece| piece.offset <= offset) - 1]
    }

    fn copy(&mut self, cursor: &mut TreeCursor<'_>, depth: usize) -> Option<Node> {
        let source = cursor.node();
        let field = cursor.field_id().map_or("", |id| &GRAMMAR.fields[usize::from(id.get())]);
        if !source.is_named() && !source.is_missing() && field != "operator" {
            return None;
        }
        let kind = GRAMMAR.kinds.get(usize::from(source.kind_id())).map_or(ERROR, String::as_str);
        let first = self.piece_at(source.start_byte());
        let end = self.piece_at(source.end_byte().saturating_sub(1)).end.max(first.start);
        let mut node =
            Node { kind, field, lead: first.lead, start: first.start, end, children: Vec::new() };
        let flaw = if source.is_missing() {
            Flaw::Missing(kind, end)
        } else if source.is_error() {
            Flaw::Unparsed(
                first_error(source).map_or(node.start, |offset| self.piece_at(offset).start)..end,
            )
        } else if depth >= limits::NESTING {
            Flaw::TooDeep(node.range())
        } else {
            if cursor.goto_first_child() {
                node.children.extend(self.copy(cursor, depth + 1));
                while cursor.goto_next_sibling() {
                    node.children.extend(self.copy(cursor, depth + 1));
                }
                cursor.goto_parent();
            }
            return Some(node);
        };
        self.flaws.push(flaw);
        Some(Node { kind: ERROR, ..node })
    }
}

/// Where the first error starts that lies inside the error `node`, which may span a whole function.
fn first_error(mut node: tree_sitter::Node<'_>) -> Option<usize> {
    let mut offset = None;
    while let Some(child) = node.children(&mut node.walk()).find(|child| child.has_error()) {
        offset = Some(child.start_byte());
        node = child;
    }
    offset
}

//! Cuts a unit's chunks into parts that a compiler can be given or spared one by one: each
//! declaration at namespace scope, and each member of a class.

use crate::ast::Name;
use crate::chunk::Chunk;
use crate::keywords::{is_attribute, is_class_key};
use crate::lookup::declared_names;
use crate::split::split;
use crate::token::{Kind, Token, Tokens};
use crate::type_names::{after_angles, after_attributes};
use std::ops::Range;

/// Classes that nest deeper are taken whole.
const MOST_NESTING: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Kernel,
    /// Device code can neither call it nor depend on its type.
    HostOnly,
    /// `using namespace`, which matters though nothing names it.
    Directive,
    Other,
}

#[derive(Debug)]
pub(super) struct Part {
    pub chunk: usize,
    pub tokens: Range<usize>,
    /// Where a function's body starts, or a constructor's initialisers.
    pub body: Option<usize>,
    pub role: Role,
    pub names: Vec<Name>,
    /// In source order.
    pub members: Vec<usize>,
}

/// Adds the chunk's part and then its members. Gives the index of the first.
pub(super) fn add(parts: &mut Vec<Part>, index: usize, chunk: &Chunk) -> usize {
    add_range(parts, index, chunk, 0..chunk.tokens.len(), 0)
}

fn add_range(
    parts: &mut Vec<Part>,
    index: usize,
    chunk: &Chunk,
    range: Range<usize>,
    depth: usize,
) -> usize {
    let tokens = &chunk.tokens[range.clone()];
    let head = Head::read(tokens);
    let mut names = Vec::new();
    declared_names(tokens, |name| names.push(name.clone()));
    let own = parts.len();
    parts.push(Part {
        chunk: index,
        tokens: range.clone(),
        body: head.function_body.map(|at| range.start + at),
        role: head.role(tokens),
        names,
        members: Vec::new(),
    });
    let Some(open) = head.class_body.filter(|_| depth < MOST_NESTING) else { return own };
    let inside = open + 1..(tokens.after_group(open) - 1).max(open + 1);
    let start = range.start + inside.start;
    let inside = &tokens[inside];
    for mut run in split(inside, &vec![false; inside.len()], chunk.language) {
        // A label stays when the member after it goes.
        while matches!(inside.word(run.tokens.start), "public" | "private" | "protected") {
            run.tokens.start += 2;
        }
        if !run.tokens.is_empty() {
            let member = start + run.tokens.start..start + run.tokens.end;
            let member = add_range(parts, index, chunk, member, depth + 1);
            parts[own].members.push(member);
        }
    }
    own
}

/// What stands before a declaration's body or initialiser.
#[derive(Default)]
struct Head {
    /// The first token after any `ldls:` comments.
    start: usize,
    end: usize,
    function_body: Option<usize>,
    class_body: Option<usize>,
}

impl Head {
    fn read(tokens: &[Token]) -> Self {
        let mut at = 0;
        while tokens.is(at, Kind::Annotation) || tokens.is(at, Kind::Assume) {
            at = if tokens.is(at, Kind::Assume) { tokens.after_directive(at) } else { at + 1 };
        }
        let mut head = Self { start: at, ..Self::default() };
        let (mut has_params, mut is_class, mut is_enum) = (false, false, false);
        while at < tokens.len() {
            let before = tokens.word_before(at);
            at = match tokens.word(at) {
                "operator" => crate::parse::operator_name(tokens, at).1,
                "<" => after_angles(tokens, at),
                "(" if before == "decltype" => tokens.after_group(at),
                word if is_attribute(word) => after_attributes(tokens, at).max(at + 1),
                "(" => {
                    has_params = true;
                    tokens.after_group(at)
                }
                "{" | ":" if has_params => {
                    head.function_body = Some(at);
                    break;
                }
                "{" => {
                    head.class_body = (is_class && !is_enum).then_some(at);
                    break;
                }
                "=" | ";" => break,
                word => {
                    is_class |= is_class_key(word);
                    is_enum |= word == "enum";
                    at + 1
                }
            };
        }
        Self { end: at.min(tokens.len()), ..head }
    }

    fn role(&self, tokens: &[Token]) -> Role {
        let has = |word: &str| (self.start..self.end).any(|at| tokens.word(at) == word);
        let opening = [self.start, self.start + 1].map(|at| tokens.word(at));
        // A virtual function is part of its class's layout.
        let is_for_device = ["__device__", "constexpr", "auto", "virtual"].into_iter().any(has);
        match opening {
            ["using", "namespace"] => Role::Directive,
            ["template", next] if next != "<" => Role::HostOnly,
            ["extern", "template"] => Role::HostOnly,
            _ if tokens.is(self.start, Kind::Pragma) => Role::HostOnly,
            _ if has("__global__") => Role::Kernel,
            _ if self.function_body.is_some() && !is_for_device => Role::HostOnly,
            _ => Role::Other,
        }
    }
}

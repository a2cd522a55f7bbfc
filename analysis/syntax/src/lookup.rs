//! The questions that lowering asks of a unit, and the indexes that narrow each to a few chunks.

use crate::ast::{ChunkId, Decl, Item, Name};
use crate::chunk::Chunk;
use crate::keywords::{is_attribute, is_class_key};
use crate::parse::{Parsed, operator_name};
use crate::token::{Kind, Token, Tokens};
use crate::type_names::class_name;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// One for each method of [`Program`](crate::Program) that returns items.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Lookup {
    Declarations(Name),
    Mentions(Name),
    Kernels,
    Launchers,
    OpenMp,
}

impl Lookup {
    /// The answer, from the parses of the chunks that [`Unit::candidates`](crate::Unit::candidates) names.
    pub fn select<'a>(&self, parses: impl Iterator<Item = &'a Parsed>) -> Arc<[Arc<Item>]> {
        parses
            .flat_map(|parsed| &parsed.items)
            .filter(|item| self.accepts(&item.decl))
            .cloned()
            .collect()
    }

    fn accepts(&self, decl: &Decl) -> bool {
        match (self, decl) {
            (Self::Declarations(name), _) => declares(decl, name),
            (Self::Kernels, Decl::Function(function)) => {
                function.specifiers.is_kernel && function.body.is_some()
            }
            (Self::Kernels, _) => false,
            _ => true,
        }
    }
}

fn declares(decl: &Decl, name: &Name) -> bool {
    let path = match decl {
        Decl::Variable(variable) => {
            return variable.name == *name || variable.bindings.contains(name);
        }
        Decl::Record(record) => return record.name == *name,
        Decl::Enum(list) => {
            return list.name == *name || list.variants.iter().any(|(own, _)| own == name);
        }
        Decl::Alias(alias) => return alias.name == *name,
        Decl::NamespaceAlias { name: own, .. } => return own == name,
        Decl::StaticAssert(_) | Decl::Omp(_) => return false,
        Decl::Function(function) => &function.name,
        Decl::Using(path) | Decl::UsingNamespace(path) | Decl::Instantiation(path) => path,
    };
    path.segments.last().is_some_and(|last| last.name == *name)
}

/// The name of the unnamed record or enum at token `at` of a chunk.
pub(crate) fn anonymous_name(chunk: ChunkId, at: usize) -> Name {
    format!("<unnamed {:x} {at}>", chunk.0).into()
}

pub(crate) fn chunk_of_anonymous(name: &str) -> Option<ChunkId> {
    let (id, _) = name.strip_prefix("<unnamed ")?.split_once(' ')?;
    u64::from_str_radix(id, 16).ok().map(ChunkId)
}

/// For each name, the indices of some chunks, in order.
#[derive(Debug, Default)]
pub(crate) struct Index(FxHashMap<Name, Vec<usize>>);

impl Index {
    pub fn of_mentions(chunks: &[Arc<Chunk>]) -> Self {
        let mut index = Self::default();
        for (number, chunk) in chunks.iter().enumerate() {
            let words = chunk
                .tokens
                .iter()
                .filter(|token| matches!(token.kind, Kind::Identifier | Kind::Keyword));
            words.for_each(|token| index.add(&token.text, number));
        }
        index
    }

    /// Lists every chunk that may declare a name, and few that only use it.
    pub fn of_declarations(chunks: &[Arc<Chunk>]) -> Self {
        let mut index = Self::default();
        for (number, chunk) in chunks.iter().enumerate() {
            declared_names(&chunk.tokens, |name| index.add(name, number));
        }
        index
    }

    pub fn get(&self, name: &str) -> &[usize] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    fn add(&mut self, name: &Name, chunk: usize) {
        match self.0.get_mut(name) {
            Some(chunks) if chunks.last() == Some(&chunk) => {}
            Some(chunks) => chunks.push(chunk),
            None => drop(self.0.insert(name.clone(), vec![chunk])),
        }
    }
}

pub(crate) fn declared_names(tokens: &[Token], mut found: impl FnMut(&Name)) {
    let (mut braces, mut parens) = (0, 0);
    // What follows `enum` or `friend` may be declared outside the braces that it stands in.
    let mut escapes = false;
    for (at, token) in tokens.iter().enumerate() {
        let is_outer = braces == 0 || escapes;
        match token.word() {
            "{" => braces += 1,
            "}" => braces -= 1,
            "(" => parens += 1,
            ")" => parens -= 1,
            "enum" | "friend" => escapes = true,
            ";" => escapes = false,
            "class" | "struct" if is_outer => {
                let name = class_name(tokens, at);
                if tokens.is_name(name) {
                    found(&tokens[name].text);
                }
            }
            "operator" if is_outer => found(&operator_name(tokens, at).0),
            "~" if is_outer => found(&token.text),
            _ if token.kind == Kind::Identifier => {
                let (before, after) = (tokens.word_before(at), tokens.word(at + 1));
                let ends_name = matches!(
                    after,
                    "(" | ")" | "[" | "]" | "{" | "}" | "<" | ";" | "," | "=" | ":" | "asm"
                ) || is_attribute(after);
                let is_declarator = parens == 0
                    || matches!(before, "(" | "*" | "&" | "const")
                        && matches!(after, ")" | "[" | "(");
                if is_outer && (ends_name && is_declarator || is_class_key(before))
                    || is_class_key(before) && after == "{"
                {
                    found(&token.text);
                }
            }
            _ => {}
        }
    }
}

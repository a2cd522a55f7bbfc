//! Tokens, and helpers for runs of them.

use crate::ast::Name;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Identifier,
    /// Told apart from identifiers only after preprocessing.
    Keyword,
    Number,
    Char,
    String,
    Punct,
    /// A character that starts no token.
    Stray,
    /// What follows `ldls:` in a comment.
    Annotation,
    /// `#pragma omp`. The directive's tokens follow, up to an [`Kind::End`].
    Pragma,
    /// `// ldls: assume`, with the condition as its text. Its tokens follow, up to an [`Kind::End`].
    Assume,
    End,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Token {
    pub text: Name,
    pub kind: Kind,
    /// White space came before it.
    pub spaced: bool,
    /// The unit declares a type of this name.
    pub names_type: bool,
    /// The unit declares a template of this name.
    pub names_template: bool,
}

impl Token {
    pub fn new(kind: Kind, text: impl Into<Name>) -> Self {
        Self { text: text.into(), kind, spaced: false, names_type: false, names_template: false }
    }

    /// The text of a keyword or punctuator, and nothing for any other token.
    pub fn word(&self) -> &str {
        if matches!(self.kind, Kind::Keyword | Kind::Punct) { &self.text } else { "" }
    }
}

/// Lookups in a run of tokens that are safe past either end, as `at.wrapping_sub(1)` may be.
pub trait Tokens {
    fn word(&self, at: usize) -> &str;
    fn is(&self, at: usize, kind: Kind) -> bool;

    fn word_before(&self, at: usize) -> &str {
        self.word(at.wrapping_sub(1))
    }

    fn is_name(&self, at: usize) -> bool {
        self.is(at, Kind::Identifier)
    }

    /// The index after the bracket that closes the one at `open`, or the length if none does.
    fn after_group(&self, open: usize) -> usize;

    /// The index after the [`Kind::End`] of the directive or assumption that starts at `start`.
    fn after_directive(&self, start: usize) -> usize;

    /// The text, spaced as it was written.
    fn spell(&self, range: Range<usize>) -> String;
}

impl Tokens for [Token] {
    fn word(&self, at: usize) -> &str {
        self.get(at).map_or("", Token::word)
    }

    fn is(&self, at: usize, kind: Kind) -> bool {
        self.get(at).is_some_and(|token| token.kind == kind)
    }

    fn after_group(&self, open: usize) -> usize {
        let mut depth = 0;
        for (at, token) in self.iter().enumerate().skip(open) {
            match token.word() {
                "(" | "[" | "{" => depth += 1,
                ")" | "]" | "}" => depth -= 1,
                _ => {}
            }
            if depth <= 0 {
                return at + 1;
            }
        }
        self.len()
    }

    fn after_directive(&self, start: usize) -> usize {
        (start..self.len()).find(|&at| self.is(at, Kind::End)).map_or(self.len(), |end| end + 1)
    }

    fn spell(&self, range: Range<usize>) -> String {
        let mut text = String::new();
        for token in self.get(range).unwrap_or_default() {
            if token.spaced && !text.is_empty() {
                text.push(' ');
            }
            text.push_str(&token.text);
        }
        text
    }
}

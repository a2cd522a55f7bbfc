//! Splits a unit's tokens into top-level declarations, looking through namespaces and linkage
//! blocks. In half-typed code the damage is kept to the function whose braces do not match.

use crate::Language;
use crate::ast::Name;
use crate::keywords::{is_attribute, is_class_key, is_specifier, is_type_word};
use crate::token::{Kind, Token, Tokens};
use crate::type_names::{after_angles, after_attributes, after_requirements};
use std::ops::Range;

/// The most tokens before the body of a function that recovery looks for.
const MOST_HEAD_TOKENS: usize = 500;
/// Namespaces that nest deeper are not told apart.
const MOST_NAMESPACES: usize = 64;

pub(crate) struct Run {
    pub tokens: Range<usize>,
    pub namespace: Vec<Name>,
    pub is_function: bool,
    /// A brace that has no partner.
    pub unmatched: Option<usize>,
}

/// `is_unindented` says of each token whether it stands in the first column.
pub(crate) fn split(tokens: &[Token], is_unindented: &[bool], language: Language) -> Vec<Run> {
    let balance = |token: &Token| i64::from(token.word() == "{") - i64::from(token.word() == "}");
    let lacks_closer = tokens.iter().map(balance).sum::<i64>() > 0;
    let splitter = Splitter { tokens, is_unindented, language, lacks_closer };
    let mut runs: Vec<Run> = Vec::new();
    let mut namespace: Vec<Name> = Vec::new();
    // For each open block, the length of `namespace` outside it.
    let mut blocks = Vec::new();
    let mut at = 0;
    while at < tokens.len() {
        if let Some((names, body)) = splitter.block(at) {
            blocks.push(namespace.len());
            namespace.extend(names.into_iter().take(MOST_NAMESPACES - namespace.len()));
            at = body;
        } else if tokens.word(at) == ";" {
            at += 1;
        } else if tokens.word(at) == "}"
            && let Some(outside) = blocks.pop()
        {
            namespace.truncate(outside);
            at += 1;
        } else {
            let mut run = Run {
                tokens: at..at + 1,
                namespace: namespace.clone(),
                is_function: false,
                unmatched: None,
            };
            if tokens.word(at) == "}" {
                // A function ended too early: what came since is the rest of it.
                if let Some(last) =
                    runs.iter().rev().take(MOST_HEAD_TOKENS).position(|run| run.is_function)
                {
                    runs.truncate(runs.len() - last);
                    run = runs.pop().unwrap_or(run);
                }
                run.tokens.end = at + 1;
                run.unmatched = Some(at);
            } else {
                splitter.declaration(&mut run);
            }
            at = run.tokens.end;
            runs.push(run);
        }
    }
    runs
}

struct Splitter<'a> {
    tokens: &'a [Token],
    is_unindented: &'a [bool],
    language: Language,
    lacks_closer: bool,
}

impl Splitter<'_> {
    /// The names of the namespace or linkage block that opens at `at`, and where its body starts.
    fn block(&self, at: usize) -> Option<(Vec<Name>, usize)> {
        let tokens = self.tokens;
        let is_inline = tokens.word(at) == "inline";
        let mut next = at + usize::from(is_inline) + 1;
        let mut names = Vec::new();
        match tokens.word(next - 1) {
            "extern" if tokens.is(next, Kind::String) => next += 1,
            "namespace" => loop {
                next = after_attributes(tokens, next);
                if tokens.is_name(next) {
                    names.extend(
                        (!is_inline && tokens.word(next - 1) != "inline")
                            .then(|| tokens[next].text.clone()),
                    );
                } else if !matches!(tokens.word(next), "::" | "inline") {
                    break;
                }
                next += 1;
            },
            _ => return None,
        }
        (tokens.word(next) == "{").then_some((names, next + 1))
    }

    /// Extends `run` to the end of the declaration that it starts.
    fn declaration(&self, run: &mut Run) {
        let tokens = self.tokens;
        let mut at = run.tokens.start;
        while tokens.is(at, Kind::Annotation) || tokens.is(at, Kind::Assume) {
            at = if tokens.is(at, Kind::Assume) { tokens.after_directive(at) } else { at + 1 };
        }
        // A function's variants stay with it.
        while tokens.is(at, Kind::Pragma)
            && [1, 2].map(|it| tokens.get(at + it).map(|it| &*it.text))
                == [Some("declare"), Some("variant")]
        {
            at = tokens.after_directive(at);
        }
        let start = at;
        if tokens.is(start, Kind::Pragma) {
            run.tokens.end = tokens.after_directive(start);
            return;
        } else if self.block(start).is_some() {
            run.tokens.end = start;
            return;
        }
        let is_statement =
            matches!(tokens.word(start), "for" | "if" | "while" | "switch" | "else" | "do");
        let (mut has_params, mut has_value, mut has_initializers) = (false, false, false);
        let mut parens = 0_usize;
        while at < tokens.len() {
            let before = tokens.word_before(at);
            match tokens.word(at) {
                "__global__" if has_params && parens == 0 && !self.is_in_head(start, at) => break,
                _ if parens > 0 && self.starts_definition(at) => break,
                _ if let Some(end) = after_requirements(tokens, at) => at = end - 1,
                "<" if before == "template" => at = after_angles(tokens, at) - 1,
                "(" => {
                    has_params |= parens == 0 && !is_attribute(before) && before != "decltype";
                    parens += 1;
                }
                ")" => {
                    parens = parens.saturating_sub(1);
                    if parens == 0 && self.language == Language::C {
                        at = old_style_body(tokens, at).map_or(at, |body| body - 1);
                    }
                }
                "=" if parens == 0 && before != "operator" => has_value = true,
                ":" if parens == 0 => has_initializers = has_params,
                ";" => {
                    at += 1;
                    break;
                }
                "}" => break,
                "{" => {
                    let is_initializer =
                        has_initializers && (tokens.is_name(at - 1) || before == ">");
                    let is_body = has_params
                        && !has_value
                        && !is_initializer
                        && (parens == 0 || self.is_unclosed(at));
                    run.is_function |= is_body && !is_statement;
                    match self.after_braces(at, is_body) {
                        Ok(end) if !is_body || tokens.word(end) == "catch" => at = end - 1,
                        Ok(end) => {
                            at = end + usize::from(tokens.word(end) == ";");
                            break;
                        }
                        Err(end) => {
                            run.unmatched = Some(at);
                            at = end;
                            break;
                        }
                    }
                }
                _ => {}
            }
            at += 1;
        }
        run.tokens.end = at;
    }

    /// Whether the parentheses before `at` could be those of a macro that was not defined.
    fn is_in_head(&self, start: usize, at: usize) -> bool {
        self.tokens.word(start) != "__global__" && !self.is_unindented[at]
    }

    /// Whether the `{` at `open` starts a body though the parameters lack their `)`.
    fn is_unclosed(&self, open: usize) -> bool {
        let head = &self.tokens[..self.tokens.len().min(open + MOST_HEAD_TOKENS)];
        !matches!(head.word(head.after_group(open)), ")" | "," | "(" | ".")
    }

    /// The index after the `}` that closes the `{` at `open`, or else where the next declaration
    /// seems to start.
    fn after_braces(&self, open: usize, is_body: bool) -> Result<usize, usize> {
        let mut depth = 0;
        for at in open..self.tokens.len() {
            match self.tokens.word(at) {
                "{" => depth += 1,
                "}" if depth == 1 => return Ok(at + 1),
                "}" => depth -= 1,
                word if self.lacks_closer
                    && (is_body && self.starts_definition(at) || word == "__global__") =>
                {
                    let is_comment = |at: &usize| self.tokens.is(at - 1, Kind::Annotation);
                    return Err((open + 1..=at)
                        .rev()
                        .take_while(is_comment)
                        .last()
                        .map_or(at, |at| at - 1));
                }
                _ => {}
            }
        }
        Err(self.tokens.len())
    }

    /// Whether a function's definition, a template or a namespace starts in the first column at `at`.
    fn starts_definition(&self, at: usize) -> bool {
        if !self.is_unindented[at] {
            return false;
        }
        let head = &self.tokens[..self.tokens.len().min(at + MOST_HEAD_TOKENS)];
        if matches!(head.word(at), "template" | "namespace" | "__global__") {
            return true;
        }
        let is_type_part = |next: &usize| {
            let word = head.word(*next);
            head.is_name(*next)
                || is_specifier(word)
                || is_type_word(word)
                || is_class_key(word)
                || matches!(word, "*" | "&" | "::")
        };
        let open = at + (at..).take_while(is_type_part).count();
        open >= at + 2
            && head.is_name(open - 1)
            && head.word(open) == "("
            && head.word(head.after_group(open)) == "{"
    }
}

/// The `{` of a definition in the style of K&R, whose list of names ends at `close`.
pub(crate) fn old_style_body(tokens: &[Token], close: usize) -> Option<usize> {
    let next = tokens.word(close + 1);
    let declares =
        tokens.is_name(close + 1) || is_type_word(next) || is_specifier(next) || is_class_key(next);
    if !declares
        || !tokens.is_name(close.wrapping_sub(1))
        || !matches!(tokens.word_before(close - 1), "(" | ",")
    {
        return None;
    }
    let end =
        (close..close + MOST_HEAD_TOKENS).find(|&at| matches!(tokens.word(at), "{" | "=" | "}"))?;
    (tokens.word(end) == "{" && tokens.word(end - 1) == ";").then_some(end)
}

//! Finds the names that a unit declares as types and as templates, without parsing it. C and C++
//! cannot be parsed without knowing them, and tree-sitter keeps no symbol table.

use crate::Language;
use crate::ast::Name;
use crate::keywords::{is_attribute, is_class_key, is_library_type, is_type_word};
use crate::token::{Kind, Token, Tokens};
use rustc_hash::FxHashMap;

/// How far the search for a declared name goes, so that broken code costs linear time.
const MOST_TOKENS: usize = 2000;

/// How deep it goes into brackets, for the same reason.
const MOST_DEPTH: i32 = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Uses {
    is_type: bool,
    is_template: bool,
    is_variable: bool,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct TypeNames(FxHashMap<Name, Uses>);

pub(crate) fn declared(tokens: &[Token], language: Language) -> TypeNames {
    let mut uses = FxHashMap::<Name, Uses>::default();
    let mut found = |at: usize, set: fn(&mut Uses)| {
        if tokens.is_name(at) {
            set(uses.entry(tokens[at].text.clone()).or_default());
        }
    };
    let mut header_end = 0;
    for (at, token) in tokens.iter().enumerate().filter(|(_, token)| token.kind == Kind::Keyword) {
        match token.word() {
            "template" if tokens.word(at + 1) == "<" && at >= header_end => {
                header_end = after_angles(tokens, at + 1);
                found(template_name(tokens, header_end), |uses| uses.is_template = true);
            }
            "typedef" => {
                typedef_names(tokens, at).for_each(|at| found(at, |uses| uses.is_type = true))
            }
            "using" if tokens.word(at + 2) == "=" => found(at + 1, |uses| uses.is_type = true),
            word if is_class_key(word) && language != Language::C && at >= header_end => {
                found(class_name(tokens, at), |uses| uses.is_type = true);
            }
            word if is_type_word(word) => {
                // `double a, delta_t;` declares variables, whatever they are called.
                let mut name = at + 1;
                while tokens.is_name(name) && !tokens.is_name(name + 1) {
                    if is_library_type(&tokens[name].text) {
                        found(name, |uses| uses.is_variable = true);
                    }
                    name += if tokens.word(name + 1) == "," { 2 } else { break };
                }
            }
            _ => {}
        }
    }
    TypeNames(uses)
}

impl TypeNames {
    /// Sets [`Token::names_type`] and [`Token::names_template`].
    pub fn mark(&self, tokens: &mut [Token]) {
        for token in tokens.iter_mut().filter(|token| token.kind == Kind::Identifier) {
            let uses = self.0.get(&token.text).copied().unwrap_or_default();
            token.names_type = uses.is_type || !uses.is_variable && is_library_type(&token.text);
            token.names_template = uses.is_template;
        }
    }
}

/// The index after the `>` that closes the `<` at `open`, taking every `<` for a bracket.
pub(crate) fn after_angles(tokens: &[Token], open: usize) -> usize {
    let (mut angles, mut parens) = (0, 0);
    for at in open..tokens.len().min(open + MOST_TOKENS) {
        match tokens.word(at) {
            "(" => parens += 1,
            ")" => parens -= 1,
            "<" if parens == 0 => angles += 1,
            ">" if parens == 0 => angles -= 1,
            ";" => break,
            _ => {}
        }
        if angles + parens > MOST_DEPTH {
            break;
        } else if angles == 0 {
            return at + 1;
        }
    }
    open + 1
}

/// The index of the first token from `at` on that belongs to no attribute.
pub(crate) fn after_attributes(tokens: &[Token], mut at: usize) -> usize {
    loop {
        let open = match (tokens.word(at), tokens.word(at + 1)) {
            ("[", "[") => at,
            (word, "(") if is_attribute(word) => at + 1,
            _ => return at,
        };
        let mut depth = 0;
        let ends = |&at: &usize| {
            depth += i32::from(matches!(tokens.word(at), "(" | "["))
                - i32::from(matches!(tokens.word(at), ")" | "]"));
            depth == 0 || depth > MOST_DEPTH
        };
        match (open..tokens.len().min(open + MOST_TOKENS)).find(ends) {
            Some(close) if depth == 0 => at = close + 1,
            _ => return at,
        }
    }
}

/// Whether a name is spelled as macros are.
pub(crate) fn is_like_a_macro(tokens: &[Token], at: usize) -> bool {
    tokens.is_name(at) && tokens[at].text.len() > 2 && !tokens[at].text.contains(char::is_lowercase)
}

/// Where the name starts after the `class` or `struct` at `key`. In `class API Mat { ... }`, a
/// macro whose header is missing stands before it; `struct RGB colour{}` declares a variable.
pub(crate) fn class_name(tokens: &[Token], key: usize) -> usize {
    let first = after_attributes(tokens, key + 1);
    if !is_like_a_macro(tokens, first) {
        return first;
    }
    let end = if tokens.word(first + 1) == "(" { tokens.after_group(first + 1) } else { first + 1 };
    let name = after_attributes(tokens, end);
    let is_final = |at: usize| tokens.get(at).is_some_and(|it| it.text == "final");
    let has_members = |open: usize| {
        let next = (open..tokens.len().min(open + MOST_TOKENS)).map(|at| tokens.word(at));
        next.take_while(|word| *word != "}").any(|word| matches!(word, ";" | ":"))
    };
    let is_class = tokens.word(key) == "class";
    let is_head = match tokens.word(name + 1) {
        ":" => {
            !matches!(tokens.word_before(key), "(" | "const") && !tokens.is(name + 2, Kind::Number)
        }
        "{" => is_class || has_members(name + 1),
        ";" => is_class,
        "<" => true,
        _ => is_final(name + 1),
    };
    if tokens.is_name(name) && !is_final(name) && is_head { name } else { first }
}

/// Where the name stands that the declaration after a template header declares.
fn template_name(tokens: &[Token], start: usize) -> usize {
    let mut at = start;
    while at < tokens.len().min(start + MOST_TOKENS) {
        at = after_attributes(tokens, at);
        match tokens.word(at) {
            word if is_class_key(word) && at == start => return class_name(tokens, at),
            "<" => at = after_angles(tokens, at),
            "(" | "=" | ";" | "{" | "[" => break,
            "template" if at > start + MOST_DEPTH as usize => break,
            _ => at += 1,
        }
    }
    at.wrapping_sub(1)
}

fn typedef_names(tokens: &[Token], typedef: usize) -> impl Iterator<Item = usize> {
    let mut names = Vec::new();
    let mut depth = 0;
    let mut at = typedef + 1;
    while at < tokens.len().min(typedef + 10 * MOST_TOKENS) && (0..=MOST_DEPTH).contains(&depth) {
        let is_pointer = |at| matches!(tokens.word(at), "*" | "&");
        match tokens.word(at) {
            ";" if depth == 0 => break,
            "typedef" if depth == 0 => break,
            "(" if depth == 0 && is_pointer(at + 1) => {
                names.push(at + 2);
                depth += 1;
            }
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth -= 1,
            "<" if depth == 0 => at = after_angles(tokens, at) - 1,
            _ if depth == 0
                && matches!(tokens.word(at + 1), ";" | "," | "[" | "(" | "__attribute__") =>
            {
                names.push(at)
            }
            _ => {}
        }
        at += 1;
    }
    names.into_iter()
}

/// The end of the `requires (params) { ... }` that starts at `at`. One that follows a function's
/// head is a clause, and the braces are then the function's.
pub(crate) fn after_requirements(tokens: &[Token], at: usize) -> Option<usize> {
    let is_requires = |at: usize| tokens.get(at).is_some_and(|token| token.text == "requires");
    let is_operand = is_requires(at)
        && (is_requires(at.wrapping_sub(1))
            || matches!(
                tokens.word_before(at),
                "=" | "(" | "&&" | "||" | "!" | "return" | "<" | ","
            ));
    let body =
        if is_operand && tokens.word(at + 1) == "(" { tokens.after_group(at + 1) } else { at + 1 };
    (is_operand && tokens.word(body) == "{").then(|| tokens.after_group(body))
}

//! What C and C++ leave ambiguous without a symbol table: which names are types, and which `<`
//! opens template arguments. The unit's declarations decide, and then how the chunk uses a name.

use crate::ast::Name;
use crate::chunk::launch_opener;
use crate::keywords::{is_cast, is_class_key, is_specifier, is_type_word};
use crate::token::{Kind, Token, Tokens};
use crate::type_names::after_attributes;
use crate::{Chunk, Language};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// The most tokens, outside nested brackets, in one template argument list.
const MOST_ANGLE_TOKENS: usize = 1000;

pub(super) struct Shape<'a> {
    pub tokens: &'a [Token],
    pub is_c: bool,
    /// For each token, the index after it or, if it opens a bracket, after its partner.
    after: Vec<u32>,
    variables: FxHashSet<&'a str>,
    types: FxHashSet<&'a str>,
}

impl<'a> Shape<'a> {
    pub fn new(chunk: &'a Chunk) -> Self {
        let tokens = &chunk.tokens[..];
        let (variables, types) = (FxHashSet::default(), FxHashSet::default());
        let mut shape = Self {
            tokens,
            is_c: chunk.language == Language::C,
            after: match_brackets(tokens),
            variables,
            types,
        };
        shape.read_uses();
        if !shape.is_c {
            // Inner lists come first, so that outer ones can step over them.
            for open in (1..tokens.len()).rev().filter(|&at| tokens.word(at) == "<") {
                if let Some(end) = shape.template_arguments_end(open) {
                    shape.after[open] = end as u32;
                }
            }
        }
        shape
    }

    pub fn word(&self, at: usize) -> &'a str {
        self.tokens.get(at).map_or("", Token::word)
    }

    /// The index after the token, bracketed group or directive at `at`.
    pub fn after(&self, at: usize) -> usize {
        self.after.get(at).map_or(at + 1, |&after| after as usize)
    }

    pub fn opens_template(&self, at: usize) -> bool {
        self.word(at) == "<" && self.after(at) > at + 1
    }

    /// What the brackets that open at `open` hold.
    pub fn inside(&self, open: usize) -> Range<usize> {
        (open + 1).min(self.tokens.len())
            ..(self.after(open) - 1).max(open + 1).min(self.tokens.len())
    }

    /// The indices in `range` that no bracket within it encloses.
    pub fn outermost(&self, range: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        std::iter::successors(Some(range.start), |&at| Some(self.after(at)))
            .take_while(move |&at| at < range.end)
    }

    /// The parts of `range` between its outermost `separator`s; none if it is empty.
    pub fn split(&self, range: Range<usize>, separator: &str) -> Vec<Range<usize>> {
        let mut parts = Vec::new();
        let (mut start, mut questions) = (range.start, 0);
        for at in self.outermost(range.clone()) {
            match self.word(at) {
                "?" => questions += 1,
                ":" if questions > 0 => questions -= 1,
                word if word == separator => parts.push(std::mem::replace(&mut start, at + 1)..at),
                _ => {}
            }
        }
        parts.extend((!range.is_empty()).then_some(start..range.end));
        parts
    }

    pub fn is_variable(&self, at: usize) -> bool {
        self.tokens.is_name(at) && self.variables.contains(self.tokens[at].text.as_str())
    }

    fn is_type_name(&self, at: usize) -> bool {
        self.tokens.is_name(at)
            && (self.tokens[at].names_type || self.types.contains(self.tokens[at].text.as_str()))
            && !self.is_variable(at)
    }

    /// Whether the path in `range` is known to name a type.
    pub fn is_type_path(&self, range: Range<usize>) -> bool {
        let last = self.outermost(range).filter(|&at| self.word(at) != "<").last();
        last.is_some_and(|last| {
            self.is_type_name(last) || self.tokens.word_before(last) == "decltype"
        })
    }

    /// The end of the possibly qualified name that starts at `start`.
    pub fn path_end(&self, start: usize) -> Option<usize> {
        let mut end = None;
        let mut at = start + usize::from(self.word(start) == "::");
        loop {
            at += usize::from(at > start && self.word(at) == "template");
            at = match self.word(at) {
                "operator" => operator_name(self.tokens, at).1,
                "~" if at > start && self.tokens.is_name(at + 1) => at + 2,
                "decltype" if self.word(at + 1) == "(" => self.after(at + 1),
                word if self.tokens.is_name(at) || is_cast(word) => at + 1,
                _ => return end,
            };
            at = if self.opens_template(at) { self.after(at) } else { at };
            end = Some(at);
            if self.word(at) != "::" {
                return end;
            }
            at += 1;
        }
    }

    pub fn after_specifiers(&self, mut at: usize) -> usize {
        loop {
            at = after_attributes(self.tokens, at);
            if !is_specifier(self.word(at))
                || self.word(at) == "_Atomic" && self.word(at + 1) == "("
            {
                return at;
            }
            at += 1;
        }
    }

    /// The end of the type's name that starts at `start`, and whether it is surely a type.
    pub fn type_name_end(&self, start: usize) -> Option<(usize, bool)> {
        match self.word(start) {
            word if is_type_word(word) => {
                let mut end = start + 1;
                while is_type_word(self.word(self.after_specifiers(end))) {
                    end = self.after_specifiers(end) + 1;
                }
                Some((end, true))
            }
            "_Atomic" => Some((self.after(start + 1), true)),
            word if is_class_key(word) => {
                Some((self.path_end(after_attributes(self.tokens, start + 1))?, true))
            }
            _ => self.path_end(start).map(|end| (end, self.is_type_path(start..end))),
        }
    }

    /// Whether `range` is a type, as in a cast, and not an expression.
    pub fn is_type_id(&self, range: Range<usize>) -> bool {
        let start = self.after_specifiers(range.start);
        let Some((end, is_known)) = self.type_name_end(start) else { return false };
        let is_known = is_known || start > range.start;
        let next = self.after_specifiers(end);
        match self.word(next) {
            _ if next >= range.end => is_known || next > end,
            _ if matches!(self.word(range.end - 1), "*" | "&" | "&&" | "const" | "restrict") => {
                true
            }
            "(" => {
                self.word(start) == "void"
                    || self.word(next + 1) == "*" && self.word(next + 2) == ")"
                    || self.is_pointer_declarator(next)
                    || is_known && self.starts_parameter(next + 1)
                    || self.declares_parameter(next + 1)
            }
            "*" | "&" | "[" | "..." => is_known,
            _ => false,
        }
    }

    /// Whether `(*name)[` or `(*name)(` starts at `open`, with or without the name.
    pub fn is_pointer_declarator(&self, open: usize) -> bool {
        let mut inside = self.outermost(self.inside(open));
        self.word(open) == "("
            && inside.next().is_some_and(|first| matches!(self.word(first), "*" | "&"))
            && inside.all(|at| {
                self.tokens.is_name(at)
                    || matches!(self.word(at), "*" | "[")
                    || is_specifier(self.word(at))
            })
            && matches!(self.word(self.after(open)), "(" | "[")
    }

    /// Whether a parameter's declaration, and not an argument, starts at `at`.
    pub fn starts_parameter(&self, at: usize) -> bool {
        let start = self.after_specifiers(at);
        self.type_name_end(start).is_some_and(|(end, is_known)| {
            let is_temporary =
                matches!(self.word(end), "(" | "{") && !self.is_pointer_declarator(end);
            (is_known || start > at) && !is_temporary
                || self.tokens.is_name(self.after_specifiers(end))
        })
    }

    /// Whether a type and then a name start at `at`, as no argument does.
    fn declares_parameter(&self, at: usize) -> bool {
        self.type_name_end(self.after_specifiers(at)).is_some_and(|(end, is_known)| {
            let is_operator = |at: &usize| {
                is_known && matches!(self.word(*at), "*" | "&" | "&&")
                    || is_specifier(self.word(*at))
            };
            self.tokens.is_name(end + (end..).take_while(is_operator).count())
        })
    }

    /// Notes the names that stand where only a type can, or only a variable.
    fn read_uses(&mut self) {
        let tokens = self.tokens;
        let mut typedef_end = 0;
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            if token.word() == "typedef" && at >= typedef_end {
                typedef_end = self
                    .outermost(at..tokens.len())
                    .find(|&at| self.word(at) == ";")
                    .unwrap_or(tokens.len());
            } else if token.kind == Kind::Identifier {
                if self.is_used_as_type(at) {
                    self.types.insert(&token.text);
                } else if at >= typedef_end && self.is_used_as_variable(at) {
                    self.variables.insert(&token.text);
                }
            }
            at = if token.kind == Kind::Pragma { self.after(at) } else { at + 1 };
        }
    }

    fn is_used_as_type(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let (before, after) = (tokens.word_before(at), self.word(at + 1));
        match (before, after) {
            (_, "::" | "<") => false,
            _ if is_class_key(before) => !self.is_c,
            ("typename" | "new", _) | ("using", "=") => true,
            ("...", _) => matches!(tokens.word_before(at - 1), "typename" | "class"),
            (_, "*" | "&")
                if matches!(self.word(at + 2), ")" | "," | ">" | "const" | "restrict") =>
            {
                true
            }
            ("(", ")") => {
                let operand = if self.word(at + 2) == "(" { self.after(at + 2) } else { at + 2 };
                let is_operand = tokens.is_name(operand) || tokens.is(operand, Kind::Number);
                is_operand && tokens.is(at.wrapping_sub(2), Kind::Punct) && self.word(at - 2) != ")"
            }
            (";" | "{" | "}", "*" | "&") => tokens.is_name(at + 2) && self.word(at + 3) == "=",
            _ => tokens.is_name(at + 1) && !is_type_word(before),
        }
    }

    fn is_used_as_variable(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let before = tokens.word_before(at);
        let follows_type =
            |at: usize| is_type_word(tokens.word_before(at)) || tokens.is_name(at.wrapping_sub(1));
        match self.word(at + 1) {
            _ if matches!(before, "." | "->" | "::") => false,
            "=" | "." | "->" | "++" | "--" | "+=" | "-=" | "+" | "-" | "/" | "%" | "==" | "!="
            | "<=" => true,
            "," | ";" | ")" | "[" | ":" | ">" if follows_type(at) => true,
            "," | ";" | ")" | "[" => matches!(before, "*" | "&" | "restrict"),
            _ => false,
        }
    }

    /// The `...` of the fold expression whose parenthesis is at `open`.
    pub fn fold_ellipsis(&self, open: usize) -> Option<usize> {
        let inside = self.inside(open);
        let is_operator = |at: usize| {
            inside.contains(&at)
                && self.tokens.is(at, Kind::Punct)
                && !matches!(self.word(at), ")" | "]" | "}" | ">")
        };
        let at = self
            .outermost(inside.clone())
            .find(|&at| self.word(at) == "..." && self.word(at - 1) != "sizeof")?;
        let (is_first, is_last) = (at == inside.start, at + 1 == inside.end);
        let is_fold = (is_first || is_operator(at - 1)) && (is_last || is_operator(at + 1));
        (is_fold && inside.len() > 2).then_some(at)
    }

    /// Whether the `]` at `close` ends a lambda's captures, and not a subscript.
    fn ends_captures(&self, close: usize) -> bool {
        let open = (0..close)
            .rev()
            .take(MOST_ANGLE_TOKENS)
            .find(|&at| self.word(at) == "[" && self.after(at) == close + 1);
        open.is_some_and(|open| {
            matches!(
                self.tokens.word_before(open),
                "(" | "," | "=" | "{" | "}" | ";" | "return" | "?" | ":"
            )
        })
    }

    /// Whether the token at `at` stands between a `case` and its colon.
    pub fn is_in_case_label(&self, at: usize) -> bool {
        let before = (0..at).rev().map(|at| self.word(at));
        before.take(MOST_ANGLE_TOKENS).find(|word| matches!(*word, "case" | ":" | ";" | "{" | "}"))
            == Some("case")
    }

    fn template_arguments_end(&self, open: usize) -> Option<usize> {
        let tokens = self.tokens;
        let name = &tokens[open - 1];
        let before = tokens.word_before(open - 1);
        let is_member = matches!(before, "." | "->");
        let is_operator =
            matches!(name.word(), ")" | "]") && open > 2 && tokens.word(open - 3) == "operator";
        let is_lambda = name.word() == "]" && self.ends_captures(open - 1);
        let is_certain = name.word() == "template"
            || is_cast(name.word())
            || before == "template"
            || is_operator
            || is_lambda;
        if !is_certain && (name.kind != Kind::Identifier || launch_opener(tokens, open).is_some()) {
            return None;
        }
        let first = self.word(open + 1);
        let takes_type = is_specifier(first) || is_type_word(first) && self.word(open + 2) != "(";
        let takes_number = tokens.is(open + 1, Kind::Number)
            && self.word(open + 2) == ">"
            && self.word(open + 3) == "(";
        let is_declared = is_certain
            || takes_type
            || takes_number
            || name.names_template && !is_member && !self.is_variable(open - 1);
        if !is_declared && !is_member && before != "::" && self.is_variable(open - 1) {
            return None;
        }
        let ends = |at: &usize| match self.word(*at) {
            ">" | ";" | ")" | "]" | "}" => true,
            "&&" | "||" | "?" => {
                !is_declared
                    && self.word(at + 1) != ">"
                    && !self.is_type_name(open + 1)
                    && before != "::"
            }
            "=" => name.word() != "template" && !is_lambda,
            _ => false,
        };
        let close = self
            .outermost(open + 1..tokens.len())
            .take(MOST_ANGLE_TOKENS)
            .find(ends)
            .filter(|&at| self.word(at) == ">")?;
        let fits = match self.word(close + 1) {
            _ if is_declared => true,
            "(" => true,
            _ if is_member => false,
            "::" | "{" | "," | ")" | ";" | "..." | "<<" | "<" | "*" | "&" | "&&" | "||" | "="
            | "?" | ":" | "[" => true,
            ">" => {
                matches!(before, "::" | "<" | "," | "const" | "typename")
                    || self.is_type_name(open + 1)
            }
            word => tokens.is_name(close + 1) || is_specifier(word) || word == "operator",
        };
        fits.then_some(close + 1)
    }
}

/// Pairs brackets, and the ends of directives. A brace closes all that is open inside it.
fn match_brackets(tokens: &[Token]) -> Vec<u32> {
    let mut after: Vec<u32> = (1..=tokens.len() as u32).collect();
    let mut open: Vec<usize> = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let opener = match (token.kind, token.word()) {
            (Kind::Pragma | Kind::Assume, _) | (_, "(" | "[" | "{") => {
                open.push(at);
                continue;
            }
            (Kind::End, _) => "",
            (_, ")") => "(",
            (_, "]") => "[",
            (_, "}") => "{",
            _ => continue,
        };
        let is_weaker =
            |word: &str| word != opener && (opener.is_empty() || opener == "{" && !word.is_empty());
        while open.pop_if(|&mut last| is_weaker(tokens.word(last))).is_some() {}
        if let Some(last) = open.pop_if(|&mut last| tokens.word(last) == opener) {
            after[last] = at as u32 + 1;
        }
    }
    after
}

/// The name and the end of the `operator` at `keyword`. A conversion's name is the bare keyword.
pub(crate) fn operator_name(tokens: &[Token], keyword: usize) -> (Name, usize) {
    let first = keyword + 1;
    let is_symbol = tokens.is(first, Kind::Punct) && tokens.word(first) != "::";
    let stops = |at: &usize| matches!(tokens.word(*at), "(" | ";" | "{" | "operator");
    let end = match (tokens.word(first), tokens.word(first + 1)) {
        ("(", ")") | ("[", "]") | (">", ">") | ("<=", ">") => first + 2,
        _ if is_symbol => first + 1,
        _ => (first..tokens.len()).find(stops).unwrap_or(tokens.len()),
    };
    if is_symbol || matches!(tokens.word(first), "new" | "delete") {
        (tokens[keyword..end].iter().map(|token| token.text.as_str()).collect(), end)
    } else {
        (Name::new_static("operator"), end)
    }
}

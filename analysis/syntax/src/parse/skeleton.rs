//! The text that tree-sitter is given: the shape of the tokens, with nothing ambiguous left.
//!
//! Every name becomes `x`, however qualified, every run of type keywords `int`, and every literal
//! `0`. Specifiers, attributes and template headers are left out, and `<` is written `<=`. Where
//! the grammar could read either a type or an expression, a `const` or a `*` that stands for no
//! token decides. Each piece remembers its tokens, from which the syntax tree takes all it says.

use super::directive;
use super::shape::Shape;
use crate::chunk::launch_opener;
use crate::keywords::{is_attribute, is_class_key, is_specifier, is_type_word};
use crate::limits;
use crate::split::old_style_body;
use crate::token::{Kind, Tokens};
use crate::type_names::{after_requirements, class_name, is_like_a_macro};
use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    /// Where it starts in the text.
    pub offset: usize,
    /// The first of the left-out tokens before it.
    pub lead: usize,
    pub start: usize,
    pub end: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fragment {
    Declarations,
    Expression,
    Type,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Namespace,
    Class,
    Code,
}

/// Calls whose arguments are not all expressions.
pub(super) fn takes_a_type(name: &str) -> bool {
    matches!(
        name,
        "va_arg" | "__builtin_va_arg" | "offsetof" | "__builtin_offsetof" | "_Generic" | "typeid"
    )
}

pub(super) fn render(
    shape: &Shape<'_>,
    range: Range<usize>,
    fragment: Fragment,
) -> (String, Vec<Piece>) {
    let (prefix, suffix, scope) = match fragment {
        Fragment::Declarations => ("", "", Scope::Namespace),
        Fragment::Expression => ("x=(0,", ");", Scope::Code),
        Fragment::Type => ("using x=", ";", Scope::Code),
    };
    let mut writer = Writer {
        shape,
        text: String::with_capacity(range.len() * 3),
        pieces: Vec::with_capacity(range.len()),
        at: range.start,
        lead: range.start,
        recent: [""; 2],
        scopes: vec![scope],
        class_body: None,
        launch_end: None,
        new_type: None,
        suffix,
    };
    writer.insert(prefix);
    while writer.at < range.end {
        writer.step();
    }
    writer.insert(writer.suffix);
    (writer.text, writer.pieces)
}

struct Writer<'a> {
    shape: &'a Shape<'a>,
    text: String,
    pieces: Vec<Piece>,
    at: usize,
    lead: usize,
    /// The text of the last piece, and of the one before it.
    recent: [&'a str; 2],
    scopes: Vec<Scope>,
    /// The `{` of the class whose head was just written.
    class_body: Option<usize>,
    /// The `>>>` of the launch that is open.
    launch_end: Option<usize>,
    /// Where the type of the last `new` starts.
    new_type: Option<usize>,
    suffix: &'static str,
}

impl<'a> Writer<'a> {
    /// Writes `text` for the tokens up to `end`.
    fn write(&mut self, text: &'a str, end: usize) {
        let end = end.min(self.shape.tokens.len());
        self.pieces.push(Piece { offset: self.text.len(), lead: self.lead, start: self.at, end });
        self.text.push_str(text);
        self.text.push(' ');
        self.recent = [text, self.recent[0]];
        if end > self.at {
            (self.at, self.lead) = (end, end);
        }
    }

    /// Writes `text` for no token.
    fn insert(&mut self, text: &'a str) {
        self.write(text, self.at);
    }

    fn scope(&self) -> Scope {
        self.scopes.last().copied().unwrap_or(Scope::Namespace)
    }

    fn is_at_start(&self) -> bool {
        matches!(self.recent[0], "" | ";" | "{" | "}" | "(){" | "static_assert(0);")
    }

    fn step(&mut self) {
        let (shape, at) = (self.shape, self.at);
        if let Some(end) = self.left_out() {
            self.at = end;
            return;
        }
        match shape.tokens[at].kind {
            Kind::Identifier if let Some(end) = after_requirements(shape.tokens, at) => {
                self.write("0", end)
            }
            Kind::Identifier => self.name(),
            Kind::Number | Kind::Char => self.write("0", at + 1),
            Kind::String => {
                // Macros of unread headers stand between strings, as `PRId64` does.
                let is_part =
                    |at: &usize| shape.tokens.is(*at, Kind::String) || shape.tokens.is_name(*at);
                self.write("\"\"", at + (at..).take_while(is_part).count());
            }
            Kind::Pragma if self.scope() != Scope::Code => {
                self.write("static_assert(0);", shape.after(at))
            }
            Kind::Pragma if directive::governs_statement(shape, at) => {
                self.write("while(0)", shape.after(at))
            }
            Kind::Pragma | Kind::Assume => self.write(";", shape.after(at)),
            Kind::Keyword => self.keyword(),
            Kind::Punct => self.punctuator(),
            Kind::Stray | Kind::Annotation | Kind::End => self.write("@", at + 1),
        }
    }

    /// The end of what starts here and is not written.
    fn left_out(&self) -> Option<usize> {
        let (shape, at) = (self.shape, self.at);
        let (token, next) = (&shape.tokens[at], shape.word(at + 1));
        let in_code = self.scope() == Scope::Code;
        let after_operand = if next == "(" { shape.after(at + 1) } else { at + 1 };
        match token.word() {
            "" => match (token.kind, token.text.as_str()) {
                (Kind::Annotation, _) => Some(at + 1),
                (Kind::Assume, _) => {
                    let continues = matches!(shape.word(shape.after(at)), "else" | "catch");
                    (!in_code || !self.is_at_start() || continues).then(|| shape.after(at))
                }
                (Kind::Identifier, "override" | "final") if self.recent[0] == ")" && !in_code => {
                    Some(at + 1)
                }
                (Kind::Identifier, "requires")
                    if !shape.is_c && (!in_code || matches!(self.recent[0], "]" | ")")) =>
                {
                    self.constraint_end()
                }
                (Kind::Identifier, "concept")
                    if !in_code && shape.word(at + 2) == "=" && at > self.lead =>
                {
                    shape.outermost(at..shape.tokens.len()).find(|&at| shape.word(at) == ";")
                }
                // A concept before `auto`.
                (Kind::Identifier, _)
                    if let Some(end) =
                        shape.path_end(at).filter(|&end| shape.word(end) == "auto") =>
                {
                    Some(end)
                }
                (Kind::Identifier, _) if !in_code => {
                    self.is_undefined_macro(after_operand).then_some(after_operand)
                }
                _ => None,
            },
            "<" if self.recent[0] == "]" && shape.opens_template(at) => Some(shape.after(at)),
            "..." if shape.is_in_case_label(at) => {
                shape.outermost(at..shape.tokens.len()).find(|&at| shape.word(at) == ":")
            }
            // The grammar has no pack of pointers.
            "*" if next == "..." => Some(at + 1),
            "explicit" if next == "(" => Some(after_operand),
            "[" if next == "[" => Some(shape.after(at)),
            "=" if matches!(next, "default" | "delete") && shape.word(at + 2) == ";" => {
                Some(at + 2)
            }
            "::" if matches!(next, "new" | "delete") => Some(at + 1),
            _ if token.kind == Kind::Punct => None,
            "extern" if shape.tokens.is(at + 1, Kind::String) => Some(at + 2),
            "_Atomic" if next == "(" => None,
            "template" => Some(if next == "<" { shape.after(at + 1) } else { at + 1 }),
            "public" | "private" | "protected" if next == ":" => Some(at + 2),
            "throw" if !in_code => Some(after_operand),
            "asm" if !in_code || self.recent[0] == "x" => Some(after_operand),
            word if is_attribute(word) => Some(after_operand),
            word => is_specifier(word).then_some(at + 1),
        }
    }

    /// Whether the name here, which ends at `end`, stands in a declaration's head beside the type
    /// and the declared name, as `EXPORT` does when its header is missing.
    fn is_undefined_macro(&self, end: usize) -> bool {
        let shape = self.shape;
        let is_qualifier = shape.word(self.at + 1) == "::" && !shape.tokens[self.at + 1].spaced;
        if shape.tokens[self.at].names_type || is_qualifier {
            return false;
        }
        let next = shape.after_specifiers(end);
        match self.recent[0] {
            "int" => {
                end == self.at + 1 && shape.tokens.is_name(next) && shape.word(next + 1) == "("
            }
            _ if !self.is_at_start()
                || shape.is_c
                    && shape.word(end - 1) == ")"
                    && old_style_body(shape.tokens, end - 1).is_some() =>
            {
                false
            }
            _ if shape.word(next) == "template" => true,
            _ if is_like_a_macro(shape.tokens, self.at) && self.has_no_return_type(next) => true,
            _ => shape.type_name_end(next).is_some_and(|(end, _)| {
                let declared = shape.after_specifiers(end);
                shape.type_name_end(declared).is_some()
                    || matches!(shape.word(declared), "*" | "&" | "operator")
            }),
        }
    }

    /// Whether a constructor, a destructor or a conversion is surely declared from `start` on.
    fn has_no_return_type(&self, start: usize) -> bool {
        let shape = self.shape;
        let Some(open) = shape.path_end(start).filter(|&end| shape.word(end) == "(") else {
            return shape.word(start) == "~";
        };
        let parts =
            Vec::from_iter(shape.outermost(start..open).filter(|&at| shape.word(at) != "<"));
        let text = |back: usize| Some(&shape.tokens[*parts.iter().nth_back(back)?].text);
        let converts = |at: usize| {
            shape.word(at) == "operator"
                && !shape.tokens.is(at + 1, Kind::Punct)
                && !matches!(shape.word(at + 1), "new" | "delete")
        };
        parts.iter().any(|&at| shape.word(at) == "~" && shape.word(at - 1) == "::" || converts(at))
            || parts.len() > 2 && text(0) == text(2)
            || shape.word(shape.after(open)) == ":"
    }

    fn constraint_end(&self) -> Option<usize> {
        let shape = self.shape;
        let mut at = self.at;
        loop {
            at = match after_requirements(shape.tokens, at + 1) {
                Some(end) => end,
                None if shape.word(at + 1) == "(" => shape.after(at + 1),
                None => shape.path_end(at + 1)?,
            };
            if !matches!(shape.word(at), "&&" | "||") {
                return Some(at);
            }
        }
    }

    fn keyword(&mut self) {
        let (shape, at) = (self.shape, self.at);
        match shape.word(at) {
            "true" | "false" | "nullptr" => self.write("0", at + 1),
            "this" => self.write("x", at + 1),
            "sizeof" if shape.word(at + 1) == "..." => self.write("0", shape.after(at + 2)),
            "sizeof" | "alignof"
                if shape.word(at + 1) == "("
                    && (shape.word(at) != "sizeof"
                        || !matches!(shape.word(shape.after(at + 1)), "[" | "->" | "." | "{")) =>
            {
                self.write("0", shape.after(at + 1));
            }
            "asm" => {
                let open = (at + 1..).find(|&at| !shape.tokens.is(at, Kind::Keyword)).unwrap_or(at);
                self.write("0", shape.after(open));
            }
            "new" => {
                self.new_type = Some(shape.after_specifiers(if shape.word(at + 1) == "(" {
                    shape.after(at + 1)
                } else {
                    at + 1
                }));
                self.write("new", at + 1);
            }
            word if is_class_key(word) => self.class_head(),
            word if shape.type_name_end(at).is_none() => self.write(word, at + 1),
            _ => self.name(),
        }
    }

    fn class_head(&mut self) {
        let (shape, at) = (self.shape, self.at);
        let head = class_head(shape, at);
        match shape.word(head.end) {
            "{" => {
                let is_enum = shape.word(at) == "enum";
                self.class_body = (!is_enum).then_some(head.end);
                self.write(if is_enum { "enum x" } else { "struct x" }, head.end);
            }
            ";" if self.is_at_start() => self.at = head.end,
            _ => self.name(),
        }
    }

    /// Writes the path or the type's name that starts here.
    fn name(&mut self) {
        let (shape, at) = (self.shape, self.at);
        let is_destructor = shape.word(at) == "~";
        let Some((mut end, is_type)) = shape.type_name_end(at + usize::from(is_destructor)) else {
            return self.write("@", at + 1);
        };
        let text = if is_type_word(shape.word(at)) { "int" } else { "x" };
        if self.new_type == Some(at) {
            end += (end..).take_while(|&at| matches!(shape.word(at), "*" | "const")).count();
        } else if takes_a_type(&shape.tokens[at].text) && shape.word(end) == "(" {
            return self.write("0", shape.after(end));
        } else if shape.word(end) == "::" && shape.word(end + 1) == "*" {
            return self.write("*", end + 2);
        } else if (self.is_at_start() || self.recent == ["(", "for"])
            && let Some(hint) = self.hint_at_start(end, is_type)
        {
            self.insert(hint);
        }
        self.write(text, end);
    }

    /// What to put before a statement or member that starts with the name that ends at `end`.
    fn hint_at_start(&self, end: usize, is_type: bool) -> Option<&'static str> {
        let (shape, at) = (self.shape, self.at);
        let in_code = self.scope() == Scope::Code;
        let is_keyword_type = is_type_word(shape.word(at));
        let has_specifier =
            self.lead < at && is_specifier(shape.word(at - 1)) && shape.word(at - 1) != "typename";
        match shape.word(end) {
            "(" if in_code && !is_type && !has_specifier => Some("*"),
            "(" if shape.is_pointer_declarator(end)
                || shape.word(end + 1) == "*" && matches!(shape.word(end + 4), ";" | "," | "=")
                || matches!(shape.word(end + 1), "*" | "&") && !in_code =>
            {
                Some("const")
            }
            "(" if in_code => has_specifier.then_some("const"),
            "(" if is_keyword_type => None,
            // A constructor or a conversion, or in C a function whose type is left out.
            "(" => {
                let next = shape.after_specifiers(shape.after(end));
                (!matches!(
                    shape.word(next + usize::from(shape.word(next) == "noexcept")),
                    ":" | "try"
                ))
                .then_some("int")
            }
            ";" | "," | "=" if shape.is_c && has_specifier && !is_type => Some("int"),
            _ if !in_code || has_specifier => None,
            "&&" if !is_type => Some("*"),
            "*" | "&" if shape.is_variable(at) && shape.word(end + 2) != "=" => Some("*"),
            _ => None,
        }
    }

    fn punctuator(&mut self) {
        let (shape, at) = (self.shape, self.at);
        let word = shape.word(at);
        match word {
            "(" => return self.parenthesis(),
            "::" => return self.name(),
            "~" if matches!(self.recent[0], "." | "->")
                || self.scope() == Scope::Class && self.is_at_start() =>
            {
                return self.name();
            }
            // The grammar has no `= {}` for a default argument.
            "{" if self.recent[0] == "="
                && (shape.word(at + 1) == "}" || self.is_large_table()) =>
            {
                return self.write("0", shape.after(at));
            }
            // A designator with no `=`.
            "{" if self.recent == ["x", "."]
                && matches!(shape.tokens.word_before(at - 2), "{" | ",") =>
            {
                return self.insert("=");
            }
            "{" => self.scopes.push(if self.class_body == Some(at) {
                Scope::Class
            } else {
                Scope::Code
            }),
            "}" if self.recent[0] == ":" => return self.insert(";"),
            "}" if self.scopes.len() > 1 => drop(self.scopes.pop()),
            ":" if self.scope() == Scope::Class && matches!(self.recent[0], "int" | ",") => {
                self.insert("x")
            }
            "<" | "<<" if let Some(config) = launch_opener(shape.tokens, at) => {
                let closes = |&at: &usize| {
                    shape.word(at) == ";"
                        || (0..4).map(|ahead| shape.word(at + ahead)).eq([">", ">", ">", "("])
                };
                self.launch_end =
                    shape.outermost(config..shape.tokens.len()).take(1000).find(closes);
                return self.write("<<<", config);
            }
            "<" => return self.write("<=", at + 1),
            "<=" if shape.word(at + 1) == ">" => return self.write("<<", at + 2),
            ">" if self.launch_end == Some(at) => return self.write(">>>", at + 3),
            ">" if shape.word(at + 1) == ">" => return self.write(">>", at + 2),
            ".*" | "->*" => return self.write("%", at + 1),
            "#" | "##" => return self.write("@", at + 1),
            _ => {}
        }
        self.write(word, at + 1);
    }

    /// Whether the braces here hold a great many literals and nothing else. Such a table is left
    /// unknown, which costs no access and saves its tree.
    fn is_large_table(&self) -> bool {
        let inside = &self.shape.tokens[self.shape.inside(self.at)];
        inside.len() > limits::TABLE_TOKENS
            && inside.iter().all(|token| !matches!(token.kind, Kind::Identifier | Kind::Pragma))
    }

    fn parenthesis(&mut self) {
        let (shape, at) = (self.shape, self.at);
        let end = shape.after(at);
        let [before, earlier] = self.recent;
        if shape.is_c
            && self.scope() == Scope::Namespace
            && old_style_body(shape.tokens, end - 1).is_some()
        {
            // The parameters' declarations become the start of an outer body.
            self.scopes.push(Scope::Code);
            self.suffix = "}";
            return self.write("(){", end);
        }
        if self.scope() == Scope::Code
            && !matches!(before, "x" | "int" | "]")
            && shape.fold_ellipsis(at).is_some()
        {
            return self.write("0", end);
        }
        self.write("(", at + 1);
        let has = |test: fn(&str) -> bool| {
            shape.outermost(shape.inside(at)).any(|at| test(shape.word(at)))
        };
        let is_list =
            matches!(before, "x" | "int" | "]" | "for" | "if" | "switch" | "static_assert");
        if !is_list && has(|word| word == ",") && has(|word| word.ends_with('=')) {
            // The grammar cannot read `(a = b, c)`, but it can read `(0, a = b, c)`.
            return self.insert("0,");
        }
        if shape.type_name_end(at + 1).is_none() {
            return;
        }
        match before {
            "if" | "while" | "for" | "switch" | "catch" | "]" | "int" => {}
            "x" => {
                // `T x(y);` declares a variable, unless `y` starts a parameter.
                let is_variable = match self.scope() {
                    Scope::Code => matches!(earlier, "x" | "int" | "*" | "&" | ","),
                    _ => at >= 2 && shape.tokens[at - 2].text == "dim3" && shape.word(end) != "{",
                };
                if is_variable && !shape.starts_parameter(at + 1) {
                    self.insert("*");
                }
            }
            _ if matches!(shape.word(end), "*" | "&" | "+" | "-" | "++" | "--" | "(" | "&&") => {
                self.insert(if shape.is_type_id(shape.inside(at)) { "const" } else { "*" });
            }
            _ => {}
        }
    }
}

/// `struct alignas(8) name final : bases`
pub(super) struct ClassHead {
    pub name: Range<usize>,
    pub bases: Range<usize>,
    pub end: usize,
}

pub(super) fn class_head(shape: &Shape<'_>, key: usize) -> ClassHead {
    let is_scoped = shape.word(key) == "enum" && is_class_key(shape.word(key + 1));
    let start = class_name(shape.tokens, key + usize::from(is_scoped));
    let name = start..shape.path_end(start).unwrap_or(start);
    let is_final = shape.tokens.get(name.end).is_some_and(|token| token.text == "final");
    let colon = name.end + usize::from(is_final && matches!(shape.word(name.end + 1), ":" | "{"));
    if shape.word(colon) != ":" {
        return ClassHead { name, bases: colon..colon, end: colon };
    }
    let ends =
        |&at: &usize| matches!(shape.word(at), "{" | ";" | ")") || is_class_key(shape.word(at));
    let end = shape.outermost(colon..shape.tokens.len()).find(ends).unwrap_or(shape.tokens.len());
    ClassHead { name, bases: colon + 1..end, end }
}

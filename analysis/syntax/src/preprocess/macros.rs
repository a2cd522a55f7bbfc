//! Macro definitions.

use super::{Placed, Preprocessor};
use crate::ast::Name;
use crate::lexer::Lexed;
use crate::source_map::Place;
use crate::token::Kind;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Slot {
    pub definition: Arc<Macro>,
    /// Its expansion is being read.
    pub is_active: bool,
}

/// Every definition and removal, in order.
#[derive(Default)]
pub(crate) struct History(pub(super) Vec<(Name, Option<Arc<Macro>>)>);

pub(super) struct Macro {
    /// `None` for an object-like macro.
    pub params: Option<Vec<Name>>,
    /// The last parameter takes all further arguments.
    pub is_variadic: bool,
    pub body: Vec<Placed>,
}

impl Macro {
    /// Parses what follows `#define`.
    pub fn parse(line: Vec<Placed>) -> Result<(Name, Self), &'static str> {
        let mut rest = line.into_iter().peekable();
        let name = rest.next().filter(|name| name.token.kind == Kind::Identifier);
        let name = name.ok_or("a macro's name must be an identifier")?.token.text;
        let mut definition = Self { params: None, is_variadic: false, body: Vec::new() };
        if rest.next_if(|open| open.word() == "(" && !open.token.spaced).is_some() {
            let mut params = Vec::new();
            let mut after_name = false;
            loop {
                let token = rest.next().ok_or("the macro's parameters lack their `)`")?.token;
                let is_name = token.kind == Kind::Identifier;
                match token.word() {
                    ")" => break,
                    _ if definition.is_variadic => return Err("`...` must be the last parameter"),
                    "," if after_name => {}
                    "..." => {
                        definition.is_variadic = true;
                        params.extend((!after_name).then(|| Name::new_static("__VA_ARGS__")));
                    }
                    _ if is_name && !after_name => params.push(token.text),
                    _ => return Err("a macro's parameters must be identifiers"),
                }
                after_name = is_name;
            }
            definition.params = Some(params);
        }
        definition.body = rest.map(|placed| Placed { is_unindented: false, ..placed }).collect();
        Ok((name, definition))
    }

    /// Parses a definition that is in no file.
    pub fn from_text(text: &str) -> Result<(Name, Self), &'static str> {
        let lexemes = Lexed::new(text).lexemes;
        let code = lexemes.iter().filter(|lexeme| lexeme.token.kind != Kind::Annotation);
        Self::parse(code.map(|lexeme| Placed::read(lexeme, Place::NOWHERE.file)).collect())
    }

    /// Parses `NAME`, `NAME=VALUE` or `f(x)=BODY`.
    pub fn from_flag(define: &str) -> Result<(Name, Self), &'static str> {
        let (name, value) = define.split_once('=').unwrap_or((define, "1"));
        Self::from_text(&format!("{name} {value}"))
    }

    pub fn param_index(&self, placed: &Placed) -> Option<usize> {
        let params = self.params.as_ref().filter(|_| placed.token.kind == Kind::Identifier)?;
        params.iter().position(|param| *param == placed.token.text)
    }
}

impl Preprocessor<'_> {
    pub(super) fn define(&mut self, name: Name, definition: Arc<Macro>) {
        self.history.0.push((name.clone(), Some(Arc::clone(&definition))));
        self.macros.insert(name, Slot { definition, is_active: false });
    }

    /// Gives whether it was defined.
    pub(super) fn remove(&mut self, name: &Name) -> bool {
        self.history.0.push((name.clone(), None));
        self.macros.remove(name).is_some()
    }

    pub(super) fn define_for_user(&mut self, name: Name, definition: Macro) {
        let value = match &definition.body[..] {
            [] => Some(Name::default()),
            [only] if only.token.kind == Kind::Number => Some(only.token.text.clone()),
            _ => None,
        };
        let value = value.filter(|_| definition.params.is_none());
        self.switches.extend(value.map(|value| (name.clone(), value)));
        self.define(name, Arc::new(definition));
    }

    pub(super) fn undefine(&mut self, name: &Name) {
        if self.remove(name) {
            self.switches.retain(|(own, _)| own != name);
        }
    }

    pub(super) fn is_defined(&self, name: &str) -> bool {
        self.macros.contains_key(name)
            || matches!(name, "__has_include" | "__LINE__" | "__FILE__" | "__COUNTER__")
    }
}

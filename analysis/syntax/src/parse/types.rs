//! Names, types, declarators and template arguments.

use super::Converter;
use super::shape::operator_name;
use super::skeleton::Fragment;
use super::tree::Node;
use crate::ast::{Name, Path, Segment, TemplateArg, TemplateParam, Type};
use crate::keywords::{is_class_key, is_specifier, is_type_word};
use crate::limits;
use crate::token::Tokens;
use crate::type_names::after_attributes;
use std::ops::Range;

pub(super) const INT: Type = Type::Int { bytes: 4, signed: true };

/// What a declarator makes of a type.
pub(super) struct Declared<'n> {
    pub ty: Type,
    /// The name, or the list of a structured binding.
    pub name: Option<&'n Node>,
    /// For a function: its declarator and the type that it returns.
    pub function: Option<(&'n Node, Type)>,
    pub is_pack: bool,
    pub is_rvalue: bool,
}

impl Declared<'_> {
    pub fn unnamed(ty: Type) -> Self {
        Self { ty, name: None, function: None, is_pack: false, is_rvalue: false }
    }
}

pub(super) fn simple_path(name: &str) -> Path {
    Path { segments: vec![Segment { name: name.into(), args: None }] }
}

impl Converter<'_> {
    pub(super) fn path(&mut self, range: Range<usize>) -> Path {
        let shape = self.shape;
        let mut segments: Vec<Segment> = Vec::with_capacity(1);
        let mut at = range.start;
        while at < range.end {
            let (name, end) = match shape.word(at) {
                "::" if at == range.start => (Some(Name::default()), at + 1),
                "::" | "template" => (None, at + 1),
                "<" => {
                    let args = shape
                        .split(shape.inside(at), ",")
                        .into_iter()
                        .map(|arg| self.template_arg(arg))
                        .collect();
                    segments
                        .last_mut()
                        .into_iter()
                        .zip([args])
                        .for_each(|(last, args)| last.args = Some(args));
                    (None, shape.after(at))
                }
                "operator" => {
                    let (name, end) = operator_name(shape.tokens, at);
                    (Some(name), end)
                }
                "~" | "decltype" => (Some(shape.tokens[at].text.clone()), shape.after(at + 1)),
                _ => (Some(shape.tokens[at].text.clone()), at + 1),
            };
            segments.extend(name.map(|name| Segment { name, args: None }));
            at = end;
        }
        if segments.is_empty() { simple_path("") } else { Path { segments } }
    }

    pub(super) fn last_segment(&mut self, range: Range<usize>) -> Segment {
        self.path(range).segments.pop().expect("a path has a segment")
    }

    pub(super) fn template_arg(&mut self, range: Range<usize>) -> TemplateArg {
        match self.shape.is_type_id(range.clone()) {
            true => TemplateArg::Type(self.type_in(range)),
            false => TemplateArg::Value(self.expression_in(range)),
        }
    }

    /// The parameters between the angle brackets that open at `open`.
    pub(super) fn template_params(&mut self, open: usize) -> Vec<TemplateParam> {
        self.shape
            .split(self.shape.inside(open), ",")
            .into_iter()
            .map(|range| self.template_param(range))
            .collect()
    }

    fn template_param(&mut self, range: Range<usize>) -> TemplateParam {
        let shape = self.shape;
        let equals = shape.outermost(range.clone()).find(|&at| shape.word(at) == "=");
        let mut end = equals.unwrap_or(range.end);
        let default = equals.map(|at| at + 1..range.end);
        if let Some(open) =
            shape.outermost(range.start..end).find(|&at| shape.is_pointer_declarator(at))
        {
            let name = shape
                .inside(open)
                .find(|&at| shape.tokens.is_name(at))
                .map(|at| shape.tokens[at].text.clone());
            let ty = Some(Type::Pointer(Box::new(Type::Function)));
            let default = default.map(|value| TemplateArg::Value(self.expression_in(value)));
            return TemplateParam { name: name.unwrap_or_default(), ty, default, is_pack: false };
        }
        let is_named =
            end > range.start + 1 && shape.tokens.is_name(end - 1) && shape.word(end - 2) != "::";
        let name = if is_named { shape.tokens[end - 1].text.clone() } else { Name::default() };
        end -= usize::from(is_named);
        let is_pack = end > range.start && shape.word(end - 1) == "...";
        end -= usize::from(is_pack);
        let is_type = matches!(shape.tokens.word_before(end), "class" | "typename");
        let ty = (!is_type).then(|| self.type_in(range.start..end));
        let default = default.map(|value| match is_type {
            true => TemplateArg::Type(self.type_in(value)),
            false => TemplateArg::Value(self.expression_in(value)),
        });
        TemplateParam { name, ty, default, is_pack }
    }

    /// The type, as in a cast, that the tokens of `range` spell.
    pub(super) fn type_in(&mut self, range: Range<usize>) -> Type {
        let shape = self.shape;
        let ty = self.nested(range.clone(), |this| {
            let start = shape.after_specifiers(range.start);
            let is_simple = |at| {
                matches!(shape.word(at), "*" | "&" | "&&" | "...") || is_specifier(shape.word(at))
            };
            if let Some((end, _)) = shape.type_name_end(start).filter(|&(end, _)| {
                end <= range.end
                    && range.end - end < limits::NESTING
                    && (end..range.end).all(is_simple)
            }) {
                let base = this.type_name(start..end);
                let mut ty = this.qualified(base, range.start..start);
                for at in end..range.end {
                    ty = match shape.word(at) {
                        "*" => Type::Pointer(Box::new(ty)),
                        "&" | "&&" => Type::Reference(Box::new(ty)),
                        _ => this.qualified(ty, at..at + 1),
                    };
                }
                return Some(ty);
            }
            let root = this.tree(range, Fragment::Type)?;
            Some(this.type_descriptor(root.children.first()?.field("type")?))
        });
        ty.unwrap_or(Type::Unknown)
    }

    pub(super) fn type_descriptor(&mut self, node: &Node) -> Type {
        let base = self.base_type(node, &mut Vec::new());
        self.declarator(node.field("declarator"), base).ty
    }

    /// The type named by the keywords or the path in `range`.
    pub(super) fn type_name(&mut self, range: Range<usize>) -> Type {
        let shape = self.shape;
        match shape.word(range.start) {
            _ if range.is_empty() => INT,
            word if is_type_word(word) => {
                let words: Vec<&str> = range.clone().map(|at| shape.word(at)).collect();
                self.qualified(keyword_type(&words), range)
            }
            "_Atomic" => atomic(self.type_in(shape.inside(range.start + 1))),
            "decltype" if shape.after(range.start + 1) < range.end => Type::Unknown,
            "decltype" => match self.template_arg(shape.inside(range.start + 1)) {
                TemplateArg::Type(ty) => ty,
                TemplateArg::Value(value) => Type::Decltype(Box::new(value)),
            },
            word if is_class_key(word) => {
                Type::Named(self.path(after_attributes(shape.tokens, range.start + 1)..range.end))
            }
            _ => Type::Named(self.path(range)),
        }
    }

    /// `ty` with the qualifiers that stand in `range`.
    pub(super) fn qualified(&self, ty: Type, range: Range<usize>) -> Type {
        let has = |word| self.shape.outermost(range.clone()).any(|at| self.shape.word(at) == word);
        let ty = if has("_Atomic") { atomic(ty) } else { ty };
        let ty = if has("volatile") { Type::Volatile(Box::new(ty)) } else { ty };
        if has("const") && !matches!(ty, Type::Const(_)) { Type::Const(Box::new(ty)) } else { ty }
    }

    pub(super) fn declarator<'n>(
        &mut self,
        mut next: Option<&'n Node>,
        base: Type,
    ) -> Declared<'n> {
        let mut declared = Declared::unnamed(base);
        while let Some(node) = next {
            next = node.field("declarator");
            let ty = std::mem::replace(&mut declared.ty, Type::Unknown);
            let function = declared.function.take();
            declared.ty = match node.kind.trim_start_matches("abstract_") {
                _ if node.is_broken() => Type::Unknown,
                "pointer_declarator" => self.qualified(
                    Type::Pointer(Box::new(ty)),
                    node.start + 1..self.shape.after_specifiers(node.start + 1),
                ),
                "reference_declarator" => {
                    declared.is_rvalue = self.shape.word(node.start) == "&&";
                    next = node.children.first();
                    Type::Reference(Box::new(ty))
                }
                "array_declarator" => Type::Array(
                    Box::new(ty),
                    node.field("size").map(|size| Box::new(self.expression(size))),
                ),
                "function_declarator" => {
                    declared.function = Some((node, ty));
                    Type::Function
                }
                kind => {
                    match kind {
                        "init_declarator" => {}
                        "parenthesized_declarator" | "variadic_declarator" => {
                            next = node.children.first()
                        }
                        _ => declared.name = Some(node),
                    }
                    declared.is_pack |= kind == "variadic_declarator";
                    declared.function = function;
                    let is_pointer = kind == "variadic_declarator"
                        && self.shape.tokens.word_before(node.start) == "*";
                    if is_pointer { Type::Pointer(Box::new(ty)) } else { ty }
                }
            };
        }
        declared
    }
}

/// C's `_Atomic(T)` is given as C++'s `std::atomic<T>`.
fn atomic(ty: Type) -> Type {
    let mut path = simple_path("std");
    path.segments.push(Segment { name: "atomic".into(), args: Some(vec![TemplateArg::Type(ty)]) });
    Type::Named(path)
}

fn keyword_type(words: &[&str]) -> Type {
    let has = |word| words.contains(&word);
    let int = |bytes| Type::Int { bytes, signed: !has("unsigned") };
    let float = |bytes: u8| Type::Float { bytes: if has("_Complex") { 2 * bytes } else { bytes } };
    match () {
        () if has("void") => Type::Void,
        () if has("auto") => Type::Auto,
        () if has("bool") => Type::Bool,
        () if has("float") => float(4),
        () if has("double") || has("_Complex") => float(if has("long") { 16 } else { 8 }),
        () if has("char") => int(1),
        () if has("short") => int(2),
        () if has("long") => int(8),
        () if has("__int128") => int(16),
        () => int(4),
    }
}

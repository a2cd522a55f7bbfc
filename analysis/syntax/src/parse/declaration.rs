//! Declarations at namespace, class and block scope.

use super::Converter;
use super::tree::Node;
use super::types::{Declared, INT};
use crate::ast::{Alias, Decl, Expr, Name, Specifiers, TemplateParam, Type, Variable};
use crate::keywords::is_specifier;
use crate::token::{Kind, Tokens};
use crate::type_names::after_attributes;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Namespace,
    Class,
    Block,
}

/// What stands before a declaration's first declarator, beside its type.
#[derive(Clone, Default)]
pub(super) struct Head {
    /// The first token that is code.
    pub start: usize,
    pub template: Vec<TemplateParam>,
    pub specifiers: Specifiers,
    pub launch_bounds: Option<Expr>,
    pub cluster_dims: Vec<Expr>,
    pub is_typedef: bool,
    pub is_friend: bool,
    pub is_instantiation: bool,
}

impl Converter<'_> {
    /// Appends what `node` declares, and says whether it was understood.
    pub(super) fn declaration(&mut self, node: &Node, level: Level, out: &mut Vec<Decl>) -> bool {
        let known = self.nested(node.range(), |this| this.declare(node, level, out)).is_some();
        if !known && self.first_error_in(node.lead..node.end + 1).is_none() {
            self.unparsed(node.range());
        }
        known
    }

    fn declare(&mut self, node: &Node, level: Level, out: &mut Vec<Decl>) -> Option<()> {
        if self.shape.word(node.lead) == "template"
            && matches!(self.shape.word(node.lead + 1), "struct" | "class")
        {
            let name = node.lead + 2;
            out.push(Decl::Instantiation(self.path(name..self.shape.path_end(name)?)));
            return Some(());
        }
        match node.kind {
            "function_definition" | "declaration" | "field_declaration" => {
                return self.declarators(node, level, out);
            }
            "struct_specifier" | "enum_specifier" => {
                let ty = self.definition(node, out);
                out.extend(self.anonymous_member(node, ty));
            }
            _ if node.is_broken() => return None,
            "expression_statement" if node.children.is_empty() => {}
            "alias_declaration" => {
                let name = self.last_segment(node.field("name")?.range()).name;
                let template = self.head(node.lead, node.start).template;
                let ty = self.type_descriptor(node.field("type")?);
                out.push(Decl::Alias(Arc::new(Alias { name, template, ty })));
            }
            "using_declaration" => {
                let path = self.path(node.children.first()?.range());
                let is_namespace = self.shape.word(node.start + 1) == "namespace";
                out.push(if is_namespace { Decl::UsingNamespace(path) } else { Decl::Using(path) });
            }
            "namespace_alias_definition" => {
                let name = self.last_segment(node.field("name")?.range()).name;
                out.push(Decl::NamespaceAlias {
                    name,
                    target: self.path(node.children.last()?.range()),
                });
            }
            "static_assert_declaration" if self.shape.tokens.is(node.start, Kind::Pragma) => {
                out.push(Decl::Omp(self.directive(node.start)))
            }
            "static_assert_declaration" => {
                out.push(Decl::StaticAssert(self.expression(node.field("condition")?)))
            }
            _ => return None,
        }
        Some(())
    }

    fn declarators(&mut self, node: &Node, level: Level, out: &mut Vec<Decl>) -> Option<()> {
        let Some(first) = node.field("declarator") else {
            let ty = self.base_type(node, out);
            out.extend(self.anonymous_member(node.field("type")?, ty));
            return (!node.is_broken()).then_some(());
        };
        let head = self.head(node.lead, first.start);
        let base = self.base_type(node, out);
        let defines_type = node.field("type").is_some_and(|ty| ty.field("body").is_some());
        let head = if defines_type { Head { template: Vec::new(), ..head } } else { head };
        for (index, child) in
            node.children.iter().enumerate().filter(|(_, child)| child.field == "declarator")
        {
            let declared = self.declarator(Some(child), base.clone());
            let name = declared.name?.range();
            let mut extras =
                node.children[index + 1..].iter().take_while(|next| next.field != "declarator");
            if head.is_typedef {
                let name = self.last_segment(name).name;
                out.push(Decl::Alias(Arc::new(Alias {
                    name,
                    template: Vec::new(),
                    ty: declared.ty,
                })));
            } else if head.is_instantiation {
                // `extern template` says that another unit makes the instance.
                if !head.specifiers.is_extern {
                    out.push(Decl::Instantiation(self.path(name)));
                }
            } else if declared.function.is_some() {
                let function = self.function(node, &head, declared)?;
                let is_defined = function.body.is_some();
                let decl = Decl::Function(Arc::new(function));
                match head.is_friend && level == Level::Class {
                    true => self.hoisted.extend(is_defined.then_some(decl)),
                    false => out.push(decl),
                }
            } else if node.kind == "function_definition" {
                return None;
            } else {
                let value = child.field("value").or(extras
                    .clone()
                    .find(|next| matches!(next.field, "default_value" | "value")));
                let width = extras
                    .find(|next| next.kind == "bitfield_clause")
                    .and_then(|clause| clause.children.first());
                let mut variable = self.variable(node, &head, declared);
                variable.init = value.map(|value| self.expression(value));
                variable.bit_width = width.map(|width| self.expression(width));
                let before = if defines_type { 0..0 } else { node.lead..first.start };
                let after = child.end..after_attributes(self.shape.tokens, child.end);
                variable.align = before.chain(after).find_map(|at| self.alignment(at));
                out.push(Decl::Variable(Arc::new(variable)));
            }
        }
        (!node.is_broken()).then_some(())
    }

    /// Reads the tokens from `lead` to the first declarator.
    pub(super) fn head(&mut self, lead: usize, declarator: usize) -> Head {
        let shape = self.shape;
        let is_code = |&at: &usize| {
            !shape.tokens.is(at, Kind::Annotation)
                && !shape.tokens.is(at, Kind::Assume)
                && !matches!(shape.word(at), "public" | "private" | "protected" | ":")
        };
        let start = shape.outermost(lead..declarator).find(is_code).unwrap_or(declarator);
        let mut head = Head { start, ..Head::default() };
        // In `float *__shared__ p`, the specifier belongs to the declaration all the same.
        let pointers =
            (declarator..).take_while(|&at| shape.word(at) == "*" || is_specifier(shape.word(at)));
        for at in shape.outermost(start..declarator).chain(pointers) {
            let specifiers = &mut head.specifiers;
            match shape.word(at) {
                "static" => specifiers.is_static = true,
                "extern" => specifiers.is_extern |= !shape.tokens.is(at + 1, Kind::String),
                "constexpr" => specifiers.is_constexpr = true,
                "thread_local" => specifiers.is_thread_local = true,
                "virtual" => specifiers.is_virtual = true,
                "__global__" => specifiers.is_kernel = true,
                "__device__" => specifiers.is_device = true,
                "__shared__" => specifiers.is_shared = true,
                "__constant__" => specifiers.is_constant = true,
                "typedef" => head.is_typedef = true,
                "friend" => head.is_friend = true,
                "template" if shape.word(at + 1) == "<" => {
                    specifiers.is_specialisation = shape.word(at + 2) == ">";
                    head.template.extend(self.template_params(at + 1))
                }
                "template" => head.is_instantiation |= shape.tokens.word_before(at) != "::",
                "__launch_bounds__" => head.launch_bounds = self.first_operand(at),
                "__cluster_dims__" => {
                    let sizes = shape.split(shape.inside(at + 1), ",").into_iter();
                    head.cluster_dims = sizes.map(|size| self.expression_in(size)).collect();
                }
                _ => {}
            }
        }
        head
    }

    /// The first argument in the parentheses after the keyword at `at`.
    pub(super) fn first_operand(&mut self, at: usize) -> Option<Expr> {
        let first = self.shape.split(self.shape.inside(at + 1), ",").into_iter().next()?;
        Some(self.expression_in(first))
    }

    /// The qualified type in the `type` field of `node`. A record or enum defined there is appended.
    pub(super) fn base_type(&mut self, node: &Node, out: &mut Vec<Decl>) -> Type {
        let Some(name) = node.field("type") else { return INT };
        let ty = match name.kind {
            "struct_specifier" | "enum_specifier" => self.definition(name, out),
            _ if name.is_broken() => Type::Unknown,
            _ => self.type_name(name.range()),
        };
        let ty = self.qualified(ty, name.lead..name.start);
        self.qualified(ty, name.end..self.shape.after_specifiers(name.end))
    }

    pub(super) fn variable(
        &mut self,
        node: &Node,
        head: &Head,
        declared: Declared<'_>,
    ) -> Variable {
        let mut variable = Variable {
            name: Name::default(),
            span: self.span(declared.name.map_or(head.start..node.end, Node::range)),
            template: head.template.clone(),
            specialization: None,
            ty: declared.ty,
            specifiers: head.specifiers,
            init: None,
            bit_width: None,
            align: None,
            bindings: Vec::new(),
            is_pack: declared.is_pack,
            is_rvalue: declared.is_rvalue,
        };
        match declared.name {
            Some(list) if list.kind == "structured_binding_declarator" => {
                variable.bindings =
                    list.children.iter().map(|name| self.last_segment(name.range()).name).collect();
            }
            Some(name) => {
                let last = self.last_segment(name.range());
                (variable.name, variable.specialization) = (last.name, last.args);
            }
            None => {}
        }
        variable
    }

    /// The variable of a parameter or of a range-based `for`.
    pub(super) fn lone_variable(&mut self, node: &Node) -> Variable {
        let declarator = node.field("declarator");
        let lead = node.field("type").map_or(node.lead, |ty| ty.lead);
        let head = self.head(lead, declarator.map_or(node.end, |declarator| declarator.start));
        let base = self.base_type(node, &mut Vec::new());
        let declared = self.declarator(declarator, base);
        let variable = self.variable(node, &head, declared);
        Variable {
            init: node.field("default_value").map(|value| self.expression(value)),
            ..variable
        }
    }

    /// The unnamed variable that `union { ... };` makes.
    fn anonymous_member(&mut self, node: &Node, ty: Type) -> Option<Decl> {
        let is_unnamed = node.kind == "struct_specifier"
            && super::skeleton::class_head(self.shape, node.start).name.is_empty();
        let head = Head { template: Vec::new(), ..self.head(node.lead, node.start) };
        let declared = Declared::unnamed(ty);
        is_unnamed.then(|| Decl::Variable(Arc::new(self.variable(node, &head, declared))))
    }
}

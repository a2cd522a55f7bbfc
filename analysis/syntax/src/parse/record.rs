//! Structs, classes, unions and enums.

use super::Converter;
use super::declaration::Level;
use super::skeleton::{ClassHead, class_head};
use super::tree::Node;
use super::types::simple_path;
use crate::ast::{Decl, Enum, Expr, ExprKind, Name, Record, Segment, TemplateArg, Type};
use crate::lookup::anonymous_name;
use crate::type_names::after_attributes;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::sync::Arc;

impl Converter<'_> {
    /// Appends the record or enum that `node` defines, and returns its type.
    pub(super) fn definition(&mut self, node: &Node, out: &mut Vec<Decl>) -> Type {
        let Some(body) = node.field("body") else { return Type::Unknown };
        let head = class_head(self.shape, node.start);
        let Segment { name, args } = match head.name.is_empty() {
            true => Segment { name: anonymous_name(self.chunk.id, node.start), args: None },
            false => self.last_segment(head.name.clone()),
        };
        let ty = Type::Named(simple_path(&name));
        out.push(match node.kind {
            "enum_specifier" => Decl::Enum(Arc::new(self.enumeration(name, &head, body))),
            _ => Decl::Record(Arc::new(Record {
                specialization: args,
                ..self.record(name, &head, node, body)
            })),
        });
        ty
    }

    fn enumeration(&mut self, name: Name, head: &ClassHead, body: &Node) -> Enum {
        let underlying = (!head.bases.is_empty()).then(|| self.type_in(head.bases.clone()));
        let mut variants = Vec::new();
        for variant in &body.children {
            variants.push(match variant.field("name") {
                Some(name) => (
                    self.last_segment(name.range()).name,
                    variant.field("value").map(|value| self.expression(value)),
                ),
                // The variants after one that was lost have no known value.
                None => (Name::default(), Some(self.expression(variant))),
            });
        }
        Enum { name, underlying, variants }
    }

    fn record(&mut self, name: Name, head: &ClassHead, node: &Node, body: &Node) -> Record {
        let shape = self.shape;
        let outer = self.head(node.lead, node.start);
        let mut bases = Vec::new();
        for base in shape.split(head.bases.clone(), ",") {
            let is_access = |&at: &usize| {
                matches!(shape.word(at), "public" | "private" | "protected" | "virtual")
            };
            bases.push(
                self.type_in(base.start + base.clone().take_while(is_access).count()..base.end),
            );
        }
        let (mut members, mut is_partial) = (Vec::new(), false);
        let hoisted = self.hoisted.len();
        for member in &body.children {
            is_partial |= !self.declaration(member, Level::Class, &mut members);
        }
        for friend in &mut self.hoisted[hoisted..] {
            if let Decl::Function(function) = friend {
                Arc::make_mut(function).template.splice(0..0, outer.template.iter().cloned());
            }
        }
        if shape.is_c {
            // C has no class scope.
            let types =
                members.iter().filter(|member| matches!(member, Decl::Record(_) | Decl::Enum(_)));
            self.hoisted.extend(types.cloned());
        }
        let attributes =
            (node.start..head.name.start).chain(node.end..after_attributes(shape.tokens, node.end));
        let align = attributes.into_iter().find_map(|at| self.alignment(at));
        Record {
            name,
            span: self.span(outer.start..node.end),
            text_digest: shape.tokens[node.range()]
                .iter()
                .fold(0, |all, it| FxBuildHasher.hash_one((all, &it.text))),
            is_union: shape.word(node.start) == "union",
            template: outer.template,
            specialization: None,
            bases,
            members,
            align,
            is_partial,
        }
    }

    /// The value of the `alignas` or `aligned` attribute at `at`.
    pub(super) fn alignment(&mut self, at: usize) -> Option<Expr> {
        let is_attribute =
            matches!(self.shape.tokens[at].text.as_str(), "alignas" | "aligned" | "__aligned__");
        let operand =
            (is_attribute && self.shape.word(at + 1) == "(").then(|| self.shape.inside(at + 1))?;
        Some(match self.template_arg(operand.clone()) {
            TemplateArg::Type(ty) => Expr { kind: ExprKind::AlignOf(ty), span: self.span(operand) },
            TemplateArg::Value(value) => value,
        })
    }
}

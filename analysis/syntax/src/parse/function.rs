//! Functions and lambdas.

use super::Converter;
use super::declaration::{Head, Level};
use super::tree::Node;
use super::types::{Declared, INT, simple_path};
use crate::ast::{
    Capture, CaptureMode, Decl, Expr, Function, Lambda, Path, Specifiers, Type, Variable,
};
use crate::token::Tokens;
use std::ops::Range;
use std::sync::Arc;

impl Converter<'_> {
    /// The function that the declaration or definition `node` declares.
    pub(super) fn function(
        &mut self,
        node: &Node,
        head: &Head,
        declared: Declared<'_>,
    ) -> Option<Function> {
        let (declarator, returns) = declared.function?;
        let name = declared.name?.range();
        let has_type = node.field("type").is_some_and(|ty| !ty.is_inserted());
        let returns =
            if has_type || self.shape.is_c { returns } else { self.implied_return(name.clone()) };
        let mut function = self.signature(Some(declarator), returns, head.start..node.end);
        function.name = self.path(name.clone());
        function.name_span = self.span(name);
        function.template = head.template.clone();
        function.specifiers = head.specifiers;
        let last = node.end.saturating_sub(1);
        let is_set_to = |words: &[&str]| {
            (last.saturating_sub(2)..=last + 1).any(|at| {
                self.shape.word(at) == "="
                    && self
                        .shape
                        .tokens
                        .get(at + 1)
                        .is_some_and(|it| words.contains(&it.text.as_str()))
                    && self.shape.word(at + 2) == ";"
            })
        };
        function.specifiers.is_defaulted = is_set_to(&["default", "delete"]);
        function.specifiers.is_pure = node.field("body").is_none() && is_set_to(&["0"]);
        let head_end = node.field("body").map_or(node.end, |body| body.start);
        function.specifiers.is_noreturn = self
            .shape
            .tokens
            .iter()
            .take(head_end)
            .skip(node.lead)
            .any(|it| it.text == "noreturn" || it.text == "__noreturn__");
        function.launch_bounds = head.launch_bounds.clone();
        function.cluster_dims = head.cluster_dims.clone();
        for initializer in
            node.child("field_initializer_list").iter().flat_map(|list| &list.children)
        {
            function.initializers.extend(self.member_initializer(initializer));
        }
        if let Some(mut body) = node.field("body").or(node.child("try_statement")) {
            if self.shape.word(body.start) == "(" {
                function.params = self.old_style_params(body);
                body = body.children.last()?;
            }
            function.body = Some(self.statement(body));
            function.annotations = self.annotations(node.lead..node.end, body.start);
        }
        // In a chunk whose braces do not match, nobody knows where a function ends.
        let checked =
            if self.chunk.unmatched.is_some() { 0..usize::MAX } else { node.lead..node.end };
        function.syntax_error = self.first_error_in(checked);
        Some(function)
    }

    /// What a constructor, destructor or conversion with this name returns.
    fn implied_return(&mut self, name: Range<usize>) -> Type {
        match self.shape.outermost(name.clone()).find(|&at| self.shape.word(at) == "operator") {
            Some(keyword) => self.type_in(keyword + 1..name.end),
            None => Type::Void,
        }
    }

    /// A function with the parameters and qualifiers of `declarator`, named as a lambda is.
    fn signature(
        &mut self,
        declarator: Option<&Node>,
        returns: Type,
        whole: Range<usize>,
    ) -> Function {
        let list = declarator.and_then(|declarator| declarator.field("parameters"));
        let params = list
            .iter()
            .flat_map(|list| &list.children)
            .map(|param| Arc::new(self.lone_variable(param)));
        let params = params.filter(|param| param.ty != Type::Void).collect();
        let trailing = declarator
            .and_then(|declarator| declarator.child("trailing_return_type")?.children.first());
        Function {
            name: simple_path("operator()"),
            name_span: self.span(whole.start..whole.start + 1),
            span: self.span(whole),
            template: Vec::new(),
            specifiers: Specifiers::default(),
            returns: trailing.map_or(returns, |ty| self.type_descriptor(ty)),
            params,
            is_variadic: list
                .is_some_and(|list| self.shape.word(list.end.wrapping_sub(2)) == "..."),
            is_const: list.is_some_and(|list| self.shape.word(list.end) == "const"),
            initializers: Vec::new(),
            body: None,
            launch_bounds: None,
            cluster_dims: Vec::new(),
            annotations: Vec::new(),
            syntax_error: None,
        }
    }

    fn member_initializer(&mut self, node: &Node) -> Option<(Path, Vec<Expr>)> {
        let [name, args] = &node.children[..] else { return None };
        Some((self.path(name.range()), self.arguments(args)))
    }

    /// The parameters of a K&R definition, whose skeleton declares them first in an outer body.
    fn old_style_params(&mut self, outer: &Node) -> Vec<Arc<Variable>> {
        let mut decls = Vec::new();
        for node in outer.children.iter().filter(|child| child.kind == "declaration") {
            self.declaration(node, Level::Block, &mut decls);
        }
        let tokens = self.shape.tokens;
        let param = |at: usize| {
            let declared = decls.iter().find_map(|decl| match decl {
                Decl::Variable(variable) if variable.name == tokens[at].text => {
                    Some(Arc::clone(variable))
                }
                _ => None,
            });
            declared.unwrap_or_else(|| {
                let name = Node {
                    kind: "identifier",
                    field: "",
                    lead: at,
                    start: at,
                    end: at + 1,
                    children: Vec::new(),
                };
                let declared = Declared { name: Some(&name), ..Declared::unnamed(INT) };
                Arc::new(self.variable(&name, &Head::default(), declared))
            })
        };
        let names = outer.start..tokens.after_group(outer.start);
        names.filter(|&at| tokens.is_name(at)).map(param).collect()
    }

    pub(super) fn lambda(&mut self, node: &Node) -> Option<Lambda> {
        let shape = self.shape;
        let (list, body) = (node.field("captures")?, node.field("body")?);
        let (mut default_capture, mut captures) = (None, Vec::new());
        for capture in &list.children {
            let name = capture.field("left").unwrap_or(capture);
            let is_reference = [capture.start, name.start.wrapping_sub(1)]
                .iter()
                .any(|&at| shape.word(at) == "&")
                || shape.word(name.start) == "this" && shape.tokens.word_before(name.start) != "*";
            let mode = if is_reference { CaptureMode::Reference } else { CaptureMode::Value };
            if capture.kind == "lambda_default_capture" {
                default_capture = Some(mode);
            } else {
                let init = capture.field("right").map(|value| self.expression(value));
                captures.push(Capture {
                    name: shape.tokens.get(name.start)?.text.clone(),
                    mode,
                    init,
                });
            }
        }
        let mut function = self.signature(node.field("declarator"), Type::Auto, node.range());
        let has = |word| shape.outermost(list.end..body.start).any(|at| shape.word(at) == word);
        function.specifiers.is_device = has("__device__");
        function.is_const = !has("mutable");
        if shape.opens_template(list.end) {
            function.template = self.template_params(list.end);
        }
        function.body = Some(self.statement(body));
        function.syntax_error = self.first_error_in(node.range());
        Some(Lambda { default_capture, captures, function: Arc::new(function) })
    }
}

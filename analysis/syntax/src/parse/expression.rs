//! Expressions.

use super::Converter;
use super::skeleton::{Fragment, takes_a_type};
use super::tree::Node;
use super::types::simple_path;
use crate::ast::{BinaryOp, Brackets, Expr, ExprKind, Name, TemplateArg, UnaryOp};
use crate::keywords::{is_cast, is_type_word};
use crate::literal;
use crate::token::Kind;
use std::ops::Range;
use std::sync::Arc;

impl Converter<'_> {
    /// The expression that the tokens of `range` spell.
    pub(super) fn expression_in(&mut self, range: Range<usize>) -> Expr {
        let span = self.span(range.clone());
        let expr = self.nested(range.clone(), |this| {
            if range.len() == 1 || this.shape.path_end(range.start) == Some(range.end) {
                return Some(Expr { kind: this.leaf(range)?, span });
            }
            let root =
                this.tree(range, Fragment::Expression).filter(|root| root.children.len() == 1)?;
            let assignment = root.children[0].children.first().filter(|node| !node.is_broken())?;
            Some(this.expression(assignment.field("right")?))
        });
        expr.unwrap_or(Expr { kind: ExprKind::Unknown, span })
    }

    pub(super) fn expression(&mut self, node: &Node) -> Expr {
        let span = self.span(node.range());
        let expr = self.nested(node.range(), |this| match (node.kind, &node.children[..]) {
            _ if node.is_broken() => None,
            ("parenthesized_expression", [inner]) => Some(this.expression(inner)),
            ("pointer_expression" | "comma_expression", [hint, inner]) if hint.is_inserted() => {
                Some(this.expression(inner))
            }
            _ => Some(bind_postfix(Expr { kind: this.expression_kind(node)?, span }, node)),
        });
        expr.unwrap_or(Expr { kind: ExprKind::Unknown, span })
    }

    pub(super) fn arguments(&mut self, list: &Node) -> Vec<Expr> {
        let written = list.children.iter().filter(|arg| !arg.is_inserted() || arg.is_broken());
        written.map(|arg| self.expression(arg)).collect()
    }

    fn operand(&mut self, node: &Node, field: &str) -> Option<Box<Expr>> {
        Some(Box::new(self.expression(node.field(field)?)))
    }

    fn expression_kind(&mut self, node: &Node) -> Option<ExprKind> {
        let shape = self.shape;
        let operator = node.field("operator");
        let word = operator.map_or("", |operator| {
            if operator.kind == ">>" { ">>" } else { shape.word(operator.start) }
        });
        Some(match node.kind {
            "identifier" | "number_literal" | "string_literal" => self.leaf(node.range())?,
            "binary_expression" if word == "<=" && operator?.end > operator?.start + 1 => {
                let callee = Expr {
                    kind: ExprKind::Name(simple_path("operator<=>")),
                    span: self.span(operator?.range()),
                };
                ExprKind::Call(
                    Box::new(callee),
                    vec![*self.operand(node, "left")?, *self.operand(node, "right")?],
                )
            }
            "binary_expression" => ExprKind::Binary(
                binary_op(word)?,
                self.operand(node, "left")?,
                self.operand(node, "right")?,
            ),
            "assignment_expression" => ExprKind::Assign(
                word.strip_suffix('=').and_then(binary_op),
                self.operand(node, "left")?,
                self.operand(node, "right")?,
            ),
            "unary_expression" | "pointer_expression" | "update_expression" => ExprKind::Unary(
                unary_op(word, operator?.start == node.start)?,
                self.operand(node, "argument")?,
            ),
            "comma_expression" => {
                ExprKind::Comma(self.operand(node, "left")?, self.operand(node, "right")?)
            }
            "conditional_expression" => ExprKind::Conditional(
                self.operand(node, "condition")?,
                self.operand(node, "consequence")?,
                self.operand(node, "alternative")?,
            ),
            "subscript_expression" => {
                let base = self.operand(node, "argument")?;
                let index =
                    self.arguments(node.field("indices")?).into_iter().reduce(|left, right| {
                        let span = crate::ast::Span { end: right.span.end, ..left.span };
                        Expr { kind: ExprKind::Comma(Box::new(left), Box::new(right)), span }
                    });
                ExprKind::Index(base, Box::new(index?))
            }
            "field_expression" => ExprKind::Member {
                base: self.operand(node, "argument")?,
                member: self.last_segment(node.field("field")?.range()),
                arrow: word == "->",
            },
            "call_expression" => self.call(node)?,
            "cast_expression" => ExprKind::Cast(
                self.type_descriptor(node.field("type")?),
                self.operand(node, "value")?,
            ),
            "compound_literal_expression" => {
                let ty = node.field("type")?;
                let ty = if ty.kind == "type_descriptor" {
                    self.type_descriptor(ty)
                } else {
                    self.type_name(ty.range())
                };
                ExprKind::Cast(ty, self.operand(node, "value")?)
            }
            "initializer_list" | "argument_list" => ExprKind::List(
                node.children.iter().map(|item| self.list_item(item)).collect::<Option<_>>()?,
                if node.kind == "argument_list" { Brackets::Parentheses } else { Brackets::Braces },
            ),
            "sizeof_expression" => ExprKind::SizeOf(Box::new(match node.field("type") {
                Some(ty) => TemplateArg::Type(self.type_descriptor(ty)),
                None => TemplateArg::Value(*self.operand(node, "value")?),
            })),
            "new_expression" => self.allocation(node)?,
            "delete_expression" => {
                ExprKind::Delete(Box::new(self.expression(node.children.first()?)))
            }
            "lambda_expression" => ExprKind::Lambda(Arc::new(self.lambda(node)?)),
            "compound_statement" => ExprKind::Statements(self.statements(node)),
            "parameter_pack_expansion" => ExprKind::PackExpansion(self.operand(node, "pattern")?),
            _ => return None,
        })
    }

    /// `None` for a fold from the right whose order matters.
    fn fold(&mut self, open: usize) -> Option<ExprKind> {
        use BinaryOp::{Add, And, BitAnd, BitOr, BitXor, Mul, Or};
        let (ellipsis, inside) = (self.shape.fold_ellipsis(open)?, self.shape.inside(open));
        let is_from_left = ellipsis == inside.start;
        let word = self.shape.word(if is_from_left { ellipsis + 1 } else { ellipsis - 1 });
        let op = if word == "," { None } else { Some(binary_op(word)?) };
        if !is_from_left
            && op.is_some_and(|op| ![Add, Mul, And, Or, BitAnd, BitOr, BitXor].contains(&op))
        {
            return None;
        }
        let sides = [inside.start..ellipsis - 1, ellipsis + 2..inside.end];
        let operands = sides.into_iter().filter(|side| !side.is_empty());
        Some(ExprKind::Fold(op, operands.map(|side| self.expression_in(side)).collect()))
    }

    /// A name, a literal, or one of the forms that the skeleton writes as a literal.
    fn leaf(&mut self, range: Range<usize>) -> Option<ExprKind> {
        let (shape, start) = (self.shape, range.start);
        let token = shape.tokens.get(start)?;
        Some(match (token.kind, token.word()) {
            (Kind::Number, _) => literal::number(&token.text)?,
            (Kind::Char, _) => {
                let is_wide = shape.is_c
                    || !token.text.starts_with('\'')
                    || literal::unescape(&token.text).chars().count() > 1;
                ExprKind::Int {
                    value: literal::character(&token.text) as u64,
                    bytes: if is_wide { 4 } else { 1 },
                    signed: true,
                }
            }
            (Kind::String, _) => ExprKind::String,
            (_, word @ ("true" | "false")) => ExprKind::Bool(word == "true"),
            (_, "nullptr") => ExprKind::Null,
            (_, "this") => ExprKind::This,
            (_, "(") => self.fold(start)?,
            (_, "{") if range.len() == 2 => ExprKind::List(Vec::new(), Brackets::Braces),
            (_, "sizeof") if shape.word(start + 1) == "..." => {
                let pack = self.expression_in(shape.inside(start + 2));
                let expansion =
                    Expr { span: pack.span, kind: ExprKind::PackExpansion(Box::new(pack)) };
                ExprKind::SizeOf(Box::new(TemplateArg::Value(expansion)))
            }
            (_, "sizeof") => ExprKind::SizeOf(Box::new(self.template_arg(shape.inside(start + 1)))),
            (_, "alignof") => ExprKind::AlignOf(self.type_in(shape.inside(start + 1))),
            (Kind::Identifier, _)
                if takes_a_type(&token.text) && shape.word(start + 1) == "(" && range.len() > 1 =>
            {
                self.call_with_type(start)?
            }
            // Whether the requirements are met is a constant that is not known.
            (Kind::Identifier, _) if token.text == "requires" && range.len() > 2 => {
                let mut path = simple_path("requires");
                path.segments.insert(0, simple_path("").segments.remove(0));
                ExprKind::Name(path)
            }
            (Kind::Identifier, _) | (_, "::" | "operator" | "decltype") => {
                ExprKind::Name(self.path(range))
            }
            _ => return None,
        })
    }

    /// `va_arg(list, T)` is `(T)va_arg(list)`, and `offsetof` and `typeid` lose their arguments.
    fn call_with_type(&mut self, start: usize) -> Option<ExprKind> {
        let span = self.span(start..self.shape.after(start + 1));
        let name = self.shape.tokens[start].text.trim_start_matches("__builtin_");
        let callee = Box::new(Expr { kind: ExprKind::Name(simple_path(name)), span });
        match (name, &self.shape.split(self.shape.inside(start + 1), ",")[..]) {
            ("offsetof" | "typeid", _) => Some(ExprKind::Call(callee, Vec::new())),
            ("va_arg", [list, ty]) => {
                let kind = ExprKind::Call(callee, vec![self.expression_in(list.clone())]);
                Some(ExprKind::Cast(self.type_in(ty.clone()), Box::new(Expr { kind, span })))
            }
            _ => None,
        }
    }

    fn call(&mut self, node: &Node) -> Option<ExprKind> {
        let (callee, list) = (node.field("function")?, node.field("arguments")?);
        let mut args = self.arguments(list);
        let word = if callee.children.is_empty() { self.shape.word(callee.start) } else { "" };
        let ty = if is_cast(word) {
            self.type_in(self.shape.inside(callee.start + 1))
        } else if is_type_word(word)
            || word == "decltype" && self.shape.after(callee.start + 1) == callee.end
        {
            self.type_name(callee.range())
        } else {
            let callee = Box::new(self.expression(callee));
            return Some(match node.child("kernel_call_syntax") {
                Some(config) => {
                    ExprKind::Launch { kernel: callee, config: self.arguments(config), args }
                }
                None => ExprKind::Call(callee, args),
            });
        };
        let value = match args.len() {
            1 => args.remove(0),
            _ => Expr {
                kind: ExprKind::List(
                    args.into_iter().map(|arg| (None, arg)).collect(),
                    Brackets::Parentheses,
                ),
                span: self.span(list.range()),
            },
        };
        Some(ExprKind::Cast(ty, Box::new(value)))
    }

    /// `None` for a designator other than one `.field`.
    fn list_item(&mut self, node: &Node) -> Option<(Option<Name>, Expr)> {
        match (node.kind, &node.children[..]) {
            ("initializer_pair", [designator, value]) if designator.kind.starts_with("field_") => {
                let name = self.last_segment(designator.end - 1..designator.end).name;
                Some((Some(name), self.expression(value)))
            }
            ("initializer_pair", _) => None,
            _ => Some((None, self.expression(node))),
        }
    }

    fn allocation(&mut self, node: &Node) -> Option<ExprKind> {
        let name = node.field("type")?;
        let mut ty = self.type_in(name.lead..name.end);
        let dimensions =
            std::iter::successors(node.field("declarator"), |outer| outer.child("new_declarator"));
        let mut lengths: Vec<_> =
            dimensions.map(|dimension| self.operand(dimension, "length")).collect();
        while lengths.len() > 1 {
            ty = crate::ast::Type::Array(Box::new(ty), lengths.pop()?);
        }
        let [placement, args] = ["placement", "arguments"]
            .map(|field| node.field(field).map(|list| self.arguments(list)).unwrap_or_default());
        Some(ExprKind::New { ty, count: lengths.pop().flatten(), placement, args })
    }
}

/// The grammar reads `-a++` as `(-a)++`; this moves such a postfix operator onto its operand.
fn bind_postfix(expr: Expr, node: &Node) -> Expr {
    let is_prefixed = node.kind == "update_expression"
        && node
            .children
            .first()
            .is_some_and(|first| matches!(first.kind, "unary_expression" | "pointer_expression"));
    match expr.kind {
        ExprKind::Unary(postfix, operand) if is_prefixed => match operand.kind {
            ExprKind::Unary(prefix, inner) => {
                let span = crate::ast::Span { end: expr.span.end, ..inner.span };
                let inner = bind_postfix(
                    Expr { kind: ExprKind::Unary(postfix, inner), span },
                    &node.children[0],
                );
                Expr { kind: ExprKind::Unary(prefix, Box::new(inner)), span: expr.span }
            }
            _ => Expr { kind: ExprKind::Unary(postfix, operand), span: expr.span },
        },
        _ => expr,
    }
}

fn unary_op(word: &str, is_prefix: bool) -> Option<UnaryOp> {
    Some(match (word, is_prefix) {
        ("+", _) => UnaryOp::Plus,
        ("-", _) => UnaryOp::Negate,
        ("!", _) => UnaryOp::Not,
        ("~", _) => UnaryOp::Complement,
        ("*", _) => UnaryOp::Deref,
        ("&", _) => UnaryOp::AddressOf,
        ("++", true) => UnaryOp::PreIncrement,
        ("--", true) => UnaryOp::PreDecrement,
        ("++", false) => UnaryOp::PostIncrement,
        ("--", false) => UnaryOp::PostDecrement,
        _ => return None,
    })
}

fn binary_op(word: &str) -> Option<BinaryOp> {
    Some(match word {
        "+" => BinaryOp::Add,
        "-" => BinaryOp::Sub,
        "*" => BinaryOp::Mul,
        "/" => BinaryOp::Div,
        "%" => BinaryOp::Rem,
        "<<" => BinaryOp::Shl,
        ">>" => BinaryOp::Shr,
        "&" => BinaryOp::BitAnd,
        "|" => BinaryOp::BitOr,
        "^" => BinaryOp::BitXor,
        "&&" => BinaryOp::And,
        "||" => BinaryOp::Or,
        "==" => BinaryOp::Eq,
        "!=" => BinaryOp::Ne,
        "<" => BinaryOp::Lt,
        "<=" => BinaryOp::Le,
        ">" => BinaryOp::Gt,
        ">=" => BinaryOp::Ge,
        _ => return None,
    })
}

//! Statements.

use super::Converter;
use super::declaration::Level;
use super::tree::Node;
use super::types::simple_path;
use crate::ast::{Asm, Brackets, Decl, Expr, ExprKind, Stmt, StmtKind};
use crate::literal::unescape;
use crate::omp::Directive;
use crate::token::{Kind, Tokens};
use std::ops::Range;
use std::sync::Arc;

impl Converter<'_> {
    pub(super) fn statement(&mut self, node: &Node) -> Stmt {
        let mut stmts = Vec::with_capacity(1);
        self.push_statement(node, &mut stmts);
        match <[Stmt; 1]>::try_from(stmts) {
            Ok([only]) => only,
            Err(stmts) => Stmt { kind: StmtKind::Block(stmts), span: self.span(node.range()) },
        }
    }

    pub(super) fn statements(&mut self, block: &Node) -> Vec<Stmt> {
        let mut stmts = Vec::with_capacity(block.children.len());
        block.children.iter().for_each(|child| self.push_statement(child, &mut stmts));
        stmts
    }

    /// Appends the statement of `node`, after the marks of its labels.
    fn push_statement(&mut self, node: &Node, out: &mut Vec<Stmt>) {
        let mark = match node.kind {
            "case_statement" => {
                StmtKind::Case(node.field("value").map(|value| self.case_label(value)))
            }
            "labeled_statement" => {
                StmtKind::Label(self.last_segment(node.start..node.start + 1).name)
            }
            _ => {
                let kind = self
                    .nested(node.range(), |this| this.statement_kind(node))
                    .unwrap_or(StmtKind::Unknown);
                let is_code = |&at: &usize| self.shape.tokens.is(at, Kind::Keyword);
                let start =
                    self.shape.outermost(node.lead..node.start).find(is_code).unwrap_or(node.start);
                return out.push(Stmt { kind, span: self.span(start..node.end) });
            }
        };
        let label_end = node.field("value").map_or(node.start + 1, |value| value.end) + 1;
        out.push(Stmt { kind: mark, span: self.span(node.start..label_end) });
        node.children
            .iter()
            .filter(|child| child.field.is_empty())
            .for_each(|child| self.push_statement(child, out));
    }

    fn case_label(&mut self, value: &Node) -> Expr {
        let (low, shape) = (self.expression(value), self.shape);
        let colon =
            || shape.outermost(value.end..shape.tokens.len()).find(|&at| shape.word(at) == ":");
        let Some(colon) = (shape.word(value.end) == "...").then(colon).flatten() else {
            return low;
        };
        let ends = vec![(None, low), (None, self.expression_in(value.end + 1..colon))];
        Expr { kind: ExprKind::List(ends, Brackets::Braces), span: self.span(value.start..colon) }
    }

    fn range_for(&mut self, node: &Node) -> Option<StmtKind> {
        let (variable, range) =
            (Arc::new(self.lone_variable(node)), self.expression(node.field("right")?));
        let kind = StmtKind::RangeFor { variable, range, body: self.body(node, "body")? };
        let Some(init) = node.field("initializer") else { return Some(kind) };
        let init = self.declaration_or_expression(init.children.first()?);
        Some(StmtKind::Block(vec![init, Stmt { kind, span: self.span(node.range()) }]))
    }

    fn body(&mut self, node: &Node, field: &str) -> Option<Box<Stmt>> {
        Some(Box::new(self.statement(node.field(field)?)))
    }

    fn statement_kind(&mut self, node: &Node) -> Option<StmtKind> {
        let tokens = self.shape.tokens;
        Some(match node.kind {
            "compound_statement" => StmtKind::Block(self.statements(node)),
            _ if node.is_broken() => return None,
            "expression_statement" => self.expression_statement(node),
            "while_statement" if tokens.is(node.start, Kind::Pragma) => {
                let directive = self.directive(node.start);
                let mut body = self.body(node, "body")?;
                if let StmtKind::Block(stmts) = &mut body.kind
                    && directive.words.last().is_some_and(|word| word == "sections")
                {
                    *stmts = sections(std::mem::take(stmts));
                }
                StmtKind::Omp { directive, body: Some(body) }
            }
            "if_statement" | "switch_statement" | "while_statement" => self.conditional(node)?,
            "for_statement" => StmtKind::Loop {
                init: node
                    .field("initializer")
                    .map(|init| Box::new(self.declaration_or_expression(init))),
                condition: node.field("condition").map(|condition| self.expression(condition)),
                step: node.field("update").map(|step| self.expression(step)),
                body: self.body(node, "body")?,
            },
            "do_statement" => StmtKind::DoWhile {
                body: self.body(node, "body")?,
                condition: self.expression(node.field("condition")?),
            },
            "for_range_loop" => self.range_for(node)?,
            "break_statement" => StmtKind::Break,
            "continue_statement" => StmtKind::Continue,
            "goto_statement" => {
                StmtKind::Goto(self.last_segment(node.field("label")?.range()).name)
            }
            "return_statement" => {
                StmtKind::Return(node.children.first().map(|value| self.expression(value)))
            }
            "throw_statement" => {
                let kind = ExprKind::Throw(
                    node.children.first().map(|value| Box::new(self.expression(value))),
                );
                StmtKind::Expr(Expr { kind, span: self.span(node.range()) })
            }
            "try_statement" => {
                let body = self.body(node, "body")?;
                let clauses = node.children.iter().filter(|child| child.kind == "catch_clause");
                StmtKind::Try {
                    body,
                    handlers: clauses.map(|clause| self.handler(clause)).collect::<Option<_>>()?,
                }
            }
            _ => {
                let mut decls = Vec::new();
                self.declaration(node, Level::Block, &mut decls).then_some(StmtKind::Decl(decls))?
            }
        })
    }

    fn expression_statement(&mut self, node: &Node) -> StmtKind {
        let (shape, start) = (self.shape, node.start);
        match node.children.first() {
            Some(_) if shape.word(start) == "asm" => {
                self.asm(node.range()).map_or(StmtKind::Unknown, StmtKind::Asm)
            }
            Some(value) => StmtKind::Expr(self.expression(value)),
            None if shape.tokens.is(start, Kind::Pragma) => {
                StmtKind::Omp { directive: self.directive(start), body: None }
            }
            None if shape.tokens.is(start, Kind::Assume) => {
                self.assumption(start).map_or(StmtKind::Empty, StmtKind::Assume)
            }
            None => {
                let assume = (node.lead..start)
                    .find(|&at| shape.tokens[at].text == "assume" && shape.word(at + 1) == "(");
                assume
                    .and_then(|at| self.first_operand(at))
                    .map_or(StmtKind::Empty, StmtKind::Assume)
            }
        }
    }

    fn declaration_or_expression(&mut self, node: &Node) -> Stmt {
        match node.kind {
            "declaration" | "expression_statement" | "alias_declaration" => self.statement(node),
            _ => {
                Stmt { kind: StmtKind::Expr(self.expression(node)), span: self.span(node.range()) }
            }
        }
    }

    /// `if`, `switch` and `while`, whose conditions may declare.
    fn conditional(&mut self, node: &Node) -> Option<StmtKind> {
        let clause = node.field("condition").filter(|clause| !clause.is_broken())?;
        let span = self.span(node.range());
        let mut stmts = Vec::new();
        if let Some(init) = clause.field("initializer") {
            stmts.push(self.declaration_or_expression(init.children.first()?));
        }
        let value = clause.field("value")?;
        let condition = if value.kind == "declaration" {
            let declaration = self.statement(value);
            let StmtKind::Decl(decls) = &declaration.kind else { return None };
            let Decl::Variable(variable) = decls.last()? else { return None };
            let name =
                Expr { kind: ExprKind::Name(simple_path(&variable.name)), span: variable.span };
            stmts.push(declaration);
            name
        } else {
            self.expression(value)
        };
        let kind = match node.kind {
            "switch_statement" => {
                StmtKind::Switch { value: condition, body: self.statements(node.field("body")?) }
            }
            "if_statement" => {
                let then = self.body(node, "consequence")?;
                let otherwise = match node.field("alternative") {
                    Some(clause) if clause.is_broken() => return None,
                    Some(clause) => Some(Box::new(self.statement(clause.children.first()?))),
                    None => None,
                };
                StmtKind::If { condition, then, otherwise }
            }
            _ if stmts.is_empty() => StmtKind::Loop {
                init: None,
                condition: Some(condition),
                step: None,
                body: self.body(node, "body")?,
            },
            _ => {
                // `while (T x = e) s` is `for (;;) { T x = e; if (x) s else break; }`.
                let otherwise =
                    Some(Box::new(Stmt { kind: StmtKind::Break, span: condition.span }));
                stmts.push(Stmt {
                    kind: StmtKind::If { condition, then: self.body(node, "body")?, otherwise },
                    span,
                });
                let body = Box::new(Stmt { kind: StmtKind::Block(stmts), span });
                return Some(StmtKind::Loop { init: None, condition: None, step: None, body });
            }
        };
        if stmts.is_empty() {
            return Some(kind);
        }
        stmts.push(Stmt { kind, span });
        Some(StmtKind::Block(stmts))
    }

    /// A block that declares what was caught, and then handles it.
    fn handler(&mut self, clause: &Node) -> Option<Stmt> {
        let mut stmts = Vec::new();
        for param in &clause.field("parameters")?.children {
            let caught = Decl::Variable(Arc::new(self.lone_variable(param)));
            stmts.push(Stmt { kind: StmtKind::Decl(vec![caught]), span: self.span(param.range()) });
        }
        stmts.push(self.statement(clause.field("body")?));
        Some(Stmt { kind: StmtKind::Block(stmts), span: self.span(clause.range()) })
    }

    fn asm(&mut self, range: Range<usize>) -> Option<Asm> {
        let shape = self.shape;
        let open = range.into_iter().find(|&at| shape.word(at) == "(")?;
        let mut asm = Asm { text: String::new(), outputs: Vec::new(), inputs: Vec::new() };
        let (mut colons, mut constraint) = (0, String::new());
        for at in shape.outermost(shape.inside(open)) {
            let token = &shape.tokens[at];
            match token.word() {
                ":" | "::" => colons += token.text.len(),
                "(" => {
                    let operand =
                        (std::mem::take(&mut constraint), self.expression_in(shape.inside(at)));
                    if colons == 1 { &mut asm.outputs } else { &mut asm.inputs }.push(operand);
                }
                _ if token.kind == Kind::String => {
                    if colons == 0 { &mut asm.text } else { &mut constraint }
                        .push_str(&unescape(&token.text))
                }
                _ if colons == 0 => return None,
                _ => {}
            }
        }
        Some(asm)
    }
}

/// Makes the body of `sections` a list of `section` directives: the first may be left out, and each
/// governs all statements up to the next.
fn sections(stmts: Vec<Stmt>) -> Vec<Stmt> {
    let mut groups: Vec<(Directive, Vec<Stmt>)> = Vec::new();
    for stmt in stmts {
        match (stmt.kind, groups.last_mut()) {
            (StmtKind::Omp { directive, body }, _) if directive.words == ["section"] => {
                groups.push((directive, body.into_iter().map(|body| *body).collect()));
            }
            (kind, Some((_, group))) => group.push(Stmt { kind, span: stmt.span }),
            (kind, None) => {
                let directive = Directive {
                    words: vec!["section".into()],
                    clauses: Vec::new(),
                    span: stmt.span,
                    is_malformed: false,
                };
                groups.push((directive, vec![Stmt { kind, span: stmt.span }]));
            }
        }
    }
    let section = |(directive, group): (Directive, Vec<Stmt>)| {
        let mut span = directive.span;
        span.end = group.last().map_or(span.end, |last| last.span.end);
        let body = <[Stmt; 1]>::try_from(group)
            .map_or_else(|group| Stmt { kind: StmtKind::Block(group), span }, |[only]| only);
        Stmt { kind: StmtKind::Omp { directive, body: Some(Box::new(body)) }, span }
    };
    groups.into_iter().map(section).collect()
}

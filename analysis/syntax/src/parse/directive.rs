//! OpenMP directives, which the grammar gives as opaque text.

use super::Converter;
use super::shape::Shape;
use crate::ProblemKind;
use crate::ast::{Expr, ExprKind, Name};
use crate::omp::{Clause, ClauseArg, Directive, Section};
use crate::token::{Kind, Token};
use std::ops::Range;

/// Directives that apply to the statement after them.
#[rustfmt::skip]
const CONSTRUCTS: [&str; 27] = [
    "parallel", "for", "loop", "simd", "sections", "section", "single", "master", "masked", "scope",
    "critical", "atomic", "ordered", "task", "taskgroup", "taskloop", "target", "teams",
    "distribute", "tile", "unroll", "reverse", "interchange", "assume", "dispatch", "allocators",
    "metadirective",
];

#[rustfmt::skip]
const STAND_ALONE: [&str; 18] = [
    "barrier", "taskwait", "taskyield", "flush", "threadprivate", "declare", "begin", "end",
    "cancel", "cancellation", "depobj", "scan", "requires", "allocate", "error", "nothing",
    "assumes", "interop",
];

fn text(tokens: &[Token], at: usize) -> &str {
    tokens.get(at).map_or("", |token| &token.text)
}

/// The tokens of the name of the directive whose `#pragma omp` is at `start`.
fn name(tokens: &[Token], start: usize) -> Range<usize> {
    let continues = |&at: &usize| match (text(tokens, at - 1), text(tokens, at)) {
        (_, "") => false,
        ("parallel", next) => matches!(next, "for" | "sections" | "loop" | "master" | "masked"),
        ("target", next) => {
            matches!(next, "data" | "enter" | "exit" | "update" | "teams" | "parallel" | "simd")
                && text(tokens, at - 2) != "declare"
        }
        ("teams", next) => matches!(next, "distribute" | "loop"),
        ("distribute", next) => matches!(next, "parallel" | "simd"),
        ("for" | "taskloop", next) => next == "simd",
        ("master" | "masked", next) => next == "taskloop",
        (before, _) => {
            at == start + 1
                || matches!(before, "enter" | "exit" | "declare" | "begin" | "end" | "cancellation")
        }
    };
    start + 1..start + 1 + (start + 1..).take_while(continues).count()
}

pub(super) fn governs_statement(shape: &Shape<'_>, start: usize) -> bool {
    let has = |range: Range<usize>, words: &[&str]| {
        shape.outermost(range).any(|at| words.contains(&text(shape.tokens, at)))
    };
    match text(shape.tokens, start + 1) {
        "target" => !has(name(shape.tokens, start), &["enter", "exit", "update"]),
        "ordered" => !has(shape.inside(start), &["depend", "doacross"]),
        first => {
            CONSTRUCTS.contains(&first)
                || !STAND_ALONE.contains(&first) && shape.word(shape.after(start)) != "}"
        }
    }
}

/// Whether the directive at `start` makes threads, tasks or lanes, or shares work among them.
pub(crate) fn starts_parallelism(tokens: &[Token], start: usize) -> bool {
    name(tokens, start).any(|at| {
        matches!(
            text(tokens, at),
            "parallel"
                | "teams"
                | "for"
                | "loop"
                | "simd"
                | "sections"
                | "task"
                | "taskloop"
                | "distribute"
        )
    }) && text(tokens, start + 1) != "declare"
}

impl Converter<'_> {
    /// The directive whose `#pragma omp` is at `start`.
    pub(super) fn directive(&mut self, start: usize) -> Directive {
        let (shape, tokens) = (self.shape, self.shape.tokens);
        let known = self.errors.len();
        let (name, end) = (name(tokens, start), shape.inside(start).end);
        let first = text(tokens, name.start);
        if !CONSTRUCTS.contains(&first) && !STAND_ALONE.contains(&first) {
            self.error(
                ProblemKind::Syntax,
                start..end,
                format!("`{first}` is not an OpenMP directive"),
            );
        }
        let mut clauses = Vec::new();
        let mut at = name.end - usize::from(shape.word(name.end) == "(");
        while at < end {
            let list = (shape.word(at + 1) == "(").then(|| shape.inside(at + 1));
            let next = if list.is_some() { shape.after(at + 1) } else { at + 1 };
            if matches!(tokens[at].kind, Kind::Identifier | Kind::Keyword)
                && (list.is_none() || next > at + 2)
            {
                let (name, span) = (tokens[at].text.clone(), self.span(at..next));
                let mut clause =
                    Clause { name, modifiers: Vec::new(), args: Vec::new(), tail: None, span };
                list.into_iter().for_each(|list| self.fill_clause(&mut clause, list, first));
                clauses.push(clause);
            } else if shape.word(at) != "," && shape.word(at) != ";" {
                self.unparsed(at..end);
                break;
            }
            at = next;
        }
        let words = tokens[name].iter().map(|token| token.text.clone()).collect();
        Directive {
            words,
            clauses,
            span: self.span(start..shape.after(start)),
            is_malformed: self.errors.len() > known,
        }
    }

    /// Reads what stands between the parentheses of `clause`, on a directive that starts with `first`.
    fn fill_clause(&mut self, clause: &mut Clause, list: Range<usize>, first: &str) {
        let shape = self.shape;
        let words = |range: Range<usize>| -> Vec<Name> {
            let words =
                shape.outermost(range).filter(|&at| !matches!(shape.word(at), "," | ":" | "("));
            words.map(|at| shape.tokens[at].text.clone()).collect()
        };
        let parts = shape.split(list.clone(), ":");
        let none = list.end..list.end;
        let (modifiers, args) = match (clause.name.as_str(), &parts[..]) {
            (_, []) => return,
            ("reduction" | "mapper", [name, ..]) if first == "declare" => (name.clone(), none),
            ("initializer" | "match" | "when" | "otherwise" | "uses_allocators", _) => return,
            (
                "default"
                | "proc_bind"
                | "order"
                | "bind"
                | "defaultmap"
                | "device_type"
                | "fail"
                | "at"
                | "severity"
                | "atomic_default_mem_order"
                | "absent"
                | "contains",
                _,
            ) => (list, none),
            ("depend" | "doacross", [only]) => (only.clone(), none),
            ("schedule" | "dist_schedule", [.., last]) => {
                let kind_end = (last.start + 1).min(list.end);
                (list.start..kind_end, (kind_end + 1).min(list.end)..list.end)
            }
            ("linear" | "aligned", [args, tail]) => {
                clause.tail = Some(self.expression_in(tail.clone()));
                (none, args.clone())
            }
            (_, [args]) => (none, args.clone()),
            (_, [modifiers, args]) => (modifiers.clone(), args.clone()),
            _ => return self.unparsed(list),
        };
        clause.modifiers = words(modifiers);
        clause.args = shape.split(args, ",").into_iter().map(|arg| self.clause_arg(arg)).collect();
    }

    fn clause_arg(&mut self, range: Range<usize>) -> ClauseArg {
        let shape = self.shape;
        let bounds = |open: usize| shape.split(shape.inside(open), ":");
        let is_section = |&at: &usize| shape.word(at) == "[" && bounds(at).len() > 1;
        let base_end = shape.outermost(range.clone()).find(is_section).unwrap_or(range.end);
        let known = self.errors.len();
        let expr = self.expression_in(range.start..base_end);
        if expr.kind == ExprKind::Unknown && self.errors.len() == known {
            self.unparsed(range.clone());
        }
        let mut sections = Vec::new();
        for open in shape.outermost(base_end..range.end) {
            let one = Expr {
                kind: ExprKind::Int { value: 1, bytes: 4, signed: true },
                span: self.span(open..open + 1),
            };
            let mut bound =
                |part: &Range<usize>| (!part.is_empty()).then(|| self.expression_in(part.clone()));
            match &bounds(open)[..] {
                [index] if shape.word(open) == "[" => {
                    sections.push(Section { start: bound(index), length: Some(one) })
                }
                [start, length] if shape.word(open) == "[" => {
                    sections.push(Section { start: bound(start), length: bound(length) })
                }
                _ => self.unparsed(open..range.end),
            }
        }
        ClauseArg { expr, sections }
    }
}

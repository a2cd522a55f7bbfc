//! Which functions a chunk defines, and which names its code has.

use crate::Chunk;
use crate::ast::{Decl, Expr, ExprKind, Name, Span};
use crate::token::Kind;
use crate::walk::Node;
use rustc_hash::FxHashSet;

#[derive(Debug, Default)]
pub struct Calls {
    /// With its classes' methods.
    pub defined: Vec<Name>,
    /// In bodies and initialisers.
    pub named: FxHashSet<Name>,
    /// Methods that it declares and does not call, but for those that C++ calls unnamed.
    pub(crate) prototypes: FxHashSet<Name>,
    /// The names before `<<<`, with `None` for any other expression.
    pub launched: Vec<Option<Name>>,
    /// It defines an operator or a destructor, which is called without its name.
    pub has_implicit: bool,
}

impl Calls {
    pub(crate) fn of(chunk: &Chunk) -> Self {
        let (mut calls, parsed) = (Self::default(), chunk.parsed());
        parsed.items.iter().for_each(|item| calls.add(chunk, &item.decl));
        let roots = parsed
            .items
            .iter()
            .filter(|_| chunk.traits.has_launch)
            .flat_map(|it| Node::of_decl(&it.decl));
        for node in roots.flat_map(Node::descendants) {
            if let Node::Expr(Expr { kind: ExprKind::Launch { kernel, .. }, .. }) = node {
                calls.launched.push(match &kernel.kind {
                    ExprKind::Name(path) => path.segments.last().map(|it| it.name.clone()),
                    _ => None,
                });
            }
        }
        if !parsed.errors.is_empty() {
            calls.add_names(chunk, chunk.whole());
        }
        calls.prototypes.retain(|name| {
            !calls.named.contains(name) && !matches!(&**name, "begin" | "end" | "get")
        });
        calls
    }

    fn add(&mut self, chunk: &Chunk, decl: &Decl) {
        match decl {
            Decl::Function(function) if function.body.is_some() => {
                let name =
                    function.name.segments.last().map(|it| it.name.clone()).unwrap_or_default();
                self.has_implicit |= name.starts_with("operator") || name.starts_with('~');
                self.defined.push(name);
                self.add_names(chunk, Span { start: function.name_span.end, ..function.span });
            }
            Decl::Function(_) | Decl::Enum(_) | Decl::Omp(_) => {}
            Decl::Record(record) => {
                for member in &record.members {
                    self.add(chunk, member);
                    if let Decl::Function(method) = member {
                        let name = method.name.segments.last().map(|it| it.name.clone());
                        let is_named = |it: &Name| {
                            *it != record.name
                                && !it.starts_with("operator")
                                && !it.starts_with('~')
                        };
                        self.prototypes.extend(name.filter(is_named));
                    }
                }
            }
            Decl::Variable(variable) if variable.init.is_none() => {}
            _ => self.add_names(chunk, chunk.whole()),
        }
    }

    fn add_names(&mut self, chunk: &Chunk, span: Span) {
        let tokens = chunk.tokens.get(span.start as usize..span.end as usize).unwrap_or_default();
        self.named.extend(
            tokens.iter().filter(|it| it.kind == Kind::Identifier).map(|it| it.text.clone()),
        );
    }
}

//! The digest of an expression's value or address.

use super::digest::Digest;
use crate::checked::Checked;
use crate::definitions::{Change, Definitions, Start, Use, ancestors, assigned};
use crate::text::Preprocessed;
use ldls_syntax::Lookup;
use ldls_syntax::ast::{
    BinaryOp, ChunkId, Decl, Expr, ExprKind, Function, Path, Span, StmtKind, Type, UnaryOp,
};
use ldls_syntax::walk::Node;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;

/// How many variables that change, and how many callees, are looked into, one behind the other.
const DEPTH: u8 = 3;

/// Where an expression is read from.
#[derive(Clone, Copy)]
struct Context<'c> {
    /// The calls that lead to its function, outermost first.
    calls: &'c [Span],
    depth: u8,
}

impl Context<'_> {
    fn deeper(self) -> Option<Self> {
        Some(Self { depth: self.depth.checked_sub(1)?, ..self })
    }
}

pub(super) struct Reader<'a> {
    checked: &'a Checked<'a>,
    linked: &'a [&'a Preprocessed],
    chunks: RefCell<FxHashMap<ChunkId, Option<Rc<Definitions<'a>>>>>,
    names: RefCell<FxHashMap<NameUse, Digest>>,
}

/// Where a name stands, the calls that lead there, and how deep it is followed.
type NameUse = (Span, Vec<Span>, u8);

impl<'a> Reader<'a> {
    pub fn new(checked: &'a Checked<'a>, linked: &'a [&'a Preprocessed]) -> Self {
        Self { checked, linked, chunks: RefCell::default(), names: RefCell::default() }
    }

    pub fn access(&self, place: Span, calls: &[Span]) -> Digest {
        match self.around(place).last() {
            Some(Node::Expr(expr)) => {
                self.address(assigned(expr).unwrap_or(expr), Context { calls, depth: DEPTH })
            }
            _ => self.text(place),
        }
    }

    fn definitions(&self, id: ChunkId) -> Option<Rc<Definitions<'a>>> {
        let parsed = || {
            let elsewhere = |text: &&'a Preprocessed| {
                Some(text.unit.chunks()[text.unit.index_of(id)?].parsed())
            };
            self.checked.chunk(id).map(|it| it.1).or_else(|| self.linked.iter().find_map(elsewhere))
        };
        self.chunks
            .borrow_mut()
            .entry(id)
            .or_insert_with(|| parsed().map(Definitions::new).map(Rc::new))
            .clone()
    }

    fn around(&self, span: Span) -> Vec<Node<'a>> {
        self.definitions(span.chunk).map(|it| ancestors(it.parsed, span)).unwrap_or_default()
    }

    fn text(&self, span: Span) -> Digest {
        let mut texts = [self.checked.text].into_iter().chain(self.linked.iter().copied());
        let unit = texts.find(|it| it.unit.index_of(span.chunk).is_some());
        Digest::text(&unit.map(|it| it.unit.text(span)).unwrap_or_default())
    }

    fn use_of(&self, name: &Expr) -> Option<Use<'a>> {
        self.definitions(name.span.chunk)?.of(name)
    }

    fn address(&self, expr: &Expr, context: Context<'_>) -> Digest {
        match &expr.kind {
            ExprKind::Index(base, index) => self.value(base, context) + self.value(index, context),
            ExprKind::Unary(UnaryOp::Deref, pointer) => self.value(pointer, context),
            ExprKind::Member { base, member, arrow } => {
                let base =
                    if *arrow { self.value(base, context) } else { self.address(base, context) };
                base.then(Digest::word(&member.name))
            }
            ExprKind::Name(path) => match self.use_of(expr) {
                None => path_digest(path),
                Some(found) if matches!(found.variable.ty, Type::Reference(_)) => match found.start
                {
                    Start::Value(target) => self.address(target, context),
                    _ => self.argument(&found, context, Self::address),
                },
                Some(found) => {
                    // Only its statement tells one scalar from another, once its name is gone.
                    let around = self.around(expr.span);
                    let whole =
                        around.iter().rev().take_while(|it| matches!(it, Node::Expr(_))).last();
                    let shape = self.text(whole.map_or(expr.span, |it| it.span()));
                    Digest::either(
                        Digest::word(&found.variable.name),
                        shape.then(type_digest(&found.variable.ty)),
                    )
                }
            },
            _ => self.value(expr, context),
        }
    }

    fn value(&self, expr: &Expr, context: Context<'_>) -> Digest {
        let value = |expr| self.value(expr, context);
        let operands = || {
            let children = Node::Expr(expr).children().into_iter();
            children.filter_map(|it| if let Node::Expr(it) = it { Some(value(it)) } else { None })
        };
        match &expr.kind {
            ExprKind::Int { value, .. } | ExprKind::Float { bits: value, .. } => {
                Digest::number(*value)
            }
            ExprKind::Name(path) => self.name(expr, path, context),
            ExprKind::Member { base, member, arrow: false } => {
                value(base).then(Digest::word(&member.name))
            }
            ExprKind::Index(..) | ExprKind::Member { .. } | ExprKind::Unary(UnaryOp::Deref, _) => {
                Digest::of("load", [self.address(expr, context)])
            }
            ExprKind::Unary(UnaryOp::AddressOf, operand) => self.address(operand, context),
            ExprKind::Unary(UnaryOp::Negate, operand) => Digest::number(0) - value(operand),
            ExprKind::Unary(op, _) => Digest::of(&format!("{op:?}"), operands()),
            ExprKind::Binary(op, left, right) => binary(*op, value(left), value(right)),
            ExprKind::Cast(ty @ (Type::Pointer(_) | Type::Int { bytes: 1 | 2, .. }), operand) => {
                type_digest(ty).then(value(operand))
            }
            ExprKind::Cast(_, operand) => value(operand),
            ExprKind::Call(callee, _) => {
                self.result(expr, callee, context).unwrap_or_else(|| Digest::of("call", operands()))
            }
            ExprKind::Conditional(..)
            | ExprKind::List(..)
            | ExprKind::Comma(..)
            | ExprKind::Assign(..) => Digest::of("operands", operands()),
            // Editing its body is no change to the accesses that are made through it.
            ExprKind::Lambda(_) => Digest::word("lambda"),
            _ => self.text(expr.span),
        }
    }

    fn name(&self, expr: &Expr, path: &Path, context: Context<'_>) -> Digest {
        let key = (expr.span, context.calls.to_vec(), context.depth);
        if let Some(&known) = self.names.borrow().get(&key) {
            return known;
        }
        let digest = match self.use_of(expr) {
            Some(found) => self.local(&found, context),
            None => self.constant(path, context).unwrap_or_else(|| path_digest(path)),
        };
        self.names.borrow_mut().insert(key, digest);
        digest
    }

    fn local(&self, found: &Use<'a>, context: Context<'_>) -> Digest {
        let variable = found.variable;
        let is_memory = matches!(variable.ty, Type::Array(..)) || variable.specifiers.is_shared;
        let start = match found.start {
            Start::Argument => self.argument(found, context, Self::value),
            _ if is_memory => return self.memory(found),
            Start::Value(value) => self.value(value, context),
            Start::Element(range) => Digest::of("element", [self.value(range, context)]),
            Start::Uninitialised => Digest::word("uninitialised"),
        };
        let Some(inner) = context.deeper().filter(|_| !found.changes.is_empty()) else {
            return start;
        };
        start.then(Digest::of_set("changes", found.changes.iter().map(|it| self.change(it, inner))))
    }

    /// An array or a `__shared__` variable, which is the same whatever is stored in it.
    fn memory(&self, found: &Use<'a>) -> Digest {
        let own = found.variable;
        let is_earlier = |node: &Node| matches!(node, Node::Variable(it) if it.span.start < own.span.start && type_digest(&it.ty) == type_digest(&own.ty));
        let function = self.around(own.span).first().copied();
        let position = function.into_iter().flat_map(Node::descendants).filter(is_earlier).count();
        Digest::either(
            Digest::word(&own.name),
            type_digest(&own.ty).then(Digest::number(position as u64)),
        )
    }

    fn change(&self, change: &Change<'a>, context: Context<'_>) -> Digest {
        let (own, zero, one) = (Digest::word("own"), Digest::number(0), Digest::number(1));
        let step = match &change.expr.kind {
            ExprKind::Unary(UnaryOp::PreIncrement | UnaryOp::PostIncrement, _) => own + one,
            ExprKind::Unary(..) => own - one,
            ExprKind::Assign(op, target, value) => {
                let field = match &target.kind {
                    ExprKind::Member { member, .. } => Digest::word(&member.name),
                    _ => zero,
                };
                let value = self.value(value, context);
                field + op.map_or(value, |op| binary(op, own, value))
            }
            _ => self.value(change.expr, context),
        };
        change.conditions.iter().fold(step, |digest, it| digest.then(self.value(it, context)))
    }

    /// What the caller passes for a parameter; for the region's own function, the parameter itself.
    fn argument(
        &self,
        found: &Use<'a>,
        context: Context<'_>,
        read: fn(&Self, &Expr, Context<'_>) -> Digest,
    ) -> Digest {
        let named = Digest::word(&found.variable.name);
        let Some((function, index)) = found.parameter else { return named };
        // A lambda sees the parameters of a function that was entered some calls earlier.
        let is_made_in_it =
            |call: &Span| self.function_at(*call).is_some_and(|it| std::ptr::eq(it, function));
        let entered = context.calls.iter().position(is_made_in_it).unwrap_or(context.calls.len());
        let passed = context.calls[..entered].split_last().and_then(|(&call, calls)| {
            let Some(Node::Expr(call)) = self.around(call).pop() else { return None };
            let argument = match &call.kind {
                ExprKind::Call(_, args) => args.get(index)?,
                ExprKind::Index(_, subscript) => subscript,
                _ => return None,
            };
            Some(read(self, argument, Context { calls, ..context }))
        });
        passed.unwrap_or(Digest::either(
            named,
            Digest::of("parameter", [Digest::number(index as u64)]),
        ))
    }

    fn function_at(&self, span: Span) -> Option<&'a Function> {
        self.around(span).into_iter().rev().find_map(|node| match node {
            Node::Function(function) => Some(function),
            _ => None,
        })
    }

    /// The unit's declarations of a name.
    fn declarations(&self, path: &Path) -> Vec<Decl> {
        let name = path.segments.last().map(|it| it.name.clone()).unwrap_or_default();
        self.checked
            .answers
            .find(Lookup::Declarations(name))
            .iter()
            .map(|it| it.decl.clone())
            .collect()
    }

    fn constant(&self, path: &Path, context: Context<'_>) -> Option<Digest> {
        let [Decl::Variable(variable)] = &self.declarations(path)[..] else { return None };
        let is_constant = variable.specifiers.is_constexpr || matches!(variable.ty, Type::Const(_));
        let value = variable.init.as_ref().filter(|_| is_constant)?;
        Some(self.value(value, Context { calls: &[], ..context.deeper()? }))
    }

    /// What a function with one definition returns.
    fn result(&self, call: &Expr, callee: &Expr, context: Context<'_>) -> Option<Digest> {
        let ExprKind::Name(path) = &callee.kind else { return None };
        let mut declarations = self.declarations(path);
        declarations.retain(|it| matches!(it, Decl::Function(it) if it.body.is_some()));
        let [Decl::Function(function)] = &declarations[..] else { return None };
        let calls = [context.calls, &[call.span]].concat();
        let inner = Context { calls: &calls, ..context.deeper()? };
        let returned = Node::Function(function).descendants().filter_map(|node| match node {
            Node::Stmt(stmt) => match &stmt.kind {
                StmtKind::Return(value) => Some(self.value(value.as_ref()?, inner)),
                _ => None,
            },
            _ => None,
        });
        match &returned.collect::<Vec<_>>()[..] {
            [] => None,
            [only] => Some(*only),
            all => Some(Digest::of_set("results", all.iter().copied())),
        }
    }
}

fn binary(op: BinaryOp, left: Digest, right: Digest) -> Digest {
    match op {
        BinaryOp::Add => left + right,
        BinaryOp::Sub => left - right,
        BinaryOp::Mul => left * right,
        BinaryOp::Gt => binary(BinaryOp::Lt, right, left),
        BinaryOp::Ge => binary(BinaryOp::Le, right, left),
        _ => Digest::of(&format!("{op:?}"), [left, right]),
    }
}

fn path_digest(path: &Path) -> Digest {
    Digest::word(path.segments.last().map_or("", |it| &it.name))
}

fn type_digest(ty: &Type) -> Digest {
    match ty {
        Type::Int { bytes, .. } => Digest::of("int", [Digest::number((*bytes).into())]),
        Type::Float { bytes } => Digest::of("float", [Digest::number((*bytes).into())]),
        Type::Named(path) => path_digest(path),
        Type::Const(inner) | Type::Volatile(inner) | Type::Reference(inner) => type_digest(inner),
        Type::Pointer(inner) => Digest::of("pointer", [type_digest(inner)]),
        Type::Array(inner, _) => Digest::of("array", [type_digest(inner)]),
        _ => Digest::word("type"),
    }
}

//! How code uses a variable. Every answer errs on the side of offering no fix.

use super::subject::{Subject, has_word, loop_body};
use super::typing;
use ldls_syntax::ast::{BinaryOp, Decl, Expr, ExprKind, Span, Stmt, StmtKind, Type, UnaryOp};
use ldls_syntax::walk::Node;

pub(super) use crate::definitions::{assigned, name_of};

pub(super) fn is_named(expr: &Expr, name: &str) -> bool {
    name_of(expr).is_some_and(|own| own == name)
}

pub(super) fn is_mentioned(subject: &Subject<'_>, span: Span, name: &str) -> bool {
    let chunk = subject.checked.chunk(span.chunk);
    chunk.is_none_or(|(chunk, _)| {
        chunk.words().any(|(token, text)| text == name && span.contains(token))
    })
}

pub(super) fn exprs(node: Node<'_>) -> impl Iterator<Item = &Expr> {
    node.descendants()
        .filter_map(|node| if let Node::Expr(expr) = node { Some(expr) } else { None })
}

/// The array of `array[i][j]`, and its subscripts.
pub(super) fn subscripts(expr: &Expr) -> (&Expr, Vec<&Expr>) {
    let ExprKind::Index(base, index) = &expr.kind else { return (expr, Vec::new()) };
    let (array, mut indices) = subscripts(base);
    indices.push(index);
    (array, indices)
}

/// Whether `expr` itself, its operands aside, may change anything.
pub(super) fn has_effect(expr: &Expr) -> bool {
    assigned(expr).is_some()
        || matches!(
            expr.kind,
            ExprKind::Call(..) | ExprKind::New { .. } | ExprKind::Statements(_) | ExprKind::Unknown
        )
}

/// Whether `expr` itself reads through a pointer.
pub(super) fn is_load(expr: &Expr) -> bool {
    matches!(
        expr.kind,
        ExprKind::Index(..)
            | ExprKind::Unary(UnaryOp::Deref, _)
            | ExprKind::Member { arrow: true, .. }
    )
}

pub(super) fn is_pure(expr: &Expr) -> bool {
    !exprs(Node::Expr(expr)).any(has_effect)
}

/// Whether `expr` is the variable `name` or a field of it.
fn is_part_of(expr: &Expr, name: &str) -> bool {
    match &expr.kind {
        ExprKind::Member { base, arrow: false, .. } => is_part_of(base, name),
        _ => is_named(expr, name),
    }
}

/// Whether a pointer or a reference to the variable is made in `node`.
pub(super) fn is_aliased(node: Node<'_>, name: &str) -> bool {
    node.descendants().any(|node| match node {
        Node::Expr(Expr { kind: ExprKind::Unary(UnaryOp::AddressOf, operand), .. }) => {
            is_part_of(operand, name)
        }
        Node::Variable(variable) => {
            matches!(variable.ty, Type::Reference(_))
                && variable.init.as_ref().is_some_and(|init| is_part_of(init, name))
        }
        _ => false,
    })
}

/// Whether `node` may change the variable. A call that is handed it may take it by reference.
pub(super) fn may_change(node: Node<'_>, name: &str) -> bool {
    let changes = |expr: &Expr| match &expr.kind {
        ExprKind::Call(_, args) => args.iter().any(|arg| is_named(arg, name)),
        _ => assigned(expr).is_some_and(|target| is_part_of(target, name)),
    };
    is_aliased(node, name) || exprs(node).any(changes)
}

/// Whether `condition` gives the same answer when it is tested again after `stmts`.
pub(super) fn is_stable(subject: &Subject<'_>, condition: &Expr, stmts: &[Stmt]) -> bool {
    let is_changed = |name: &str| stmts.iter().any(|stmt| may_change(Node::Stmt(stmt), name));
    Node::Expr(condition).descendants().all(|node| match node {
        Node::Expr(expr @ Expr { kind: ExprKind::Name(_), .. }) => {
            let is_shared = typing::variable(subject, expr)
                .is_some_and(|found| found.specifiers.is_shared || found.specifiers.is_device);
            !is_shared && !name_of(expr).is_some_and(|name| is_changed(name))
        }
        Node::Expr(expr) => !has_effect(expr) && !is_load(expr),
        _ => false,
    })
}

/// `for (i = first; i < bound; i++)`, whose body leaves `i` alone.
pub(super) struct Counting<'a> {
    pub variable: &'a str,
    pub first: &'a Expr,
    pub bound: &'a Expr,
    pub is_inclusive: bool,
}

impl<'a> Counting<'a> {
    pub fn of(stmt: &'a Stmt) -> Option<Self> {
        let StmtKind::Loop { init: Some(init), condition: Some(condition), step: Some(step), body } =
            &stmt.kind
        else {
            return None;
        };
        let ExprKind::Binary(op @ (BinaryOp::Lt | BinaryOp::Le), counter, bound) = &condition.kind
        else {
            return None;
        };
        let variable = name_of(counter)?;
        let first = match Node::Stmt(init).children()[..] {
            [Node::Variable(declared)] if declared.name == *variable => declared.init.as_ref()?,
            [Node::Expr(Expr { kind: ExprKind::Assign(None, target, value), .. })]
                if is_named(target, variable) =>
            {
                value
            }
            _ => return None,
        };
        let is_by_one = matches!(&step.kind, ExprKind::Unary(UnaryOp::PreIncrement | UnaryOp::PostIncrement, it) if is_named(it, variable));
        let is_kept =
            !exprs(Node::Stmt(body)).filter_map(assigned).any(|it| is_named(it, variable));
        (is_by_one && is_kept).then_some(Self {
            variable,
            first,
            bound,
            is_inclusive: *op == BinaryOp::Le,
        })
    }
}

/// What some code does first with the value that a variable has on entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FirstUse {
    /// It does not read the value, and may leave it in place.
    None,
    /// It may read the value.
    Read,
    /// It overwrites the value on every path, before any read.
    Overwrite,
}

impl FirstUse {
    fn then(self, next: impl FnOnce() -> Self) -> Self {
        if self == Self::None { next() } else { self }
    }

    /// For code that may not run, or not on this thread.
    fn maybe(self) -> Self {
        if self == Self::Read { Self::Read } else { Self::None }
    }

    pub fn of(node: Node<'_>, name: &str) -> Self {
        let in_order = |nodes: &[Node<'_>]| {
            nodes.iter().fold(Self::None, |first, &node| first.then(|| Self::of(node, name)))
        };
        let guarded = |nodes: &[Node<'_>]| {
            nodes
                .iter()
                .fold(Self::None, |first, &node| first.then(|| Self::of(node, name).maybe()))
        };
        let children = node.children();
        match node {
            Node::Function(function) if function.params.iter().any(|param| param.name == name) => {
                Self::None
            }
            Node::Function(_) => guarded(&children),
            Node::Variable(_) => in_order(&children),
            Node::Expr(expr) => match &expr.kind {
                ExprKind::Name(_) if is_named(expr, name) => Self::Read,
                ExprKind::Unknown => Self::Read,
                ExprKind::Assign(None, target, value) if is_named(target, name) => {
                    Self::of(Node::Expr(value), name).then(|| Self::Overwrite)
                }
                ExprKind::Conditional(..) | ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..) => {
                    in_order(&children[..1]).then(|| guarded(&children[1..]))
                }
                _ => in_order(&children),
            },
            Node::Stmt(stmt) => match &stmt.kind {
                StmtKind::Unknown | StmtKind::Goto(_) => Self::Read,
                StmtKind::Block(stmts) => Self::of_block(stmts, name),
                StmtKind::If { otherwise: Some(_), .. }
                    if children[1..]
                        .iter()
                        .all(|&branch| Self::of(branch, name) == Self::Overwrite) =>
                {
                    in_order(&children[..1]).then(|| Self::Overwrite)
                }
                StmtKind::Loop { init: Some(init), .. } if declares(init, name) => Self::None,
                StmtKind::If { .. } | StmtKind::Loop { init: Some(_), .. } => {
                    in_order(&children[..1]).then(|| guarded(&children[1..]))
                }
                StmtKind::Omp { directive, .. } => {
                    let listed = directive.clauses.iter().find(|clause| {
                        clause.name != "shared"
                            && clause.args.iter().any(|arg| {
                                exprs(Node::Expr(&arg.expr)).any(|expr| is_named(expr, name))
                            })
                    });
                    match listed {
                        Some(clause)
                            if matches!(clause.name.as_str(), "private" | "lastprivate") =>
                        {
                            Self::None
                        }
                        Some(_) => Self::Read,
                        None if has_word(directive, &["critical"]) => in_order(&children),
                        None => guarded(&children),
                    }
                }
                StmtKind::Switch { body, .. } => {
                    let mut cases = body.split(|stmt| matches!(stmt.kind, StmtKind::Case(_)));
                    in_order(&children[..1]).then(|| {
                        if cases.any(|case| Self::of_block(case, name) == Self::Read) {
                            Self::Read
                        } else {
                            Self::None
                        }
                    })
                }
                StmtKind::Expr(_) | StmtKind::Decl(_) => in_order(&children),
                _ => guarded(&children),
            },
        }
    }

    pub fn of_block(stmts: &[Stmt], name: &str) -> Self {
        let mut may_have_left = false;
        for stmt in stmts.iter().take_while(|stmt| !declares(stmt, name)) {
            match Self::of(Node::Stmt(stmt), name) {
                Self::None => may_have_left |= jumps_out(stmt),
                first if may_have_left => return first.maybe(),
                first => return first,
            }
        }
        Self::None
    }
}

fn declares(stmt: &Stmt, name: &str) -> bool {
    let StmtKind::Decl(decls) = &stmt.kind else { return false };
    decls.iter().any(|decl| matches!(decl, Decl::Variable(variable) if variable.name == name))
}

/// Whether `stmt` may end other than by reaching its end.
pub(super) fn jumps_out(stmt: &Stmt) -> bool {
    let inner = |stmt| {
        Node::Stmt(stmt)
            .descendants()
            .filter_map(|node| if let Node::Stmt(stmt) = node { Some(stmt) } else { None })
    };
    inner(stmt).any(|jump| match jump.kind {
        StmtKind::Return(_) | StmtKind::Goto(_) => true,
        StmtKind::Break | StmtKind::Continue => {
            !inner(stmt).any(|outer| loop_body(outer).is_some() && outer.span.contains(jump.span))
        }
        _ => false,
    })
}

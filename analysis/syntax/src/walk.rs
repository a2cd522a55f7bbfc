//! Walks over syntax trees.

use crate::ast::{Decl, Expr, ExprKind, Function, Span, Stmt, StmtKind, Variable};

/// A part of a syntax tree that holds code. Types are not entered.
#[derive(Clone, Copy, Debug)]
pub enum Node<'a> {
    Function(&'a Function),
    Variable(&'a Variable),
    Stmt(&'a Stmt),
    Expr(&'a Expr),
}

impl Span {
    pub fn contains(self, inner: Self) -> bool {
        self.chunk == inner.chunk && self.start <= inner.start && inner.end <= self.end
    }
}

impl<'a> Node<'a> {
    /// The functions and variables of a declaration, a record's members included.
    pub fn of_decl(decl: &'a Decl) -> Vec<Self> {
        match decl {
            Decl::Function(function) => vec![Self::Function(function)],
            Decl::Variable(variable) => vec![Self::Variable(variable)],
            Decl::Record(record) => record.members.iter().flat_map(Self::of_decl).collect(),
            _ => Vec::new(),
        }
    }

    /// A variable's span reaches from its name to the end of its initialiser.
    pub fn span(self) -> Span {
        match self {
            Self::Function(function) => function.span,
            Self::Variable(variable) => Span {
                end: variable.init.as_ref().map_or(variable.span.end, |init| init.span.end),
                ..variable.span
            },
            Self::Stmt(stmt) => stmt.span,
            Self::Expr(expr) => expr.span,
        }
    }

    /// In source order.
    pub fn children(self) -> Vec<Self> {
        match self {
            Self::Function(function) => {
                let params = function.params.iter().map(|param| Self::Variable(param));
                let initializers =
                    function.initializers.iter().flat_map(|(_, args)| args).map(Self::Expr);
                params.chain(initializers).chain(function.body.iter().map(Self::Stmt)).collect()
            }
            Self::Variable(variable) => variable.init.iter().map(Self::Expr).collect(),
            Self::Stmt(stmt) => Self::of_stmt(stmt),
            Self::Expr(expr) => Self::of_expr(expr),
        }
    }

    /// This node and all below it, parents first.
    pub fn descendants(self) -> impl Iterator<Item = Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.children().into_iter().rev());
            Some(node)
        })
    }

    fn of_stmt(stmt: &'a Stmt) -> Vec<Self> {
        let boxed = |stmt: &'a Option<Box<Stmt>>| stmt.as_deref().map(Self::Stmt);
        match &stmt.kind {
            StmtKind::Expr(value) | StmtKind::Assume(value) => vec![Self::Expr(value)],
            StmtKind::Case(value) | StmtKind::Return(value) => {
                value.iter().map(Self::Expr).collect()
            }
            StmtKind::Decl(decls) => decls.iter().flat_map(Self::of_decl).collect(),
            StmtKind::Block(stmts) => stmts.iter().map(Self::Stmt).collect(),
            StmtKind::If { condition, then, otherwise } => {
                [Self::Expr(condition), Self::Stmt(then)]
                    .into_iter()
                    .chain(boxed(otherwise))
                    .collect()
            }
            StmtKind::Loop { init, condition, step, body } => boxed(init)
                .into_iter()
                .chain(condition.iter().chain(step).map(Self::Expr))
                .chain([Self::Stmt(body)])
                .collect(),
            StmtKind::DoWhile { body, condition } => vec![Self::Stmt(body), Self::Expr(condition)],
            StmtKind::RangeFor { variable, range, body } => {
                vec![Self::Variable(variable), Self::Expr(range), Self::Stmt(body)]
            }
            StmtKind::Switch { value, body } => {
                std::iter::once(Self::Expr(value)).chain(body.iter().map(Self::Stmt)).collect()
            }
            StmtKind::Try { body, handlers } => {
                std::iter::once(&**body).chain(handlers).map(Self::Stmt).collect()
            }
            StmtKind::Asm(asm) => asm
                .outputs
                .iter()
                .chain(&asm.inputs)
                .map(|(_, operand)| Self::Expr(operand))
                .collect(),
            StmtKind::Omp { body, .. } => boxed(body).into_iter().collect(),
            StmtKind::Empty
            | StmtKind::Label(_)
            | StmtKind::Goto(_)
            | StmtKind::Break
            | StmtKind::Continue
            | StmtKind::Unknown => Vec::new(),
        }
    }

    fn of_expr(expr: &'a Expr) -> Vec<Self> {
        let operands: Vec<&Expr> = match &expr.kind {
            ExprKind::Unary(_, inner)
            | ExprKind::Cast(_, inner)
            | ExprKind::Delete(inner)
            | ExprKind::PackExpansion(inner)
            | ExprKind::Member { base: inner, .. } => vec![inner],
            ExprKind::Binary(_, left, right)
            | ExprKind::Assign(_, left, right)
            | ExprKind::Comma(left, right)
            | ExprKind::Index(left, right) => vec![left, right],
            ExprKind::Conditional(condition, then, otherwise) => vec![condition, then, otherwise],
            ExprKind::Call(callee, args) => std::iter::once(&**callee).chain(args).collect(),
            ExprKind::Launch { kernel, config, args } => {
                std::iter::once(&**kernel).chain(config).chain(args).collect()
            }
            ExprKind::List(items, _) => items.iter().map(|(_, item)| item).collect(),
            ExprKind::New { count, placement, args, .. } => {
                placement.iter().chain(count.as_deref()).chain(args).collect()
            }
            ExprKind::Fold(_, operands) => operands.iter().collect(),
            ExprKind::Throw(value) => value.as_deref().into_iter().collect(),
            ExprKind::Statements(stmts) => return stmts.iter().map(Self::Stmt).collect(),
            ExprKind::Lambda(lambda) => {
                let captured = lambda.captures.iter().filter_map(|capture| capture.init.as_ref());
                return captured
                    .map(Self::Expr)
                    .chain([Self::Function(&lambda.function)])
                    .collect();
            }
            _ => Vec::new(),
        };
        operands.into_iter().map(Self::Expr).collect()
    }
}

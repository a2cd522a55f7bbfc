//! Where a local variable gets its value, told from the syntax tree alone.

use ldls_syntax::Parsed;
use ldls_syntax::ast::{Expr, ExprKind, Function, Name, Span, StmtKind, UnaryOp, Variable};
use ldls_syntax::walk::Node;
use rustc_hash::FxHashMap;

/// The nodes around `span`, outermost first.
pub(crate) fn ancestors(parsed: &Parsed, span: Span) -> Vec<Node<'_>> {
    fn around(nodes: Vec<Node<'_>>, span: Span) -> Option<Node<'_>> {
        nodes.into_iter().find(|node| node.span().contains(span))
    }
    let top = around(parsed.items.iter().flat_map(|it| Node::of_decl(&it.decl)).collect(), span);
    std::iter::successors(top, |node| around(node.children(), span)).collect()
}

pub(crate) fn name_of(expr: &Expr) -> Option<&Name> {
    match &expr.kind {
        ExprKind::Name(path) if path.segments.len() == 1 => Some(&path.segments[0].name),
        _ => None,
    }
}

/// What `expr` itself assigns to, increments or decrements.
pub(crate) fn assigned(expr: &Expr) -> Option<&Expr> {
    use UnaryOp::{PostDecrement, PostIncrement, PreDecrement, PreIncrement};
    match &expr.kind {
        ExprKind::Assign(_, target, _)
        | ExprKind::Unary(PreIncrement | PreDecrement | PostIncrement | PostDecrement, target) => {
            Some(target)
        }
        _ => None,
    }
}

/// The variable that `expr` is, or is a field of.
fn whole_variable(expr: &Expr) -> Option<&Name> {
    match &expr.kind {
        ExprKind::Member { base, arrow: false, .. } => whole_variable(base),
        _ => name_of(expr),
    }
}

/// A use of a parameter or of a local variable.
pub(crate) struct Use<'a> {
    pub variable: &'a Variable,
    /// Its function, and its position there.
    pub parameter: Option<(&'a Function, usize)>,
    /// The last value that it was certainly given.
    pub start: Start<'a>,
    /// What may have changed it since.
    pub changes: Vec<Change<'a>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Start<'a> {
    Argument,
    Value(&'a Expr),
    /// An element of this range.
    Element(&'a Expr),
    Uninitialised,
}

pub(crate) struct Change<'a> {
    /// An assignment, an increment, or a call that is handed the variable's address.
    pub expr: &'a Expr,
    /// The conditions that decide whether, and how often, it is made.
    pub conditions: Vec<&'a Expr>,
}

/// The expressions that change each variable in one chunk.
pub(crate) struct Definitions<'a> {
    pub parsed: &'a Parsed,
    changes: FxHashMap<&'a Name, Vec<&'a Expr>>,
}

impl<'a> Definitions<'a> {
    pub fn new(parsed: &'a Parsed) -> Self {
        let mut changes = FxHashMap::<_, Vec<_>>::default();
        let roots = parsed.items.iter().flat_map(|item| Node::of_decl(&item.decl));
        for node in roots.flat_map(Node::descendants) {
            let Node::Expr(expr) = node else { continue };
            let args = if let ExprKind::Call(_, args) = &expr.kind { &args[..] } else { &[] };
            let lent = args.iter().filter_map(|arg| match &arg.kind {
                ExprKind::Unary(UnaryOp::AddressOf, operand) => Some(&**operand),
                _ => None,
            });
            for name in assigned(expr).into_iter().chain(lent).filter_map(whole_variable) {
                changes.entry(name).or_default().push(expr);
            }
        }
        Self { parsed, changes }
    }

    /// `None` if `used` is not the name of a local variable or of a parameter.
    pub fn of(&self, used: &Expr) -> Option<Use<'a>> {
        let (name, at) = (name_of(used)?, used.span);
        let around = ancestors(self.parsed, at);
        let (mut found, scope) = declaration(&around, name, at)?;
        let in_scope =
            self.changes.get(name).into_iter().flatten().filter(|it| scope.contains(it.span));
        let changes: Vec<_> = in_scope
            .map(|&expr| (expr, ancestors(self.parsed, expr.span)))
            .filter(|(expr, around)| {
                declaration(around, name, expr.span)
                    .is_some_and(|it| std::ptr::eq(it.0.variable, found.variable))
            })
            .collect();
        let mut since = found.variable.span;
        for (expr, around) in changes.iter().filter(|it| it.0.span.end <= at.start) {
            if let ExprKind::Assign(None, target, value) = &expr.kind
                && name_of(target).is_some()
                && always_precedes(around, at)
            {
                (found.start, since) = (Start::Value(value), expr.span);
            }
        }
        // A later change comes round again in a loop that does not start the variable afresh.
        let repeated = around.iter().find_map(|node| match node {
            Node::Stmt(stmt) => match &stmt.kind {
                StmtKind::Loop { body, .. }
                | StmtKind::DoWhile { body, .. }
                | StmtKind::RangeFor { body, .. } => {
                    (since.end <= body.span.start).then_some(stmt.span)
                }
                _ => None,
            },
            _ => None,
        });
        let reaches = |span: Span| {
            since.end <= span.start
                && (span.end <= at.start || repeated.is_some_and(|it| it.contains(span)))
        };
        found.changes = (changes.iter().filter(|it| reaches(it.0.span)))
            .map(|(expr, around)| Change { expr, conditions: conditions(around, expr.span, at) })
            .collect();
        Some(found)
    }
}

/// The variable that `name` means at `at`, as it was declared, and its scope.
fn declaration<'a>(around: &[Node<'a>], name: &Name, at: Span) -> Option<(Use<'a>, Span)> {
    let is_it = |it: &Variable| it.name == *name || it.bindings.contains(name);
    around.iter().rev().find_map(|&node| {
        let (variable, parameter, start) = match node {
            Node::Function(function) => {
                let index = function.params.iter().position(|it| is_it(it))?;
                (&*function.params[index], Some((function, index)), Start::Argument)
            }
            Node::Stmt(stmt) => match &stmt.kind {
                StmtKind::RangeFor { variable, range, body } if is_it(variable) && body.span.contains(at) => {
                    (&**variable, None, Start::Element(range))
                }
                _ => {
                    let is_declaration = |it: &Node| matches!(it, Node::Stmt(it) if matches!(it.kind, StmtKind::Decl(_)));
                    let declared = node.children().into_iter().filter(is_declaration).flat_map(Node::children);
                    let variable = declared.rev().find_map(|it| match it {
                        Node::Variable(variable) if is_it(variable) && it.span().end <= at.start => Some(variable),
                        _ => None,
                    })?;
                    (variable, None, variable.init.as_ref().map_or(Start::Uninitialised, Start::Value))
                }
            },
            _ => return None,
        };
        Some((Use { variable, parameter, start, changes: Vec::new() }, node.span()))
    })
}

/// Whether every way to `at` passes the expression that `around` leads to.
fn always_precedes(around: &[Node<'_>], at: Span) -> bool {
    let is_sequence = |node: &&Node| match node {
        Node::Expr(expr) => matches!(expr.kind, ExprKind::Comma(..) | ExprKind::Assign(..)),
        _ => false,
    };
    let mut outer = around.iter().rev().skip_while(is_sequence);
    let (Some(Node::Stmt(stmt)), Some(Node::Stmt(parent))) = (outer.next(), outer.next()) else {
        return false;
    };
    let is_unconditional = match &parent.kind {
        StmtKind::Block(_) => true,
        StmtKind::Loop { init, .. } => init.as_ref().is_some_and(|it| it.span == stmt.span),
        _ => false,
    };
    is_unconditional && matches!(stmt.kind, StmtKind::Expr(_)) && parent.span.contains(at)
}

/// Of the branches and loops that hold `change` and not `at`, and of the loop whose step it is.
fn conditions<'a>(around: &[Node<'a>], change: Span, at: Span) -> Vec<&'a Expr> {
    let condition = |node: &Node<'a>| {
        let Node::Stmt(stmt) = node else { return None };
        let is_apart = !stmt.span.contains(at);
        match &stmt.kind {
            StmtKind::If { condition, .. } | StmtKind::DoWhile { condition, .. } if is_apart => {
                Some(condition)
            }
            StmtKind::Loop { condition, step, .. } => condition
                .as_ref()
                .filter(|_| is_apart || step.as_ref().is_some_and(|it| it.span.contains(change))),
            _ => None,
        }
    };
    around.iter().filter_map(condition).collect()
}

//! The declared types of simple expressions: enough to know that a fix will compile.

use super::subject::Subject;
use crate::definitions::name_of;
use ldls_syntax::Lookup;
use ldls_syntax::ast::{
    BinaryOp, Decl, Expr, ExprKind, Name, Span, StmtKind, Type, UnaryOp, Variable,
};
use ldls_syntax::walk::Node;

/// Aliases are followed this far, which also ends a cycle.
const MOST_ALIASES: usize = 16;

/// What the function around `at` declares before it, innermost last.
fn local_decls<'a>(subject: &Subject<'a>, at: Span) -> Vec<Decl> {
    let mut decls = Vec::new();
    for node in subject.ancestors(at).0 {
        if let Node::Function(function) = node {
            decls.extend(function.params.iter().cloned().map(Decl::Variable));
        }
        for child in node.children().into_iter().filter(|child| child.span().start <= at.start) {
            if let Node::Stmt(stmt) = child
                && let StmtKind::Decl(declared) = &stmt.kind
            {
                decls.extend(declared.iter().cloned());
            }
        }
    }
    decls
}

fn variable_in(decls: &[Decl], name: &Name) -> Option<Variable> {
    decls.iter().rev().find_map(|decl| match decl {
        Decl::Variable(variable) if variable.name == *name => Some(Variable::clone(variable)),
        _ => None,
    })
}

/// The parameter or local variable that `name` means at `at`.
pub(super) fn local(subject: &Subject<'_>, name: &Name, at: Span) -> Option<Variable> {
    variable_in(&local_decls(subject, at), name)
}

/// The local or global variable that `name` means at `at`.
pub(super) fn named(subject: &Subject<'_>, name: &Name, at: Span) -> Option<Variable> {
    local(subject, name, at).or_else(|| variable_in(&subject.declarations(name), name))
}

pub(super) fn variable(subject: &Subject<'_>, expr: &Expr) -> Option<Variable> {
    let name = name_of(expr)?;
    named(subject, name, expr.span).or_else(|| field(subject, name))
}

/// The data member called `name`, if all records that have one agree on its type.
fn field(subject: &Subject<'_>, name: &Name) -> Option<Variable> {
    let decls = subject.lookup(Lookup::Mentions(name.clone()));
    let mut fields = decls.iter().filter_map(|decl| {
        if let Decl::Record(record) = decl { variable_in(&record.members, name) } else { None }
    });
    let first = fields.next().filter(|first| first.bit_width.is_none())?;
    fields.all(|other| other.ty == first.ty).then_some(first)
}

/// The type of `expr` as it was declared, with no reference.
pub(super) fn type_of(subject: &Subject<'_>, expr: &Expr) -> Option<Type> {
    let ty = match &expr.kind {
        &ExprKind::Int { bytes, signed, .. } => Type::Int { bytes, signed },
        &ExprKind::Float { bytes, .. } => Type::Float { bytes },
        ExprKind::Name(_) => variable(subject, expr)?.ty,
        ExprKind::Member { member, .. } => field(subject, &member.name)?.ty,
        ExprKind::Cast(ty, _) => ty.clone(),
        ExprKind::Index(base, _) | ExprKind::Unary(UnaryOp::Deref, base) => {
            match resolve(subject, &type_of(subject, base)?, expr.span)? {
                Type::Pointer(element) | Type::Array(element, _) => *element,
                _ => return None,
            }
        }
        ExprKind::Binary(
            BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Div,
            left,
            right,
        ) => {
            let left = type_of(subject, left)?;
            let is_pointer = matches!(left, Type::Pointer(_) | Type::Array(..));
            let is_promoted = matches!(
                resolve(subject, &left, expr.span),
                Some(Type::Bool | Type::Int { bytes: 1 | 2, .. })
            );
            (is_pointer || !is_promoted && spell(&left)? == spell(&type_of(subject, right)?)?)
                .then_some(left)?
        }
        _ => return None,
    };
    Some(if let Type::Reference(inner) = ty { *inner } else { ty })
}

/// `ty` with no `const` and no alias at its top. A kernel's type parameter is that of its instance.
pub(super) fn resolve(subject: &Subject<'_>, ty: &Type, at: Span) -> Option<Type> {
    let mut ty = ty.clone();
    for _ in 0..MOST_ALIASES {
        let name = match ty {
            Type::Const(inner) => {
                ty = *inner;
                continue;
            }
            Type::Named(ref path) => &path.segments.last()?.name,
            _ => return Some(ty),
        };
        let decls = [subject.declarations(name), local_decls(subject, at)].concat();
        let alias = decls.iter().rev().find_map(|decl| match decl {
            Decl::Alias(alias) if alias.name == *name => Some(alias.ty.clone()),
            _ => None,
        });
        match template_argument(subject, name, at).or(alias).or_else(|| spelled(name)) {
            Some(target) => ty = target,
            None => return Some(ty),
        }
    }
    None
}

fn template_argument(subject: &Subject<'_>, name: &Name, at: Span) -> Option<Type> {
    let kernel =
        subject.ancestors(at).function().filter(|function| function.specifiers.is_kernel)?;
    let index = kernel.template.iter().position(|param| param.name == *name)?;
    let (_, args) = subject.solved.header.name.strip_suffix('>')?.split_once('<')?;
    spelled(args.split(',').nth(index).filter(|_| !args.contains('<'))?.trim())
}

fn spelled(name: &str) -> Option<Type> {
    Some(match name {
        "int" | "int32_t" => Type::Int { bytes: 4, signed: true },
        "unsigned" | "unsigned int" | "uint" | "uint32_t" => Type::Int { bytes: 4, signed: false },
        "int64_t" | "ptrdiff_t" => Type::Int { bytes: 8, signed: true },
        "uint64_t" | "size_t" => Type::Int { bytes: 8, signed: false },
        "float" => Type::Float { bytes: 4 },
        "double" => Type::Float { bytes: 8 },
        _ => return None,
    })
}

/// The value of an integer expression of literals and constants.
pub(super) fn constant(subject: &Subject<'_>, expr: &Expr) -> Option<i64> {
    fn within(subject: &Subject<'_>, expr: &Expr, depth: usize) -> Option<i64> {
        match &expr.kind {
            &ExprKind::Int { value, .. } => value.try_into().ok(),
            &ExprKind::Bool(value) => Some(value.into()),
            ExprKind::Unary(UnaryOp::Negate, operand) => {
                within(subject, operand, depth)?.checked_neg()
            }
            ExprKind::Binary(op, left, right) => {
                let (left, right) = (within(subject, left, depth)?, within(subject, right, depth)?);
                match op {
                    BinaryOp::Add => left.checked_add(right),
                    BinaryOp::Sub => left.checked_sub(right),
                    BinaryOp::Mul => left.checked_mul(right),
                    BinaryOp::Shl => left.checked_mul(2_i64.checked_pow(right.try_into().ok()?)?),
                    _ => None,
                }
            }
            ExprKind::Name(_) => {
                let found = named(subject, name_of(expr)?, expr.span)?;
                let is_constant =
                    found.specifiers.is_constexpr || matches!(found.ty, Type::Const(_));
                within(subject, found.init.as_ref().filter(|_| is_constant)?, depth.checked_sub(1)?)
            }
            _ => None,
        }
    }
    within(subject, expr, MOST_ALIASES)
}

/// The type of an array's elements, and its extents. A scalar has none.
pub(super) fn extents(subject: &Subject<'_>, ty: &Type, at: Span) -> Option<(Type, Vec<Expr>)> {
    let (mut ty, mut extents) = (resolve(subject, ty, at)?, Vec::new());
    while let Type::Array(element, extent) = ty {
        extents.push(*extent.filter(|_| extents.len() < MOST_ALIASES)?);
        ty = resolve(subject, &element, at)?;
    }
    Some((ty, extents))
}

/// CUDA's 64-bit atomics take this type and not `unsigned long`, which the tree does not tell from it.
pub(super) fn is_unsigned_long_long(subject: &Subject<'_>, target: &Expr) -> bool {
    let root = Node::Expr(target)
        .descendants()
        .find_map(|node| if let Node::Expr(expr) = node { variable(subject, expr) } else { None });
    let head = root
        .map(|root| subject.text(Span { start: root.span.start.saturating_sub(6), ..root.span }));
    type_of(subject, target) == Some(Type::Int { bytes: 8, signed: false })
        && head.is_some_and(|head| head.contains("long long"))
}

/// How to declare a variable that can be assigned a value of type `ty`.
pub(super) fn spell(ty: &Type) -> Option<String> {
    Some(match ty {
        Type::Const(inner) | Type::Volatile(inner) => return spell(inner),
        Type::Bool => "bool".to_owned(),
        Type::Float { bytes: 4 } => "float".to_owned(),
        Type::Float { bytes: 8 } => "double".to_owned(),
        Type::Int { bytes, signed } => {
            let (_, name) = [(1, "char"), (2, "short"), (4, "int"), (8, "long long")]
                .into_iter()
                .find(|(size, _)| size == bytes)?;
            format!("{}{name}", if *signed { "" } else { "unsigned " })
        }
        Type::Named(path) => match &path.segments[..] {
            [only] if only.args.is_none() && !only.name.starts_with('<') => only.name.to_string(),
            _ => return None,
        },
        _ => return None,
    })
}

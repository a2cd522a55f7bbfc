//! The functions that lead to a region: they hold a launch or a directive, or name one that does.

use crate::sema::{Builtin, LAUNCH_FUNCTIONS, Names, Runtime, known, last_name};
use indexmap::IndexMap;
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Expr, ExprKind, Function, Item, Span, StmtKind};
use ldls_syntax::walk::Node;
use std::sync::Arc;

/// A function, and the item that defines it: itself or its class.
#[derive(Clone)]
pub struct Definition {
    pub item: Arc<Item>,
    pub function: Arc<Function>,
}

/// Each with those of them that name it. They are ordered by name, so that no verdict depends on
/// where a function stands.
pub type Leading = IndexMap<Span, (Definition, Vec<Span>)>;

pub fn definitions(item: &Arc<Item>) -> Vec<Definition> {
    fn collect(decl: &Decl, found: &mut Vec<Arc<Function>>) {
        match decl {
            Decl::Function(function)
                if function.body.is_some() && !function.specifiers.is_kernel =>
            {
                found.push(function.clone())
            }
            Decl::Record(record) => record.members.iter().for_each(|member| collect(member, found)),
            _ => {}
        }
    }
    let mut found = Vec::new();
    collect(&item.decl, &mut found);
    found.into_iter().map(|function| Definition { item: item.clone(), function }).collect()
}

/// The CUDA runtime's function that `callee` names.
pub fn runtime_function(callee: &Expr) -> Option<Runtime> {
    let ExprKind::Name(path) = &callee.kind else { return None };
    match known(&[], &last_name(path))? {
        Builtin::Runtime(function) => Some(function),
        _ => None,
    }
}

pub fn is_launch(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Launch { .. } => true,
        ExprKind::Call(callee, _) => runtime_function(callee).is_some_and(Runtime::is_launch),
        _ => false,
    }
}

pub fn holds_region(function: &Function) -> bool {
    Node::Function(function).descendants().any(|node| match node {
        Node::Stmt(stmt) => matches!(stmt.kind, StmtKind::Omp { .. }),
        Node::Expr(expr) => is_launch(expr),
        Node::Function(_) | Node::Variable(_) => false,
    })
}

/// The items that may hold a launch or a directive.
pub fn items_with_regions(program: &dyn Program) -> Vec<Arc<Item>> {
    let lists = [program.launchers(), program.openmp_items()].into_iter();
    lists
        .chain(LAUNCH_FUNCTIONS.map(|name| program.mentions(name)))
        .flat_map(|items| items.to_vec())
        .collect()
}

/// A function that names one of `calls` leads too.
pub fn leading_functions(names: &Names, with_regions: &[Arc<Item>], calls: &[&str]) -> Leading {
    let mut leading = Leading::new();
    for &call in calls {
        for definition in names.program().mentions(call).iter().flat_map(definitions) {
            if names.names_in(definition.function.span).iter().any(|it| it == call) {
                leading.insert(definition.function.span, (definition, Vec::new()));
            }
        }
    }
    for definition in with_regions.iter().flat_map(definitions) {
        if definition.function.syntax_error.is_some() || holds_region(&definition.function) {
            leading.insert(definition.function.span, (definition, Vec::new()));
        }
    }
    let mut next = 0;
    while let Some((&span, (definition, _))) = leading.get_index(next) {
        let name = last_name(&definition.function.name);
        let callers = if name == "main" { Arc::default() } else { names.program().mentions(&name) };
        for caller in
            callers.iter().flat_map(definitions).filter(|caller| caller.function.span != span)
        {
            let body = caller.function.body.as_ref().map(|body| body.span).unwrap_or_default();
            if names.names_in(body).contains(&name) {
                leading[next].1.push(caller.function.span);
                leading.entry(caller.function.span).or_insert((caller, Vec::new()));
            }
        }
        next += 1;
    }
    leading.sort_by_cached_key(|_, (Definition { item, function }, _)| {
        let head =
            Span { end: function.body.as_ref().map_or(0, |body| body.span.start), ..function.span };
        (last_name(&function.name), item.namespace.clone(), names.text(head))
    });
    leading
}

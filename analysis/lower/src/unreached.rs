//! OpenMP regions in code that is not followed: a handler, or a lambda that no call is seen to run.
//! Any other region that execution does not come to is behind a condition that is known to be false.

use ldls_model::{Gap, Header, Model, RegionKind};
use ldls_syntax::Program;
use ldls_syntax::ast::{Expr, ExprKind, Span, Stmt, StmtKind};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;
use rustc_hash::FxHashSet;

/// A model with a gap for each. `reached` holds the statements of the directives that were met.
pub fn regions(program: &dyn Program, reached: &FxHashSet<Span>) -> Vec<Model> {
    let mut models = Vec::new();
    let items = program.openmp_items();
    let roots = items.iter().flat_map(|item| Node::of_decl(&item.decl));
    let mut pending: Vec<_> = roots.map(|node| (node, false)).collect();
    while let Some((node, is_indirect)) = pending.pop() {
        match node {
            Node::Function(function) if function.specifiers.is_kernel => {}
            Node::Stmt(Stmt { kind: StmtKind::Omp { directive, .. }, span })
                if forks(directive) =>
            {
                models.extend(
                    (is_indirect && !reached.contains(span)).then(|| unknown(directive, *span)),
                );
            }
            Node::Stmt(Stmt { kind: StmtKind::Try { body, handlers }, .. }) => {
                pending.push((Node::Stmt(body), is_indirect));
                pending.extend(handlers.iter().map(|handler| (Node::Stmt(handler), true)));
            }
            _ => {
                let is_lambda = matches!(node, Node::Expr(Expr { kind: ExprKind::Lambda(_), .. }));
                pending
                    .extend(node.children().into_iter().map(|it| (it, is_indirect || is_lambda)));
            }
        }
    }
    models
}

fn forks(directive: &Directive) -> bool {
    directive.words.iter().any(|word| matches!(word.as_str(), "parallel" | "teams" | "simd"))
}

fn unknown(directive: &Directive, span: Span) -> Model {
    let (name, name_span) = (format!("omp {}", directive.words.join(" ")), directive.span);
    let mut model =
        Model::new(Header { name, kind: RegionKind::OmpRegion, span, name_span, launch: None });
    model.gaps.push(Gap {
        span: name_span,
        reason: "no code that was followed reaches this region".into(),
    });
    model
}

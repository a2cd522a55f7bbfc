//! The places in the text that start a region or may lead to one, found without executing anything.

use super::leading::{is_launch, runtime_function};
use crate::sema::{Names, Runtime, last_name};
use ldls_model::{Header, RegionKind};
use ldls_syntax::ast::{
    self, Expr, ExprKind, Name, Path, Span, Stmt, StmtKind, TemplateArg, UnaryOp,
};
use ldls_syntax::omp::Directive;
use ldls_syntax::walk::Node;
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::sync::Arc;

#[derive(Clone)]
pub enum Subject {
    /// A kernel or a leading function is named. A kernel's is direct if it is launched right there.
    Named {
        name: Name,
        is_direct: bool,
    },
    /// A launch of whatever an expression gives.
    Indirect,
    Construct(Box<Header>),
}

/// A function around a site, and for a lambda the statement that makes it.
#[derive(Clone, Copy)]
pub struct Enclosure {
    pub function: Span,
    pub made_in: Option<Span>,
}

#[derive(Clone)]
pub struct Site {
    pub subject: Subject,
    pub span: Span,
    /// The innermost statement. `None` outside any function, and for text that was not parsed.
    pub statement: Option<Span>,
    /// The outermost first.
    pub enclosures: Vec<Enclosure>,
}

pub fn construct_header(function: &str, directive: &Directive, span: Span) -> Header {
    let name = format!("{function}: omp {}", directive.words.join(" "));
    Header { name, kind: RegionKind::OmpRegion, span, name_span: directive.span, launch: None }
}

pub fn starts_threads(directive: &Directive) -> bool {
    ["parallel", "teams", "simd"].iter().any(|word| directive.has_word(word))
}

/// Every site in the unit. `functions` are the leading ones.
pub fn find_sites(
    names: &Names,
    with_regions: &[Arc<ast::Item>],
    kernels: &BTreeSet<Name>,
    functions: &BTreeSet<Name>,
) -> Vec<Site> {
    let mentions =
        kernels.iter().chain(functions).flat_map(|name| names.program().mentions(name).to_vec());
    let items: Vec<_> = with_regions.iter().cloned().chain(mentions).collect();
    let (mut finder, mut seen) =
        (Finder { names, kernels, functions, sites: Vec::new() }, FxHashSet::default());
    for node in items
        .iter()
        .flat_map(|item| Node::of_decl(&item.decl))
        .filter(|node| seen.insert(node.span()))
    {
        finder.visit(node, &Surroundings::default());
    }
    finder.sites
}

#[derive(Clone, Default)]
struct Surroundings {
    statement: Option<Span>,
    enclosures: Arc<[Enclosure]>,
    function: Name,
    is_in_region: bool,
    /// In a kernel, only a launch names another.
    is_in_kernel: bool,
}

struct Finder<'f, 'a> {
    names: &'f Names<'a>,
    kernels: &'f BTreeSet<Name>,
    functions: &'f BTreeSet<Name>,
    sites: Vec<Site>,
}

/// Without the casts and the `&` around it.
fn bare(mut expr: &Expr) -> &Expr {
    while let ExprKind::Cast(_, inner) | ExprKind::Unary(UnaryOp::AddressOf, inner) = &expr.kind {
        expr = inner;
    }
    expr
}

impl Finder<'_, '_> {
    fn add(&mut self, subject: Subject, span: Span, around: &Surroundings) {
        self.sites.push(Site {
            subject,
            span,
            statement: around.statement,
            enclosures: around.enclosures.to_vec(),
        });
    }

    fn mention(&mut self, name: &Name, span: Span, around: &Surroundings) {
        if !around.is_in_kernel && (self.kernels.contains(name) || self.functions.contains(name)) {
            self.add(Subject::Named { name: name.clone(), is_direct: false }, span, around);
        }
    }

    fn template_arguments(&mut self, path: &Path, span: Span, around: &Surroundings) {
        for arg in path.segments.iter().flat_map(|segment| segment.args.iter().flatten()) {
            let path = match arg {
                TemplateArg::Type(ast::Type::Named(path)) => path,
                TemplateArg::Value(value) if let ExprKind::Name(path) = &bare(value).kind => path,
                TemplateArg::Type(_) | TemplateArg::Value(_) => continue,
            };
            self.mention(&last_name(path), span, around);
        }
    }

    fn unparsed(&mut self, span: Span, around: &Surroundings) {
        let around = Surroundings { statement: None, ..around.clone() };
        self.names.names_in(span).iter().for_each(|name| self.mention(name, span, &around));
    }

    /// With no recursion, as a chain of operators or of `else if` can be very long.
    fn visit(&mut self, root: Node, around: &Surroundings) {
        let mut pending = vec![(root, around.clone())];
        while let Some((node, mut around)) = pending.pop() {
            let mut children = node.children();
            match node {
                Node::Function(function) => {
                    let enclosure =
                        Enclosure { function: function.span, made_in: around.statement };
                    around.enclosures =
                        around.enclosures.iter().copied().chain([enclosure]).collect();
                    around.statement = function.body.as_ref().map(|body| body.span);
                    around.function = last_name(&function.name);
                    around.is_in_kernel |= function.specifiers.is_kernel;
                }
                Node::Variable(_) => {}
                Node::Stmt(stmt) => self.statement(stmt, &mut around),
                Node::Expr(expr) => {
                    let explained = self.expression(expr, &around);
                    children.retain(|child| !explained.contains(&child.span()));
                }
            }
            pending.extend(children.into_iter().map(|child| (child, around.clone())));
        }
    }

    fn statement(&mut self, stmt: &Stmt, around: &mut Surroundings) {
        around.statement = Some(stmt.span);
        match &stmt.kind {
            StmtKind::Unknown => self.unparsed(stmt.span, around),
            StmtKind::Omp { directive, .. }
                if starts_threads(directive) && !around.is_in_region && !around.is_in_kernel =>
            {
                self.add(
                    Subject::Construct(
                        construct_header(&around.function, directive, stmt.span).into(),
                    ),
                    stmt.span,
                    around,
                );
                around.is_in_region = true;
            }
            _ => {}
        }
    }

    /// Gives the operands that need no visit.
    fn expression(&mut self, expr: &Expr, around: &Surroundings) -> Vec<Span> {
        let kernel_in = |operand: &Expr| match &bare(operand).kind {
            ExprKind::Name(path) => {
                Some((last_name(path), operand.span)).filter(|it| self.kernels.contains(&it.0))
            }
            _ => None,
        };
        let launched = match &expr.kind {
            ExprKind::Launch { kernel, .. } => kernel_in(kernel),
            ExprKind::Call(_, args) if is_launch(expr) => args.iter().take(2).find_map(kernel_in),
            ExprKind::Call(callee, args)
                if runtime_function(callee).is_some_and(Runtime::only_inspects) =>
            {
                return args.iter().filter_map(kernel_in).map(|it| it.1).collect();
            }
            _ => {
                match &expr.kind {
                    ExprKind::Name(path) => {
                        self.mention(&last_name(path), expr.span, around);
                        self.template_arguments(path, expr.span, around);
                    }
                    ExprKind::Member { member, .. } if self.functions.contains(&member.name) => {
                        self.mention(&member.name, expr.span, around)
                    }
                    ExprKind::Unknown => self.unparsed(expr.span, around),
                    _ => {}
                }
                return Vec::new();
            }
        };
        match &launched {
            Some((name, _)) => {
                self.add(Subject::Named { name: name.clone(), is_direct: true }, expr.span, around)
            }
            None => self.add(Subject::Indirect, expr.span, around),
        }
        launched.into_iter().map(|it| it.1).collect()
    }
}

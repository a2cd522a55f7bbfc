//! Edits to the data-sharing clauses of a directive, and the variable that they are about.

use super::subject::{Ancestors, Subject};
use super::typing;
use super::usage::{self, is_named};
use crate::report::Edit;
use ldls_syntax::Lookup;
use ldls_syntax::ast::{Decl, Expr, ExprKind, Name, Span, Type, Variable};
use ldls_syntax::omp::{Clause, Directive};
use ldls_syntax::walk::Node;

/// A variable that threads race on by its own name.
pub(super) struct SharedVariable<'a> {
    pub name: Name,
    pub variable: Variable,
    /// Its own type, or that of its elements.
    pub ty: Type,
    /// Empty unless it is an array.
    pub extents: Vec<Expr>,
    pub is_local: bool,
    /// The nodes around each of the racing accesses.
    pub sites: Vec<Ancestors<'a>>,
}

impl<'a> SharedVariable<'a> {
    pub fn find(subject: &Subject<'a>) -> Option<Self> {
        let (name, accesses) = (subject.finding.object.clone()?, &subject.finding.accesses);
        let sites: Vec<_> = accesses.iter().map(|site| subject.ancestors(site.place)).collect();
        let place = accesses.first()?.place;
        let variable = typing::named(subject, &name, place)?;
        let is_local =
            typing::local(subject, &name, place).is_some() && !variable.specifiers.is_static;
        let (ty, extents) = typing::extents(subject, &variable.ty, place)?;
        let can_be_copied = !matches!(ty, Type::Reference(_) | Type::Volatile(_));
        let is_by_name = accesses.iter().all(|site| {
            site.place.chunk == place.chunk && usage::is_mentioned(subject, site.place, &name)
        });
        let function = Node::Function(sites[0].function()?);
        let is_captured = usage::exprs(function).any(|expr| {
            matches!(expr.kind, ExprKind::Lambda(_))
                && !expr.span.contains(place)
                && usage::is_mentioned(subject, expr.span, &name)
        });
        let is_aliased = is_captured || usage::is_aliased(function, &name);
        let is_exported = !is_local && !variable.specifiers.is_static;
        let constructs = || sites[0].constructs().map(|(_, stmt)| Node::Stmt(stmt));
        if is_exported && constructs().any(|it| calls_another_file(subject, it))
            || !can_be_made(subject, &ty)
        {
            return None;
        }
        // A copy would not be the variable that the region's callees see.
        let is_seen_elsewhere = |id| {
            subject.checked.chunk(id).is_some_and(|(chunk, _)| {
                id != place.chunk
                    && id != variable.span.chunk
                    && usage::is_mentioned(subject, chunk.whole(), &name)
            })
        };
        let is_hidden = is_aliased
            || !is_local
                && subject.checked.reach(&subject.solved.header).into_iter().any(is_seen_elsewhere);
        (can_be_copied && is_by_name && !is_hidden).then_some(Self {
            name,
            variable,
            ty,
            extents,
            is_local,
            sites,
        })
    }

    pub fn scalar(subject: &Subject<'a>) -> Option<Self> {
        Self::find(subject).filter(|it| it.extents.is_empty())
    }

    /// Whether a copy of it fits on a thread's stack.
    pub fn is_small(&self, subject: &Subject<'_>) -> bool {
        const MOST_ELEMENTS: i64 = 1 << 15;
        let mut lengths = self.extents.iter().map(|it| typing::constant(subject, it));
        lengths
            .try_fold(1, |count: i64, length| count.checked_mul(length?))
            .is_some_and(|it| it <= MOST_ELEMENTS)
    }

    /// The functions that may see the variable, if it is not local.
    pub fn other_users(&self, subject: &Subject<'_>) -> Vec<Decl> {
        if self.is_local { Vec::new() } else { subject.lookup(Lookup::Mentions(self.name.clone())) }
    }
}

/// Whether `node` calls a function that the unit declares and does not define.
fn calls_another_file(subject: &Subject<'_>, node: Node<'_>) -> bool {
    usage::exprs(node).any(|expr| {
        let ExprKind::Call(callee, _) = &expr.kind else { return false };
        let decls =
            usage::name_of(callee).map(|name| subject.declarations(name)).unwrap_or_default();
        !decls.is_empty()
            && decls.iter().all(|it| matches!(it, Decl::Function(f) if f.body.is_none()))
    })
}

/// A private copy needs a default constructor.
fn can_be_made(subject: &Subject<'_>, ty: &Type) -> bool {
    let Type::Named(path) = ty else { return true };
    let decls = path.segments.last().map(|it| subject.declarations(&it.name)).unwrap_or_default();
    decls.iter().all(|decl| {
        let Decl::Record(record) = decl else { return true };
        let constructors = || {
            record.members.iter().filter_map(|member| match member {
                Decl::Function(f) if f.name.segments.last()?.name == record.name => Some(f),
                _ => None,
            })
        };
        constructors().next().is_none()
            || constructors().any(|f| f.params.iter().all(|it| it.init.is_some()))
    })
}

/// Adds `item`, a name or a section of an array, to the clause `kind(modifier: ...)` of `directive`,
/// and takes it out of `shared`.
pub(super) fn add(
    subject: &Subject<'_>,
    directive: &Directive,
    kind: &str,
    modifier: Option<&str>,
    item: &str,
) -> Option<Vec<Edit>> {
    let name = item.split('[').next()?;
    let lists = |clause: &&Clause| clause.args.iter().any(|arg| is_named(&arg.expr, name));
    let listing = directive.clauses.iter().find(lists);
    if listing.is_some_and(|clause| clause.name != "shared") {
        return None;
    }
    let written = format!(
        "{kind}({}{item})",
        modifier.map(|modifier| format!("{modifier}:")).unwrap_or_default()
    );
    let is_alike = |clause: &&Clause| {
        clause.name == kind && clause.modifiers.iter().map(Name::as_str).eq(modifier)
    };
    let mut edits = Vec::new();
    if let Some(shared) = listing {
        let index = shared.args.iter().position(|arg| is_named(&arg.expr, name))?;
        let own = subject.exact(shared.args[index].expr.span)?;
        let neighbour = |index: usize| subject.exact(shared.args.get(index)?.expr.span);
        edits.push(match (neighbour(index.wrapping_sub(1)), neighbour(index + 1)) {
            (Some(before), _) => own.at(before.end, own.end).replace(""),
            (None, Some(after)) => own.at(own.start, after.start).replace(""),
            (None, None) => return Some(vec![subject.exact(shared.span)?.replace(written)]),
        });
    }
    let (end, text) = match directive.clauses.iter().find(is_alike) {
        Some(clause) => (clause.span.end - 1, format!(", {item}")),
        None => (directive.span.end - 1, format!(" {written}")),
    };
    let last = subject.checked.outermost(Span { start: end - 1, end, ..directive.span });
    let is_pragma_line = subject.checked.outermost(directive.span).text().starts_with('#');
    edits.push(last.insert(last.end, text));
    is_pragma_line.then_some(edits)
}

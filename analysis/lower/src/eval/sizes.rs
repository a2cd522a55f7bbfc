//! `sizeof`.

use super::evaluator::Evaluator;
use crate::sema::{Binding, Kind, Type};
use ldls_model::{Assumption, Term};
use ldls_syntax::ast::{self, Expr, ExprKind, Span, TemplateArg};

impl Evaluator<'_> {
    pub(super) fn size_of_subject(&mut self, subject: &TemplateArg, span: Span) -> Term {
        match self.measured(subject, span) {
            Ok(ty) => {
                self.note_guessed_size(&ty);
                self.sema().size_of(ty.referent().unwrap_or(&ty))
            }
            Err(members) => Term::int(members as u64),
        }
    }

    /// The type that `sizeof` is taken of, or the length of a pack.
    fn measured(&mut self, subject: &TemplateArg, span: Span) -> Result<Type, usize> {
        if let TemplateArg::Value(Expr { kind: ExprKind::PackExpansion(pack), .. }) = subject
            && let Some(members) = self.names.expansions(pack)
        {
            return Err(members.len());
        }
        Ok(match subject {
            TemplateArg::Type(ast::Type::Named(path))
            | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => {
                match self.sema().lookup(path, span) {
                    Some(Binding::Variable { place, .. }) => place.ty,
                    Some(Binding::Constant(value)) => value.ty,
                    Some(Binding::Pack(members)) => return Err(members.len()),
                    _ => self.sema().resolve(&ast::Type::Named(path.clone()), span),
                }
            }
            TemplateArg::Type(ty) => self.sema().resolve(ty, span),
            TemplateArg::Value(expr) => self.unevaluated(|ev| ev.eval(expr).ty()),
        })
    }

    /// Code that tests such a size has a branch for each.
    pub(super) fn is_guessed_size(&mut self, expr: &Expr) -> bool {
        matches!(&expr.kind, ExprKind::SizeOf(subject) if self.measured(subject, expr.span).is_ok_and(|ty| ty.is_unresolved()))
    }

    pub(super) fn note_guessed_size(&mut self, ty: &Type) {
        self.names.has_guessed_a_size =
            self.names.has_guessed_a_size || self.sema().has_guessed_layout(ty);
        if let Kind::Parameter(name) | Kind::Foreign(name) = &ty.kind
            && !name.is_empty()
        {
            self.rely_on(Assumption::SizeOf(name.clone()));
            // A race may then be one of the guess alone.
            self.doubt(matches!(ty.kind, Kind::Foreign(_)));
        }
    }
}

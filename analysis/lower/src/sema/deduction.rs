//! Template argument deduction, and which of two patterns is the more special.

use super::binding::{Binding, Bindings, Context, keys, last_name, names_of, spread};
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, Type};
use super::value::Value;
use ldls_syntax::ast::{self, Decl, Expr, ExprKind, Path, Span, TemplateArg, TemplateParam};

/// The specificity of a pattern that only one type fits.
const EXACT: u32 = 64;

pub(super) struct Deduction<'p> {
    pub params: &'p [TemplateParam],
    pub found: Vec<Option<Binding>>,
}

impl Deduction<'_> {
    fn slot(&mut self, path: &Path) -> Option<&mut Option<Binding>> {
        let [segment] = &path.segments[..] else { return None };
        let index = self
            .params
            .iter()
            .position(|param| param.name == segment.name && segment.args.is_none())?;
        Some(&mut self.found[index])
    }
}

pub(super) fn named(arg: &TemplateArg) -> Option<&Path> {
    match arg {
        TemplateArg::Type(ast::Type::Named(path))
        | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => Some(path),
        TemplateArg::Value(Expr { kind: ExprKind::PackExpansion(inner), .. })
            if let ExprKind::Name(path) = &inner.kind =>
        {
            Some(path)
        }
        _ => None,
    }
}

/// How much a pattern demands of a type. Of two templates that fit, the one that demands more is meant.
pub(super) fn specificity(pattern: &ast::Type, params: &[TemplateParam]) -> u32 {
    match pattern {
        ast::Type::Const(inner) | ast::Type::Volatile(inner) | ast::Type::Reference(inner) => {
            specificity(inner, params)
        }
        ast::Type::Pointer(inner) | ast::Type::Array(inner, _) => {
            2 + u32::from(matches!(**inner, ast::Type::Const(_))) + specificity(inner, params)
        }
        ast::Type::Named(path) if params.iter().any(|it| it.name == last_name(path)) => 0,
        ast::Type::Named(path)
            if let Some(args) = path.segments.last().and_then(|it| it.args.as_ref()) =>
        {
            2 + args.iter().map(|arg| argument_specificity(arg, params)).sum::<u32>()
        }
        ast::Type::Auto => 0,
        _ => EXACT,
    }
}

pub(super) fn argument_specificity(pattern: &TemplateArg, params: &[TemplateParam]) -> u32 {
    match pattern {
        _ if named(pattern)
            .is_some_and(|path| params.iter().any(|it| it.name == last_name(path))) =>
        {
            0
        }
        TemplateArg::Type(ty) => specificity(ty, params),
        TemplateArg::Value(_) => EXACT,
    }
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    /// Binds the parameters that occur in `pattern`, and says whether `actual` has its form.
    pub(super) fn unify(
        &mut self,
        pattern: &ast::Type,
        actual: &Type,
        deduction: &mut Deduction,
    ) -> bool {
        match (pattern, &actual.kind) {
            (ast::Type::Const(inner), _) => {
                self.unify(inner, &Type { is_const: false, ..actual.clone() }, deduction)
            }
            (ast::Type::Volatile(inner), _) => {
                self.unify(inner, &Type { is_volatile: false, ..actual.clone() }, deduction)
            }
            (ast::Type::Reference(inner), _) => {
                self.unify(inner, actual.referent().unwrap_or(actual), deduction)
            }
            (ast::Type::Array(inner, extent), Kind::Array(element, length)) => {
                if let (Some(ExprKind::Name(path)), Some(length)) =
                    (extent.as_ref().map(|e| &e.kind), length)
                    && let Some(slot) = deduction.slot(path)
                {
                    slot.get_or_insert(Binding::Constant(Value::new(length.clone(), Type::int())));
                }
                self.unify(inner, &element.inside(actual), deduction)
            }
            (ast::Type::Pointer(inner) | ast::Type::Array(inner, _), _) => {
                actual.pointee().is_some_and(|pointee| self.unify(inner, &pointee, deduction))
            }
            (ast::Type::Named(path), _) => {
                if let Some(slot) = deduction.slot(path) {
                    slot.get_or_insert(Binding::Type(actual.clone()));
                    return true;
                }
                let Some(args) = path.segments.last().and_then(|segment| segment.args.as_ref())
                else {
                    return true;
                };
                let mut classes: Vec<_> = actual.record().into_iter().collect();
                while let Some(id) = classes.pop() {
                    if self.names().records[id].name == last_name(path) {
                        let actuals = self.names().records[id].template_args.clone();
                        return args
                            .iter()
                            .zip(&actuals)
                            .all(|(arg, actual)| self.unify_arg(arg, actual, deduction));
                    }
                    classes.extend(self.layout(id).bases.iter().map(|base| base.0));
                }
                self.expanded_alias(path).is_none_or(|pattern| {
                    self.descend(|sema| sema.unify(&pattern, actual, deduction)) != Some(false)
                })
            }
            _ => true,
        }
    }

    /// What an alias template stands for, where that is a class template given the alias's own parameters.
    fn expanded_alias(&mut self, path: &Path) -> Option<ast::Type> {
        let (last, qualifiers) = (path.segments.last()?, names_of(path));
        let items = self.visible_items(qualifiers.split_last()?.1, &last.name, Span::default());
        let Decl::Alias(alias) = &items.first()?.0.decl else { return None };
        let ast::Type::Named(mut target) = alias.ty.clone() else { return None };
        for arg in target.segments.last_mut()?.args.as_mut()? {
            let own = named(arg)
                .and_then(|it| alias.template.iter().position(|param| param.name == last_name(it)));
            if let Some(index) = own {
                *arg = last.args.as_ref()?.get(index)?.clone();
            }
        }
        (last_name(&target) != last.name).then_some(ast::Type::Named(target))
    }

    fn unify_arg(
        &mut self,
        pattern: &TemplateArg,
        actual: &Binding,
        deduction: &mut Deduction,
    ) -> bool {
        if let Some(slot) = named(pattern).and_then(|path| deduction.slot(path)) {
            slot.get_or_insert(actual.clone());
            return true;
        }
        match (pattern, actual) {
            (TemplateArg::Type(pattern), Binding::Type(actual)) => {
                self.unify(pattern, actual, deduction)
            }
            _ => true,
        }
    }

    pub fn match_specialisation(
        &mut self,
        params: &[TemplateParam],
        pattern: &[TemplateArg],
        args: &[Binding],
        context: &Context,
    ) -> Option<Bindings> {
        let mut deduction = Deduction { params, found: vec![None; params.len()] };
        let is_variadic = matches!(args.last(), Some(Binding::Pack(_)));
        let args = &spread(args.to_vec())[..];
        let pack = pattern
            .last()
            .and_then(named)
            .and_then(|path| params.iter().position(|it| it.is_pack && it.name == last_name(path)));
        if let Some(pack) = pack {
            deduction.found[pack] = Some(Binding::Pack(args.get(pattern.len() - 1..)?.to_vec()));
        } else if is_variadic && pattern.len() != args.len() {
            return None;
        }
        let has_form = pattern
            .iter()
            .zip(args)
            .all(|(pattern, arg)| self.unify_arg(pattern, arg, &mut deduction));
        if !has_form || deduction.found.iter().any(Option::is_none) {
            return None;
        }
        let bindings = self.complete_template(params, deduction.found, context);
        let written = self.within(&context.with(bindings.clone()), |sema| {
            sema.template_args(pattern, Span::default())
        })?;
        (keys(&written) == keys(args.get(..written.len())?)).then_some(bindings)
    }
}

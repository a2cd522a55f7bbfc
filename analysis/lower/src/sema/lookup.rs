//! Name lookup: locals, class members, then the unit's items and the built-in prelude.

use super::binding::{Binding, Bindings, Candidate, Context, Overloads, names_of};
use super::resolver::{Evaluate, Sema};
use super::templates::generality;
use super::types::RecordId;
use super::value::Place;
use ldls_syntax::ast::{Decl, Item, Name, Path, Segment, Span};
use std::sync::Arc;

fn find<'b>(bindings: &'b Bindings, name: &Name) -> Option<&'b Binding> {
    bindings.iter().rev().find(|binding| binding.0 == *name).map(|binding| &binding.1)
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub fn lookup(&mut self, path: &Path, span: Span) -> Option<Binding> {
        let (last, qualifiers) = path.segments.split_last()?;
        let (mut class, mut namespace): (Option<RecordId>, Vec<Name>) = (None, Vec::new());
        for qualifier in qualifiers.iter().filter(|qualifier| !qualifier.name.is_empty()) {
            match self.lookup_in(class, &namespace, qualifier, span) {
                Some(Binding::Type(ty)) if ty.is_unresolved() => return None,
                Some(Binding::Type(ty)) if ty.record().is_some() => class = ty.record(),
                // An enum: its variants are found beside it.
                Some(Binding::Type(_)) => {}
                Some(Binding::Namespace(target)) => namespace = target,
                _ if class.is_some() => return None,
                _ => namespace.push(qualifier.name.clone()),
            }
        }
        if qualifiers.first().is_some_and(|root| root.name.is_empty()) && qualifiers.len() == 1 {
            let global = Context { namespace: Arc::default(), ..self.names().here() };
            return self.within(&global, |sema| sema.lookup_item(&[], last, span))?;
        }
        self.lookup_in(class, &namespace, last, span)
    }

    fn lookup_in(
        &mut self,
        class: Option<RecordId>,
        namespace: &[Name],
        segment: &Segment,
        span: Span,
    ) -> Option<Binding> {
        match (class, namespace) {
            (Some(class), _) => {
                let this =
                    self.names().locals().this.clone().and_then(|this| self.as_base(&this, class));
                self.member(class, this.as_ref(), segment, span)
            }
            (None, [_, ..]) => self.lookup_item(namespace, segment, span),
            (None, []) => self.lookup_name(segment, span),
        }
    }

    pub fn lookup_name(&mut self, segment: &Segment, span: Span) -> Option<Binding> {
        let locals = self.names().locals();
        let local = find(&locals.bindings, &segment.name);
        if let Some(binding) = local.or_else(|| find(&locals.context.bindings, &segment.name)) {
            return Some(binding.clone());
        }
        let (mut class, mut this) = (locals.context.class, locals.this.clone());
        while let Some(id) = class {
            if let Some(member) = self.member(id, this.as_ref(), segment, span) {
                return Some(member);
            }
            (class, this) = (self.names().records[id].outer, None);
        }
        self.lookup_item(&[], segment, span)
    }

    pub fn lookup_item(
        &mut self,
        namespace: &[Name],
        segment: &Segment,
        span: Span,
    ) -> Option<Binding> {
        let (mut items, mut file) = (
            self.visible_items(namespace, &segment.name, span),
            self.names().locals().context.file.clone(),
        );
        if let Some(own) = file.as_ref().and_then(|_| self.as_class_of_unit(&items.first()?.0)) {
            (items, file) = (own, None);
        }
        let (first, _) = items.first()?;
        let is_function = matches!(first.decl, Decl::Function(_));
        let peers =
            items.iter().filter(|(item, _)| is_function || item.namespace == first.namespace);
        let decls: Vec<(Decl, Context)> = peers
            .map(|(item, is_library)| {
                (
                    item.decl.clone(),
                    Context { file: file.clone(), ..Context::of(item, *is_library) },
                )
            })
            .collect();
        self.entity(&decls, segment, None, span)
    }

    /// The checked unit's own copy of a class that another file has from the same header, with its
    /// specialisations. Only that copy's regions are the unit's.
    fn as_class_of_unit(&self, item: &Item) -> Option<Vec<(Arc<Item>, bool)>> {
        let Decl::Record(record) = &item.decl else { return None };
        let own = self.names().program_of(&None).declarations(&record.name);
        let own = own.iter().filter(|it| it.namespace == item.namespace);
        let is_same = |it: &Arc<Item>| matches!(&it.decl, Decl::Record(own) if own.text_digest == record.text_digest);
        own.clone().any(is_same).then(|| own.map(|it| (it.clone(), false)).collect())
    }

    /// What a set of declarations of one name means.
    pub fn entity(
        &mut self,
        decls: &[(Decl, Context)],
        segment: &Segment,
        this: Option<&Place>,
        span: Span,
    ) -> Option<Binding> {
        // In C a struct's tag and a variable or function may share a name.
        let is_tag = |decl: &Decl| matches!(decl, Decl::Record(_));
        let is_object = |decl: &Decl| matches!(decl, Decl::Variable(_) | Decl::Function(_));
        let chosen = decls.iter().find(|d| is_tag(&d.0) && self.names().wants_type).or_else(|| {
            decls
                .iter()
                .find(|d| is_object(&d.0))
                .or(decls.iter().find(|d| is_tag(&d.0)))
                .or(decls.first())
        });
        let (decl, context) = chosen?;
        let template_args = segment.args.as_ref().map(|args| self.template_args(args, span));
        match decl {
            Decl::Function(_) => {
                let candidates = decls.iter().filter_map(|(decl, context)| match decl {
                    Decl::Function(function) => {
                        Some(Candidate { function: function.clone(), context: context.clone() })
                    }
                    _ => None,
                });
                let (name, this) = (segment.name.clone(), this.cloned());
                let set = Overloads { name, candidates: candidates.collect(), template_args, this };
                Some(Binding::Function(Arc::new(set)))
            }
            Decl::Variable(first) => {
                let variables = decls.iter().filter_map(|(decl, _)| match decl {
                    Decl::Variable(variable) => Some(variable),
                    _ => None,
                });
                let (mut special, general): (Vec<_>, Vec<_>) =
                    variables.partition(|it| it.specialization.is_some());
                let defined = general
                    .into_iter()
                    .max_by_key(|v| (v.init.is_some(), !v.specifiers.is_extern))
                    .unwrap_or(first);
                let bound = self.bind_template(
                    &defined.template,
                    &template_args.unwrap_or_default(),
                    context,
                );
                let args = Vec::from_iter(bound.iter().map(|it| it.1.clone()));
                special.sort_by_key(|it| {
                    generality(it.specialization.as_deref().unwrap_or_default(), &it.template)
                });
                let fitting = special.into_iter().find_map(|it| {
                    let pattern = it.specialization.as_deref()?;
                    Some((it, self.match_specialisation(&it.template, pattern, &args, context)?))
                });
                let (defined, bound) = fitting.unwrap_or((defined, bound));
                Some(self.0.static_variable(defined, &context.with(bound)))
            }
            Decl::Record(_) => {
                self.instantiate(decls, template_args.unwrap_or_default()).map(Binding::Type)
            }
            Decl::Alias(alias) => {
                let bound = self.bind_template(
                    &alias.template,
                    &template_args.unwrap_or_default(),
                    context,
                );
                self.alias(alias, &context.with(bound)).map(Binding::Type)
            }
            Decl::Enum(decl) if decl.name == segment.name => {
                self.within(context, |sema| Binding::Type(sema.enum_type(decl, span)))
            }
            Decl::Enum(decl) => self.enum_variant(decl, context, &segment.name, span),
            Decl::NamespaceAlias { target, .. } => Some(Binding::Namespace(names_of(target))),
            _ => None,
        }
    }
}

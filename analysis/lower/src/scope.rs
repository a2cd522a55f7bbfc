//! Name lookup: locals, class members, then the unit's items and the built-in prelude.

use crate::control::Target;
use crate::machine::{MAX_DEPTH, Machine, digest};
use crate::namespaces::names_of;
use crate::operand::{Operand, Place, Value};
use crate::prelude::prelude;
use crate::types::{RecordId, Type};
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Function, Item, Name, Path, Segment, Span};
use std::rc::Rc;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum Binding {
    /// A variable, declared inside `depth` frames of the region.
    Variable {
        place: Place,
        depth: usize,
    },
    Constant(Value),
    Type(Type),
    Function(Rc<Overloads>),
    Pack(Vec<Binding>),
    Namespace(Vec<Name>),
}

pub type Bindings = Vec<(Name, Binding)>;

/// Where a declaration stands.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub namespace: Rc<[Name]>,
    pub class: Option<RecordId>,
    /// Template arguments, and what a lambda or local class can see.
    pub bindings: Rc<Bindings>,
    /// The `this` that a lambda captured.
    pub this: Option<Place>,
    pub is_library: bool,
}

#[derive(Clone, Debug)]
pub struct Candidate {
    pub function: Arc<Function>,
    pub context: Context,
}

#[derive(Clone, Debug)]
pub struct Overloads {
    pub name: Name,
    pub candidates: Vec<Candidate>,
    pub template_args: Option<Vec<Binding>>,
    pub this: Option<Place>,
}

/// One call in progress.
#[derive(Default)]
pub struct Activation {
    pub context: Context,
    pub bindings: Bindings,
    pub function: Option<Arc<Function>>,
    /// Tells instantiations of one template apart.
    pub instance: u64,
    /// Tells the chains of calls that lead here apart.
    pub route: u64,
    pub this: Option<Place>,
    /// Where `return` puts its value, and jumps to.
    pub result: Option<(Place, Target)>,
    /// The return type; for `auto`, once a `return` has shown it.
    pub returns: Option<Type>,
    pub breaks: Vec<Target>,
    pub continues: Vec<Target>,
    pub labels: Vec<(Name, Target)>,
    /// Variables whose destructors are yet to run.
    pub destructible: Vec<Place>,
    pub is_library: bool,
    /// For a function of the prelude, the user's call: its accesses are reported there.
    pub blamed: Option<Span>,
    pub calls: Arc<[Span]>,
}

impl Binding {
    pub fn key(&self) -> u64 {
        match self {
            Binding::Variable { place, .. } => digest(&place.address),
            Binding::Constant(value) => digest(&value.term),
            Binding::Type(ty) => digest(ty),
            Binding::Function(set) => digest((&set.name, set.template_args.as_deref().map(keys))),
            Binding::Pack(members) => keys(members),
            Binding::Namespace(name) => digest(name),
        }
    }

    pub fn operand(self, span: Span) -> Option<Operand> {
        match self {
            Binding::Variable { place, .. } => Some(Operand::Place(Place { span, ..place })),
            Binding::Constant(value) => Some(value.into()),
            Binding::Function(set) => Some(Operand::Function(set)),
            Binding::Type(_) | Binding::Pack(_) | Binding::Namespace(_) => None,
        }
    }
}

pub fn keys(bindings: &[Binding]) -> u64 {
    digest(bindings.iter().map(Binding::key).collect::<Vec<_>>())
}

pub fn last_name(path: &Path) -> Name {
    path.segments.last().map(|segment| segment.name.clone()).unwrap_or_default()
}

pub fn plain(name: &str) -> Segment {
    Segment { name: name.into(), args: None }
}

fn find<'b>(bindings: &'b Bindings, name: &Name) -> Option<&'b Binding> {
    bindings.iter().rev().find(|binding| binding.0 == *name).map(|binding| &binding.1)
}

impl Context {
    pub fn of(item: &Item, is_library: bool) -> Context {
        Context { namespace: item.namespace.as_slice().into(), is_library, ..Context::default() }
    }

    pub fn with(&self, more: Bindings) -> Context {
        Context { bindings: Rc::new([&self.bindings[..], &more].concat()), ..self.clone() }
    }
}

impl Machine<'_> {
    pub fn activation(&self) -> &Activation {
        &self.stack[self.stack.len() - 1]
    }

    pub fn activation_mut(&mut self) -> &mut Activation {
        let top = self.stack.len() - 1;
        &mut self.stack[top]
    }

    pub fn bind(&mut self, name: &Name, binding: Binding) {
        self.activation_mut().bindings.push((name.clone(), binding));
    }

    pub fn bind_variable(&mut self, name: &Name, place: Place) {
        let depth = if self.region.is_some() { self.frames.len() } else { 0 };
        self.bind(name, Binding::Variable { place, depth });
    }

    /// The present context, with everything that is in scope.
    pub fn here(&self) -> Context {
        let activation = self.activation();
        Context {
            this: activation.this.clone(),
            ..activation.context.with(activation.bindings.clone())
        }
    }

    /// Runs `body` as if it stood in `context`. `None` if that would nest too deeply.
    pub fn within<T>(&mut self, context: &Context, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.stack.len() > MAX_DEPTH {
            self.steps = u32::MAX;
            return None;
        }
        let outer = self.activation();
        self.stack.push(Activation {
            context: context.clone(),
            this: context.this.clone(),
            is_library: context.is_library,
            blamed: outer.blamed.filter(|_| context.is_library),
            calls: outer.calls.clone(),
            route: outer.route,
            ..Activation::default()
        });
        let result = body(self);
        self.stack.pop();
        Some(result)
    }

    pub fn user_span(&self, span: Span) -> Span {
        self.activation().blamed.unwrap_or(span)
    }

    pub fn text(&self, span: Span) -> Name {
        if crate::prelude::owns(span.chunk) {
            prelude().text(span)
        } else {
            self.program.text(span)
        }
    }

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
            let global = Context { namespace: Rc::default(), ..self.here() };
            return self.within(&global, |m| m.lookup_item(&[], last, span))?;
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
                    self.activation().this.clone().and_then(|this| self.as_base(&this, class));
                self.member(class, this.as_ref(), segment, span)
            }
            (None, [_, ..]) => self.lookup_item(namespace, segment, span),
            (None, []) => self.lookup_name(segment, span),
        }
    }

    pub fn lookup_name(&mut self, segment: &Segment, span: Span) -> Option<Binding> {
        let activation = self.activation();
        let local = find(&activation.bindings, &segment.name);
        if let Some(binding) = local.or_else(|| find(&activation.context.bindings, &segment.name)) {
            return Some(binding.clone());
        }
        let (mut class, mut this) = (activation.context.class, activation.this.clone());
        while let Some(id) = class {
            if let Some(member) = self.member(id, this.as_ref(), segment, span) {
                return Some(member);
            }
            (class, this) = (self.records[id].outer, None);
        }
        self.lookup_item(&[], segment, span)
    }

    /// The class of a member function that is defined outside it.
    pub fn owner_name(&self, function: &Function) -> Option<Name> {
        let [.., owner, _] = &function.name.segments[..] else { return None };
        let is_class = |item: &Arc<Item>| matches!(item.decl, Decl::Record(_));
        self.program.declarations(&owner.name).iter().any(is_class).then(|| owner.name.clone())
    }

    pub fn lookup_item(
        &mut self,
        namespace: &[Name],
        segment: &Segment,
        span: Span,
    ) -> Option<Binding> {
        let items = self.visible_items(namespace, &segment.name, span);
        let (first, _) = items.first()?;
        let is_function = matches!(first.decl, Decl::Function(_));
        let peers =
            items.iter().filter(|(item, _)| is_function || item.namespace == first.namespace);
        let decls: Vec<(Decl, Context)> = peers
            .map(|(item, is_library)| (item.decl.clone(), Context::of(item, *is_library)))
            .collect();
        self.entity(&decls, segment, None, span)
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
        let chosen = decls.iter().find(|d| is_tag(&d.0) && self.wants_type).or_else(|| {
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
                Some(Binding::Function(Rc::new(set)))
            }
            Decl::Variable(first) => {
                let variables = decls.iter().filter_map(|(decl, _)| match decl {
                    Decl::Variable(variable) => Some(variable),
                    _ => None,
                });
                let defined = variables
                    .max_by_key(|v| (v.init.is_some(), !v.specifiers.is_extern))
                    .unwrap_or(first);
                let bound = self.bind_template(
                    &defined.template,
                    &template_args.unwrap_or_default(),
                    context,
                );
                Some(self.static_variable(defined, &context.with(bound)))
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
                self.within(context, |m| Binding::Type(m.enum_type(decl, span)))
            }
            Decl::Enum(decl) => self.enum_variant(decl, context, &segment.name, span),
            Decl::NamespaceAlias { target, .. } => Some(Binding::Namespace(names_of(target))),
            _ => None,
        }
    }
}

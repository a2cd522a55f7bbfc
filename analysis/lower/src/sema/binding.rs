//! What a name can stand for.

use super::types::{RecordId, Type};
use super::value::{Place, Value};
use crate::digest::digest;
use ldls_syntax::ast::{self, Function, Item, Name, Path, Segment};
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Binding {
    /// A variable, declared inside `depth` frames of the region.
    Variable {
        place: Place,
        depth: usize,
    },
    Constant(Value),
    Type(Type),
    Function(Arc<Overloads>),
    Pack(Vec<Binding>),
    Namespace(Vec<Name>),
}

pub type Bindings = Vec<(Name, Binding)>;

/// Where a declaration stands.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Context {
    pub namespace: Arc<[Name]>,
    pub class: Option<RecordId>,
    /// Template arguments, and what a lambda or local class can see.
    pub bindings: Arc<Bindings>,
    /// The `this` that a lambda captured.
    pub this: Option<Place>,
    pub is_library: bool,
    /// The other file of the project whose declarations it sees.
    pub file: Option<Arc<std::path::Path>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Candidate {
    pub function: Arc<Function>,
    pub context: Context,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Overloads {
    pub name: Name,
    pub candidates: Vec<Candidate>,
    pub template_args: Option<Vec<Binding>>,
    pub this: Option<Place>,
}

/// A function with its template arguments bound in its context.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Callee {
    pub function: Arc<Function>,
    pub context: Context,
    pub template_args: Vec<Binding>,
    /// The declaration that has the default arguments.
    pub defaults: Arc<Function>,
    /// How far the arguments are from the parameters' types.
    pub cost: u32,
    /// Only a constraint that is not understood tells it from another.
    pub is_ambiguous: bool,
    /// Others that fit as well, as far as the types are known here. Any of them may be the one.
    pub rivals: Vec<Callee>,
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
}

impl Context {
    pub fn of(item: &Item, is_library: bool) -> Context {
        Context { namespace: item.namespace.as_slice().into(), is_library, ..Context::default() }
    }

    pub fn with(&self, more: Bindings) -> Context {
        Context { bindings: Arc::new([&self.bindings[..], &more].concat()), ..self.clone() }
    }
}

pub fn keys(bindings: &[Binding]) -> u64 {
    digest(bindings.iter().map(Binding::key).collect::<Vec<_>>())
}

/// With the members of each pack in its place.
pub fn spread(bindings: Vec<Binding>) -> Vec<Binding> {
    let members = |binding| match binding {
        Binding::Pack(members) => members,
        other => vec![other],
    };
    bindings.into_iter().flat_map(members).collect()
}

pub fn last_name(path: &Path) -> Name {
    path.segments.last().map(|segment| segment.name.clone()).unwrap_or_default()
}

pub fn plain(name: &str) -> Segment {
    Segment { name: name.into(), args: None }
}

pub fn is_auto(ty: &ast::Type) -> bool {
    match ty {
        ast::Type::Auto => true,
        ast::Type::Const(inner)
        | ast::Type::Volatile(inner)
        | ast::Type::Pointer(inner)
        | ast::Type::Reference(inner) => is_auto(inner),
        _ => false,
    }
}

pub fn names_of(path: &Path) -> Vec<Name> {
    named_only(path.segments.iter().map(|segment| &segment.name))
}

/// Unnamed namespaces, and a leading `::`, do not count.
pub fn named_only<'a>(names: impl IntoIterator<Item = &'a Name>) -> Vec<Name> {
    names.into_iter().filter(|name| !name.is_empty()).cloned().collect()
}

impl Callee {
    /// Whether it has a body, here or in a file that is not seen. The compiler writes the others.
    pub fn is_written_out(&self) -> bool {
        self.function.body.is_some()
            || !(self.function.specifiers.is_defaulted || self.context.is_library)
    }
}

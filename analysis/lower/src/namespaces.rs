//! Which of the items of one name a use means.
//!
//! An item is never ruled out just for being out of sight: inline namespaces and argument-dependent
//! lookup are not followed, and either may be what reaches it.

use crate::machine::Machine;
use crate::prelude::prelude;
use crate::scope::{Binding, last_name};
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Item, Name, Path};
use std::cmp::Reverse;
use std::sync::Arc;

/// How a use reaches an item, the most direct way first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    LocalUsing,
    /// From an enclosing namespace of this depth.
    Enclosing(Reverse<usize>),
    Using,
    /// Its namespaces include the qualifiers, in order.
    Inside,
    Unknown,
}

pub fn names_of(path: &Path) -> Vec<Name> {
    let names = path.segments.iter().map(|segment| segment.name.clone());
    names.filter(|name| !name.is_empty()).collect()
}

/// The namespaces of an item, those in `void a::f() {}` included.
fn home(item: &Item) -> Vec<Name> {
    let mut names = item.namespace.clone();
    if let Decl::Function(function) = &item.decl {
        names
            .extend(names_of(&function.name).split_last().into_iter().flat_map(|it| it.1.to_vec()));
    }
    names.retain(|name| !name.is_empty());
    names
}

/// What a `using` in a function is bound as. No identifier is spelt so.
fn using_mark(namespace: &Name, name: &str) -> Name {
    format!("using {namespace}::{name}").into()
}

impl Machine<'_> {
    pub fn declare_using(&mut self, decl: &Decl) {
        let mark = match decl {
            Decl::UsingNamespace(path) => using_mark(&last_name(path), ""),
            Decl::Using(path) => match &names_of(path)[..] {
                [.., namespace, name] => using_mark(namespace, name),
                _ => return,
            },
            _ => return,
        };
        self.bind(&mark, Binding::Namespace(Vec::new()));
    }

    /// The items that `qualifiers::name` can mean, the likeliest first, and whether each is the
    /// prelude's.
    pub fn visible_items(&self, qualifiers: &[Name], name: &Name) -> Vec<(Arc<Item>, bool)> {
        let context = &self.activation().context;
        let fits = |item: &&Arc<Item>| {
            let is_entity = match &item.decl {
                Decl::Using(_)
                | Decl::UsingNamespace(_)
                | Decl::Instantiation(_)
                | Decl::Omp(_) => false,
                Decl::Function(function) => self.owner_name(function).is_none(),
                _ => true,
            };
            is_entity && qualifiers.last().is_none_or(|last| home(item).contains(last))
        };
        let own = if context.is_library { Arc::default() } else { self.program.declarations(name) };
        let mut own: Vec<_> = own.iter().filter(fits).cloned().collect();
        if own.iter().any(|item| item.namespace != own[0].namespace) {
            let reach = |item: &Arc<Item>| self.reach(item, qualifiers, name);
            own.sort_by_cached_key(reach);
            // A qualified name is not looked up by its arguments.
            if !qualifiers.is_empty() && reach(&own[0]) < Reach::Unknown {
                own.retain(|item| reach(item) < Reach::Unknown);
            }
        }
        let mut library: Vec<_> =
            prelude().declarations(name).iter().filter(fits).cloned().collect();
        library.sort_by_key(|item| {
            Reverse(context.namespace.starts_with(&item.namespace).then_some(item.namespace.len()))
        });
        let own = own.into_iter().map(|item| (item, false));
        own.chain(library.into_iter().map(|item| (item, true))).collect()
    }

    fn reach(&self, item: &Item, qualifiers: &[Name], name: &Name) -> Reach {
        let home = home(item);
        let Some(outer) = home.strip_suffix(qualifiers) else {
            let mut rest = home.iter();
            let is_inside = qualifiers.iter().all(|wanted| rest.any(|own| own == wanted));
            return if is_inside { Reach::Inside } else { Reach::Unknown };
        };
        let activation = self.activation();
        let named = |names: &[Name]| -> Vec<Name> {
            names.iter().filter(|name| !name.is_empty()).cloned().collect()
        };
        let here = named(&activation.context.namespace);
        let is_marked = |namespace: &Name, name: &str| {
            let mark = using_mark(namespace, name);
            activation.bindings.iter().chain(&*activation.context.bindings).any(|it| it.0 == mark)
        };
        let is_in_force = |using: &Item| here.starts_with(&named(&using.namespace));
        let is_opened = |namespace: &Name| {
            let opens =
                |it: &Arc<Item>| matches!(it.decl, Decl::UsingNamespace(_)) && is_in_force(it);
            is_marked(namespace, "") || self.program.declarations(namespace).iter().any(opens)
        };
        let is_imported = |namespace: &Name| {
            self.program.declarations(name).iter().any(|it| match &it.decl {
                Decl::Using(path) => names_of(path).contains(namespace) && is_in_force(it),
                _ => false,
            })
        };
        match outer.last() {
            Some(last) if qualifiers.is_empty() && is_marked(last, name) => Reach::LocalUsing,
            _ if here.starts_with(outer) => Reach::Enclosing(Reverse(outer.len())),
            Some(last) if is_opened(last) || is_imported(last) => Reach::Using,
            _ => Reach::Inside,
        }
    }
}

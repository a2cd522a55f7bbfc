//! Which of the items of one name a use means.
//!
//! Inline namespaces and chains of `using` are not followed, so an item that seems out of sight is
//! still taken where there is no other.

use super::binding::{Binding, last_name, named_only, names_of};
use super::prelude::prelude;
use super::resolver::{Evaluate, Sema};
use ldls_model::GapKind;
use ldls_syntax::Program;
use ldls_syntax::ast::{self, Decl, Item, Name, Span};
use std::cmp::Reverse;
use std::sync::Arc;

/// The prelude's namespace in `std` for what is not found through a call's arguments.
const BY_NAME: &str = "__ldls_by_name";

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

/// The namespaces of an item, those in `void a::f() {}` included.
pub(super) fn home(item: &Item) -> Vec<Name> {
    let mut names = named_only(&item.namespace);
    if let Decl::Function(function) = &item.decl {
        names
            .extend(names_of(&function.name).split_last().into_iter().flat_map(|it| it.1.to_vec()));
    }
    names
}

/// Whether nothing but their namespaces tells two items apart.
fn are_rivals(one: &Item, other: &Item) -> bool {
    let is_same_kind = match (&one.decl, &other.decl) {
        (Decl::Function(a), Decl::Function(b)) => {
            !may_take_a_class(one)
                && a.params.iter().map(|it| &it.ty).eq(b.params.iter().map(|it| &it.ty))
        }
        _ => true,
    };
    is_same_kind && home(one) != home(other)
}

/// Such a function may be found through its arguments, wherever it is.
fn may_take_a_class(item: &Item) -> bool {
    let is_named = |mut ty: &ast::Type| loop {
        match ty {
            ast::Type::Const(it)
            | ast::Type::Volatile(it)
            | ast::Type::Pointer(it)
            | ast::Type::Reference(it) => ty = it,
            _ => return matches!(ty, ast::Type::Named(_) | ast::Type::Auto),
        }
    };
    matches!(&item.decl, Decl::Function(f) if f.params.iter().any(|param| is_named(&param.ty)))
}

/// What a `using` in a function is bound as. No identifier is spelt so.
fn using_mark(namespace: &Name, name: &str) -> Name {
    format!("using {namespace}::{name}").into()
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub fn declare_using(&mut self, decl: &Decl) {
        let mark = match decl {
            Decl::UsingNamespace(path) => using_mark(&last_name(path), ""),
            Decl::Using(path) => match &names_of(path)[..] {
                [.., namespace, name] => using_mark(namespace, name),
                _ => return,
            },
            _ => return,
        };
        self.names_mut().bind(&mark, Binding::Namespace(Vec::new()));
    }

    /// The items that `qualifiers::name` can mean, the likeliest first, and whether each is the
    /// prelude's.
    pub fn visible_items(
        &mut self,
        qualifiers: &[Name],
        name: &Name,
        span: Span,
    ) -> Vec<(Arc<Item>, bool)> {
        let (context, mut is_ambiguous) = (&self.names().locals().context, false);
        let fits = |item: &&Arc<Item>| {
            let is_entity = match &item.decl {
                Decl::Using(_)
                | Decl::UsingNamespace(_)
                | Decl::Instantiation(_)
                | Decl::Omp(_) => false,
                Decl::Function(function) => self.names().owner_name(function).is_none(),
                decl => !self.names().is_open_alias(decl, None),
            };
            is_entity && qualifiers.last().is_none_or(|last| home(item).contains(last))
        };
        // A library's template finds the program's operators through their arguments.
        let is_hidden = context.is_library && !name.starts_with("operator");
        let own =
            if is_hidden { Arc::default() } else { self.names().program().declarations(name) };
        let mut own: Vec<_> = own.iter().filter(fits).cloned().collect();
        if own.iter().any(|item| item.namespace != own[0].namespace) {
            let reach = |item: &Arc<Item>| self.reach(&home(item), qualifiers, name);
            own.sort_by_cached_key(reach);
            let best = reach(&own[0]);
            is_ambiguous = best >= Reach::Using
                && own[1..].iter().any(|it| reach(it) == best && are_rivals(it, &own[0]));
            own.retain(|item| match (best, reach(item)) {
                (_, Reach::Using) | (Reach::Inside | Reach::Unknown, Reach::Inside) => true,
                (Reach::Using, Reach::Inside) if !qualifiers.is_empty() => true,
                (_, own) => own == best || qualifiers.is_empty() && may_take_a_class(item),
            });
        }
        let is_named = |item: &&Arc<Item>| match &item.namespace[..] {
            [std, inner] if inner == BY_NAME && qualifiers.is_empty() && !context.is_library => {
                self.is_in_sight(std::slice::from_ref(std), name)
            }
            _ => true,
        };
        let mut library: Vec<_> =
            prelude().declarations(name).iter().filter(fits).filter(is_named).cloned().collect();
        library.sort_by_key(|item| {
            Reverse(context.namespace.starts_with(&item.namespace).then_some(item.namespace.len()))
        });
        if is_ambiguous {
            self.0.gap(span, GapKind::Namespace(name.clone()));
        }
        let own = own.into_iter().map(|item| (item, false));
        own.chain(library.into_iter().map(|item| (item, true))).collect()
    }

    /// Whether a bare `name` can mean something in `namespace`, other than through its arguments.
    pub fn is_in_sight(&self, namespace: &[Name], name: &Name) -> bool {
        let outer = namespace.strip_suffix(&[BY_NAME.into()]).unwrap_or(namespace);
        self.reach(outer, &[], name) <= Reach::Using
    }

    fn reach(&self, home: &[Name], qualifiers: &[Name], name: &Name) -> Reach {
        let Some(outer) = home.strip_suffix(qualifiers) else {
            let mut rest = home.iter();
            let is_inside = qualifiers.iter().all(|wanted| rest.any(|own| own == wanted));
            return if is_inside { Reach::Inside } else { Reach::Unknown };
        };
        let locals = self.names().locals();
        let here = named_only(&*locals.context.namespace);
        let is_marked = |namespace: &Name, name: &str| {
            let mark = using_mark(namespace, name);
            locals.bindings.iter().chain(&*locals.context.bindings).any(|it| it.0 == mark)
        };
        let is_in_force = |using: &Item| here.starts_with(&named_only(&using.namespace));
        let is_opened = |namespace: &Name| {
            let opens =
                |it: &Arc<Item>| matches!(it.decl, Decl::UsingNamespace(_)) && is_in_force(it);
            is_marked(namespace, "")
                || self.names().program().declarations(namespace).iter().any(opens)
        };
        // `using a::f` declares `f` where it stands.
        let imported_at = |namespace: &Name| {
            let declarations = self.names().program().declarations(name);
            let imports = declarations.iter().filter(|it| {
                matches!(&it.decl, Decl::Using(path) if names_of(path).contains(namespace))
                    && is_in_force(it)
            });
            imports.map(|it| named_only(&it.namespace).len()).max()
        };
        match (outer.last(), outer.last().and_then(imported_at)) {
            (Some(last), _) if qualifiers.is_empty() && is_marked(last, name) => Reach::LocalUsing,
            _ if here.starts_with(outer) => Reach::Enclosing(Reverse(outer.len())),
            (_, Some(depth)) => Reach::Enclosing(Reverse(depth)),
            (Some(last), _) if is_opened(last) => Reach::Using,
            _ => Reach::Inside,
        }
    }
}

//! A translation unit, as lowering sees it.

use crate::Dialect;
use crate::ast::{Item, Name, Span};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// What a project states about itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stated {
    /// Arrays that hold no value twice.
    pub distinct: Vec<Name>,
    /// Functions that touch only what they are handed, and write nothing that is `const`.
    pub pure: Vec<Name>,
}

/// Items by name. They are parsed on demand, so most of a header costs nothing.
pub trait Program {
    /// Every item that declares the unqualified `name`, in any namespace, in source order. That
    /// includes an enum for each of its variants, and `S::name` defined outside its class.
    fn declarations(&self, name: &str) -> Arc<[Arc<Item>]>;

    /// Every item in which `name` occurs as a token, directives included, in source order.
    fn mentions(&self, name: &str) -> Arc<[Arc<Item>]>;

    /// Kernels with a body, in source order.
    fn kernels(&self) -> Arc<[Arc<Item>]>;

    /// Items that hold a `<<<>>>` launch, in source order.
    fn launchers(&self) -> Arc<[Arc<Item>]>;

    /// Items that hold an OpenMP directive or are one, in source order.
    fn openmp_items(&self) -> Arc<[Arc<Item>]>;

    /// The preprocessed text of `span`, spaced as the user wrote it.
    fn text(&self, span: Span) -> Name;

    fn dialect(&self) -> Dialect {
        Dialect::default()
    }

    fn stated(&self) -> Stated {
        Stated::default()
    }

    /// The project's files that may define `symbol`, a [`symbol_name`](crate::symbol_name) that is declared at `prototype`.
    fn definers(&self, _symbol: &str, _prototype: Span) -> Vec<Arc<Path>> {
        Vec::new()
    }

    /// One of those, as a unit of its own.
    fn linked(&self, _file: &Path) -> Option<Rc<dyn Program + '_>> {
        None
    }
}

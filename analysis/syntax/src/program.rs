//! A translation unit, as lowering sees it.

use crate::ast::{Item, Name, Span};
use std::sync::Arc;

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
}

//! Splits the kernels of a large unit into shards that are planned apart.
//!
//! Planning runs the host code and lowers each kernel at its launch, so it depends on every kernel.
//! A shard sees the kernels of the others as mere prototypes. An edit in a kernel then lowers only
//! its shard again, and shards use all cores, at the price of running the host code once for each.

use crate::engine::Found;
use ldls_syntax::ast::{Decl, Item, Name};
use ldls_syntax::{Lookup, Unit};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::sync::Arc;

const KERNELS_PER_SHARD: usize = 8;
const MOST_SHARDS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Shard {
    index: u64,
    count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    pub fn all(unit: &Unit) -> Vec<Self> {
        // Every shard would find the OpenMP regions.
        let can_split = unit.candidates(&Lookup::OpenMp).is_empty();
        let kernels = if can_split { unit.candidates(&Lookup::Kernels).len() } else { 0 };
        let count = (kernels / KERNELS_PER_SHARD).clamp(1, MOST_SHARDS) as u64;
        (0..count).map(|index| Self { index, count }).collect()
    }

    /// Goes by name, which keeps overloads and specialisations together.
    pub fn owns(self, kernel: &Name) -> bool {
        FxBuildHasher.hash_one(kernel) % self.count == self.index
    }

    pub fn own_kernels(self, kernels: &Found) -> Found {
        let is_own = |item: &&Arc<Item>| matches!(&item.decl, Decl::Function(kernel) if kernel.name.segments.last().is_some_and(|last| self.owns(&last.name)));
        kernels.iter().filter(is_own).cloned().collect()
    }
}

/// `items`, with each kernel's definition replaced by a prototype that no edit of its body changes.
pub(crate) fn as_prototypes(items: &Found, unit: &Unit) -> Found {
    let prototype = |item: &Item| {
        let Decl::Function(kernel) = &item.decl else { return None };
        let body = kernel.body.as_ref().filter(|_| kernel.specifiers.is_kernel)?.span;
        unit.chunks()[unit.index_of(body.chunk)?].prototype(body).parse().items.pop()
    };
    items.iter().map(|item| prototype(item).unwrap_or_else(|| Arc::clone(item))).collect()
}

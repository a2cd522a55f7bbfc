//! Splits a unit's host code into parts that do not name each other, so that each is walked alone:
//! on its own core, and again only if it changes.

use super::leading::items_with_regions;
use crate::sema::LAUNCH_FUNCTIONS;
use ldls_syntax::ast::{ChunkId, Decl, Item, Name};
use ldls_syntax::{Chunk, Lookup, Program, Unit};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// Those with a kernel, a launch or a directive.
    pub chunks: Vec<Arc<Chunk>>,
    /// No `main` of the unit leads to a region.
    pub is_library: bool,
    /// Its functions are entered with unknown arguments, and their callers are not walked.
    pub is_alone: bool,
}

impl Hash for Part {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.chunks.iter().for_each(|it| it.id().hash(state));
    }
}

impl Part {
    pub fn has(&self, chunk: ChunkId) -> bool {
        self.chunks.iter().any(|it| it.id() == chunk)
    }
}

/// The items that a walk starts from.
pub struct Seeds {
    pub kernels: Vec<Arc<Item>>,
    /// They may hold a launch or a directive.
    pub with_regions: Vec<Arc<Item>>,
}

impl Seeds {
    pub fn of(program: &dyn Program, part: Option<&Part>) -> Self {
        let Some(Part { chunks, .. }) = part else {
            return Self {
                kernels: program.kernels().to_vec(),
                with_regions: items_with_regions(program),
            };
        };
        let with_regions =
            chunks.iter().filter(|it| it.has_launch_or_directive() || calls_launcher(it));
        Self {
            kernels: Lookup::Kernels.select(chunks.iter().map(|it| it.parsed())).to_vec(),
            with_regions: with_regions.flat_map(|it| it.parsed().items.clone()).collect(),
        }
    }
}

fn calls_launcher(chunk: &Chunk) -> bool {
    LAUNCH_FUNCTIONS.iter().any(|name| chunk.calls().named.contains(*name))
}

/// In source order.
pub fn parts(unit: &Unit) -> Vec<Part> {
    let all = unit.chunks();
    let lookups = [Lookup::Kernels, Lookup::Launchers, Lookup::OpenMp].into_iter();
    let lookups = lookups.chain(LAUNCH_FUNCTIONS.map(|it| Lookup::Mentions(it.into())));
    let seeds = BTreeSet::from_iter(lookups.flat_map(|it| unit.candidates(&it)));
    // Each chunk that leads to a region points at an earlier one of its part, or at itself.
    let mut joined = FxHashMap::from_iter(seeds.iter().map(|&it| (it, it)));
    let root = |joined: &FxHashMap<usize, usize>, mut at: usize| {
        while joined[&at] != at {
            at = joined[&at];
        }
        at
    };
    let (mut pending, mut first_definers) =
        (Vec::from_iter(seeds.iter().copied()), FxHashMap::default());
    let mut is_one = false;
    while let Some(at) = pending.pop() {
        let calls = all[at].calls();
        is_one |= calls.has_implicit || calls_launcher(&all[at]);
        for name in &calls.defined {
            let mut others = Vec::from_iter(first_definers.insert(name, at));
            if others.is_empty() && name != "main" {
                others = unit.candidates(&Lookup::Mentions(name.clone()));
                others.retain(|&it| it != at && all[it].calls().named.contains(name));
            }
            for other in others {
                pending.extend((!joined.contains_key(&other)).then_some(other));
                joined.entry(other).or_insert(other);
                let [one, other] = [at, other].map(|it| root(&joined, it));
                joined.insert(one.max(other), one.min(other));
            }
        }
    }
    // What is launched through a pointer, or from another file, may be any part's.
    let is_kernel = |name: &Name| {
        let is_defined = |it: &Arc<Item>| matches!(&it.decl, Decl::Function(it) if it.specifiers.is_kernel && it.body.is_some());
        unit.lookup(&Lookup::Declarations(name.clone())).iter().any(is_defined)
    };
    let names: FxHashSet<_> = unit
        .candidates(&Lookup::Launchers)
        .into_iter()
        .flat_map(|it| &all[it].calls().launched)
        .collect();
    is_one |= !names.iter().all(|it| it.as_ref().is_some_and(is_kernel));
    let mut parts = BTreeMap::<usize, Vec<_>>::new();
    for &at in &seeds {
        parts
            .entry(if is_one { 0 } else { root(&joined, at) })
            .or_default()
            .push(Arc::clone(&all[at]));
    }
    let is_library = !first_definers.contains_key(&Name::new_static("main"));
    parts.into_values().map(|chunks| Part { chunks, is_library, is_alone: false }).collect()
}

//! The chunks that a region may use: its own, and in turn those that declare a name in one of them.

use crate::checked::Checked;
use ldls_model::Header;
use ldls_syntax::Lookup;
use ldls_syntax::ast::{ChunkId, Name};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// What has been worked out for one unit so far.
#[derive(Default)]
pub(crate) struct Reach {
    declaring: FxHashMap<Name, Vec<ChunkId>>,
    used_by: FxHashMap<ChunkId, BTreeSet<ChunkId>>,
}

impl Reach {
    pub fn of(&mut self, checked: &Checked<'_>, region: &Header) -> BTreeSet<ChunkId> {
        // A template's arguments are named at the launch, and so only in the region's name.
        let arguments = region.name.split(|c: char| !c.is_alphanumeric() && c != '_').skip(1);
        let mut pending = self.declaring(checked, arguments.map(Name::from));
        pending.insert(region.span.chunk);
        let mut reached = BTreeSet::new();
        while let Some(id) = pending.pop_first() {
            if reached.insert(id) {
                pending.extend(self.used_by(checked, id));
            }
        }
        reached
    }

    fn used_by(&mut self, checked: &Checked<'_>, id: ChunkId) -> &BTreeSet<ChunkId> {
        if !self.used_by.contains_key(&id) {
            let names = checked.chunk(id).into_iter().flat_map(|(chunk, _)| chunk.used_names());
            let used = self.declaring(checked, names);
            self.used_by.insert(id, used);
        }
        &self.used_by[&id]
    }

    fn declaring(
        &mut self,
        checked: &Checked<'_>,
        names: impl Iterator<Item = Name>,
    ) -> BTreeSet<ChunkId> {
        // Not through the database, which would keep a query for every local variable's name.
        let find = |name: &Name| {
            let (unit, lookup) = (checked.unit(), Lookup::Declarations(name.clone()));
            let declares = |&index: &usize| {
                !lookup.select([unit.chunks()[index].parsed()].into_iter()).is_empty()
            };
            unit.candidates(&lookup)
                .into_iter()
                .filter(declares)
                .map(|index| unit.chunks()[index].id())
                .collect()
        };
        let mut chunks = BTreeSet::new();
        for name in names {
            chunks.extend(&*self.declaring.entry(name).or_insert_with_key(find));
        }
        chunks
    }
}

//! A preprocessed translation unit.

mod layout;
mod splice;

use crate::ast::{ChunkId, Name, Span};
use crate::chunk::{Chunk, Traits};
use crate::lookup::{Lookup, chunk_of_anonymous};
use crate::preprocess::{Files, History, Options, Output, Record, preprocess};
use crate::source_map::Written;
use crate::type_names::{self, TypeNames};
use layout::{Layout, Stream};
use splice::Splice;
use std::path::Path;
use std::sync::Arc;

/// The chunks of a file and its headers, and the way back from their tokens to the text.
pub struct Unit {
    record: Record,
    chunks: Vec<Arc<Chunk>>,
    whole: Arc<Whole>,
    /// What an edit has put in the place of some of its chunks.
    splice: Option<Splice>,
}

/// What it gave to read all the files.
struct Whole {
    layout: Layout,
    history: History,
    type_names: TypeNames,
}

impl Unit {
    pub fn new(main: &Path, files: &dyn Files, options: Options<'_>) -> Self {
        let (language, mut stream) = (options.language, Stream::default());
        let Output { record, map, history } =
            preprocess(main, files, options, |placed, history| {
                stream.push(placed, history, language)
            });
        let type_names = type_names::declared(&stream.tokens, language);
        type_names.mark(&mut stream.tokens);
        let layout = stream.into_layout(map, &[], language);
        Self {
            record,
            chunks: layout.chunks.clone(),
            whole: Arc::new(Whole { layout, history, type_names }),
            splice: None,
        }
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    /// In source order.
    pub fn chunks(&self) -> &[Arc<Chunk>] {
        &self.chunks
    }

    /// The index of a chunk in [`Self::chunks`].
    pub fn index_of(&self, id: ChunkId) -> Option<usize> {
        self.find(id).map(|it| it.1)
    }

    /// The layout that holds a chunk, its index in the unit, and that of its first origin in the layout.
    fn find(&self, id: ChunkId) -> Option<(&Layout, usize, usize)> {
        if let Some(Splice { layout, replaced, .. }) = &self.splice
            && let Some(&(index, origins)) = layout.positions.get(&id)
        {
            return Some((layout, replaced.start + index, origins));
        }
        let &(index, origins) = self.whole.layout.positions.get(&id)?;
        Some((
            &self.whole.layout,
            self.splice.as_ref().map_or(Some(index), |it| it.moved(index))?,
            origins,
        ))
    }

    /// The preprocessed text of `span`, spaced as the user wrote it.
    pub fn text(&self, span: Span) -> Name {
        self.index_of(span.chunk).map(|index| self.chunks[index].text(span)).unwrap_or_default()
    }

    /// The indices of the chunks whose items may answer `lookup`.
    pub fn candidates(&self, lookup: &Lookup) -> Vec<usize> {
        let having = |test: fn(Traits) -> bool| {
            (0..self.chunks.len()).filter(|&index| test(self.chunks[index].traits)).collect()
        };
        match lookup {
            Lookup::Declarations(name) if let Some(id) = chunk_of_anonymous(name) => {
                self.index_of(id).into_iter().collect()
            }
            Lookup::Declarations(_) | Lookup::Mentions(_) => {
                let old = self.whole.layout.indexed(lookup);
                let Some(splice) = &self.splice else { return old.to_vec() };
                let new = splice.layout.indexed(lookup).iter().map(|it| splice.replaced.start + it);
                let mut all =
                    Vec::from_iter(old.iter().filter_map(|&it| splice.moved(it)).chain(new));
                all.sort_unstable();
                all
            }
            Lookup::Kernels => having(|traits| traits.has_kernel),
            Lookup::Launchers => having(|traits| traits.has_launch),
            Lookup::OpenMp => having(|traits| traits.has_directive),
        }
    }

    /// The items that `lookup` finds.
    pub fn lookup(&self, lookup: &Lookup) -> Arc<[Arc<crate::ast::Item>]> {
        lookup.select(self.candidates(lookup).into_iter().map(|index| self.chunks[index].parsed()))
    }

    /// How the first token of `span` was spelled, if it is a keyword that now has another text.
    pub(crate) fn spelling(&self, span: Span) -> Option<&Name> {
        let (layout, _, origins) = self.find(span.chunk)?;
        layout.spellings.get(&(origins + span.start as usize))
    }

    /// Where the tokens of `span` were written, or `None` for a span of another unit.
    pub fn locate(&self, span: Span) -> Option<Written> {
        let (layout, index, offset) = self.find(span.chunk)?;
        let last = self.chunks[index].tokens.len().checked_sub(1)?;
        let [first, last] = [span.start, span.end.saturating_sub(1).max(span.start)]
            .map(|at| layout.origins[offset + last.min(at as usize)]);
        let mut written = layout.map.locate(first, last);
        if let Some(splice) = &self.splice {
            written
                .macro_calls
                .iter_mut()
                .chain([&mut written.place])
                .for_each(|it| splice.shift.apply(it));
        }
        Some(written)
    }
}

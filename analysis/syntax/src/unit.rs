//! A preprocessed translation unit.

use crate::ast::{ChunkId, Name, Span};
use crate::chunk::{Chunk, Traits};
use crate::lookup::{Index, Lookup, chunk_of_anonymous};
use crate::preprocess::{Files, Options, Record, preprocess};
use crate::source_map::{Origin, Written};
use crate::token::{Kind, Token};
use crate::{keywords, split, type_names};
use rustc_hash::FxHashMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

/// The chunks of a file and its headers, and the way back from their tokens to the text.
#[derive(Debug)]
pub struct Unit {
    record: Record,
    chunks: Vec<Arc<Chunk>>,
    /// Each chunk's index, and the index in `origins` of its first token.
    positions: FxHashMap<ChunkId, (usize, usize)>,
    origins: Vec<Origin>,
    /// By index in `origins`: the keywords that the user spelled in another way.
    spellings: FxHashMap<usize, Name>,
    declarations: OnceLock<Index>,
    mentions: OnceLock<Index>,
}

impl Unit {
    pub fn new(main: &Path, files: &dyn Files, options: Options<'_>) -> Self {
        let language = options.language;
        let (mut tokens, mut origins, mut is_unindented) = (Vec::new(), Vec::new(), Vec::new());
        let mut spellings = FxHashMap::default();
        let record = preprocess(main, files, options, |mut placed| {
            if let Some(spelling) = keywords::classify(&mut placed.token, language) {
                spellings.insert(tokens.len(), spelling);
            }
            if placed.token.word() == ">>" {
                // It may close two template argument lists, so it is kept as two tokens.
                placed.token.text = ">".into();
                tokens.push(placed.token);
                origins.push(placed.origin);
                is_unindented.push(false);
                placed.token = Token::new(Kind::Punct, ">");
            }
            tokens.push(placed.token);
            origins.push(placed.origin);
            is_unindented.push(placed.is_unindented);
        });
        type_names::mark(&mut tokens, language);

        let (mut chunks, mut positions) = (Vec::new(), FxHashMap::default());
        let mut repeats = FxHashMap::<ChunkId, u64>::default();
        let runs = split::split(&tokens, &is_unindented, language);
        let (mut rest, mut taken) = (tokens.into_iter(), 0);
        for run in runs {
            let start = run.tokens.start;
            let tokens = rest.by_ref().skip(start - taken).take(run.tokens.len()).collect();
            taken = run.tokens.end;
            let mut chunk = Chunk::new(language, run.namespace, tokens);
            chunk.unmatched = run.unmatched.map(|at| at - start);
            // Equal chunks are told apart by their order.
            let repeat = repeats.entry(chunk.id).and_modify(|repeat| *repeat += 1).or_default();
            chunk.id.0 = chunk.id.0.wrapping_add(*repeat);
            while positions.contains_key(&chunk.id) {
                chunk.id.0 = chunk.id.0.wrapping_add(1);
            }
            positions.insert(chunk.id, (chunks.len(), start));
            chunks.push(Arc::new(chunk));
        }
        Self {
            record,
            chunks,
            positions,
            origins,
            spellings,
            declarations: OnceLock::new(),
            mentions: OnceLock::new(),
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
        self.positions.get(&id).map(|&(index, _)| index)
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
            Lookup::Declarations(name) => match chunk_of_anonymous(name) {
                Some(id) => self.index_of(id).into_iter().collect(),
                None => {
                    self.declarations.get_or_init(|| Index::of_declarations(&self.chunks)).get(name)
                }
            },
            Lookup::Mentions(name) => {
                self.mentions.get_or_init(|| Index::of_mentions(&self.chunks)).get(name)
            }
            Lookup::Kernels => having(|traits| traits.has_kernel),
            Lookup::Launchers => having(|traits| traits.has_launch),
            Lookup::OpenMp => having(|traits| traits.has_directive),
        }
    }

    /// How the first token of `span` was spelled, if it is a keyword that now has another text.
    pub(crate) fn spelling(&self, span: Span) -> Option<&Name> {
        self.spellings.get(&(self.positions.get(&span.chunk)?.1 + span.start as usize))
    }

    /// Where the tokens of `span` were written, or `None` for a span of another unit.
    pub fn locate(&self, span: Span) -> Option<Written> {
        let &(index, offset) = self.positions.get(&span.chunk)?;
        let last = self.chunks[index].tokens.len().checked_sub(1)?;
        let [first, last] = [span.start, span.end.saturating_sub(1).max(span.start)]
            .map(|at| self.origins[offset + last.min(at as usize)]);
        Some(self.record.map.locate(first, last))
    }
}

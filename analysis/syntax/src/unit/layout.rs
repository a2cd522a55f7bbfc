//! Preprocessed tokens, cut into chunks.

use crate::ast::{ChunkId, Name};
use crate::chunk::Chunk;
use crate::lookup::{Index, Lookup};
use crate::preprocess::Placed;
use crate::source_map::{Origin, SourceMap};
use crate::token::{Kind, Token};
use crate::{Language, keywords, methods, split};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// What the preprocessor has given so far.
#[derive(Default)]
pub(super) struct Stream {
    pub tokens: Vec<Token>,
    origins: Vec<Origin>,
    is_unindented: Vec<bool>,
    spellings: FxHashMap<usize, Name>,
    /// The tokens before which the macros' history grew, with its length.
    histories: Vec<(usize, usize)>,
}

/// A top-level declaration as it was written. It is several chunks if methods were taken out of it.
pub(super) struct Declaration {
    pub tokens: Range<usize>,
    pub chunks: Range<usize>,
    /// The length of the macros' history at its start.
    pub history: usize,
    pub is_function: bool,
}

/// The way back from some chunks to the text.
pub(super) struct Layout {
    pub chunks: Vec<Arc<Chunk>>,
    pub declarations: Vec<Declaration>,
    /// Each chunk's index, and the index in `origins` of its first token.
    pub positions: FxHashMap<ChunkId, (usize, usize)>,
    pub origins: Vec<Origin>,
    pub map: SourceMap,
    /// By index in `origins`: the keywords that the user spelled in another way.
    pub spellings: FxHashMap<usize, Name>,
    declaring: OnceLock<Index>,
    mentioning: OnceLock<Index>,
}

impl Stream {
    pub fn push(&mut self, mut placed: Placed, history: usize, language: Language) {
        if self.histories.last().is_none_or(|it| it.1 != history) {
            self.histories.push((self.tokens.len(), history));
        }
        if let Some(spelling) = keywords::classify(&mut placed.token, language) {
            self.spellings.insert(self.tokens.len(), spelling);
        }
        if placed.token.word() == ">>" {
            // It may close two template argument lists, so it is kept as two tokens.
            placed.token.text = ">".into();
            self.tokens.push(placed.token);
            self.origins.push(placed.origin);
            self.is_unindented.push(false);
            placed.token = Token::new(Kind::Punct, ">");
        }
        self.tokens.push(placed.token);
        self.origins.push(placed.origin);
        self.is_unindented.push(placed.is_unindented);
    }

    /// `outer` is the namespace that the tokens stand in.
    pub fn into_layout(self, map: SourceMap, outer: &[Name], language: Language) -> Layout {
        let Self { tokens, origins, is_unindented, spellings, histories } = self;
        let (chunks, declarations, positions, declaring, mentioning) = Default::default();
        let mut layout = Layout {
            chunks,
            declarations,
            positions,
            origins,
            map,
            spellings,
            declaring,
            mentioning,
        };
        let runs = split::split(&tokens, &is_unindented, language);
        let (mut rest, mut taken, mut repeats) = (tokens.into_iter(), 0, FxHashMap::default());
        for run in runs {
            let (start, first) = (run.tokens.start, layout.chunks.len());
            let tokens = Vec::from_iter(rest.by_ref().skip(start - taken).take(run.tokens.len()));
            taken = run.tokens.end;
            let namespace =
                if outer.is_empty() { run.namespace } else { [outer, &run.namespace].concat() };
            let pieces = match methods::movable(&tokens).filter(|_| run.unmatched.is_none()) {
                Some((class, methods)) => layout.take_apart(&tokens, start, class, &methods),
                None => vec![(tokens, start)],
            };
            for (tokens, origins) in pieces {
                let mut chunk = Chunk::new(language, namespace.clone(), tokens);
                chunk.unmatched = run.unmatched.map(|at| at - start);
                layout.add(chunk, origins, &mut repeats);
            }
            let history = histories[histories.partition_point(|it| it.0 <= start) - 1].1;
            let chunks = first..layout.chunks.len();
            layout.declarations.push(Declaration {
                tokens: run.tokens,
                chunks,
                history,
                is_function: run.is_function,
            });
        }
        layout
    }
}

impl Layout {
    fn add(&mut self, mut chunk: Chunk, origins: usize, repeats: &mut FxHashMap<ChunkId, u64>) {
        // Equal chunks are told apart by their order.
        let repeat = repeats.entry(chunk.id).and_modify(|repeat| *repeat += 1).or_default();
        chunk.id.0 = chunk.id.0.wrapping_add(*repeat);
        while self.positions.contains_key(&chunk.id) {
            chunk.id.0 = chunk.id.0.wrapping_add(1);
        }
        self.positions.insert(chunk.id, (self.chunks.len(), origins));
        self.chunks.push(chunk.shared());
    }

    /// The class with prototypes, then each method's definition; and where their origins start.
    fn take_apart(
        &mut self,
        tokens: &[Token],
        start: usize,
        class: usize,
        methods: &[methods::Method],
    ) -> Vec<(Vec<Token>, usize)> {
        let copied = |range: Range<usize>| range.map(|at| (tokens[at].clone(), at));
        let (mut shell, mut definitions, mut next) = (Vec::new(), Vec::new(), 0);
        for methods::Method { start, name, body } in methods {
            shell.extend(
                copied(next..body.start).chain([(Token::new(Kind::Punct, ";"), body.start)]),
            );
            next = body.end;
            let scope = [(tokens[class].clone(), *name), (Token::new(Kind::Punct, "::"), *name)];
            definitions.push(Vec::from_iter(
                copied(*start..*name).chain(scope).chain(copied(*name..body.end)),
            ));
        }
        shell.extend(copied(next..tokens.len()));
        let mut place = |piece: Vec<(Token, usize)>| {
            let first = self.origins.len();
            for &(_, at) in &piece {
                let spelling = self.spellings.get(&(start + at)).cloned();
                self.spellings.extend(spelling.map(|it| (self.origins.len(), it)));
                self.origins.push(self.origins[start + at]);
            }
            (piece.into_iter().map(|it| it.0).collect(), first)
        };
        [shell].into_iter().chain(definitions).map(&mut place).collect()
    }

    /// The indices of the chunks that may declare or mention a name.
    pub fn indexed(&self, lookup: &Lookup) -> &[usize] {
        match lookup {
            Lookup::Declarations(name) => {
                self.declaring.get_or_init(|| Index::of_declarations(&self.chunks)).get(name)
            }
            Lookup::Mentions(name) => {
                self.mentioning.get_or_init(|| Index::of_mentions(&self.chunks)).get(name)
            }
            _ => &[],
        }
    }
}

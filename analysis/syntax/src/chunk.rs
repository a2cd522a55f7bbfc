//! A top-level declaration's tokens, and what can be told from them without parsing.

use crate::ast::{ChunkId, Name, Span};
use crate::calls::Calls;
use crate::keywords::is_attribute;
use crate::parse::{self, Parsed, SyntaxError};
use crate::token::{Kind, Token, Tokens};
use crate::type_names::{after_angles, after_attributes};
use crate::{Language, ProblemKind};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError, Weak};

/// One top-level run of tokens. It holds no positions, so it stays equal when it moves.
#[derive(Debug, PartialEq, Eq)]
pub struct Chunk {
    pub(crate) id: ChunkId,
    pub(crate) language: Language,
    pub(crate) namespace: Vec<Name>,
    pub(crate) tokens: Vec<Token>,
    /// The index of a brace that has no partner.
    pub(crate) unmatched: Option<usize>,
    pub(crate) traits: Traits,
    derived: Derived,
}

/// What follows from a chunk's tokens, and so takes no part in its equality.
#[derive(Debug, Default)]
struct Derived {
    parsed: OnceLock<Parsed>,
    calls: OnceLock<Calls>,
}

impl PartialEq for Derived {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Derived {}

/// The chunks that some unit holds. Files share their headers', and a file's versions what was not edited.
static LIVE: LazyLock<Mutex<FxHashMap<ChunkId, Weak<Chunk>>>> = LazyLock::new(Mutex::default);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Traits {
    pub has_kernel: bool,
    pub has_device_code: bool,
    pub has_launch: bool,
    pub has_directive: bool,
    pub has_annotation: bool,
}

impl Traits {
    pub fn of(tokens: &[Token]) -> Self {
        let mut traits = Self::default();
        for (at, token) in tokens.iter().enumerate() {
            match (token.kind, token.word()) {
                (Kind::Pragma, _) => traits.has_directive = true,
                (Kind::Annotation | Kind::Assume, _) => traits.has_annotation = true,
                (_, "__global__") => traits.has_kernel = true,
                (_, "__device__") => traits.has_device_code = true,
                (_, "<<" | "<") => traits.has_launch |= launch_opener(tokens, at).is_some(),
                _ => {}
            }
        }
        traits
    }
}

/// The index after the `<<<` that starts at `at`, however it is spaced.
pub(crate) fn launch_opener(tokens: &[Token], at: usize) -> Option<usize> {
    match (tokens.word(at), tokens.word(at + 1)) {
        _ if tokens.word_before(at) == "operator" => None,
        ("<<", "<") | ("<", "<<") => Some(at + 2),
        ("<", "<") if tokens.word(at + 2) == "<" => Some(at + 3),
        _ => None,
    }
}

impl Chunk {
    /// The same tokens in the same namespace get the same id.
    pub(crate) fn new(language: Language, namespace: Vec<Name>, mut tokens: Vec<Token>) -> Self {
        tokens.first_mut().into_iter().for_each(|first| first.spaced = false);
        let id = ChunkId(FxBuildHasher.hash_one((&namespace, &tokens)));
        Self {
            id,
            language,
            namespace,
            traits: Traits::of(&tokens),
            tokens,
            unmatched: None,
            derived: Derived::default(),
        }
    }

    /// An equal chunk that may have been parsed already, or else this one.
    pub(crate) fn shared(self) -> Arc<Self> {
        let live = || LIVE.lock().unwrap_or_else(PoisonError::into_inner);
        let known = live().get(&self.id).and_then(Weak::upgrade);
        known.filter(|it| **it == self).unwrap_or_else(|| {
            let (chunk, mut live) = (Arc::new(self), live());
            if live.len() == live.capacity() {
                live.retain(|_, it| it.strong_count() > 0);
                let room = live.len();
                live.reserve(room);
            }
            live.insert(chunk.id, Arc::downgrade(&chunk));
            chunk
        })
    }

    pub fn id(&self) -> ChunkId {
        self.id
    }

    pub fn parsed(&self) -> &Parsed {
        self.derived.parsed.get_or_init(|| {
            let _span = tracing::info_span!("parse").entered();
            catch_unwind(AssertUnwindSafe(|| parse::parse(self))).unwrap_or_else(|_| {
                let message = "a bug in ldls stopped the parser".into();
                let error = SyntaxError { kind: ProblemKind::Syntax, span: self.whole(), message };
                Parsed { items: Vec::new(), errors: vec![error] }
            })
        })
    }

    pub fn calls(&self) -> &Calls {
        self.derived.calls.get_or_init(|| Calls::of(self))
    }

    /// The preprocessed text of `span`, spaced as the user wrote it.
    pub fn text(&self, span: Span) -> Name {
        self.tokens.spell(span.start as usize..span.end as usize).trim_end().into()
    }

    /// The chunk's namespaces, then the identifiers in `name` up to any template arguments.
    pub fn qualified_name(&self, name: Span) -> Vec<Name> {
        let tokens = self.tokens.get(name.start as usize..name.end as usize).unwrap_or_default();
        let names = tokens.iter().take_while(|token| token.word() != "<");
        let names = names.filter(|token| token.kind == Kind::Identifier);
        self.namespace.iter().chain(names.map(|token| &token.text)).cloned().collect()
    }

    /// Whether a mistake in it is worth a message: it holds parallel code, or its braces do not match.
    pub fn is_of_interest(&self) -> bool {
        let Traits { has_kernel, has_launch, has_directive, has_annotation, .. } = self.traits;
        has_kernel || has_launch || has_directive || has_annotation || self.unmatched.is_some()
    }

    pub fn has_launch_or_directive(&self) -> bool {
        self.traits.has_launch || self.traits.has_directive
    }

    pub fn has_device_code(&self) -> bool {
        self.traits.has_device_code
    }

    /// The names that it may refer to, with repeats: its identifiers, and the operators that it applies.
    pub fn used_names(&self) -> impl Iterator<Item = Name> {
        let prototypes = &self.calls().prototypes;
        self.names_used_in(0..self.tokens.len()).filter(|name| !prototypes.contains(name))
    }

    pub(crate) fn names_used_in(&self, range: Range<usize>) -> impl Iterator<Item = Name> {
        self.tokens[range].iter().filter_map(|token| match (token.kind, token.word()) {
            (Kind::Identifier, _) => Some(token.text.clone()),
            (_, "(" | ")" | "[" | "]" | "{" | "}" | ";" | ",") => None,
            (Kind::Punct, symbol) => Some(["operator", symbol].into_iter().collect()),
            _ => None,
        })
    }

    /// Each token's span and text.
    pub fn words(&self) -> impl Iterator<Item = (Span, &str)> {
        self.tokens
            .iter()
            .enumerate()
            .map(|(at, token)| (self.span(at..at + 1), token.text.as_str()))
    }

    pub fn whole(&self) -> Span {
        self.span(0..self.tokens.len())
    }

    /// The names of the kernels that seem to be defined here, whether or not they can be parsed.
    pub fn kernel_names(&self) -> Vec<Span> {
        let tokens = &self.tokens[..];
        let name_after = |keyword: usize| {
            let (mut at, mut name) = (keyword + 1, keyword);
            while at < tokens.len() && !matches!(tokens.word(at), "(" | "{" | ";" | "__global__") {
                name = if tokens.is_name(at) { at } else { name };
                at = match tokens.word(at) {
                    "<" => after_angles(tokens, at),
                    word if is_attribute(word) => after_attributes(tokens, at).max(at + 1),
                    _ => at + 1,
                };
            }
            let end =
                (at..tokens.len()).find(|&at| matches!(tokens.word(at), "{" | ";" | "__global__"));
            let is_prototype =
                end.is_some_and(|end| tokens.word(end) == ";" && tokens.word(end - 1) == ")");
            (!is_prototype).then(|| self.span(name..name + 1))
        };
        (0..tokens.len())
            .filter(|&at| tokens.word(at) == "__global__")
            .filter_map(name_after)
            .collect()
    }

    /// The OpenMP directives that start threads, tasks or lanes, whether or not they can be parsed.
    pub fn parallel_directives(&self) -> Vec<Span> {
        let tokens = &self.tokens[..];
        let starts = (0..tokens.len())
            .filter(|&at| tokens.is(at, Kind::Pragma) && parse::starts_parallelism(tokens, at));
        starts.map(|at| self.span(at..tokens.after_directive(at))).collect()
    }

    pub(crate) fn span(&self, range: Range<usize>) -> Span {
        Span { chunk: self.id, start: range.start as u32, end: range.end as u32 }
    }
}

//! The C preprocessor. It never fails: it reports what is wrong and goes on.
//!
//! OpenMP directives and `ldls:` comments stay in the output as tokens. Every token keeps its
//! [`Origin`]. System and CUDA headers are never read: [`system`] stands in for their macros.

mod comments;
mod condition;
mod directive;
mod expand;
mod hidden;
mod hip;
mod include;
mod macros;
mod system;

use crate::ast::Name;
use crate::lexer::{Lexed, Lexeme};
use crate::problem::{Problem, ProblemKind};
use crate::source_map::{Origin, Place, SourceMap};
use crate::token::{Kind, Token};
use crate::{Dialect, Language, limits};
pub use comments::IgnoreComment;
pub use hidden::HiddenRegions;
pub(crate) use macros::History;
use macros::Macro;
use rustc_hash::{FxHashMap, FxHashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Where the preprocessor gets its files.
pub trait Files {
    fn open(&self, path: &Path) -> Option<Arc<Lexed>>;
}

/// What a compiler's command line would say.
#[derive(Clone, Copy, Debug)]
pub struct Options<'a> {
    pub language: Language,
    pub include_dirs: &'a [PathBuf],
    /// `NAME`, `NAME=VALUE` or `f(x)=BODY`.
    pub defines: &'a [String],
    pub forced_includes: &'a [PathBuf],
    pub compiler: &'a Compiler,
}

/// What else a compiler's flags change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Compiler {
    /// Searched before the include folders, for `#include "..."` alone.
    pub quote_dirs: Vec<PathBuf>,
    /// The macros that its standard and its target define, as `-D` spells them.
    pub predefined: Vec<String>,
    /// The predefined macros that `-U` removes.
    pub undefined: Vec<String>,
    /// As `-imacros` takes them: only their macros count.
    pub macro_files: Vec<PathBuf>,
}

/// A token on its way through the preprocessor.
#[derive(Clone, Debug)]
pub(crate) struct Placed {
    pub token: Token,
    pub origin: Origin,
    /// It stands in the first column of its file.
    pub is_unindented: bool,
    /// It named a macro inside that macro's own expansion, and so is never expanded.
    is_painted: bool,
}

impl Placed {
    fn new(token: Token, origin: Origin) -> Self {
        Self { token, origin, is_unindented: false, is_painted: false }
    }

    fn read(lexeme: &Lexeme, file: u32) -> Self {
        let place = Place { file, start: lexeme.start, end: lexeme.end };
        let placed = Self::new(lexeme.token.clone(), Origin { place, step: None });
        Self { is_unindented: lexeme.is_unindented, ..placed }
    }

    fn word(&self) -> &str {
        self.token.word()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnreadHeader {
    pub name: String,
    pub is_system: bool,
    /// The user's macros since the header before that may configure it: those that are empty or
    /// a number, with that text.
    pub switches: Vec<(Name, Name)>,
}

/// All that preprocessing learns beside the tokens.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// The files that were read, which [`Place::file`] indexes.
    pub files: Vec<PathBuf>,
    /// Every path that was asked for, found or not.
    pub dependencies: Vec<PathBuf>,
    /// The headers of the system and the toolkit, and those that were not found, in order.
    pub unread: Vec<UnreadHeader>,
    /// The branches that a macro ruled out, each from its `#if`, `#elif` or `#else`.
    pub skipped: Vec<Place>,
    /// Those of them that hold regions, and were not entered when their file was read another time.
    pub hidden: Vec<HiddenRegions>,
    pub ignores: Vec<IgnoreComment>,
    pub problems: Vec<Problem>,
    /// A limit was hit, and the rest of the input was not read.
    pub is_truncated: bool,
    /// The value of `__CUDA_ARCH__` was used, or the unit is built for an AMD GPU.
    pub reads_architecture: bool,
    pub dialect: Dialect,
}

pub(crate) struct Output {
    pub record: Record,
    pub map: SourceMap,
    pub history: History,
}

/// `emit` also gets the length that the history has by then.
pub(crate) fn preprocess(
    main: &Path,
    files: &dyn Files,
    options: Options<'_>,
    emit: impl FnMut(Placed, usize),
) -> Output {
    let mut preprocessor = Preprocessor::new(files, options);
    preprocessor.start(main);
    preprocessor.finish(emit)
}

/// Reads `text`, as the file with the number `file`, under the macros of a point in a history. `None`
/// if it has an effect on what follows it.
pub(crate) fn preprocess_part(
    text: Lexed,
    file: u32,
    (history, length): (&History, usize),
    options: Options<'_>,
    emit: impl FnMut(Placed, usize),
) -> Option<Output> {
    if !text.is_self_contained() {
        return None;
    }
    let no_files = |_: &Path| None;
    let mut preprocessor = Preprocessor::new(&no_files, options);
    preprocessor.macros.reserve(length);
    for (name, definition) in history.0[..length].iter().cloned() {
        match definition {
            Some(definition) => {
                preprocessor.macros.insert(name, macros::Slot { definition, is_active: false })
            }
            None => preprocessor.macros.remove(&name),
        };
    }
    preprocessor.enter(file, Arc::new(text));
    let output = preprocessor.finish(emit);
    (output.record.problems.is_empty() && output.history.0.is_empty()).then_some(output)
}

/// A file that is being read.
struct Frame {
    lexed: Arc<Lexed>,
    file: u32,
    next: usize,
    /// That of `lexed`, unless it was skipped.
    odd_blank: Option<(char, u32)>,
    conditionals: Vec<directive::Conditional>,
}

/// Tokens that are read before the file goes on.
struct Context {
    tokens: std::vec::IntoIter<Placed>,
    /// The macro that made them, which is not expanded again meanwhile.
    expanding: Option<Name>,
}

struct Preprocessor<'a> {
    files: &'a dyn Files,
    options: Options<'a>,
    record: Record,
    map: SourceMap,
    history: History,
    macros: FxHashMap<Name, macros::Slot>,
    /// What `#pragma push_macro` saved.
    shadowed: FxHashMap<Name, Vec<Option<Arc<Macro>>>>,
    opened: FxHashMap<PathBuf, Option<(u32, Arc<Lexed>)>>,
    /// The files that said `#pragma once`.
    once: FxHashSet<u32>,
    /// The first file that was opened with each identity.
    identities: FxHashMap<u128, u32>,
    /// The directives of the branches that were taken.
    entered: FxHashSet<Place>,
    /// The macros that the user defined as nothing or a number since the last unread header.
    switches: Vec<(Name, Name)>,
    frames: Vec<Frame>,
    contexts: Vec<Context>,
    /// For each token list that is being expanded alone, how many contexts lie below it.
    isolation: Vec<usize>,
    in_condition: bool,
    /// Tokens handled so far.
    work: usize,
    /// `__COUNTER__`
    counter: u32,
}

impl<'a> Preprocessor<'a> {
    fn new(files: &'a dyn Files, options: Options<'a>) -> Self {
        Self {
            files,
            options,
            record: Record::default(),
            map: SourceMap::default(),
            history: History::default(),
            macros: system::predefined(options.language),
            shadowed: FxHashMap::default(),
            opened: FxHashMap::default(),
            once: FxHashSet::default(),
            identities: FxHashMap::default(),
            entered: FxHashSet::default(),
            switches: Vec::new(),
            frames: Vec::new(),
            contexts: Vec::new(),
            isolation: Vec::new(),
            in_condition: false,
            work: 0,
            counter: 0,
        }
    }

    fn finish(mut self, mut emit: impl FnMut(Placed, usize)) -> Output {
        while let Some(token) = self.next_expanded() {
            emit(token, self.history.0.len());
        }
        let Self { mut record, map, history, mut entered, .. } = self;
        record.hidden.retain(|it| entered.insert(it.directive));
        Output { record, map, history }
    }

    fn start(&mut self, main: &Path) {
        let Some((file, lexed)) = self.open(main) else { return };
        let top = Origin { place: Place { file, start: 0, end: 0 }, step: None };
        self.enter(file, lexed);
        if self.is_built_as_hip(main) {
            self.become_hip();
        }
        let compiler = self.options.compiler;
        for define in &compiler.predefined {
            Macro::from_flag(define)
                .into_iter()
                .for_each(|(name, it)| self.define(name, Arc::new(it)));
        }
        compiler.undefined.iter().for_each(|name| _ = self.remove(&name.into()));
        for define in self.options.defines {
            match Macro::from_flag(define) {
                Ok((name, definition)) => self.define_for_user(name, definition),
                Err(cause) => {
                    self.report(ProblemKind::Preprocessor, top, format!("-D{define}: {cause}"))
                }
            }
        }
        for path in &compiler.macro_files {
            let main = std::mem::take(&mut self.frames);
            self.force_include(path, top);
            while self.next_expanded().is_some() {}
            self.frames = main;
        }
        self.options.forced_includes.iter().rev().for_each(|path| self.force_include(path, top));
    }

    fn force_include(&mut self, path: &Path, at: Origin) {
        match self.open(path) {
            Some((file, lexed)) => self.enter(file, lexed),
            None => self.include(&path.to_string_lossy(), include::Search::Quoted, at),
        }
    }

    /// The next token with no macro expanded, after any directives before it have been obeyed.
    fn next_raw(&mut self) -> Option<Placed> {
        while !self.record.is_truncated {
            if self.isolation.last().is_some_and(|&floor| self.contexts.len() <= floor) {
                return None;
            }
            if let Some(context) = self.contexts.last_mut() {
                if let Some(mut placed) = context.tokens.next() {
                    placed.is_painted |= placed.token.kind == Kind::Identifier
                        && self.macros.get(&placed.token.text).is_some_and(|slot| slot.is_active);
                    return Some(placed);
                }
                if let Some(name) = self.contexts.pop().and_then(|context| context.expanding) {
                    self.macros.entry(name).and_modify(|slot| slot.is_active = false);
                }
                continue;
            }
            let frame = self.frames.last_mut()?;
            let Some(lexeme) = frame.lexed.lexemes.get(frame.next) else {
                self.leave();
                continue;
            };
            let placed = Placed::read(lexeme, frame.file);
            let is_directive = lexeme.starts_line && lexeme.token.word() == "#";
            frame.next += 1;
            self.spend(1, placed.origin);
            if is_directive {
                self.directive(placed);
            } else if placed.token.kind != Kind::Annotation {
                return Some(placed);
            } else if let Some(settings) = self.comment(placed) {
                return Some(settings);
            }
        }
        None
    }

    fn push_tokens(&mut self, tokens: Vec<Placed>) {
        self.contexts.push(Context { tokens: tokens.into_iter(), expanding: None });
    }

    fn spend(&mut self, tokens: usize, at: Origin) {
        self.work += tokens;
        if self.work > limits::UNIT_TOKENS {
            let most = limits::UNIT_TOKENS;
            self.stop(at, format!("includes and macros expand to more than {most} tokens"));
        }
    }

    /// Gives up on the rest of the input, because of a limit.
    fn stop(&mut self, at: Origin, message: String) {
        if !std::mem::replace(&mut self.record.is_truncated, true) {
            let place = self.map.locate(at, at).outermost();
            self.record.problems.push(Problem { kind: ProblemKind::Limit, message, place });
        }
    }

    fn report(&mut self, kind: ProblemKind, at: Origin, message: String) {
        if self.record.problems.len() < limits::PROBLEMS && !self.record.is_truncated {
            let place = self.map.locate(at, at).place;
            self.record.problems.push(Problem { kind, message, place });
        }
    }
}

/// The tokens of text that is in no file, all placed at `origin`.
fn lex_at(text: &str, origin: Origin) -> impl Iterator<Item = Placed> + use<> {
    let tokens = Lexed::new(text).lexemes.into_iter().map(|lexeme| lexeme.token);
    tokens
        .filter(|token| token.kind != Kind::Annotation)
        .map(move |token| Placed::new(token, origin))
}

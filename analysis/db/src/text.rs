//! A preprocessed unit with its files, and how one follows from an earlier one.

use crate::engine::Trials;
use crate::inputs::Settings;
use crate::source::{Location, SourceFile};
use ldls_syntax::{Compiler, Files, Language, Lexed, Options, Place, Unit};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Where a unit's files come from.
pub(crate) trait Sources {
    fn source(&self, path: &Path) -> Option<Arc<SourceFile>>;
    fn lexed(&self, path: &Path) -> Option<Arc<Lexed>>;
}

pub(crate) struct Preprocessed {
    pub unit: Arc<Unit>,
    pub sources: Vec<Arc<SourceFile>>,
    /// What it is an edit of; at first, itself.
    pub base: Arc<Base>,
    pub trials: Trials,
}

/// A unit of which every file was read.
pub(crate) struct Base {
    pub path: PathBuf,
    settings: Settings,
    pub compiler: Compiler,
    language: Language,
    unit: Arc<Unit>,
    sources: Vec<Arc<SourceFile>>,
    /// The paths that it asked for in vain.
    absent: Vec<PathBuf>,
}

fn options<'a>(language: Language, settings: &'a Settings, compiler: &'a Compiler) -> Options<'a> {
    let Settings { include_dirs, defines, forced_includes, .. } = settings;
    Options { language, include_dirs, defines, forced_includes, compiler }
}

impl Preprocessed {
    pub fn new(
        path: &Path,
        settings: &Settings,
        compiler: &Compiler,
        files: &dyn Sources,
        earlier: Option<&Arc<Base>>,
    ) -> Self {
        struct Opener<'a>(&'a dyn Sources);
        impl Files for Opener<'_> {
            fn open(&self, path: &Path) -> Option<Arc<Lexed>> {
                self.0.lexed(path)
            }
        }
        let detect =
            || files.source(path).map_or(Language::Cpp, |main| Language::detect(path, main.text()));
        let language = settings.language.unwrap_or_else(detect);
        let is_alike = |it: &&Arc<Base>| {
            (&*it.path, &it.settings, &it.compiler, it.language)
                == (path, settings, compiler, language)
        };
        if let Some(edited) = earlier.filter(is_alike).and_then(|base| Self::edited(base, files)) {
            return edited;
        }
        let _span = tracing::info_span!("preprocess").entered();
        let unit = Arc::new(Unit::new(path, &Opener(files), options(language, settings, compiler)));
        let record = unit.record();
        let sources = Vec::from_iter(record.files.iter().filter_map(|path| files.source(path)));
        let absent = record
            .dependencies
            .iter()
            .filter(|path| files.source(path).is_none())
            .cloned()
            .collect();
        let (path, settings, compiler) = (path.to_owned(), settings.clone(), compiler.clone());
        let base = Base {
            path,
            settings,
            compiler,
            language,
            unit: Arc::clone(&unit),
            sources: sources.clone(),
            absent,
        };
        Self { unit, sources, base: Arc::new(base), trials: Trials::default() }
    }

    fn edited(base: &Arc<Base>, files: &dyn Sources) -> Option<Self> {
        let _span = tracing::info_span!("splice").entered();
        let sources: Vec<_> = base
            .unit
            .record()
            .files
            .iter()
            .map(|path| files.source(path))
            .collect::<Option<_>>()?;
        let differs = |at: &usize| {
            !Arc::ptr_eq(&sources[*at], &base.sources[*at])
                && sources[*at].text() != base.sources[*at].text()
        };
        let unit = match Vec::from_iter((0..sources.len()).filter(differs))[..] {
            _ if base.absent.iter().any(|path| files.source(path).is_some()) => return None,
            [] => Arc::clone(&base.unit),
            [file] => {
                let texts = [&base.sources[file], &sources[file]].map(|it| it.text());
                let options = options(base.language, &base.settings, &base.compiler);
                Arc::new(base.unit.edited(file as u32, texts, options)?)
            }
            _ => return None,
        };
        Some(Self { unit, sources, base: Arc::clone(base), trials: Trials::default() })
    }

    pub fn location(&self, place: Place) -> Location {
        let file = Arc::clone(&self.sources[place.file as usize]);
        Location { file, start: place.start as usize, end: place.end as usize }
    }
}

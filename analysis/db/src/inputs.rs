//! The salsa database and its inputs.

use crate::source::SourceFile;
use crate::text::Base;
use ldls_model::Overrides;
use ldls_syntax::{Compiler, Language, Stated, normalize_path};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Supplies the files that the host was not given. Each path is asked for once.
pub trait Loader: Send + Sync {
    /// The decoded text, or `None` when there is no such readable file.
    fn load(&self, path: &Path) -> Option<String>;

    /// The project's sources that may define one of [`Symbols::defined`](crate::Symbols), which `header` or the main file declares.
    fn definers(&self, _symbol: &str, _header: Option<&Path>) -> Vec<PathBuf> {
        Vec::new()
    }

    fn is_same_file(&self, one: &Path, other: &Path) -> bool {
        normalize_path(one) == normalize_path(other)
    }

    /// A number that all links to a file share, for `#pragma once`.
    fn identity(&self, _path: &Path) -> Option<u128> {
        None
    }

    /// The project's sources that may launch a kernel.
    fn launchers(&self, _kernel: &str) -> Vec<PathBuf> {
        Vec::new()
    }
}

impl<F: Fn(&Path) -> Option<String> + Send + Sync> Loader for F {
    fn load(&self, path: &Path) -> Option<String> {
        self(path)
    }
}

/// How one translation unit is read and checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub include_dirs: Vec<PathBuf>,
    /// As `-D` takes them: `NAME`, `NAME=VALUE` or `f(x)=BODY`.
    pub defines: Vec<String>,
    /// As `-include` takes them.
    pub forced_includes: Vec<PathBuf>,
    /// `None` goes by the file's extension and content.
    pub language: Option<Language>,
    pub overrides: Overrides,
}

#[salsa::input]
pub(crate) struct File {
    pub source: Option<Arc<SourceFile>>,
}

#[salsa::input]
pub(crate) struct Unit {
    pub path: PathBuf,
    pub settings: Settings,
    #[default]
    pub stated: Stated,
    #[default]
    pub compiler: Compiler,
}

/// What all clones of a database share.
pub(crate) struct Registry {
    pub loader: Box<dyn Loader>,
    files: Mutex<FxHashMap<PathBuf, File>>,
    units: Mutex<FxHashMap<PathBuf, Unit>>,
    /// What each build last read in full, by its index.
    pub bases: Mutex<FxHashMap<u32, Arc<Base>>>,
}

#[salsa::db]
pub(crate) trait Db: salsa::Database {
    /// The input for `path`, loaded when it is first asked for.
    fn file(&self, path: &Path) -> File;
    fn registry(&self) -> &Registry;

    fn loader(&self) -> &dyn Loader {
        &*self.registry().loader
    }
}

#[salsa::db]
#[derive(Clone)]
pub(crate) struct Database {
    storage: salsa::Storage<Self>,
    pub registry: Arc<Registry>,
}

#[salsa::db]
impl salsa::Database for Database {}

#[salsa::db]
impl Db for Database {
    fn registry(&self) -> &Registry {
        &self.registry
    }

    fn file(&self, path: &Path) -> File {
        self.known_file(path).unwrap_or_else(|| self.add_file(path, self.load(path)))
    }
}

impl Database {
    pub fn new(loader: Box<dyn Loader>, storage: salsa::Storage<Self>) -> Self {
        let registry = Registry {
            loader,
            files: Mutex::default(),
            units: Mutex::default(),
            bases: Mutex::default(),
        };
        Self { storage, registry: Arc::new(registry) }
    }

    pub fn load(&self, path: &Path) -> Option<Arc<SourceFile>> {
        self.registry.loader.load(path).map(|text| Arc::new(SourceFile::new(path, text)))
    }

    pub fn known_file(&self, path: &Path) -> Option<File> {
        lock(&self.registry.files).get(&normalize_path(path)).copied()
    }

    pub fn add_file(&self, path: &Path, source: Option<Arc<SourceFile>>) -> File {
        let mut files = lock(&self.registry.files);
        *files.entry(normalize_path(path)).or_insert_with(|| File::new(self, source))
    }

    /// The unit whose main file is `path`; a new one has the default settings.
    pub fn unit(&self, path: &Path, settings: impl FnOnce() -> Settings) -> Unit {
        let mut units = lock(&self.registry.units);
        *units
            .entry(normalize_path(path))
            .or_insert_with(|| Unit::new(self, path.into(), settings()))
    }
}

/// The maps stay whole whatever panics, so a poisoned lock is harmless.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

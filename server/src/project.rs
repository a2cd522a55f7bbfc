//! The other files of a project, in which a unit's callees and launches are looked for.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ldls_analysis::{Loader, Symbols};

use crate::includes::Includes;
use crate::source::{self, is_source};

/// No file is read until something is looked for, and then each is read once.
#[derive(Debug, Default)]
pub struct Project(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// By absolute path, as the user spelled it: reports name them so.
    members: BTreeMap<PathBuf, PathBuf>,
    /// Folders whose sources are members, and are yet to be listed.
    roots: Vec<PathBuf>,
    folders: HashMap<PathBuf, Vec<PathBuf>>,
    symbols: HashMap<PathBuf, Symbols>,
    includes: Includes,
}

impl Project {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add_sources<'p>(&self, paths: impl IntoIterator<Item = &'p PathBuf>) {
        let members = &mut self.state().members;
        paths
            .into_iter()
            .for_each(|it| _ = members.entry(source::absolute(it)).or_insert(it.clone()));
    }

    pub fn add_folder(&self, folder: &Path) {
        self.state().roots.push(folder.into());
    }

    /// See [`Includes::includers`].
    pub fn includers(&self, header: &Path, workspace: &Path) -> Vec<PathBuf> {
        let mut state = self.state();
        let members = state.members.keys().cloned().collect();
        state.includes.includers(&source::absolute(header), workspace, members)
    }

    /// The file is read again when it is next needed.
    pub fn forget(&self, path: &Path) {
        let (path, mut state) = (source::absolute(path), self.state());
        state.symbols.remove(&path);
        state.includes.forget(&path);
        state.folders.retain(|folder, _| Some(&**folder) != path.parent());
    }
}

fn sources_in(folder: &Path, depth: Option<usize>) -> Vec<PathBuf> {
    let entries =
        ignore::WalkBuilder::new(folder).max_depth(depth).sort_by_file_path(Path::cmp).build();
    entries
        .flatten()
        .map(|entry| source::absolute(entry.path()))
        .filter(|it| is_source(it))
        .collect()
}

/// By the usual names, such as `grid-inl.h` and `grid.tpp`.
fn holds_definitions(header: &str) -> bool {
    let mut parts = header.split(['-', '_', '.']).skip(1);
    parts.any(|part| matches!(part, "inl" | "impl" | "inc" | "ipp" | "tpp" | "tcc"))
}

impl State {
    fn find(
        &mut self,
        mut files: BTreeMap<PathBuf, PathBuf>,
        test: impl Fn(&Path, &Symbols, bool) -> bool,
    ) -> Vec<PathBuf> {
        for root in std::mem::take(&mut self.roots) {
            self.members.extend(sources_in(&root, None).into_iter().map(|it| (it.clone(), it)));
        }
        files.retain(|it, _| !self.members.contains_key(it));
        let read =
            |path: &Path| source::read(path).map(|it| Symbols::of(&it.0)).unwrap_or_default();
        let all =
            self.members.iter().map(|it| (it, true)).chain(files.iter().map(|it| (it, false)));
        let found = all.filter(|&((path, _), is_member)| {
            if !self.symbols.contains_key(path) {
                self.symbols.insert(path.clone(), read(path));
            }
            test(path, &self.symbols[path], is_member)
        });
        found.map(|it| it.0.1.clone()).collect()
    }
}

/// Gives the analysis the files that `load` reads, and the project's index.
pub struct Files<F> {
    pub project: Arc<Project>,
    pub load: F,
}

impl<F: Fn(&Path) -> Option<String> + Send + Sync> Loader for Files<F> {
    fn load(&self, path: &Path) -> Option<String> {
        (self.load)(path)
    }

    /// A program of its own, or a file that merely lies beside the header, must include the header.
    fn definers(&self, symbol: &str, header: Option<&Path>) -> Vec<PathBuf> {
        let mut state = self.project.state();
        let folder = header.map(|it| source::absolute(&it.join("..")));
        let beside = folder.map(|it| {
            state.folders.entry(it).or_insert_with_key(|it| sources_in(it, Some(1))).clone()
        });
        let spelled = |it: PathBuf| Some((it.clone(), header?.with_file_name(it.file_name()?)));
        let beside: BTreeMap<_, _> = beside.into_iter().flatten().filter_map(spelled).collect();
        let header = header.and_then(Path::file_name).and_then(|it| it.to_str());
        let includes_header =
            |symbols: &Symbols| symbols.included.iter().any(|it| Some(it.as_str()) == header);
        let mut found = state.find(beside.clone(), |_, symbols, is_member| {
            let defines = |name: &str| symbols.defined.iter().any(|it| it == name);
            defines(symbol) && (is_member && !defines("main") || includes_header(symbols))
        });
        // Headers are not indexed, so a file that includes one of definitions may define anything.
        let by_inclusion = state.find(beside.clone(), |path, symbols, _| {
            beside.contains_key(path)
                && includes_header(symbols)
                && symbols.included.iter().any(|it| holds_definitions(it))
        });
        for path in by_inclusion {
            if !found.contains(&path) {
                found.push(path);
            }
        }
        found
    }

    #[cfg(unix)]
    fn identity(&self, path: &Path) -> Option<u128> {
        use std::os::unix::fs::MetadataExt;
        let metadata = path.metadata().ok()?;
        Some(u128::from(metadata.dev()) << 64 | u128::from(metadata.ino()))
    }

    fn is_same_file(&self, one: &Path, other: &Path) -> bool {
        source::absolute(one) == source::absolute(other)
    }

    fn launchers(&self, kernel: &str) -> Vec<PathBuf> {
        self.project
            .state()
            .find(BTreeMap::new(), |_, symbols, _| symbols.launched.iter().any(|it| it == kernel))
    }
}

//! Turns the paths on the command line into files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use ldls_analysis::Symbols;

use crate::config::Resolver;
use crate::source::{self, is_header, is_source};

#[derive(Default)]
pub struct Files {
    /// With any named file that is no header.
    pub sources: Vec<PathBuf>,
    pub named: HashSet<PathBuf>,
    pub headers: Vec<PathBuf>,
    pub failures: Vec<String>,
}

pub fn discover(paths: &[PathBuf], resolver: &mut Resolver, force_exclude: bool) -> Files {
    let mut files = Files::default();
    for path in paths {
        if path.is_dir() {
            walk(path, resolver, &mut files);
        } else if !(force_exclude && resolver.config(path).excludes(path)) {
            if is_header(path) { &mut files.headers } else { &mut files.sources }
                .push(path.clone());
            files.named.insert(path.clone());
        }
    }
    let mut seen = HashSet::new();
    files.sources.retain(|path| seen.insert(source::absolute(path)));
    files.headers.retain(|path| seen.insert(source::absolute(path)));
    files
}

fn walk(folder: &Path, resolver: &mut Resolver, files: &mut Files) {
    let mut walker = ignore::WalkBuilder::new(folder);
    // In a repository, a `.gitignore` above its root has no say.
    let in_repository = source::absolute(folder).ancestors().any(|up| up.join(".git").exists());
    for entry in walker.require_git(in_repository).sort_by_file_path(Path::cmp).build() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                files.failures.push(format!("cannot search {}: {error}", folder.display()));
                continue;
            }
        };
        let path = entry.path().strip_prefix(".").unwrap_or(entry.path());
        let list = match () {
            () if is_source(path) => &mut files.sources,
            () if is_header(path) => &mut files.headers,
            () => continue,
        };
        if !path.is_dir() && !resolver.config(path).excludes(path) {
            list.push(path.into());
        }
    }
}

/// A file that cannot be read may be anything.
pub fn may_be_a_program(path: &Path) -> bool {
    source::read(path)
        .map_or(true, |(text, _)| Symbols::of(&text).defined.iter().any(|it| it == "main"))
}

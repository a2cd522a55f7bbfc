//! Turns the paths on the command line into files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::config::Resolver;
use crate::project::SOURCE_EXTENSIONS;
use crate::source;

const HEADER_EXTENSIONS: [&str; 5] = ["cuh", "h", "hh", "hpp", "hxx"];

#[derive(Default)]
pub struct Files {
    /// Named files, and the sources in named folders.
    pub sources: Vec<PathBuf>,
    pub named: HashSet<PathBuf>,
    /// The headers in named folders.
    pub headers: Vec<PathBuf>,
    pub failures: Vec<String>,
}

pub fn discover(paths: &[PathBuf], resolver: &mut Resolver, force_exclude: bool) -> Files {
    let mut files = Files::default();
    for path in paths {
        if path.is_dir() {
            walk(path, resolver, &mut files);
        } else if !(force_exclude && resolver.config(path).excludes(path)) {
            files.sources.push(path.clone());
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
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let list = match extension.as_str() {
            known if SOURCE_EXTENSIONS.contains(&known) => &mut files.sources,
            known if HEADER_EXTENSIONS.contains(&known) => &mut files.headers,
            _ => continue,
        };
        if !path.is_dir() && !resolver.config(path).excludes(path) {
            list.push(path.into());
        }
    }
}

/// A cheap test that spares the analysis most headers.
pub fn may_hold_regions(header: &Path) -> bool {
    source::read(header).map_or(true, |(text, _)| {
        // A macro may stand for `__global__`.
        ["__global__", "threadIdx", "omp ", "omp\t"].iter().any(|sign| text.contains(sign))
    })
}

pub fn may_be_a_program(path: &Path) -> bool {
    source::read(path).map_or(true, |(text, _)| text.contains("main(") || text.contains("main ("))
}

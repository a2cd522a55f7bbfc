//! Turns the paths on the command line into files.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use ldls_analysis::Symbols;

use crate::config::Resolver;
use crate::report::counted;
use crate::source::{self, is_header, is_source};

#[derive(Default)]
pub struct Files {
    /// With any named file that is no header.
    pub sources: Vec<PathBuf>,
    pub named: HashSet<PathBuf>,
    pub headers: Vec<PathBuf>,
    pub failures: Vec<String>,
    /// How many source files in the folders were passed over, by the reason.
    passed_over: BTreeMap<&'static str, usize>,
}

/// Languages with kernels or OpenMP that ldls does not read, and their extensions.
const OTHER_LANGUAGES: [(&str, &[&str]); 4] = [
    ("in Fortran", &["f", "for", "f77", "f90", "f95", "f03", "f08", "cuf"]),
    ("in OpenCL", &["cl"]),
    ("in a shading language", &["metal", "hlsl", "glsl", "comp", "wgsl"]),
    ("in GPU assembly", &["ptx", "sass"]),
];

impl Files {
    pub fn passed_over(&self) -> Option<String> {
        let total = Some(self.passed_over.values().sum()).filter(|&it| it > 0)?;
        let parts =
            Vec::from_iter(self.passed_over.iter().map(|(why, count)| format!("{count} {why}")));
        Some(format!("passed over {}: {}", counted(total, "source file"), parts.join(", ")))
    }

    fn pass_over(&mut self, reason: &'static str) {
        *self.passed_over.entry(reason).or_default() += 1;
    }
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
    let (mut seen, mut folders) = (HashSet::new(), Vec::new());
    for entry in walker.require_git(in_repository).sort_by_file_path(Path::cmp).build() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                files.failures.push(format!("cannot search {}: {error}", folder.display()));
                continue;
            }
        };
        seen.insert(entry.path().to_owned());
        folders.extend(
            entry.file_type().is_some_and(|it| it.is_dir()).then(|| entry.path().to_owned()),
        );
        let path = entry.path().strip_prefix(".").unwrap_or(entry.path());
        let other = OTHER_LANGUAGES.iter().find(|it| source::has_extension(path, it.1));
        match other {
            _ if path.is_dir() => {}
            Some((language, _)) => files.pass_over(language),
            None if !is_source(path) && !is_header(path) => {}
            None if resolver.config(path).excludes(path) => {
                files.pass_over("excluded by ldls.toml")
            }
            None if is_source(path) => files.sources.push(path.into()),
            None => files.headers.push(path.into()),
        }
    }
    let children = folders.iter().flat_map(std::fs::read_dir).flatten().flatten();
    children.filter(|it| !seen.contains(&it.path())).for_each(|it| count_unseen(&it.path(), files));
}

/// Counts the sources at or below a path that the search left out.
fn count_unseen(path: &Path, files: &mut Files) {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let reason = if name.starts_with('.') { "hidden" } else { "ignored by git" };
    if name != ".git" {
        let entries = ignore::WalkBuilder::new(path).standard_filters(false).build().flatten();
        entries.filter(|it| is_source(it.path())).for_each(|_| files.pass_over(reason));
    }
}

/// A file that cannot be read may be anything.
pub fn may_be_a_program(path: &Path) -> bool {
    source::read(path)
        .map_or(true, |(text, _)| Symbols::of(&text).defined.iter().any(|it| it == "main"))
}

//! Which sources include a header, told from their `#include` lines with no preprocessing.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::{Component, Path, PathBuf};

use crate::source::{self, is_header, is_source};

/// Ends the search of a folder that is no project, such as a home.
const MOST_ENTRIES: usize = 200_000;

#[derive(Debug, Default)]
pub struct Includes {
    /// The sources and headers under each root.
    listings: HashMap<PathBuf, Vec<PathBuf>>,
    /// What each file includes, as it spells it.
    spelled: HashMap<PathBuf, Vec<PathBuf>>,
}

impl Includes {
    pub fn forget(&mut self, path: &Path) {
        self.spelled.remove(path);
        for (_, files) in self.listings.iter_mut().filter(|it| path.starts_with(it.0)) {
            if (is_source(path) || is_header(path)) && !files.iter().any(|it| it == path) {
                files.push(path.into());
            }
        }
    }

    /// Among `members` and the header's project, the nearest first. It may list too many.
    /// `workspace` counts as the project if nothing marks one. All paths are absolute.
    pub fn includers(
        &mut self,
        header: &Path,
        workspace: &Path,
        members: Vec<PathBuf>,
    ) -> Vec<PathBuf> {
        let listed = self
            .listings
            .entry(project_root(header, workspace))
            .or_insert_with_key(|root| listing(root));
        let mut files = [members, listed.clone()].concat();
        files.sort();
        files.dedup();
        for file in &files {
            if !self.spelled.contains_key(file) {
                self.spelled.insert(file.clone(), included_by(file));
            }
        }
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for file in &files {
            for name in &self.spelled[file] {
                by_name.entry(name.file_name()).or_default().push((file, name));
            }
        }
        let (mut pending, mut seen, mut sources) =
            (VecDeque::from([header]), HashSet::from([header]), Vec::new());
        while let Some(included) = pending.pop_front() {
            for &(file, name) in by_name.get(&included.file_name()).into_iter().flatten() {
                if may_mean(file, name, included) && seen.insert(file) {
                    pending.push_back(file);
                    sources.extend(is_source(file).then(|| file.clone()));
                }
            }
        }
        sources
    }
}

fn project_root(header: &Path, workspace: &Path) -> PathBuf {
    let folders = || header.ancestors().skip(1);
    let marked = |mark| folders().find(|folder| folder.join(mark).exists());
    let around = Some(workspace).filter(|it| it.parent().is_some() && header.starts_with(it));
    marked(".git")
        .or(marked(crate::config::CONFIG_FILE))
        .or(around)
        .or(folders().next())
        .unwrap_or(header)
        .into()
}

fn listing(root: &Path) -> Vec<PathBuf> {
    let entries = ignore::WalkBuilder::new(root).build().flatten().take(MOST_ENTRIES);
    entries.map(ignore::DirEntry::into_path).filter(|it| is_source(it) || is_header(it)).collect()
}

fn included_by(file: &Path) -> Vec<PathBuf> {
    let name = |line: &str| {
        let rest = line.trim_start().strip_prefix('#')?.trim_start().strip_prefix("include")?;
        Some(PathBuf::from(rest.trim_start().strip_prefix(['"', '<'])?.split(['"', '>']).next()?))
    };
    source::read(file)
        .map(|(text, _)| text.split(['\n', '\r']).filter_map(name).collect())
        .unwrap_or_default()
}

/// Whether `#include "name"` in `file` may find `header`, for some folders to search.
fn may_mean(file: &Path, name: &Path, header: &Path) -> bool {
    let beside = source::absolute(&file.join("..").join(name));
    let tail: PathBuf = name.components().filter(|it| matches!(it, Component::Normal(_))).collect();
    beside == header || header.ends_with(tail) && !beside.is_file()
}

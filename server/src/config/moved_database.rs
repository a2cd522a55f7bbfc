//! Finds where the files of a compilation database are, when it was made in another checkout, on
//! another machine or in a container.

use std::path::{Path, PathBuf};

const SAMPLES: usize = 16;
/// A database lies at most this deep in its project.
const MOST_DEPTH: usize = 4;

/// The project's folder then, and now.
pub struct Move {
    from: String,
    to: String,
}

impl Move {
    /// `entries` are each one's directory and file. `folder` holds the database.
    pub fn find(entries: &[(&Path, PathBuf)], folder: &Path) -> Option<Self> {
        let real = |path: &Path| path.canonicalize().ok();
        let here = real(folder)?;
        let samples: Vec<_> = entries.iter().step_by(entries.len() / SAMPLES + 1).collect();
        // It was made here, or was linked into the folder of its sources.
        let is_at_home = |(directory, file): &&(&Path, PathBuf)| {
            real(directory).is_some_and(|it| {
                it.starts_with(&here) || it.parent().is_some() && here.starts_with(it)
            }) && file.exists()
                || real(file).is_some_and(|it| it.starts_with(&here))
        };
        if samples.iter().any(is_at_home) {
            return None;
        }
        let olds = samples
            .iter()
            .take(2)
            .flat_map(|it| it.1.ancestors().skip(1))
            .filter(|it| it.parent().is_some());
        let moves =
            olds.flat_map(|from| folder.ancestors().take(MOST_DEPTH).map(move |to| (from, to)));
        let found = |&(from, to): &(&Path, &Path)| {
            samples
                .iter()
                .filter(|it| it.1.strip_prefix(from).is_ok_and(|rest| to.join(rest).is_file()))
                .count()
        };
        // Of two that explain as many files, the nearer to the database.
        let (from, to) =
            moves.filter(|it| found(it) > 0).max_by_key(|it| (found(it), it.1.iter().count()))?;
        (from != to)
            .then(|| Self { from: from.display().to_string(), to: to.display().to_string() })
    }

    /// A path, or a flag with a path in it.
    pub fn apply(&self, text: &str) -> String {
        match text.split_once(&self.from) {
            Some((flag, rest))
                if !flag.contains('/') && (rest.is_empty() || rest.starts_with(['/', ','])) =>
            {
                format!(
                    "{flag}{}{}",
                    self.to,
                    rest.replace(&format!(",{}", self.from), &format!(",{}", self.to))
                )
            }
            _ => text.into(),
        }
    }
}

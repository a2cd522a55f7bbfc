//! compile_commands.json. Its commands are read for their flags, and never run.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::{Path, PathBuf};

use ldls_analysis::SourceFile;
use serde::Deserialize;

use super::compiler_flags::CompilerFlags;
use super::moved_database::Move;
use super::{ConfigError, folder_of};
use crate::source;

pub struct CompileCommands {
    path: PathBuf,
    entries: BTreeMap<PathBuf, Vec<Entry>>,
    moved: Option<Move>,
}

#[derive(Deserialize)]
#[serde(try_from = "WrittenEntry")]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    command: Command,
}

enum Command {
    Words(Vec<String>),
    /// Split only when its file is checked: a database may hold many thousands.
    Line(String),
}

#[derive(Deserialize)]
#[serde(expecting = "an entry with `directory`, `file`, and `arguments` or `command`")]
struct WrittenEntry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

impl TryFrom<WrittenEntry> for Entry {
    type Error = String;

    fn try_from(entry: WrittenEntry) -> Result<Self, String> {
        let WrittenEntry { directory, file, arguments, command } = entry;
        match arguments.map(Command::Words).or(command.map(Command::Line)) {
            Some(command) => Ok(Self { directory, file, command }),
            None => {
                Err(format!("the entry for {} has no `arguments` or `command`", file.display()))
            }
        }
    }
}

impl CompileCommands {
    pub fn parse(file: &SourceFile) -> Result<Self, ConfigError> {
        let mut written: Vec<Entry> =
            serde_json::from_str(file.text()).map_err(|error| ConfigError::json(file, &error))?;
        let folder = folder_of(file.path());
        written.iter_mut().for_each(|entry| entry.directory = folder.join(&entry.directory));
        let path_of = |entry: &Entry| source::absolute(&entry.directory.join(&entry.file));
        let places: Vec<_> =
            written.iter().map(|entry| (&*entry.directory, path_of(entry))).collect();
        let moved = Move::find(&places, &folder);
        let mut entries = BTreeMap::<_, Vec<_>>::new();
        for mut entry in written {
            if let Some(moved) = &moved {
                for path in [&mut entry.directory, &mut entry.file] {
                    *path = moved.apply(&path.to_string_lossy()).into();
                }
            }
            entries.entry(path_of(&entry)).or_default().push(entry);
        }
        Ok(Self { path: file.path().into(), entries, moved })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.entries.keys()
    }

    /// The flags of each entry of `file`. One with none, such as a header, borrows its nearest neighbour's.
    pub fn flags(&self, file: &Path) -> Vec<CompilerFlags> {
        let file = source::absolute(file);
        match self.entries.get(&file).or_else(|| self.entries.get(&file.canonicalize().ok()?)) {
            Some(own) => own.iter().map(|entry| self.flags_of(entry)).collect(),
            None => {
                let neighbour =
                    self.neighbour(&file).or_else(|| self.neighbour(&file.canonicalize().ok()?));
                let mut flags: Vec<_> =
                    neighbour.into_iter().map(|entry| self.flags_of(entry)).collect();
                flags.iter_mut().for_each(|it| it.language = None);
                flags
            }
        }
    }

    fn flags_of(&self, entry: &Entry) -> CompilerFlags {
        let words = match &entry.command {
            Command::Words(words) => Some(words.clone()),
            Command::Line(line) => shlex::split(line),
        };
        let Some(words) = words else {
            let (database, file) = (self.path.display(), entry.file.display());
            let failure = format!("{database}: the command for {file} has an unclosed quote");
            let mut flags = CompilerFlags::default();
            flags.failures.push(failure);
            return flags;
        };
        let words = words
            .into_iter()
            .map(|word| self.moved.as_ref().map_or(word.clone(), |it| it.apply(&word)));
        CompilerFlags::parse(words.collect(), &entry.directory)
    }

    fn neighbour(&self, file: &Path) -> Option<&Entry> {
        let is_cuda = |path: &Path| {
            path.extension().is_some_and(|end| end == "cu" || end == "cuh" || end == "hip")
        };
        // The root alone is nothing to have in common.
        let folders = file.ancestors().skip(1).filter(|folder| folder.parent().is_some());
        folders.into_iter().find_map(|folder| {
            let from_folder =
                self.entries.range::<Path, _>((Bound::Included(folder), Bound::Unbounded));
            let below = from_folder.take_while(|(path, _)| path.starts_with(folder));
            let unlikeness = |path: &Path| {
                (path.file_stem() != file.file_stem(), is_cuda(path) != is_cuda(file))
            };
            below.min_by_key(|(path, _)| unlikeness(path))?.1.first()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<CompileCommands, ConfigError> {
        CompileCommands::parse(&SourceFile::new("/p/build/compile_commands.json", text))
    }

    #[test]
    fn a_file_has_its_own_flags_and_a_header_its_neighbours() {
        let database = parse(
            r#"[{"directory": "/p/build", "file": "../a/x.cpp", "command": "g++ -DA='1 + 1' x"},
                {"directory": "/p/build", "file": "/p/a/y.cu", "arguments": ["nvcc", "-DB"]},
                {"directory": ".", "file": "../b/z.cu", "arguments": ["nvcc", "-DC"]}]"#,
        )
        .unwrap();
        let defines =
            |file: &str| database.flags(Path::new(file)).pop().unwrap_or_default().defines;
        assert_eq!(defines("/p/a/x.cpp"), ["A=1 + 1"]);
        assert_eq!(defines("/p/a/x.h"), ["A=1 + 1"]);
        assert_eq!(defines("/p/a/detail/k.cuh"), ["B"]);
        assert_eq!(defines("/p/b/z.cu"), ["C"]);
        assert!(defines("/other/z.cu").is_empty());
    }

    #[test]
    fn a_mistake_is_given_its_place_and_cause() {
        let message = |text: &str| parse(text).err().unwrap().to_string();
        assert!(message("[\n{\"file\": \"a\"}]").ends_with(":2:13: missing field `directory`"));
        assert!(message(r#"[{"file": "a", "directory": "."}]"#).contains("for a has no"));
        let unclosed = parse(r#"[{"file": "/p/a", "directory": ".", "command": "cc 'a"}]"#);
        assert!(
            unclosed.unwrap().flags(Path::new("/p/a"))[0].failures[0].contains("unclosed quote")
        );
    }
}

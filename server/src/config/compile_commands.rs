//! compile_commands.json. Its commands are read for their flags, and never run.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::{Path, PathBuf};

use ldls_analysis::SourceFile;
use serde::Deserialize;

use super::compiler_flags::CompilerFlags;
use super::{ConfigError, folder_of};
use crate::source;

pub struct CompileCommands {
    path: PathBuf,
    entries: BTreeMap<PathBuf, Entry>,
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
        let written: Vec<Entry> =
            serde_json::from_str(file.text()).map_err(|error| ConfigError::json(file, &error))?;
        let folder = folder_of(file.path());
        let mut entries = BTreeMap::new();
        for mut entry in written {
            entry.directory = folder.join(&entry.directory);
            entries.entry(source::absolute(&entry.directory.join(&entry.file))).or_insert(entry);
        }
        Ok(Self { path: file.path().into(), entries })
    }

    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.entries.keys()
    }

    /// The flags of `file`. One with no entry, such as a header, borrows its nearest neighbour's.
    pub fn flags(&self, file: &Path) -> CompilerFlags {
        let file = source::absolute(file);
        let own = self.entries.get(&file);
        let own = own.or_else(|| self.entries.get(&file.canonicalize().ok()?));
        let Some(entry) = own.or_else(|| self.neighbour(&file)) else {
            return CompilerFlags::default();
        };
        let words = match &entry.command {
            Command::Words(words) => Some(words.clone()),
            Command::Line(line) => shlex::split(line),
        };
        let Some(words) = words else {
            let (database, file) = (self.path.display(), entry.file.display());
            let failure = format!("{database}: the command for {file} has an unclosed quote");
            return CompilerFlags { failures: vec![failure], ..CompilerFlags::default() };
        };
        let mut flags = CompilerFlags::parse(words, &entry.directory);
        flags.language = flags.language.filter(|_| own.is_some());
        flags
    }

    fn neighbour(&self, file: &Path) -> Option<&Entry> {
        let is_cuda = |path: &Path| path.extension().is_some_and(|end| end == "cu" || end == "cuh");
        // The root alone is nothing to have in common.
        let folders = file.ancestors().skip(1).filter(|folder| folder.parent().is_some());
        folders.into_iter().find_map(|folder| {
            let from_folder =
                self.entries.range::<Path, _>((Bound::Included(folder), Bound::Unbounded));
            let below = from_folder.take_while(|(path, _)| path.starts_with(folder));
            let unlikeness = |path: &Path| {
                (path.file_stem() != file.file_stem(), is_cuda(path) != is_cuda(file))
            };
            below.min_by_key(|(path, _)| unlikeness(path)).map(|(_, entry)| entry)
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
        let defines = |file: &str| database.flags(Path::new(file)).defines;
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
        assert!(unclosed.unwrap().flags(Path::new("/p/a")).failures[0].contains("unclosed quote"));
    }
}

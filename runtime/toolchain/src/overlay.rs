//! A scratch folder in which a compiler sees the sources as the editor has them.
//!
//! `#include "x.h"` looks beside the including file first, so no flag can substitute an unsaved
//! header. Instead the path to each unsaved file is mirrored under the scratch folder, with
//! symbolic links for everything else. The compiler is given short names of ours, because nvcc
//! hands its arguments to a shell and does not quote them fully.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Error, Flags};

pub struct Overlay {
    scratch: TempDir,
    /// Stands for `/`. Only when something is unsaved.
    mirror: Option<PathBuf>,
    /// Links to the user's folders: (link, folder).
    links: Vec<(PathBuf, PathBuf)>,
}

impl Overlay {
    /// `unsaved` gives the text that the editor has for a file.
    pub fn new(unsaved: &[(PathBuf, String)]) -> Result<Self, Error> {
        let scratch = tempfile::Builder::new().prefix("ldls-").tempdir_in(temporary_folder());
        let scratch = scratch.map_err(Error::io("cannot make a scratch folder"))?;
        let changed: Vec<(PathBuf, &str)> = unsaved
            .iter()
            .filter(|(path, text)| !std::fs::read(path).is_ok_and(|saved| saved == text.as_bytes()))
            .map(|(path, text)| (resolve(path), text.as_str()))
            .collect();
        let mirror = (!changed.is_empty()).then(|| scratch.path().join("unsaved"));
        if let Some(mirror) = &mirror {
            fill_mirror(Path::new("/"), mirror, &changed)
                .map_err(Error::io("cannot copy the unsaved files"))?;
        }
        Ok(Self { scratch, mirror, links: Vec::new() })
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// Writes a file of ours into the scratch folder.
    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf, Error> {
        let path = self.scratch().join(name);
        std::fs::create_dir_all(path.parent().unwrap_or(&path))
            .and_then(|()| std::fs::write(&path, text))
            .map_err(Error::io(format!("cannot write {name}")))?;
        Ok(path)
    }

    /// Where the current content of the user's file is.
    pub fn current(&self, path: &Path) -> PathBuf {
        let path = resolve(path);
        match &self.mirror {
            Some(mirror) => mirror.join(path.strip_prefix("/").unwrap_or(&path)),
            None => path,
        }
    }

    /// A plain name for one of the user's folders.
    fn folder(&mut self, folder: &Path) -> Result<PathBuf, Error> {
        let folder = resolve(folder);
        if let Some((link, _)) = self.links.iter().find(|(_, known)| *known == folder) {
            return Ok(link.clone());
        }
        let link = self.scratch().join(format!("{}.dir", self.links.len()));
        symlink(self.current(&folder), &link).map_err(Error::io("cannot link a folder"))?;
        self.links.push((link.clone(), folder));
        Ok(link)
    }

    /// The text of a file that stands for `file` with its defines and forced includes. On its
    /// command line, nvcc would split a define at its commas.
    pub fn unit(&mut self, file: &Path, flags: &Flags) -> Result<String, Error> {
        let mut text = String::new();
        for define in &flags.defines {
            let (name, value) = define.split_once('=').unwrap_or((define, "1"));
            text += &format!("#define {name} {value}\n");
        }
        for included in flags.forced_includes.iter().map(PathBuf::as_path).chain([file]) {
            text += &self.include_line(included)?;
        }
        Ok(text)
    }

    fn include_line(&mut self, file: &Path) -> Result<String, Error> {
        let file = std::path::absolute(file).map_err(Error::io("cannot resolve a path"))?;
        let folder = self.folder(file.parent().unwrap_or(&file))?;
        let path = folder.join(file.file_name().unwrap_or_default());
        let path = path.display().to_string();
        Ok(match path.contains('"') {
            true => format!("#include <{path}>\n"),
            false => format!("#include \"{path}\"\n"),
        })
    }

    /// The arguments that give the rest of `flags` to nvcc, gcc or clang.
    pub fn arguments(&mut self, flags: &Flags) -> Result<Vec<String>, Error> {
        let mut arguments = Vec::new();
        for folder in &flags.include_dirs {
            arguments.push(format!("-I{}", self.folder(folder)?.display()));
        }
        for folder in &flags.quote_dirs {
            arguments.push(format!("-iquote{}", self.folder(folder)?.display()));
        }
        arguments.extend(flags.extra.iter().cloned());
        Ok(arguments)
    }

    /// Puts the user's paths back into a compiler's output.
    pub fn restore_paths(&self, text: &str) -> String {
        self.restore(text, &str::to_owned)
    }

    /// The same for the strings of PTX.
    pub fn restore_paths_in_ptx(&self, text: &str) -> String {
        self.restore(text, &escaped)
    }

    fn restore(&self, text: &str, spell: &dyn Fn(&str) -> String) -> String {
        let spelled = |path: &Path| spell(&path.to_string_lossy());
        let links = self.links.iter().map(|(link, folder)| (spelled(link), spelled(folder)));
        let all = links.chain(self.mirror.iter().map(|mirror| (spelled(mirror), String::new())));
        all.fold(text.to_owned(), |text, (ours, users)| text.replace(&ours, &users))
    }

    /// Puts the user's paths back into a compiler's error.
    pub fn restore_error(&self, error: Error) -> Error {
        let Error::Failed { tool, output } = error else {
            return error;
        };
        let scratch = self.scratch().to_string_lossy();
        let restored = self.restore_paths(&output);
        let lines = restored.lines().filter(|line| !line.contains(&*scratch));
        let shown = lines.collect::<Vec<_>>().join("\n");
        let output = if shown.is_empty() { restored } else { shown };
        Error::Failed { tool, output }
    }
}

/// nvcc hands its paths to a shell, and escapes them in PTX. So an unusual name is passed over.
fn temporary_folder() -> PathBuf {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._-+@".contains(byte);
    let own = std::path::absolute(std::env::temp_dir()).unwrap_or_default();
    let is_usable = |path: &PathBuf| {
        path.as_os_str().as_encoded_bytes().iter().all(is_plain)
            && tempfile::tempfile_in(path).is_ok()
    };
    let usual = ["/tmp", "/var/tmp"].map(PathBuf::from).into_iter().filter(|_| own.is_dir());
    [own.clone()].into_iter().chain(usual).find(is_usable).unwrap_or(own)
}

/// As PTX writes a path between its quotes.
fn escaped(path: &str) -> String {
    let byte = |byte: u8| match byte {
        b'"' | b'\\' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).into(),
        _ => format!("\\{byte:03o}"),
    };
    path.bytes().map(byte).collect()
}

/// An absolute path with no links, also for a file that is not saved yet.
fn resolve(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) => resolve(parent).join(name),
            _ => path,
        }
    })
}

fn fill_mirror(real: &Path, mirror: &Path, changed: &[(PathBuf, &str)]) -> std::io::Result<()> {
    if let Some((_, text)) = changed.iter().find(|(path, _)| path == real) {
        return std::fs::write(mirror, text);
    }
    let inside = changed.iter().filter_map(|(path, _)| {
        let first = path.strip_prefix(real).ok()?.iter().next()?;
        Some(first.to_owned())
    });
    let mut names: std::collections::BTreeSet<_> = inside.collect();
    if names.is_empty() {
        return symlink(real, mirror);
    }
    let listed = std::fs::read_dir(real).into_iter().flatten().flatten();
    names.extend(listed.map(|entry| entry.file_name()));
    std::fs::create_dir(mirror)?;
    names.iter().try_for_each(|name| fill_mirror(&real.join(name), &mirror.join(name), changed))
}

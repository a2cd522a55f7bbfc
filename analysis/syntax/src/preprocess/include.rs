//! Finding, entering and leaving files.

use super::{Frame, Placed, Preprocessor, UnreadHeader, system};
use crate::lexer::Lexed;
use crate::problem::ProblemKind;
use crate::source_map::{Origin, Place};
use crate::token::Kind;
use crate::{limits, normalize_path};
use std::path::Path;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Search {
    /// Beside the including file, then in the include folders.
    Quoted,
    Angled,
    /// `#include_next`: skips the files that are being read.
    Next,
}

impl Preprocessor<'_> {
    pub(super) fn open(&mut self, path: &Path) -> Option<(u32, Arc<Lexed>)> {
        let key = normalize_path(path);
        if let Some(known) = self.opened.get(&key) {
            return known.clone();
        }
        self.record.dependencies.push(path.to_owned());
        let opened = self.files.open(path).map(|lexed| {
            self.record.files.push(path.to_owned());
            let file = self.record.files.len() as u32 - 1;
            lexed.identity.into_iter().for_each(|it| _ = self.identities.entry(it).or_insert(file));
            (file, lexed)
        });
        self.opened.insert(key, opened.clone());
        opened
    }

    /// One number for all the paths and links that lead to a file.
    pub(super) fn identify(&self, file: u32, lexed: &Lexed) -> u32 {
        lexed.identity.and_then(|it| self.identities.get(&it).copied()).unwrap_or(file)
    }

    pub(super) fn enter(&mut self, file: u32, lexed: Arc<Lexed>) {
        let at = |start, end| Origin { place: Place { file, start, end }, step: None };
        if lexed.is_too_large {
            self.stop(
                at(0, 0),
                format!("the file is larger than {} MiB", limits::FILE_BYTES >> 20),
            );
        }
        if let Some(start) = lexed.open_comment {
            self.report(
                ProblemKind::Syntax,
                at(start, start + 1),
                "this comment never ends".to_owned(),
            );
        }
        let odd_blank = lexed.odd_blank;
        self.frames.push(Frame { lexed, file, next: 0, odd_blank, conditionals: Vec::new() });
    }

    pub(super) fn leave(&mut self) {
        let Some(Frame { file, odd_blank, conditionals, .. }) = self.frames.pop() else { return };
        if let Some((blank, start)) = odd_blank {
            let message = format!(
                "this blank is U+{:04X}; it is read as a space, which a compiler may not do",
                u32::from(blank)
            );
            let place = Place { file, start, end: start + blank.len_utf8() as u32 };
            self.report(ProblemKind::Preprocessor, Origin { place, step: None }, message);
        }
        for conditional in conditionals {
            self.report(
                ProblemKind::Preprocessor,
                conditional.origin,
                "this `#if` lacks its `#endif`".to_owned(),
            );
        }
    }

    pub(super) fn include_line(&mut self, line: Vec<Placed>, is_next: bool, at: Origin) {
        match self.header_name(line) {
            Some((name, search)) => {
                self.include(&name, if is_next { Search::Next } else { search }, at)
            }
            None => self.report(
                ProblemKind::Preprocessor,
                at,
                "`#include` needs \"FILE\" or <FILE>".to_owned(),
            ),
        }
    }

    pub(super) fn header_name(&mut self, mut line: Vec<Placed>) -> Option<(String, Search)> {
        if line.first()?.token.kind == Kind::Identifier {
            line = self.expand_alone(line);
        }
        let (first, rest) = line.split_first()?;
        if first.token.kind == Kind::String {
            return Some((first.token.text.trim_matches('"').replace('\\', "/"), Search::Quoted));
        }
        let close =
            rest.iter().position(|placed| placed.word() == ">").filter(|_| first.word() == "<")?;
        let parts = rest[..close].iter().map(|part| &part.token);
        let name: String =
            parts.flat_map(|part| [if part.spaced { " " } else { "" }, &part.text]).collect();
        Some((name.trim().replace('\\', "/"), Search::Angled))
    }

    pub(super) fn include(&mut self, name: &str, search: Search, at: Origin) {
        match self.find(name, search) {
            Some((file, lexed)) if self.once.contains(&self.identify(file, &lexed)) => {}
            Some(_) if self.frames.len() >= limits::INCLUDE_DEPTH => {
                self.stop(at, format!("includes nest more than {} deep", limits::INCLUDE_DEPTH));
            }
            Some((file, lexed)) => self.enter(file, lexed),
            None => self.leave_unread(name, at),
        }
    }

    fn leave_unread(&mut self, name: &str, at: Origin) {
        let is_system = system::is_header(name);
        if !is_system {
            let message = format!("header `{name}` was not found; pass its folder with `-I`");
            self.report(ProblemKind::MissingHeader, at, message);
        }
        self.define_header_macros(name);
        if name.starts_with("hip/") || name.starts_with("hipcub/") {
            self.become_hip();
        }
        if self.record.unread.iter().all(|known| known.name != name) {
            let switches = std::mem::take(&mut self.switches);
            self.record.unread.push(UnreadHeader { name: name.into(), is_system, switches });
        }
    }

    pub(super) fn find(&mut self, name: &str, search: Search) -> Option<(u32, Arc<Lexed>)> {
        let includer =
            self.frames.last().map(|frame| self.record.files[frame.file as usize].clone());
        let beside =
            includer.as_deref().and_then(Path::parent).filter(|_| search == Search::Quoted);
        // Build files often list the toolkit's folders, whose headers must stay unread.
        let is_system = system::is_header(name)
            && (search != Search::Quoted || system::is_toolkit_header(name));
        let folders = if is_system { &[] } else { self.options.include_dirs };
        let quoted = self
            .options
            .compiler
            .quote_dirs
            .iter()
            .filter(|_| !is_system && search != Search::Angled);
        beside.into_iter().chain(quoted.chain(folders).map(AsRef::as_ref)).find_map(
            |folder: &Path| {
                let (file, lexed) = self.open(&normalize_path(&folder.join(name)))?;
                let is_skipped =
                    search == Search::Next && self.frames.iter().any(|frame| frame.file == file);
                (!is_skipped).then_some((file, lexed))
            },
        )
    }
}

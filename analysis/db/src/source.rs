//! Files, places in them, and lines and columns.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a column counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Columns {
    Utf8,
    Utf16,
    Chars,
}

impl Columns {
    fn width(self, character: char) -> usize {
        match self {
            Self::Utf8 => character.len_utf8(),
            Self::Utf16 => character.len_utf16(),
            Self::Chars => 1,
        }
    }
}

/// A line and a column, both counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

/// One version of a file. Its lines end with `\n`, `\r\n` or `\r`.
pub struct SourceFile {
    path: PathBuf,
    text: Arc<str>,
    line_starts: Vec<usize>,
}

impl SourceFile {
    pub fn new(path: impl Into<PathBuf>, text: impl Into<Arc<str>>) -> Self {
        let text: Arc<str> = text.into();
        let bytes = text.as_bytes();
        let ends_line = |&index: &usize| {
            bytes[index] == b'\n' || bytes[index] == b'\r' && bytes.get(index + 1) != Some(&b'\n')
        };
        let later = (0..bytes.len()).filter(ends_line).map(|end| end + 1);
        Self { path: path.into(), line_starts: std::iter::once(0).chain(later).collect(), text }
    }

    /// The path as it was given or included.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn position(&self, offset: usize, columns: Columns) -> Position {
        let offset = self.text.floor_char_boundary(offset);
        let line = self.line_of(offset);
        let before = &self.text[self.line_starts[line as usize]..offset];
        Position { line, column: before.chars().map(|c| columns.width(c)).sum::<usize>() as u32 }
    }

    /// The byte offset of `position`, held to the end of its line and of the text.
    pub fn offset(&self, position: Position, columns: Columns) -> usize {
        let line = self.line_range(position.line);
        let mut column = 0;
        for (index, character) in self.text[line.clone()].char_indices() {
            column += columns.width(character);
            if column > position.column as usize {
                return line.start + index;
            }
        }
        line.end
    }

    /// The line, counted from 0, that holds the byte at `offset`.
    pub fn line_of(&self, offset: usize) -> u32 {
        self.line_starts.partition_point(|&start| start <= offset) as u32 - 1
    }

    /// The bytes of a line, counted from 0, without its line end.
    pub fn line_range(&self, line: u32) -> Range<usize> {
        let start_of = |line| self.line_starts.get(line).copied().unwrap_or(self.text.len());
        let (start, next) = (start_of(line as usize), start_of(line as usize + 1));
        start..start + self.text[start..next].trim_end_matches(['\r', '\n']).len()
    }
}

impl PartialEq for SourceFile {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path && self.text == other.text
    }
}

impl Eq for SourceFile {}

impl fmt::Debug for SourceFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(formatter)
    }
}

/// The bytes `start..end` of a file. Locations compare by path and range alone.
#[derive(Clone)]
pub struct Location {
    pub file: Arc<SourceFile>,
    pub start: usize,
    pub end: usize,
}

impl Location {
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.end
    }

    pub fn text(&self) -> &str {
        &self.file.text()[self.range()]
    }

    pub fn start_position(&self, columns: Columns) -> Position {
        self.file.position(self.start, columns)
    }

    pub fn end_position(&self, columns: Columns) -> Position {
        self.file.position(self.end, columns)
    }

    /// The first line, counted from 1 as messages do.
    pub fn line_number(&self) -> u32 {
        self.file.line_of(self.start) + 1
    }

    pub fn contains(&self, other: &Self) -> bool {
        self.start <= other.start && other.end <= self.end && self.path() == other.path()
    }

    fn key(&self) -> (&Path, usize, usize) {
        (self.path(), self.start, self.end)
    }
}

impl PartialEq for Location {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Location {}

impl PartialOrd for Location {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Location {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl Hash for Location {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Position { line, column } = self.start_position(Columns::Chars);
        write!(formatter, "{}:{}:{}", self.path().display(), line + 1, column + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_round_trip_over_every_line_end_and_width() {
        let file = SourceFile::new("a.cu", "a\r\né𝄞x\rb\n");
        let x = file.text().find('x').unwrap();
        for (columns, column) in [(Columns::Utf8, 6), (Columns::Utf16, 3), (Columns::Chars, 2)] {
            assert_eq!(file.position(x, columns), Position { line: 1, column });
            assert_eq!(file.offset(Position { line: 1, column }, columns), x);
        }
        assert_eq!(file.offset(Position { line: 0, column: 9 }, Columns::Utf16), 1);
        assert_eq!(file.offset(Position { line: 9, column: 0 }, Columns::Utf16), file.text().len());
        assert_eq!(&file.text()[file.line_range(2)], "b");
    }
}

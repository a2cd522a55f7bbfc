//! Between the protocol's URIs and positions, and the analysis's paths and offsets.

use std::path::{Path, PathBuf};

use ldls_analysis::{Columns, Location, SourceFile};
use tower_lsp::lsp_types::{Position, Range, Url};

use crate::source;

/// A document that is no file, such as `untitled:1`, gets a path that names none.
pub fn path(uri: &Url) -> PathBuf {
    match uri.to_file_path() {
        Ok(path) if uri.scheme() == "file" => source::absolute(&path),
        _ => source::absolute(&Path::new("/").join(uri.as_str().replace('/', "_"))),
    }
}

pub fn offset(file: &SourceFile, position: Position, columns: Columns) -> usize {
    file.offset(
        ldls_analysis::Position { line: position.line, column: position.character },
        columns,
    )
}

pub fn offsets(file: &SourceFile, range: Range, columns: Columns) -> std::ops::Range<usize> {
    let [start, end] = [range.start, range.end].map(|position| offset(file, position, columns));
    start.min(end)..start.max(end)
}

pub fn position(position: ldls_analysis::Position) -> Position {
    Position::new(position.line, position.column)
}

pub fn range(location: &Location, columns: Columns) -> Range {
    Range::new(position(location.start_position(columns)), position(location.end_position(columns)))
}

pub fn is_in(location: &Location, path: &Path) -> bool {
    location.path() == path || source::absolute(location.path()) == path
}

/// Whether `location` is in `path` and meets `range`, if only at an end.
pub fn touches(location: &Location, path: &Path, range: &std::ops::Range<usize>) -> bool {
    location.start <= range.end && range.start <= location.end && is_in(location, path)
}

/// Whether `location` lies on a line that `range` meets.
pub fn shares_a_line(location: &Location, path: &Path, range: &std::ops::Range<usize>) -> bool {
    let file = &location.file;
    let line = |offset| file.line_range(file.line_of(offset));
    touches(location, path, &(line(range.start).start..line(range.end).end))
}

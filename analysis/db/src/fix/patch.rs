//! Applies edits, and carries offsets across them.

use crate::report::{Edit, Fix};
use crate::source::{Location, SourceFile};
use std::ops::Range;
use std::path::Path;

/// Sorts `edits` and joins those that touch. Says whether there are any, and none overlap.
pub(super) fn normalize(edits: &mut Vec<Edit>) -> bool {
    edits.sort_by(|one, other| one.location.cmp(&other.location));
    edits.dedup();
    edits.dedup_by(|next, last| {
        let touches = next.location.path() == last.location.path()
            && next.location.start == last.location.end;
        if touches {
            last.location.end = next.location.end;
            last.text += &next.text;
        }
        touches
    });
    !edits.is_empty()
        && edits.is_sorted_by(|one, next| {
            one.location.path() != next.location.path() || one.location.end < next.location.start
        })
}

fn in_file<'a>(edits: &'a [Edit], path: &'a Path) -> impl DoubleEndedIterator<Item = &'a Edit> {
    edits.iter().filter(move |edit| edit.location.path() == path)
}

/// The patched text of `file`, if any edit is in it.
pub(super) fn apply(edits: &[Edit], file: &SourceFile) -> Option<String> {
    in_file(edits, file.path()).next()?;
    let mut text = file.text().to_owned();
    for edit in in_file(edits, file.path()).rev() {
        text.replace_range(edit.location.range(), &edit.text);
    }
    Some(text)
}

/// Where `location` is after the edits. It grows to take in those that replace a part of it.
pub(super) fn forward(edits: &[Edit], location: &Location) -> Range<usize> {
    let mut moved = location.range();
    for Edit { location: old, text } in in_file(edits, location.path()).rev() {
        let shift = |offset: usize| offset.max(old.end) - old.end + old.start + text.len();
        moved.start =
            if old.end <= location.start { shift(moved.start) } else { moved.start.min(old.start) };
        moved.end = if old.start < location.end { shift(moved.end) } else { moved.end };
    }
    moved
}

/// One fix that does `first` and then `second`, whose places are in the text that `first` made.
pub(super) fn then(first: &Fix, second: &Fix) -> Option<Fix> {
    let mut edits = first.edits.clone();
    for Edit { location, text } in &second.edits {
        let mut back = location.clone();
        for Edit { location: old, text } in in_file(&first.edits, location.path()) {
            back.file = old.file.clone();
            if old.start + text.len() <= back.start {
                (back.start, back.end) = (
                    back.start - text.len() + old.range().len(),
                    back.end - text.len() + old.range().len(),
                );
            } else if old.start < back.end {
                return None;
            }
        }
        edits.push(Edit { location: back, text: text.clone() });
    }
    // The second title's line numbers are those of the patched text.
    let action = second.title.split(" after line").next()?.split(" before line").next()?;
    let (initial, rest) = action.split_at_checked(1)?;
    let title = if first.title.starts_with(action) {
        first.title.clone() + ", and another"
    } else {
        format!("{}, and {}{rest}", first.title, initial.to_lowercase())
    };
    Some(Fix { title, edits })
}

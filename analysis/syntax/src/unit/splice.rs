//! An edited unit, made by reading again only the declarations that the edit touches.

use super::Unit;
use super::layout::{Declaration, Layout, Stream};
use crate::preprocess::{IgnoreComment, Options, Output, Record, preprocess_part};
use crate::source_map::Place;
use crate::token::Token;
use crate::{Lexed, type_names};
use std::ops::Range;
use std::sync::Arc;

/// The number of the text that is read again, among the files.
const PART: u32 = u32::MAX - 1;

pub(super) struct Splice {
    pub layout: Layout,
    /// Indices of the original's chunks.
    pub replaced: Range<usize>,
    pub shift: Shift,
}

/// Carries places into the edited text.
pub(super) struct Shift {
    file: u32,
    /// The bytes that differ, in the original.
    changed: Range<u32>,
    /// Where they end now.
    end: u32,
    /// Where the text that is read again starts.
    part: u32,
}

impl Shift {
    fn between(file: u32, old: &[u8], new: &[u8]) -> Self {
        let same = |pair: &(&u8, &u8)| pair.0 == pair.1;
        let head = old.iter().zip(new).take_while(same).count();
        let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(same).count();
        Self {
            file,
            changed: head as u32..(old.len() - tail) as u32,
            end: (new.len() - tail) as u32,
            part: 0,
        }
    }

    fn offset(&self, old: u32) -> u32 {
        if old >= self.changed.end {
            old - self.changed.end + self.end
        } else {
            old.min(self.changed.start)
        }
    }

    pub fn apply(&self, place: &mut Place) {
        if place.file == PART {
            *place = Place {
                file: self.file,
                start: self.part + place.start,
                end: self.part + place.end,
            };
        } else if place.file == self.file {
            (place.start, place.end) = (self.offset(place.start), self.offset(place.end));
        }
    }
}

impl Splice {
    /// The index that a chunk of the original has now.
    pub fn moved(&self, index: usize) -> Option<usize> {
        match index.checked_sub(self.replaced.end) {
            Some(later) => Some(self.replaced.start + self.layout.chunks.len() + later),
            None => (index < self.replaced.start).then_some(index),
        }
    }
}

impl Unit {
    /// What [`Unit::new`] would give if the file with this number had the text `new` in place of `old`,
    /// but that a later `__LINE__` keeps its value. `None` if the edit may reach beyond the declarations
    /// that it is in, or if this unit is an edited one.
    pub fn edited(&self, file: u32, [old, new]: [&str; 2], options: Options<'_>) -> Option<Self> {
        let (whole, language) = (&self.whole, options.language);
        if self.splice.is_some()
            || self.record.is_truncated
            || self.chunks.iter().any(|it| it.unmatched.is_some())
        {
            return None;
        }
        let mut shift = Shift::between(file, old.as_bytes(), new.as_bytes());
        let (touched, bytes) = whole.layout.around(&shift)?;
        let (first, last) = (touched.first()?, touched.last()?);
        let replaced = first.chunks.start..last.chunks.end;
        let namespace = &self.chunks[replaced.start].namespace;
        let is_inside = |place: &Place| place.file == file && bytes.contains(&place.start);
        let before = Lexed::new(old.get(bytes.start as usize..bytes.end as usize)?);
        // An `ignore` comment above the text covers its first lines.
        let is_retargeted = |it: &IgnoreComment| {
            it.place.file == file
                && it.place.start < bytes.start
                && !old
                    .get(it.target.end as usize..shift.changed.start as usize)
                    .is_some_and(|it| it.contains('\n'))
        };
        if !before.is_self_contained()
            || self.record.ignores.iter().any(is_retargeted)
            || self.record.problems.iter().any(|it| is_inside(&it.place))
        {
            return None;
        }

        shift.part = bytes.start;
        let text = new.get(bytes.start as usize..shift.offset(bytes.end) as usize)?;
        let mut lexed = Lexed::new(text);
        let lines =
            new.as_bytes()[..bytes.start as usize].iter().filter(|&&it| it == b'\n').count();
        lexed.lexemes.iter_mut().for_each(|it| it.line += lines as u32);
        // A comment or a quote may have swallowed the end.
        lexed
            .lexemes
            .last()
            .filter(|it| (it.start as usize, it.end as usize) == (text.len() - 1, text.len()))?;
        let mut stream = Stream::default();
        let emit = |placed, history| stream.push(placed, history, language);
        let Output { record: own, map, .. } =
            preprocess_part(lexed, PART, (&whole.history, first.history), options, emit)?;
        let earlier = Vec::from_iter(
            self.chunks[replaced.clone()].iter().flat_map(|it| it.tokens.iter().cloned()),
        );
        if !is_balanced(stream.tokens.iter())
            || type_names::declared(&stream.tokens, language)
                != type_names::declared(&earlier, language)
        {
            return None;
        }
        whole.type_names.mark(&mut stream.tokens);
        let count = stream.tokens.len();
        let layout = stream.into_layout(map, namespace, language);
        let ends_alike = layout
            .declarations
            .last()
            .is_some_and(|it| (it.tokens.end, it.is_function) == (count, last.is_function));
        let is_new = |chunk: &Arc<crate::Chunk>| {
            chunk.unmatched.is_none()
                && self.index_of(chunk.id).is_none_or(|at| replaced.contains(&at))
        };
        if !ends_alike || !layout.chunks.iter().all(is_new) {
            return None;
        }
        let chunks =
            [&self.chunks[..replaced.start], &layout.chunks, &self.chunks[replaced.end..]].concat();
        let record = merged(&self.record, own, &shift, &is_inside);
        Some(Self {
            record,
            chunks,
            whole: Arc::clone(whole),
            splice: Some(Splice { layout, replaced, shift }),
        })
    }
}

/// No brace closes one that was opened before the tokens, and none stays open.
fn is_balanced<'t>(mut tokens: impl Iterator<Item = &'t Token>) -> bool {
    let step = |depth: u32, token: &Token| match token.word() {
        "{" => Some(depth + 1),
        "}" => depth.checked_sub(1),
        _ => Some(depth),
    };
    tokens.try_fold(0, step) == Some(0)
}

impl Layout {
    /// The fewest declarations whose text holds the change between two tokens that no macro made,
    /// and that text.
    fn around(&self, shift: &Shift) -> Option<(&[Declaration], Range<u32>)> {
        let written = |token: usize| {
            Some(self.origins[token])
                .filter(|it| it.step.is_none() && it.place.file == shift.file)
                .map(|it| it.place)
        };
        let ends = |it: &Declaration| {
            let last = self.chunks[it.chunks.start].tokens.last()?;
            written(it.tokens.end - 1).filter(|_| matches!(last.word(), "}" | ";"))
        };
        let all = &self.declarations[..];
        let starts = Vec::from_iter(
            (0..all.len()).filter_map(|at| Some((at, written(all[at].tokens.start)?))),
        );
        // A file that is read twice has its declarations twice.
        if !starts.is_sorted_by(|one, next| one.1.start < next.1.start) {
            return None;
        }
        let &(first, start) = starts.iter().rfind(|it| it.1.end < shift.changed.start)?;
        let is_after = |it: &(usize, Place)| it.1.start >= shift.changed.end;
        let (last, end) =
            (first..all.len()).filter_map(|at| Some((at, ends(&all[at])?))).find(is_after)?;
        let touched = &all[first..=last];
        // Between two of them a namespace may open or close.
        let are_adjacent =
            touched.windows(2).all(|pair| pair[0].tokens.end == pair[1].tokens.start);
        are_adjacent.then_some((touched, start.start..end.end))
    }
}

/// The original's record, with `own` in place of what it says of the text that was read again.
fn merged(
    original: &Record,
    own: Record,
    shift: &Shift,
    is_inside: &dyn Fn(&Place) -> bool,
) -> Record {
    let mut record = original.clone();
    record.reads_architecture |= own.reads_architecture;
    record.skipped.retain(|it| !is_inside(it));
    record.hidden.retain(|it| !is_inside(&it.directive));
    record.ignores.retain(|it| !is_inside(&it.place));
    record.skipped.extend(own.skipped);
    record.hidden.extend(own.hidden);
    record.ignores.extend(own.ignores);
    let hidden = record
        .hidden
        .iter_mut()
        .flat_map(|it| [&mut it.directive, &mut it.branch].into_iter().chain(&mut it.chosen));
    let ignores = record.ignores.iter_mut().flat_map(|it| [&mut it.place, &mut it.target]);
    let problems = record.problems.iter_mut().map(|it| &mut it.place);
    record
        .skipped
        .iter_mut()
        .chain(hidden)
        .chain(ignores)
        .chain(problems)
        .for_each(|it| shift.apply(it));
    record
}

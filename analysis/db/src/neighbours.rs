//! Who else may touch the memory of the access at a place.

use crate::checked::Checked;
use crate::source::Location;
use ldls_model::{AccessKind, Mode, Model};
use std::collections::BTreeSet;

/// An access, and the accesses of other threads that may meet it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sharing {
    pub place: Location,
    pub neighbours: BTreeSet<Neighbour>,
    /// False when a part of the region was not understood, so that there may be more.
    pub is_complete: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbour {
    pub place: Location,
    pub kind: AccessKind,
    pub is_atomic: bool,
}

/// For the innermost access around `at`, over every region and launch that makes it.
pub(crate) fn sharing(checked: &Checked<'_>, at: &Location) -> Option<Sharing> {
    let spans_of = |model: &Model| -> Vec<_> {
        let mut spans: Vec<_> = model.accesses.iter().map(|access| access.point.span).collect();
        spans.sort_by_key(|span| (span.start, span.end));
        spans.dedup();
        let located = spans.into_iter().map(|span| (span, checked.written(span)));
        located.filter(|(_, place)| place.contains(at)).collect()
    };
    let around: Vec<_> = (checked.solved.iter().map(|solved| &*solved.model))
        .flat_map(|model| {
            spans_of(model).into_iter().map(move |(span, place)| (model, span, place))
        })
        .collect();
    let (.., place) = around.iter().min_by_key(|(.., place)| place.range().len())?;
    let mut sharing =
        Sharing { place: place.clone(), neighbours: BTreeSet::new(), is_complete: true };
    for (model, span, _) in around.iter().filter(|(.., own)| own == place) {
        sharing.is_complete &=
            model.gaps.is_empty() && checked.doubt(model.header.span.chunk).is_none();
        let neighbours = ldls_solve::neighbours(model, *span).into_iter().map(|access| Neighbour {
            place: checked.written(access.point.span),
            kind: access.kind,
            is_atomic: matches!(access.mode, Mode::Atomic { .. }),
        });
        sharing.neighbours.extend(neighbours);
    }
    Some(sharing)
}

//! Who else may touch the memory of an access in its phase, whether or not that is a race.

use crate::Analysis;
use indexmap::IndexSet;
use ldls_model::{Access, AccessKind, Mode, Model};
use ldls_syntax::ast::Span;

/// The accesses by which another thread may reach the bytes of those written at `span`, with
/// nothing to order the two. They are the ones that a plain store there would race with.
pub fn neighbours(model: &Model, span: Span) -> Vec<&Access> {
    let mut stored = model.clone();
    for access in stored.accesses.iter_mut().filter(|access| access.point.span == span) {
        (access.kind, access.mode, access.stored) = (AccessKind::Write, Mode::Plain, None);
    }
    let mut spans = IndexSet::new();
    let mut analysis = Analysis::new(&stored);
    analysis.check_channels();
    for race in analysis.find_races() {
        let [first, second] = race.accesses.map(|access| access.point.span);
        spans.extend((first == span).then_some(second).or((second == span).then_some(first)));
    }
    model.accesses.iter().filter(|access| spans.contains(&access.point.span)).collect()
}

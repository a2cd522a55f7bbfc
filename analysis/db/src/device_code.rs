//! A unit's kernels as input for a compiler, without the host code around them.

use crate::report::Region;
use crate::source::{Location, SourceFile};
use crate::text::Preprocessed;
use ldls_syntax::ast::Name;
use ldls_syntax::{Excerpts, PartId, Place, UnreadHeader};
use std::path::Path;
use std::sync::Arc;

pub struct DeviceCode {
    excerpts: Excerpts,
    kernels: Vec<(PartId, Vec<Name>, Place)>,
    sources: Vec<Arc<SourceFile>>,
}

impl DeviceCode {
    pub(crate) fn new(Preprocessed { unit, sources, .. }: Preprocessed) -> Self {
        let excerpts = Excerpts::new(unit);
        Self { kernels: excerpts.kernels().collect(), excerpts, sources }
    }

    /// The headers that the text leaves to the compiler, in the order of their inclusion.
    pub fn unread_headers(&self) -> &[UnreadHeader] {
        &self.excerpts.unit().record().unread
    }

    /// The kernel's definition. The region may have been found with other macros than this code.
    pub fn kernel(&self, region: &Region) -> Option<PartId> {
        let Location { file, start, end } = &region.name_location;
        let is_there = |place: &Place| {
            self.sources[place.file as usize].path() == file.path()
                && (*start..*end).contains(&(place.start as usize))
        };
        let mut kernels = self.kernels.iter();
        kernels.find(|it| it.1.last() == region.path.last() && is_there(&it.2)).map(|it| it.0)
    }

    /// The names that a part may declare.
    pub fn names(&self, part: PartId) -> &[Name] {
        self.excerpts.names(part)
    }

    /// Spares the compiler a part that it rejects: first a function's body, then all of it. Gives
    /// `false` if nothing was left.
    pub fn leave_out(&mut self, part: PartId) -> bool {
        self.excerpts.leave_out(part)
    }

    /// The preprocessed declarations that `kernels` and the C++ text `mentions` reach. `#line`
    /// gives each token the user's line, in the file that `file_name` names.
    pub fn text(
        &self,
        kernels: &[PartId],
        mentions: &str,
        file_name: &dyn Fn(PartId, &Path) -> String,
    ) -> String {
        let source = |place: Place| &self.sources[place.file as usize];
        self.excerpts.text(
            kernels,
            mentions,
            &|part, place| file_name(part, source(place).path()),
            &|place| source(place).line_of(place.start as usize) + 1,
        )
    }
}

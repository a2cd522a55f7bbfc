//! What can be wrong with the input.

use crate::source_map::Place;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub kind: ProblemKind,
    pub message: String,
    pub place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ProblemKind {
    MissingHeader,
    /// A directive or a macro call is malformed.
    Preprocessor,
    /// `#error` was reached.
    ErrorDirective,
    Syntax,
    /// An `// ldls:` comment is malformed or misplaced.
    Annotation,
    /// The input is past a limit, and some or all of it was not read.
    Limit,
}

impl ProblemKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::MissingHeader => "missing-header",
            Self::Preprocessor => "preprocessor",
            Self::ErrorDirective => "error-directive",
            Self::Syntax => "syntax-error",
            Self::Annotation => "bad-annotation",
            Self::Limit => "limit",
        }
    }
}

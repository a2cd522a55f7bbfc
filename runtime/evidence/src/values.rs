//! The sizes and scalars of a run, and where each came from.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    /// A flag, an annotation, a setting or a saved launch.
    User,
    /// The launch site and its callers.
    Host,
    /// An assertion or a listed assumption leaves no other value.
    Assumption,
    Guess,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Value {
    /// As an annotation has it: `block`, `grid`, `n`. Dynamic shared memory is `shared bytes`.
    pub name: String,
    pub value: String,
    pub origin: Origin,
}

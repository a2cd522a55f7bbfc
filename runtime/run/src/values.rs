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

/// What a run makes up where the static check chose nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guesses {
    /// For the first integer, and how far each further one lies from the one before.
    pub first: i64,
    pub step: i64,
    /// Flags and floats are not the usual ones.
    pub is_second: bool,
    /// The threads of a block, if it and the grid are to have one dimension only.
    pub flat_block: Option<u32>,
}

impl Default for Guesses {
    fn default() -> Self {
        Self { first: 128, step: 32, is_second: false, flat_block: None }
    }
}

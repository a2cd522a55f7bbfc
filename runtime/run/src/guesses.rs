//! What a run makes up where the static check chose nothing.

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

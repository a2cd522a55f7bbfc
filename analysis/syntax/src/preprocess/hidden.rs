//! The kernels and OpenMP regions in branches that a macro ruled out.

use crate::ast::Name;
use crate::lexer::Lexeme;
use crate::source_map::Place;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HiddenRegions {
    /// The `#if`, `#elif` or `#else` of the branch.
    pub directive: Place,
    pub branch: Place,
    /// The directive of an earlier branch that was taken in its place.
    pub chosen: Option<Place>,
    /// Those that the conditions name.
    pub macros: Vec<Name>,
    pub kernels: usize,
    pub directives: usize,
}

/// How many kernels the tokens define, and how many of their directives start threads.
pub(super) fn count_regions(lexemes: &[Lexeme]) -> (usize, usize) {
    let (mut kernels, mut directives, mut is_in_head) = (0, 0, false);
    for line in lexemes.chunk_by(|_, next| !next.starts_line) {
        let word = |at: usize| line.get(at).map_or("", |it| it.token.text.as_str());
        if word(0) == "#" {
            let is_region = [word(1), word(2)] == ["pragma", "omp"]
                && matches!(
                    (word(3), word(4)),
                    ("parallel" | "teams", _) | ("target", "teams" | "parallel")
                );
            directives += usize::from(is_region);
            continue;
        }
        for text in (0..line.len()).map(word) {
            kernels += usize::from(is_in_head && text == "{");
            is_in_head = text == "__global__" || is_in_head && !matches!(text, "{" | ";");
        }
    }
    (kernels, directives)
}

//! Text to syntax trees: the preprocessor, the tree-sitter parse, and OpenMP directives.

pub mod ast;
mod language;
pub mod omp;
mod paths;
mod problem;
mod program;

pub use language::Language;
pub use paths::normalize_path;
pub use problem::ProblemKind;
pub use program::Program;

//! Text to syntax trees: the preprocessor, the tree-sitter parse, and OpenMP directives.

pub mod ast;
pub mod omp;
mod program;

pub use program::Program;

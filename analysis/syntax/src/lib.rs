//! Text to syntax trees: the preprocessor, the tree-sitter parse, and OpenMP directives.
//!
//! A [`Unit`] is a preprocessed file, split into top-level [`Chunk`]s. A chunk is parsed only when
//! something asks for it, and its parse depends on nothing but the chunk.

mod annotation;
pub mod ast;
mod calls;
mod chunk;
mod dialect;
mod excerpt;
mod keywords;
mod language;
mod lexer;
pub mod limits;
mod literal;
mod lookup;
mod methods;
pub mod omp;
mod outline;
mod parse;
mod paths;
mod preprocess;
mod problem;
mod program;
mod source_map;
mod split;
mod symbols;
mod text_program;
mod token;
mod type_names;
mod unit;
pub mod walk;

pub use annotation::{BUFFER_CONTENTS, check_argument, integer_argument, names_array_file};
pub use calls::Calls;
pub use chunk::Chunk;
pub use dialect::{AMD_GPU, AmdGpu, Dialect, architecture_name};
pub use excerpt::{Excerpts, PartId};
pub use language::Language;
pub use lexer::Lexed;
pub use lookup::Lookup;
pub use outline::{Landmark, outline};
pub use parse::{Parsed, SyntaxError};
pub use paths::normalize_path;
pub use preprocess::{
    Compiler, Files, HiddenRegions, IgnoreComment, Options, Record, UnreadHeader,
};
pub use problem::{Problem, ProblemKind};
pub use program::{Program, Stated};
pub use source_map::{Place, Written};
pub use symbols::{Symbols, symbol_name};
pub use text_program::TextProgram;
pub use unit::Unit;

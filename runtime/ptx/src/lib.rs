//! PTX as a tree that can be parsed, edited and printed.
//!
//! The tree is syntactic: an instruction is an opcode, modifiers and operands, so that one this
//! crate has never heard of still survives a round trip. `Display` prints text that ptxas accepts.

mod dwarf;
mod lexer;
mod parser;
mod printer;
mod tree;
mod types;

pub use parser::{ParseError, parse, parse_statements};
pub use tree::*;
pub use types::{Space, Type};

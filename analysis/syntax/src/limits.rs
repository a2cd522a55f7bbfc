//! Bounds on the input, far above what real code needs.

/// Bytes in one file.
pub const FILE_BYTES: usize = 16 << 20;
/// Files open at once.
pub const INCLUDE_DEPTH: usize = 200;
/// Tokens read from files or made by macros, in one translation unit.
pub const UNIT_TOKENS: usize = 6_000_000;
/// Macro calls inside each other's arguments, and parentheses in one `#if`.
pub const MACRO_NESTING: usize = 256;
/// Tokens in one top-level declaration.
pub const CHUNK_TOKENS: usize = 500_000;
/// Tokens in one initialiser of literals whose values are kept.
pub const TABLE_TOKENS: usize = 20_000;
/// Levels of one syntax tree.
pub const NESTING: usize = 1000;
/// Problems that the preprocessor reports for one translation unit.
pub const PROBLEMS: usize = 100;

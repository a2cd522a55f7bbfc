//! Inline PTX. An instruction that is not listed here is a gap.

mod asynchronous;
mod barriers;
mod ordinary;
mod registers;
mod snippet;

pub use snippet::exec_ptx;

//! The classes of the C++, CUDA, CUB and HIP headers, as C++ that states their effects.

use ldls_syntax::TextProgram;
use ldls_syntax::ast::ChunkId;
use std::sync::OnceLock;

const SOURCE: &str = concat!(
    include_str!("../../prelude/std.hpp"),
    include_str!("../../prelude/algorithms.hpp"),
    include_str!("../../prelude/values.hpp"),
    include_str!("../../prelude/atomic.hpp"),
    include_str!("../../prelude/cuda.hpp"),
    include_str!("../../prelude/async.hpp"),
    include_str!("../../prelude/cub.hpp"),
    include_str!("../../prelude/hip.hpp"),
);

pub fn prelude() -> &'static TextProgram {
    static PRELUDE: OnceLock<TextProgram> = OnceLock::new();
    PRELUDE.get_or_init(|| TextProgram::new("prelude.cu", SOURCE))
}

pub fn is_in_prelude(chunk: ChunkId) -> bool {
    prelude().unit().index_of(chunk).is_some()
}

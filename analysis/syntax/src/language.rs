//! The three dialects.

use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Language {
    C,
    Cpp,
    Cuda,
}

impl Language {
    /// Goes by the extension, except that CUDA's keywords make any file CUDA.
    pub fn detect(path: &Path, text: &str) -> Self {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("cu" | "cuh") => Self::Cuda,
            Some("c") if !text.contains("__global__") => Self::C,
            _ if text.contains("__global__") || text.contains("__device__") => Self::Cuda,
            _ => Self::Cpp,
        }
    }
}

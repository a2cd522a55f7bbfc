//! The three languages. HIP is read as CUDA is.

use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Language {
    C,
    Cpp,
    Cuda,
}

impl Language {
    /// Goes by the extension, except that CUDA's keywords and HIP's headers make any file CUDA.
    pub fn detect(path: &Path, text: &str) -> Self {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("cu" | "cuh" | "hip") => Self::Cuda,
            Some("c") if !text.contains("__global__") => Self::C,
            _ if ["__global__", "__device__", "hip/hip_"].iter().any(|it| text.contains(it)) => {
                Self::Cuda
            }
            _ => Self::Cpp,
        }
    }
}

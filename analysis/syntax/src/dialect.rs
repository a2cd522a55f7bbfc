//! HIP, and the AMD GPUs that it is built for. See "Processors" in LLVM's "User Guide for AMDGPU Backend".

use std::fmt;

/// The macro through which settings name an [`AmdGpu::architecture`].
pub const AMD_GPU: &str = "__LDLS_AMD_GPU__";

const AMD: u32 = 1 << 20;
const WIDE: u32 = 1 << 19;
/// Earlier GPUs have only wavefronts of 64 lanes.
const FIRST_RDNA: u32 = 0x1000;

/// How a unit differs from CUDA.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dialect {
    pub is_hip: bool,
    /// `None` for an NVIDIA GPU, for which HIP can be built too.
    pub gpu: Option<AmdGpu>,
}

impl Dialect {
    /// Gives the names of CUDA's runtime in `text` their spelling in this dialect.
    pub fn spell(self, text: &str) -> String {
        let is_in_name = |c: char| c.is_alphanumeric() || c == '_';
        let spelled = |word: &str| match word.strip_prefix("cuda") {
            Some(rest) if self.is_hip && rest.starts_with(char::is_uppercase) => {
                format!("hip{rest}")
            }
            _ => word.to_owned(),
        };
        text.split_inclusive(|c| !is_in_name(c)).map(spelled).collect()
    }
}

/// A processor, and the width of its wavefronts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AmdGpu(u32);

impl AmdGpu {
    /// These two stand for all, where none is named.
    pub const NARROW: Self = Self(AMD | 0x1100);
    pub const WIDE: Self = Self(AMD | WIDE | 0x90a);

    /// Takes `gfx90a`, `gfx942:xnack-` and `gfx10-3-generic`.
    pub fn parse(name: &str) -> Option<Self> {
        let name = name.strip_prefix("gfx")?.split(':').next()?;
        let digits = match name.strip_suffix("-generic") {
            Some(family) if family.contains('-') => family.replace('-', "") + "0",
            Some(family) => format!("{family}00"),
            None => name.to_owned(),
        };
        let number =
            u32::from_str_radix(&digits, 16).ok().filter(|it| (0x600..0x2000).contains(it))?;
        Some(Self(AMD | number | if number < FIRST_RDNA { WIDE } else { 0 }))
    }

    /// A number that no value of `__CUDA_ARCH__` is, so that one list can hold both.
    pub fn architecture(self) -> u32 {
        self.0
    }

    pub fn of_architecture(value: u32) -> Option<Self> {
        (value & AMD != 0).then_some(Self(value))
    }

    /// As `-mwavefrontsize64` makes it.
    pub fn widened(self) -> Self {
        Self(self.0 | WIDE)
    }

    pub fn lanes(self) -> u32 {
        if self.0 & WIDE == 0 { 32 } else { 64 }
    }

    fn number(self) -> u32 {
        self.0 & (WIDE - 1)
    }

    /// What clang defines for it, as `-D` spells them.
    pub fn macros(self) -> [String; 7] {
        let lanes = self.lanes();
        [
            "__HIP_PLATFORM_AMD__".into(),
            "__AMDGCN__".into(),
            "__AMDGPU__".into(),
            format!("__{self}__"),
            format!("__GFX{:x}__", self.number() >> 8),
            format!("__AMDGCN_WAVEFRONT_SIZE={lanes}"),
            format!("__AMDGCN_WAVEFRONT_SIZE__={lanes}"),
        ]
    }
}

impl fmt::Display for AmdGpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "gfx{:x}", self.number())
    }
}

/// `sm_90`, or `gfx90a, with 64 lanes in a wavefront`.
pub fn architecture_name(value: u32) -> String {
    match AmdGpu::of_architecture(value) {
        Some(gpu) => format!("{gpu}, with {} lanes in a wavefront", gpu.lanes()),
        None => format!("sm_{}", value / 10),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_processor_decides_the_width() {
        let read = |name| AmdGpu::parse(name).map(|it| format!("{it} {}", it.lanes()));
        assert_eq!(read("gfx942:sramecc+:xnack-").unwrap(), "gfx942 64");
        assert_eq!(read("gfx10-3-generic").unwrap(), "gfx1030 32");
        assert_eq!(read("gfx9-generic").unwrap(), "gfx900 64");
        assert!(
            ["gfx", "gfx9", "gfx90z", "sm_90", "gfx123456"].map(read).iter().all(Option::is_none)
        );
    }
}

//! What a unit is checked for: values of `__CUDA_ARCH__`, and AMD GPUs.

use crate::inputs::Settings;
use ldls_syntax::{AMD_GPU, AmdGpu, Dialect};

const ARCHITECTURE: &str = "__CUDA_ARCH__";
/// nvcc's macro for all the architectures of a build. Defining it says which to check.
pub const ARCHITECTURE_LIST: &str = "__CUDA_ARCH_LIST__";
/// Every generation since Volta. The first is the predefined one.
const SUPPORTED: [u32; 8] = [800, 900, 750, 1000, 860, 890, 1200, 700];

fn stated(settings: &Settings, name: &str) -> Option<Vec<u32>> {
    let value =
        settings.defines.iter().rev().find_map(|it| it.strip_prefix(name)?.strip_prefix('='))?;
    Some(value.split(',').filter_map(|it| it.trim().parse().ok()).collect())
}

fn named(settings: &Settings) -> Option<Vec<u32>> {
    stated(settings, ARCHITECTURE).or_else(|| stated(settings, ARCHITECTURE_LIST))
}

/// The NVIDIA architecture that the settings put first, if they do.
pub fn chosen_architecture(settings: &Settings) -> Option<u32> {
    named(settings)?.first().copied().filter(|&it| AmdGpu::of_architecture(it).is_none())
}

/// The one that is checked first, and the others.
pub(crate) fn architectures(settings: &Settings, dialect: Dialect) -> (u32, Vec<u32>) {
    let all = named(settings).unwrap_or_else(|| match dialect.gpu {
        Some(_) => [AmdGpu::NARROW, AmdGpu::WIDE].map(AmdGpu::architecture).into(),
        None => SUPPORTED.into(),
    });
    all.split_first().map_or((SUPPORTED[0], Vec::new()), |(first, others)| (*first, others.into()))
}

/// The settings under which the unit is read for `architecture`, or for the first.
pub(crate) fn built_for(settings: &Settings, architecture: Option<u32>) -> Settings {
    let value = architecture.or_else(|| {
        named(settings)?.first().copied().filter(|_| stated(settings, ARCHITECTURE).is_none())
    });
    let mut settings = settings.clone();
    let name =
        |value| if AmdGpu::of_architecture(value).is_some() { AMD_GPU } else { ARCHITECTURE };
    settings.defines.extend(value.map(|value| format!("{}={value}", name(value))));
    settings
}

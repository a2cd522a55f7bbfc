//! The unit as nvcc will see it: with the flags that only compilers get, and nvcc's own macros.

use std::path::Path;

use ldls_analysis::{ARCHITECTURE_LIST, chosen_architecture};
use ldls_toolchain::{DEFAULT_ARCHITECTURE, architecture};

use crate::config::CompilerFlags;
use crate::report::Report;
use crate::run::{architecture_flag, wanted_architecture};
use crate::unit::Unit;

const ARCHITECTURE: &str = "__CUDA_ARCH__";
/// nvcc defines these itself.
pub(super) const OWN_MACROS: [&str; 5] = [
    ARCHITECTURE,
    "__CUDACC_VER_MAJOR__",
    "__CUDACC_VER_MINOR__",
    "CUDA_VERSION",
    "CUDART_VERSION",
];

/// `release` is the toolkit's major and minor version.
pub(super) fn as_compiled(unit: &Unit, release: Option<(u32, u32)>) -> Unit {
    let (mut settings, mut toolchain) = (unit.settings.clone(), unit.toolchain.clone());
    let further = CompilerFlags::parse(toolchain.flags.clone(), Path::new("."));
    settings.include_dirs.extend(further.include_dirs);
    settings.defines.extend(further.defines);

    let (mut own, chosen) = (Vec::new(), chosen_architecture(&settings).map(|it| it / 10));
    match (architecture(&toolchain.flags), chosen.or(wanted_architecture(unit))) {
        (None, Some(number)) if number > DEFAULT_ARCHITECTURE => {
            toolchain.flags.push(architecture_flag(number));
            settings
                .defines
                .extend(chosen.is_none().then(|| format!("{ARCHITECTURE_LIST}={number}0")));
        }
        // Code for GPUs before Volta defines what today's headers have.
        (_, Some(..70)) => settings.defines.push(format!("{ARCHITECTURE}=700")),
        _ => {}
    }
    if let Some((major, minor)) = release {
        let version = 1000 * major + 10 * minor;
        own.extend(OWN_MACROS[1..].iter().copied().zip([major, minor, version, version]));
    }
    settings.defines.splice(0..0, own.iter().map(|(name, value)| format!("{name}={value}")));
    Unit {
        path: unit.path.clone(),
        name: unit.name.clone(),
        compiler: unit.compiler.clone(),
        stated: unit.stated.clone(),
        project: unit.project.clone(),
        report: Report { dialect: unit.report.dialect, ..Report::default() },
        settings,
        toolchain,
    }
}

/// The unit as it is built for another architecture than its first.
pub(super) fn retargeted(unit: &Unit, value: u32) -> Unit {
    let mut unit = unit.clone();
    unit.settings.defines.push(format!("{ARCHITECTURE_LIST}={value}"));
    unit
}

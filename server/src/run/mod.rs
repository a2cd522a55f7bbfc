//! Run checks: compiles and executes the code, and attaches what happened to the report.

mod attempts;
mod build;
mod claims;
mod findings;
mod instances;
mod kernels;
mod plan;
mod program;
mod scenario;
mod series;
mod streams;
mod study;
mod wavefronts;

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub use kernels::check_kernels;
use ldls_analysis::{ARCHITECTURE_LIST, RegionKind, chosen_architecture};
use ldls_device::cores;
pub use ldls_program::child_main;
use ldls_program::{Compilers, find_compiler, find_libomp};
pub use ldls_toolchain::show_commands;
use ldls_toolchain::{Flags, Nvcc, architecture};
pub use program::check_program;

use crate::config::Toolchain;
use crate::job::{RunJob, ToolStatus};
use crate::source;
use crate::unit::Unit;

/// That CUDA 13 compiles for.
const OLDEST_ARCHITECTURE: u32 = 75;
const HOPPER: u32 = 90;
const GPU_TEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A folder that was only downloaded may name any program as its nvcc.
pub fn doctor(toolchain: &Toolchain, is_trusted: bool) -> Vec<ToolStatus> {
    let nvcc = Nvcc::find(toolchain.nvcc.as_deref()).and_then(|nvcc| {
        let version = match is_trusted || toolchain.nvcc.is_none() {
            true => nvcc.version()?,
            false => "named by ldls.toml, and not started; --trust-config tests it".into(),
        };
        Ok(format!("{} ({version})", nvcc.path().display()))
    });
    let shown = |path: PathBuf| path.display().to_string();
    let compiler = |is_c| find_compiler(&compilers(toolchain), is_c).map(shown);
    let needed = |by: &str, found: Result<String, ldls_toolchain::Error>| {
        found.map_err(|error| format!("needed by {by}: {error}"))
    };
    let gpu = ldls_run::Gpu::find(GPU_TEST_TIMEOUT)
        .and_then(|gpu| gpu.test().map_err(|error| error.to_string()));
    let tools = [
        ("nvcc", needed("run checks of CUDA code", nvcc)),
        ("C compiler", needed("--run-main", compiler(true))),
        ("C++ compiler", needed("nvcc and --run-main", compiler(false))),
        ("libomp", needed("--run-main of OpenMP code", find_libomp().map(shown))),
        ("CPU device", Ok("built in".into())),
        ("CUDA device", gpu.map_err(|cause| format!("optional, for --device cuda: {cause}"))),
    ];
    tools.into_iter().map(|(name, found)| ToolStatus { name, found }).collect()
}

/// Whether installing nvcc would let the unit's kernels be run.
pub fn lacks_nvcc(unit: &Unit) -> bool {
    let has_kernels =
        unit.report.regions.iter().any(|it| it.analysis.kind == RegionKind::CudaKernel);
    has_kernels && unit.toolchain.nvcc.is_none() && Nvcc::find(None).is_err()
}

fn compilers(toolchain: &Toolchain) -> Compilers {
    let Toolchain { nvcc, cc, cxx, .. } = toolchain.clone();
    Compilers { nvcc, cc, cxx }
}

/// The one that the settings name, or else the oldest that has what the kernels use.
fn wanted_architecture(unit: &Unit) -> Option<u32> {
    let mut launches = unit.report.regions.iter().flat_map(|it| &it.analysis.launches);
    let needed = launches.any(|it| it.launch.needs_hopper).then_some(HOPPER);
    chosen_architecture(&unit.settings).map(|value| value / 10).or(needed)
}

/// Only the variant with `a` has all of Hopper's instructions.
fn architecture_flag(number: u32) -> String {
    format!("-arch=compute_{number}{}", if number == HOPPER { "a" } else { "" })
}

/// nvcc defines the architecture's macros itself.
fn flags(unit: &Unit) -> Flags {
    let (mut defines, mut extra) = (unit.settings.defines.clone(), unit.toolchain.flags.clone());
    defines.retain(|define| !define.starts_with(ARCHITECTURE_LIST));
    let dialect = unit.report.dialect;
    let platform =
        dialect.gpu.map_or(vec!["__HIP_PLATFORM_NVIDIA__".into()], |gpu| gpu.macros().into());
    let is_given =
        |name: &String| defines.iter().any(|it| it.split('=').next() == name.split('=').next());
    let platform =
        Vec::from_iter(platform.into_iter().filter(|it| dialect.is_hip && !is_given(it)));
    defines.extend(platform);
    extra.retain(|it| !it.starts_with("--offload-arch=") && !it.contains("wavefrontsize"));
    let has_kernels =
        unit.report.regions.iter().any(|it| it.analysis.kind == RegionKind::CudaKernel);
    if let Some(number) =
        wanted_architecture(unit).filter(|_| has_kernels && architecture(&extra).is_none())
    {
        extra.push(architecture_flag(number.max(OLDEST_ARCHITECTURE)));
    }
    Flags {
        include_dirs: unit.settings.include_dirs.clone(),
        quote_dirs: unit.compiler.quote_dirs.clone(),
        defines,
        forced_includes: [&unit.compiler.macro_files[..], &unit.settings.forced_includes].concat(),
        extra,
        is_hip: dialect.is_hip,
    }
}

/// The lanes of an AMD GPU do.
fn runs_in_lockstep(unit: &Unit) -> bool {
    unit.settings.overrides.warp_lockstep || unit.report.dialect.gpu.is_some()
}

/// The text that compilers must see in place of files: unsaved buffers, and UTF-16, which they
/// cannot read.
fn replaced_files<'a>(
    units: impl IntoIterator<Item = &'a Unit>,
    job: &RunJob,
) -> Vec<(PathBuf, String)> {
    let unsaved = job.overlay.iter().map(|(path, text)| (path.clone(), text.to_string()));
    let paths =
        units.into_iter().flat_map(|unit| unit.report.dependencies.iter().chain([&unit.path]));
    let wide = paths
        .filter(|path| path.is_file() && std::fs::read(path).is_ok_and(|bytes| bytes.contains(&0)));
    unsaved
        .chain(wide.filter_map(|path| Some((path.clone(), source::read(path).ok()?.0))))
        .collect()
}

/// Maps `items` in order, on at most `workers` cores. These are plain threads, as the work waits
/// for processes and for pools of its own.
fn in_parallel<T: Sync, R: Send>(
    items: &[T],
    workers: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    /// That of a main thread.
    const STACK_BYTES: usize = 8 << 20;
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        turns.map_while(|at| Some((at, work(items.get(at)?)))).collect::<Vec<_>>()
    };
    let mut results = std::thread::scope(|scope| {
        let spawn = |_| {
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, take_turns).ok()
        };
        let helpers: Vec<_> =
            (1..workers.min(cores()).min(items.len())).filter_map(spawn).collect();
        let mut results = take_turns();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_by_key(|(at, _)| *at);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Something that the user should know, though it changes no result.
fn note(text: &str) {
    crate::stderr::say(format_args!("note: {text}"));
}

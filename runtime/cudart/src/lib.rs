//! The CUDA runtime API on the CPU device, with every launch under the monitor.
//!
//! The API itself is [`api_source`], C++ that is compiled into the user's program against their
//! own toolkit's headers, so that every signature and structure is that of their CUDA version. It
//! rests on a few functions (`exports`) that the executable must export as `ldls_cuda_*`.
//!
//! Invariant: all work is done by the time its call returns, whatever the stream.

mod exports;
mod fatbin;
mod launch;
mod memory;
mod modules;
mod save;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use ldls_cpu::CpuDevice;
use ldls_evidence::Trial;
use serde::{Deserialize, Serialize};

const API_SOURCE: &str = concat!(
    include_str!("api/core.h"),
    include_str!("api/errors.cpp"),
    include_str!("api/device.cpp"),
    include_str!("api/memory.cpp"),
    include_str!("api/streams.cpp"),
    include_str!("api/launch.cpp"),
    include_str!("api/tensor_maps.cpp"),
);

/// C++ code to link into the program. A call has two more names where each thread has a default
/// stream of its own, which changes nothing here.
/// `library` is the toolkit's own runtime, which is asked for the words of errors.
pub fn api_source(library: Option<&Path>) -> String {
    let name = |line: &'static str| {
        let rest = line.strip_prefix("API ").or(line.strip_prefix("IGNORED("))?;
        rest.split(['(', ',', ')']).next()
    };
    let aliases = API_SOURCE.lines().filter_map(name).flat_map(|name| {
        ["ptds", "ptsz"].map(|suffix| {
            format!("asm(\".globl {name}_{suffix}; .set {name}_{suffix}, {name}\");\n")
        })
    });
    let path = library.map_or([].as_slice(), |path| path.as_os_str().as_encoded_bytes());
    let path: String = path.iter().map(|byte| format!("\\{byte:03o}")).collect();
    let source = format!("#define LDLS_OWN_RUNTIME \"{path}\"\n{API_SOURCE}");
    aliases.fold(source, |source, alias| source + &alias)
}

/// The device's memory, as programs are told.
const DEVICE_BYTES: u64 = 4 << 30;

/// How the program's launches are run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CudaSettings {
    pub warp_lockstep: bool,
    pub seed: u64,
    /// For each launch.
    pub max_steps: Option<u64>,
    /// Only this kernel is checked, and saved.
    pub kernel: Option<String>,
    /// Where to save one launch with its memory: the first that races, or else the first.
    pub save_launch: Option<PathBuf>,
}

/// What the monitor saw in the launches of one kernel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KernelRuns {
    /// The PTX name.
    pub kernel: String,
    pub launches: u64,
    pub blocks: u64,
    pub instructions: u64,
    pub trial: Trial,
}

pub enum Event {
    /// One launch, without what earlier ones of its kernel have said.
    Launch(Box<KernelRuns>),
    /// The program cannot go on, and is about to be ended.
    Failure(String),
}

/// The values of `cudaError_t` that the device can cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    InvalidValue = 1,
    MemoryAllocation = 2,
    InvalidConfiguration = 9,
    InvalidSymbol = 13,
    InvalidDeviceFunction = 98,
    Assert = 710,
    AlreadyRegistered = 712,
    LaunchFailure = 719,
    CooperativeLaunchTooLarge = 720,
}

/// Why a call did not succeed.
enum Refusal {
    /// The program gets an error, as it would from a GPU.
    Status(Status),
    /// The program is ended, as what it went on to compute would be wrong.
    Fatal(String),
}

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Refusal::Status(status)
    }
}

type Answer<T = ()> = Result<T, Refusal>;

struct Runtime {
    settings: CudaSettings,
    emit: fn(Event),
    device: CpuDevice,
    memory: memory::Allocations,
    modules: modules::Modules,
    reported: launch::Reported,
    saved: save::Saved,
}

static RUNTIME: OnceLock<Mutex<Runtime>> = OnceLock::new();

/// Call before the program is loaded.
pub fn install(settings: CudaSettings, emit: fn(Event)) {
    std::hint::black_box(exports::all());
    let device = CpuDevice::new().with_memory_limit(DEVICE_BYTES);
    let (memory, modules, reported, saved) = Default::default();
    RUNTIME.get_or_init(|| {
        Mutex::new(Runtime { settings, emit, device, memory, modules, reported, saved })
    });
}

//! The CUDA runtime API on the CPU device, with every launch under the monitor.
//!
//! The API itself is [`api_source`], C++ that is compiled into the user's program against their
//! own toolkit's headers, so that every signature and structure is that of their CUDA version. It
//! rests on a few functions (`exports`) that the executable must export as `ldls_cuda_*`.
//!
//! Invariant: work is done one operation at a time, in an order that its streams allow. Races between
//! operations are judged by `streams`, whatever that order was.

mod calls;
mod exports;
mod fatbin;
mod graphs;
mod host;
mod launch;
mod memory;
mod modules;
mod queue;
mod save;
mod streams;
mod submit;
mod transfer;
mod work;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use ldls_cpu::CpuDevice;
use ldls_evidence::{Location, StreamRace, Trial};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use streams::sites::{Site, Sites};

const API_SOURCE: &str = concat!(
    include_str!("api/core.h"),
    include_str!("api/errors.cpp"),
    include_str!("api/device.cpp"),
    include_str!("api/memory.cpp"),
    include_str!("api/copies.cpp"),
    include_str!("api/streams.cpp"),
    include_str!("api/launch.cpp"),
    include_str!("api/graphs.cpp"),
    include_str!("api/tensor_maps.cpp"),
    include_str!("api/per_thread.cpp"),
);

/// C code to put before the hooks of the host's accesses.
pub const HOST_SOURCE: &str = include_str!("api/host.c");

/// The functions that [`HOST_SOURCE`] needs the linker to wrap.
pub const WRAPPED: &[&str] = &[
    "pthread_create",
    "pthread_join",
    "pthread_cond_wait",
    "pthread_cond_timedwait",
    "pthread_cond_clockwait",
    "pthread_rwlock_unlock",
    "sem_post",
    "memcmp",
    "fwrite",
    "_ZNSt6thread4joinEv",
    "_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE",
    "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE",
];

/// C++ code to link into the program.
/// `library` is the toolkit's own runtime, which is asked for the words of errors.
pub fn api_source(library: Option<&Path>) -> String {
    let path = library.map_or([].as_slice(), |path| path.as_os_str().as_encoded_bytes());
    let path: String = path.iter().map(|byte| format!("\\{byte:03o}")).collect();
    format!("#define LDLS_OWN_RUNTIME \"{path}\"\n{API_SOURCE}")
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
    StreamRace(Box<StreamRace>),
    /// A call of the runtime, or an access to memory that the device can use, for the first time.
    Reached(Location),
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
    InvalidHandle = 400,
    IllegalState = 401,
    NotReady = 600,
    Assert = 710,
    AlreadyRegistered = 712,
    LaunchFailure = 719,
    CooperativeLaunchTooLarge = 720,
    CaptureUnsupported = 900,
    CaptureInvalidated = 901,
    CaptureUnjoined = 904,
    CaptureIsolation = 905,
    CaptureImplicit = 906,
    CapturedEvent = 907,
    GraphUpdateFailure = 910,
    InvalidClusterSize = 912,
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
    graphs: graphs::Graphs,
    queue: queue::Queue,
    order: streams::order::Order,
    threads: streams::threads::Threads,
    ledger: streams::ledger::Ledger,
    pageable: host::Pageable,
    sites: Sites,
    /// Of each thread's `<<<>>>` that has yet to launch.
    launch_sites: FxHashMap<u32, Arc<Site>>,
}

static RUNTIME: OnceLock<Mutex<Runtime>> = OnceLock::new();

/// Call before the program is loaded.
pub fn install(settings: CudaSettings, emit: fn(Event)) {
    std::hint::black_box(exports::all());
    let device = CpuDevice::new().with_memory_limit(DEVICE_BYTES);
    let (memory, modules, reported, saved) = Default::default();
    let (graphs, queue, order, threads, ledger, launch_sites) = Default::default();
    let sites = Sites::new(emit);
    RUNTIME.get_or_init(|| {
        Mutex::new(Runtime {
            pageable: host::Pageable::default(),
            settings,
            emit,
            device,
            memory,
            modules,
            reported,
            saved,
            graphs,
            queue,
            order,
            threads,
            ledger,
            sites,
            launch_sites,
        })
    });
}

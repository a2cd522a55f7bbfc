//! TARDIS (Ji, Lu and Scott) for OpenMP, inside the process that runs the program.
//!
//! Each logical task records its accesses in a set of its own. Sets are intersected and merged
//! where tasks join: at barriers, `taskwait` and the ends of task groups and regions. So two tasks
//! race if nothing orders them, whichever threads ran them. libomp tells of the tasks through OMPT.
//!
//! Where it departs from the paper, whose tasks are strictly nested and take no locks:
//! - Tasks may outlive their parent, and siblings may be ordered by `depend`.
//! - Accesses under a common lock do not race. As in UPC-Thrille, a
//!   conflict that some other synchronisation might have ordered, or whose two sides ran on one
//!   thread, is only *predicted*, and a second run tries to bring the two together.
//! - UPC-Thrille's sampling: regions, tasks and access sites all back off.
//!
//! What it misses: races between iterations or SIMD lanes that one thread ran; accesses by code
//! that was not rebuilt; races on memory that was freed and reused between the two checks.

mod directed;
mod freed;
mod hooks;
mod ledger;
mod ompt;
mod patch;
mod races;
mod sampling;
mod set;
mod sites;
mod task;
mod team;
mod thread;

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, Once, OnceLock, PoisonError};

use ldls_evidence::{Executed, Location, Phase, Sighting};
use serde::{Deserialize, Serialize};
pub use thread::freeze_this_thread;

/// C code to link into the program: the hooks of its accesses, and of the C library.
pub const HOOKS_SOURCE: &str = include_str!("hooks.c");

/// To follow [`HOOKS_SOURCE`], unless `WITHOUT_OPENMP` is defined before that.
pub const CONSTRUCTS_SOURCE: &str = concat!(include_str!("gomp.c"), include_str!("target.c"));

/// The function of [`HOOKS_SOURCE`] that takes an address, any size, and flags.
pub const OTHER_ACCESS_HOOK: &str = "ldls_other_access";

/// The functions that [`HOOKS_SOURCE`] needs the linker to wrap.
pub const WRAPPED: &[&str] = &[
    "memcpy",
    "memmove",
    "memset",
    "strcpy",
    "stpcpy",
    "strcat",
    "strncat",
    "strncpy",
    "sprintf",
    "snprintf",
    "fread",
    "fgets",
    "qsort",
    "rand_r",
    "_exit",
    "_Exit",
    "quick_exit",
    "free",
    "realloc",
    "munmap",
    "_ZSt29_Rb_tree_insert_and_rebalancebPSt18_Rb_tree_node_baseS0_RS_",
    "_ZSt28_Rb_tree_rebalance_for_erasePSt18_Rb_tree_node_baseRS_",
    "_ZNSt8__detail15_List_node_base7_M_hookEPS0_",
    "_ZNSt8__detail15_List_node_base9_M_unhookEv",
    "pthread_mutex_lock",
    "pthread_mutex_trylock",
    "pthread_mutex_unlock",
    "pthread_spin_lock",
    "pthread_spin_trylock",
    "pthread_spin_unlock",
    "pthread_rwlock_rdlock",
    "pthread_rwlock_wrlock",
    "pthread_barrier_wait",
    "pthread_once",
    "sem_wait",
    "pthread_mutex_timedlock",
    "pthread_mutex_clocklock",
    "mtx_lock",
    "mtx_trylock",
    "mtx_timedlock",
    "mtx_unlock",
    "pthread_rwlock_tryrdlock",
    "pthread_rwlock_trywrlock",
    "pthread_rwlock_timedrdlock",
    "pthread_rwlock_timedwrlock",
    "pthread_rwlock_clockrdlock",
    "pthread_rwlock_clockwrlock",
    "sem_trywait",
    "sem_timedwait",
    "sem_clockwait",
    "call_once",
    "GOMP_sections_start",
    "GOMP_sections_next",
    "GOMP_parallel",
    "GOMP_parallel_sections",
    "GOMP_parallel_reductions",
    "GOMP_parallel_loop_static",
    "GOMP_parallel_loop_dynamic",
    "GOMP_parallel_loop_guided",
    "GOMP_parallel_loop_runtime",
    "GOMP_parallel_loop_nonmonotonic_dynamic",
    "GOMP_parallel_loop_nonmonotonic_guided",
    "GOMP_parallel_loop_nonmonotonic_runtime",
    "GOMP_parallel_loop_maybe_nonmonotonic_runtime",
    "GOMP_teams_reg",
    "GOMP_task",
    "GOMP_loop_start",
    "GOMP_loop_ull_start",
    "GOMP_loop_doacross_start",
    "GOMP_loop_ull_doacross_start",
    "GOMP_loop_ordered_start",
    "GOMP_loop_ull_ordered_start",
    "GOMP_sections2_start",
    "omp_get_team_num",
    "omp_get_num_teams",
    "omp_get_thread_limit",
    "GOMP_loop_nonmonotonic_dynamic_next",
    "GOMP_loop_ull_nonmonotonic_dynamic_next",
    "GOMP_loop_nonmonotonic_guided_next",
    "GOMP_loop_ull_nonmonotonic_guided_next",
    "GOMP_loop_dynamic_next",
    "GOMP_loop_ull_dynamic_next",
    "GOMP_loop_guided_next",
    "GOMP_loop_ull_guided_next",
    "__kmpc_dispatch_next_4",
    "__kmpc_dispatch_next_4u",
    "__kmpc_dispatch_next_8",
    "__kmpc_dispatch_next_8u",
    "GOMP_loop_ordered_static_start",
    "GOMP_loop_ull_ordered_static_start",
    // libomp has these of gcc 5, but they do nothing. With no wrapper, a call is refused by name.
    "GOMP_target",
    "GOMP_target_data",
    "GOMP_target_update",
    "GOMP_teams",
];

/// What libomp must be told, so that OMPT shows all of its synchronisation.
pub const ENVIRONMENT: [(&str, &str); 3] = [
    ("OMP_TOOL", "enabled"),
    // The tree method combines values inside a barrier, out of OMPT's sight.
    ("KMP_FORCE_REDUCTION", "critical"),
    // Otherwise helper tasks, which are not the real parents, create a taskloop's tasks.
    ("KMP_TASKLOOP_MIN_TASKS", "2147483647"),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Settings {
    /// Source files under this folder are the user's; the others are library code.
    pub user_sources: PathBuf,
    /// Regions not to monitor, by canonical path.
    pub proved: Vec<(PathBuf, RangeInclusive<u32>)>,
    pub sample: bool,
    /// If there are any, this is a second run: it only tries to make these happen.
    pub predictions: Vec<Prediction>,
}

/// A conflict that may or may not be a race.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prediction {
    pub sighting: Sighting,
    /// The two instructions, as offsets in the program.
    offsets: [usize; 2],
    /// Addresses vary from run to run, but their place in a page mostly does not.
    place_in_page: usize,
}

/// How often the program entered a parallel region.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RegionUse {
    pub location: Location,
    pub executions: u64,
    pub threads: u32,
    pub is_monitored: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    Race(Sighting),
    Predicted(Prediction),
    /// The last event.
    Summary {
        executed: Vec<Executed>,
        phases: Vec<Phase>,
        regions: Vec<RegionUse>,
        /// Says which construct ran with no concurrency, if any did.
        serialized: Option<String>,
    },
}

struct Tool {
    settings: Settings,
    program: PathBuf,
    emit: fn(Event),
    /// The program may fork, and only this process is checked.
    process: u32,
}

static TOOL: OnceLock<Tool> = OnceLock::new();

fn tool() -> &'static Tool {
    TOOL.get().expect("the hooks run only after `install`")
}

/// Call before `program`, a shared object, is loaded. The executable must export the symbols
/// `ldls_omp_*` and `ompt_start_tool`.
pub fn install(program: PathBuf, settings: Settings, emit: fn(Event)) {
    std::hint::black_box((hooks::EXPORTS, ompt::ompt_start_tool as extern "C" fn(_, _) -> _));
    TOOL.get_or_init(|| Tool { settings, program, emit, process: std::process::id() });
}

/// Checks what the tasks that are still running have recorded, which stops their threads for good,
/// and emits the summary.
pub fn finish() {
    static ONCE: Once = Once::new();
    if TOOL.get().is_some_and(|tool| tool.process == std::process::id()) {
        ONCE.call_once(check_and_summarize);
    }
}

fn check_and_summarize() {
    if sampling::is_watching() {
        thread::freeze_all(|thread| thread.abandon_tasks());
        team::close_abandoned();
    }
    let (executed, regions) = (sites::executed(), team::region_uses());
    (tool().emit)(Event::Summary {
        executed,
        phases: sites::phases(),
        regions,
        serialized: team::SERIALIZED.get().map(|it| it.to_string()),
    });
}

/// A panic in a hook aborts the process, so no one sees a half-made change.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

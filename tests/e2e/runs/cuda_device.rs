//! LD through ldls-cuda. `scripts/test-cuda` builds the helper and a driver for it, and runs these.

use super::kernels::CLASSICS;
use crate::support::{Output, Project};

const TRAPS: &str = "#include <assert.h>
// ldls: block=64 grid=1
__global__ void k(int *out) {
  __shared__ int late;
  if (threadIdx.x == 0) late = 0;
  __syncthreads();
  if (threadIdx.x == 0) { assert(!late); *out = 1; }
  if (threadIdx.x == 40) late = 1;
}";
/// The race on its second flag gives each warp a copy of the first too.
const POLLS: &str = "__global__ void k(int *out) {
  __shared__ volatile int ready[2];
  if (threadIdx.x == 0) ready[0] = 0;
  __syncthreads();
  if (threadIdx.x == 0) { *out = 2; ready[0] = 1; }
  if (threadIdx.x == 32) { while (!ready[0]) {} *out = 1; }
  ready[1] = threadIdx.x;
}
void f(int *out) { k<<<1, 64>>>(out); k<<<1, 128>>>(out); }";
const COLUMN: &str = "// ldls: block=128 grid=4
__global__ void k(float *matrix, const float *other, const int *rows) {
  __shared__ float s[128];
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  s[threadIdx.x] = other[i * 2048];
  __syncthreads();
  matrix[rows[i] % 512 * 2048] = s[127 - threadIdx.x];
}";

/// Gives the driver's calls too.
fn run_on(source: &str, misbehaviour: &str, flags: &str) -> (Output, String) {
    let project = Project::new(&[("a.cu", source), ("calls", "")]);
    let mut command = project.command();
    command
        .env("LDLS_MOCK_CUDA", misbehaviour)
        .env("LDLS_MOCK_CUDA_LOG", project.path("calls"))
        .args(["--check", "--run", "--format", "json", "a.cu"]);
    (Output::of(command.args(flags.split_whitespace())), project.read("calls"))
}

fn run(misbehaviour: &str, flags: &str) -> Output {
    run_on(CLASSICS, misbehaviour, flags).0
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn on_any_driver_ld_confirms_races_and_passes_their_fixes() {
    let output = run("", "--detector ld");
    for racy in ["reduction", "tiles", "blocks"] {
        assert_eq!(output.statuses(racy), ["error confirmed"], "{output:#?}");
        assert_eq!(output.findings(racy)[0]["run"]["device"], "cuda");
        let fixed = format!("{racy}_fixed");
        assert!(
            output.findings(&fixed).is_empty() && output.region(&fixed)["run"]["device"] == "cuda"
        );
    }
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn a_failing_gpu_ends_the_helper_and_not_the_check() {
    for (misbehaviour, cause) in [
        ("no-device", "no GPU answers"),
        ("hang", "did not answer within 1 s"),
        ("fault", "faulted on the GPU"),
        ("trap", "launch failure"),
        ("busy", "error 46"),
        ("crash", "SIGABRT"),
    ] {
        let required = run(misbehaviour, "--kernel blocks --timeout 1 --device cuda");
        required.assert_fails_with(cause);
        if !["no-device", "busy"].contains(&misbehaviour) {
            assert_eq!(required.statuses("blocks"), ["error confirmed"]);
        }
        let auto = run(misbehaviour, "--kernel blocks --timeout 1");
        assert_eq!(auto.statuses("blocks"), ["error confirmed"], "{auto:#?}");
        assert_eq!(auto.region("blocks")["run"]["device"], "cpu");
    }
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn an_old_driver_gets_ptx_of_its_own_version_and_the_doctor_runs_a_kernel() {
    let output = run("old-driver", "--kernel blocks --device cuda --detector ld");
    assert_eq!(
        (output.status, output.region("blocks")["run"]["device"].clone()),
        (1, "cuda".into())
    );
    for (misbehaviour, verdict) in
        [("old-driver", "ok"), ("no-compiler", "missing"), ("trap", "missing")]
    {
        let project = Project::new(&[]);
        let report =
            Output::of(project.command().env("LDLS_MOCK_CUDA", misbehaviour).arg("--doctor"));
        let line = report.stdout.lines().find(|line| line.contains("GPU")).unwrap();
        assert!(line.trim().starts_with(verdict), "{line}");
    }
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn on_any_driver_a_second_pass_that_traps_or_polls_loses_nothing() {
    for source in [TRAPS, POLLS] {
        let (output, calls) = run_on(source, "", "--device cuda");
        assert!(output.status == 1 && !calls.contains("cuLaunchKernel"), "{output:#?}");
        assert!(output.statuses("k").contains(&"error confirmed".into()), "{output:#?}");
    }
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn a_hung_gpu_is_waited_for_once_and_the_cpu_device_takes_over_deterministic_runs() {
    let (output, calls) = run_on(CLASSICS, "hang", "--timeout 1 --deterministic");
    assert_eq!((output.status, calls.matches("cuCtxSynchronize").count()), (1, 1), "{output:#?}");
    assert_eq!(output.region("blocks")["run"]["device"], "cpu");
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn launches_share_a_context_and_leave_no_memory_behind() {
    let source =
        "__global__ void k(int *out, const int *to) { out[to[threadIdx.x] % 1 + threadIdx.x] = 1; }
void f(int *out) { k<<<1, 64>>>(out, out + 512); k<<<1, 96>>>(out, out + 512); }";
    let (output, calls) = run_on(source, "", "--device cuda --detector ld");
    let count = |call| calls.matches(call).count();
    assert!(count("cuModuleLoadDataEx") >= 4, "{output:#?}");
    assert_eq!((count("cuInit"), count("cuMemAlloc")), (1, count("cuMemFree")));
}

#[test]
#[ignore = "scripts/test-cuda runs it"]
fn scattered_ranges_take_few_round_trips() {
    let (output, calls) = run_on(COLUMN, "", "--device cuda");
    assert_eq!(output.region("k")["run"]["device"], "cuda", "{output:#?}");
    let most = calls.split("cuLaunchKernel").map(|between| between.lines().count()).max();
    assert!(most < Some(100), "{most:?}");
}

//! Kernels in isolation: statuses, inputs, blocks and detectors.

use serde_json::json;

use super::npy;
use crate::support::{Output, Project};

pub const CLASSICS: &str = include_str!("classics.cu");

const SCATTER: &str = "
__global__ void scatter(const int *idx, float *out, int n) {
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i < n) out[idx[i]] = 2.0f * i;
}";

#[test]
fn ld_confirms_the_classic_races_and_their_fixes_run_clean() {
    let output = Project::new(&[("a.cu", CLASSICS)]).check("--run --detector ld a.cu");
    assert_eq!(output.status, 1, "{output:#?}");
    for racy in ["reduction", "tiles", "blocks"] {
        assert_ne!(output.region(racy)["verdict"], "race-free");
        assert_eq!(output.statuses(racy), ["error confirmed"], "{output:#?}");
        let finding = &output.findings(racy)[0];
        assert_eq!(finding["run"]["detectors"], json!(["ld"]));

        let fixed = output.region(&format!("{racy}_fixed"));
        assert_eq!(fixed["verdict"], "race-free");
        assert!(
            fixed["run"]["ld"]["rounds"].as_u64() > Some(0) && fixed["run"]["completed"] == true
        );
        assert!(output.findings(&format!("{racy}_fixed")).is_empty());
    }
}

#[test]
fn a_scatter_is_judged_by_its_indices() {
    let project = Project::new(&[("a.cu", SCATTER)]);
    assert_eq!(project.check("a.cu").statuses("scatter"), ["warning not run"]);
    for (flags, expected, status) in [
        ("--arg idx=permutation", "hint dismissed", 0),
        ("--arg idx=zeros", "error confirmed", 1),
        ("--arg idx=zeros --detector ld", "error confirmed", 1),
        ("", "warning input-dependent", 1),
    ] {
        let output = project.check(&format!("--run {flags} a.cu"));
        assert_eq!(
            (output.statuses("scatter"), output.status),
            (vec![expected.into()], status),
            "{output:#?}"
        );
    }
    let detail = project.check("--run a.cu").findings("scatter")[0]["run"]["detail"].to_string();
    assert!(detail.contains("idx=zeros") && detail.contains("idx=permutation"), "{detail}");
}

#[test]
fn a_file_of_indices_is_run_on_the_whole_grid_before_a_dismissal() {
    let project = Project::new(&[("a.cu", SCATTER)]);
    project.write("distinct.npy", npy((0..4096).rev()));
    project.write("repeated.npy", npy((0..4096).map(|at| if at == 3000 { 1000 } else { at })));
    project.write("short.npy", npy(0..10));
    let run = |file| {
        project.check(&format!(
            "--run --block-dim 64 --grid-dim 64 --arg n=4096 --arg idx={file}.npy a.cu"
        ))
    };
    assert_eq!(run("distinct").statuses("scatter"), ["hint dismissed"]);
    assert_eq!(run("repeated").statuses("scatter"), ["error confirmed"]);
    assert!(run("short").each("diagnostics", "code").contains(&"out-of-bounds".into()));
    run("missing").assert_fails_with("cannot read missing.npy");
}

#[test]
fn the_default_run_does_not_grow_with_the_grid() {
    let project = Project::new(&[("a.cu", SCATTER)]);
    let run = |blocks: u64, flags| {
        let launch = format!("--block-dim 256 --grid-dim {blocks} --arg n={}", 256 * blocks);
        let output = project.check(&format!("--run {launch} --arg idx=iota {flags} a.cu"));
        assert_eq!(output.statuses("scatter"), ["hint dismissed"], "{output:#?}");
        let run = &output.region("scatter")["run"];
        (run["blocks"].as_u64().unwrap(), run["instructions"].as_u64().unwrap())
    };
    assert_eq!(run(20_000, ""), run(200_000, ""));
    assert!(run(20_000, "").0 <= 5);
    assert_eq!(run(100, "--all-blocks").0, 100);
}

#[test]
fn what_ld_cannot_see_the_default_detector_does() {
    let source = "
// ldls: block=64 grid=1
__global__ void undone_then_written(volatile int *x) {
  if (threadIdx.x == 0) { int old = *x; *x = 5; *x = old; }
  if (threadIdx.x == 32) *x = 7;
}
// ldls: block=64 grid=1
__global__ void undone_then_read(volatile int *x, int *y) {
  if (threadIdx.x == 0) { int old = *x; *x = 5; *x = old; }
  if (threadIdx.x == 32) *y = *x;
}
// ldls: block=64 grid=1 x=zeros
__global__ void writes_the_union(int *x) {
  if (threadIdx.x == 0) x[0] = 1;
  if (threadIdx.x == 32 && x[0] == 1) x[1] = 0;
}
// ldls: block=32 grid=1
__global__ void within_a_warp(int *x) {
  x[threadIdx.x] = threadIdx.x;
  x[32 + threadIdx.x] = x[31 - threadIdx.x];
}";
    let project = Project::new(&[("a.cu", source)]);
    let (ld, default) = (project.check("--run --detector ld a.cu"), project.check("--run a.cu"));
    for kernel in ["undone_then_written", "undone_then_read", "writes_the_union", "within_a_warp"] {
        assert!(ld.statuses(kernel).iter().all(|it| it.ends_with("not-exercised")), "{ld:#?}");
        assert!(
            default.statuses(kernel).contains(&"error confirmed".into()),
            "{kernel}: {default:#?}"
        );
    }
}

#[test]
fn templates_structs_macros_and_aliases_are_run_as_the_host_launches_them() {
    let source = "#include <cuda_fp16.h>
#define AT(view, i) view.data[i]
template <class T> struct View { T *data; size_t length; };
namespace ns {
template <class T, int SHIFT> __global__ void shift(View<T> from, View<T> to) {
  size_t i = threadIdx.x;
  if (i + SHIFT < from.length) AT(to, i) = AT(from, i + SHIFT);
}
}
void host(__half *a, double *b, double *c) {
  View<__half> both = {a, 64};
  ns::shift<__half, 1><<<1, 64>>>(both, both);
  ns::shift<double, 2><<<1, 64>>>({b, 64}, {c, 64});
}
template <class T> __global__ void never_launched(T **rows) { rows[blockIdx.x][threadIdx.x] = 1; }";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    let regions = output.json()["regions"].as_array().unwrap().clone();
    assert!(
        regions.len() == 3 && regions.iter().all(|it| it["run"]["completed"] == true),
        "{output:#?}"
    );
    let names = output.each("regions", "name");
    let statuses =
        |part: &str| output.statuses(names.iter().find(|name| name.contains(part)).unwrap());
    assert_eq!(statuses("half"), ["error confirmed"], "{output:#?}");
    assert!(statuses("double").is_empty());
}

#[test]
fn a_memory_limit_takes_more_rounds() {
    let source = "// ldls: block=1024 grid=30
__global__ void planted(int *out) {
  int warp = (blockIdx.x * 1024 + threadIdx.x) / 32;
  if (threadIdx.x % 32 == 0) out[warp == 701 ? 700 : warp] = warp + 1;
}";
    let project = Project::new(&[("a.cu", source)]);
    let output = project.check("--run --detector ld --all-blocks --memory-limit 8K a.cu");
    assert_eq!(output.statuses("planted"), ["error confirmed"], "{output:#?}");
    let ld = &output.region("planted")["run"]["ld"];
    assert!(ld["rounds"] == 10 && ld["private_bytes"].as_u64() <= Some(8192), "{ld}");
    project.check("--run --memory-limit 4K a.cu").assert_fails_with("the memory limit is 4096");
}

#[test]
fn a_deterministic_run_writes_the_same_arrays_for_every_seed() {
    let source = "// ldls: block=64 grid=3 in=iota
__global__ void racy(const int *in, int *out) {
  out[threadIdx.x % 4] = in[blockIdx.x * 64 + threadIdx.x];
  if (threadIdx.x % 2) out[4] = 1; else out[4] = 2;
}";
    let project = Project::new(&[("a.cu", source)]);
    let file = |seed: u32| {
        let output =
            project.check(&format!("--run --deterministic --seed {seed} --output-dir {seed} a.cu"));
        assert_eq!(output.status, 1, "{output:#?}");
        std::fs::read(project.path(&format!("{seed}/racy.out.npy"))).unwrap()
    };
    let first = file(0);
    assert!(
        String::from_utf8_lossy(&first)
            .contains("'descr': '<i4', 'fortran_order': False, 'shape': (5,)")
    );
    // The last lanes of the last warp of the last block win.
    assert_eq!(
        first[first.len() - 20..][..16],
        [188, 189, 190, 191].map(i32::to_le_bytes).concat()
    );
    assert!((1..4).all(|seed| file(seed) == first));
}

#[test]
fn textures_get_made_up_content_and_surfaces_are_checked() {
    let source = "// ldls: block=8,8 grid=1
__global__ void histogram(cudaTextureObject_t image, int *bins) {
  bins[tex2D<unsigned>(image, threadIdx.x + 0.5f, threadIdx.y + 0.5f) % 4] += 1;
}
// ldls: block=8,8 grid=1
__global__ void copy(cudaTextureObject_t from, cudaSurfaceObject_t to) {
  surf2Dwrite(tex3D<float4>(from, threadIdx.x, threadIdx.y, -1), to, 16 * threadIdx.x, threadIdx.y);
}
// ldls: block=8,8 grid=1
__global__ void smear(cudaSurfaceObject_t image) {
  int left = surf2Dread<int>(image, 4 * ((int)threadIdx.x - 1), threadIdx.y, cudaBoundaryModeZero);
  surf2Dwrite(left + 1, image, 4 * threadIdx.x, threadIdx.y);
}";
    let project = Project::new(&[("a.cu", source)]);
    let output = project.check("--run a.cu");
    assert_eq!(output.region("copy")["run"]["completed"], true, "{output:#?}");
    assert!(output.findings("copy").is_empty(), "{output:#?}");
    for racy in ["histogram", "smear"] {
        assert_eq!(output.statuses(racy), ["error confirmed"], "{output:#?}");
    }
    project.check("--run --arg from=image.npy a.cu").assert_fails_with("takes zeros or random");
}

#[test]
fn a_memset_and_a_grid_barrier_are_run() {
    let source = "#include <cooperative_groups.h>
// ldls: block=2 grid=1
__global__ void overlaps(int *a) {
  memset(a + threadIdx.x * 4, threadIdx.x + 1, 20);
}
// ldls: block=32 grid=2
__global__ void exchanges(int *a, int *b) {
  int i = blockIdx.x * 32 + threadIdx.x;
  a[i] = i;
  cooperative_groups::this_grid().sync();
  b[i] = a[63 - i];
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_eq!((output.status, output.confirmed_lines()), (1, vec![4]), "{output:#?}");
    assert_eq!(output.region("exchanges")["run"]["completed"], true);
}

#[test]
fn a_proved_race_that_an_unrelated_ticket_orders_is_confirmed_under_another_schedule() {
    let source = "// ldls: block=32 grid=1
__global__ void k(int *a, int *tickets) {
  __shared__ int next;
  if (threadIdx.x == 0) a[0] = 1;
  __threadfence_block();
  tickets[threadIdx.x] = atomicAdd(&next, 1);
  atomicAdd(a, 1);
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_eq!(output.statuses("k"), ["error confirmed"], "{output:#?}");
}

#[test]
fn a_barrier_that_depends_on_data_is_judged_by_the_data() {
    let source = "// ldls: block=64 grid=1
__global__ void k(const int *flags) {
  if (flags[threadIdx.x] == 0) __syncthreads();
}";
    let project = Project::new(&[("a.cu", source)]);
    project.write("ones.npy", npy((0..64).map(|_| 1)));
    for (flags, expected) in [
        ("zeros", "hint dismissed"),
        ("iota", "error confirmed"),
        ("ones.npy", "warning not-exercised"),
    ] {
        let output = project.check(&format!("--run --arg flags={flags} a.cu"));
        assert_eq!(output.statuses("k"), [expected], "{output:#?}");
    }
}

#[test]
fn buffers_fit_under_a_limit_on_address_space() {
    let source = "// ldls: block=64 grid=2
__global__ void k(int *a, int *b, int *c, int *d, int *e) { *a = *b + *c + *d + *e + threadIdx.x; }";
    let project = Project::new(&[("a.cu", source)]);
    let mut command = std::process::Command::new("sh");
    // Each thread of the analysis reserves a stack, so their number must not depend on the machine.
    command.current_dir(project.root()).env("RAYON_NUM_THREADS", "2");
    command.args(["-c", r#"ulimit -v 4194304 && exec "$0" --check --run --format json a.cu"#]);
    let output = Output::of(command.arg(env!("CARGO_BIN_EXE_ldls")));
    assert_eq!(output.statuses("k"), ["error confirmed"], "{output:#?}");
}

#[test]
fn each_instance_is_run_though_its_arguments_come_from_unread_headers() {
    let source = "#include <cuda/std/functional>
template <cudaRoundMode Mode, bool Waits> __global__ void named(int *out) {
  __shared__ int cells[64];
  cells[threadIdx.x] = threadIdx.x;
  if (Waits) __syncthreads();
  out[threadIdx.x] = cells[63 - threadIdx.x];
}
template <typename Op> __global__ void unnamed(int *out) { out[Op()(threadIdx.x, 0u)] = threadIdx.x; }
void launch(int *out) {
  named<cudaRoundNearest, true><<<1, 64>>>(out);
  named<cudaRoundNearest, false><<<1, 64>>>(out);
  unnamed<cuda::std::plus<unsigned>><<<1, 64>>>(out);
  unnamed<cuda::std::multiplies<unsigned>><<<1, 64>>>(out);
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert!(output.findings("named<cudaRoundNearest, true>").is_empty(), "{output:#?}");
    assert_eq!(output.statuses("named<cudaRoundNearest, false>"), ["error confirmed"]);
    assert_eq!(output.confirmed_lines(), [4, 6, 8], "{output:#?}");
}

#[test]
fn other_schedules_are_tried_before_a_lock_excuses_a_race() {
    let source = "// ldls: block=1 grid=2 lock=zeros
__global__ void outside(int *lock, int *cell, int *out) {
  if (blockIdx.x == 0) *cell = 5;
  while (atomicCAS(lock, 0, 1)) {}
  __threadfence();
  atomicExch(lock, 0);
  if (blockIdx.x == 1) *out = *cell;
}";
    let project = Project::new(&[("a.cu", source)]);
    assert_eq!(project.check("--run a.cu").statuses("outside"), ["error confirmed"]);
    let declined = project.check("--run --deterministic a.cu");
    assert_eq!(
        (declined.statuses("outside"), declined.status),
        (vec!["error confirmed".into()], 2)
    );
    assert!(declined.stderr.contains("--deterministic wrote no output"), "{declined:#?}");
}

#[test]
fn the_toolkits_emulation_of_an_atomic_is_no_race() {
    let source = "#include <cuda_bf16.h>
__global__ void count(__nv_bfloat16 *total) { atomicAdd(total, __float2bfloat16(1)); }";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_eq!((output.status, &output.region("count")["run"]["completed"]), (0, &json!(true)));
}

#[test]
fn a_lock_that_is_tested_and_then_set_excuses_nothing() {
    let source = "// ldls: block=1 grid=4 lock=zeros
__global__ void broken(volatile int *lock, int *count) {
  while (*lock) {}
  *lock = 1;
  __threadfence();
  *count += blockIdx.x + 1;
  __threadfence();
  *lock = 0;
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert!(output.confirmed_lines().contains(&6), "{output:#?}");
}

#[test]
fn what_only_generated_data_causes_is_not_confirmed() {
    let source = "struct Node { int key; Node *next; };
// ldls: block=1 grid=1
__global__ void walk(Node *p, int *out) { *out = p->next->next->next->next->key; }
struct Shape { __device__ virtual float area() const = 0; };
__global__ void areas(Shape **shapes, float *out) { out[threadIdx.x] = shapes[0]->area(); }";
    let project = Project::new(&[("a.cu", source)]);
    let walk = project.check("--run --kernel walk a.cu");
    assert_eq!(walk.statuses("walk"), ["warning input-dependent"], "{walk:#?}");
    project.check("--run --kernel areas a.cu").assert_fails_with("try --run-main");
}

#[test]
fn a_table_is_tried_empty_before_a_race_in_it_is_confirmed() {
    let source = "// ldls: block=64 grid=1
__global__ void claim(unsigned *owners, const unsigned *keys, unsigned *clashes) {
  if (atomicExch(&owners[keys[threadIdx.x]], 1)) *clashes = threadIdx.x;
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_eq!(output.statuses("claim"), ["warning input-dependent"], "{output:#?}");
    assert!(output.stdout.contains("not with owners=zeros keys=permutation"), "{output:#?}");
}

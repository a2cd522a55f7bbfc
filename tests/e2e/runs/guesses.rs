//! A made-up value confirms nothing, and a run that left out the colliding threads dismisses nothing.

use serde_json::{Value, json};

use crate::support::{Output, Project};

fn run(source: &str, flags: &str) -> Output {
    Project::new(&[("a.cu", source)]).check(&format!("--run {flags} a.cu"))
}

#[track_caller]
fn assert_judged(output: &Output, region: &str, status: &str, detail: &str) {
    let finding = &output.findings(region)[0];
    let has_detail = finding["run"]["detail"].as_str().unwrap().contains(detail);
    assert!(super::status(finding) == status && has_detail, "{output:#?}");
}

fn value(output: &Output, region: &str, name: &str) -> Value {
    let values = output.region(region)["run"]["values"][0].as_array().unwrap().clone();
    let found = values.into_iter().find(|it| it["name"] == name).unwrap();
    json!([found["value"], found["origin"]])
}

#[test]
fn each_value_has_its_origin() {
    let source = "// ldls: rows=3
__global__ void k(float *p, int rows, int columns, int lanes, int other) {
  assert(lanes == 32);
  p[threadIdx.x] = rows + columns + lanes + other;
}
void host(float *p, int rows, int lanes, int other) { k<<<1, 64>>>(p, rows, 7, lanes, other); }";
    let output = run(source, "");
    let origins = ["rows", "block", "columns", "lanes", "other"]
        .map(|name| value(&output, "k", name)[1].clone());
    assert_eq!(origins, ["user", "host", "host", "assumption", "guess"], "{output:#?}");
}

#[test]
fn a_race_that_needs_a_guess_names_it_and_the_annotation() {
    let source = include_str!("../../cases/tables/run/equal_scalars.cu");
    let advice = "`// ldls: old_slot=... used=...`";
    assert_judged(&run(source, ""), "branch", "warning input-dependent", advice);
    assert_eq!(
        run(source, "--arg old_slot=4 --arg used=4").statuses("branch"),
        ["error confirmed"]
    );
    let pitched = run(include_str!("../../cases/tables/run/pitch.cu"), "");
    assert_judged(&pitched, "flip_words", "warning input-dependent", "pitch_bits=...");
    assert_eq!(value(&pitched, "flip_words", "pitch_bits"), json!(["4096", "guess"]));
    let wrapped = run(include_str!("../../cases/tables/run/grid_from_elsewhere.cu"), "");
    assert_judged(&wrapped, "wrap", "warning input-dependent", "w=...");
}

#[test]
fn strides_fit_their_extents() {
    let output =
        run(include_str!("../../cases/tables/run/equal_strides.cu"), "--arg v.slot=permutation");
    assert_eq!(output.statuses("slide"), ["warning input-dependent"], "{output:#?}");
    let number = |name| value(&output, "slide", name)[0].as_str().unwrap().parse::<u64>().unwrap();
    assert_eq!((number("v.col_step"), number("v.depth_step")), (1, number("v.cols")));
    assert!(number("v.row_step") >= (number("v.depth") + number("v.lag")) * number("v.depth_step"));
    let tiled = run(include_str!("../../cases/tables/run/equal_guesses.cu"), "");
    assert!(tiled.confirmed_lines().is_empty() && tiled.status < 2, "{tiled:#?}");
}

#[test]
fn a_race_that_no_guess_bears_on_is_confirmed() {
    let source = "__global__ void rows(float *out, const float *in, const int *pick, int width, int pitch) {
  __shared__ float row[128];
  for (int at = 0; at < width; at += 64) {
    row[threadIdx.x] = in[blockIdx.x * pitch + at + threadIdx.x];
    out[blockIdx.x * pitch + at + threadIdx.x] = row[pick[0] ? threadIdx.x ^ 1 : threadIdx.x ^ 2];
  }
}
void host(float *out, float *in, int *pick, int n, int width, int pitch) { rows<<<n, 64>>>(out, in, pick, width, pitch); }";
    assert_eq!(run(source, "").confirmed_lines(), [4, 5]);
}

#[test]
fn a_race_that_needs_a_guessed_block_is_not_confirmed() {
    let source = "__global__ void paint(float *image) {
  int rank = threadIdx.x + 16 * threadIdx.y + 256 * threadIdx.z;
  image[threadIdx.x + 16 * threadIdx.y] = rank;
}";
    let output = run(source, "");
    assert!(output.confirmed_lines().is_empty() && output.status == 1, "{output:#?}");
}

#[test]
fn made_up_offsets_and_rows_that_are_too_close_confirm_nothing() {
    let source = "__global__ void segments(float *out, const int *starts) { out[starts[blockIdx.x] + threadIdx.x] = blockIdx.x; }
__global__ void rows(float **rows, int n) {
  for (int i = threadIdx.x; i < n; i += 256) rows[blockIdx.x][i] = blockIdx.x;
}
void host(float *out, int *starts, float **table) { segments<<<4, 256>>>(out, starts); rows<<<2, 256>>>(table, 20000); }";
    let output = run(source, "");
    assert_judged(&output, "segments", "warning input-dependent", "not with starts=sparse");
    assert!(output.confirmed_lines().is_empty(), "{output:#?}");
}

#[test]
fn the_blocks_that_collide_are_run_however_far_apart() {
    let source = include_str!("../../cases/tables/run/distant_blocks.cu");
    assert_eq!(run(source, "").statuses("fade"), ["warning input-dependent"]);
    let given = run(source, "--arg area=300 --arg planes=5000 --grid-dim 20000");
    assert_eq!(given.statuses("fade"), ["error confirmed"], "{given:#?}");
}

#[test]
fn buffers_that_skip_the_branch_dismiss_nothing() {
    let cloudy = run(include_str!("../../cases/tables/run/cloud_skip.racy.cu"), "");
    assert_judged(
        &cloudy,
        "clear_sky_mean<64>",
        "warning not-exercised",
        "no barrier comes between",
    );
    let rare = "// ldls: block=256 grid=1
__global__ void peaks(const float *in, int *out) { if (in[threadIdx.x] > 0.98f) out[threadIdx.x / 2] = threadIdx.x; }";
    assert_judged(&run(rare, ""), "peaks", "warning not-exercised", "content of `in`");
    assert_eq!(run(rare, "--arg in=random").statuses("peaks"), ["hint dismissed"]);
}

#[test]
fn one_trip_of_a_loop_dismisses_nothing() {
    let source = "#include <cstdlib>
__global__ void stage(const int *trips, int *out) {
  __shared__ int s[64];
  for (int i = 0; i < *trips % 2 + 1; i++) {
    s[threadIdx.x] = i;
    __syncthreads();
    out[threadIdx.x] += s[63 - threadIdx.x];
  }
}
int main() {
  int *p;
  cudaMalloc(&p, 1024), cudaMemset(p, 0, 1024);
  stage<<<1, 64>>>(p, p + 64);
}";
    let project = Project::new(&[("a.cu", source)]);
    for flags in ["--run --arg trips=zeros", "--run-main"] {
        assert_judged(
            &project.check(&format!("{flags} a.cu")),
            "stage",
            "warning not-exercised",
            "round twice",
        );
    }
}

#[test]
fn a_full_size_launch_is_spread_or_shrunk() {
    let source = include_str!("../../cases/tables/run/full_size_launch.cu");
    assert_eq!(run(source, "--arg order=permutation").statuses("sweep"), ["hint dismissed"]);
    let shrunk = run(source, "--arg order=permutation --grid-dim 2 --max-steps 4000000");
    assert_eq!(
        (shrunk.statuses("sweep"), shrunk.status),
        (vec!["hint dismissed".into()], 0),
        "{shrunk:#?}"
    );
    assert!(shrunk.stderr.contains("too many steps, so it ran with rows="), "{shrunk:#?}");
    let racy = run(source, "--arg order=zeros --grid-dim 2 --max-steps 4000000");
    assert_ne!(racy.statuses("sweep"), ["hint dismissed"]);
}

#[test]
fn a_block_gets_the_shared_memory_that_it_touches_unless_the_launch_says() {
    let source = include_str!("../../cases/tables/run/dynamic_shared.cu");
    let open = run(source, "");
    assert_eq!(
        (open.status, value(&open, "stage", "shared bytes")),
        (0, json!(["98304", "guess"]))
    );
    let launched = format!("{source}void small(float *dst) {{ stage<<<1, 64, 1024>>>(dst); }}");
    assert!(run(&launched, "").each("diagnostics", "code").contains(&"out-of-bounds".into()));
}

#[test]
fn the_last_block_is_confirmed_to_race_only_without_its_barrier() {
    let run = |source| Project::new(&[("a.cu", source)]).check("--run-main a.cu");
    let fixed = run(include_str!("../../cases/tables/precise/latency_quantile.fixed.cu"));
    assert!(
        fixed.stderr.contains("1 run") && fixed.each("diagnostics", "code").is_empty(),
        "{fixed:#?}"
    );
    assert!(
        run(include_str!("../../cases/tables/precise/latency_quantile.racy.cu"))
            .confirmed_lines()
            .contains(&25)
    );
}

#[test]
fn a_loop_whose_iterations_fall_to_one_thread_each_time_is_not_dismissed() {
    let project = Project::new(&[("a.c", include_str!("../../cases/tables/run/one_chunk.c"))]);
    let statuses = |size| {
        let output = project.check(&format!("--run-main a.c -- {size}"));
        output.statuses(&output.each("regions", "name")[0])
    };
    assert_eq!(statuses(500), ["warning not-exercised"]);
    assert_eq!(statuses(50_000), ["error confirmed"]);
}

#[test]
fn a_guess_that_overruns_a_constant_pitch_confirms_nothing() {
    let source = "__global__ void pick(const float *score, int *best, int rows, int kept) {
  int row = blockIdx.x * blockDim.x + threadIdx.x;
  if (row >= rows) return;
  for (int k = 0; k < kept; k++)
    if (score[row] >= 0) best[4 * row + k] = row;
}";
    assert_judged(&run(source, ""), "pick", "warning input-dependent", "kept=...");
    let given = run(source, "--arg kept=5 --arg rows=64 --block-dim 64 --grid-dim 1");
    assert_eq!(given.statuses("pick"), ["error confirmed"]);
}

#[test]
fn indices_that_are_added_to_made_up_offsets_confirm_nothing() {
    let source = "__global__ void rank(const int *start, const int *order, float *out) {
  int first = start[blockIdx.x], count = start[blockIdx.x + 1] - first;
  out[first + order[first + threadIdx.x]] += count;
}
void launch(int *start, int *order, float *out) { rank<<<8, 128>>>(start, order, out); }";
    assert_eq!(run(source, "").confirmed_lines(), [0; 0]);
}

#[test]
fn addresses_that_made_up_values_kept_apart_are_not_dismissed() {
    let source = "__global__ void tally(const int *first, int *out) {
  __shared__ int bins[9000];
  if (first[1] > 0) atomicAdd(&bins[first[1] % 999 * 2 + 63], 1);
  out[threadIdx.x] = bins[threadIdx.x % 64];
}
__global__ void weigh(const float *mask, float *out, int taps, int side) {
  __shared__ float s[9000];
  if (threadIdx.x < taps) s[threadIdx.x] = mask[threadIdx.x];
  out[threadIdx.x] = s[(int)sqrtf(side) + side];
}
void launch(int *i, float *f, int taps, int side) {
  tally<<<1, 256>>>(i, i + 4096);
  weigh<<<1, 64>>>(f, f + 4096, taps, side);
}";
    let output = run(source, "");
    assert_judged(&output, "tally", "warning not-exercised", "made-up `first`");
    assert_judged(&output, "weigh", "warning not-exercised", "made-up `side`");
}

#[test]
fn a_barrier_object_that_is_used_before_it_is_set_up_is_not_dismissed() {
    let source = "#include <cuda/barrier>
__global__ void early() {
  __shared__ cuda::barrier<cuda::thread_scope_block> gate;
  if (threadIdx.x == 0) init(&gate, blockDim.x);
  gate.arrive_and_wait();
}
void launch() { early<<<1, 64>>>(); }";
    assert!(!run(source, "").statuses("early").iter().any(|it| it.ends_with("dismissed")));
}

#[test]
fn a_launch_over_more_memory_than_a_run_has_keeps_to_its_first_blocks() {
    let source = "__global__ void turn(float *rows) {
  float *row = rows + blockIdx.x * 50000ll;
  row[threadIdx.x] = row[(int)row[49999]];
}
void launch(float *rows) { turn<<<8192, 64>>>(rows); }";
    let output = run(source, "");
    assert_eq!(output.json()["regions"][0]["run"]["completed"], true, "{output:#?}");
}

#[test]
fn a_shape_made_up_beside_a_real_launch_confirms_nothing() {
    let source = |blocks| {
        format!(
            "__global__ void total(int *sum) {{ if (threadIdx.x == 0) *sum = blockIdx.x; }}
void keep(const void *kernel);
void launch(int *sum) {{ total<<<{blocks}, 64>>>(sum); keep((const void *)total); }}"
        )
    };
    assert_judged(&run(&source(1), ""), "total", "warning input-dependent", "does not see");
    assert_judged(&run(&source(4), ""), "total", "error confirmed", "grid=4");
}

//! `--run-main` on CUDA programs.

use crate::support::Project;

/// Scatters through the indices on its command line, in its second launch. A letter in their
/// place makes it go wrong in some way.
const SCATTER: &str = "#include <cassert>
#include <cstdio>
#include <cstdlib>
struct Table { int *index; };
__global__ void scatter(int *out, const Table *table) {
  out[table->index[blockIdx.x]] = blockIdx.x + 1;
}
__global__ void misbehave(char how) {
  assert(how != 'a');
  while (how == 'l') {}
}
int main(int argc, char **argv) {
  int *out;
  Table *table;
  cudaMalloc(&out, 4 * sizeof(int));
  cudaMallocManaged(&table, sizeof(Table));
  cudaMallocManaged(&table->index, 4 * sizeof(int));
  scatter<<<1, 1>>>(out, table);
  cudaDeviceSynchronize();
  for (int i = 1; i < argc; i++) table->index[i - 1] = atoi(argv[i]);
  scatter<<<argc - 1, 1>>>(out, table);
  cudaIpcMemHandle_t handle;
  if (argv[1][0] == 'h') cudaIpcGetMemHandle(&handle, out);
  misbehave<<<1, 1>>>(argv[1][0]);
  puts(cudaGetErrorName(cudaDeviceSynchronize()));
}";

#[test]
fn the_runtime_api_behaves_as_a_program_expects() {
    let output = Project::new(&[("a.cu", include_str!("runtime_api.cu"))])
        .check("--run-main --fail-on error a.cu");
    assert!(
        output.stderr.contains("launch 21\n") && output.stderr.contains("all passed"),
        "{output:#?}"
    );
    assert!(output.stderr.contains("its blocks have 65 threads, and it takes at most 64"));
    assert_eq!((output.status, output.confirmed_lines()), (0, vec![]), "{output:#?}");
    assert_eq!(output.region("add")["run"]["launch_count"], 4);
}

#[test]
fn the_real_input_decides_a_warning_and_can_be_replayed() {
    let project = Project::new(&[("a.cu", SCATTER)]);
    assert_eq!(project.check("--run-main a.cu -- 3 1 0 2").statuses("scatter"), ["hint dismissed"]);

    let output = project.check("--run-main --kernel scatter --save-launch saved a.cu -- 3 1 3");
    assert_eq!((output.status, output.statuses("scatter")), (1, vec!["error confirmed".into()]));
    assert!(output.stdout.contains("both write `out[3]`"), "{output:#?}");

    let replayed = project.check("--run --detector ld --replay saved a.cu");
    assert_eq!(replayed.statuses("scatter"), ["error confirmed"], "{replayed:#?}");

    project.check("--run-main --save-launch a.cu a.cu -- 1").assert_fails_with("no saved launch");
    assert_eq!(project.read("a.cu"), SCATTER);
    project.write("a.cu", "__global__ void scatter(const int *table, int *out) { *out = *table; }");
    project.check("--run --replay saved a.cu").assert_fails_with("parameters have changed");
}

#[test]
fn a_kernel_that_goes_wrong_is_named() {
    let project = Project::new(&[("a.cu", SCATTER)]);
    let output = project.check("--run-main a.cu -- 4");
    assert!(output.stdout.contains("writes `out[4]`, past the end of its 16 bytes"), "{output:#?}");
    assert!(output.status == 1 && !output.stderr.contains("cudaSuccess"));

    let output = project.check("--run-main a.cu -- assert");
    output.assert_fails_with("assertion failed");
    assert!(output.stderr.contains("cudaErrorAssert"));

    project
        .check("--run-main --max-steps 100000 a.cu -- loop")
        .assert_fails_with("within 100000 steps");
    project
        .check("--run-main a.cu -- handle")
        .assert_fails_with("`cudaIpcGetMemHandle`, which ldls does not provide");
}

#[test]
fn a_warning_on_buffers_that_swap_is_dismissed() {
    let source = "__global__ void step(const int *from, int *to) {
  to[threadIdx.x + from[threadIdx.x]] = threadIdx.x;
}
int main(int count, char **) {
  int *buffers[2];
  for (int *&buffer : buffers) cudaMalloc(&buffer, 256), cudaMemset(buffer, 0, 256);
  for (int i = 0; i < count; i++) step<<<1, 64>>>(buffers[i % 2], buffers[1 - i % 2]);
}";
    let output = Project::new(&[("a.cu", source)]).check("--run-main a.cu");
    assert_eq!(output.statuses("step"), ["hint dismissed"], "{output:#?}");
}

#[test]
fn openmp_threads_may_launch_kernels_on_their_own_default_streams() {
    let source = "__global__ void fill(int *cells) { cells[threadIdx.x] = 1; }
int main() {
#pragma omp parallel for
  for (int part = 0; part < 8; part++) {
    int *cells, first;
    cudaMalloc(&cells, 128);
    fill<<<1, 32>>>(cells);
    cudaMemcpy(&first, cells, 4, cudaMemcpyDeviceToHost);
  }
}";
    let output = Project::new(&[("a.cu", source)])
        .check("--run-main --monitor-all -DCUDA_API_PER_THREAD_DEFAULT_STREAM a.cu");
    assert_eq!(
        (output.status, &output.region("fill")["run"]["launch_count"]),
        (0, &8.into()),
        "{output:#?}"
    );
}

#[test]
fn dot_products_and_names_of_older_toolkits_compile() {
    let source = "#include <cstdio>
__global__ void dot(int a) { printf(\"%d %u\\n\", __dp4a(a, -1, 0), __dp2a_hi(0x20003u, 0x5070000u, 1u)); }
int main() { dot<<<1, 1>>>(0x01020304); cudaThreadSynchronize(); return cudaThreadExit(); }";
    let output = Project::new(&[("a.cu", source)]).check("--run-main a.cu");
    assert!(output.stderr.contains("-10 32") && output.status == 0, "{output:#?}");
}

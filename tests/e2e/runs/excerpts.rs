//! A kernel runs whatever becomes of the host code around it.

use serde_json::json;

use crate::support::{Output, Project};

const PLACE: &str =
    "__global__ void place(float *dst, const int *to) { dst[to[threadIdx.x]] = threadIdx.x; }\n";

fn assert_all_ran(output: &Output, count: usize) {
    let regions = output.json()["regions"].as_array().unwrap().clone();
    let have_run = regions.iter().all(|it| it["run"]["completed"] == true);
    assert!(regions.len() == count && have_run && output.status < 2, "{output:#?}");
}

#[test]
fn absent_headers_and_broken_host_code_do_not_matter() {
    let source = format!(
        "#include <torch/extension.h>
#include <cublas_unheard_of.h>
#include \"generated/config.h\"
cublasHandle_t shared_handle();
static Registry registry = make_registry();
{PLACE}void place_op(torch::Tensor dst, torch::Tensor to) {{
  this is not C++;
}}"
    );
    let output = Project::new(&[("a.cu", &source)]).check("--run --arg to=permutation a.cu");
    assert_eq!(output.statuses("place"), ["hint dismissed"], "{output:#?}");
}

#[test]
fn kernels_of_every_linkage_and_place_are_run_with_their_lines() {
    let header = "#pragma once
#include <framework/all.h>
#define DEFINE_SHIFT(name, by) __global__ void name(int *p) { p[threadIdx.x] = p[threadIdx.x + by] + 1; }
namespace lib { inline namespace v2 {
enum class Mode { Safe, Racy };
struct Tile {
  framework::Handle owner;
  int width;
  framework::Status check() const { return framework::ok(); }
 private:
  static constexpr int kPad = 1;
 public:
  __device__ int at(int i) const;
};
__device__ inline int Tile::at(int i) const { return i + kPad; }
template <Mode M, int (*Next)(int)> __global__ void step(int *p, Tile tile) {
  p[threadIdx.x] = threadIdx.x;
  if (M == Mode::Safe) __syncthreads();
  p[128 + threadIdx.x] =
      p[Next(tile.at(threadIdx.x))];
}
} }";
    let source = "#include \"lib.cuh\"
namespace { DEFINE_SHIFT(hidden, 0) }
static DEFINE_SHIFT(own, 1)
extern \"C\" __global__ void plain(int *p) { p[threadIdx.x] = 0; }
__global__ void twice(int *p) { p[threadIdx.x] = 1; }
__global__ void twice(float *p) { p[0] = threadIdx.x; }
namespace ops { template <int N> __device__ int plus(int i) { return i + N; } }
void host(int *p, float *q, lib::Tile tile) {
  framework::Guard guard;
  hidden<<<1, 64>>>(p), own<<<1, 64>>>(p), plain<<<1, 64>>>(p);
  twice<<<1, 64>>>(p), twice<<<1, 64>>>(q);
  lib::step<lib::Mode::Safe, ops::plus<1>><<<1, 64>>>(p, tile);
  lib::step<lib::Mode::Racy, ops::plus<1>><<<1, 64>>>(p, tile);
}";
    let output = Project::new(&[("a.cu", source), ("lib.cuh", header)]).check("--run a.cu");
    assert_all_ran(&output, 7);
    assert_eq!(output.confirmed_lines(), [3, 6, 17, 20], "{output:#?}");
    assert!(output.findings("step<0, plus>").is_empty());
}

#[test]
fn a_pytorch_extension_runs_with_its_types_and_accessors() {
    let source = "#include <torch/extension.h>
#include <ATen/cuda/detail/KernelUtils.h>
template <class T> using Matrix = torch::PackedTensorAccessor32<T, 2, torch::RestrictPtrTraits>;
template <class T> C10_HOST_DEVICE T twice(T x) { return 2 * x + 0.5f; }
template <typename scalar_t> __global__ void scale(const Matrix<scalar_t> in, Matrix<scalar_t> out) {
  int column = blockIdx.x * blockDim.x + threadIdx.x;
  if (column < in.size(1)) out[blockIdx.y][column] = twice(in[blockIdx.y][column]);
}
template <class T> __global__ void total(const T *in, T *sum, int n) {
  CUDA_KERNEL_LOOP(i, n) gpuAtomicAdd(sum, twice(at::acc_type<T, true>(in[i])) * in[i]);
}
void scale_op(torch::Tensor in, torch::Tensor out) {
  dim3 grid((in.size(1) + 63) / 64, in.size(0));
  AT_DISPATCH_FLOATING_TYPES(in.scalar_type(), \"scale\", [&] {
    scale<scalar_t><<<grid, 64>>>(in.packed_accessor32<scalar_t, 2>(), out.packed_accessor32<scalar_t, 2>());
  });
  total<at::Half><<<2, 64>>>(in.data_ptr<at::Half>(), out.data_ptr<at::Half>(), in.numel());
  total<at::BFloat16><<<2, 64>>>(in.data_ptr<at::BFloat16>(), out.data_ptr<at::BFloat16>(), in.numel());
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_all_ran(&output, 3);
    assert!(output.confirmed_lines().is_empty(), "{output:#?}");
    let values = &output.region("scale<scalar_t>")["run"]["values"][0];
    let guessed_type = json!({"name": "scalar_t", "value": "float", "origin": "guess"});
    assert!(values.as_array().unwrap().contains(&guessed_type), "{values:#}");
}

#[test]
fn a_header_that_device_code_needs_is_named_and_costs_only_its_users() {
    let source = format!(
        "#include <logging/log.h>
#include <vecmath/vec.hpp>
__device__ float norm(const float *p) {{ return vecmath::length(p); }}
__device__ float both(const float *p) {{ return norm(p) + norm(p + 3); }}
__global__ void norms(float *p) {{ p[threadIdx.x] = both(p + 64); }}
{PLACE}"
    );
    let output = Project::new(&[("a.cu", &source)]).check("--run --arg to=iota a.cu");
    assert_eq!(output.statuses("place"), ["hint dismissed"], "{output:#?}");
    let [failure] = &output.json()["failures"].as_array().unwrap().clone()[..] else {
        panic!("{output:#?}")
    };
    let failure = failure.as_str().unwrap();
    assert!(
        failure.contains("`norms`") && failure.contains("a.cu(3)") && !failure.contains('\n'),
        "{failure}"
    );
    assert!(
        failure.ends_with("`vecmath/vec.hpp` was not found, so pass its folder with -I"),
        "{failure}"
    );
}

#[test]
fn an_instance_that_does_not_compile_costs_no_other() {
    let source = "#include <absent.h>
template <class T> __device__ T odd(T x) { return x % 2; }
template <class T> __global__ void parity(T *p) { p[threadIdx.x] = odd(p[threadIdx.x]); }
void host(int *p, float *q) { parity<<<1, 64>>>(p); parity<<<1, 64>>>(q); }";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_eq!(output.region("parity<int>")["run"]["completed"], true, "{output:#?}");
    output.assert_fails_with("the run of `parity<float>` failed: nvcc failed: a.cu(2)");
}

#[test]
fn an_instance_is_named_by_the_flag_or_else_made_up_and_not_believed() {
    let project =
        Project::new(&[("a.cu", include_str!("../../cases/tables/run/template_in_namespace.cu"))]);
    let named = project.check("--run --arg to=permutation --kernel 'put<8, float>' a.cu");
    assert_eq!(named.statuses("put"), ["hint dismissed"], "{named:#?}");
    assert_eq!(
        project.check("--run --arg to=permutation a.cu").statuses("put"),
        ["warning not-exercised"]
    );
    assert_eq!(
        project.check("--run --arg to=zeros a.cu").statuses("put"),
        ["warning input-dependent"]
    );
}

#[test]
fn each_launch_runs_its_own_instance_though_their_names_are_alike() {
    let source = "#include <absent.h>
template <int Stride> __device__ int at(int i) { return i * Stride; }
template <int (*At)(int)> __global__ void put(int *p) { p[At(threadIdx.x) % 64] = threadIdx.x; }
template <class T> __global__ void fill(T *p) { p[threadIdx.x] = 1; }
template <> __global__ void fill(double *p) { p[0] = threadIdx.x; }
void host(int *p) { put<at<1>><<<1, 64>>>(p); put<at<2>><<<1, 32>>>(p); }";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_all_ran(&output, 3);
    assert_eq!(output.confirmed_lines(), [5], "{output:#?}");
}

#[test]
fn of_many_instances_those_with_findings_are_run_first() {
    let launches: String = (1..=6).map(|n| format!("k<{n}><<<1, 32>>>(p);")).collect();
    let source = format!(
        "template <int N> __global__ void k(int *p) {{ p[N == 5 ? 0 : threadIdx.x] = threadIdx.x; }}
void host(int *p) {{ {launches} }}"
    );
    let output = Project::new(&[("a.cu", &source)]).check("--run --max-instances 2 a.cu");
    assert_eq!(output.statuses("k<5>"), ["error confirmed"]);
    assert!(
        output.region("k<2>")["run"].is_null() && output.stderr.contains("4 more were left out"),
        "{output:#?}"
    );
}

#[test]
fn the_compilers_flags_choose_the_branch_that_is_run() {
    let source = "#include <absent.h>
// ldls: block=64 grid=1
__global__ void k(int *p) {
#if __CUDA_ARCH__ >= 860 && defined(FAST)
  p[0] = threadIdx.x;
#endif
}";
    let settings = "compiler-flags = ['-arch=sm_86', '-DFAST']";
    let output = Project::new(&[("a.cu", source), ("ldls.toml", settings)]).check("--run a.cu");
    assert_eq!(output.confirmed_lines(), [5], "{output:#?}");
}

#[test]
fn a_tensor_of_any_rank_is_read_through_its_description() {
    let source = "#include <ATen/cuda/detail/TensorInfo.cuh>
using namespace at::cuda::detail;
__global__ void widen(const TensorInfo<float, int> from, float *to) {
  to[threadIdx.x] = from.data[IndexToOffset<float, int, -1>::get(threadIdx.x, from)];
}
__global__ void mark(const TensorInfo<float, int> of, float *to) {
  to[threadIdx.x / of.sizes[0]] = threadIdx.x;
}";
    let output = Project::new(&[("a.cu", source)]).check("--run a.cu");
    assert_all_ran(&output, 2);
    assert!(!output.statuses("mark").contains(&"hint dismissed".into()), "{output:#?}");
}

#[test]
fn a_kernel_that_does_not_compile_says_what_to_give() {
    let source = "template <class Metric> __global__ void score(float *p) { p[threadIdx.x] = Metric::of(1); }";
    let failures =
        Project::new(&[("a.cu", source)]).check("--run a.cu").json()["failures"].to_string();
    assert!(failures.contains("made up `Metric=float`"), "{failures}");
}

#[test]
fn a_grid_that_nobody_states_holds_whole_clusters() {
    let source = "// ldls: block=32
__global__ void __cluster_dims__(2, 1, 1) pair(float *p) { p[threadIdx.x] += 1; }";
    let project = Project::new(&[("a.cu", source)]);
    assert_eq!(project.check("--run a.cu").statuses("pair"), ["error confirmed"]);
    assert_eq!(project.check("a.cu").region("pair")["verdict"], "race");
}

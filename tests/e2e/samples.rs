//! Sources that several tests use.

/// Its race is reported on line 6, against the write on line 5.
pub const RACY: &str = "\
// ldls: block=64 grid=1
__global__ void shift(int *out) {
  __shared__ int s[65];
  int t = threadIdx.x;
  s[t] = t;
  out[t] = s[t + 1];
}
";

pub const FIXED: &str = "\
// ldls: block=64 grid=1
__global__ void shift(int *out) {
  __shared__ int s[65];
  int t = threadIdx.x;
  s[t] = t;
  __syncthreads();
  out[t] = s[t + 1];
}
";

/// Races unless `STEP` is defined as 0.
pub const CONFIGURABLE: &str = "\
#ifndef STEP
#define STEP 1
#endif
// ldls: block=64 grid=1
__global__ void step(int *a) { a[threadIdx.x] = a[threadIdx.x + STEP] + 1; }
";

pub const POSSIBLE: &str = include_str!("../../examples/scatter.cu");
pub const OPENMP: &str = include_str!("../../examples/dot.c");

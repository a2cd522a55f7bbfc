// Each kernel's comment gives its verdict with 32 lanes, then with 64.
#include <hip/hip_runtime.h>

// race race-free
__global__ void __launch_bounds__(64) last_steps(const float *in, float *out) {
  __shared__ volatile float sums[128];
  unsigned t = hipThreadIdx_x;
  sums[t] = in[hipBlockIdx_x * 64 + t];
  sums[t + 64] = 0;
  for (int gap = 32; gap > 0; gap /= 2) {
    float other = sums[t + gap];
    sums[t] = sums[t] + other;
  }
  if (t == 0) out[hipBlockIdx_x] = sums[0];
}

// race-free race
__global__ void leaders_by_constant(const int *in, int *out) {
  __shared__ int partial[8];
  if (threadIdx.x % 32 == 0) partial[threadIdx.x / warpSize] = in[threadIdx.x];
  __syncthreads();
  if (threadIdx.x == 0) out[blockIdx.x] = partial[0] + partial[1];
}

// race-free race-free
__global__ void leaders_by_lane(const int *in, int *out) {
  __shared__ int partial[8];
  int value = in[threadIdx.x];
  for (int gap = warpSize / 2; gap > 0; gap /= 2) value += __shfl_down(value, gap);
  if (__lane_id() == 0) partial[threadIdx.x / warpSize] = value;
  __syncthreads();
  if (threadIdx.x == 0) out[blockIdx.x] = partial[0] + partial[1];
}

// possible-race possible-race
__global__ void plain_neighbours(int *out) {
  __shared__ int cells[256];
  cells[threadIdx.x] = threadIdx.x;
  out[blockIdx.x * 256 + threadIdx.x] = cells[threadIdx.x ^ 1];
}

// race-free race-free
__global__ void fenced_neighbours(int *out) {
  __shared__ int cells[256];
  cells[threadIdx.x] = threadIdx.x;
  __builtin_amdgcn_fence(__ATOMIC_RELEASE, "wavefront");
  __builtin_amdgcn_wave_barrier();
  __builtin_amdgcn_fence(__ATOMIC_ACQUIRE, "wavefront");
  out[blockIdx.x * 256 + threadIdx.x] = cells[threadIdx.x ^ 1];
}

// race race-free
__global__ void far_neighbours(int *out) {
  __shared__ int cells[256];
  cells[threadIdx.x] = threadIdx.x;
  __builtin_amdgcn_wave_barrier();
  out[blockIdx.x * 256 + threadIdx.x] = cells[threadIdx.x ^ 32];
}

// race-free race-free
__global__ void spelled_barrier(int *out) {
  __shared__ int cells[256];
  cells[threadIdx.x] = threadIdx.x;
  __builtin_amdgcn_fence(__ATOMIC_RELEASE, "workgroup");
  __builtin_amdgcn_s_barrier();
  __builtin_amdgcn_fence(__ATOMIC_ACQUIRE, "workgroup");
  out[blockIdx.x * 256 + threadIdx.x] = cells[255 - threadIdx.x];
}

// possible-race possible-race
__global__ void bare_barrier(int *out) {
  __shared__ int cells[256];
  cells[threadIdx.x] = threadIdx.x;
  __builtin_amdgcn_s_barrier();
  out[blockIdx.x * 256 + threadIdx.x] = cells[255 - threadIdx.x];
}

// race race
__global__ void workgroup_count(int *count) {
  __hip_atomic_fetch_add(count, 1, __ATOMIC_RELAXED, __HIP_MEMORY_SCOPE_WORKGROUP);
}

// race-free race-free
__global__ void agent_count(int *count) {
  __hip_atomic_fetch_add(count, 1, __ATOMIC_RELAXED, __HIP_MEMORY_SCOPE_AGENT);
}

// race race-free
__global__ void wavefront_count(int *counts) {
  int *own = counts + blockIdx.x * 4 + threadIdx.x / 64;
  __hip_atomic_fetch_add(own, 1, __ATOMIC_RELAXED, __HIP_MEMORY_SCOPE_WAVEFRONT);
}

// race-free race-free
__global__ void handed_over(int *cells) {
  if (threadIdx.x != 0) return;
  if (blockIdx.x == 0) {
    cells[1] = 7;
    __hip_atomic_store(cells + 900, 1, __ATOMIC_RELEASE, __HIP_MEMORY_SCOPE_AGENT);
  } else {
    while (__hip_atomic_load(cells + 900, __ATOMIC_ACQUIRE, __HIP_MEMORY_SCOPE_AGENT) != 1) {}
    cells[1 + blockIdx.x] = cells[1];
  }
}

// race-free race-free
__global__ void ballots(const int *in, unsigned long long *masks) {
  unsigned wave = __builtin_amdgcn_readfirstlane(threadIdx.x / warpSize);
  unsigned long long mask = __ballot(in[threadIdx.x] > 0);
  if (__builtin_amdgcn_mbcnt_hi(~0u, __builtin_amdgcn_mbcnt_lo(~0u, 0)) == 0) masks[blockIdx.x * 8 + wave] = mask;
}

// race-free race
__global__ void by_macro(int *out) {
#ifdef __GFX9__
  out[blockIdx.x * 256 + threadIdx.x / 2] = threadIdx.x;
#else
  out[blockIdx.x * 256 + threadIdx.x] = __AMDGCN_WAVEFRONT_SIZE;
#endif
}

template <int First, int Second> __global__ void pair(int *out) { out[threadIdx.x] = First + Second; }

int main() {
  int *in, *out;
  hipMalloc(&in, 4096), hipMalloc(&out, 4096);
  hipMemset(in, 0, 4096), hipMemset(out, 0, 4096);
  hipLaunchKernelGGL(handed_over, dim3(2), dim3(256), 0, 0, out);
  hipLaunchKernelGGL(last_steps, dim3(2), dim3(64), 0, 0, (float *)in, (float *)out);
  hipLaunchKernelGGL(leaders_by_constant, dim3(2), dim3(256), 0, hipStreamDefault, in, out);
  hipLaunchKernelGGL(HIP_KERNEL_NAME(pair<1, 2>), 1, 256, 0, 0, out);
  hipLaunchKernelGGL((pair<3, 4>), 1, 256, 0, 0, out);
  leaders_by_lane<<<2, 256>>>(in, out);
  plain_neighbours<<<2, 256>>>(out);
  fenced_neighbours<<<2, 256>>>(out);
  far_neighbours<<<2, 256>>>(out);
  spelled_barrier<<<2, 256>>>(out);
  bare_barrier<<<2, 256>>>(out);
  workgroup_count<<<2, 256>>>(out);
  agent_count<<<2, 256>>>(out);
  wavefront_count<<<2, 256>>>(out);
  ballots<<<2, 256>>>(in, (unsigned long long *)out);
  by_macro<<<2, 256>>>(out);
  return hipDeviceSynchronize() != hipSuccess;
}

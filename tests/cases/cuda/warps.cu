#include <cooperative_groups.h>
namespace cg = cooperative_groups;

// ldls: block=64 grid=1
__global__ void within_warp(int *out) {
  __shared__ int s[64];
  s[threadIdx.x] = 1;
  __syncwarp();
  out[threadIdx.x] = s[threadIdx.x ^ 1];
}

// ldls: block=64 grid=1
__global__ void across_warps(int *out) {
  __shared__ int s[64];
  s[threadIdx.x] = 1;
  __syncwarp();
  out[threadIdx.x] = s[threadIdx.x ^ 32]; // error[data-race]
}

// ldls: block=32 grid=1
__global__ void shuffle_orders_nothing(int *out) {
  __shared__ int s[32];
  s[threadIdx.x] = 1;
  int v = __shfl_xor_sync(0xffffffff, 1, 1) + __ballot_sync(0xffffffff, 1);
  out[threadIdx.x] = v + s[threadIdx.x ^ 1]; // error[data-race]
}

__global__ void warp_sums(const float *in, float *out) {
  __shared__ float partial[32];
  float v = in[blockIdx.x * blockDim.x + threadIdx.x];
  for (int d = 16; d > 0; d /= 2) v += __shfl_down_sync(0xffffffff, v, d);
  if ((threadIdx.x & 31) == 0) partial[threadIdx.x >> 5] = v;
  __syncthreads();
  if (threadIdx.x == 0) out[blockIdx.x] = partial[0] + partial[1];
}

// ldls: block=64 grid=1
__global__ void tiles(int *out) {
  __shared__ int s[64];
  cg::thread_block block = cg::this_thread_block();
  auto tile = cg::tiled_partition<16>(block);
  s[block.thread_rank()] = 1;
  tile.sync();
  out[threadIdx.x] = s[threadIdx.x ^ 8];
  cg::sync(block);
  s[block.thread_rank()] = 2;
  tile.sync();
  out[threadIdx.x] = s[threadIdx.x ^ 16]; // error[data-race]
}

// ldls: block=64 grid=4
__global__ void grid_barrier(int *a, int *b) {
  cg::grid_group grid = cg::this_grid();
  a[grid.thread_rank()] = 1;
  grid.sync();
  b[grid.thread_rank()] = a[255 - grid.thread_rank()];
}

// ldls: block=64 grid=1
__global__ void inline_barrier(int *out) {
  __shared__ int s[65];
  s[threadIdx.x] = 1;
  asm volatile("bar.sync 0;");
  out[threadIdx.x] = s[threadIdx.x + 1];
}

// ldls: block=64 grid=1
__global__ void inline_load(int *data) {
  int v;
  asm volatile("ld.global.s32 %0, [%1+4];" : "=r"(v) : "l"(data + threadIdx.x)); // error[data-race]
  data[threadIdx.x] = v;
}

__global__ void inline_unknown(int *data) {
  asm volatile("tcgen05.wait::ld.sync.aligned;"); // info[not-analyzed]: tcgen05
}

// ldls: block=64 grid=1
__global__ void mask_of_one_lane(int *a, int *b) {
  a[threadIdx.x] = 1;
  __syncwarp(__activemask() & (1u << (threadIdx.x & 31)));
  b[threadIdx.x] = a[threadIdx.x ^ 1]; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void calls_in_both_branches(int *a, int *b) {
  a[threadIdx.x] = 1;
  if (threadIdx.x & 1) __syncwarp();
  else __syncwarp();
  b[threadIdx.x] = a[threadIdx.x ^ 1]; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void every_lane_stores_the_sum(const int *in, int *a, int *b, int *c) {
  auto warp = cooperative_groups::tiled_partition<32>(cooperative_groups::this_thread_block());
  int v = in[threadIdx.x];
  a[threadIdx.x / 32] = __reduce_add_sync(~0u, v);                                      // info[benign-race]
  b[threadIdx.x / 32] = cooperative_groups::reduce(warp, v, cooperative_groups::plus<int>()); // info[benign-race]
  for (int gap = 16; gap > 0; gap /= 2) v += __shfl_xor_sync(~0u, v, gap);
  c[threadIdx.x / 32] = v; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void tile_of_a_tile(int *a, int *b) {
  auto warp = cooperative_groups::tiled_partition<32>(cooperative_groups::this_thread_block());
  auto part = cooperative_groups::tiled_partition<8>(warp);
  if (part.thread_rank() != 0) return;
  a[warp.meta_group_rank() * part.meta_group_size() + part.meta_group_rank()] += 1;
  b[part.meta_group_rank()] += 1; // error[data-race]
}

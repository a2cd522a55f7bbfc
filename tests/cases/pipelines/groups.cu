// Every kernel is race-free, and none is without a line that ends in `// needed`.
#include "ptx.cuh"
#include <cooperative_groups.h>
#include <cooperative_groups/memcpy_async.h>
#include <cuda/pipeline>
#include <cuda_pipeline.h>
namespace cg = cooperative_groups;

__global__ void double_buffer(const float4 *in, float *out, int n) {
  __shared__ float4 tile[2][64];
  int t = threadIdx.x, now = 0;
  float sum = 0;
  copy16(&tile[0][t], in + t);
  commit(); // needed
  for (int i = 0; i < n; i++) {
    if (i + 1 < n) {
      copy16(&tile[now ^ 1][t], in + (i + 1) * 64 + t);
      commit(); // needed
      await<1>(); // needed
    } else {
      await<0>(); // needed
    }
    __syncthreads(); // needed
    sum += tile[now][63 - t].x;
    __syncthreads(); // needed
    now ^= 1;
  }
  out[t] = sum;
}

__global__ void four_stages(const float4 *in, float *out, int n) {
  __shared__ float4 tile[4][64];
  int t = threadIdx.x, read = 0, write = 3;
  float sum = 0;
  for (int s = 0; s < 3; s++) {
    copy16(&tile[s][t], in + s * 64 + t);
    commit(); // needed
  }
  for (int i = 0; i < n; i++) {
    await<2>(); // needed
    __syncthreads(); // needed
    if (i + 3 < n) copy16(&tile[write][t], in + (i + 3) * 64 + t);
    commit(); // needed
    sum += tile[read][(t + 1) % 64].y;
    if (++read == 4) read = 0;
    write = (write + 1) % 4;
  }
  out[t] = sum;
}

__global__ void storage_is_reused(const float4 *in, float *out, int n) {
  __shared__ float4 tile[2][64];
  int t = threadIdx.x;
  float sum = 0;
  copy16(&tile[0][t], in + t);
  commit(); // needed
  for (int i = 0; i < n; i++) {
    copy16(&tile[(i + 1) & 1][t], in + (i + 1) * 64 + t);
    commit(); // needed
    await<1>(); // needed
    sum += tile[i & 1][t].x;
  }
  await_all(); // needed
  __syncthreads(); // needed
  tile[0][63 - t].x = sum;
  __syncthreads(); // needed
  out[t] = tile[0][t].x;
}

__global__ void each_warp_alone(const float *in, float *out, int n) {
  __shared__ float tile[64];
  int t = threadIdx.x;
  for (int i = 0; i < n; i++) {
    __pipeline_memcpy_async(&tile[t], in + i * 64 + t, 4);
    __pipeline_commit(); // needed
    __pipeline_wait_prior(0); // needed
    __syncwarp(); // needed
    out[i * 64 + t] = tile[t ^ 1];
    __syncwarp(); // needed
  }
}

__global__ void by_the_group(const float *in, float *out, int n) {
  __shared__ float tile[2][64];
  auto block = cg::this_thread_block();
  cg::memcpy_async(block, tile[0], in, sizeof tile[0]);
  for (int i = 0; i < n; i++) {
    cg::memcpy_async(block, tile[(i + 1) % 2], in + (i + 1) * 64, sizeof tile[0]);
    cg::wait_prior<1>(block); // needed
    out[i * 64 + threadIdx.x] = tile[i % 2][63 - threadIdx.x];
    block.sync(); // needed
  }
  cg::wait(block);
}

__global__ void own_pipeline(const float *in, float *out, int n) {
  __shared__ float tile[3][64];
  int t = threadIdx.x;
  auto pipe = cuda::make_pipeline();
  for (int s = 0; s < 3; s++) {
    pipe.producer_acquire();
    cuda::memcpy_async(&tile[s][t], in + s * 64 + t, sizeof(float), pipe);
    pipe.producer_commit(); // needed
  }
  for (int i = 0; i < n; i++) {
    pipe.consumer_wait(); // needed
    __syncthreads(); // needed
    out[i * 64 + t] = tile[i % 3][63 - t];
    __syncthreads(); // needed
    pipe.consumer_release();
    pipe.producer_acquire();
    cuda::memcpy_async(&tile[i % 3][t], in + (i + 3) * 64 + t, sizeof(float), pipe);
    pipe.producer_commit(); // needed
  }
}

__global__ void rows_go_out(const float *in, float *out, int n) {
  __shared__ __align__(128) float row[2][64];
  int t = threadIdx.x;
  for (int i = 0; i < n; i++) {
    if (t == 0) bulk_await_reads<1>(); // needed
    __syncthreads(); // needed
    row[i % 2][t] = 2 * in[i * 64 + t];
    proxy_fence(); // needed
    __syncthreads(); // needed
    if (t == 0) {
      bulk_store(out + i * 64, row[i % 2], sizeof row[0]);
      bulk_commit(); // needed
    }
  }
  if (t == 0) bulk_await_reads<0>(); // needed
}

void launch(float4 *vectors, float *in, float *out, int n) {
  double_buffer<<<1, 64>>>(vectors, out, n);
  four_stages<<<1, 64>>>(vectors, out, n);
  storage_is_reused<<<1, 64>>>(vectors, out, n);
  each_warp_alone<<<1, 64>>>(in, out, n);
  by_the_group<<<1, 64>>>(in, out, n);
  own_pipeline<<<1, 64>>>(in, out, n);
  rows_go_out<<<1, 64>>>(in, out, n);
}

// Every kernel is race-free, and none is without a line that ends in `// needed`.
#include "ptx.cuh"
#include <cooperative_groups.h>
#include <cuda/barrier>
#include <cuda/pipeline>
#include <cuda/ptx>
namespace cg = cooperative_groups;

__global__ void numbered_ring(const float *in, float *out, int n) {
  __shared__ float tile[2][32];
  int lane = threadIdx.x % 32;
  if (threadIdx.x < 32) {
    for (int i = 0; i < n; i++) {
      if (i >= 2) meet(3 + i % 2, 64); // needed
      tile[i % 2][lane] = in[i * 32 + lane];
      signal(1 + i % 2, 64); // needed
    }
  } else {
    for (int i = 0; i < n; i++) {
      meet(1 + i % 2, 64); // needed
      out[i * 32 + lane] = tile[i % 2][31 - lane];
      signal(3 + i % 2, 64); // needed
    }
  }
}

__global__ void barrier_for_each_half(const float *in, float *out, int n) {
  __shared__ float tile[128];
  int t = threadIdx.x, half = t / 64;
  for (int i = 0; i < n; i++) {
    tile[t] = in[i * 128 + t];
    meet(1 + half, 64); // needed
    out[i * 128 + t] = tile[t ^ 63];
    meet(1 + half, 64); // needed
  }
}

__global__ void bulk_ring(const float *in, float *out, int tiles, int n) {
  __shared__ __align__(128) float tile[3][64];
  __shared__ uint64_t full[3], empty[3];
  int t = threadIdx.x, stage = 0, phase = 0;
  if (t == 0)
    for (int s = 0; s < 3; s++) set_up(&full[s], 1), set_up(&empty[s], 2);
  __syncthreads(); // needed
  if (t < 32) {
    if (is_elected())
      for (int j = 0; j < tiles; j++)
        for (int i = 0; i < n; i++) {
          wait(&empty[stage], phase ^ 1); // needed
          arrive_expecting(&full[stage], sizeof tile[0]); // needed
          bulk_load(tile[stage], in + i * 64, sizeof tile[0], &full[stage]);
          if (++stage == 3) stage = 0, phase ^= 1;
        }
  } else {
    for (int j = 0; j < tiles; j++) {
      float sum = 0;
      for (int i = 0; i < n; i++) {
        while (!is_over(&full[stage], phase)) {} // needed
        sum += tile[stage][95 - t];
        __syncwarp(); // needed
        if (t % 32 == 0) arrive(&empty[stage]); // needed
        if (++stage == 3) stage = 0, phase ^= 1;
      }
      out[j * 64 + t - 32] = sum;
    }
  }
}

__global__ void wraps_before_use(const float *in, float *out, int tiles, int n) {
  __shared__ __align__(128) float tile[3][32];
  __shared__ uint64_t gates[6];
  uint64_t *full = gates, *empty = gates + 3;
  int t = threadIdx.x, stage = 0, phase = 0;
  if (t == 0)
    for (int s = 0; s < 3; s++) set_up(&full[s], 1), set_up(&empty[s], 32);
  __syncthreads(); // needed
  if (t == 0) {
    for (int j = 0; j < tiles; j++)
      for (int i = 0; i < n; i++, stage++) {
        if (stage == 3) stage = 0, phase ^= 1;
        wait(&empty[stage], phase); // needed
        bulk_load(tile[stage], in + i * 32, sizeof tile[0], &full[stage]);
        arrive_expecting(&full[stage], sizeof tile[0]); // needed
      }
  } else if (t >= 32) {
    for (int s = 0; s < 3; s++) arrive(&empty[s]); // needed
    float sum = 0;
    for (int j = 0; j < tiles; j++)
      for (int i = 0; i < n; i++, stage++) {
        if (stage == 3) stage = 0, phase ^= 1;
        wait(&full[stage], phase); // needed
        sum += tile[stage][t - 32];
        arrive(&empty[stage]); // needed
      }
    out[t] = sum;
  }
}

__global__ void one_thread_loads(const float *in, float *out, int n) {
  __shared__ __align__(128) float tile[2][64];
  __shared__ uint64_t full[2];
  int t = threadIdx.x, phase = 0;
  if (t == 0) {
    for (int s = 0; s < 2; s++) set_up(&full[s], 1);
    arrive_expecting(&full[0], sizeof tile[0]); // needed
    bulk_load(tile[0], in, sizeof tile[0], &full[0]);
  }
  __syncthreads(); // needed
  for (int i = 0; i < n; i++) {
    if (t == 0 && i + 1 < n) {
      arrive_expecting(&full[(i + 1) % 2], sizeof tile[0]); // needed
      bulk_load(tile[(i + 1) % 2], in + (i + 1) * 64, sizeof tile[0], &full[(i + 1) % 2]);
    }
    wait(&full[i % 2], phase); // needed
    out[i * 64 + t] = tile[i % 2][63 - t];
    if (i % 2 == 1) phase ^= 1; // needed
    __syncthreads(); // needed
  }
}

__global__ void copies_arrive(const float4 *in, float *out, int n) {
  __shared__ float4 tile[32];
  __shared__ uint64_t full, empty;
  int t = threadIdx.x;
  if (t == 0) set_up(&full, 32), set_up(&empty, 32);
  __syncthreads(); // needed
  for (int i = 0; i < n; i++) {
    if (t < 32) {
      if (i > 0) wait(&empty, (i - 1) & 1); // needed
      copy16(&tile[t], in + i * 32 + t);
      arrive_after_copies(&full); // needed
    } else {
      wait(&full, i & 1); // needed
      out[i * 32 + t - 32] = tile[63 - t].x;
      arrive(&empty); // needed
    }
  }
}

__global__ void library_barrier(const float *in, float *out, int n) {
  __shared__ float tile[64];
  __shared__ cuda::barrier<cuda::thread_scope_block> gate;
  auto block = cg::this_thread_block();
  if (block.thread_rank() == 0) init(&gate, block.size());
  block.sync(); // needed
  for (int i = 0; i < n; i++) {
    cuda::memcpy_async(block, tile, in + i * 64, sizeof tile, gate);
    gate.arrive_and_wait(); // needed
    float value = tile[63 - threadIdx.x];
    auto token = gate.arrive();
    out[i * 64 + threadIdx.x] = value;
    gate.wait(std::move(token)); // needed
  }
}

__global__ void library_pipeline(const float *in, float *out, int n) {
  __shared__ float tile[2][64];
  __shared__ cuda::pipeline_shared_state<cuda::thread_scope_block, 2> state;
  auto pipe = cuda::make_pipeline(cg::this_thread_block(), &state);
  int t = threadIdx.x;
  pipe.producer_acquire();
  cuda::memcpy_async(&tile[0][t], in + t, sizeof(float), pipe);
  pipe.producer_commit(); // needed
  for (int i = 0; i < n; i++) {
    pipe.producer_acquire(); // needed
    cuda::memcpy_async(&tile[(i + 1) % 2][t], in + (i + 1) * 64 + t, sizeof(float), pipe);
    pipe.producer_commit(); // needed
    pipe.consumer_wait(); // needed
    out[i * 64 + t] = tile[i % 2][63 - t];
    pipe.consumer_release(); // needed
  }
}

__global__ void library_ptx(float *data) {
  namespace ptx = cuda::ptx;
  __shared__ __align__(128) float tile[64];
  __shared__ uint64_t gate;
  int t = threadIdx.x;
  if (t == 0) {
    ptx::mbarrier_init(&gate, 1);
    ptx::mbarrier_arrive_expect_tx(ptx::sem_release, ptx::scope_cta, ptx::space_shared, &gate, sizeof tile); // needed
    ptx::cp_async_bulk(ptx::space_cluster, ptx::space_global, tile, data + blockIdx.x * 64, sizeof tile, &gate);
    while (!ptx::mbarrier_try_wait_parity(&gate, 0)) __nanosleep(20); // needed
  }
  __syncthreads(); // needed
  tile[t] += 1;
  __syncthreads(); // needed
  if (t == 0) {
    ptx::fence_proxy_async(ptx::space_shared); // needed
    ptx::cp_async_bulk(ptx::space_global, ptx::space_shared, data + blockIdx.x * 64, tile, sizeof tile);
    ptx::cp_async_bulk_commit_group(); // needed
    ptx::cp_async_bulk_wait_group_read(ptx::n32_t<0>()); // needed
  }
}

__global__ void __cluster_dims__(4) halo(const float *in, float *out, int n) {
  __shared__ float tile[32];
  cg::cluster_group cluster = cg::this_cluster();
  const float *next = cluster.map_shared_rank(tile, (cluster.block_rank() + 1) % cluster.num_blocks());
  int at = blockIdx.x * 32 + threadIdx.x;
  float value = in[at];
  for (int i = 0; i < n; i++) {
    tile[threadIdx.x] = value;
    cluster.sync(); // needed
    value += next[31 - threadIdx.x];
    cluster.sync(); // needed
  }
  out[at] = value;
}

__global__ void shared_bins(const int *keys, int *out) {
  __shared__ int bins[32];
  cg::cluster_group cluster = cg::this_cluster();
  int at = blockIdx.x * 32 + threadIdx.x;
  bins[threadIdx.x] = 0;
  cluster.sync(); // needed
  atomicAdd(cluster.map_shared_rank(bins, keys[at] & 1) + (keys[at] >> 1 & 31), 1);
  cluster.sync(); // needed
  out[at] = bins[threadIdx.x];
}

void launch(float4 *vectors, float *in, float *out, int *keys, int *bins, int tiles, int n) {
  numbered_ring<<<1, 64>>>(in, out, n);
  barrier_for_each_half<<<1, 128>>>(in, out, n);
  bulk_ring<<<1, 96>>>(in, out, tiles, n);
  wraps_before_use<<<1, 64>>>(in, out, tiles, n);
  one_thread_loads<<<1, 64>>>(in, out, n);
  copies_arrive<<<1, 64>>>(vectors, out, n);
  library_barrier<<<1, 64>>>(in, out, n);
  library_pipeline<<<1, 64>>>(in, out, n);
  library_ptx<<<2, 64>>>(out);
  halo<<<8, 32>>>(in, out, n);
  cudaLaunchAttribute attribute;
  attribute.id = cudaLaunchAttributeClusterDimension;
  attribute.val.clusterDim.x = 2, attribute.val.clusterDim.y = attribute.val.clusterDim.z = 1;
  cudaLaunchConfig_t config = {4, 32};
  config.attrs = &attribute, config.numAttrs = 1;
  cudaLaunchKernelEx(&config, shared_bins, keys, bins);
}

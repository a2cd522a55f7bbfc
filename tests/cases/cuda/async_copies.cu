namespace cg = cooperative_groups;

// ldls: block=64 grid=1
__global__ void waits_before_the_barrier(const float *in, float *out) {
  __shared__ float tile[64];
  __pipeline_memcpy_async(&tile[threadIdx.x], &in[threadIdx.x], 4);
  __pipeline_commit();
  __pipeline_wait_prior(0);
  __syncthreads();
  out[threadIdx.x] = tile[63 - threadIdx.x];
}

// ldls: block=64 grid=1
__global__ void waits_after_the_barrier(const float *in, float *out) {
  __shared__ float tile[64];
  __pipeline_memcpy_async(&tile[threadIdx.x], &in[threadIdx.x], 4);
  __pipeline_commit();
  __syncthreads();
  __pipeline_wait_prior(0);
  out[threadIdx.x] = tile[63 - threadIdx.x]; // warning[data-race]
}

__device__ void copy(void *to, const void *from) {
  unsigned address = __cvta_generic_to_shared(to);
  asm volatile("cp.async.ca.shared.global [%0], [%1], 4; cp.async.commit_group;" ::"r"(address), "l"(from));
}

// ldls: block=64 grid=1
__global__ void leaves_the_newest_group_pending(const float *in, float *out) {
  __shared__ float older[64], newer[64];
  copy(&older[threadIdx.x], in);
  copy(&newer[threadIdx.x], in);
  asm volatile("cp.async.wait_group 1;");
  __syncthreads();
  out[threadIdx.x] = older[63 - threadIdx.x];
  out[threadIdx.x] += newer[63 - threadIdx.x]; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void never_waits(const float *in) {
  __shared__ float tile[64];
  __pipeline_memcpy_async(&tile[threadIdx.x], in, 4);
  tile[threadIdx.x] = 0; // warning[data-race]: while its own asynchronous copy writes it
}

// ldls: block=64 grid=1
__global__ void group_copies(const float *in, float *out, int n) {
  __shared__ float tiles[2][64];
  auto block = cg::this_thread_block();
  cg::memcpy_async(block, tiles[0], 64, in, 64);
  for (int i = 0; i < n; i++) {
    cg::memcpy_async(block, tiles[(i + 1) % 2], in + 64 * i, 256);
    cg::wait_prior<1>(block);
    out[threadIdx.x] += tiles[i % 2][63 - threadIdx.x];
    block.sync();
  }
}

// ldls: block=64 grid=1
__global__ void barrier_object(const float *in, float *out) {
  __shared__ float tile[64];
  __shared__ cuda::barrier<cuda::thread_scope_block> barrier;
  if (threadIdx.x == 0) init(&barrier, 64);
  __syncthreads();
  cuda::memcpy_async(&tile[threadIdx.x], in, cuda::aligned_size_t<4>(4), barrier);
  barrier.arrive_and_wait();
  out[threadIdx.x] = tile[63 - threadIdx.x];
}

// ldls: block=64 grid=1
__global__ void own_pipeline(const float *in, float *out) {
  __shared__ float tile[64];
  auto pipe = cuda::make_pipeline();
  pipe.producer_acquire();
  cuda::memcpy_async(&tile[threadIdx.x], in, 4, pipe);
  pipe.producer_commit();
  pipe.consumer_wait();
  out[threadIdx.x] = tile[63 - threadIdx.x]; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void barrier_of_one_warp(int *s, int *out) {
  __shared__ cuda::barrier<cuda::thread_scope_block> barriers[2];
  s[threadIdx.x] = 1;
  barriers[threadIdx.x / 32].arrive_and_wait(); // info[not-analyzed]
  out[threadIdx.x] = s[63 - threadIdx.x];       // warning[data-race]
}

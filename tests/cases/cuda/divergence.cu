// ldls: block=64
__global__ void half_the_block() {
  if (threadIdx.x < 32) __syncthreads(); // error[barrier-divergence]: which thread 32 does not reach
}

// ldls: block=64
__global__ void uneven_trip_count() {
  for (int i = threadIdx.x; i < 100; i += 64) __syncthreads(); // error[barrier-divergence]
}

// ldls: block=64
__global__ void even_trip_count() {
  for (int i = threadIdx.x; i < 128; i += 64) __syncthreads();
}

// ldls: block=64
__global__ void after_return() {
  if (threadIdx.x >= 60) return;
  __syncthreads(); // warning[barrier-divergence]: has returned
}

// ldls: block=64 grid=4
__global__ void whole_block_returns(const int *live) {
  if (!live[blockIdx.x]) return;
  __syncthreads();
}

// ldls: block=64
__global__ void depends_on_data(const int *in) {
  if (in[threadIdx.x]) __syncthreads(); // warning[barrier-divergence]
}

// ldls: block=64 grid=1
__global__ void shared_flag_is_uniform(const int *in) {
  __shared__ int again;
  for (int round = 0;; round++) {
    if (threadIdx.x == 0) again = in[round];
    __syncthreads();
    if (!again) break;
    __syncthreads();
  }
}

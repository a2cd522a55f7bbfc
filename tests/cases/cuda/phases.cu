// Barriers in straight code, loops and branches.

// ldls: block=64 grid=1
__global__ void shift(int *out) {
  __shared__ int s[65];
  s[threadIdx.x] = 1;
  out[threadIdx.x] = s[threadIdx.x + 1]; // error[data-race]: thread 0 reads `s[1]` while thread 1 writes it
}

// ldls: block=64 grid=1
__global__ void shift_after_barrier(int *out) {
  __shared__ int s[65];
  s[threadIdx.x] = 1;
  __syncthreads();
  out[threadIdx.x] = s[threadIdx.x + 1];
}

__global__ void tree_sum(const float *in, float *out) {
  extern __shared__ float s[];
  s[threadIdx.x] = in[blockIdx.x * blockDim.x + threadIdx.x];
  __syncthreads();
  for (unsigned gap = blockDim.x / 2; gap > 0; gap >>= 1) {
    if (threadIdx.x < gap) s[threadIdx.x] += s[threadIdx.x + gap];
    __syncthreads();
  }
  if (threadIdx.x == 0) out[blockIdx.x] = s[0];
}

__global__ void tree_sum_unsynchronised(float *out) {
  extern __shared__ float s[];
  for (unsigned gap = blockDim.x / 2; gap > 0; gap >>= 1)
    if (threadIdx.x < gap) s[threadIdx.x] += s[threadIdx.x + gap]; // error[data-race]
}

__global__ void interleaved_sum() {
  extern __shared__ float s[];
  for (unsigned gap = 1; gap < blockDim.x; gap *= 2) {
    unsigned at = 2 * gap * threadIdx.x;
    if (at < blockDim.x) s[at] += s[at + gap];
    __syncthreads();
  }
}

// ldls: block=16,16 grid=1
__global__ void tail_meets_next_head(const float *in, float *out, int n) {
  __shared__ float tile[16][16];
  float sum = 0;
  for (int t = 0; t < n; t++) {
    tile[threadIdx.y][threadIdx.x] = in[t];
    __syncthreads();
    sum += tile[threadIdx.x][threadIdx.y]; // error[data-race]
  }
  out[threadIdx.y * 16 + threadIdx.x] = sum;
}

// ldls: block=64 grid=1
__global__ void double_buffer(int *out, int n) {
  __shared__ int s[2][65];
  int side = 0;
  for (int t = 0; t < n; t++) {
    s[side][threadIdx.x] = t;
    __syncthreads();
    out[threadIdx.x] += s[side][threadIdx.x + 1];
    side ^= 1;
  }
}

// ldls: block=64 grid=1
__global__ void swapped_buffers(int n) {
  __shared__ int a[65], b[65];
  int *from = a, *to = b;
  for (int t = 0; t < n; t++) {
    to[threadIdx.x] = from[threadIdx.x + 1];
    __syncthreads();
    int *old = from;
    from = to;
    to = old;
  }
}

// ldls: block=64 grid=1
__global__ void loop_may_not_run(int *out, int n) {
  __shared__ int s[65];
  s[threadIdx.x] = 1;
  for (int t = 0; t < n; t++) __syncthreads();
  out[threadIdx.x] = s[threadIdx.x + 1]; // warning[data-race]: when `n` is 0
}

// ldls: block=64 grid=1
__global__ void barrier_skipped_by_continue(int *out) {
  __shared__ int s[65];
  for (int t = 0; t < 8; t++) {
    s[threadIdx.x] = t;
    __syncthreads();
    out[threadIdx.x] = s[threadIdx.x + 1]; // error[data-race]
    if (t == 3) continue;
    __syncthreads();
  }
}

// ldls: block=64 grid=1
__global__ void voting_barrier(int *out) {
  __shared__ int s[65];
  int more;
  do {
    s[threadIdx.x] = out[threadIdx.x];
    __syncthreads();
    out[threadIdx.x] = s[threadIdx.x + 1];
    more = __syncthreads_or(out[threadIdx.x] > 0);
  } while (more);
}

// ldls: block=64 grid=2
__global__ void no_barrier_between_blocks(int *out) {
  out[blockIdx.x * 64 + threadIdx.x] = 1;
  __syncthreads();
  if (blockIdx.x == 0) out[128 + threadIdx.x] = out[64 + threadIdx.x]; // error[data-race]: of block 1 writes
}

// ldls: block=4,4,4 grid=2,2,2
__global__ void three_dimensions(int *out) {
  int block = blockIdx.x + 2 * (blockIdx.y + 2 * blockIdx.z);
  out[64 * block + threadIdx.x + 4 * threadIdx.y + 16 * threadIdx.z] = block;
}

// ldls: block=4,4,4 grid=1
__global__ void forgets_z(int *out) {
  out[threadIdx.x + 4 * threadIdx.y] = threadIdx.z; // error[data-race]
}

// ldls: block=64 grid=2
__global__ void same_value(int *flag) {
  *flag = 1; // info[benign-race]
}

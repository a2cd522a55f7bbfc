template <bool SYNC> __device__ void sum(const float *in, float *out) {
  __shared__ float s[128];
  s[threadIdx.x] = in[blockIdx.x * 128 + threadIdx.x];
  __syncthreads();
  for (int gap = 64; gap > 0; gap >>= 1) {
    if (threadIdx.x < gap) s[threadIdx.x] += s[threadIdx.x + gap];
    if (SYNC) __syncthreads();
  }
  if (threadIdx.x == 0) out[blockIdx.x] = s[0];
}

template <bool SYNC> __device__ void multiply(const float *a, float *c, int n) {
  __shared__ float tile[16][16];
  int row = blockIdx.y * 16 + threadIdx.y, column = blockIdx.x * 16 + threadIdx.x;
  float total = 0;
  for (int start = 0; start < n; start += 16) {
    tile[threadIdx.y][threadIdx.x] = a[(start + threadIdx.y) * n + column];
    __syncthreads();
    for (int k = 0; k < 16; k++) total += a[row * n + start + k] *
                                          tile[k][threadIdx.x];
    if (SYNC) __syncthreads();
  }
  c[row * n + column] = total;
}

// ldls: block=128 grid=4
__global__ void reduction(const float *in, float *out) { sum<false>(in, out); }
// ldls: block=128 grid=4
__global__ void reduction_fixed(const float *in, float *out) { sum<true>(in, out); }

// ldls: block=16,16 grid=4,4 n=64
__global__ void tiles(const float *a, float *c, int n) { multiply<false>(a, c, n); }
// ldls: block=16,16 grid=4,4 n=64
__global__ void tiles_fixed(const float *a, float *c, int n) { multiply<true>(a, c, n); }

// ldls: block=64 grid=2
static __global__ void blocks(const int *in, int *out) {
  out[threadIdx.x] = in[blockIdx.x * 64 + threadIdx.x];
}
// ldls: block=64 grid=2
static __global__ void blocks_fixed(const int *in, int *out) {
  out[blockIdx.x * 64 + threadIdx.x] = in[blockIdx.x * 64 + threadIdx.x];
}

// Sums each block's elements. The loop lacks a barrier.
constexpr int BLOCK = 256;

__global__ void reduce(const float *in, float *sums) {
  __shared__ float partial[BLOCK];
  int tid = threadIdx.x;
  partial[tid] = in[blockIdx.x * BLOCK + tid];
  __syncthreads();
  for (int stride = BLOCK / 2; stride > 0; stride >>= 1) {
    if (tid < stride) {
      partial[tid] += partial[tid + stride];
    }
  }
  if (tid == 0) {
    sums[blockIdx.x] = partial[0];
  }
}

void sum_blocks(const float *in, float *sums, int blocks) {
  reduce<<<blocks, BLOCK>>>(in, sums);
}

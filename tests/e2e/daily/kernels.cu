// Correct kernels. A test removes the marked lines, one of each kernel at a time.
#include <cstdio>

constexpr int TILE = 8, SIDE = 16, COUNT = 256;

__global__ void multiply(const int *in, int *out) {
  __shared__ int left[TILE][TILE], right[TILE][TILE];
  int x = threadIdx.x, y = threadIdx.y, row = blockIdx.y * TILE + y, column = blockIdx.x * TILE + x;
  int sum = 0;
  for (int at = 0; at < SIDE; at += TILE) {
    right[y][x] = in[(at + y) * SIDE + column];
    left[y][x] = in[row * SIDE + at + x];
    __syncthreads();  // needed
    for (int k = 0; k < TILE; k++) sum += left[y][k] * right[k][x];
    __syncthreads();  // needed
  }
  out[row * SIDE + column] = sum;
}

__global__ void fold(const int *in, int *out) {
  __shared__ int partial[64];
  int t = threadIdx.x;
  partial[t] = in[blockIdx.x * 64 + t];
  __syncthreads();  // needed
  for (int gap = 32; gap > 0; gap /= 2) {
    if (t < gap) partial[t] += partial[t + gap];
    __syncthreads();  // needed
  }
  if (t == 0)  // needed
    out[blockIdx.x] += partial[0];
}

__global__ void bins(const int *in, int *out) {
  __shared__ int counts[64];
  counts[threadIdx.x] = 0;
  __syncthreads();  // needed
  atomicAdd(&counts[in[blockIdx.x * 64 + threadIdx.x] & 63], 1);
  __syncthreads();  // needed
  atomicAdd(&out[threadIdx.x], counts[threadIdx.x]);
}

__global__ void prefix(const int *in, int *out) {
  __shared__ int sums[64];
  int t = threadIdx.x;
  sums[t] = in[t];
  __syncthreads();  // needed
  for (int gap = 1; gap < 64; gap *= 2) {
    int before = t >= gap ? sums[t - gap] : 0;
    __syncthreads();  // needed
    sums[t] += before;
    __syncthreads();  // needed
  }
  out[t] = sums[t];
}

__global__ void trace(const int *in, int *out) {
  __shared__ int tile[TILE][TILE];
  tile[threadIdx.y][threadIdx.x] = in[(blockIdx.x * TILE + threadIdx.y) * TILE + threadIdx.x];
  __syncthreads();  // needed
  int diagonal = 0;
  for (int k = 0; k < TILE; k++) diagonal += tile[k][k];
  if (threadIdx.x == 0 && threadIdx.y == 0)  // needed
    out[blockIdx.x] -= 2 * diagonal;
}

__global__ void swap_lanes(const int *in, int *out) {
  __shared__ int lanes[64];
  lanes[threadIdx.x] = in[threadIdx.x];
  __syncwarp();  // needed
  out[threadIdx.x] = lanes[threadIdx.x ^ 1];
}

__global__ void slope(const int *in, int *out, int n) {
  __shared__ int row[64], twice[64];
  int t = threadIdx.x, i = blockIdx.x * 64 + t;
  if (i >= n) return;
  const int own = in[i];
  row[t] = own;
  twice[t] = 2 * own;
  __syncthreads();  // needed
  if (t > 0) out[i] = twice[t - 1] - row[t - 1] + own;
}

int *in, *out;

void show(const char *name) {
  cudaDeviceSynchronize();
  long digest = 0;
  for (int i = 0; i < COUNT; i++) {
    digest += (long)out[i] * (i + 1);
    out[i] = 1;
  }
  printf("result %s %ld\n", name, digest);
}

int main() {
  cudaMallocManaged(&in, COUNT * sizeof(int));
  cudaMallocManaged(&out, COUNT * sizeof(int));
  for (int i = 0; i < COUNT; i++) in[i] = i * 37 % 101, out[i] = 1;
  multiply<<<dim3(2, 2), dim3(TILE, TILE)>>>(in, out);
  show("multiply");
  fold<<<4, 64>>>(in, out);
  show("fold");
  bins<<<4, 64>>>(in, out);
  show("bins");
  prefix<<<1, 64>>>(in, out);
  show("prefix");
  trace<<<4, dim3(TILE, TILE)>>>(in, out);
  show("trace");
  swap_lanes<<<1, 64>>>(in, out);
  show("swap_lanes");
  slope<<<4, 64>>>(in, out, 200);
  show("slope");
}

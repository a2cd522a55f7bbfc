__global__ void by_warp(int *a, int n) {
  for (int i = threadIdx.x; i < n; i += 32) a[i] += 1;
}

void launch_with_a_config(int *a, int n) {
  cudaDeviceProp device;
  cudaGetDeviceProperties(&device, 0);
  cudaLaunchConfig_t config = {};
  config.gridDim = 1;
  config.blockDim = device.warpSize;
  cudaLaunchKernelEx(&config, by_warp, a, n);
}

__managed__ int shift;
__global__ void shifted(int *a) { a[threadIdx.x] = a[threadIdx.x + shift] + 1; } // error[data-race]

void launch_twice(int *a) {
  shift = 0;
  shifted<<<1, 64>>>(a);
  shift = 1;
  shifted<<<1, 64>>>(a);
}

__constant__ int stride;
__global__ void strided(int *a) { a[threadIdx.x] = a[threadIdx.x * stride] + 1; }

void launch_after_a_copy(int *a) {
  int one = 1;
  cudaMemcpyToSymbol(stride, &one, sizeof one);
  strided<<<1, 64>>>(a);
}

__global__ void swept(const int *in, int *out, int n) {
  for (int i = threadIdx.x; i < n; i += 32) out[i] = in[i + 1]; // warning[data-race]
}

void sweep(int *a, int *b) {
  for (int n = 1; n < 1 << 20; n *= 2) swept<<<1, 32>>>(a, b, n);
  swept<<<1, 32>>>(a, a, 64);
}

__global__ void tiles(int *out, int rows) {
  int row = blockIdx.x * blockDim.x + threadIdx.x, column = blockIdx.y * blockDim.y + threadIdx.y;
  if (row < rows && column < 3072) out[row * 3072 + column] += 1;
}

void each_block_size(int *out) {
  int sides[] = {4, 8, 16, 32};
  for (int i = 0; i < 4; i++) tiles<<<dim3(32768 / sides[i], 3072 / sides[i]), dim3(sides[i], sides[i])>>>(out, 32768);
}

__global__ void reverse(const int *in, int *out, int n) {
  int i = blockIdx.x * 256 + threadIdx.x;
  if (i < n) out[i] = in[n - 1 - i]; // warning[data-race]
}

void parts_of_one_buffer(int *buffer, int offset, int n) { reverse<<<(n + 255) / 256, 256>>>(buffer, buffer + offset, n); }

struct Tensor { float *data; };
__global__ void scale(float *x, const float *factor) { x[threadIdx.x] *= *factor; } // assumes: x and factor do not alias

void from_two_structs(Tensor **tensors) { scale<<<1, 64>>>(tensors[0]->data, tensors[1]->data); }

template <int Step> __global__ void elsewhere(int *a) { a[threadIdx.x * Step] += 1; }
extern template __global__ void elsewhere<0>(int *);
template __global__ void elsewhere<1>(int *);

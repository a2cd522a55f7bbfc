// Indices that are cut from one number and put together again, with strides and vectors.

__global__ void transposed(float *out, int n, int c, int h, int w) {
  int t = blockIdx.x * blockDim.x + threadIdx.x;
  if (t >= n * c * h * w) return;
  int x = t % w, y = t / w % h, channel = t / (w * h) % c, image = t / (w * h * c);
  out[((image * h + y) * w + x) * c + channel] = t;
}

__global__ void wrong_extent(float *out, int n, int c, int h, int w) {
  int t = blockIdx.x * blockDim.x + threadIdx.x;
  if (t >= n * c * h * w) return;
  int x = t % w, y = t / w % h, channel = t / (w * h) % c, image = t / (w * h * c);
  out[((image * h + y) * w + x) * c + channel / 2] = t; // warning[data-race]
}

__global__ void patches(float *out, int count, int rows, int columns, int side) {
  for (int t = blockIdx.x * blockDim.x + threadIdx.x; t < count; t += blockDim.x * gridDim.x) {
    int x = t % columns, y = t / columns % rows, plane = t / columns / rows;
    float *to = out + (plane * side * side * rows + y) * columns + x;
    for (int i = 0; i < side; i++)
      for (int j = 0; j < side; j++, to += rows * columns) *to = t;
  }
}

__global__ void strided(char *out, int a, int b, long step_a, long step_b, long step_c) {
  int t = blockIdx.x * blockDim.x + threadIdx.x;
  int k = t / (a * b), j = (t - k * a * b) / a, i = t - k * a * b - j * a;
  *(float *)(out + i * step_a + j * step_b + k * step_c) = t; // assumes: out does not overlap itself
}

// ldls: block=32,4 grid=2
__global__ void forgotten_coordinate(float *out, long step_x, long step_block) {
  out[threadIdx.x * step_x + blockIdx.x * step_block] = threadIdx.y; // error[data-race]
}

// ldls: block=32,4 grid=1
__global__ void pairs(float *m, int width) {
  int column = 2 * threadIdx.x;
  if (column < width) ((float2 *)m)[(threadIdx.y * width + column) / 2] = make_float2(column, 1); // assumes: width is a multiple of 2
}

// ldls: block=64 grid=1
__global__ void odd_tree(float *m, int n) {
  if (threadIdx.x < (n + 1) / 2) m[threadIdx.x] += m[threadIdx.x + n / 2]; // warning[data-race]
}

// ldls: block=128 grid=1
__global__ void whole_warps_return(float *out, int warps) {
  if (threadIdx.x / 32 >= warps) return;
  __syncthreads(); // assumes: warps that have returned
  out[threadIdx.x] = 1;
}

[[noreturn]] void fail(const char *why);

__global__ void checked(float *out, int step) { out[threadIdx.x / step] = threadIdx.x; }

void launch_checked(float *out, int step) {
  if (step != 1) fail("step");
  checked<<<1, 64>>>(out, step);
}

// ldls: block=64 grid=2
__global__ void scattered(float *out, const int *to, const int *anywhere) {
  int t = blockIdx.x * 64 + threadIdx.x;
  // ldls: assume distinct(to)
  out[to[t]] = t; // assumes: to has no duplicates
}

// ldls: block=64 grid=2
__global__ void scattered_twice(float *out, const int *to) {
  // ldls: assume distinct(to)
  out[to[threadIdx.x]] = blockIdx.x; // warning[data-race]
}

// Written for blocks of 32x1x4, which nothing says.
__global__ void unlaunched(int *out) {
  int x = blockIdx.x * 32 + threadIdx.x, y = blockIdx.y + threadIdx.y;
  if (x < 1024) out[y * 1024 + x] = threadIdx.y; // warning[data-race]
}

// ldls: block=256 grid=1
__global__ void reduce_items(float *out, int n) {
  using Reduce = cub::BlockReduce<float, 256>;
  __shared__ typename Reduce::TempStorage storage;
  float total = 0;
  for (int i = 0; i < n; i++) {
    float items[4] = {1, 2, 3, 4};
    total += Reduce(storage).template Sum<4>(items);
    __syncthreads();
  }
  out[threadIdx.x] = total;
}

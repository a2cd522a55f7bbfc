// Shapes, scalars and aliases come from the host code.

__global__ void tiles(int *out) { out[blockIdx.x * 128 + threadIdx.x] += 1; }

__global__ void too_wide(int *out) { out[blockIdx.x * 128 + threadIdx.x] += 1; } // error[data-race]

__global__ void shifted(int *data, int by) { data[threadIdx.x] = data[threadIdx.x + by]; }

__global__ void smooth(float *to, const float *from) { to[threadIdx.x] = from[threadIdx.x + 1]; } // error[data-race]

__global__ void ping_pong(float *to, const float *from) { to[threadIdx.x] = from[threadIdx.x + 1]; }

__global__ void exact_grid(int *out, int width) { out[blockIdx.y * width + blockIdx.x * 16 + threadIdx.x] += 1; }

__global__ void unguarded_tail(int *out, int width) { out[blockIdx.y * width + blockIdx.x * 16 + threadIdx.x] += 1; } // error[data-race]

template <int N> __global__ void strided(int *out) { out[threadIdx.x * N] += 1; out[threadIdx.x * N + 1] += 1; } // error[data-race]

template <class F> __global__ void each(F f) { f(threadIdx.x); }

__global__ void cooperative(int *out, int by) { out[threadIdx.x * by] += 1; } // error[data-race]

struct Span {
  float *data;
  int size;
};

__global__ void braced(Span to, Span from) { to.data[threadIdx.x] = from.data[threadIdx.x + 1]; } // error[data-race]

static int blocks_for(int n, int size) { return (n + size - 1) / size; }

static void launch_tiles(int *out, int n) {
  const int threads = 128;
  tiles<<<blocks_for(n, threads), threads>>>(out);
}

int main(int argc, char **argv) {
  int *numbers;
  float *a, *b;
  cudaMalloc(&numbers, 1 << 20);
  cudaMalloc(&a, 1024);
  cudaMalloc((void **)&b, 1024);
  launch_tiles(numbers, atoi(argv[1]));
  dim3 block;
  block.x = 256;
  too_wide<<<2, block>>>(numbers);
  shifted<<<1, 64>>>(numbers, 64);
  smooth<<<1, 64>>>(a, b);
  smooth<<<1, 64>>>(a, a);
  for (int step = 0; step < 100; step++) {
    ping_pong<<<1, 64>>>(a, b);
    std::swap(a, b);
  }
  exact_grid<<<dim3(ceil(96 / 16.0), 4), 16>>>(numbers, 96);
  unguarded_tail<<<dim3(blocks_for(100, 16), 4), 16>>>(numbers, 100);
  strided<2><<<1, 32>>>(numbers);
  strided<1><<<1, 32>>>(numbers);
  each<<<1, 32>>>([=] __device__(int i) { numbers[i] += 1; });
  braced<<<1, 64>>>({a, 65}, {a, 65});
  int by = 0;
  void *args[] = {&numbers, &by};
  cudaLaunchCooperativeKernel((void *)cooperative, 1, 32, args, 0, 0);
}

__global__ void flat(int *out) { out[blockIdx.x * blockDim.x + threadIdx.x] += 1; } // assumes: never reads are 1

void launch_flat(dim3 grid, dim3 block, int *out) { flat<<<grid, block>>>(out); }

__global__ void in_halving_loop(int *out) { out[0] = threadIdx.x; } // error[data-race]

// The first iteration can be unrolled and the second cannot, so the loop is executed again.
void launch_while_halving(int *out, int n) {
  for (int size = 64; size > 32 || size > n; size /= 2) in_halving_loop<<<1, 32>>>(out);
}

void swaps_but_for_the_last_pass(float *a, float *b, int left) {
  for (; left > 1; left = (left + 63) / 64) {
    ping_pong<<<1, 64>>>(a, b);
    if (left > 64) std::swap(a, b);
  }
}

// Rows collide only if a warp is narrower than on any GPU.
__global__ void warp_by_warps(int *out) {
  out[threadIdx.y % 16 * 32 + threadIdx.x] = threadIdx.y; // warning[data-race]
}
void launch_warp_by_warps(int *out, int warp_size) { warp_by_warps<<<1, dim3(warp_size, 512 / warp_size)>>>(out); }

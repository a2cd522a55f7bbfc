// Launches that the host code leaves open, or computes in ways that are not followed.

// Written for blocks of 32, which nothing here says.
__global__ void warp_sized(int *out) { out[blockIdx.x * 32 + threadIdx.x] = blockIdx.x; } // warning[data-race]: when a block has

__global__ void any_size(int *out) { out[threadIdx.x] = blockIdx.x; } // error[data-race]

// Its halves meet only if the grid is longer than `half`.
__global__ void halves(int *out, int half) {
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  out[i] = 1;
  out[i + half] = 2; // warning[data-race]
}

int option(const char *name);

unsigned rounded_up(unsigned x) {
  --x;
  x |= x >> 1, x |= x >> 2, x |= x >> 4, x |= x >> 8, x |= x >> 16;
  return x + 1;
}

template <int THREADS> __global__ void tiled(int *out) { out[blockIdx.x * THREADS + threadIdx.x] += 1; }

__global__ void one_of_two(int *out, int step) { out[threadIdx.x * step] += 1, out[threadIdx.x * step + 1] += 1; }

__global__ void maybe_wide(int *out) { out[threadIdx.x % 64] += 1; } // warning[data-race]

void host(int *out) {
  int threads = rounded_up(option("n") / 2) + rounded_up(option("m"));
  switch (threads) {
    case 64: tiled<64><<<4, threads>>>(out); break;
    case 128: tiled<128><<<4, threads>>>(out); break;
  }
  one_of_two<<<1, 64>>>(out, threads > option("limit") ? 2 : 4);
  maybe_wide<<<1, threads>>>(out);
}

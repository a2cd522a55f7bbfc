#include <cassert>
#include <cstring>
#include <cuda_runtime.h>

constexpr int N = 64, BYTES = N * sizeof(int);

__global__ void fill(int *to, int value) { to[threadIdx.x] = value; }
__global__ void add(int *to, const int *from) { to[threadIdx.x] += from[threadIdx.x]; }
__global__ void fill_every_other(int *to, int phase) { to[2 * threadIdx.x + phase] = phase; }
__global__ void count(int *total) { atomicAdd(total, 1); }

static int *on_device(int bytes = BYTES) {
  int *cells;
  cudaMalloc(&cells, bytes);
  return cells;
}

static int *pinned(int bytes = BYTES) {
  int *cells;
  cudaMallocHost(&cells, bytes);
  return cells;
}

static cudaStream_t new_stream(unsigned flags = cudaStreamDefault) {
  cudaStream_t stream;
  cudaStreamCreateWithFlags(&stream, flags);
  return stream;
}

static cudaEvent_t new_event() {
  cudaEvent_t event;
  cudaEventCreate(&event);
  return event;
}

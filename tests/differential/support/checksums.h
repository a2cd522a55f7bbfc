// Runs a kernel on fixed input, on the host or on the device, and prints a hash of its results.
#include <stdio.h>

enum { LENGTH = 4096, THREADS = 256 };
static struct Buffers { int a[LENGTH], b[LENGTH], in[256], sums[THREADS]; } buffers;
static __device__ int sums[THREADS];
#define KEEP(value) sums[g] = value

static void reset() {
  for (int i = 0; i < LENGTH; i++) buffers.a[i] = i, buffers.b[i] = -3 * i;
  for (int i = 0; i < 256; i++) buffers.in[i] = i * 37 % 251;
  memset(buffers.sums, 0, sizeof buffers.sums);
}

static void print(const char *name) {
  unsigned long long hash = 0;
  for (unsigned i = 0; i < sizeof buffers; i++) hash = hash * 1099511628211 + ((char *)&buffers)[i];
  printf("checksum %s %llx\n", name, hash);
}

typedef void Kernel(int *a, int *b, const int *in, int n);

static void run(const char *name, Kernel *kernel, int grid, int x, int y, int n) {
  reset();
#ifdef __CUDACC__
  Buffers *on;
  cudaMalloc(&on, sizeof buffers);
  cudaMemcpy(on, &buffers, sizeof buffers, cudaMemcpyHostToDevice);
  cudaMemcpyToSymbol(sums, buffers.sums, sizeof buffers.sums);
  kernel<<<grid, dim3(x, y)>>>(on->a, on->b, on->in, n);
  cudaMemcpy(&buffers, on, sizeof buffers, cudaMemcpyDeviceToHost);
  cudaMemcpyFromSymbol(buffers.sums, sums, sizeof buffers.sums);
  cudaFree(on);
#else
  memset(sums, 0, sizeof sums);
  host::launch(grid, dim3(x, y), [=] { kernel(buffers.a, buffers.b, buffers.in, n); });
  memcpy(buffers.sums, sums, sizeof sums);
#endif
  print(name);
}

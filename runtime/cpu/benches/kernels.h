// The benchmark's kernels, in the common subset of CUDA and OpenCL C.

#ifdef __CUDACC__
#define KERNEL extern "C" __global__ void
#define GLOBAL
#define SHARED __shared__
#define BARRIER __syncthreads()
#define ATOMIC_ADD atomicAdd
#define TX ((int)threadIdx.x)
#define TY ((int)threadIdx.y)
#define BX ((int)blockIdx.x)
#define BY ((int)blockIdx.y)
#else
#define KERNEL kernel void
#define GLOBAL global
#define SHARED local
#define BARRIER barrier(CLK_LOCAL_MEM_FENCE)
#define ATOMIC_ADD atomic_add
#define TX ((int)get_local_id(0))
#define TY ((int)get_local_id(1))
#define BX ((int)get_group_id(0))
#define BY ((int)get_group_id(1))
#endif

KERNEL matmul(GLOBAL float *c, GLOBAL const float *a, GLOBAL const float *b, int n) {
  SHARED float a_tile[16][16];
  SHARED float b_tile[16][16];
  int tx = TX, ty = TY, row = BY * 16 + ty, column = BX * 16 + tx;
  float sum = 0;
  for (int tile = 0; tile < n; tile += 16) {
    a_tile[ty][tx] = a[row * n + tile + tx];
    b_tile[ty][tx] = b[(tile + ty) * n + column];
    BARRIER;
    for (int k = 0; k < 16; k++) sum += a_tile[ty][k] * b_tile[k][tx];
    BARRIER;
  }
  c[row * n + column] = sum;
}

KERNEL reduction(GLOBAL float *sums, GLOBAL const float *a, GLOBAL const float *b, int n) {
  SHARED float partial[256];
  int t = TX, i = BX * 256 + t;
  partial[t] = i < n ? a[i] * b[i] : 0;
  BARRIER;
  for (int step = 128; step > 0; step >>= 1) {
    if (t < step) partial[t] += partial[t + step];
    BARRIER;
  }
  if (t == 0) sums[BX] = partial[0];
}

KERNEL stencil(GLOBAL float *next, GLOBAL const float *now, GLOBAL const float *source, int n) {
  int x = BX * 16 + TX, y = BY * 16 + TY, i = y * n + x;
  if (x > 0 && y > 0 && x < n - 1 && y < n - 1)
    next[i] = 0.25f * (now[i - 1] + now[i + 1] + now[i - n] + now[i + n]) + source[i];
}

KERNEL histogram(GLOBAL int *bins, GLOBAL const float *a, GLOBAL const float *b, int n) {
  SHARED int counts[256];
  int t = TX;
  counts[t] = 0;
  BARRIER;
  for (int i = BX * 256 + t; i < n; i += 64 * 256) ATOMIC_ADD(&counts[(int)(a[i] * 37 + b[i]) & 255], 1);
  BARRIER;
  ATOMIC_ADD(&bins[t], counts[t]);
}

// Each kernel is one warp that leaves A × B + C in `out`, row by row, as integers.
#include <cuda_bf16.h>
#include <cuda_fp8.h>
#include <mma.h>

using namespace nvcuda::wmma;
#define KERNEL(name) extern "C" __global__ void name(int *out)

__device__ int a(int row, int k) { return (3 * row + 5 * k + row * k) % 7 - 3; }
__device__ int b(int k, int column) { return (2 * k + 7 * column + k * k * column) % 5 - 2; }
__device__ int c(int row, int column) { return row - 2 * column; }

constexpr int kStride = 48;

template <typename T, typename Value> __device__ void fill(T *tile, bool by_rows, Value value) {
  for (int line = 0; line < 32; line++)
    tile[line * kStride + threadIdx.x] = T(float(by_rows ? value(line, threadIdx.x) : value(threadIdx.x, line)));
  __syncwarp();
}

template <int M, int N, int K, typename In, typename Sum, bool kByRows, typename Stored = In>
__device__ void tiled(int *out) {
  __shared__ alignas(32) Stored left[32 * kStride], right[32 * kStride];
  __shared__ alignas(32) Sum sums[32 * kStride];
  using Layout = std::conditional_t<kByRows, row_major, col_major>;
  fill(left, kByRows, a), fill(right, kByRows, b), fill(sums, kByRows, c);
  fragment<matrix_a, M, N, K, In, Layout> x;
  fragment<matrix_b, M, N, K, In, Layout> y;
  fragment<accumulator, M, N, K, Sum> z;
  load_matrix_sync(x, left, kStride), load_matrix_sync(y, right, kStride);
  load_matrix_sync(z, sums, kStride, kByRows ? mem_row_major : mem_col_major);
  mma_sync(z, x, y, z);
  store_matrix_sync(sums, z, kStride, kByRows ? mem_col_major : mem_row_major);
  for (int at = threadIdx.x; at < M * N; at += 32)
    out[at] = float(sums[kByRows ? at % N * kStride + at / N : at / N * kStride + at % N]);
}

KERNEL(wmma_half) { tiled<16, 16, 16, __half, float, true>(out); }
KERNEL(wmma_half_sums) { tiled<32, 8, 16, __half, __half, false>(out); }
KERNEL(wmma_bfloat) { tiled<8, 32, 16, __nv_bfloat16, float, true>(out); }
KERNEL(wmma_tf32) { tiled<16, 16, 8, precision::tf32, float, false, float>(out); }
KERNEL(wmma_double) { tiled<8, 8, 4, double, double, true>(out); }
KERNEL(wmma_bytes) { tiled<16, 16, 16, signed char, int, true>(out); }

#define GROUP (threadIdx.x / 4)
#define MEMBER (threadIdx.x % 4)
#define EACH_SUM for (int i = 0, row = GROUP, column = 2 * MEMBER; i < 4; i++, row = GROUP + i / 2 * 8, column ^= 1)
#define MMA(form, kind, x, y, z) \
  asm("mma.sync.aligned." form " {%0, %1, %2, %3}, {%4, %5, %6, %7}, {%8, %9}, {%0, %1, %2, %3};" \
      : kind(z[0]), kind(z[1]), kind(z[2]), kind(z[3]) : "r"(x[0]), "r"(x[1]), "r"(x[2]), "r"(x[3]), "r"(y[0]), "r"(y[1]))

// The registers are filled by the layout that PTX documents.
template <typename T> __device__ void pack(unsigned *x, unsigned *y) {
  constexpr int run = 4 / sizeof(T);
  T left[4][run], right[2][run];
  for (int i = 0; i < run; i++) {
    for (int r = 0; r < 4; r++) left[r][i] = T(float(a(GROUP + r % 2 * 8, (MEMBER + r / 2 * 4) * run + i)));
    for (int r = 0; r < 2; r++) right[r][i] = T(float(b((MEMBER + r * 4) * run + i, GROUP)));
  }
  memcpy(x, left, 16), memcpy(y, right, 8);
}

#define PACKED(name, form, In, Sum, kind) KERNEL(name) { \
  unsigned x[4], y[2]; \
  Sum z[4]; \
  pack<In>(x, y); \
  EACH_SUM z[i] = c(row, column); \
  MMA(form, kind, x, y, z); \
  EACH_SUM out[row * 8 + column] = z[i]; \
}
PACKED(mma_tf32, "m16n8k8.row.col.f32.tf32.tf32.f32", float, float, "+f")
PACKED(mma_bytes, "m16n8k32.row.col.s32.s8.s8.s32", signed char, int, "+r")
PACKED(mma_float8, "m16n8k32.row.col.f32.e4m3.e4m3.f32", __nv_fp8_e4m3, float, "+f")

__device__ unsigned row_address(__half *tile) {
  return __cvta_generic_to_shared(tile + threadIdx.x % 16 * kStride + threadIdx.x / 16 * 8);
}

KERNEL(loaded_matrices) {
  __shared__ alignas(16) __half left[32 * kStride], right[32 * kStride];
  fill(left, true, a), fill(right, true, b);
  unsigned x[4], y[2];
  float z[4];
  asm volatile("ldmatrix.sync.aligned.m8n8.x4.shared.b16 {%0, %1, %2, %3}, [%4];"
               : "=r"(x[0]), "=r"(x[1]), "=r"(x[2]), "=r"(x[3]) : "r"(row_address(left)) : "memory");
  asm volatile("ldmatrix.sync.aligned.m8n8.x2.trans.shared.b16 {%0, %1}, [%2];"
               : "=r"(y[0]), "=r"(y[1]) : "r"(row_address(right)) : "memory");
  EACH_SUM z[i] = c(row, column);
  MMA("m16n8k16.row.col.f32.f16.f16.f32", "+f", x, y, z);
  // Transposed twice on the way out.
  for (int half = 0; half < 2; half++) {
    const __half2 pair = __floats2half2_rn(z[2 * half], z[2 * half + 1]);
    asm("movmatrix.sync.aligned.m8n8.trans.b16 %0, %1;" : "=r"(y[half]) : "r"(*(const unsigned *)&pair));
  }
  asm volatile("stmatrix.sync.aligned.m8n8.x2.trans.shared.b16 [%0], {%1, %2};"
               : : "r"(row_address(left)), "r"(y[0]), "r"(y[1]) : "memory");
  for (int at = threadIdx.x; at < 128; at += 32) out[at] = float(left[at / 8 * kStride + at % 8]);
}

KERNEL(unfinished_tile) {
  __shared__ alignas(32) float tile[16 * 16];
  for (int at = threadIdx.x; at < 256; at += blockDim.x) tile[at] = at;  // fill
  fragment<accumulator, 16, 16, 16, float> z;
  load_matrix_sync(z, tile, 16, mem_row_major);  // load
  store_matrix_sync((float *)out + threadIdx.x / 32 * 256, z, 16, mem_row_major);
}

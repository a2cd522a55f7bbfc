// The C++ that kernels are written in.

namespace grid {
enum class Mode { Own, Next };
constexpr int square(int n) { return n * n; }
template <class T> struct View {
  T *data;
  int stride;
  __device__ T &operator()(int row, int column) const { return data[row * stride + column]; }
};
template <class T> struct Dynamic {
  __device__ operator T *() {
    extern __shared__ int raw[];
    return (T *)raw;
  }
};
}

template <grid::Mode M> __global__ void by_mode(int *data) {
  if constexpr (M == grid::Mode::Own) data[threadIdx.x] += 1;
  else data[threadIdx.x] = data[threadIdx.x + 1]; // error[data-race]
}
template __global__ void by_mode<grid::Mode::Own>(int *);
template __global__ void by_mode<grid::Mode::Next>(int *);

template <class T, int N> __global__ void never_instantiated(T *out) {
  for (int i = 0; i < N; i++) out[threadIdx.x * N + i] += T(1);
}

__global__ void through_view(grid::View<float> view) {
  view(blockIdx.x, threadIdx.x) += 1;
}

// ldls: block=64 grid=2
__global__ void conversion_operator() {
  double *s = grid::Dynamic<double>();
  s[threadIdx.x] = s[threadIdx.x + 1]; // error[data-race]
}

__device__ void bump(int &x) { x++; } // error[data-race]
__device__ void bump(float) {}

// ldls: block=64 grid=1
__global__ void overloads(int *counts, float *values) {
  bump(values[0]);
  bump(counts[threadIdx.x]);
  bump(counts[64]);
}

// ldls: block=64 grid=1
__global__ void lambdas(int *out) {
  int at = threadIdx.x;
  auto by_value = [=] { out[at] += 1; };
  auto by_reference = [&] { out[at + 64] += 1; }; // error[data-race]
  at = 0;
  by_value();
  by_reference();
}

// ldls: block=32 grid=1
__global__ void carved(int *out) {
  extern __shared__ char bytes[];
  int *first = (int *)bytes;
  float2 *second = (float2 *)(first + 32);
  short *overlapping = (short *)(second + 31);
  first[threadIdx.x] = threadIdx.x;
  second[threadIdx.x] = make_float2(0, 0);
  overlapping[threadIdx.x] = 1; // error[data-race]
}

// ldls: block=32 grid=1
__global__ void vectors(float *data, half *halves) {
  reinterpret_cast<float4 *>(data)[threadIdx.x].w = 0;
  data[4 * threadIdx.x + 4] = threadIdx.x;
  halves[threadIdx.x] = __float2half(data[4 * threadIdx.x + 3]);
  ((half2 *)halves)[threadIdx.x] = __floats2half2_rn(0, 0); // error[data-race]
}

union Word {
  int whole;
  char parts[4];
};

// ldls: block=4 grid=1
__global__ void unions(Word *word, int *out) {
  word->parts[threadIdx.x] = 1;
  out[threadIdx.x] = word->whole; // error[data-race]
}

// ldls: block=32 grid=1
__global__ void copies(char *a, char *b, const char *in) {
  memcpy(a + 8 * threadIdx.x, in, 8);
  memcpy(b + 8 * threadIdx.x, in, 9); // error[data-race]
}

// ldls: block=4 grid=1
__global__ void switches(int *out) {
  switch (threadIdx.x) {
  case 0: out[0] += 1; break;
  case 1: out[1] += 1;
  case 2: out[2] += 1; break; // error[data-race]
  default: out[3] += 1;
  }
}

// ldls: block=64 grid=1
__global__ void jumps(int *out) {
  for (int i = 0; i < 64; i++) {
    if (i < threadIdx.x) continue;
    if (i > threadIdx.x) break;
    out[i] += 1;
  }
  if (threadIdx.x > 0) goto done;
  out[64] += 1;
done:
  return;
}

#define EACH(i, n) for (int i = threadIdx.x; i < (n); i += blockDim.x)
#define AT(i) tile[(i)] // error[data-race]

// ldls: block=64 grid=1
__global__ void macros(int *out) {
  __shared__ int tile[128];
  EACH(i, 128) tile[i] = i;
  EACH(i, 128) out[i] = AT(127 - i);
}

__constant__ float weights[16];

__global__ void read_only_memory(cudaTextureObject_t image, float *out) {
  out[threadIdx.x] = weights[3] * tex2D<float>(image, 1, 2) + __ldg(out + 2048);
}

// ldls: block=16,16 grid=1
__global__ void surfaces(cudaSurfaceObject_t good, cudaSurfaceObject_t bad) {
  surf2Dwrite(1.0f, good, 4 * threadIdx.x, threadIdx.y);
  surf2Dwrite(1.0f, bad, 2 * threadIdx.x, threadIdx.y); // warning[data-race]
}

__device__ void elsewhere(int *);
__device__ int inspect(const int *);

__global__ void unknown_call(int *data) {
  elsewhere(data); // info[not-analyzed]
}

__global__ void unknown_reader(const int *in, int *out) {
  int own;
  elsewhere(&own); // info[not-analyzed]: the definition of `elsewhere` is not in sight
  out[blockIdx.x * blockDim.x + threadIdx.x] = own + inspect(in); // assumes: inspect touches only what it is handed
}

__global__ void pointer_from_integer(const long *addresses) {
  *(int *)addresses[threadIdx.x] = 1; // info[not-analyzed]: is not known
}

struct Flags {
  unsigned low : 3, high : 3;
};

// ldls: block=64 grid=1
__global__ void bit_fields(Flags *flags) {
  if (threadIdx.x == 0) flags->low = 1;
  if (threadIdx.x == 1) flags->high = 1; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void after_trap(int *out) {
  if (threadIdx.x) __trap();
  out[0] = threadIdx.x;
}

struct Itself : Itself {
  int value;
};

// ldls: block=64 grid=1
__global__ void circular_base(Itself *items) {
  items[threadIdx.x].value += items[threadIdx.x].missing();
}

__device__ int twice(int x) { return 2 * x; }
__device__ int halved(int x) { return x / 2; }

// ldls: block=64 grid=1
__global__ void any_function(int (*index)(int), int *out) {
  out[threadIdx.x] = index(1); // info[not-analyzed]: the function that `index` calls
}

// ldls: block=64 grid=1
__global__ void asserted_function(int (*index)(int), int *out) {
  __builtin_assume(index == twice || index == halved);
  out[index(threadIdx.x)] += 1; // warning[data-race]
}

namespace spread { constexpr int STRIDE = 1; }
namespace packed { constexpr int STRIDE = 0; }
using namespace packed;

// ldls: block=64 grid=1
__global__ void opened_namespace(int *out) {
  out[threadIdx.x * STRIDE] = threadIdx.x; // error[data-race]
}

// ldls: block=64 grid=1
__global__ void imported_name(int *out) {
  using spread::STRIDE;
  out[threadIdx.x * STRIDE] = threadIdx.x;
}

// ldls: block=32 grid=1
__global__ void buried_case(int *out, int mode) {
  switch (mode) {
  case 0: {
    break;
  case 1: // info[not-analyzed]: a `case` inside
    out[0] = threadIdx.x;
  }
  }
}

// ldls: block=64 grid=1
__global__ void predicated_move(int *out, int flag) {
  int i;
  asm("{ .reg .pred p; setp.ne.s32 p, %2, 0; mov.s32 %0, 0; @p mov.s32 %0, %1; }" : "=r"(i) : "r"(threadIdx.x), "r"(flag));
  out[i] = threadIdx.x; // warning[data-race]
}

template <class T> struct Packed {
  static constexpr int size = sizeof(int4) / sizeof(T);
  T items[size];
};

// ldls: block=64 grid=1
__global__ void extent_from_a_static_member(char *bytes) {
  int at = threadIdx.x * Packed<float>::size;
  ((Packed<float> *)bytes)[at / 4] = {};
  bytes[16 * threadIdx.x] = 1;
}

template <class... Ints> __device__ int sum(Ints... terms) { return (0 + ... + terms); }
template <class... Ints> __device__ bool any_zero(Ints... terms) { return ((terms == 0) || ...); }
template <class... Buffers> __device__ void clear(int at, Buffers... buffers) { ((buffers[at] = at), ...); }

// ldls: block=64 grid=1
__global__ void folds(int *a, int *b, int *c) {
  int t = threadIdx.x, size = 1;
  clear(sum(t, t, size), a, b);
  if (any_zero(t, size)) c[0] += 1;
  b[sum(t, t, 3)] = 1; // error[data-race]
}

// ldls: block=8 grid=1
__global__ void undeclared_index(int *a) {
  a[(unsigned char)LANE_ID] = threadIdx.x; // warning[data-race] // info[not-analyzed]
}

struct Cursor { int start; int at = start; };

// ldls: block=8 grid=1
__global__ void default_from_an_earlier_member(int *a) {
  a[Cursor{(int)threadIdx.x}.at] = threadIdx.x;
}

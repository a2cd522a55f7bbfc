#define HELPER static __device__
#include "helpers.h"
HELPER void wait_for_block() { __syncthreads(); }
template <class T> HELPER void exchange(T &x, T &y) { T old = x; x = y; y = old; }
template <class T> struct View {
  T *data;
  __device__ T &operator[](int i) const { return data[i]; }
};

// Even with -G, nvcc removes a read whose result is never used.
#if defined(KEEP)
#elif defined(COMPILING)
#define KEEP(value) asm volatile("" ::"r"(value))
#else
#define KEEP(value)
#endif

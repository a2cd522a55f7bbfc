// What CUB 3 has dropped, and code that was written for CUDA 12 still uses.
#if defined(CUB_VERSION) && CUB_VERSION >= 300000
namespace cub {
#define LDLS_OPERATOR(Name, result)                                              \
  struct Name {                                                                  \
    template <class T> __host__ __device__ T operator()(const T &a, const T &b) const { \
      return result;                                                             \
    }                                                                            \
  };
LDLS_OPERATOR(Sum, a + b)
LDLS_OPERATOR(Max, b > a ? b : a)
LDLS_OPERATOR(Min, b < a ? b : a)
#undef LDLS_OPERATOR
__device__ inline void CTA_SYNC() { __syncthreads(); }
__device__ inline unsigned LaneId() {
  unsigned lane;
  asm("mov.u32 %0, %%laneid;" : "=r"(lane));
  return lane;
}
}
#endif

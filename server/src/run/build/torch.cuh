// The part of PyTorch that kernels use, for a machine that has no PyTorch. Each type has the size
// and the memory accesses of the real one.
#if !__has_include(<c10/util/Half.h>)
#include <cuda_bf16.h>
#include <cuda_fp16.h>
#define LDLS_ANYWHERE __host__ __device__ inline

namespace c10 {

template <class Bits> struct alignas(2) ldls_small_float {
  Bits x;
  ldls_small_float() = default;
  LDLS_ANYWHERE ldls_small_float(float value) : x(value) {}
  template <class T, class = typename std::enable_if<std::is_same<T, Bits>::value>::type>
  LDLS_ANYWHERE ldls_small_float(const T &value) : x(value) {}
  LDLS_ANYWHERE operator float() const { return float(x); }
  LDLS_ANYWHERE operator Bits() const { return x; }
};

// Mixed arithmetic is done in the other type if that is a float, and else in the small one.
#define LDLS_MIXED(Small, op, Other, Result)                                                        \
  LDLS_ANYWHERE Result operator op(Small a, Other b) { return Result(float(a) op b); }              \
  LDLS_ANYWHERE Result operator op(Other a, Small b) { return Result(a op float(b)); }
#define LDLS_ARITHMETIC(Small, op)                                                                  \
  LDLS_ANYWHERE Small operator op(Small a, Small b) { return float(a) op float(b); }                \
  LDLS_ANYWHERE Small &operator op##=(Small &a, const Small &b) { return a = a op b; }              \
  LDLS_ANYWHERE float &operator op##=(float &a, const Small &b) { return a op##= float(b); }        \
  LDLS_MIXED(Small, op, float, float) LDLS_MIXED(Small, op, double, double)                         \
  LDLS_MIXED(Small, op, int, Small) LDLS_MIXED(Small, op, long, Small)
#define LDLS_SMALL_FLOAT(Small, Bits)                                                               \
  struct Small : ldls_small_float<Bits> { using ldls_small_float<Bits>::ldls_small_float; };        \
  LDLS_ANYWHERE Small operator-(Small a) { return -float(a); }                                      \
  LDLS_ARITHMETIC(Small, +) LDLS_ARITHMETIC(Small, -) LDLS_ARITHMETIC(Small, *) LDLS_ARITHMETIC(Small, /)
LDLS_SMALL_FLOAT(Half, __half)
LDLS_SMALL_FLOAT(BFloat16, __nv_bfloat16)

template <class T> struct alignas(2 * sizeof(T)) complex {
  using value_type = T;
  T real_ = T(0), imag_ = T(0);
  complex() = default;
  LDLS_ANYWHERE constexpr complex(const T &re, const T &im = T()) : real_(re), imag_(im) {}
  LDLS_ANYWHERE constexpr T real() const { return real_; }
  LDLS_ANYWHERE constexpr T imag() const { return imag_; }
  friend LDLS_ANYWHERE complex operator-(const complex &a) { return {-a.real_, -a.imag_}; }
  friend LDLS_ANYWHERE complex operator+(const complex &a, const complex &b) {
    return {a.real_ + b.real_, a.imag_ + b.imag_};
  }
  friend LDLS_ANYWHERE complex operator-(const complex &a, const complex &b) { return a + -b; }
  friend LDLS_ANYWHERE complex operator*(const complex &a, const complex &b) {
    return {a.real_ * b.real_ - a.imag_ * b.imag_, a.real_ * b.imag_ + a.imag_ * b.real_};
  }
  friend LDLS_ANYWHERE complex operator/(const complex &a, const complex &b) {
    const T norm = b.real_ * b.real_ + b.imag_ * b.imag_;
    return a * complex(b.real_ / norm, -b.imag_ / norm);
  }
  LDLS_ANYWHERE complex &operator+=(const complex &other) { return *this = *this + other; }
  LDLS_ANYWHERE complex &operator-=(const complex &other) { return *this = *this - other; }
  LDLS_ANYWHERE complex &operator*=(const complex &other) { return *this = *this * other; }
  LDLS_ANYWHERE complex &operator/=(const complex &other) { return *this = *this / other; }
};
template <class T> struct scalar_value_type { using type = T; };
template <class T> struct scalar_value_type<complex<T>> { using type = T; };

namespace cuda { namespace compat {
template <class T> LDLS_ANYWHERE T min(T a, T b) { return b < a ? b : a; }
template <class T> LDLS_ANYWHERE T max(T a, T b) { return a < b ? b : a; }
} }

}

namespace std {
template <class T> LDLS_ANYWHERE c10::complex<T> conj(const c10::complex<T> &z) { return {z.real_, -z.imag_}; }
template <class T> LDLS_ANYWHERE T real(const c10::complex<T> &z) { return z.real_; }
template <class T> LDLS_ANYWHERE T imag(const c10::complex<T> &z) { return z.imag_; }
}

namespace at {
using namespace c10;

template <class T> struct DefaultPtrTraits { using PtrType = T *; };
template <class T> struct RestrictPtrTraits { using PtrType = T *__restrict__; };

template <class T, size_t N, template <class> class Traits = DefaultPtrTraits, class Index = int64_t>
struct TensorAccessor;

template <class T, size_t N, template <class> class Traits, class Index> struct ldls_element {
  using Type = TensorAccessor<T, N - 1, Traits, Index>;
  static LDLS_ANYWHERE Type at(T *data, const Index *sizes, const Index *strides) {
    return {data, sizes + 1, strides + 1};
  }
};
template <class T, template <class> class Traits, class Index> struct ldls_element<T, 1, Traits, Index> {
  using Type = T &;
  static LDLS_ANYWHERE Type at(T *data, const Index *, const Index *) { return *data; }
};

#define LDLS_ACCESSOR                                                                               \
  LDLS_ANYWHERE Index size(Index axis) const { return sizes_[axis]; }                               \
  LDLS_ANYWHERE Index stride(Index axis) const { return strides_[axis]; }                           \
  LDLS_ANYWHERE T *data() const { return data_; }                                                   \
  LDLS_ANYWHERE typename ldls_element<T, N, Traits, Index>::Type operator[](Index i) const {        \
    return ldls_element<T, N, Traits, Index>::at(data_ + i * strides_[0], sizes_, strides_);        \
  }
template <class T, size_t N, template <class> class Traits, class Index> struct TensorAccessor {
  T *data_;
  const Index *sizes_, *strides_;
  LDLS_ACCESSOR
};
template <class T, size_t N, template <class> class Traits = DefaultPtrTraits, class Index = int64_t>
struct GenericPackedTensorAccessor {
  T *data_;
  Index sizes_[N], strides_[N];
  LDLS_ACCESSOR
};
template <class T, size_t N, template <class> class Traits = DefaultPtrTraits, class Index = int64_t>
using PackedTensorAccessor = GenericPackedTensorAccessor<T, N, Traits, Index>;
template <class T, size_t N, template <class> class Traits = DefaultPtrTraits>
using PackedTensorAccessor32 = GenericPackedTensorAccessor<T, N, Traits, int32_t>;
template <class T, size_t N, template <class> class Traits = DefaultPtrTraits>
using PackedTensorAccessor64 = GenericPackedTensorAccessor<T, N, Traits, int64_t>;

template <class T> using opmath_type = typename std::conditional<sizeof(T) == 2 && !std::is_integral<T>::value, float, T>::type;
template <class T, bool IsCuda> using acc_type = typename std::conditional<std::is_integral<T>::value, int64_t, opmath_type<T>>::type;
template <class T> LDLS_ANYWHERE constexpr T ceil_div(T a, T b) { return (a + b - 1) / b; }
template <class T> LDLS_ANYWHERE constexpr T round_up(T a, T b) { return ceil_div(a, b) * b; }

namespace cuda {
using namespace c10::cuda;
template <class T> LDLS_ANYWHERE constexpr T ATenCeilDiv(T a, T b) { return ceil_div(a, b); }
namespace detail {
constexpr int CUDA_NUM_THREADS = 1024;
template <class T, class Index> struct TensorInfo {
  T *data;
  Index sizes[25], strides[25];
  int dims;
};
// A negative `Dims` leaves the number of axes to the tensor.
template <class T, class Index, int Dims> struct IndexToOffset {
  static LDLS_ANYWHERE Index get(Index linear, const TensorInfo<T, Index> &info) {
    Index offset = 0;
    for (int axis = Dims < 0 ? info.dims : Dims; --axis > 0; linear /= info.sizes[axis])
      offset += linear % info.sizes[axis] * info.strides[axis];
    return offset + linear * info.strides[0];
  }
};
}
}

}

namespace torch { using namespace at; }

template <class T> LDLS_ANYWHERE constexpr T THCCeilDiv(T a, T b) { return at::ceil_div(a, b); }

// Templates, so that a project's own overloads come first.
template <class = void> __device__ c10::Half atomicAdd(c10::Half *to, c10::Half value) {
  return atomicAdd(&to->x, value.x);
}
template <class = void> __device__ c10::BFloat16 atomicAdd(c10::BFloat16 *to, c10::BFloat16 value) {
  return atomicAdd(&to->x, value.x);
}
template <class = void> __device__ int64_t atomicAdd(int64_t *to, int64_t value) {
  return atomicAdd((unsigned long long *)to, (unsigned long long)value);
}
template <class T> __device__ void atomicAdd(c10::complex<T> *to, c10::complex<T> value) {
  atomicAdd(&to->real_, value.real_);
  atomicAdd(&to->imag_, value.imag_);
}
template <class T, class U> __device__ auto gpuAtomicAdd(T *to, U value) { return atomicAdd(to, T(value)); }
template <class T, class U> __device__ void gpuAtomicAddNoReturn(T *to, U value) { atomicAdd(to, T(value)); }

namespace at { namespace native {
template <class T, class Index> __device__ void fastAtomicAdd(T *to, Index at, Index, T value, bool) {
  gpuAtomicAdd(to + at, value);
}
} }

#define LDLS_SHUFFLE(NAME, shuffle)                                                                 \
  template <class T> __device__ T NAME(T value, int lane, int width = 32, unsigned mask = ~0u) {    \
    return T(shuffle(mask, at::opmath_type<T>(value), lane, width));                                \
  }
LDLS_SHUFFLE(WARP_SHFL, __shfl_sync)
LDLS_SHUFFLE(WARP_SHFL_UP, __shfl_up_sync)
LDLS_SHUFFLE(WARP_SHFL_DOWN, __shfl_down_sync)
LDLS_SHUFFLE(WARP_SHFL_XOR, __shfl_xor_sync)
template <class Small> __device__ auto __ldg(const Small *from) -> decltype(Small(__ldg(&from->x))) {
  return __ldg(&from->x);
}
#endif

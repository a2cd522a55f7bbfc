// Nothing instantiates this.
namespace a {
template <int N, typename T> __global__ void put(T *dst, const int *to) { dst[to[threadIdx.x]] = N + threadIdx.x; }
}

// The libraries and patterns of device code.
#include <cuda_fp16.h>
#include <cooperative_groups.h>
#include <cooperative_groups/reduce.h>
#include <cooperative_groups/scan.h>
#include <cub/cub.cuh>
#include <thrust/tuple.h>
#include <thrust/complex.h>
#include <cuda/std/limits>
#include <cuda/std/tuple>
#include <cuda/std/array>
#include <cuda/std/span>
#include <cuda/atomic>
#include <cuComplex.h>
#include <curand_kernel.h>
#include <mma.h>
#include <cfloat>
namespace cg = cooperative_groups;
#define K(name, ...) __global__ void name(float *o, const float *in, int *c, int n) { int t = threadIdx.x, g = blockIdx.x * blockDim.x + t; __VA_ARGS__; } void l_##name(float *o, float *in, int *c, int n) { name<<<n, 256>>>(o, in, c, n); }
K(thrust_pair, auto p = thrust::make_pair(g, 1.f); o[p.first] = thrust::max(p.second, 0.f))
K(thrust_swap, float a = 1; thrust::swap(a, o[g]))
K(thrust_swap_racy, float a = t; thrust::swap(a, o[0]))
K(thrust_cplx, thrust::complex<float> z(in[g], 1); z *= z; o[g] = z.real() + thrust::abs(z))
K(std_limits, o[g] = cuda::std::numeric_limits<float>::max() + cuda::std::min(1, 2))
K(std_array, cuda::std::array<float, 4> a{}; a[1] = 2; o[g] = a[1])
K(std_span, cuda::std::span<float> s(o, n * 256); s[g] = 1)
K(cu_complex, cuFloatComplex z = make_cuFloatComplex(in[g], 0); z = cuCmulf(z, cuConjf(z)); o[g] = cuCrealf(z) + cuCabsf(z))
K(rng, curandState s; curand_init(1, g, 0, &s); o[g] = curand_uniform(&s))
K(halves, half2 h = __floats2half2_rn(in[g], 1); h = __hfma2(h, h, h) + h; h = h2exp(h); o[g] = __low2float(h) + __half2float(hrsqrt(h.x)))
K(cg_reduce, auto w = cg::tiled_partition<32>(cg::this_thread_block()); float s = cg::reduce(w, in[g], cg::plus<float>()); if (w.thread_rank() == 0) o[g / 32] = s)
K(cg_scan, auto w = cg::tiled_partition<32>(cg::this_thread_block()); o[g] = cg::inclusive_scan(w, in[g]))
K(cg_coalesced, if (in[g] > 0) { auto a = cg::coalesced_threads(); int base; if (a.thread_rank() == 0) base = atomicAdd(c, a.size()); base = a.shfl(base, 0); o[g] = base; })
K(cub_reduce, using R = cub::BlockReduce<float, 256>; __shared__ R::TempStorage s; float v = R(s).Reduce(in[g], cub::Max()); if (t == 0) o[blockIdx.x] = v)
K(cub_warp, using R = cub::WarpReduce<float>; __shared__ R::TempStorage s[8]; float v = R(s[t / 32]).Sum(in[g]); if (t % 32 == 0) o[g / 32] = v)
K(cub_sort, using S = cub::BlockRadixSort<float, 256, 4>; __shared__ S::TempStorage s; float k[4]; cub::LoadDirectBlocked(t, in + blockIdx.x * 1024, k); S(s).Sort(k); cub::StoreDirectBlocked(t, o + blockIdx.x * 1024, k))
K(cub_striped, float k[4]; cub::LoadDirectStriped<256>(t, in + blockIdx.x * 1024, k); cub::StoreDirectStriped<256>(t, o + blockIdx.x * 1024, k))
K(cub_kv, using P = cub::KeyValuePair<int, float>; using R = cub::BlockReduce<P, 256>; __shared__ R::TempStorage s; P v = R(s).Reduce(P(t, in[g]), cub::ArgMax()); if (t == 0) c[blockIdx.x] = v.key)
K(cub_thread, cub::ThreadStore<cub::STORE_CG>(o + g, cub::ThreadLoad<cub::LOAD_LDG>(in + g)))
K(cache_hints, __stcs(o + g, __ldcs(in + g) + __ldca(in + g) + __ldlu(in + g)))
K(vec4, reinterpret_cast<float4 *>(o)[g] = reinterpret_cast<const float4 *>(in)[g])
K(pun, union { float f; int i; } u; u.f = in[g]; c[g] = u.i)
K(lane_id, unsigned l; asm("mov.u32 %0, %%laneid;" : "=r"(l)); if (l == 0) o[g / 32] = 1)
K(warp_id_shfl, int w = __shfl_sync(~0u, t / 32, 0); if (t % 32 == 0) o[blockIdx.x * 8 + w] = 1)
K(ballot_leader, unsigned m = __ballot_sync(~0u, in[g] > 0); if (t % 32 == __ffs(m) - 1) c[g / 32] = m)
K(atomic_ref, cuda::atomic_ref<int, cuda::thread_scope_device> a(*c); a.fetch_max(t))
K(hist, __shared__ int h[64]; for (int i = t; i < 64; i += blockDim.x) h[i] = 0; __syncthreads(); atomicAdd(&h[(int)in[g] & 63], 1); __syncthreads(); if (t < 64) atomicAdd(c + t, h[t]))
K(hillis, __shared__ float s[2][256]; int a = 0; s[0][t] = in[g]; __syncthreads(); for (int d = 1; d < blockDim.x; d <<= 1) { s[1 - a][t] = s[a][t] + (t >= d ? s[a][t - d] : 0); a = 1 - a; __syncthreads(); } o[g] = s[a][t])
K(blelloch, __shared__ float s[512]; s[2 * t] = s[2 * t + 1] = 1; int off = 1; for (int d = 256; d > 0; d >>= 1) { __syncthreads(); if (t < d) s[off * (2 * t + 2) - 1] += s[off * (2 * t + 1) - 1]; off *= 2; })
K(bitonic, __shared__ float s[256]; s[t] = in[g]; __syncthreads(); for (int k = 2; k <= 256; k <<= 1) for (int j = k >> 1; j > 0; j >>= 1) { int p = t ^ j; if (p > t && (s[t] > s[p]) == !(t & k)) { float v = s[t]; s[t] = s[p]; s[p] = v; } __syncthreads(); })
K(odd_reduce, __shared__ float s[256]; s[t] = 1; __syncthreads(); for (int m = min(n, 256); m > 1; m = (m + 1) / 2) { if (t < m / 2) s[t] += s[t + (m + 1) / 2]; __syncthreads(); })
K(padded, __shared__ float s[264]; s[t + (t >> 5)] = in[g])
K(morton, __shared__ float s[256]; s[(t & 0xf0) | ((t & 3) << 2) | ((t >> 2) & 3)] = 1)
K(gray, __shared__ float s[256]; s[t ^ (t >> 3 & 7)] = 1)
K(ptr_swap, __shared__ float a[256], b[256]; float *x = a, *y = b; x[t] = 1; for (int i = 0; i < n; i++) { __syncthreads(); y[t] = x[(t + 1) % 256]; float *z = x; x = y; y = z; })
K(printf_assert, assert(n > 0); if (in[g] != in[g]) printf("%d", g); o[g] = __expf(in[g]) + __frcp_rn(1.f) + __int_as_float(t) + FLT_MAX)
K(memcpy_local, float4 v; memcpy(&v, in + 4 * g, 16); memcpy(o + 4 * g, &v, 16))
K(work_queue, __shared__ int job; for (;;) { if (t == 0) job = atomicAdd(c, 1); __syncthreads(); int j = job; __syncthreads(); if (j >= n) break; o[j * 256 + t] = 1; })
K(wmma, using namespace nvcuda::wmma; fragment<accumulator, 16, 16, 16, float> f; fill_fragment(f, 0.f); store_matrix_sync(o + g / 32 * 256, f, 16, mem_row_major))

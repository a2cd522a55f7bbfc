// Races that hide in the language and in the launch.
#include <cuda_fp16.h>
#include <cooperative_groups.h>
#include <cub/cub.cuh>
namespace cg = cooperative_groups;
#define D(name, ...) __global__ void name(float *o, const float *in, int *c, int n) { int t = threadIdx.x, g = blockIdx.x * blockDim.x + t; __VA_ARGS__; }
#define K(name, ...) D(name, __VA_ARGS__) void l_##name(float *o, float *in, int *c, int n) { name<<<n, 256>>>(o, in, c, n); }
#define S __shared__ float s[1024]
template <class T> struct Smem { __device__ operator T *() { extern __shared__ int raw[]; return (T *)raw; } };
template <> struct Smem<double> { __device__ operator double *() { extern __shared__ double rawd[]; return rawd; } };
K(extern_alias_racy, float *a = Smem<float>(); double *b = Smem<double>(); a[t] = 1; b[t] = 2)
__device__ float block_sum(float v) { static __shared__ float w[8]; if (threadIdx.x % 32 == 0) w[threadIdx.x / 32] = v; __syncthreads(); return w[0] + w[7]; }
K(reuse_racy, o[g] = block_sum(in[g]) + block_sum(1))
template <int N> __device__ float sum_n(float v) { __shared__ float w[8]; if (threadIdx.x % 32 == 0) w[threadIdx.x / 32] = v; __syncthreads(); return w[N]; }
K(two_instances, o[g] = sum_n<1>(in[g]) + sum_n<2>(1))
K(shared_union_racy, __shared__ union { float a[256]; double b[256]; } u; u.a[t] = 1; u.b[t] = 2)
K(shared_anon_racy, __shared__ union { float a[256]; double b[256]; }; a[t] = 1; b[t] = 2)
K(half_pair_racy, half *h = (half *)o; ((half2 *)h)[g] = {}; h[g] = 0)
K(float3_racy, ((float3 *)o)[g].x = 1; o[g * 4 + 3] = t)
K(bool_bits_racy, ((unsigned *)c)[g / 32] |= 1u << t % 32)
K(bitfield_racy, struct B { unsigned a : 16, b : 16; }; if (t % 2) ((B *)c)[g / 2].a = t; else ((B *)c)[g / 2].b = t)
K(continue_racy, S; for (int i = 0; i < n; i++) { s[t] = i; __syncthreads(); o[g] += s[255 - t]; if (i % 2) continue; __syncthreads(); })
K(short_circuit_racy, S; s[t] = 1; if (n > 3 && __syncthreads_or(1)) {} o[g] = s[255 - t])
K(zero_trip_racy, S; s[t] = 1; for (int i = 0; i < c[0]; i++) __syncthreads(); o[g] = s[255 - t])
K(syncwarp_mask_racy, S; s[t] = 1; __syncwarp(t % 32 < 16 ? 0xffff : 0xffff0000); o[g] = s[t ^ 16])
K(tile_racy, S; auto w = cg::tiled_partition<16>(cg::this_thread_block()); s[t] = 1; w.sync(); o[g] = s[t ^ 16])
K(shfl_no_sync_racy, S; s[t] = 1; float v = __shfl_xor_sync(~0u, 1.f, 1); o[g] = s[t ^ 1] + v)
K(fence_racy, S; s[t] = 1; __threadfence_block(); o[g] = s[255 - t])
K(atomic_mixed_racy, if (t == 0) c[blockIdx.x] = 0; atomicAdd(c + blockIdx.x, 1))
K(atomic_block_racy, atomicAdd_block(c, 1))
K(atomic_wide_racy, atomicAdd((unsigned long long *)c + g, 1ull); c[2 * g + 2] = 1)
K(ldg_racy, o[g] = __ldg(o + g + 1))
K(char_wrap_racy, S; unsigned char k = 2 * t; s[k] = t)
K(short_wrap_racy, o[(short)g] = g)
K(neg_mod_racy, o[blockIdx.x * 512 + 256 + (t - 128) / 2 * 2 + abs((t - 128) % 2) * (t < 128 ? 1 : 1)] = t)
K(float_index_racy, o[(int)(g * 0.999f)] = t)
K(shift_racy, o[(unsigned)g << 24 >> 24] = g)
K(struct_copy_racy, struct P { float a, b; }; P *p = (P *)o; P v = p[g + 1]; p[g].b = v.a)
K(self_assign_racy, float4 *p = (float4 *)o; p[g / 2] = p[g / 2]; p[g / 2].x += t)
K(memset_racy, memset(o + g, 0, 8))
K(lambda_ref_racy, S; auto f = [&](int i) -> float & { return s[i / 2]; }; f(t) = t)
K(ptr_array_racy, float *p[2] = {o + g, o}; *p[in[g] > 0] = t)
K(switch_fall_racy, S; switch (n) { case 0: __syncthreads(); case 1: s[t] = 1; default: o[g] = s[255 - t]; })
K(static_local_racy, static int calls; calls++)
K(unroll_break_racy, S; for (int i = 0; i < 4; i++) { s[t] = i; __syncthreads(); o[g] += s[255 - t]; if (i == n) break; __syncthreads(); } s[t] = 0)
K(cub_reuse_racy, using R = cub::BlockReduce<float, 256>; __shared__ R::TempStorage a; float v = R(a).Sum(1.f); o[g] = R(a).Sum(v))
K(cub_direct_racy, float k[4] = {in[g]}; cub::StoreDirectBlocked(t, o + blockIdx.x * 512, k))
K(cub_result_racy, using R = cub::BlockReduce<float, 256>; __shared__ R::TempStorage a; o[blockIdx.x] = R(a).Sum(in[g]))
K(warp_result_racy, float v = in[g]; for (int d = 16; d; d /= 2) v += __shfl_down_sync(~0u, v, d); o[g / 32] = v)
K(asm_store_racy, asm volatile("st.global.f32 [%0+4], %1;" ::"l"(o + g), "f"(in[g])); o[g] = 1)
K(asm_vec_racy, asm volatile("st.global.v2.f32 [%0], {%1, %1};" ::"l"(o + g), "f"(in[g])))
K(asm_pred_racy, asm volatile("{.reg .pred p; setp.ne.b32 p, %2, 0; @p st.global.f32 [%0], %1;}" ::"l"(o), "f"(in[g]), "r"(t)))
K(asm_bar_pred_racy, S; s[t] = 1; asm volatile("{.reg .pred p; setp.ne.b32 p, %0, 0; @p bar.sync 0;}" ::"r"(n - 1)); o[g] = s[255 - t])
K(recursion_racy, struct R { __device__ static void f(float *o, int d, int g) { if (d == 9) o[0] = g; else f(o, d + 1, g); } }; R::f(o, 0, g))
D(two_d_racy, o[g] = threadIdx.y) void l2(float *o) { two_d_racy<<<4, dim3(8, 8)>>>(o, o + 999, 0, 1); }
D(alias_racy, o[g] = in[g + 1]) void l3(float *o) { alias_racy<<<4, 64>>>(o, o, 0, 1); }
D(alias_swap_racy, o[g] = in[g + 1]) void l4(float *a, float *b, int n) { for (int i = 0; i < n; i++) { alias_swap_racy<<<4, 64>>>(a, b, 0, 1); b = a; } }
D(late_size_racy, S; s[t % 256] = t) void l5(float *o, int n) { int b = 64; while (b < n && b < 1024) b *= 2; late_size_racy<<<1, b>>>(o, 0, 0, 1); }
D(dim_field_racy, o[blockIdx.x * 64 + t] = t) void l6(float *o) { dim3 b(64); b.x *= 2; dim_field_racy<<<2, b>>>(o, 0, 0, 1); }
static void grow(int &b) { b = 128; }
D(by_ref_racy, o[blockIdx.x * 64 + t] = t) void l7(float *o) { int b = 64; grow(b); by_ref_racy<<<2, b>>>(o, 0, 0, 1); }
int threads = 64; void set_threads(int b) { threads = b; }
D(global_size_racy, o[blockIdx.x * 64 + t] = t) void l8(float *o) { global_size_racy<<<2, threads>>>(o, 0, 0, 1); }
__constant__ int step = 1; void set_step(int s) { cudaMemcpyToSymbol(step, &s, 4); }
K(constant_racy, o[g / step] = t)
struct Cfg { int b = 64; void tune() { b = 128; } void run(float *o); };
D(member_size_racy, o[blockIdx.x * 64 + t] = t) void Cfg::run(float *o) { member_size_racy<<<2, b>>>(o, 0, 0, 1); }
D(inner_pointer_racy, o[g] = in[g]) void l9(float *o) { inner_pointer_racy<<<4, 64>>>(o + 1, o, 0, 1); }
template <bool B> __device__ void maybe_sync() { if (B) __syncthreads(); }
K(template_sync_racy, S; s[t] = 1; maybe_sync<false>(); o[g] = s[255 - t])
struct Sync { __device__ ~Sync() { __syncthreads(); } };
K(dtor_sync, S; { Sync y; s[t] = 1; } o[g] = s[255 - t])
K(dtor_sync_racy, S; Sync y; s[t] = 1; o[g] = s[255 - t])

// HIP on CUDA's headers. The defines that turn `hipName` into `cudaName` follow this text.
#pragma once
#include <cuda_runtime.h>
#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define HIP_VERSION_MAJOR 6
#define HIP_VERSION_MINOR 4
#define HIP_VERSION 60400000
#ifndef __HIPCC__
#define __HIPCC__ 1
#endif
#ifdef __CUDA_ARCH__
#define __HIP_DEVICE_COMPILE__ 1
#endif

#define HIP_KERNEL_NAME(...) __VA_ARGS__
#define HIP_SYMBOL(symbol) symbol
#define HIP_DYNAMIC_SHARED(type, name) extern __shared__ type name[];
#define hipLaunchKernelGGL(kernel, grid, block, bytes, stream, ...) kernel<<<grid, block, bytes, stream>>>(__VA_ARGS__)
#define hipExtLaunchKernelGGL(kernel, grid, block, bytes, stream, start, stop, flags, ...) \
  (ldls_record(start, stream), kernel<<<grid, block, bytes, stream>>>(__VA_ARGS__), ldls_record(stop, stream))
inline void ldls_record(cudaEvent_t event, cudaStream_t stream) { if (event) cudaEventRecord(event, stream); }

#define hipThreadIdx_x threadIdx.x
#define hipThreadIdx_y threadIdx.y
#define hipThreadIdx_z threadIdx.z
#define hipBlockIdx_x blockIdx.x
#define hipBlockIdx_y blockIdx.y
#define hipBlockIdx_z blockIdx.z
#define hipBlockDim_x blockDim.x
#define hipBlockDim_y blockDim.y
#define hipBlockDim_z blockDim.z
#define hipGridDim_x gridDim.x
#define hipGridDim_y gridDim.y
#define hipGridDim_z gridDim.z

// Where HIP has names of its own.
typedef cudaDeviceProp hipDeviceProp_t;
typedef cudaDeviceAttr hipDeviceAttribute_t;
typedef cudaPointerAttributes hipPointerAttribute_t;
typedef void *hipDeviceptr_t;
#define gcnArchName name
#define hipErrorOutOfMemory cudaErrorMemoryAllocation
#define hipHostFree cudaFreeHost
#define hipHostMallocDefault cudaHostAllocDefault
#define hipHostMallocPortable cudaHostAllocPortable
#define hipHostMallocMapped cudaHostAllocMapped
#define hipHostMallocWriteCombined cudaHostAllocWriteCombined
#define hipHostMallocCoherent 0
#define hipHostMallocNonCoherent 0
#define hipDeviceAttributeMultiprocessorCount cudaDevAttrMultiProcessorCount
template <class T> cudaError_t hipHostMalloc(T **to, size_t bytes, unsigned flags = 0) { return cudaHostAlloc((void **)to, bytes, flags); }
#define hipMemcpyHtoD(to, from, bytes) cudaMemcpy(to, from, bytes, cudaMemcpyHostToDevice)
#define hipMemcpyDtoH(to, from, bytes) cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToHost)
#define hipMemcpyDtoD(to, from, bytes) cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToDevice)
#define hipMemcpyHtoDAsync(to, from, bytes, stream) cudaMemcpyAsync(to, from, bytes, cudaMemcpyHostToDevice, stream)
#define hipMemcpyDtoHAsync(to, from, bytes, stream) cudaMemcpyAsync(to, from, bytes, cudaMemcpyDeviceToHost, stream)
#define hipMemcpyDtoDAsync(to, from, bytes, stream) cudaMemcpyAsync(to, from, bytes, cudaMemcpyDeviceToDevice, stream)
#define hipMemcpyWithStream(to, from, bytes, kind, stream) \
  (cudaMemcpyAsync(to, from, bytes, kind, stream), cudaStreamSynchronize(stream))

#define LDLS_DEVICE __device__ __forceinline__

// These take all the lanes that are active.
template <class T> LDLS_DEVICE T ldls_shfl(T v, int lane, int width = 32) { return __shfl_sync(__activemask(), v, lane, width > 32 ? 32 : width); }
template <class T> LDLS_DEVICE T ldls_shfl_up(T v, unsigned by, int width = 32) { return __shfl_up_sync(__activemask(), v, by, width > 32 ? 32 : width); }
template <class T> LDLS_DEVICE T ldls_shfl_down(T v, unsigned by, int width = 32) { return __shfl_down_sync(__activemask(), v, by, width > 32 ? 32 : width); }
template <class T> LDLS_DEVICE T ldls_shfl_xor(T v, int mask, int width = 32) { return __shfl_xor_sync(__activemask(), v, mask, width > 32 ? 32 : width); }
LDLS_DEVICE unsigned long long ldls_ballot(int vote) { return __ballot_sync(__activemask(), vote); }
LDLS_DEVICE int ldls_any(int vote) { return __any_sync(__activemask(), vote); }
LDLS_DEVICE int ldls_all(int vote) { return __all_sync(__activemask(), vote); }
#define __shfl ldls_shfl
#define __shfl_up ldls_shfl_up
#define __shfl_down ldls_shfl_down
#define __shfl_xor ldls_shfl_xor
#define __ballot ldls_ballot
#define __ballot64 ldls_ballot
// The C++ library has variables of these names.
#define __any(...) ldls_any(__VA_ARGS__)
#define __all(...) ldls_all(__VA_ARGS__)
LDLS_DEVICE unsigned __lane_id() { return (threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z)) % 32; }

#define unsafeAtomicAdd atomicAdd
#define safeAtomicAdd atomicAdd
#define atomicAddNoRet atomicAdd
#define __builtin_nontemporal_load(p) (*(p))
#define __builtin_nontemporal_store(v, p) (void)(*(p) = (v))

#define __HIP_MEMORY_SCOPE_SINGLETHREAD 1
#define __HIP_MEMORY_SCOPE_WAVEFRONT 2
#define __HIP_MEMORY_SCOPE_WORKGROUP 3
#define __HIP_MEMORY_SCOPE_AGENT 4
#define __HIP_MEMORY_SCOPE_SYSTEM 5

// CUDA has no scope between a thread and a block.
LDLS_DEVICE void ldls_fence(int scope) { if (scope > 3) __threadfence(); else if (scope == 3) __threadfence_block(); }
LDLS_DEVICE void ldls_release(int order, int scope) { if (order >= __ATOMIC_RELEASE) ldls_fence(scope); }
LDLS_DEVICE void ldls_acquire(int order, int scope) { if (order != __ATOMIC_RELAXED && order != __ATOMIC_RELEASE) ldls_fence(scope); }
// nvcc takes only literals here: 0 is the relaxed order, 1 a block and 3 the device.
#define LDLS_SCOPED(call, ...) if (scope > 3) call(__VA_ARGS__, 0, 3); else call(__VA_ARGS__, 0, 1)
template <class T> struct ldls_plain { typedef T type; };
template <class T> struct ldls_plain<const T> : ldls_plain<T> {};
template <class T> struct ldls_plain<volatile T> : ldls_plain<T> {};
template <class T> struct ldls_plain<const volatile T> : ldls_plain<T> {};
#define LDLS_VALUE typename ldls_plain<T>::type
#define LDLS_UPDATE(name, call)                                                                           \
  template <class T> LDLS_DEVICE LDLS_VALUE __hip_atomic_##name(T *p, LDLS_VALUE v, int order, int scope) { \
    ldls_release(order, scope);                                                                           \
    LDLS_VALUE found;                                                                                     \
    LDLS_SCOPED(found = call, (LDLS_VALUE *)p, v);                                                        \
    ldls_acquire(order, scope);                                                                           \
    return found;                                                                                         \
  }
LDLS_UPDATE(exchange, __nv_atomic_exchange_n)
LDLS_UPDATE(fetch_add, __nv_atomic_fetch_add)
LDLS_UPDATE(fetch_sub, __nv_atomic_fetch_sub)
LDLS_UPDATE(fetch_and, __nv_atomic_fetch_and)
LDLS_UPDATE(fetch_or, __nv_atomic_fetch_or)
LDLS_UPDATE(fetch_xor, __nv_atomic_fetch_xor)
LDLS_UPDATE(fetch_min, __nv_atomic_fetch_min)
LDLS_UPDATE(fetch_max, __nv_atomic_fetch_max)
template <class T> LDLS_DEVICE LDLS_VALUE __hip_atomic_load(T *p, int order, int scope) {
  LDLS_VALUE found;
  LDLS_SCOPED(__nv_atomic_load, (LDLS_VALUE *)p, &found);
  ldls_acquire(order, scope);
  return found;
}
template <class T> LDLS_DEVICE void __hip_atomic_store(T *p, LDLS_VALUE v, int order, int scope) {
  ldls_release(order, scope);
  LDLS_SCOPED(__nv_atomic_store, (LDLS_VALUE *)p, &v);
}
template <class T> LDLS_DEVICE bool __hip_atomic_compare_exchange_strong(T *p, LDLS_VALUE *expected, LDLS_VALUE v, int order, int, int scope) {
  ldls_release(order, scope);
  bool is_swapped;
  LDLS_SCOPED(is_swapped = __nv_atomic_compare_exchange, (LDLS_VALUE *)p, expected, &v, false, 0);
  ldls_acquire(order, scope);
  return is_swapped;
}
#define __hip_atomic_compare_exchange_weak __hip_atomic_compare_exchange_strong

// By the first two letters of "singlethread", "wavefront", "workgroup", "agent" and "".
#define __builtin_amdgcn_fence(order, name, ...) ldls_fence((name " ")[0] == 's' || (name " ")[1] == 'a' ? 2 : (name " ")[1] == 'o' ? 3 : 4)
#define __builtin_amdgcn_s_barrier() __syncthreads()
#define __builtin_amdgcn_wave_barrier() __syncwarp(__activemask())
#define __builtin_amdgcn_s_waitcnt(counts) (void)0
#define __builtin_amdgcn_sched_barrier(mask) (void)0
#define __builtin_amdgcn_sched_group_barrier(...) (void)0
#define __builtin_amdgcn_s_setprio(priority) (void)0
#define __builtin_amdgcn_s_sleep(time) __nanosleep(time)
#define __builtin_amdgcn_wavefrontsize() 32u
#define __builtin_amdgcn_readlane ldls_shfl
#define __builtin_amdgcn_readfirstlane(v) ldls_shfl(v, __ffs(__activemask()) - 1)
#define __builtin_amdgcn_ds_bpermute(byte, v) ldls_shfl(v, (byte) / 4)
#define __builtin_amdgcn_ballot_w32 (unsigned)ldls_ballot
#define __builtin_amdgcn_ballot_w64 ldls_ballot
#define __builtin_amdgcn_mbcnt_lo(mask, base) ((base) + __popc((mask) & ((1u << __lane_id()) - 1)))
#define __builtin_amdgcn_mbcnt_hi(mask, base) (base)
#define __builtin_amdgcn_sdot4(a, b, sum, clamps) __dp4a((int)(a), (int)(b), (int)(sum))
#define __builtin_amdgcn_rcpf(x) (1.0f / (x))
#define __builtin_amdgcn_workitem_id_x() threadIdx.x
#define __builtin_amdgcn_workitem_id_y() threadIdx.y
#define __builtin_amdgcn_workitem_id_z() threadIdx.z
#define __builtin_amdgcn_workgroup_id_x() blockIdx.x
#define __builtin_amdgcn_workgroup_id_y() blockIdx.y
#define __builtin_amdgcn_workgroup_id_z() blockIdx.z
#define __builtin_amdgcn_workgroup_size_x() blockDim.x
#define __builtin_amdgcn_workgroup_size_y() blockDim.y
#define __builtin_amdgcn_workgroup_size_z() blockDim.z

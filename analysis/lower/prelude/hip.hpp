// HIP's scoped atomics, and the built-ins of AMD GPUs that others can spell.

enum {
  __HIP_MEMORY_SCOPE_SINGLETHREAD = 1, __HIP_MEMORY_SCOPE_WAVEFRONT, __HIP_MEMORY_SCOPE_WORKGROUP,
  __HIP_MEMORY_SCOPE_AGENT, __HIP_MEMORY_SCOPE_SYSTEM,
};

#define LDLS_HIP_ATOMIC(operation, value, expected) \
  __ldls_atomic(p, operation, value, expected, scope == 1 ? 10 : scope == 2 ? 9 : scope == 3 ? 2 : 1, order)
#define LDLS_HIP_UPDATE(name, operation, value) \
  template <class T, class V> auto __hip_atomic_##name(T *p, V v, int order, int scope) { return LDLS_HIP_ATOMIC(operation, value, 0); }

template <class T> auto __hip_atomic_load(T *p, int order, int scope) { return LDLS_HIP_ATOMIC(0, 0, 0); }
LDLS_HIP_UPDATE(store, 1, v) LDLS_HIP_UPDATE(exchange, 2, v) LDLS_HIP_UPDATE(fetch_add, 4, v) LDLS_HIP_UPDATE(fetch_sub, 4, -v)
LDLS_HIP_UPDATE(fetch_and, 5, v) LDLS_HIP_UPDATE(fetch_or, 5, v) LDLS_HIP_UPDATE(fetch_xor, 5, v)
LDLS_HIP_UPDATE(fetch_min, 5, v) LDLS_HIP_UPDATE(fetch_max, 5, v)

template <class T, class E, class V> bool __hip_atomic_compare_exchange_strong(T *p, E *expected, V v, int order, int, int scope) {
  E wanted = *expected;
  *expected = LDLS_HIP_ATOMIC(3, v, wanted);
  return *expected == wanted;
}
template <class T, class E, class V> bool __hip_atomic_compare_exchange_weak(T *p, E *expected, V v, int order, int, int scope) {
  return __hip_atomic_compare_exchange_strong(p, expected, v, order, 0, scope);
}

template <class T, class V> void __builtin_nontemporal_store(V v, T *p) { *p = v; }

unsigned __lane_id() { return __ldls_thread_rank() % warpSize; }
unsigned __builtin_amdgcn_wavefrontsize() { return warpSize; }
// They count the bits of the mask that stand for lower lanes, in its low and its high half.
unsigned __builtin_amdgcn_mbcnt_lo(unsigned mask, unsigned base) {
  return base + (mask == 0xffffffffu ? min(__lane_id(), 32u) : __ldls_unknown<unsigned char>());
}
unsigned __builtin_amdgcn_mbcnt_hi(unsigned mask, unsigned base) {
  return base + (mask == 0xffffffffu ? __lane_id() - min(__lane_id(), 32u) : __ldls_unknown<unsigned char>());
}

#define LDLS_HIP_AXIS(axis)                                                     \
  unsigned __builtin_amdgcn_workitem_id_##axis() { return threadIdx.axis; }     \
  unsigned __builtin_amdgcn_workgroup_id_##axis() { return blockIdx.axis; }     \
  unsigned __builtin_amdgcn_workgroup_size_##axis() { return blockDim.axis; }
LDLS_HIP_AXIS(x) LDLS_HIP_AXIS(y) LDLS_HIP_AXIS(z)

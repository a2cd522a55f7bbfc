// The wrappers that such kernels usually bring along.
#pragma once
#include <cstdint>

#define INLINE __device__ __forceinline__
INLINE uint32_t shared(const void *p) { return (uint32_t)__cvta_generic_to_shared(p); }

INLINE void copy16(void *to, const void *from) { asm volatile("cp.async.cg.shared.global [%0], [%1], 16;" ::"r"(shared(to)), "l"(from)); }
INLINE void commit() { asm volatile("cp.async.commit_group;"); }
template <int N> INLINE void await() { asm volatile("cp.async.wait_group %0;" ::"n"(N) : "memory"); }
INLINE void await_all() { asm volatile("cp.async.wait_all;" ::: "memory"); }

INLINE void meet(int id, int count) { asm volatile("bar.sync %0, %1;" ::"r"(id), "r"(count) : "memory"); }
INLINE void signal(int id, int count) { asm volatile("bar.arrive %0, %1;" ::"r"(id), "r"(count) : "memory"); }

INLINE void set_up(uint64_t *gate, int count) { asm volatile("mbarrier.init.shared.b64 [%0], %1;" ::"r"(shared(gate)), "r"(count) : "memory"); }
INLINE void arrive(uint64_t *gate) { asm volatile("mbarrier.arrive.shared.b64 _, [%0];" ::"r"(shared(gate)) : "memory"); }
INLINE void arrive_after_copies(uint64_t *gate) { asm volatile("cp.async.mbarrier.arrive.noinc.shared.b64 [%0];" ::"r"(shared(gate)) : "memory"); }
INLINE void arrive_expecting(uint64_t *gate, int bytes) {
  asm volatile("mbarrier.arrive.expect_tx.shared.b64 _, [%0], %1;" ::"r"(shared(gate)), "r"(bytes) : "memory");
}
INLINE bool is_over(uint64_t *gate, int parity) {
  uint32_t done;
  asm volatile("{ .reg .pred p; mbarrier.try_wait.parity.shared.b64 p, [%1], %2; selp.b32 %0, 1, 0, p; }" : "=r"(done) : "r"(shared(gate)), "r"(parity) : "memory");
  return done;
}
INLINE void wait(uint64_t *gate, int parity) {
  asm volatile("{ .reg .pred p; RETRY: mbarrier.try_wait.parity.shared.b64 p, [%0], %1; @!p bra RETRY; }" ::"r"(shared(gate)), "r"(parity) : "memory");
}

INLINE void bulk_load(void *to, const void *from, int bytes, uint64_t *gate) {
  asm volatile("cp.async.bulk.shared::cluster.global.mbarrier::complete_tx::bytes [%0], [%1], %2, [%3];" ::"r"(shared(to)), "l"(from), "r"(bytes), "r"(shared(gate)) : "memory");
}
INLINE void bulk_store(void *to, const void *from, int bytes) {
  asm volatile("cp.async.bulk.global.shared::cta.bulk_group [%0], [%1], %2;" ::"l"(to), "r"(shared(from)), "r"(bytes) : "memory");
}
INLINE void bulk_commit() { asm volatile("cp.async.bulk.commit_group;"); }
template <int N> INLINE void bulk_await_reads() { asm volatile("cp.async.bulk.wait_group.read %0;" ::"n"(N) : "memory"); }
INLINE void proxy_fence() { asm volatile("fence.proxy.async;" ::: "memory"); }
INLINE bool is_elected() {
  uint32_t is_it;
  asm volatile("{ .reg .pred p; elect.sync _|p, 0xffffffff; selp.b32 %0, 1, 0, p; }" : "=r"(is_it));
  return is_it;
}

typedef unsigned long long Gate;
HELPER unsigned shared(const void *p) { return (unsigned)__cvta_generic_to_shared(p); }
HELPER void copy(int *to, const int *from) { asm volatile("cp.async.ca.shared.global [%0], [%1], 4;" ::"r"(shared(to)), "l"(from) : "memory"); }
HELPER void commit() { asm volatile("cp.async.commit_group;" ::: "memory"); }
template <int N> HELPER void await() { asm volatile("cp.async.wait_group %0;" ::"n"(N) : "memory"); }
HELPER void set_up(Gate *gate, int count) { asm volatile("mbarrier.init.shared.b64 [%0], %1;" ::"r"(shared(gate)), "r"(count) : "memory"); }
HELPER void arrive(Gate *gate) { asm volatile("mbarrier.arrive.shared.b64 _, [%0];" ::"r"(shared(gate)) : "memory"); }
HELPER void arrive_after_copies(Gate *gate) { asm volatile("cp.async.mbarrier.arrive.noinc.shared.b64 [%0];" ::"r"(shared(gate)) : "memory"); }
HELPER void arrive_expecting(Gate *gate, int bytes) { asm volatile("mbarrier.arrive.expect_tx.shared.b64 _, [%0], %1;" ::"r"(shared(gate)), "r"(bytes) : "memory"); }
HELPER void wait(Gate *gate, int parity) { asm volatile("{ .reg .pred p; RETRY: mbarrier.try_wait.parity.shared.b64 p, [%0], %1; @!p bra RETRY; }" ::"r"(shared(gate)), "r"(parity) : "memory"); }
HELPER void bulk_load(int *to, const int *from, int bytes, Gate *gate) { asm volatile("cp.async.bulk.shared::cluster.global.mbarrier::complete_tx::bytes [%0], [%1], %2, [%3];" ::"r"(shared(to)), "l"(from), "r"(bytes), "r"(shared(gate)) : "memory"); }
HELPER void proxy_fence() { asm volatile("fence.proxy.async;" ::: "memory"); }

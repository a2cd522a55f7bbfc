// Clusters, mbarriers, pipelines and bulk copies, as the PTX that they stand for.
// CUDA C++ Programming Guide, "Asynchronous Barrier" and "Asynchronous Data Copies"; libcu++, "PTX".

#define LDLS_REGISTER(name) unsigned r; asm("mov.u32 %0, %%" name ";" : "=r"(r)); return r;
#define LDLS_REGISTERS(name) dim3 r; \
  asm("mov.u32 %0, %%" name ".x; mov.u32 %1, %%" name ".y; mov.u32 %2, %%" name ".z;" : "=r"(r.x), "=r"(r.y), "=r"(r.z)); \
  return r;
unsigned __clusterRelativeBlockRank() { LDLS_REGISTER("cluster_ctarank") }
unsigned __clusterSizeInBlocks() { LDLS_REGISTER("cluster_nctarank") }
dim3 __clusterRelativeBlockIdx() { LDLS_REGISTERS("cluster_ctaid") }
dim3 __clusterDim() { LDLS_REGISTERS("cluster_nctaid") }
dim3 __clusterIdx() { LDLS_REGISTERS("clusterid") }
dim3 __clusterGridDimInClusters() { LDLS_REGISTERS("nclusterid") }
void __cluster_barrier_arrive() { asm("barrier.cluster.arrive;"); }
void __cluster_barrier_arrive_relaxed() { asm("barrier.cluster.arrive.relaxed;"); }
void __cluster_barrier_wait() { asm("barrier.cluster.wait;"); }
void *__cluster_map_shared_rank(const void *own, unsigned rank) {
  void *peer;
  asm("mapa.u64 %0, %1, %2;" : "=l"(peer) : "l"(own), "r"(rank));
  return peer;
}

typedef unsigned long __mbarrier_t;
typedef unsigned long __mbarrier_token_t;
void __mbarrier_init(void *gate, unsigned count) { asm("mbarrier.init.b64 [%0], %1;" ::"l"(gate), "r"(count)); }
void __mbarrier_inval(void *gate) { asm("mbarrier.inval.b64 [%0];" ::"l"(gate)); }
unsigned long __mbarrier_arrive(void *gate, unsigned count = 1) {
  unsigned long token;
  asm("mbarrier.arrive.b64 %0, [%1], %2;" : "=l"(token) : "l"(gate), "r"(count));
  return token;
}
bool __mbarrier_test_wait(void *gate, unsigned long token) {
  bool done;
  asm("mbarrier.test_wait.b64 %0, [%1], %2;" : "=r"(done) : "l"(gate), "l"(token));
  return done;
}
bool __mbarrier_test_wait_parity(void *gate, unsigned parity) {
  bool done;
  asm("mbarrier.test_wait.parity.b64 %0, [%1], %2;" : "=r"(done) : "l"(gate), "r"(parity));
  return done;
}
bool __mbarrier_try_wait(void *gate, unsigned long token, unsigned = 0) { return __mbarrier_test_wait(gate, token); }
bool __mbarrier_try_wait_parity(void *gate, unsigned parity, unsigned = 0) { return __mbarrier_test_wait_parity(gate, parity); }
void __pipeline_arrive_on(void *gate) { asm("cp.async.mbarrier.arrive.b64 [%0];" ::"l"(gate)); }
void __ldls_await_token(const void *gate, unsigned long token) {
  asm("{ AGAIN: mbarrier.test_wait.b64 p, [%0], %1; @!p bra AGAIN; }" ::"l"(gate), "l"(token));
}
void __ldls_await_parity(const void *gate, unsigned parity) {
  asm("{ AGAIN: mbarrier.test_wait.parity.b64 p, [%0], %1; @!p bra AGAIN; }" ::"l"(gate), "r"(parity));
}
void __ldls_expect(void *gate, unsigned bytes) { asm("mbarrier.expect_tx.b64 [%0], %1;" ::"l"(gate), "r"(bytes)); }
void __ldls_bulk_load(void *to, const void *from, unsigned bytes, void *gate) {
  asm("cp.async.bulk [%0], [%1], %2, [%3];" ::"l"(to), "l"(from), "r"(bytes), "l"(gate));
}
void __ldls_bulk_store(void *to, const void *from, unsigned bytes) {
  asm("cp.async.bulk.bulk_group [%0], [%1], %2;" ::"l"(to), "l"(from), "r"(bytes));
}
void __ldls_box_load(void *to, const void *map, void *gate, int a, int b = 0, int c = 0, int d = 0, int e = 0) {
  asm("cp.async.bulk.tensor [%0], [%1, {%3, %4, %5, %6, %7}], [%2];" ::"l"(to), "l"(map), "l"(gate), "r"(a), "r"(b), "r"(c), "r"(d), "r"(e));
}
void __ldls_box_store(const void *map, const void *from, int a, int b = 0, int c = 0, int d = 0, int e = 0) {
  asm("cp.async.bulk.tensor.bulk_group [%0, {%2, %3, %4, %5, %6}], [%1];" ::"l"(map), "l"(from), "r"(a), "r"(b), "r"(c), "r"(d), "r"(e));
}

namespace cuda {

template <unsigned long Alignment> using aligned_size_t = unsigned long;

template <int Scope, class Completion = void> struct barrier {
  using arrival_token = unsigned long;
  unsigned long word;
  arrival_token arrive(unsigned count = 1) {
    if (Scope != thread_scope_block || !std::is_same<Completion, void>::value) __ldls_not_understood();
    return __mbarrier_arrive(this, count);
  }
  void wait(arrival_token token) const { __ldls_await_token(this, token); }
  void wait_parity(bool parity) const { __ldls_await_parity(this, parity); }
  void arrive_and_wait() { wait(arrive()); }
  void arrive_and_drop() { __ldls_not_understood(); }
};
template <int Scope, class Completion, class... F> void init(barrier<Scope, Completion> *it, long count, F... completion) {
  __mbarrier_init(it, count);
}

enum class pipeline_role { producer, consumer };

template <int Scope, int Stages> struct pipeline_shared_state {
  unsigned long filled[Stages], drained[Stages];
};

// `head` and `tail` count the stages that were committed, and that were taken.
template <int Scope> struct pipeline {
  unsigned long *filled, *drained;
  unsigned stages, head, tail;
  void producer_acquire() {
    if constexpr (Scope != thread_scope_thread) __ldls_await_parity(drained + head % stages, (head / stages + 1) % 2);
  }
  void producer_commit() {
    if constexpr (Scope == thread_scope_thread) {
      __pipeline_commit();
    } else {
      __pipeline_arrive_on(filled + head % stages);
      __mbarrier_arrive(filled + head % stages);
    }
    ++head;
  }
  void consumer_wait() {
    if constexpr (Scope == thread_scope_thread) __pipeline_wait_prior(head - ++tail);
    else __ldls_await_parity(filled + tail % stages, tail / stages % 2);
  }
  void consumer_release() {
    if constexpr (Scope != thread_scope_thread) __mbarrier_arrive(drained + tail++ % stages);
  }
  bool quit() { return __ldls_not_understood(); }
};
pipeline<thread_scope_thread> make_pipeline() { return {nullptr, nullptr, 1, 0, 0}; }
template <class G, int Scope, int Stages, class... Role>
pipeline<thread_scope_block> make_pipeline(const G &group, pipeline_shared_state<Scope, Stages> *state, Role... role) {
  if (group.thread_rank() == 0)
    for (int stage = 0; stage < 2 * Stages; stage++) __mbarrier_init(state->filled + stage, 0);
  group.sync();
  return {state->filled, state->drained, Stages, 0, 0};
}
template <int N, class P> void pipeline_consumer_wait_prior(P &pipe) {
  __pipeline_wait_prior(N);
  pipe.tail = pipe.head - N;
}
template <class P, int Scope, class C> void pipeline_producer_commit(P &, barrier<Scope, C> &gate) { __pipeline_arrive_on(&gate); }

template <int Scope, class C> void __ldls_tie(barrier<Scope, C> &gate) { __pipeline_arrive_on(&gate); }
template <int Scope> void __ldls_tie(pipeline<Scope> &) {}
template <class T, class U, class S> void memcpy_async(T *to, const U *from, unsigned long bytes, S &sync) {
  __pipeline_memcpy_async(to, from, bytes);
  __ldls_tie(sync);
}
// Which thread copies which byte is not specified, so any one stands for the group.
template <class G, class T, class U, class S> void memcpy_async(const G &group, T *to, const U *from, unsigned long bytes, S &sync) {
  if (group.thread_rank() == 0) __ldls_may_copy_async(to, from, bytes);
  __ldls_tie(sync);
}

namespace device {

template <class B> unsigned long *barrier_native_handle(B &gate) { return &gate.word; }
template <class B> void barrier_expect_tx(B &gate, long bytes) { __ldls_expect(&gate, bytes); }
template <class B> unsigned long barrier_arrive_tx(B &gate, long count, long bytes) {
  __ldls_expect(&gate, bytes);
  return gate.arrive(count);
}
template <class B> void memcpy_async_tx(void *to, const void *from, unsigned long bytes, B &gate) { __ldls_bulk_load(to, from, bytes, &gate); }

namespace experimental {

void fence_proxy_async_shared_cta() { asm("fence.proxy.async;"); }
void cp_async_bulk_commit_group() { asm("cp.async.bulk.commit_group;"); }
template <int N> void cp_async_bulk_wait_group_read() { asm("cp.async.bulk.wait_group.read %0;" ::"n"(N)); }
template <class B> void cp_async_bulk_global_to_shared(void *to, const void *from, unsigned bytes, B &gate) { __ldls_bulk_load(to, from, bytes, &gate); }
void cp_async_bulk_shared_to_global(void *to, const void *from, unsigned bytes) { __ldls_bulk_store(to, from, bytes); }
#define LDLS_BOX(load, store, declared, passed) \
  template <class B> void load(void *to, const void *map, LDLS_LIST declared, B &gate) { __ldls_box_load(to, map, &gate, LDLS_LIST passed); } \
  void store(const void *map, LDLS_LIST declared, const void *from) { __ldls_box_store(map, from, LDLS_LIST passed); }
#define LDLS_LIST(...) __VA_ARGS__
LDLS_BOX(cp_async_bulk_tensor_1d_global_to_shared, cp_async_bulk_tensor_1d_shared_to_global, (int a), (a))
LDLS_BOX(cp_async_bulk_tensor_2d_global_to_shared, cp_async_bulk_tensor_2d_shared_to_global, (int a, int b), (a, b))
LDLS_BOX(cp_async_bulk_tensor_3d_global_to_shared, cp_async_bulk_tensor_3d_shared_to_global, (int a, int b, int c), (a, b, c))
LDLS_BOX(cp_async_bulk_tensor_4d_global_to_shared, cp_async_bulk_tensor_4d_shared_to_global, (int a, int b, int c, int d), (a, b, c, d))
LDLS_BOX(cp_async_bulk_tensor_5d_global_to_shared, cp_async_bulk_tensor_5d_shared_to_global, (int a, int b, int c, int d, int e), (a, b, c, d, e))

}
}

namespace ptx {

struct sem_t { bool is_relaxed; };
struct scope_t {};
struct space_t { bool is_global; };
template <int N> struct n32_t {};
constexpr sem_t sem_release{false}, sem_acquire{false}, sem_acq_rel{false}, sem_relaxed{true};
constexpr scope_t scope_cta{}, scope_cluster{};
constexpr space_t space_shared{false}, space_cluster{false}, space_global{true};

void mbarrier_init(void *gate, unsigned count) { __mbarrier_init(gate, count); }
void mbarrier_inval(void *gate) { __mbarrier_inval(gate); }
unsigned long mbarrier_arrive(void *gate, unsigned count = 1) { return __mbarrier_arrive(gate, count); }
unsigned long mbarrier_arrive(sem_t sem, scope_t, space_t, void *gate, unsigned count = 1) {
  if (sem.is_relaxed) __ldls_not_understood();
  return __mbarrier_arrive(gate, count);
}
void mbarrier_expect_tx(sem_t, scope_t, space_t, void *gate, unsigned bytes) { __ldls_expect(gate, bytes); }
unsigned long mbarrier_arrive_expect_tx(sem_t sem, scope_t scope, space_t space, void *gate, unsigned bytes) {
  __ldls_expect(gate, bytes);
  return mbarrier_arrive(sem, scope, space, gate);
}
#define LDLS_POLL(name, poll) \
  bool name(void *gate, unsigned long phase, unsigned = 0) { return poll(gate, phase); } \
  bool name(sem_t sem, scope_t, void *gate, unsigned long phase, unsigned = 0) { \
    if (sem.is_relaxed) __ldls_not_understood(); \
    return poll(gate, phase); \
  }
LDLS_POLL(mbarrier_test_wait, __mbarrier_test_wait) LDLS_POLL(mbarrier_test_wait_parity, __mbarrier_test_wait_parity)
LDLS_POLL(mbarrier_try_wait, __mbarrier_test_wait) LDLS_POLL(mbarrier_try_wait_parity, __mbarrier_test_wait_parity)
void cp_async_mbarrier_arrive(void *gate) { __pipeline_arrive_on(gate); }
void cp_async_mbarrier_arrive_noinc(void *gate) { asm("cp.async.mbarrier.arrive.noinc.b64 [%0];" ::"l"(gate)); }
template <class... Space> void fence_proxy_async(Space... space) { asm("fence.proxy.async;"); }
void fence_mbarrier_init(sem_t, scope_t) {}
void barrier_cluster_arrive(sem_t sem = sem_release) {
  if (sem.is_relaxed) __cluster_barrier_arrive_relaxed();
  else __cluster_barrier_arrive();
}
void barrier_cluster_wait(sem_t = sem_acquire) { __cluster_barrier_wait(); }
void cp_async_bulk(space_t, space_t, void *to, const void *from, unsigned bytes, void *gate) { __ldls_bulk_load(to, from, bytes, gate); }
void cp_async_bulk(space_t, space_t, void *to, const void *from, unsigned bytes) { __ldls_bulk_store(to, from, bytes); }
void cp_async_bulk_commit_group() { asm("cp.async.bulk.commit_group;"); }
template <int N> void cp_async_bulk_wait_group(n32_t<N>) { asm("cp.async.bulk.wait_group %0;" ::"n"(N)); }
template <int N> void cp_async_bulk_wait_group_read(n32_t<N>) { asm("cp.async.bulk.wait_group.read %0;" ::"n"(N)); }
#define LDLS_COORDINATES(at, N) at[0], N > 1 ? at[1] : 0, N > 2 ? at[2] : 0, N > 3 ? at[3] : 0, N > 4 ? at[4] : 0
template <int N> void cp_async_bulk_tensor(space_t, space_t, void *to, const void *map, const int (&at)[N], void *gate) {
  __ldls_box_load(to, map, gate, LDLS_COORDINATES(at, N));
}
template <int N> void cp_async_bulk_tensor(space_t, space_t, const void *map, const int (&at)[N], const void *from) {
  __ldls_box_store(map, from, LDLS_COORDINATES(at, N));
}
bool elect_sync(unsigned mask) {
  bool is_elected;
  asm("elect.sync _|%0, %1;" : "=r"(is_elected) : "r"(mask));
  return is_elected;
}
template <class T> T *mapa(space_t, const T *own, unsigned rank) { return (T *)__cluster_map_shared_rank(own, rank); }

}
}

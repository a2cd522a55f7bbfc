// Atomic classes, on __ldls_atomic(pointer, operation, value, expected, scope, order). The
// operations are 0 load, 1 store, 2 exchange, 3 compare and exchange, 4 add, 5 any other update.

// Found as std::, cuda:: and cuda::std::.
namespace cuda { namespace std {
enum memory_order {
  memory_order_relaxed, memory_order_consume, memory_order_acquire,
  memory_order_release, memory_order_acq_rel, memory_order_seq_cst
};
enum { __ATOMIC_RELAXED, __ATOMIC_CONSUME, __ATOMIC_ACQUIRE, __ATOMIC_RELEASE, __ATOMIC_ACQ_REL, __ATOMIC_SEQ_CST };
} }

namespace cuda {

enum thread_scope { thread_scope_system, thread_scope_device, thread_scope_block, thread_scope_thread = 10 };

#define LDLS_UPDATE(name, operation, operand) \
  T name(T v, int order = 5) const { return __ldls_atomic(target(), operation, operand, 0, S, order); }
#define LDLS_ATOMIC                                                                              \
  T load(int order = 5) const { return __ldls_atomic(target(), 0, 0, 0, S, order); }             \
  operator T() const { return load(); }                                                          \
  LDLS_UPDATE(store, 1, v) LDLS_UPDATE(operator=, 1, v) LDLS_UPDATE(exchange, 2, v)              \
  LDLS_UPDATE(fetch_add, 4, v) LDLS_UPDATE(fetch_sub, 4, -v) LDLS_UPDATE(fetch_and, 5, v)        \
  LDLS_UPDATE(fetch_or, 5, v) LDLS_UPDATE(fetch_xor, 5, v) LDLS_UPDATE(fetch_min, 5, v)          \
  LDLS_UPDATE(fetch_max, 5, v) LDLS_UPDATE(operator|=, 5, v) LDLS_UPDATE(operator&=, 5, v)       \
  LDLS_UPDATE(operator^=, 5, v)                                                                  \
  T operator+=(T v) const { return fetch_add(v) + v; }                                           \
  T operator-=(T v) const { return fetch_sub(v) - v; }                                           \
  T operator++() const { return fetch_add(1) + 1; }                                              \
  T operator--() const { return fetch_sub(1) - 1; }                                              \
  T operator++(int) const { return fetch_add(1); }                                               \
  T operator--(int) const { return fetch_sub(1); }                                               \
  bool compare_exchange_strong(T &expected, T v, int order = 5, int = 5) const {                 \
    T wanted = expected;                                                                         \
    expected = __ldls_atomic(target(), 3, v, wanted, S, order);                                  \
    return expected == wanted;                                                                   \
  }                                                                                              \
  bool compare_exchange_weak(T &expected, T v, int order = 5, int = 5) const {                   \
    return compare_exchange_strong(expected, v, order);                                          \
  }                                                                                              \
  void wait(T old, int order = 5) const { while (load(order) == old) {} }                        \
  void notify_one() const {}                                                                     \
  void notify_all() const {}

template <class T, int S = 0> struct atomic {
  T value;
  T *target() const { return (T *)&value; }
  LDLS_ATOMIC
};

template <class T, int S = 0> struct atomic_ref {
  T *pointer;
  atomic_ref(T &object) : pointer(&object) {}
  T *target() const { return pointer; }
  LDLS_ATOMIC
};

void atomic_thread_fence(int order, int scope = 0) { __ldls_fence(scope, order); }

}

namespace std {
template <class T> using atomic = cuda::atomic<T>;
template <class T> using atomic_ref = cuda::atomic_ref<T>;
typedef cuda::atomic<int> atomic_int;
typedef cuda::atomic<bool> atomic_bool;
typedef cuda::atomic<char> atomic_char;
typedef cuda::atomic<short> atomic_short;
typedef cuda::atomic<int> atomic_int32_t;
typedef cuda::atomic<unsigned> atomic_uint, atomic_uint32_t;
typedef cuda::atomic<long> atomic_long, atomic_llong, atomic_int64_t, atomic_ptrdiff_t;
typedef cuda::atomic<unsigned long> atomic_ulong, atomic_ullong, atomic_uint64_t, atomic_size_t;
void atomic_thread_fence(int order) { __ldls_fence(0, order); }
}

namespace boost {
template <class T> using atomic = cuda::atomic<T>;
}

/* Linked into the user's program. It receives the calls that -fsanitize=thread inserts, and those
 * that the linker wraps, and passes them to ldls with the caller's address. It is C because only
 * C can take that address portably, and because a call within one library is cheap and can be
 * switched off. */
#include <pthread.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <malloc.h>

#pragma GCC diagnostic ignored "-Wframe-address"

/* As `Flags` in sites.rs. */
enum { READ = 0, WRITE = 1, ATOMIC = 2, REMOVABLE = 4 };
/* As `ldls_omp_event` in hooks.rs. */
enum { FREE, LOCK, UNLOCK, ACQUIRE, SECTION, REGION, EXIT, OWN_BARRIERS, CHUNK, TEAMS };

#define PC __builtin_return_address(0)
#ifdef WITHOUT_OPENMP
#define FRAME 0
#else
#define FRAME __builtin_frame_address(1)
#endif
#define HOOK __attribute__((visibility("hidden")))

void ldls_omp_range(const volatile void *address, size_t size, void *pc, void *frame, int flags);
void ldls_omp_event(int event, const void *address, size_t size);

/* A CUDA program has these hooks too, with or without OpenMP: see the runtime's host.c. */
#ifndef WITH_CUDA
#define cuda_access(...)
#define cuda_meet(...)
#endif
#ifdef WITHOUT_OPENMP
#define ldls_omp_range(...)
#define ldls_omp_event(...)
#endif

static inline __attribute__((always_inline)) void range(const volatile void *at, size_t size, void *pc, void *frame, int flags) {
  cuda_access(at, size, pc, flags & WRITE, flags & ATOMIC);
  ldls_omp_range(at, size, pc, frame, flags);
}

/* The thread's cache, as `Header` in thread.rs, which says when its lines are valid. */
enum { PAGE = 4096, LINES = 16384, LARGEST_UNIT = 4 };
struct line { uintptr_t pc, page_start; uint64_t *words; uint32_t generation, hits_left; };
struct cache { struct line lines[LINES]; uint32_t generation; };

/* Gives the thread-local variable that points to the cache. That variable is in the executable,
 * so it is equally far from every thread's pointer. One of this library's would cost a call. */
struct cache **ldls_omp_access(const volatile void *address, size_t size, void *pc, void *frame, int flags);
static ptrdiff_t cache_offset;

static inline char *thread_pointer(void) {
#ifdef __x86_64__
  char *pointer;
  __asm__("mov %%fs:0, %0" : "=r"(pointer));
  return pointer;
#else
  return __builtin_thread_pointer();
#endif
}

/* With clang, most calls go to hooks that keep every register: see cheap_calls.rs. */
#if defined(__clang__) && defined(__x86_64__)
#define KEEPS_REGISTERS __attribute__((preserve_all))
#else
#define KEEPS_REGISTERS
#endif

#define MISSED(name) \
  static __attribute__((noinline)) void name(const volatile void *at, size_t size, void *pc, int flags) { \
    ptrdiff_t offset = (char *)ldls_omp_access(at, size, pc, FRAME, flags) - thread_pointer(); \
    if (!cache_offset) cache_offset = offset; \
  }
MISSED(missed)
KEEPS_REGISTERS MISSED(missed_keeping_registers)

/* Gives whether the cache could take the access. */
static inline __attribute__((always_inline)) _Bool hit(const volatile void *at, size_t size, void *pc) {
  uintptr_t address = (uintptr_t)at;
  ptrdiff_t offset = cache_offset;
  struct cache *cache = offset ? *(struct cache **)(thread_pointer() + offset) : 0;
  if (__builtin_expect(!cache, 0)) return 0;
  struct line *line = &cache->lines[(address / PAGE + (uintptr_t)pc * 0x9e5) % LINES];
  /* A bit stands for a unit, since a vector need not be aligned to its size. An address that is
   * not aligned to the unit keeps low bits in the comparison, and so misses. */
  const size_t unit = size < LARGEST_UNIT ? size : LARGEST_UNIT, bits = size / unit;
  const uint64_t mask = ((uint64_t)1 << bits) - 1;
  if (__builtin_expect(line->pc != (uintptr_t)pc || line->page_start != (address & ~(PAGE - unit)) ||
                       line->generation != cache->generation || !line->hits_left, 0))
    return 0;
  size_t bit = address % PAGE / unit;
  if (bits > 1 && __builtin_expect(bit % 64 + bits > 64, 0)) {
    if (bit + bits > PAGE / unit) return 0;
    line->words[bit / 64 + 1] |= mask >> (64 - bit % 64);
  }
  line->hits_left--;
  line->words[bit / 64] |= mask << bit % 64;
  return 1;
}

static inline __attribute__((always_inline)) void record(const volatile void *at, size_t size, void *pc, int flags) {
  cuda_access(at, size, pc, flags & WRITE, flags & ATOMIC);
#ifndef WITHOUT_OPENMP
  if (!hit(at, size, pc)) missed(at, size, pc, flags);
#endif
}

#define ACCESS(name, size, flags) \
  HOOK void __tsan_##name##size(void *at) { record(at, size, PC, flags | REMOVABLE); } \
  HOOK KEEPS_REGISTERS void ldls_cheap_##name##size(void *at) { \
    if (!hit(at, size, PC)) missed_keeping_registers(at, size, PC, flags | REMOVABLE); \
  }
#define ACCESSES(size) \
  ACCESS(read, size, READ) ACCESS(write, size, WRITE) \
  ACCESS(unaligned_read, size, READ) ACCESS(unaligned_write, size, WRITE)
ACCESSES(1) ACCESSES(2) ACCESSES(4) ACCESSES(8) ACCESSES(16)

HOOK void __tsan_init(void) {}
HOOK void __tsan_func_entry(void *pc) {}
HOOK void __tsan_func_exit(void) {}
HOOK void __tsan_ignore_thread_begin(void) {}
HOOK void __tsan_ignore_thread_end(void) {}
HOOK void __tsan_vptr_read(void **at) { record(at, 8, PC, READ | REMOVABLE); }
HOOK void __tsan_vptr_update(void **at, void *value) {
  if (*at != value) record(at, 8, PC, WRITE);
}
HOOK void __tsan_read_range(void *at, size_t size) { range(at, size, PC, FRAME, READ); }
HOOK void __tsan_write_range(void *at, size_t size) { range(at, size, PC, FRAME, WRITE); }

/* See missed_accesses.rs. */
HOOK void ldls_other_access(void *at, size_t size, int flags) {
  switch (size) {
    case 4: return record(at, 4, PC, flags);
    case 8: return record(at, 8, PC, flags);
    case 10: return record(at, 12, PC, flags); /* A `long double`, with some of its padding. */
    case 32: return record(at, 32, PC, flags);
    case 64: return record(at, 64, PC, flags);
    default: return range(at, size, PC, FRAME, flags);
  }
}

#define COPY(name) \
  void *__real_##name(void *, const void *, size_t); \
  HOOK void *__wrap_##name(void *to, const void *from, size_t size) { \
    range(from, size, PC, FRAME, READ); \
    range(to, size, PC, FRAME, WRITE); \
    return __real_##name(to, from, size); \
  } \
  HOOK void *__tsan_##name(void *, const void *, size_t) __attribute__((alias("__wrap_" #name)));
COPY(memcpy) COPY(memmove)

void *__real_memset(void *, int, size_t);
HOOK void *__wrap_memset(void *to, int byte, size_t size) {
  range(to, size, PC, FRAME, WRITE);
  return __real_memset(to, byte, size);
}
HOOK void *__tsan_memset(void *, int, size_t) __attribute__((alias("__wrap_memset")));

/* The functions that fill a string. They keep `kept` bytes of it, and take at most `limit`. */
#define FILLS(name, kept, limit, written) \
  char *__real_##name(char *, const char *, size_t); \
  HOOK char *__wrap_##name(char *to, const char *from, size_t size) { \
    const size_t start = kept, length = strnlen(from, limit); \
    range(from, length + (length < limit), PC, FRAME, READ); \
    range(to, start, PC, FRAME, READ); \
    range(to + start, written, PC, FRAME, WRITE); \
    return __real_##name(to, from, size); \
  }
FILLS(strcpy, 0, PTRDIFF_MAX, length + 1) FILLS(stpcpy, 0, PTRDIFF_MAX, length + 1) FILLS(strncpy, 0, size, size)
FILLS(strcat, strlen(to), PTRDIFF_MAX, length + 1) FILLS(strncat, strlen(to), size, length + 1)
#define PRINTS(call, limit) { \
    va_list values; \
    va_start(values, format); \
    const int length = call; \
    va_end(values); \
    if (length >= 0) range(to, (size_t)length < limit ? length + 1 : limit, PC, FRAME, WRITE); \
    return length; \
  }
HOOK int __wrap_sprintf(char *to, const char *format, ...) PRINTS(vsprintf(to, format, values), SIZE_MAX)
HOOK int __wrap_snprintf(char *to, size_t size, const char *format, ...) PRINTS(vsnprintf(to, size, format, values), size)

/* Others that write through their first argument, each with at most four in registers. */
#define WRITES(name, bytes) \
  size_t __real_##name(void *, size_t, size_t, size_t); \
  HOOK size_t __wrap_##name(void *to, size_t b, size_t c, size_t d) { \
    const size_t result = __real_##name(to, b, c, d); \
    range(to, bytes, PC, FRAME, WRITE); \
    return result; \
  }
WRITES(fread, result * b) WRITES(fgets, result ? strlen(to) + 1 : 0)
WRITES(qsort, b > 1 ? b * c : 0) WRITES(rand_r, sizeof(unsigned))

/* Every atomic is done sequentially consistent. Its own order says only whether it acquires. */
#define STRONG __ATOMIC_SEQ_CST
static void acquire_if(int order) {
  order &= 0xff;
  if (order != __ATOMIC_RELAXED && order != __ATOMIC_RELEASE) ldls_omp_event(ACQUIRE, 0, 0);
}
#define UPDATE(bits, size, name, builtin) \
  HOOK uint##bits##_t __tsan_atomic##bits##_##name(volatile uint##bits##_t *at, uint##bits##_t value, int order) { \
    acquire_if(order); \
    record(at, size, PC, WRITE | ATOMIC); \
    return builtin(at, value, STRONG); \
  } \
  SAME_NAME(bits, size, name)
#define SWAP(bits, size, name) \
  HOOK int __tsan_atomic##bits##_##name(volatile uint##bits##_t *at, uint##bits##_t *old, uint##bits##_t value, int order) { \
    acquire_if(order); \
    record(at, size, PC, WRITE | ATOMIC); \
    return __atomic_compare_exchange_n(at, old, value, 0, STRONG, STRONG); \
  }
/* gcc leaves some atomics as calls to libatomic, whose functions take the same arguments. */
#define ALIAS(bits, size, name, hook) \
  __asm__(".globl __atomic_" #name "_" #size "; .hidden __atomic_" #name "_" #size "; .set __atomic_" #name "_" #size ", __tsan_atomic" #bits "_" #hook);
#define SAME_NAME(bits, size, name) ALIAS(bits, size, name, name)
#define ATOMICS(bits, size) \
  HOOK uint##bits##_t __tsan_atomic##bits##_load(const volatile uint##bits##_t *at, int order) { \
    acquire_if(order); \
    record(at, size, PC, READ | ATOMIC); \
    return __atomic_load_n(at, STRONG); \
  } \
  HOOK void __tsan_atomic##bits##_store(volatile uint##bits##_t *at, uint##bits##_t value, int order) { \
    record(at, size, PC, WRITE | ATOMIC); \
    __atomic_store_n(at, value, STRONG); \
  } \
  HOOK uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(volatile uint##bits##_t *at, uint##bits##_t old, uint##bits##_t value, int order) { \
    acquire_if(order); \
    record(at, size, PC, WRITE | ATOMIC); \
    __atomic_compare_exchange_n(at, &old, value, 0, STRONG, STRONG); \
    return old; \
  } \
  SWAP(bits, size, compare_exchange_strong) SWAP(bits, size, compare_exchange_weak) \
  UPDATE(bits, size, exchange, __atomic_exchange_n) UPDATE(bits, size, fetch_nand, __atomic_fetch_nand) \
  UPDATE(bits, size, fetch_add, __atomic_fetch_add) UPDATE(bits, size, fetch_sub, __atomic_fetch_sub) \
  UPDATE(bits, size, fetch_and, __atomic_fetch_and) UPDATE(bits, size, fetch_or, __atomic_fetch_or) \
  UPDATE(bits, size, fetch_xor, __atomic_fetch_xor) \
  SAME_NAME(bits, size, load) SAME_NAME(bits, size, store) ALIAS(bits, size, compare_exchange, compare_exchange_strong)
ATOMICS(8, 1) ATOMICS(16, 2) ATOMICS(32, 4) ATOMICS(64, 8)

/* libatomic's functions for any size, which clang calls for `long double` and complex numbers. */
int __real_pthread_mutex_lock(void *, void *, void *), __real_pthread_mutex_unlock(void *, void *, void *);
static _Bool swap_bytes(size_t size, void *at, void *old, const void *value, _Bool compares, int order, void *pc, void *frame) {
  static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  char found[size];
  acquire_if(order);
  range(at, size, pc, frame, (value ? WRITE : READ) | ATOMIC);
  __real_pthread_mutex_lock(&lock, 0, 0);
  __real_memcpy(found, at, size);
  const _Bool swaps = value && !(compares && memcmp(found, old, size));
  if (swaps) __real_memcpy(at, value, size);
  __real_pthread_mutex_unlock(&lock, 0, 0);
  if (old) __real_memcpy(old, found, size);
  return swaps;
}
#define ANY_SIZE(name, old, value, compares, ...) \
  HOOK _Bool any_size_##name(size_t size, void *at, __VA_ARGS__, int order) __asm__("__atomic_" #name); \
  _Bool any_size_##name(size_t size, void *at, __VA_ARGS__, int order) { \
    return swap_bytes(size, at, old, value, compares, order, PC, FRAME); \
  }
ANY_SIZE(load, old, 0, 0, void *old) ANY_SIZE(exchange, old, value, 0, void *value, void *old)
ANY_SIZE(store, 0, value, 0, void *value) ANY_SIZE(compare_exchange, old, value, 1, void *old, void *value)

HOOK void __tsan_atomic_signal_fence(int order) {}
HOOK void __tsan_atomic_thread_fence(int order) {
  acquire_if(order);
  __atomic_thread_fence(STRONG);
}

void __real_free(void *);
void *__real_realloc(void *, size_t);
HOOK void __wrap_free(void *block) {
  if (block) ldls_omp_event(FREE, block, malloc_usable_size(block));
  __real_free(block);
}
HOOK void *__wrap_realloc(void *block, size_t size) {
  if (block) ldls_omp_event(FREE, block, malloc_usable_size(block));
  return __real_realloc(block, size);
}
int __real_munmap(void *, size_t);
HOOK int __wrap_munmap(void *start, size_t size) {
  ldls_omp_event(FREE, start, size);
  return __real_munmap(start, size);
}
/* operator delete, plain and aligned. The C++ library's other forms call these, and a program's
 * own definitions replace them. */
__attribute__((weak)) void _ZdlPv(void *block) { __wrap_free(block); }
__attribute__((weak)) void _ZdlPvSt11align_val_t(void *block, size_t align) { __wrap_free(block); }

/* libstdc++ links the nodes of its trees and lists in code that is not instrumented. Every search of
 * a tree starts at the root in its header, so that word stands for the links that change.
 * The references are weak, as a C program has no libstdc++. */
#define LINKS(name, changed) \
  __attribute__((weak)) void *__real_##name(void *, void *, void *, void *); \
  HOOK void *__wrap_##name(void **a, void **b, void **c, void **d) { \
    range(changed, sizeof(void *), PC, FRAME, WRITE); \
    return __real_##name(a, b, c, d); \
  }
LINKS(_ZSt29_Rb_tree_insert_and_rebalancebPSt18_Rb_tree_node_baseS0_RS_, d + 1)
LINKS(_ZSt28_Rb_tree_rebalance_for_erasePSt18_Rb_tree_node_baseRS_, b + 1)
/* A list's node starts with its next, and then has its previous one. */
LINKS(_ZNSt8__detail15_List_node_base7_M_hookEPS0_, b[1])
LINKS(_ZNSt8__detail15_List_node_base9_M_unhookEv, a[1])

/* These end the program with no call of its `atexit` functions. */
#define EXITS(name) \
  void __real_##name(int); \
  HOOK void __wrap_##name(int status) { \
    ldls_omp_event(EXIT, 0, 0); \
    __real_##name(status); \
  }
EXITS(_exit) EXITS(_Exit) EXITS(quick_exit)

#define AFTER(name, event) \
  int __real_##name(void *, void *, void *); \
  HOOK int __wrap_##name(void *object, void *second, void *third) { \
    cuda_meet(object); \
    int error = __real_##name(object, second, third); \
    if (!error || event == ACQUIRE) ldls_omp_event(event, object, 0); \
    return error; \
  }
AFTER(pthread_mutex_lock, LOCK) AFTER(pthread_mutex_trylock, LOCK) AFTER(pthread_mutex_unlock, UNLOCK)
AFTER(pthread_spin_lock, LOCK) AFTER(pthread_spin_trylock, LOCK) AFTER(pthread_spin_unlock, UNLOCK)
AFTER(pthread_mutex_timedlock, LOCK) AFTER(pthread_mutex_clocklock, LOCK)
AFTER(mtx_lock, LOCK) AFTER(mtx_trylock, LOCK) AFTER(mtx_timedlock, LOCK) AFTER(mtx_unlock, UNLOCK)
AFTER(pthread_rwlock_rdlock, ACQUIRE) AFTER(pthread_rwlock_wrlock, ACQUIRE)
AFTER(pthread_rwlock_tryrdlock, ACQUIRE) AFTER(pthread_rwlock_trywrlock, ACQUIRE)
AFTER(pthread_rwlock_timedrdlock, ACQUIRE) AFTER(pthread_rwlock_timedwrlock, ACQUIRE)
AFTER(pthread_rwlock_clockrdlock, ACQUIRE) AFTER(pthread_rwlock_clockwrlock, ACQUIRE)
AFTER(sem_trywait, ACQUIRE) AFTER(sem_timedwait, ACQUIRE) AFTER(sem_clockwait, ACQUIRE)
AFTER(call_once, ACQUIRE)
AFTER(pthread_barrier_wait, ACQUIRE) AFTER(pthread_once, ACQUIRE) AFTER(sem_wait, ACQUIRE)

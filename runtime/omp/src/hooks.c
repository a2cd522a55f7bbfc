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
#define FRAME __builtin_frame_address(1)
#define HOOK __attribute__((visibility("hidden")))

void ldls_omp_range(const volatile void *address, size_t size, void *pc, void *frame, int flags);
void ldls_omp_event(int event, const void *address, size_t size);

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
  if (!hit(at, size, pc)) missed(at, size, pc, flags);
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
HOOK void __tsan_read_range(void *at, size_t size) { ldls_omp_range(at, size, PC, FRAME, READ); }
HOOK void __tsan_write_range(void *at, size_t size) { ldls_omp_range(at, size, PC, FRAME, WRITE); }

/* See missed_accesses.rs. */
HOOK void ldls_other_access(void *at, size_t size, int flags) {
  switch (size) {
    case 4: return record(at, 4, PC, flags);
    case 8: return record(at, 8, PC, flags);
    case 10: return record(at, 12, PC, flags); /* A `long double`, with some of its padding. */
    case 32: return record(at, 32, PC, flags);
    case 64: return record(at, 64, PC, flags);
    default: return ldls_omp_range(at, size, PC, FRAME, flags);
  }
}

#define COPY(name) \
  void *__real_##name(void *, const void *, size_t); \
  HOOK void *__wrap_##name(void *to, const void *from, size_t size) { \
    ldls_omp_range(from, size, PC, FRAME, READ); \
    ldls_omp_range(to, size, PC, FRAME, WRITE); \
    return __real_##name(to, from, size); \
  } \
  HOOK void *__tsan_##name(void *, const void *, size_t) __attribute__((alias("__wrap_" #name)));
COPY(memcpy) COPY(memmove)

void *__real_memset(void *, int, size_t);
HOOK void *__wrap_memset(void *to, int byte, size_t size) {
  ldls_omp_range(to, size, PC, FRAME, WRITE);
  return __real_memset(to, byte, size);
}
HOOK void *__tsan_memset(void *, int, size_t) __attribute__((alias("__wrap_memset")));

/* The functions that fill a string. They keep `kept` bytes of it, and take at most `limit`. */
#define FILLS(name, kept, limit, written) \
  char *__real_##name(char *, const char *, size_t); \
  HOOK char *__wrap_##name(char *to, const char *from, size_t size) { \
    const size_t start = kept, length = strnlen(from, limit); \
    ldls_omp_range(from, length + (length < limit), PC, FRAME, READ); \
    ldls_omp_range(to, start, PC, FRAME, READ); \
    ldls_omp_range(to + start, written, PC, FRAME, WRITE); \
    return __real_##name(to, from, size); \
  }
FILLS(strcpy, 0, PTRDIFF_MAX, length + 1) FILLS(stpcpy, 0, PTRDIFF_MAX, length + 1) FILLS(strncpy, 0, size, size)
FILLS(strcat, strlen(to), PTRDIFF_MAX, length + 1) FILLS(strncat, strlen(to), size, length + 1)
#define PRINTS(call, limit) { \
    va_list values; \
    va_start(values, format); \
    const int length = call; \
    va_end(values); \
    if (length >= 0) ldls_omp_range(to, (size_t)length < limit ? length + 1 : limit, PC, FRAME, WRITE); \
    return length; \
  }
HOOK int __wrap_sprintf(char *to, const char *format, ...) PRINTS(vsprintf(to, format, values), SIZE_MAX)
HOOK int __wrap_snprintf(char *to, size_t size, const char *format, ...) PRINTS(vsnprintf(to, size, format, values), size)

/* Others that write through their first argument, each with at most four in registers. */
#define WRITES(name, bytes) \
  size_t __real_##name(void *, size_t, size_t, size_t); \
  HOOK size_t __wrap_##name(void *to, size_t b, size_t c, size_t d) { \
    const size_t result = __real_##name(to, b, c, d); \
    ldls_omp_range(to, bytes, PC, FRAME, WRITE); \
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
  ldls_omp_range(at, size, pc, frame, (value ? WRITE : READ) | ATOMIC);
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
    ldls_omp_range(changed, sizeof(void *), PC, FRAME, WRITE); \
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

/* gcc gives the call that starts a region no line, but the region's function has one. No form of
 * the call has more than eight arguments, and passing on too many does no harm. */
#define START(name) \
  long __real_GOMP_##name(void *, long, long, long, long, long, long, long); \
  HOOK long __wrap_GOMP_##name(void *body, long a, long b, long c, long d, long e, long f, long g) { \
    ldls_omp_event(REGION, body, 0); \
    return __real_GOMP_##name(body, a, b, c, d, e, f, g); \
  }
START(parallel) START(parallel_sections) START(parallel_reductions) START(teams_reg)
START(parallel_loop_static) START(parallel_loop_dynamic) START(parallel_loop_guided)
START(parallel_loop_runtime) START(parallel_loop_nonmonotonic_dynamic)
START(parallel_loop_nonmonotonic_guided) START(parallel_loop_nonmonotonic_runtime)
START(parallel_loop_maybe_nonmonotonic_runtime)

/* libomp does not copy-construct the private variables of a task that is not deferred. */
void __real_GOMP_task(void *, void *, void *, long, long, _Bool, unsigned, void *, int, void *);
HOOK void __wrap_GOMP_task(void *body, void *data, void (*copy)(void *, void *), long size, long align,
                           _Bool is_deferred, unsigned flags, void *depend, int priority, void *detach) {
  void *own = 0;
  if (copy && !is_deferred && (own = aligned_alloc(align, (size / align + 1) * align))) copy(own, data);
  __real_GOMP_task(body, own ? own : data, own ? 0 : copy, size, align, is_deferred, flags, depend, priority, detach);
  __wrap_free(own);
}

/* gcc asks for each section, so a section can be a task of its own. */
unsigned __real_GOMP_sections_start(unsigned), __real_GOMP_sections_next(void);
HOOK unsigned __wrap_GOMP_sections_start(unsigned count) {
  ldls_omp_event(SECTION, 0, 0);
  return __real_GOMP_sections_start(count);
}
HOOK unsigned __wrap_GOMP_sections_next(void) {
  ldls_omp_event(CHUNK, 0, 0);
  ldls_omp_event(SECTION, 0, 0);
  return __real_GOMP_sections_next();
}

/* A thread asks for another chunk of a loop. OMPT tells of that only from libomp 15 on. */
#define NEXT(name) \
  long __real_##name(long, long, long, long, long, long); \
  HOOK long __wrap_##name(long a, long b, long c, long d, long e, long f) { \
    ldls_omp_event(CHUNK, 0, 0); \
    return __real_##name(a, b, c, d, e, f); \
  }
#define GCC_NEXT(schedule) NEXT(GOMP_loop_##schedule##_next) NEXT(GOMP_loop_ull_##schedule##_next)
GCC_NEXT(nonmonotonic_dynamic) GCC_NEXT(nonmonotonic_guided) GCC_NEXT(dynamic) GCC_NEXT(guided)
NEXT(__kmpc_dispatch_next_4) NEXT(__kmpc_dispatch_next_4u) NEXT(__kmpc_dispatch_next_8) NEXT(__kmpc_dispatch_next_8u)

/* For `scan` and conditional `lastprivate`, gcc asks for zeroed memory that the team shares, and
 * libomp refuses. Nothing says when the last thread is done with it, so it is never freed. */
void *GOMP_single_copy_start(void), GOMP_single_copy_end(void *);
_Bool __real_GOMP_loop_start(long, long, long, long, long, long *, long *, void *, void **);
HOOK _Bool __wrap_GOMP_loop_start(long start, long end, long step, long schedule, long chunk, long *from, long *to,
                                  void *reductions, void **memory) {
  if (memory) {
    const size_t size = (size_t)*memory;
    ldls_omp_event(OWN_BARRIERS, 0, 1);
    if (!(*memory = GOMP_single_copy_start())) GOMP_single_copy_end(*memory = calloc(size + 1, 1));
    ldls_omp_event(OWN_BARRIERS, 0, 0);
  }
  return __real_GOMP_loop_start(start, end, step, schedule, chunk, from, to, reductions, 0);
}

/* libomp's entry points for gcc drop the chunk size of a static `ordered` loop, which would give
 * its iterations to other threads than the program says. The entry points for clang keep it. */
struct ident { int32_t reserved, flags, unused[2]; const char *source; };
static struct ident nowhere = {0, 2, {0, 0}, ";unknown;unknown;0;0;;"};
int32_t __kmpc_global_thread_num(struct ident *);
#define FIRST_CHUNK(type, suffix) \
  void __kmpc_dispatch_init_##suffix(struct ident *, int32_t, int, type, type, long, long); \
  int __kmpc_dispatch_next_##suffix(struct ident *, int32_t, int32_t *, type *, type *, long *); \
  static _Bool first_chunk_##suffix(type start, type end, long step, long chunk, type *from, type *to) { \
    enum { ORDERED_STATIC_CHUNKED = 65 }; \
    int32_t thread = __kmpc_global_thread_num(&nowhere), is_last; \
    long past = step > 0 ? 1 : -1; \
    if (step > 0 ? start >= end : start <= end) return 0; \
    __kmpc_dispatch_init_##suffix(&nowhere, thread, ORDERED_STATIC_CHUNKED, start, end - past, step, chunk); \
    if (!__kmpc_dispatch_next_##suffix(&nowhere, thread, &is_last, from, to, &step)) return 0; \
    *to += past; \
    return 1; \
  }
typedef unsigned long long ull;
FIRST_CHUNK(long, 8) FIRST_CHUNK(ull, 8u)
_Bool __real_GOMP_loop_ordered_static_start(long, long, long, long, long *, long *);
HOOK _Bool __wrap_GOMP_loop_ordered_static_start(long start, long end, long step, long chunk, long *from, long *to) {
  return (chunk ? first_chunk_8 : __real_GOMP_loop_ordered_static_start)(start, end, step, chunk, from, to);
}
_Bool __real_GOMP_loop_ull_ordered_static_start(int, ull, ull, ull, ull, ull *, ull *);
HOOK _Bool __wrap_GOMP_loop_ull_ordered_static_start(_Bool up, ull start, ull end, ull step, ull chunk, ull *from, ull *to) {
  if (chunk) return first_chunk_8u(start, end, step, chunk, from, to);
  return __real_GOMP_loop_ull_ordered_static_start(up, start, end, step, chunk, from, to);
}

/* libomp lacks gcc's entry points for offloading. These run a target region on the host, as one
 * team, which is what gcc's own runtime does with no device. */
HOOK void GOMP_target_ext(int device, void (*body)(void *), size_t count, void **variables,
                          size_t *sizes, unsigned short *kinds, unsigned flags, void **depend) {
  enum { FIRSTPRIVATE = 12, NOWAIT = 1 };
  void GOMP_taskwait(void);
  void *copies[count + 1];
  if (depend) GOMP_taskwait();
  for (size_t i = 0; i < count; i++) {
    copies[i] = (kinds[i] & 0xff) == FIRSTPRIVATE && variables[i] ? malloc(sizes[i] + 1) : 0;
    if (copies[i]) variables[i] = __real_memcpy(copies[i], variables[i], sizes[i]);
  }
  if (flags & NOWAIT) ldls_omp_event(TEAMS, 0, 0);
  body(variables);
  for (size_t i = 0; i < count; i++) __wrap_free(copies[i]);
}
HOOK _Bool GOMP_teams4(unsigned fewest, unsigned most, unsigned threads, _Bool is_first) {
  ldls_omp_event(TEAMS, 0, 0);
  return is_first;
}
HOOK void GOMP_target_data_ext(void) {}
HOOK void GOMP_target_end_data(void) {}
/* They move nothing, but are tasks, with a place in the order of dependences. */
static void move_nothing(void *data) {}
#define TRANSFER(name) \
  HOOK void name(int device, size_t count, void *variables, void *sizes, void *kinds, unsigned flags, void **depend) { \
    enum { NOWAIT = 1, DEPEND = 8 }; \
    if (depend) __real_GOMP_task(move_nothing, 0, 0, 0, 1, flags & NOWAIT, DEPEND, depend, 0, 0); \
  }
TRANSFER(GOMP_target_update_ext) TRANSFER(GOMP_target_enter_exit_data)

/* Stands before the hooks of the host's accesses. It tells the runtime of those to memory that the
 * device can use too, and of what orders the host's threads. */
#include <stddef.h>
#include <stdint.h>

/* As `Watch` in host.rs. */
enum { GRANULE = 1 << 16, GRANULES = 1 << 20, KNOWN_INSTRUCTIONS = 4096 };
extern volatile struct { _Bool is_busy, has_several_threads, granules[GRANULES]; } ldls_cuda_watch;

void ldls_cuda_access(const volatile void *at, size_t size, void *pc, _Bool writes, _Bool is_atomic);
void ldls_cuda_meet(const volatile void *object);
int ldls_cuda_start_thread(void);

#define WITH_CUDA

static inline void cuda_meet(const volatile void *object) {
  if (ldls_cuda_watch.has_several_threads) ldls_cuda_meet(object);
}

static inline void cuda_access(const volatile void *at, size_t size, void *pc, _Bool writes, _Bool is_atomic) {
  /* Each instruction is told of once even when it cannot race, as evidence that it ran. */
  static void *known[KNOWN_INSTRUCTIONS];
  if (is_atomic) cuda_meet(at);
  if (__builtin_expect(!ldls_cuda_watch.granules[(uintptr_t)at / GRANULE % GRANULES], 1) || !size) return;
  void **slot = &known[(uintptr_t)pc % KNOWN_INSTRUCTIONS];
  if (!ldls_cuda_watch.is_busy && *slot == pc) return;
  *slot = pc;
  ldls_cuda_access(at, size, pc, writes, is_atomic);
}

/* The references are weak, as not every program has all of these. */
#define BEFORE(name, action) \
  __attribute__((weak)) size_t __real_##name(void **, void **, size_t, size_t); \
  __attribute__((visibility("hidden"))) size_t __wrap_##name(void **a, void **b, size_t c, size_t d) { \
    action; \
    return __real_##name(a, b, c, d); \
  }
#define READS(at, size) cuda_access(at, size, __builtin_return_address(0), 0, 0)
BEFORE(memcmp, (READS(a, c), READS(b, c)))
BEFORE(fwrite, READS(a, (size_t)b * c))

/* OpenMP's own threads start unseen, so none must be taken for one that was announced. */
#ifdef WITHOUT_OPENMP
#define ANNOUNCE ldls_cuda_start_thread()
#else
#define ANNOUNCE
#endif
BEFORE(pthread_create, ANNOUNCE)
BEFORE(_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE, ANNOUNCE)
BEFORE(pthread_join, cuda_meet(a))
BEFORE(_ZNSt6thread4joinEv, cuda_meet(*a))
BEFORE(pthread_cond_wait, cuda_meet(b))
BEFORE(pthread_cond_timedwait, cuda_meet(b))
BEFORE(pthread_cond_clockwait, cuda_meet(b))
BEFORE(_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE, cuda_meet(*b))
BEFORE(pthread_rwlock_unlock, cuda_meet(a))
BEFORE(sem_post, cuda_meet(a))


/* Follows hooks.c. Code from gcc calls libgomp's entry points, and runs here on libomp's versions
 * of them. This mends where those differ. */

struct ident { int32_t reserved, flags, unused[2]; const char *source; };
static struct ident nowhere = {0, 2, {0, 0}, ";unknown;unknown;0;0;;"};
int32_t __kmpc_global_thread_num(struct ident *);
typedef unsigned long long ull;

/* Of the `target teams` that the thread works for; zeros outside one. */
static __thread struct league { int team, teams, thread_limit; } league;

/* A region's threads belong to the team that starts it. With `reduction(task)`, the runtime reads
 * the first word of a region's data. */
struct region { void *first_word, (*body)(void *), *data; struct league league; };
static void run_in_league(struct region *region) {
  const struct league outer = league;
  league = region->league;
  region->body(region->data);
  league = outer;
}

/* gcc gives the call that starts a region no line, but the region's function has one. No form of
 * the call has more than eight arguments, and passing on too many does no harm. */
int omp_get_max_threads(void);
#define START(name) \
  long __real_GOMP_##name(void *, void *, unsigned, long, long, long, long, long); \
  HOOK long __wrap_GOMP_##name(void *body, void **data, unsigned threads, long c, long d, long e, long f, long g) { \
    ldls_omp_event(REGION, body, 0); \
    if (!league.teams) return __real_GOMP_##name(body, data, threads, c, d, e, f, g); \
    struct region region = {strcmp(#name, "parallel_reductions") ? 0 : *data, body, data, league}; \
    if (league.thread_limit && (threads ? threads : omp_get_max_threads()) > league.thread_limit) \
      threads = league.thread_limit; \
    return __real_GOMP_##name(run_in_league, &region, threads, c, d, e, f, g); \
  }
START(parallel) START(parallel_sections) START(parallel_reductions) START(teams_reg)
START(parallel_loop_static) START(parallel_loop_dynamic) START(parallel_loop_guided)
START(parallel_loop_runtime) START(parallel_loop_nonmonotonic_dynamic)
START(parallel_loop_nonmonotonic_guided) START(parallel_loop_nonmonotonic_runtime)
START(parallel_loop_maybe_nonmonotonic_runtime)

/* libomp ignores gcc's `detach`, so such a task goes through its entry points for clang. */
struct task { struct closure { void *(*body)(void *), *data; } *closure; };
struct dependence { void *address; size_t size; uint8_t kind; };
struct task *__kmpc_omp_task_alloc(struct ident *, int32_t, int32_t, size_t, size_t, void *);
void *__kmpc_task_allow_completion_event(struct ident *, int32_t, struct task *);
void __kmpc_omp_task_with_deps(struct ident *, int32_t, struct task *, int32_t, struct dependence *, int32_t, void *);
void __kmpc_omp_wait_deps(struct ident *, int32_t, int32_t, struct dependence *, int32_t, void *);
void __kmpc_omp_task_begin_if0(struct ident *, int32_t, struct task *);
void __kmpc_omp_task_complete_if0(struct ident *, int32_t, struct task *);
enum { TASK_FINAL = 2, TASK_DEPEND = 8, TASK_DETACH = 1 << 13 };

static int32_t run_closure(int32_t thread, struct task *task) {
  task->closure->body(task->closure->data);
  __wrap_free(task->closure->data);
  return 0;
}

/* gcc's list is {count, outs, ...}, or {0, count, outs, mutexes, ins, ...} with `depobj`s last. */
static struct dependence dependence_at(void **list, size_t index) {
  enum { IN = 1, INOUT = 3, MUTEX = 4 };
  const size_t *counts = (size_t *)list;
  if (counts[0]) return (struct dependence){list[2 + index], 0, index < counts[1] ? INOUT : IN};
  void *item = list[5 + index];
  if (index < counts[2]) return (struct dependence){item, 0, INOUT};
  if (index < counts[2] + counts[3]) return (struct dependence){item, 0, MUTEX};
  if (index < counts[2] + counts[3] + counts[4]) return (struct dependence){item, 0, IN};
  const size_t kind = ((size_t *)item)[1];
  return (struct dependence){*(void **)item, 0, kind == IN || kind == MUTEX ? kind : INOUT};
}

static void *own_data(void *data, void (*copy)(void *, void *), long size, long align) {
  void *own = aligned_alloc(align, (size / align + 1) * align);
  if (!own) abort();
  if (copy) copy(own, data);
  else __real_memcpy(own, data, size);
  return own;
}

static void start_detached(void *body, void **data, void (*copy)(void *, void *), long size, long align,
                           _Bool is_deferred, unsigned flags, void **depend, void **event) {
  enum { TIED = 1, DETACHABLE = 0x40, TASK_BYTES = 64 };
  const int32_t thread = __kmpc_global_thread_num(&nowhere);
  struct task *task = __kmpc_omp_task_alloc(&nowhere, thread, TIED | DETACHABLE | flags & TASK_FINAL, TASK_BYTES,
                                            sizeof(struct closure), run_closure);
  *event = __kmpc_task_allow_completion_event(&nowhere, thread, task);
  /* The task's own copy of the handle comes first in its data. */
  if (data) *data = *event;
  *task->closure = (struct closure){body, own_data(data, copy, size, align)};
  const size_t count = flags & TASK_DEPEND ? (size_t)(depend[0] ? depend[0] : depend[1]) : 0;
  struct dependence dependences[count + 1];
  for (size_t i = 0; i < count; i++) dependences[i] = dependence_at(depend, i);
  if (is_deferred) return __kmpc_omp_task_with_deps(&nowhere, thread, task, count, dependences, 0, 0);
  __kmpc_omp_wait_deps(&nowhere, thread, count, dependences, 0, 0);
  __kmpc_omp_task_begin_if0(&nowhere, thread, task);
  run_closure(thread, task);
  __kmpc_omp_task_complete_if0(&nowhere, thread, task);
}

/* libomp does not copy-construct the private variables of a task that is not deferred. */
void __real_GOMP_task(void *, void *, void *, long, long, _Bool, unsigned, void *, int, void *);
HOOK void __wrap_GOMP_task(void *body, void *data, void (*copy)(void *, void *), long size, long align,
                           _Bool is_deferred, unsigned flags, void *depend, int priority, void *event) {
  if (flags & TASK_DETACH) return start_detached(body, data, copy, size, align, is_deferred, flags, depend, event);
  void *own = copy && !is_deferred ? own_data(data, copy, size, align) : 0;
  __real_GOMP_task(body, own ? own : data, own ? 0 : copy, size, align, is_deferred, flags, depend, priority, 0);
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

/* libomp's entry points for gcc drop the chunk size of a static `ordered` loop, which would give
 * its iterations to other threads than the program says. The entry points for clang keep it. */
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

/* For `scan` and conditional `lastprivate`, gcc asks for zeroed memory that the team shares, and
 * libomp refuses. Nothing says when the last thread is done with it, so it is never freed. */
void *GOMP_single_copy_start(void), GOMP_single_copy_end(void *);
static void share(void **memory) {
  if (!memory) return;
  const size_t size = (size_t)*memory;
  ldls_omp_event(OWN_BARRIERS, 0, 1);
  if (!(*memory = GOMP_single_copy_start())) GOMP_single_copy_end(*memory = calloc(size + 1, 1));
  ldls_omp_event(OWN_BARRIERS, 0, 0);
}
#define LIST(...) __VA_ARGS__
#define SHARING(name, type, parameters, arguments, is_chunked, first_chunk) \
  _Bool __real_GOMP_##name(LIST parameters, long, type, type *, type *, void *, void **); \
  HOOK _Bool __wrap_GOMP_##name(LIST parameters, long schedule, type chunk, type *from, type *to, void *reductions, \
                                void **memory) { \
    share(memory); \
    if (!(is_chunked)) return __real_GOMP_##name(LIST arguments, schedule, chunk, from, to, reductions, 0); \
    __real_GOMP_##name(LIST arguments, schedule, chunk, 0, 0, reductions, 0); \
    return first_chunk; \
  }
#define IS_STATIC_CHUNKED ((schedule & INT32_MAX) == 1 && chunk && from)
SHARING(loop_start, long, (long start, long end, long step), (start, end, step), 0, 0)
SHARING(loop_ull_start, ull, (int up, ull start, ull end, ull step), (up, start, end, step), 0, 0)
SHARING(loop_doacross_start, long, (unsigned depth, long *counts), (depth, counts), 0, 0)
SHARING(loop_ull_doacross_start, ull, (unsigned depth, ull *counts), (depth, counts), 0, 0)
SHARING(loop_ordered_start, long, (long start, long end, long step), (start, end, step), IS_STATIC_CHUNKED,
        first_chunk_8(start, end, step, chunk, from, to))
SHARING(loop_ull_ordered_start, ull, (int up, ull start, ull end, ull step), (up, start, end, step),
        IS_STATIC_CHUNKED, first_chunk_8u(start, end, step, chunk, from, to))
unsigned __real_GOMP_sections2_start(unsigned, void *, void **);
HOOK unsigned __wrap_GOMP_sections2_start(unsigned count, void *reductions, void **memory) {
  share(memory);
  ldls_omp_event(SECTION, 0, 0);
  return __real_GOMP_sections2_start(count, reductions, 0);
}
/* A loop with no iterations to hand out does just what `scope` needs: it starts the reductions. */
HOOK void GOMP_scope_start(void *reductions) { __real_GOMP_loop_start(0, 1, 1, 1, 0, 0, 0, reductions, 0); }

static void tell(const char *severity, const char *message, size_t length) {
  fprintf(stderr, "\nlibgomp: %serror directive encountered%s%.*s\n", severity, message ? ": " : "",
          message ? (int)strnlen(message, length) : 0, message ? message : "");
}
HOOK void GOMP_warning(const char *message, size_t length) { tell("", message, length); }
HOOK void GOMP_error(const char *message, size_t length) {
  tell("fatal error: ", message, length);
  exit(EXIT_FAILURE);
}

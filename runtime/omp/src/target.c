/* Follows gomp.c. libomp lacks gcc's entry points for offloading. These do what gcc's own runtime
 * does with no device: a target region runs on the host, one team after another. */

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
  const struct league outer = league;
  league = (struct league){0};
  body(variables);
  league = outer;
  for (size_t i = 0; i < count; i++) __wrap_free(copies[i]);
}
HOOK _Bool GOMP_teams4(unsigned fewest, unsigned most, unsigned threads, _Bool is_first) {
  ldls_omp_event(TEAMS, 0, 0);
  if (is_first) league = (struct league){0, fewest ? fewest : 1, threads};
  return is_first || ++league.team < league.teams;
}
#define OF_LEAGUE(name, is_set, value) \
  int __real_##name(void); \
  HOOK int __wrap_##name(void) { return league.is_set ? league.value : __real_##name(); }
OF_LEAGUE(omp_get_team_num, teams, team) OF_LEAGUE(omp_get_num_teams, teams, teams)
OF_LEAGUE(omp_get_thread_limit, thread_limit, thread_limit)

HOOK void GOMP_target_data_ext(void) {}
HOOK void GOMP_target_end_data(void) {}
/* They move nothing, but are tasks, with a place in the order of dependences. */
static void move_nothing(void *data) {}
#define TRANSFER(name) \
  HOOK void name(int device, size_t count, void *variables, void *sizes, void *kinds, unsigned flags, void **depend) { \
    enum { NOWAIT = 1 }; \
    if (depend) __real_GOMP_task(move_nothing, 0, 0, 0, 1, flags & NOWAIT, TASK_DEPEND, depend, 0, 0); \
  }
TRANSFER(GOMP_target_update_ext) TRANSFER(GOMP_target_enter_exit_data)

/* The host is the only device, and has the number 0. */
enum { INVALID = 22 };
HOOK void *omp_target_alloc(size_t size, int device) { return device ? 0 : malloc(size); }
HOOK void omp_target_free(void *block, int device) { if (!device) __wrap_free(block); }
HOOK int omp_target_is_present(const void *address, int device) { return !address || !device; }
HOOK int omp_target_associate_ptr(void) { return INVALID; }
HOOK int omp_target_disassociate_ptr(void) { return INVALID; }
static void copy_for(void *pc, void *frame, char *to, const char *from, size_t size) {
  ldls_omp_range(from, size, pc, frame, READ);
  ldls_omp_range(to, size, pc, frame, WRITE);
  __real_memcpy(to, from, size);
}
HOOK int omp_target_memcpy(char *to, const char *from, size_t size, size_t to_offset, size_t from_offset,
                           int to_device, int from_device) {
  if (to_device || from_device) return INVALID;
  copy_for(PC, FRAME, to + to_offset, from + from_offset, size);
  return 0;
}
HOOK int omp_target_memcpy_rect(char *to, const char *from, size_t element, int depth, const size_t *volume,
                                const size_t *to_offsets, const size_t *from_offsets, const size_t *to_lengths,
                                const size_t *from_lengths, int to_device, int from_device) {
  if (!to && !from) return INT32_MAX;
  if (to_device || from_device || depth < 1) return INVALID;
  size_t rows = 1;
  for (int d = 0; d < depth - 1; d++) rows *= volume[d];
  for (size_t row = 0; row < rows; row++) {
    size_t to_at = 0, from_at = 0, left = row, inner = rows;
    for (int d = 0; d < depth; d++) {
      const size_t index = d < depth - 1 ? left / (inner /= volume[d]) : 0;
      left %= inner;
      to_at = to_at * to_lengths[d] + to_offsets[d] + index;
      from_at = from_at * from_lengths[d] + from_offsets[d] + index;
    }
    copy_for(PC, FRAME, to + to_at * element, from + from_at * element, volume[depth - 1] * element);
  }
  return 0;
}

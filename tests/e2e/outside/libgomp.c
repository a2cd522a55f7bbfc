// Race-free uses of the entry points where libomp differs from libgomp.
#include <omp.h>
#include <stddef.h>
#include <stdio.h>

int x, y, z, marks[100], owners[12];

void transfers(void) {
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(out : x)
    x = 1;
#pragma omp target update to(x) depend(in : x)
    y = x;
#pragma omp task depend(out : x)
    x = 2;
#pragma omp target enter data map(to : x) depend(inout : x, z) nowait
#pragma omp target exit data map(from : x) depend(in : z)
    y += x;
  }
  printf("transfers %d\n", y);
}

void teams(void) {
  int seen[3][2] = {0}, sum = 0;
#pragma omp target teams num_teams(3) thread_limit(2) map(tofrom : seen)
#pragma omp parallel
  seen[omp_get_team_num()][omp_get_thread_num()] = 10 * omp_get_num_teams() + omp_get_num_threads();
#pragma omp target teams distribute parallel for num_teams(5) reduction(+ : sum)
  for (int i = 0; i < 100; i++) sum += i;
  printf("teams %d %d %d %d\n", seen[0][0], seen[2][1], sum, omp_get_num_teams());
}

void detached(void) {
  int first = 0, second = 0;
#pragma omp parallel
#pragma omp single
  {
    omp_event_handle_t event, own;
#pragma omp task detach(event) depend(out : first)
    first = 1;
#pragma omp task depend(in : first)
    first += second;
#pragma omp task detach(own)
    omp_fulfill_event(own);
    second = 4;
    omp_fulfill_event(event);
#pragma omp taskwait
  }
  printf("detached %d\n", first);
}

__attribute__((noinline)) void conditional(size_t n) {
#pragma omp for lastprivate(conditional : x) schedule(dynamic)
  for (size_t i = 0; i < n; i++)
    if (marks[i]) x = i;
#pragma omp for lastprivate(conditional : y) ordered schedule(static, 2)
  for (size_t i = 0; i < n / 8; i++) {
    if (marks[i]) y = i;
#pragma omp ordered
    owners[i] = omp_get_thread_num();
  }
#pragma omp sections lastprivate(conditional : z)
  {
    z = 1;
#pragma omp section
    if (n) z = 2;
  }
}

void scope(void) {
  int sum = 0;
#pragma omp parallel
#pragma omp scope reduction(task, + : sum)
  {
#pragma omp task in_reduction(+ : sum)
    sum++;
  }
  printf("scope %d\n", sum);
}

void device_memory(void) {
  const int host = omp_get_initial_device();
  int from[2][3][4], to[2][2][2] = {0};
  for (int i = 0; i < 24; i++) from[i / 12][i / 4 % 3][i % 4] = i;
  int *block = omp_target_alloc(sizeof from, host);
  omp_target_memcpy(block, from, sizeof from, 0, 0, host, host);
  omp_target_memcpy_rect(to, block, sizeof(int), 3, (size_t[]){2, 2, 2}, (size_t[]){0, 0, 0}, (size_t[]){0, 1, 2},
                         (size_t[]){2, 2, 2}, (size_t[]){2, 3, 4}, host, host);
  printf("memory %d %d %d %d\n", to[0][0][0], to[0][1][1], to[1][0][1], omp_target_is_present(block, host));
  omp_target_free(block, host);
}

int main(int count, char **words) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  transfers();
  teams();
  detached();
  marks[7] = marks[50] = 1;
#pragma omp parallel
  conditional(99 + count);
  printf("conditional %d %d %d, owners %d %d %d\n", x, y, z, owners[1], owners[2], owners[8]);
  scope();
  device_memory();
#pragma omp error at(execution) severity(warning) message("late")
  puts("end");
}

#include <omp.h>
#include <string.h>
#define HELPER static
#include "helpers.h"
int first[1 << 16], second[1 << 16], input[256];
omp_lock_t lock;
int counter, own_counter;
#pragma omp threadprivate(own_counter)
HELPER void count(int value) { counter += value; }
HELPER void wait_for_team(void) {
#pragma omp barrier
}

// Only the run defines this. It uses freedom that OpenMP gives, so that all threads get some work.
#ifdef __SANITIZE_THREAD__
#include <stdlib.h>
#include <unistd.h>
#define ANY_SCHEDULE schedule(dynamic)
#define JITTER() usleep(rand() % 400)
#define TEAM(size) omp_set_num_threads(size)
#define UNKNOWN(value) value
static void repeat(void (*call)(void)) {
  for (int i = 0; i < 256; i++) input[i] = i * 37 % 101;
  omp_init_lock(&lock);
  for (int i = 0; i < atoi(getenv("REPEATS")); i++) call();
  omp_destroy_lock(&lock);
}
#else
#define ANY_SCHEDULE
#define JITTER()
#define TEAM(size)
#define UNKNOWN(value) unknown()
int unknown(void);
#endif

// Jacobi iteration on a grid. The planted race drops the barrier between the two sweeps.
#include "report.h"

enum { N = 1000, STEPS = 150 };

int main(void) {
  double *a = malloc(sizeof(double) * N * N), *b = calloc(N * N, sizeof(double));
  for (int i = 0; i < N * N; i++) a[i] = i % 17;
#pragma omp parallel
  for (int step = 0; step < STEPS; step++) {
#ifdef RACE
#pragma omp for nowait
#else
#pragma omp for
#endif
    for (int y = 1; y < N - 1; y++)
      for (int x = 1; x < N - 1; x++)
        b[y * N + x] = 0.25 * (a[y * N + x - 1] + a[y * N + x + 1] + a[(y - 1) * N + x] + a[(y + 1) * N + x]);
#pragma omp for
    for (int y = 1; y < N - 1; y++)
      for (int x = 1; x < N - 1; x++) a[y * N + x] = b[y * N + x];
  }
  report(a[N * N / 2 + 5]);
  return 0;
}

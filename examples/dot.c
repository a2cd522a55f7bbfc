// All threads add to one `sum`. `ldls --check --fix --diff examples/dot.c` shows the cure, and
// `ldls --check --run-main examples/dot.c` sees the race happen.
#include <stdio.h>

#define N 1000

static double dot(const double *a, const double *b, int n) {
  double sum = 0;
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    sum += a[i] * b[i];
  }
  return sum;
}

int main(void) {
  static double a[N];
  for (int i = 0; i < N; i++) {
    a[i] = i;
  }
  printf("%g\n", dot(a, a, N));
  return 0;
}

// Power iteration with a sparse matrix in CSR form. The planted race multiplies in place.
#include "report.h"

enum { ROWS = 200000, PER_ROW = 16, STEPS = 100 };

int main(void) {
  int *start = malloc(sizeof(int) * (ROWS + 1)), *column = malloc(sizeof(int) * ROWS * PER_ROW);
  double *value = malloc(sizeof(double) * ROWS * PER_ROW);
  double *x = malloc(sizeof(double) * ROWS), *y = malloc(sizeof(double) * ROWS);
  unsigned state = 1;
  for (int row = 0; row <= ROWS; row++) start[row] = row * PER_ROW;
  for (int row = 0; row < ROWS; row++) x[row] = row % 5;
  for (int k = 0; k < ROWS * PER_ROW; k++) {
    state = state * 1664525u + 1013904223u;
    column[k] = (state >> 8) % ROWS;
    value[k] = 1.0 / PER_ROW;
  }
  for (int step = 0; step < STEPS; step++) {
#ifdef RACE
    y = x;
#endif
#pragma omp parallel for
    for (int row = 0; row < ROWS; row++) {
      double sum = 0;
      for (int k = start[row]; k < start[row + 1]; k++) sum += value[k] * x[column[k]];
      y[row] = sum;
    }
    double *old = x;
    x = y;
    y = old;
  }
  report(x[7]);
  return 0;
}

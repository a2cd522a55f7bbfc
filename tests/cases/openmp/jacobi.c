// A relaxation whose master updates what the loop's condition reads.

void relax(int n, int m, double *u, double *old, int limit, double tolerance) {
  int k = 1, i, j;
  double error = 1, residual;
#pragma omp parallel private(residual, i)
  while (k <= limit && error > tolerance) { // warning[data-race]: `k` // warning[data-race]: `error`
#pragma omp for
    for (j = 0; j < m; j++)
      for (i = 0; i < n; i++) old[i + m * j] = u[i + m * j];
#pragma omp for reduction(+ : error)
    for (j = 1; j < m - 1; j++)
      for (i = 1; i < n - 1; i++) {
        residual = old[i - 1 + m * j] + old[i + m * (j + 1)];
        u[i + m * j] = old[i + m * j] - residual;
        error += residual * residual;
      }
#pragma omp master
    {
      k++;
      error = sqrt(error) / (n * m);
    }
  }
}

void relax_with_barrier(int n, int m, double *u, double *old, int limit, double tolerance) {
  int k = 1, i, j;
  double error = 1, residual;
#pragma omp parallel private(residual, i)
  while (k <= limit && error > tolerance) {
#pragma omp for
    for (j = 0; j < m; j++)
      for (i = 0; i < n; i++) old[i + m * j] = u[i + m * j];
#pragma omp for reduction(+ : error)
    for (j = 1; j < m - 1; j++)
      for (i = 1; i < n - 1; i++) {
        residual = old[i - 1 + m * j] + old[i + m * (j + 1)];
        u[i + m * j] = old[i + m * j] - residual;
        error += residual * residual;
      }
#pragma omp master
    {
      k++;
      error = sqrt(error) / (n * m);
    }
#pragma omp barrier
  }
}

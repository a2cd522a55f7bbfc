void lanes(int n, float *a) {
#pragma omp simd safelen(4)
  for (int i = 4; i < n; i++) a[i] = a[i - 4];
#pragma omp simd safelen(4)
  for (int i = 4; i < n; i++) a[i] = a[i - 3]; // error[data-race]
#pragma omp parallel for simd
  for (int i = 0; i < n; i++) a[i] *= 2;
}

void teams(int n, float *a) {
  float sum = 0;
#pragma omp target teams distribute parallel for reduction(+ : sum) map(a[0 : n])
  for (int i = 0; i < n; i++) sum += a[i]++;
#pragma omp target teams distribute parallel for map(sum)
  for (int i = 0; i < n; i++) {
#pragma omp critical
    sum += a[i]; // error[data-race]
  }
#pragma omp target teams
  {
#pragma omp distribute
    for (int i = 0; i < n; i++) a[i] = 0;
#pragma omp distribute
    for (int i = 0; i < n; i++) a[i + n] = a[n - 1 - i]; // error[data-race]
  }
#pragma omp target teams distribute
  for (int i = 0; i < n; i++) {
    float row = 0;
#pragma omp parallel for reduction(+ : row)
    for (int j = 0; j < n; j++) row += j;
    a[i] = row;
  }
}

void limited(int *a) {
#pragma omp target teams thread_limit(2)
#pragma omp parallel
  a[2 * omp_get_team_num() + omp_get_thread_num()]++;
#pragma omp target teams thread_limit(3)
#pragma omp parallel
  a[2 * omp_get_team_num() + omp_get_thread_num()]++; // error[data-race]
}

void loops(int n, double *a, double *b, double grid[n][n]) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) a[i] += b[i + 1];
#pragma omp parallel for
  for (int i = 3; i < n; i++) a[i] = a[i - 1]; // error[data-race]: iteration 4 reads what iteration 3 writes
#pragma omp parallel for
  for (int i = n - 1; i >= 0; i -= 2) a[i] = a[i + 1];
#pragma omp parallel for
  for (int i = 0; i < n; i++)
    for (int j = 1; j < n; j++) grid[i][j] = grid[i][j - 1];
#pragma omp parallel for collapse(2)
  for (int i = 0; i < n; i++)
    for (int j = 1; j < n; j++) grid[i][j] = grid[i][j - 1]; // error[data-race]
#pragma omp parallel loop
  for (int i = 0; i < n; i++) a[i] = a[i + 1]; // error[data-race]
#pragma omp parallel for schedule(dynamic, 2)
  for (int i = 0; i < n; i++) a[i / 2] += 1;
#pragma omp parallel for if (0)
  for (int i = 0; i < n; i++) a[0] += 1;
#pragma omp parallel for num_threads(1)
  for (int i = 0; i < n; i++) a[0] += 1;
}

void no_wait(int n, double *a, double *b) {
#pragma omp parallel
  {
#pragma omp for nowait
    for (int i = 0; i < n; i++) a[i] = i;
#pragma omp for
    for (int i = 0; i < n; i++) b[i] = a[i + 1]; // error[data-race]: `nowait` lets a thread read `a[i + 1]` before it is written
  }
#pragma omp parallel
  {
#pragma omp for schedule(static) nowait
    for (int i = 0; i < n; i++) a[i] = i;
#pragma omp for schedule(static)
    for (int i = 1; i <= n; i++) b[i] = a[i - 1];
  }
#pragma omp parallel
  {
#pragma omp for schedule(static) nowait
    for (int i = 0; i < n; i++) a[i] = i;
#pragma omp for schedule(static, 4)
    for (int i = 0; i < n; i++) b[i] = a[i]; // error[data-race]
  }
}

void once(int *x, int *out) {
#pragma omp parallel
  {
#pragma omp single
    *x = 1;
    out[omp_get_thread_num()] = *x;
  }
#pragma omp parallel
  {
#pragma omp masked filter(1)
    *x = 1;
    out[omp_get_thread_num()] = *x; // error[data-race]
  }
#pragma omp parallel
  {
#pragma omp master
    *x = 1;
#pragma omp master
    *x += 1;
  }
#pragma omp parallel
  {
    int *own;
#pragma omp single copyprivate(own)
    own = malloc(64);
    own[0] = omp_get_thread_num(); // error[data-race]
  }
#pragma omp parallel sections
  {
    out[0] = 1;
#pragma omp section
    out[1] = *x;
#pragma omp section
    out[2] = out[0]; // error[data-race]
  }
}

void partitions(int n, double *a) {
#pragma omp parallel
  {
    int me = omp_get_thread_num(), size = n / omp_get_num_threads();
    int end = me == omp_get_num_threads() - 1 ? n : (me + 1) * size;
    for (int i = me * size; i < end; i++) a[i] += 1;
  }
#pragma omp parallel
  {
    int me = omp_get_thread_num(), threads = omp_get_num_threads();
    for (int i = me * n / threads; i < (me + 1) * n / threads; i++) a[i] += 1;
  }
#pragma omp parallel
  for (int i = omp_get_thread_num(); i < n; i += omp_get_num_threads()) a[i] += 1;
#pragma omp parallel
  for (int i = 0; i <= 8; i++) a[8 * omp_get_thread_num() + i] += 1; // error[data-race]
}

void ordered(int n, double *a, double grid[64][64]) {
#pragma omp parallel for ordered
  for (int i = 1; i < n; i++) {
#pragma omp ordered
    a[i] += a[i - 1];
  }
#pragma omp parallel for ordered(2)
  for (int i = 1; i < 64; i++)
    for (int j = 1; j < 64; j++) {
#pragma omp ordered depend(sink : i - 1, j) depend(sink : i, j - 1)
      grid[i][j] = grid[i - 1][j] + grid[i - 1][j - 1];
#pragma omp ordered depend(source)
    }
#pragma omp parallel for ordered(1)
  for (int i = 2; i < n; i++) {
#pragma omp ordered depend(sink : i - 2)
    a[i] = a[i - 1]; // error[data-race]
#pragma omp ordered depend(source)
  }
}

void nested(int n, double *a) {
#pragma omp parallel for
  for (int i = 0; i < n; i++)
#pragma omp parallel for
    for (int j = 0; j < n; j++) a[i * n + j] += 1;
#pragma omp parallel for
  for (int i = 0; i < n; i++)
#pragma omp parallel for
    for (int j = 0; j < n; j++) a[j] += 1; // error[data-race]
}

void orphaned(int n, double *a) {
#pragma omp for
  for (int i = 0; i < n; i++) a[i] += 1; // assumes: every thread of a team calls
}

void orphaned_and_racy(int n, double *a) {
#pragma omp for
  for (int i = 0; i < n; i++) a[i] = a[i + 1]; // error[data-race]
}

void orphaned_among_stores(int n, double *a, int *filled) {
#pragma omp for
  for (int i = 0; i < n; i++) a[i] = 0;
  *filled = n; // warning[data-race]
}

void even_halves(int *a) {
#pragma omp parallel for schedule(static) num_threads(2)
  for (int i = 0; i < 8; i++) a[i / 4] = i;
}

void after_exit(int *x) {
#pragma omp parallel for
  for (int i = 0; i < 8; i++) {
    if (i) exit(1);
    *x = i;
  }
}

void chunks_in_turn(int *a) {
#pragma omp parallel
  {
    a[omp_get_thread_num()] = 1;
#pragma omp for schedule(static, 1)
    for (int i = 0; i < 3; i++) a[i] = 2;
  }
}

void guided_chunks(int *a, int n) {
#pragma omp parallel for schedule(guided, 4)
  for (int i = 0; i < n; i++) a[i / 4] += i; // error[data-race]
}

void bound_to_the_thread(int *a, int n) {
#pragma omp parallel
#pragma omp loop bind(thread)
  for (int i = 0; i < n; i++) a[i] += 1; // error[data-race]: while thread
}

void lanes_of_one_thread(int *a, int *parts, int n) {
#pragma omp parallel for simd
  for (int i = 0; i < n; i++) parts[omp_get_thread_num()] += a[i]; // error[data-race]
#pragma omp simd if (0)
  for (int i = 1; i < n; i++) a[i] = a[i - 1];
}

void ordered_within_one_loop(int *own, int *common, int n) {
#pragma omp parallel for
  for (int k = 0; k < n; k++) {
#pragma omp parallel for ordered
    for (int i = 0; i < n; i++) {
#pragma omp ordered
      {
        own[k] += i;
        common[0] += i; // error[data-race]
      }
    }
  }
#pragma omp parallel for
  for (int k = 0; k < n; k++) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
#pragma omp ordered simd
      {
        own[k] += i;
        common[0] += i; // error[data-race]
      }
    }
  }
}

void lanes_share_a_firstprivate(const int *a, int n) {
  int sum = 0;
#pragma omp parallel for simd firstprivate(sum)
  for (int i = 0; i < n; i++) sum += a[i]; // error[data-race]
}

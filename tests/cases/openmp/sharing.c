int own_total, shared_total;
#pragma omp threadprivate(own_total)

static void count(void) {
  static int calls;
  calls++; // error[data-race]: `calls` is shared
}

static void add(int *to, int amount) { *to += amount; } // error[data-race]

void scalars(int n, double *a) {
  int i, j, last;
  double t, sum = 0;
#pragma omp parallel for
  for (i = 0; i < n; i++)
    for (j = 0; j < n; j++) a[i * n + j] = 0; // error[data-race]: `j` is shared; each thread needs its own
#pragma omp parallel for private(j, t) firstprivate(sum) lastprivate(last)
  for (i = 0; i < n; i++)
    for (j = 0; j < n; j++) t = sum += a[j], last = i;
#pragma omp parallel for default(firstprivate) shared(a)
  for (i = 0; i < n; i++) t = a[i], a[i] = t * t;
#pragma omp parallel for
  for (i = 0; i < n; i++) sum += a[i]; // error[data-race]: `sum` is shared; threads update it
#pragma omp parallel for reduction(+ : sum)
  for (i = 0; i < n; i++) sum += a[i];
  j = 0;
#pragma omp parallel for linear(j : 2)
  for (i = 0; i < n; i++) a[j] = a[j + 1], j += 2;
#pragma omp parallel for firstprivate(j)
  for (i = 0; i < n; i++) a[j++] += 1; // warning[data-race]
}

void reductions(int n, const int *keys, int *bins) {
  int sum = 0;
#pragma omp parallel for reduction(+ : bins[0 : 16])
  for (int i = 0; i < n; i++) bins[keys[i]]++;
#pragma omp parallel
  {
#pragma omp for reduction(+ : sum) nowait
    for (int i = 0; i < n; i++) sum += i;
    bins[omp_get_thread_num()] = sum; // error[data-race]
  }
}

void storage(int n) {
  int total = 0;
#pragma omp parallel
  own_total++;
#pragma omp parallel
  shared_total++; // error[data-race]
#pragma omp parallel
  count();
#pragma omp parallel
  {
    int own = 0;
    add(&own, 1);
    add(&total, own);
  }
}

void rows(int n, double **matrix, const int *start, const int *column, double *y) {
#pragma omp parallel for
  for (int i = 0; i < n; i++)
    for (int j = 1; j < n; j++) matrix[i][j] += matrix[i][j - 1]; // assumes: the rows of matrix do not overlap
#pragma omp parallel for
  for (int i = 1; i < n; i++) matrix[i][0] = matrix[i - 1][0]; // error[data-race]
#pragma omp parallel for
  for (int i = 0; i < n; i++)
    for (int e = start[i]; e < start[i + 1]; e++) y[i] += column[e];
#pragma omp parallel for
  for (int i = 0; i < n; i++)
    for (int e = start[i]; e < start[i + 1]; e++) y[column[e]] += 1; // warning[data-race]
}

static void shift(int n, double *to, const double *from) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) to[i] = from[i]; // error[data-race]
}

void aliases(void) {
  double *a = malloc(808), *b = malloc(808);
  shift(100, a, b);
  shift(100, a, a + 1);
}

void library(int n, char *text, double *out) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    unsigned seed = i;
    double *scratch = malloc(80);
    memset(scratch, 0, 80);
    out[i] = sin(scratch[0]) + rand_r(&seed) + strlen(text);
    printf("%d\n", i);
    free(scratch);
  }
#pragma omp parallel for
  for (int i = 0; i < n; i++) out[i] = rand(); // warning[data-race]
#pragma omp parallel
  sprintf(text, "%d", n); // error[data-race]
}

void copy_escapes(int *p) {
#pragma omp parallel
#pragma omp master
  p = &own_total; // info[not-analyzed]
}

void first_and_last(int *out, int n) {
  int x = 0, y = 0;
#pragma omp parallel
  {
#pragma omp for firstprivate(x) lastprivate(x)
    for (int i = 0; i < n; i++) x += i;
#pragma omp for firstprivate(y) lastprivate(y) nowait
    for (int i = 0; i < n; i++) y += i;
#pragma omp single
    out[0] = x + y; // error[data-race]: `y`
  }
}

int tally, outer;
#pragma omp threadprivate(tally)

void bump_namesake(void) {
  static int tally;
  tally++; // error[data-race]
}

void namesakes(void) {
  int outer;
#pragma omp parallel private(outer)
  {
    extern int outer;
    outer++; // error[data-race]
    bump_namesake();
  }
}

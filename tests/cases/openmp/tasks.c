static int fibonacci(int n) {
  int a, b;
  if (n < 2) return n;
#pragma omp task shared(a)
  a = fibonacci(n - 1);
#pragma omp task shared(b)
  b = fibonacci(n - 2);
#pragma omp taskwait
  return a + b;
}

static int impatient(int n) {
  int a;
  if (n < 2) return n;
#pragma omp task shared(a)
  a = impatient(n - 1);
  return a; // error[data-race]
}

void recursion(int n, int *out) {
#pragma omp parallel
#pragma omp single
  out[0] = fibonacci(n) + impatient(n);
}

void waits(int n, int *a) {
#pragma omp parallel
#pragma omp single
  {
    for (int i = 0; i < n; i++) {
#pragma omp task
      a[i] += 1;
    }
#pragma omp taskwait
    a[0] = 0;
  }
#pragma omp parallel
#pragma omp single
  for (int i = 0; i < n; i++) {
#pragma omp task
    a[i / 2] += 1; // error[data-race]
  }
#pragma omp parallel
#pragma omp single
  {
#pragma omp task
    {
#pragma omp task
      a[0] = 1;
    }
#pragma omp taskwait
    a[1] = a[0]; // error[data-race]
  }
#pragma omp parallel
#pragma omp single
  {
#pragma omp taskgroup
#pragma omp task
    {
#pragma omp task
      a[0] = 1;
    }
    a[1] = a[0];
#pragma omp task if (0)
    a[2] = 1;
    a[3] = a[2];
  }
}

void dependences(int n, int *a) {
  int x, y, z;
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(out : x)
    x = z = 1;
#pragma omp task depend(in : x) depend(out : y)
    y = x;
#pragma omp task depend(in : y)
    z += y;
  }
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(mutexinoutset : x)
    x++;
#pragma omp task depend(mutexinoutset : x)
    x++;
#pragma omp task depend(inoutset : y)
    y++;
#pragma omp task depend(inoutset : y)
    y++; // error[data-race]
#pragma omp taskwait depend(in : x)
    z = x;
  }
#pragma omp parallel
#pragma omp single
  for (int i = 1; i < n; i++) {
#pragma omp task depend(in : a[i - 1]) depend(out : a[i])
    a[i] = a[i - 1];
  }
}

void task_loops(int n, int *a) {
#pragma omp parallel
#pragma omp single
  {
#pragma omp taskloop
    for (int i = 0; i < n; i++) a[i] += 1;
    a[0] = 0;
#pragma omp taskloop nogroup
    for (int i = 0; i < n; i++) a[i] = 1;
    a[0] = 0; // error[data-race]
  }
}

void order_that_is_not_followed(int x) {
#pragma omp parallel
#pragma omp critical
#pragma omp task if (0)
  x++; // warning[data-race]
#pragma omp parallel
#pragma omp single
#pragma omp task final(1)
  {
#pragma omp task
    x = 1;
    x = 2; // warning[data-race]
  }
#pragma omp parallel
#pragma omp single
#pragma omp taskloop num_tasks(1)
  for (int i = 0; i < 8; i++) x++; // warning[data-race]
}

void copied_at_creation(int *a) {
#pragma omp parallel
#pragma omp single
  {
    int value = 1;
#pragma omp taskloop nogroup
    for (int i = 0; i < 8; i++) a[i] = value;
    value = 2;
  }
}

void order_through_a_group(int x, int order) {
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(out : order)
    x = 1;
#pragma omp taskgroup
#pragma omp task depend(in : order)
    {}
    x = 2; // warning[data-race]
  }
}

void result_of_a_task_reduction(int *out, int n) {
  int sum = 0;
#pragma omp parallel
#pragma omp single
  {
#pragma omp task
    out[0] = sum; // error[data-race]
#pragma omp taskgroup task_reduction(+ : sum)
    for (int i = 0; i < n; i++) {
#pragma omp task in_reduction(+ : sum)
      sum += i;
    }
  }
}

// The group waits for the first task too, through the dependence. That chain is not followed.
void chain_into_a_group(int *a) {
  int token;
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(out : token)
    a[0] = 1;
#pragma omp taskgroup
    {
#pragma omp task depend(inout : token)
      a[1] = 1;
    }
#pragma omp task
    a[2] = a[0]; // warning[data-race]
  }
}

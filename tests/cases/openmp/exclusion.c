void critical(int *x) {
#pragma omp parallel
  {
#pragma omp critical(a)
    x[0]++;
#pragma omp critical(a)
    x[0]++;
#pragma omp critical(a)
    x[1]++;
#pragma omp critical(b)
    x[1]++; // error[data-race]
  }
}

void atomic(int n, int *x, int *queue) {
  int size = 0, at;
#pragma omp parallel for private(at)
  for (int i = 0; i < n; i++) {
#pragma omp atomic
    x[i % 4] += 1;
#pragma omp atomic capture
    at = size++;
    queue[at] = i;
  }
#pragma omp parallel
  {
#pragma omp atomic
    x[0] += x[1];
#pragma omp atomic write
    queue[0] = x[0]; // error[data-race]
  }
}

void locks(int n, int *bins, const int *keys, omp_lock_t *per_bin) {
  omp_lock_t lock;
  omp_nest_lock_t nested;
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    omp_set_lock(&per_bin[keys[i]]);
    bins[keys[i]]++;
    omp_unset_lock(&per_bin[keys[i]]);
  }
#pragma omp parallel
  {
    while (!omp_test_lock(&lock)) {}
    bins[0]++;
    omp_unset_lock(&lock);
    bins[1]++; // error[data-race]
  }
#pragma omp parallel
  {
    omp_set_nest_lock(&nested);
    omp_set_nest_lock(&nested);
    omp_unset_nest_lock(&nested);
    bins[0]++;
    omp_unset_nest_lock(&nested);
  }
#pragma omp parallel
  {
    omp_lock_t own;
    omp_set_lock(&own);
    bins[0]++; // error[data-race]
    omp_unset_lock(&own);
  }
}

void hand_over(void) {
  int data, copy, ready = 0;
#pragma omp parallel num_threads(2)
  if (omp_get_thread_num() == 0) {
    data = 1;
#pragma omp flush
#pragma omp atomic write
    ready = 1;
  } else {
    int seen = 0;
    while (!seen) {
#pragma omp atomic read acquire
      seen = ready;
    }
    copy = data;
  }
}

void relaxed_hand_over(void) {
  int data, copy, ready = 0;
#pragma omp parallel num_threads(2)
  if (omp_get_thread_num() == 0) {
    data = 1;
#pragma omp atomic write relaxed
    ready = 1;
  } else {
    int seen = 0;
    while (!seen) {
#pragma omp atomic read relaxed
      seen = ready;
    }
    copy = data; // warning[data-race]
  }
}

void only_the_store_is_atomic(int x) {
#pragma omp parallel
#pragma omp atomic write
  x = x + 1; // error[data-race]
}

void released_in_loop(int x, omp_lock_t *lock) {
#pragma omp parallel
  {
    omp_set_lock(lock);
    for (int k = 0; k < 8; k++) {
      x++; // error[data-race]
      if (k == 0) omp_unset_lock(lock);
    }
  }
}

int grand_total;
int weight(int i) { return grand_total > 100 ? 0 : i; } // error[data-race]

void read_beside_an_atomic_update(int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
#pragma omp atomic
    grand_total += weight(i);
  }
}

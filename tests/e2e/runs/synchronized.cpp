// Every construct is used correctly, so no race may be confirmed.
#include <mutex>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string>
#include <sys/mman.h>
#include <threads.h>
#include <vector>

int a[256], b[256], own;
#pragma omp threadprivate(own)

int fibonacci(int n) {
  if (n < 2) return n;
  int x, y, scratch[8];
  for (int i = 0; i < 8; i++) scratch[(i + n) % 8] = i;
#pragma omp task shared(x)
  x = fibonacci(n - 1);
#pragma omp task shared(y) untied
  y = fibonacci(n - 2);
#pragma omp taskwait
  return x + y + scratch[n % 8];
}

int main() {
  int sum = 0, count = 0, locked = 0, guarded = 0, last = 0, data = 0, flag = 0, sums[300] = {};
  double real = 0;
  omp_lock_t lock;
  omp_init_lock(&lock);
  std::mutex mutex;
  std::timed_mutex timed;
  mtx_t plain;
  mtx_init(&plain, mtx_plain);
#pragma omp parallel num_threads(4)
  {
    int mine = 0;
#pragma omp for reduction(+ : sum, real) schedule(dynamic, 8)
    for (int i = 0; i < 256; i++) { a[i] = i; sum += i; real += i; }
#pragma omp for ordered schedule(static, 1)
    for (int i = 0; i < 16; i++) {
      b[i] = a[255 - i];
#pragma omp ordered
      last = last * 3 + b[i];
    }
#pragma omp atomic
    count++;
#pragma omp critical
    locked++;
    omp_set_lock(&lock);
    b[100]++;
    omp_unset_lock(&lock);
    { std::lock_guard<std::mutex> held(mutex); guarded++; }
    if (timed.try_lock_for(std::chrono::seconds(60))) {
      b[101]++;
      timed.unlock();
    }
    mtx_lock(&plain);
    b[102]++;
    mtx_unlock(&plain);
    for (int i = 0; i < 20; i++) {
      int *page = (int *)mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      page[0] = i;
      munmap(page, 4096);
    }
#pragma omp sections
    {
#pragma omp section
      { a[0] = ++mine; own++; }
#pragma omp section
      { a[1] = ++mine; own++; }
    }
    if (omp_get_thread_num() == 0) {
      data = 42;
#pragma omp atomic write seq_cst
      flag = 1;
    } else {
      for (int seen = 0; !seen;) {
#pragma omp atomic read seq_cst
        seen = flag;
      }
      b[200 + omp_get_thread_num()] = data;
    }
#pragma omp barrier
#pragma omp single
    {
      sum += fibonacci(10);
      for (int i = 1; i < 64; i++) {
#pragma omp task depend(in : a[i - 1]) depend(out : a[i])
        {
          std::string text(100 + i, 'x');
          std::vector<int> reused(50, i);
          text[i] = 'y';
          a[i] = a[i - 1] + reused[7] + text[3];
          sums[omp_get_thread_num()]++;
        }
#pragma omp task depend(mutexinoutset : count)
        count++;
      }
#pragma omp task depend(in : a[63]) if (0)
      last += a[63];
      last += a[5];
#pragma omp taskloop grainsize(4)
      for (int i = 0; i < 64; i++) b[i] = i;
      last += b[9];
    }
  }
  omp_set_max_active_levels(2);
#pragma omp parallel for num_threads(2)
  for (int row = 0; row < 8; row++) {
#pragma omp parallel for num_threads(2)
    for (int column = 0; column < 8; column++) a[row * 8 + column] = row;
  }
  printf("%d %d %d %d %d %g\n", sum, count, locked, guarded, last, real);
}

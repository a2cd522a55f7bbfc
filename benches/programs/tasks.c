// Merge sort by recursive tasks. The planted race merges without waiting for the halves.
#include "report.h"

enum { N = 1 << 22, SERIAL = 256 };

static void sort(int *data, int *spare, int n) {
  if (n < 2) return;
  int half = n / 2;
  if (n <= SERIAL) {
    sort(data, spare, half);
    sort(data + half, spare + half, n - half);
  } else {
#pragma omp task
    sort(data, spare, half);
#pragma omp task
    sort(data + half, spare + half, n - half);
#ifndef RACE
#pragma omp taskwait
#endif
  }
  for (int left = 0, right = half, to = 0; to < n; to++)
    spare[to] = right == n || (left < half && data[left] <= data[right]) ? data[left++] : data[right++];
  for (int i = 0; i < n; i++) data[i] = spare[i];
}

int main(void) {
  int *data = malloc(sizeof(int) * N), *spare = malloc(sizeof(int) * N);
  unsigned state = 1;
  for (int i = 0; i < N; i++) data[i] = (state = state * 1664525u + 1013904223u) >> 8;
#pragma omp parallel
#pragma omp single
  sort(data, spare, N);
  report(data[N / 2]);
  return 0;
}

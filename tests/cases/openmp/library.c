#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

char names[100][16];

void buffers(char **lines, double *values, int *a, int *same, FILE *file) {
  char *end;
#pragma omp parallel for
  for (int i = 0; i < 100; i++) values[i] = strtod(lines[i], &end); // error[data-race]: `end`
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    values[i] = strtod(lines[i], NULL);
    snprintf(names[i], 16, "%d", i);
    fwrite(&values[i], sizeof *values, 1, file);
  }
#pragma omp parallel for
  for (int i = 1; i < 100; i++) {
    a[i] = i;
    same[i] = memcmp(&a[i], &a[i - 1], sizeof *a); // error[data-race]
  }
}

void freed_while_read(int *p, int *out) {
#pragma omp parallel sections
  {
#pragma omp section
    free(p);
#pragma omp section
    *out = p[5]; // warning[data-race]
  }
}

atomic_int owner;
int losers;

void failed_exchange(int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    int expected = 0;
    atomic_compare_exchange_strong(&owner, &expected, i + 1);
    if (expected != 0) losers++; // warning[data-race]
  }
}

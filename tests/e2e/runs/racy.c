// Each line that ends with "races" must be confirmed, and no other.
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int a[4096], early, grandchild, unordered, half_locked, half_atomic, section, last;
unsigned seed;
double total;
long double wide;
char name[32], padded[32], appended[32] = "abcde";

void find_last(void) {
#pragma omp for lastprivate(conditional : last)
  for (int i = 0; i < 64; i++)
    if (a[63 - i] > 3) last = i; // races
}

int main(void) {
#pragma omp parallel for num_threads(4)
  for (int i = 0; i < 4095; i++)
    a[i] = a[i + 1] + 1; // races

#pragma omp parallel num_threads(4)
#pragma omp single
  {
#pragma omp task
    early = 1; // races
    a[0] = early; // races
#pragma omp task
    {
#pragma omp task
      grandchild = 1; // races
    }
#pragma omp taskwait
    a[1] = grandchild; // races
    int *heap = malloc(sizeof *heap);
#pragma omp task depend(in : unordered)
    *heap = 1; // races
#pragma omp task depend(in : unordered)
    *heap = 2; // races
#pragma omp taskwait
    a[2] = *heap;
    free(heap);
  }

#pragma omp parallel num_threads(4)
  {
    if (omp_get_thread_num() == 0) {
      half_locked = 5; // races
      half_atomic = 5; // races
    } else {
#pragma omp critical
      half_locked++; // races
#pragma omp atomic
      half_atomic++; // races
    }
  }

// Accesses that the compilers do not instrument themselves.
#pragma omp parallel num_threads(4)
  {
#pragma omp atomic
    total += 0.5; // races
    a[omp_get_thread_num()] = total; // races
    wide += 1; // races
    rand_r(&seed); // races
    snprintf(name, sizeof name, "part%d", omp_get_thread_num()); // races
  }

#pragma omp parallel num_threads(2)
  if (omp_get_thread_num() == 0) {
    strncpy(padded, name, sizeof padded); // races
    strcat(appended, name);
  } else {
    a[0] = appended[1];
    a[1] = padded[21]; // races
  }

#pragma omp parallel num_threads(2)
  {
#pragma omp for nowait
    for (int i = 0; i < 64; i++) a[i] = i; // races
    find_last();
  }

#pragma omp parallel sections num_threads(2)
  {
#pragma omp section
    section = 1; // races
#pragma omp section
    section = 2; // races
  }
  printf("%d\n", a[0] + a[1] + a[2] + half_locked + half_atomic + section + (int)wide + name[0]);
  return 0;
}

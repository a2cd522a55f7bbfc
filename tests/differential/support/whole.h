// For programs that run with their own launches.
#include <functional>
#define KEPT(...) (__VA_ARGS__)
#define HALVED(...) ((__VA_ARGS__) / 2)
#ifdef COMPILING
static void repeat(void (*call)(int *, int *, const int *, int)) {
  int *a;
  cudaMalloc(&a, 3 * 256 * sizeof(int));
  for (int choice = 0; choice < 4; choice++) call(a, a + 256, a + 512, choice);
  cudaFree(a);
}
#endif

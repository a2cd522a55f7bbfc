// Prints a result, so that no work is optimised away, and the process's peak memory and CPU time.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static void report(double result) {
  char line[256];
  long kilobytes = 0;
  FILE *status = fopen("/proc/self/status", "r");
  while (status && fgets(line, sizeof line, status)) sscanf(line, "VmHWM: %ld", &kilobytes);
  fprintf(stderr, "result=%g peak=%ld cpu=%f\n", result, kilobytes, (double)clock() / CLOCKS_PER_SEC);
}

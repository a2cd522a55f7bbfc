// Stands in for libcuda at link time, and loads the real one at the start. So a helper that is built with no
// toolkit can say why it cannot run, and its wheel needs no library but the C library.
// DRIVER_FUNCTIONS(EACH) applies EACH to every function that the helper uses.

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

#define FORWARD(name)                                                \
  __attribute__((visibility("hidden"), used)) void *real_##name;     \
  __asm__(".pushsection .text\n.globl " #name "\n.hidden " #name "\n" #name ": jmp *real_" #name "(%rip)\n.popsection");
DRIVER_FUNCTIONS(FORWARD)

static void too_old(void) {
  fputs("the NVIDIA driver is too old: it lacks a function that ldls-cuda calls\n", stderr);
  exit(1);
}

__attribute__((constructor)) static void load_driver(void) {
  void *driver = dlopen("libcuda.so.1", RTLD_NOW);
  if (!driver) {
    fprintf(stderr, "no NVIDIA driver is installed: %s\n", dlerror());
    exit(1);
  }
#define FIND(name) if (!(real_##name = dlsym(driver, #name))) real_##name = (void *)too_old;
  DRIVER_FUNCTIONS(FIND)
}

#include <cassert>

#define KERNEL(name) extern "C" __global__ void name(unsigned *out)
#define T threadIdx.x

KERNEL(past_the_buffer) {
  out[(1 << 18) - 70 + blockIdx.x * 32 + T] = 1;  // fault
}
KERNEL(before_shared) {
  __shared__ unsigned first[32], second[32];
  first[T] = second[T] = 0;
  out[T] = second[int(T) - 1] + first[T];  // fault
}
KERNEL(past_the_stack) {
  unsigned own[4] = {};
  own[T * 1000] = 1;  // fault
  out[T] = own[out[0]];
}
KERNEL(null_pointer) {
  **(unsigned **)out = 1;  // fault
}
KERNEL(misaligned) {
  *(unsigned *)((char *)out + 2) = 1;  // fault
}
KERNEL(endless) {
  for (;;) out[blockIdx.x * 32 + T]++;  // fault
}
KERNEL(waits_for_nobody) {
  while (atomicAdd(out, 0) == 0) {}  // fault
}
KERNEL(lonely_barrier) {
  asm volatile("bar.sync 1, 64;");  // fault
}
KERNEL(asserts) {
  assert(T != 5);  // fault
}
KERNEL(samples_a_texture) {
  if (out[0]) out[T] = tex1Dfetch<unsigned>(0, T);  // fault
}
__device__ unsigned forever(unsigned n) {
  return forever(n + 1) + 1;  // fault
}
KERNEL(overflows_the_stack) { out[T] = forever(T); }
KERNEL(calls_garbage) {
  ((void (*)())out)();  // fault
}
KERNEL(scatters) { out[(blockIdx.x * 32 + T) * 1024] = 1; }

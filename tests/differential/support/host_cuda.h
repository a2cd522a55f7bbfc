// Enough of CUDA to run generated kernels on the host: each thread of a block is a coroutine.
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __shared__ static __attribute__((section("block_memory")))
extern char __start_block_memory[], __stop_block_memory[];
__shared__ __attribute__((used)) int never_empty;

struct dim3 {
  unsigned x, y;
  dim3(unsigned x = 1, unsigned y = 1) : x(x), y(y) {}
};
static dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace host {
enum State { READY, AT_WARP_BARRIER, AT_BLOCK_BARRIER, DONE };
struct Thread {
  ucontext_t context;
  State state;
  char stack[1 << 16];
};
static Thread threads[64];
static ucontext_t scheduler;
static unsigned current, votes, votes_at_release;
static void (*body)();

static void wait(State state) {
  threads[current].state = state;
  swapcontext(&threads[current].context, &scheduler);
}

static void start() {
  body();
  wait(DONE);
}

static bool release(State waiting, unsigned count) {
  bool any = false;
  for (unsigned t = 0; t < count; t++)
    if (threads[t].state == waiting) threads[t].state = READY, any = true;
  return any;
}

template <class Call> static void launch(dim3 grid, dim3 block, Call call) {
  static Call *pending;
  pending = &call, body = [] { (*pending)(); };
  gridDim = grid, blockDim = block;
  unsigned count = block.x * block.y;
  for (blockIdx.x = 0; blockIdx.x < grid.x; blockIdx.x++) {
    memset(__start_block_memory, 0, __stop_block_memory - __start_block_memory);
    for (unsigned t = 0; t < count; t++) {
      getcontext(&threads[t].context);
      threads[t].context.uc_stack = {threads[t].stack, 0, sizeof threads[t].stack};
      makecontext(&threads[t].context, start, 0);
      threads[t].state = READY;
    }
    for (;;) {
      for (current = 0; current < count; current++) {
        threadIdx = dim3(current % block.x, current / block.x);
        if (threads[current].state == READY) swapcontext(&scheduler, &threads[current].context);
      }
      if (release(AT_WARP_BARRIER, count)) continue;
      votes_at_release = votes, votes = 0;
      if (!release(AT_BLOCK_BARRIER, count)) break;
    }
  }
}
}  // namespace host

static void __syncwarp() { host::wait(host::AT_WARP_BARRIER); }
static void __syncthreads() { host::wait(host::AT_BLOCK_BARRIER); }
static int __syncthreads_count(int vote) {
  host::votes += vote != 0;
  __syncthreads();
  return host::votes_at_release;
}
static void __threadfence_block() {}
size_t __cvta_generic_to_shared(const void *);
static int atomicAdd(int *to, int value) { return (*to += value) - value; }
template <class T> static void cudaMalloc(T **to, size_t size) { *to = (T *)malloc(size); }
#define cudaFree free
#define atomicAdd_block atomicAdd

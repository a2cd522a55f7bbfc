// Each kernel takes one buffer that it writes, one that it only reads, and two numbers.
#include <cooperative_groups.h>
#include <cstdio>
namespace cg = cooperative_groups;

#define KERNEL(name) extern "C" __global__ void name(int *out, const int *in, int a, int b)
#define TID threadIdx.x
#define GID (blockIdx.x * blockDim.x + threadIdx.x)

__device__ __noinline__ void halve(int *s, int gap, bool wait) {
  if (TID < gap) s[TID] += s[TID + gap];
  if (wait) __syncthreads();
}

// With a = 0 the barrier, which is in a callee and in a loop, is left out.
KERNEL(reduce) {
  extern __shared__ int s[];
  s[TID] = in[GID];
  __syncthreads();
  for (int gap = blockDim.x / 2; gap > 0; gap /= 2) halve(s, gap, a);
  if (TID == 0) out[blockIdx.x] = s[0];
}

// With a = 0 the tile is refilled while others read it, and only a register shows that.
KERNEL(tiles) {
  __shared__ int tile[64];
  int sum = 0;
  for (int t = 0; t < 3; t++) {
    tile[TID] = in[t * 64 + TID];
    cg::this_thread_block().sync();
    for (int k = 0; k < 64; k++) sum += tile[k];
    if (a) __syncthreads();
  }
  out[GID] += sum;
}

// With a = 0 all blocks write the same elements.
KERNEL(blocks) {
  __syncthreads();
  out[a ? GID : TID] = in[GID];
}

// Warps exchange through global memory; with a = 0, without a barrier.
KERNEL(exchange) {
  out[GID] += in[GID];
  if (a) __syncthreads();
  int other = out[blockIdx.x * blockDim.x + blockDim.x - 1 - TID];
  __syncthreads();
  out[GID] = other;
}

// Neighbouring bytes of one word belong to different warps.
KERNEL(bytes) { ((char *)out)[TID % 32 * 4 + TID / 32] = TID + 1; }

struct View { int *data; int skew; };
__device__ int table[128];
__constant__ int weights[4] = {1, 2, 3, 4};

// A stack that lives across barriers, pointers of unknown origin, module variables, barriers that
// count, a short last warp, threads that leave early, and output.
KERNEL(everything) {
  __shared__ int s[80];
  if (TID >= 70) return;
  int local[80];
  for (int i = 0; i < 80; i++) local[i] = weights[i % 4];
  View views[3] = {{s, 0}, {out + blockIdx.x * 80, 0}, {local, 0}};
  for (int round = 0; round < 3; round++) {
    views[round].data[TID] += 0;
    views[round].data[TID] = in[TID] + round;
    local[TID] += __syncthreads_count(TID % 2) + __syncthreads_and(TID < 80) + __syncthreads_or(TID == 99);
  }
  if (blockIdx.x == 0) table[TID] += 1;
  if (TID == 0) printf("%d\n", local[0]);
  out[blockIdx.x * 80 + TID] += local[TID] + s[69 - TID];
}

// Lanes 0 and 1 store to one address in one instruction: the same value if a = 1.
KERNEL(lanes) { out[TID / 2] = a ? 7 : TID + 1; }

// Warp a writes what warp b writes (or, in `planted_read`, reads).
KERNEL(planted) {
  if (TID % 32) return;
  int warp = GID / 32;
  out[warp == a ? b : warp] = warp % 251 + 1;
}

KERNEL(planted_read) {
  __shared__ int unused;
  if (TID == 0) unused = 1;
  __syncthreads();
  int warp = GID / 32;
  if (TID % 32 == 0) out[warp] = warp + 1 + (warp == a ? out[b] : 0);
}

// The paper's false negatives. Warp 0 undoes its write, while warp 1 writes or reads.
KERNEL(undone_write) {
  volatile int *x = out;
  if (TID == 0) { int old = *x; *x = 5; *x = old; }
  if (TID == 32) { if (a) *x = 7; else out[1] = *x + 1; }
}

// Having read the other's write, warp 1 stores what the union holds anyway.
KERNEL(writes_the_union) {
  if (TID == 0) out[0] = 1;
  if (TID == 32 && out[0] == 1) out[2] = 0;
}

// Races between blocks, between warps and between lanes.
KERNEL(chaos) {
  __shared__ int s[8];
  s[TID % 8] = in[GID];
  out[(GID * 7) % 50] += s[(TID + 3) % 8];
  __syncthreads();
  out[TID % 50] = out[(TID + blockIdx.x) % 50] * 3 + s[TID % 8];
}

KERNEL(counts) { atomicAdd(out, 1); }

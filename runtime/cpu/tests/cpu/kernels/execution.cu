// Each kernel leaves one word for each thread, which execution.rs computes on its own.
#include <cooperative_groups.h>
#include <cooperative_groups/reduce.h>
#include <cub/block/block_scan.cuh>
#include <cuda/barrier>
#include <cuda_fp16.h>
#include <cuda_pipeline.h>

namespace cg = cooperative_groups;
#define KERNEL(name) extern "C" __global__ void name(unsigned *out)
#define T threadIdx.x
#define ID (blockIdx.x * blockDim.x + threadIdx.x)
constexpr unsigned kAll = ~0u;

KERNEL(divergent_loops) {
  unsigned steps = 0, previous;
  for (unsigned n = ID + 1; n != 1; steps++) {
    if (steps > 0 && previous == 16) break;
    previous = n;
    n = n % 2 ? 3 * n + 1 : n / 2;
  }
  out[ID] = steps;
}

KERNEL(switches) {
  switch (T % 7) {
    case 0: out[ID] += 1;
    case 1: out[ID] += 10; break;
    case 2: return;
    case 3: out[ID] = 3; break;
    case 5: out[ID] = 5; break;
    default: out[ID] = 99;
  }
}

__device__ unsigned fibonacci(unsigned n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }
KERNEL(recursion) { out[ID] = fibonacci(T % 13); }

struct Pair { char small; double large; };
__device__ __noinline__ Pair doubled(Pair pair) { return {char(pair.small * 2), pair.large * 2}; }
__device__ __noinline__ Pair swapped(Pair pair) { return {char(pair.large), double(pair.small)}; }
__device__ Pair (*operations[2])(Pair) = {doubled, swapped};
KERNEL(function_pointers) {
  Pair pair = operations[T % 2]({3, double(T % 50)});
  out[ID] = pair.small * 1000 + unsigned(pair.large);
}

struct Shape { __device__ virtual unsigned area() const = 0; };
struct Square : Shape { unsigned side; __device__ unsigned area() const override { return side * side; } };
struct Strip : Shape { unsigned length; __device__ unsigned area() const override { return length; } };
KERNEL(virtual_calls) {
  Square square; Strip strip;
  square.side = strip.length = T;
  out[ID] = (T % 3 ? static_cast<Shape *>(&square) : &strip)->area();
}

KERNEL(stack_arrays) {
  union { unsigned char bytes[16]; unsigned words[4]; short halves[8]; } both;
  for (unsigned i = 0; i < 16; i++) both.bytes[(i + T) % 16] = 240 + i;
  out[ID] = both.words[T % 4] + both.halves[T % 8];
}

__constant__ short table[4] = {-1, 2, -3};
__device__ unsigned seven = 7;
__device__ unsigned *to_seven = &seven;
KERNEL(generic_pointers) {
  __shared__ unsigned shared[64];
  unsigned own = 5;
  shared[T] = T;
  const unsigned *pointer = T % 3 == 0 ? &own : T % 3 == 1 ? &shared[T] : to_seven;
  out[ID] = *pointer + table[T % 4] + 100 * __isShared(pointer) + 1000 * __isGlobal(pointer);
}

KERNEL(vectors) {
  extern __shared__ uint4 quads[];
  quads[T] = make_uint4(T, 2 * T, 0xfffe8003, 4);
  __syncthreads();
  const uint4 *other = &quads[63 - T];
  const char4 bytes = reinterpret_cast<const char4 *>(other)[2];
  const ulonglong2 halves = *reinterpret_cast<const ulonglong2 *>(other);
  out[ID] = other->x + bytes.x + bytes.y + bytes.z + (halves.x >> 32) + reinterpret_cast<const short2 *>(other)[2].y;
}

KERNEL(shuffles) {
  out[ID] = __shfl_up_sync(kAll, T, 3, 8) | __shfl_down_sync(kAll, T, 5, 16) << 8 | __shfl_xor_sync(kAll, T, 9) << 16 |
            unsigned(__shfl_sync(kAll, 1.0 * T, 6, 4)) << 24;
}

KERNEL(shuffles_across_branches) {
  if (T % 2) out[ID] = __shfl_xor_sync(kAll, 100 + T, 1);
  else out[ID] = __shfl_xor_sync(kAll, 200 + T, 1);
}

KERNEL(votes) {
  if (T % 32 >= 24) return;
  out[ID] = __ballot_sync(0xffffff, T % 3 == 0) | __any_sync(0xffffff, T == 40) << 24 | __all_sync(0xffffff, T < 32) << 25;
}

KERNEL(matches) {
  int same;
  __match_all_sync(kAll, T / 32, &same);
  out[ID] = __match_any_sync(kAll, (unsigned long long)(T % 5) << 40) + same;
}

KERNEL(warp_reductions) { out[ID] = __reduce_add_sync(kAll, T) + __reduce_min_sync(0xffffu << (T & 16), -int(T)); }

KERNEL(reconvergence) {
  for (unsigned i = 0; i < T % 4; i++) out[ID] += 1;
  if (T % 2) out[ID] = __activemask();
  else out[ID] = ~__activemask();
}

KERNEL(barrier_votes) { out[ID] = __syncthreads_count(T % 3 == 0) + 100 * __syncthreads_or(T == 63) + 1000 * __syncthreads_and(T); }

KERNEL(named_barriers) {
  __shared__ unsigned mail[32];
  for (unsigned round = 0; round < 3; round++) {
    if (T < 32) {
      mail[T] = T + round;
      asm volatile("bar.arrive 1, 64; bar.sync 2, 64;" ::: "memory");
    } else {
      asm volatile("bar.sync 1, 64;" ::: "memory");
      out[ID] += mail[63 - T];
      asm volatile("bar.arrive 2, 64;" ::: "memory");
    }
  }
}

KERNEL(memory_barriers) {
  __shared__ cuda::barrier<cuda::thread_scope_block> barrier;
  __shared__ unsigned values[64];
  if (T == 0) init(&barrier, 64);
  __syncthreads();
  for (unsigned round = 0; round < 3; round++) {
    values[T] = T * round;
    barrier.arrive_and_wait();
    out[ID] += values[63 - T];
    barrier.wait(barrier.arrive());
  }
}

__device__ __align__(16) unsigned words[4] = {0x11111111, 0x22222222, 0x33333333, 0x44444444};
KERNEL(asynchronous_copies) {
  __shared__ uint4 copies[64];
  if (T % 2) __pipeline_memcpy_async(&copies[T], words, 16);
  else __pipeline_memcpy_async(&copies[T], words, 16, 6);
  __pipeline_commit();
  __pipeline_wait_prior(0);
  __syncthreads();
  out[ID] = copies[T ^ 1].x + copies[T ^ 1].z;
}

KERNEL(atomics) {
  __shared__ unsigned counters[5];
  __shared__ double real;
  __shared__ unsigned long long wide;
  __shared__ __half2 halves;
  if (T < 5) counters[T] = 0;
  if (T == 0) real = wide = 0, halves = __floats2half2_rn(0, 0);
  __syncthreads();
  atomicInc(&counters[0], 9), atomicDec(&counters[1], 9), atomicMax((int *)&counters[2], 20 - int(T)), atomicXor(&counters[3], T + 1);
  atomicCAS(&counters[4], 0, 7), atomicAdd(&real, 0.5), atomicAdd(&wide, 1ull << 31), atomicAdd(&halves, __floats2half2_rn(1, 2));
  __syncthreads();
  out[ID] = T < 5 ? counters[T] : T == 5 ? real : T == 6 ? wide >> 32 : __high2float(halves);
}

KERNEL(vector_atomics) {
  float2 *sums = reinterpret_cast<float2 *>(out + 1024) + blockIdx.x;
  atomicAdd(sums, float2{1, 2});
  __syncthreads();
  out[ID] = T == 0 ? atomicAdd(sums, float2{0, 0}).y : 0;
}

__device__ int lock;
__device__ unsigned total;
KERNEL(spin_lock) {
  while (atomicCAS(&lock, 0, 1) != 0) {}
  __threadfence();
  const unsigned turn = total++;
  __threadfence();
  atomicExch(&lock, 0);
  out[turn] = turn;
}

__device__ volatile unsigned finished;
KERNEL(blocks_in_reverse) {
  if (T == 0) {
    while (finished != gridDim.x - 1 - blockIdx.x) {}
    __threadfence();
  }
  __syncthreads();
  out[ID] = blockIdx.x == gridDim.x - 1 ? T : out[ID + blockDim.x] + 1;
  __syncthreads();
  if (T == 0) {
    __threadfence();
    finished = gridDim.x - blockIdx.x;
  }
}

KERNEL(grid_barrier) {
  const unsigned count = gridDim.x * blockDim.x;
  out[ID] = ID;
  for (int round = 0; round < 3; round++) {
    cg::this_grid().sync();
    const unsigned next = out[(ID + 100) % count];
    cg::this_grid().sync();
    out[ID] = next;
  }
}

KERNEL(libraries) {
  using Scan = cub::BlockScan<unsigned, 64>;
  __shared__ Scan::TempStorage storage;
  unsigned before;
  Scan(storage).ExclusiveSum(T, before);
  const auto block = cg::this_thread_block();
  out[ID] = before + cg::reduce(cg::tiled_partition<8>(block), T, cg::greater<unsigned>()) + cg::reduce(cg::tiled_partition<64>(block), 1u, cg::plus<unsigned>());
}

KERNEL(heap) {
  unsigned *cells = new unsigned[T + 1];
  for (unsigned i = 0; i <= T; i++) cells[i] = ID;
  __syncthreads();
  out[ID] = cells[0] + cells[T];
  delete[] cells;
}

KERNEL(prints) {
  if (T < 2) printf("%d|%5u|%-4x|%.2f|%s|%c|%lld|%%|%e|%g|%.3d|%hd|%.*f|%a\n", -int(blockIdx.x), T, 255, 2.5f, "text", 'z', -(1ll << 40), 1234.5, 1e-5, 6, 70000, 2, 3.14159, 0.5);
}

KERNEL(shapes) {
  const unsigned block = (blockIdx.z * gridDim.y + blockIdx.y) * gridDim.x + blockIdx.x;
  const unsigned thread = (threadIdx.z * blockDim.y + threadIdx.y) * blockDim.x + threadIdx.x;
  unsigned lane;
  asm("mov.u32 %0, %%laneid;" : "=r"(lane));
  out[block * blockDim.x * blockDim.y * blockDim.z + thread] = 1000 * (block + 1) + lane;
}

KERNEL(gives_up_waiting) {
  unsigned tries = 0;
  while (tries < 20000 && atomicAdd(out + 1, 0) == 0) tries++;
  out[0] = tries;
}

KERNEL(racy_sum) {
  for (int i = 0; i < 300; i++) out[T % 4] = out[(T + 1) % 4] * 31 + ID;
}

KERNEL(tickets) { out[1 + ID] = atomicAdd(out, 1); }

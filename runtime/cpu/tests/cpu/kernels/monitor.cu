// A comment after a statement is the name by which monitor.rs knows it.
#include <cooperative_groups.h>
#include <cuda/atomic>
#include <cuda_awbarrier_primitives.h>
#include <cuda_pipeline.h>

#define KERNEL(name) extern "C" __global__ void name(unsigned *data)
#define T threadIdx.x
#define B blockIdx.x
#define ID (blockIdx.x * blockDim.x + threadIdx.x)

// The test chooses a variant of a kernel through these.
enum Width { None, Block, Device };
__device__ Width first, second;
__device__ unsigned flag, sink[4096];

__device__ void fence(Width width) {
  if (width == Block) __threadfence_block();  // block fence
  if (width == Device) __threadfence();
}

KERNEL(neighbours) {
  __shared__ unsigned cells[65];
  cells[T] = 0;  // write
  if (first == Block) __syncwarp();
  if (first == Device) __syncthreads();
  data[ID] = cells[(T + 1) % 64];  // read
}

KERNEL(half_warps) {
  __shared__ unsigned cells[32];
  cells[T] = T;  // write
  __syncwarp(0xffffu << (T & 16));
  data[T] = cells[T ^ 1];
  data[T] += cells[T ^ 16];  // far read
}

KERNEL(bytes) {
  reinterpret_cast<char *>(data)[ID] = 1;  // byte
  if (first != None && ID == 0) sink[0] = reinterpret_cast<short *>(data)[32];  // pair
}

KERNEL(several_races) {
  data[0] = 7;  // same
  data[1] = T / 63;  // different
  if (T == 0) data[2 + B / 2] = B;  // blocks
}

KERNEL(long_interval) {
  if (T == 0) sink[0] = data[0];  // early read
  for (int i = 0; i < 5000; i++) sink[1 + T] += data[1 + i];
  if (T == 40) data[0] = 1;  // late write
}

KERNEL(counters) {
  if (first == Block) atomicAdd_block(data, 1);  // narrow add
  else atomicAdd(data, 1);  // add
  if (second != None && ID == 0) sink[0] = data[0];  // read
}

KERNEL(message) {
  if (T != 0) return;
  if (B == 0) {
    data[0] = 1;  // write
    fence(first);
    atomicExch(&flag, 1);  // signal
  } else {
    while (atomicAdd(&flag, 0) == 0) {}  // wait
    fence(second);
    sink[0] = data[0];  // read
  }
}

KERNEL(volatile_message) {
  volatile unsigned *shared = data;
  if (ID == 0) {
    shared[0] = 1;  // write
    fence(first);
    shared[1] = 1;
  } else if (B == 1 && T == 0) {
    while (shared[1] == 0) {}
    sink[0] = shared[0];  // read
  }
}

template <cuda::thread_scope Scope> __device__ void hand_over(unsigned *data, cuda::memory_order order) {
  cuda::atomic_ref<unsigned, Scope> ready(flag);
  if (B == 0) data[T] = 1;  // write
  __syncthreads();
  if (ID == 0) ready.store(1, cuda::memory_order_release);  // signal
  if (B == 1 && T == 0) while (!ready.load(order)) {}  // wait
  __syncthreads();
  if (B == 1) sink[T] = data[63 - T];  // read
}

KERNEL(acquire_release) {
  const auto order = second == None ? cuda::memory_order_relaxed : cuda::memory_order_acquire;
  if (first == Block) hand_over<cuda::thread_scope_block>(data, order);
  else hand_over<cuda::thread_scope_device>(data, order);
}

KERNEL(relay) {
  if (T % 32 != 0) return;
  const unsigned turn = ID / 32;
  while (atomicAdd(&flag, 0) != turn) {}
  fence(turn == 1 ? first : Device);
  if (turn == 0) data[0] = 1;  // write
  if (turn == 3) sink[0] = data[0];  // read
  fence(Block);
  atomicExch(&flag, turn + 1);
}

KERNEL(last_block) {
  __shared__ bool is_last;
  data[ID] = 1;  // write
  fence(first);
  __syncthreads();
  if (T == 0) is_last = atomicInc(&flag, ~0u) == gridDim.x - 1;  // ticket
  __syncthreads();
  if (!is_last) return;
  __threadfence();
  for (unsigned block = 0; block < gridDim.x; block++) sink[T] += data[block * blockDim.x + T];  // read
  if (T == 0) flag = 0;
}

__device__ void take(Width width) {
  while (atomicCAS(&flag, 0, 1) != 0) {}  // lock
  fence(width);
}

__device__ void give_back() {
  __threadfence();
  atomicExch(&flag, 0);  // unlock
}

// In the default schedule block 0 comes first, and then the lock orders the two.
KERNEL(careless_first) {
  if (T != 0) return;
  take(B == 0 ? first : Device);
  if (B == 0) data[0] = 1;  // careless
  else data[0] = 2;  // careful
  give_back();
}

KERNEL(write_before_lock) {
  if (T != 0) return;
  if (B == 0) data[0] = 1;  // unlocked
  take(Device);
  if (B == 1) sink[0] = data[0];  // locked
  give_back();
}

KERNEL(initialised_then_locked) {
  if (T != 0) return;
  if (B == 0) {
    data[0] = 1;  // initialise
    __threadfence();
    atomicExch(&data[1], 1);
    return;
  }
  while (atomicAdd(&data[1], 0) == 0) {}
  take(Device);
  data[0] = 2;  // locked
  give_back();
}

KERNEL(block_holds_lock) {
  if (T == 0) take(Device);
  __syncthreads();
  data[(T + B) % 64] += 1;
  __syncthreads();
  if (T == 0) give_back();
}

KERNEL(divergent_barriers) {
  if (T >= 48) return;
  if (T < 32) __syncthreads();  // low
  else __syncthreads();  // high
}

__device__ __forceinline__ void put(unsigned *cell) { *cell = T; }
__device__ __forceinline__ void put_second(unsigned *cells) { put(cells + 1); }

KERNEL(inlined_by_force) {
  put(data);  // direct
  put_second(data);  // nested
  data[2] = T;  // own
}

KERNEL(race_then_fault) {
  data[0] = T;  // write
  data[T << 20] = 0;  // fault
}

KERNEL(partly_covered) {
  if (ID == 70) data[5000] = 1;  // one thread
  if (ID == 1000) data[1] = 1;  // no thread
  sink[ID] = data[100 + ID];  // all threads
}

// Two stages of a pipeline. `first` says where the wait is, and `second` whether it is for both.
KERNEL(pipeline) {
  __shared__ unsigned stages[2][64];
  for (int stage = 0; stage < 2; stage++) {
    __pipeline_memcpy_async(&stages[stage][T], &data[T], 4);  // copy
    __pipeline_commit();
  }
  if (first == Device) __pipeline_wait_prior(second == Device ? 0 : 1);
  __syncthreads();
  if (first == Block) __pipeline_wait_prior(0);
  sink[T] = stages[0][63 - T];  // older
  sink[T] += stages[1][63 - T];  // newer
  __syncthreads();
  __pipeline_wait_prior(0);
}

KERNEL(first_guess) {
  unsigned seen = data[B / 8], guess;
  if (first != None) sink[ID] = data[1];  // plain read
  do guess = seen, seen = atomicCAS(&data[B / 8], guess, guess * 3 + 1);
  while (seen != guess);
  atomicCAS(data + 1, seen, 0);  // swap
}

KERNEL(no_guess_and_no_wait) {
  if (ID == 40) atomicAdd(data, 1);  // update
  if (ID == 0) atomicCAS(data + 1, data[0], 1);  // single try
  volatile unsigned *cells = data + 2;
  if (ID == 41) cells[1] = 1;  // volatile store
  for (unsigned i = 0, hits = 0; ID == 1 && i < B + 2; i++) {
    if (cells[i]) hits++;  // search
    if (hits > 5) break;
  }
}

KERNEL(wide_tile) {
  namespace cg = cooperative_groups;
  const auto tile = cg::tiled_partition<64>(cg::this_thread_block());
  data[ID] = tile.shfl(T, 3) + tile.any(T == 5);
}

KERNEL(waits_with_a_limit) {
  volatile unsigned *ready = &flag;
  if (ID == 64) data[0] = 1, __threadfence(), atomicExch(&flag, 1);
  if (ID != 0) return;
  for (int tries = 0; *ready == 0 && ++tries < 100000;) {}
  for (bool done = false; !done;)
    if (*ready) done = true;
  for (unsigned next = 0; next < 1 + B;)
    if (ready[next]) next++;
  __threadfence();
  data[1] = data[0];
}

KERNEL(tracked_copy) {
  __shared__ unsigned cells[64];
  __shared__ __mbarrier_t arrivals;
  if (T == 0) __mbarrier_init(&arrivals, 64);
  __syncthreads();
  __pipeline_memcpy_async(&cells[T], &data[T], 4);  // copy
  __pipeline_arrive_on(&arrivals);
  const auto token = __mbarrier_arrive(&arrivals);
  __syncthreads();
  if (first == Block) sink[T] = cells[63 - T];  // early read
  if (first == Device) data[63 - T] = 1;  // early write
  __syncthreads();
  while (!__mbarrier_test_wait(&arrivals, token)) {}
  sink[T] = cells[63 - T];
}

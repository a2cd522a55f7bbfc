// Atomics, fences, flags and locks.
#include <cuda/atomic>

__device__ int flag, lock;
__device__ unsigned arrived;

__global__ void histogram(int *bins, const int *in) {
  __shared__ int own[64];
  for (int i = threadIdx.x; i < 64; i += blockDim.x) own[i] = 0;
  __syncthreads();
  atomicAdd_block(&own[in[blockIdx.x * blockDim.x + threadIdx.x]], 1);
  __syncthreads();
  for (int i = threadIdx.x; i < 64; i += blockDim.x) atomicAdd(bins + i, own[i]);
}

// ldls: block=32 grid=2
__global__ void block_scope(int *count) {
  atomicAdd_block(count, 1); // error[scoped-race]
}

// ldls: block=32 grid=2
__global__ void atomic_references(int *wide, int *narrow) {
  cuda::atomic_ref<int, cuda::thread_scope_device>(*wide).fetch_add(1, cuda::memory_order_relaxed);
  cuda::atomic_ref<int, cuda::thread_scope_block>(*narrow).fetch_add(1, cuda::memory_order_relaxed); // error[scoped-race]
}

// ldls: block=32 grid=1
__global__ void plain_beside_atomic(int *count) {
  if (threadIdx.x == 0) *count = 0;
  atomicAdd(count, 1); // error[data-race]
}

__global__ void append(int *queue, int *size, const int *in) {
  int item = in[blockIdx.x * blockDim.x + threadIdx.x];
  if (item) queue[atomicAdd(size, 1)] = item; // assumes: only grows
}

__global__ void append_too_much(int *queue, int *size) {
  int at = atomicAdd(size, 1);
  queue[at] = threadIdx.x;
  queue[at + 1] = threadIdx.x; // warning[data-race]
}

// ldls: block=64 grid=4
__global__ void append_by_block(int *queue, int *size) {
  __shared__ int start;
  if (threadIdx.x == 0) start = atomicAdd(size, 64);
  __syncthreads();
  queue[start + threadIdx.x] = threadIdx.x;
}

// ldls: block=1 grid=2
__global__ void hand_over(int *data, int *out) {
  if (blockIdx.x == 0) {
    *data = 1;
    __threadfence();
    atomicExch(&flag, 1);
  } else {
    while (atomicAdd(&flag, 0) == 0) {}
    __threadfence();
    *out = *data;
  }
}

// ldls: block=1 grid=2
__global__ void hand_over_with_block_fence(volatile int *data, int *out) {
  if (blockIdx.x == 0) {
    *data = 1;
    __threadfence_block();
    atomicExch(&flag, 1);
  } else {
    while (atomicAdd(&flag, 0) == 0) {}
    *out = *data; // warning[scoped-race]
  }
}

// ldls: block=1 grid=2
__global__ void hand_over_without_fence(volatile int *data, int *out) {
  if (blockIdx.x == 0) {
    *data = 1;
    atomicExch(&flag, 1);
  } else {
    while (atomicAdd(&flag, 0) == 0) {}
    *out = *data; // warning[data-race]: no fence comes before
  }
}

// The awaited word is the data, so nothing needs a fence.
// ldls: block=1 grid=2
__global__ void hand_over_in_the_flag(int *out) {
  volatile int *word = &flag;
  if (blockIdx.x == 0) {
    *word = 7;
  } else {
    int seen;
    do { seen = *word; } while (seen == 0);
    *out = seen;
  }
}

// ldls: block=1 grid=2
__global__ void volatile_flag_without_fence(int *data, int *out) {
  volatile int *word = &flag;
  if (blockIdx.x == 0) {
    *data = 1;
    *word = 1;
  } else {
    while (*word == 0) {}
    *out = *data; // warning[data-race]: no fence comes before
  }
}

// ldls: block=32 grid=2
__global__ void release_and_acquire(int *data, int *out, cuda::atomic<int, cuda::thread_scope_device> *ready) {
  if (blockIdx.x == 0) data[threadIdx.x] = 1;
  __syncthreads();
  if (blockIdx.x == 0 && threadIdx.x == 0) ready->store(1, cuda::memory_order_release);
  if (blockIdx.x == 1 && threadIdx.x == 0)
    while (ready->load(cuda::memory_order_acquire) == 0) {}
  __syncthreads();
  if (blockIdx.x == 1) out[threadIdx.x] = data[31 - threadIdx.x];
}

template <bool Acquires> __device__ bool is_last_block() {
  __shared__ bool is_last;
  __threadfence();
  __syncthreads();
  if (threadIdx.x == 0) {
    is_last = atomicInc(&arrived, gridDim.x) == gridDim.x - 1;
    if (Acquires) __threadfence();
  }
  __syncthreads();
  return is_last;
}

// ldls: block=32 grid=8
__global__ void last_block(int *partial, int *out) {
  if (threadIdx.x == 0) partial[blockIdx.x] = 1;
  if (is_last_block<true>() && threadIdx.x < 8) out[threadIdx.x] = partial[threadIdx.x];
}

// ldls: block=32 grid=8
__global__ void last_block_without_acquire(int *partial, int *out) {
  if (threadIdx.x == 0) partial[blockIdx.x] = 1;
  if (is_last_block<false>() && threadIdx.x < 8) out[threadIdx.x] = partial[threadIdx.x]; // warning[data-race]: no fence follows
}

// ldls: block=32 grid=2
__global__ void locked(int *count) {
  while (atomicCAS(&lock, 0, 1) != 0) {}
  __threadfence();
  *count += 1;
  __threadfence();
  atomicExch(&lock, 0);
}

// ldls: block=32 grid=2
__global__ void locked_by_retry(int *count) {
  for (bool done = false; !done;)
    if (atomicCAS(&lock, 0, 1) == 0) {
      __threadfence();
      *count += 1;
      __threadfence();
      atomicExch(&lock, 0);
      done = true;
    }
}

// ldls: block=32 grid=2
__global__ void lock_with_one_narrow_fence(int *count) {
  while (atomicCAS(&lock, 0, 1) != 0) {}
  __threadfence();
  *count += 1; // warning[scoped-race]
  __threadfence_block();
  atomicExch(&lock, 0);
}

// ldls: block=32 grid=1
__global__ void different_locks(int *count, int *locks) {
  while (atomicCAS(locks + threadIdx.x, 0, 1) != 0) {}
  __threadfence();
  *count += 1; // warning[data-race]
  __threadfence();
  atomicExch(locks + threadIdx.x, 0);
}

// ldls: block=32 grid=4
__global__ void released_by_all(int *lock, int *sum) {
  if (threadIdx.x == 0) {
    while (atomicCAS(lock, 0, 1) != 0) {}
    __threadfence();
    *sum += 1; // warning[data-race]
    __threadfence();
  }
  atomicExch(lock, 0);
}

// ldls: block=1 grid=4
__global__ void released_in_a_loop(int *lock, int *sums, int n) {
  while (atomicCAS(lock, 0, 1) != 0) {}
  __threadfence();
  for (int i = 0; i < n; i++) {
    sums[i] += 1; // warning[data-race]
    __threadfence();
    atomicExch(lock, 0);
  }
}

__device__ unsigned finished;

// ldls: block=1 grid=4
__global__ void last_block_resets_the_count() {
  if (atomicInc(&finished, gridDim.x) == gridDim.x - 1) finished = 0;
}

// The first guess of a compare-and-swap loop may be stale; any other plain read still races.
__device__ void atomic_maximum(float *address, float value) {
  int *bits = (int *)address;
  int old = *bits, assumed;
  do {
    assumed = old;
    old = atomicCAS(bits, assumed, __float_as_int(fmaxf(value, __int_as_float(assumed))));
  } while (assumed != old);
}

__global__ void first_guess(float *largest, const float *in) { atomic_maximum(largest, in[threadIdx.x]); } // assumes: first guess

__global__ void guess_in_each_try(unsigned *product) {
  unsigned old;
  do old = *product;
  while (atomicCAS(product, old, old * 3) != old);
}

__global__ void read_beside_a_swap(int *cells, int *out) {
  out[threadIdx.x] = cells[0]; // error[data-race]
  atomicCAS(cells, threadIdx.x, 1);
}

// ldls: block=64 grid=1
__global__ void read_that_is_no_guess(int *count, int *out) {
  out[threadIdx.x] = *count; // error[data-race]
  int old = 0, assumed;
  do { assumed = old; old = atomicCAS(count, assumed, assumed + 1); } while (old != assumed);
}

// ldls: block=64 grid=1
__global__ void guess_that_is_also_used(int *count, int *out) {
  int slot = *count, old = slot, assumed; // error[data-race]
  do { assumed = old; old = atomicCAS(count, assumed, assumed + 1); } while (old != assumed);
  out[threadIdx.x] = slot;
}

__global__ void guesses_of_floats(float *a, float *b, double *c, float *out) {
  float old;
  do old = *a;
  while (atomicCAS((int *)a, __float_as_int(old), __float_as_int(old * 2)) != __float_as_int(old));
  out[blockIdx.x * blockDim.x + threadIdx.x] = old;
  union { float real; unsigned bits; } seen, next;
  seen.real = *b;
  while (true) {
    next.real = seen.real + 1;
    unsigned found = atomicCAS((unsigned *)b, seen.bits, next.bits);
    if (found == seen.bits) break;
    seen.bits = found;
  }
  unsigned long long last = __double_as_longlong(*c), assumed;
  do {
    assumed = last;
    last = atomicCAS((unsigned long long *)c, assumed, assumed + 1);
  } while (last != assumed);
}

struct Stack { int head, next[1024]; };
__global__ void push(Stack *stack) {
  int old = stack->head, assumed;
  do {
    stack->next[threadIdx.x] = assumed = old;
    __threadfence();
    old = atomicCAS(&stack->head, assumed, threadIdx.x);
  } while (old != assumed);
}

// ldls: block=64 grid=4
__global__ void blocks_take_turns(int *turn, int *sums) {
  int seen = -1;
  while (__syncthreads_and(seen != blockIdx.x))
    if (threadIdx.x == 0) seen = atomicAdd(turn, 0);
  __threadfence();
  sums[threadIdx.x] += 1; // warning[data-race]
  __threadfence();
  __syncthreads();
  if (threadIdx.x == 0) atomicExch(turn, blockIdx.x + 1);
}

__global__ void guess_of_a_known_value(float *out, const float *in) {
  __shared__ float largest;
  if (threadIdx.x == 0) largest = 0;
  __syncthreads();
  atomic_maximum(&largest, in[threadIdx.x]);
}

// The poll ends, although the thread saw the flag cleared. Only the data lacks a fence.
// ldls: block=64 grid=1
__global__ void cleared_flag(int *out) {
  __shared__ volatile int flag;
  __shared__ int data;
  if (threadIdx.x == 0) flag = 0;
  __syncthreads();
  if (threadIdx.x == 0) data = 5, flag = 1;
  if (threadIdx.x == 32) {
    while (!flag) {}
    *out = data; // warning[data-race]
  }
}

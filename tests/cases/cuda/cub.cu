#include <cub/cub.cuh>

// ldls: block=128 grid=4
__global__ void two_sums(const float *in, float *out) {
  using Reduce = cub::BlockReduce<float, 128>;
  __shared__ typename Reduce::TempStorage storage;
  float a = Reduce(storage).Sum(in[threadIdx.x]);
  __syncthreads();
  float b = Reduce(storage).Reduce(a, cub::Max());
  if (threadIdx.x == 0) out[blockIdx.x] = a + b;
}

// ldls: block=128 grid=4
__global__ void storage_reused_at_once(const float *in, float *out) {
  typedef cub::BlockReduce<float, 128> Reduce;
  __shared__ Reduce::TempStorage storage;
  float a = Reduce(storage).Sum(in[threadIdx.x]); // warning[data-race]
  float b = Reduce(storage).Sum(a);
  if (threadIdx.x == 0) out[blockIdx.x] = a + b;
}

// ldls: block=128 grid=4
__global__ void load_scan_store(const int *in, int *out) {
  using Load = cub::BlockLoad<int, 128, 4, cub::BLOCK_LOAD_TRANSPOSE>;
  using Scan = cub::BlockScan<int, 128>;
  using Store = cub::BlockStore<int, 128, 4, cub::BLOCK_STORE_TRANSPOSE>;
  __shared__ union {
    Load::TempStorage load;
    Scan::TempStorage scan;
    Store::TempStorage store;
  } storage;
  int items[4];
  Load(storage.load).Load(in + 512 * blockIdx.x, items);
  __syncthreads();
  Scan(storage.scan).ExclusiveSum(items, items);
  __syncthreads();
  Store(storage.store).Store(out + 512 * blockIdx.x, items);
}

// ldls: block=128 grid=1
__global__ void collective_in_branch(float *out) {
  __shared__ cub::BlockReduce<float, 128>::TempStorage storage;
  if (threadIdx.x < 64) out[threadIdx.x] = cub::BlockReduce<float, 128>(storage).Sum(1.0f); // error[barrier-divergence]
}

// ldls: block=64 grid=1
__global__ void warp_transpose_is_no_barrier(const int *in, int *s, int *out) {
  using Load = cub::BlockLoad<int, 64, 2, cub::BLOCK_LOAD_WARP_TRANSPOSE>;
  int items[2];
  s[threadIdx.x] = 1;
  Load().Load(in, items);
  out[threadIdx.x] = s[63 - threadIdx.x]; // error[data-race]
}

struct Larger { __device__ int operator()(int a, int b) const { return max(a, b); } };
__device__ Larger larger;

// ldls: block=128 grid=1
__global__ void arguments_and_results(int *out, int *slots) {
  __shared__ int cells[128];
  cells[threadIdx.x] = 1;
  out[threadIdx.x] = cub::BlockReduce<int, 128>().Sum(cells[127 - threadIdx.x]); // error[data-race]
  int keys[1] = {0}, values[1] = {threadIdx.x}, highest;
  cub::BlockScan<int, 128>().InclusiveScan(1, highest, larger);
  cub::BlockRadixSort<int, 128, 1, int>().Sort(keys, values);
  slots[values[0]] = threadIdx.x; // warning[data-race]
}

struct Prefix {
  int total;
  __device__ int operator()(int sum) { return total += sum; }
};

// ldls: block=128 grid=1
__global__ void scan_with_a_prefix(int *out) {
  Prefix prefix = {threadIdx.x};
  int highest;
  cub::BlockScan<int, 128>().InclusiveScan(1, highest, larger, prefix);
  out[prefix.total] = threadIdx.x; // warning[data-race]
}

// Launches, cooperative groups, warp matrix functions, and the classes of Thrust
// and PyTorch that hold kernels' data.

enum { cudaSuccess, CUDA_SUCCESS = 0 };

struct dim3 {
  unsigned x, y, z;
  dim3(unsigned vx = 1, unsigned vy = 1, unsigned vz = 1) : x(vx), y(vy), z(vz) {}
  dim3(uint3 v) : x(v.x), y(v.y), z(v.z) {}
};

struct CUstream_st;
struct CUevent_st;
typedef CUstream_st *cudaStream_t;
typedef CUevent_st *cudaEvent_t;
enum { cudaStreamDefault, cudaStreamNonBlocking };
enum cudaMemcpyKind {
  cudaMemcpyHostToHost, cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost, cudaMemcpyDeviceToDevice, cudaMemcpyDefault,
};

enum cudaLaunchAttributeID {
  cudaLaunchAttributeIgnore, cudaLaunchAttributeAccessPolicyWindow, cudaLaunchAttributeCooperative,
  cudaLaunchAttributeSynchronizationPolicy, cudaLaunchAttributeClusterDimension,
  cudaLaunchAttributeClusterSchedulingPolicyPreference, cudaLaunchAttributeProgrammaticStreamSerialization,
};

struct cudaLaunchAttribute {
  cudaLaunchAttributeID id;
  struct {
    dim3 clusterDim;
    int programmaticStreamSerializationAllowed, cooperative, priority, clusterSchedulingPolicyPreference;
  } val;
};

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  unsigned long dynamicSmemBytes;
  cudaStream_t stream;
  cudaLaunchAttribute *attrs;
  unsigned numAttrs;
};

namespace cooperative_groups {

// Any group inside a block: a tile of `width` consecutive threads.
struct thread_group {
  unsigned width;
  // The width of the tile that it was cut from, or 0 for the block; and its own, likewise.
  unsigned parent, as_parent;
  template <class T> T same(T v) const { return __ldls_same_in_tile(width, v); }
  void sync() const { __ldls_sync_tile(width); }
  unsigned size() const { return width; }
  unsigned num_threads() const { return width; }
  unsigned thread_rank() const { return __ldls_thread_rank() % width; }
  unsigned meta_group_rank() const { return (parent ? __ldls_thread_rank() % parent : __ldls_thread_rank()) / width; }
  unsigned meta_group_size() const { return ((parent ? parent : __ldls_block_size()) + width - 1) / width; }
  template <class T> T shfl(T v, unsigned lane) const { return __shfl_sync(0xffffffff, v, lane, width); }
  template <class T> T shfl_up(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> T shfl_down(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> T shfl_xor(T v, unsigned) const { return __shfl_xor_sync(0xffffffff, v, 0); }
  template <class T> unsigned match_any(T) const { return __ldls_unknown<unsigned>(); }
  unsigned ballot(int) const { return __ldls_same_in_tile(width, 0u); }
  int any(int p) const { return ballot(p) != 0; }
  int all(int p) const { return ballot(p) != 0; }
};

struct thread_block : thread_group {
  thread_block() { width = __ldls_block_size(); parent = as_parent = 0; }
  void sync() const { __barrier_sync(0); }
  unsigned thread_rank() const { return __ldls_thread_rank(); }
  dim3 group_index() const { return dim3(blockIdx.x, blockIdx.y, blockIdx.z); }
  dim3 thread_index() const { return dim3(threadIdx.x, threadIdx.y, threadIdx.z); }
  dim3 group_dim() const { return dim3(blockDim.x, blockDim.y, blockDim.z); }
  dim3 dim_threads() const { return group_dim(); }
};

template <unsigned N, class Parent = void> struct thread_block_tile : thread_group {
  thread_block_tile(unsigned from = 0) { width = as_parent = N; parent = from; }
  template <unsigned M, class P> thread_block_tile(const thread_block_tile<M, P> &other) : thread_block_tile(other.parent) {}
};

template <unsigned N = 1024> struct block_tile_memory {};

// Whichever threads of a warp happen to be together.
struct coalesced_group {
  unsigned rank, count;
  static constexpr unsigned as_parent = 0;
  template <class T> T same(T) const { return __ldls_unknown<T>(); }
  coalesced_group() : rank(__ldls_unknown<unsigned char>()), count(__ldls_unknown<unsigned char>()) {}
  void sync() const { __ldls_sync_some(); }
  unsigned size() const { return count; }
  unsigned num_threads() const { return count; }
  unsigned thread_rank() const { return rank; }
  template <class T> T shfl(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> T shfl_up(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> T shfl_down(T, unsigned) const { return __ldls_unknown<T>(); }
  unsigned ballot(int) const { return __ldls_unknown<unsigned>(); }
};

struct grid_group {
  void sync() const { __ldls_sync_grid(); }
  static constexpr unsigned as_parent = 0;
  dim3 block_index() const { return dim3(blockIdx.x, blockIdx.y, blockIdx.z); }
  dim3 dim_blocks() const { return dim3(gridDim.x, gridDim.y, gridDim.z); }
  bool is_valid() const { return true; }
  unsigned long block_rank() const { return __ldls_block_rank(); }
  unsigned long num_blocks() const { return __ldls_grid_size(); }
  unsigned long thread_rank() const { return block_rank() * __ldls_block_size() + __ldls_thread_rank(); }
  unsigned long size() const { return num_blocks() * __ldls_block_size(); }
  unsigned long num_threads() const { return size(); }
};

struct cluster_group {
  struct arrival_token {};
  static constexpr unsigned as_parent = 0;
  static arrival_token barrier_arrive() { asm("barrier.cluster.arrive;"); return {}; }
  static void barrier_wait(arrival_token = {}) { asm("barrier.cluster.wait;"); }
  static void sync() { barrier_arrive(); __barrier_sync(0); barrier_wait(); }
  static unsigned block_rank() { return __clusterRelativeBlockRank(); }
  static unsigned num_blocks() { return __clusterSizeInBlocks(); }
  static dim3 block_index() { return __clusterRelativeBlockIdx(); }
  static dim3 dim_blocks() { return __clusterDim(); }
  static unsigned thread_rank() { return block_rank() * __ldls_block_size() + __ldls_thread_rank(); }
  static unsigned num_threads() { return num_blocks() * __ldls_block_size(); }
  static unsigned size() { return num_threads(); }
  template <class T> static T *map_shared_rank(T *own, int rank) { return (T *)__cluster_map_shared_rank(own, rank); }
};

cluster_group this_cluster() { return cluster_group(); }
thread_block this_thread_block() { return thread_block(); }
template <unsigned N> thread_block this_thread_block(block_tile_memory<N> &) { return thread_block(); }
grid_group this_grid() { return grid_group(); }
thread_block_tile<1> this_thread() { return thread_block_tile<1>(); }
coalesced_group coalesced_threads() { return coalesced_group(); }
template <class G> coalesced_group binary_partition(const G &, bool) { return coalesced_group(); }
template <class G> coalesced_group labeled_partition(const G &, int) { return coalesced_group(); }
template <unsigned N, class G> thread_block_tile<N> tiled_partition(const G &group) { return thread_block_tile<N>(group.as_parent); }
template <class G> thread_group tiled_partition(const G &group, unsigned width) { return {width, group.as_parent, width}; }
template <class G> void sync(const G &group) { group.sync(); }
template <unsigned N, class G> void wait_prior(const G &group) { __pipeline_wait_prior(N); group.sync(); }
template <class G> void wait(const G &group) { wait_prior<0>(group); }

LDLS_FUNCTOR(plus, +) LDLS_FUNCTOR(less, <) LDLS_FUNCTOR(greater, >) LDLS_FUNCTOR(bit_and, &) LDLS_FUNCTOR(bit_or, |)
template <class G, class T, class Op> T reduce(const G &group, T v, Op) { return group.same(v); }
template <class G, class T, class... Op> T inclusive_scan(const G &, T, Op... op) { return __ldls_unknown<T>(); }
template <class G, class T, class... Op> T exclusive_scan(const G &, T, Op... op) { return __ldls_unknown<T>(); }

// Which thread copies which byte is not specified, so any one stands for the group.
template <class G, class T, class U> void memcpy_async(const G &group, T *to, const U *from, unsigned long bytes) {
  if (group.thread_rank() == 0) __ldls_may_copy_async(to, from, bytes);
  __pipeline_commit();
}
template <class G, class T> void memcpy_async(const G &group, T *to, unsigned long room, const T *from, unsigned long count) {
  memcpy_async(group, to, from, min(room, count) * sizeof(T));
}

}

namespace nvcuda {
namespace wmma {

struct row_major {};
struct col_major {};
enum layout_t { mem_row_major, mem_col_major };
struct matrix_a { static constexpr int index = 0; };
struct matrix_b { static constexpr int index = 1; };
struct accumulator { static constexpr int index = 2; };

template <class Use, int M, int N, int K, class T, class Layout = void> struct fragment {
  static constexpr int rows = Use::index == 1 ? K : M;
  static constexpr int columns = Use::index == 0 ? K : N;
  static constexpr int layout = std::is_same<Layout, col_major>::value;
  static constexpr int num_elements = 8;
  T x[8];
};

// A warp moves a tile together; its first lane stands for it.
template <class F, class T> void load_matrix_sync(F &tile, const T *from, unsigned stride, int layout = F::layout) {
  __syncwarp();
  if (__ldls_thread_rank() % 32 == 0)
    for (int line = 0; line < (layout ? F::columns : F::rows); line++)
      __ldls_may_read(from + line * stride, layout ? F::rows : F::columns);
  __syncwarp();
}
template <class F, class T> void store_matrix_sync(T *to, const F &tile, unsigned stride, int layout) {
  __syncwarp();
  if (__ldls_thread_rank() % 32 == 0)
    for (int line = 0; line < (layout ? F::columns : F::rows); line++)
      __ldls_may_write(to + line * stride, layout ? F::rows : F::columns);
  __syncwarp();
}
template <class F, class T> void fill_fragment(F &tile, T) { __ldls_write(&tile, 1); }
template <class D, class... F> void mma_sync(D &result, F... operands) { __ldls_write(&result, 1); }

}
}

namespace thrust {
template <class T> using device_vector = std::vector<T>;
template <class T> using host_vector = std::vector<T>;
template <class T> void swap(T &a, T &b) { std::swap(a, b); }
template <class A, class B> using pair = std::pair<A, B>;
template <class A, class B> pair<A, B> make_pair(A first, B second) { return {first, second}; }
template <class T> T *raw_pointer_cast(T *pointer) { return pointer; }
}

namespace at { namespace torch {
template <class T, int N> struct __ldls_view {
  T *data;
  const int *strides;
  auto operator[](long i) const { return __ldls_view<T, N - 1>{data + i * strides[0], strides + 1}; }
};
template <class T> struct __ldls_view<T, 1> {
  T *data;
  const int *strides;
  T &operator[](long i) const { return data[i * strides[0]]; }
};
template <class T, int N, class Traits = void> struct PackedTensorAccessor32 {
  T *data;
  int sizes[N], strides[N];
  int size(int axis) const { return sizes[axis]; }
  int stride(int axis) const { return strides[axis]; }
  auto &operator[](long i) const { return __ldls_view<T, N>{data, strides}[i]; }
};
template <class T, int N, class Traits = void> using PackedTensorAccessor64 = PackedTensorAccessor32<T, N>;
} }

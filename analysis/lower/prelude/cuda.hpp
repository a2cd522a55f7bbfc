// dim3, cooperative groups, warp matrix functions and the Thrust containers that hold kernels' data.

enum { cudaSuccess, CUDA_SUCCESS = 0 };

struct dim3 {
  unsigned x, y, z;
  dim3(unsigned vx = 1, unsigned vy = 1, unsigned vz = 1) : x(vx), y(vy), z(vz) {}
  dim3(uint3 v) : x(v.x), y(v.y), z(v.z) {}
};

namespace cooperative_groups {

// Any group inside a block: a tile of `width` consecutive threads.
struct thread_group {
  unsigned width;
  void sync() const { __ldls_sync_tile(width); }
  unsigned size() const { return width; }
  unsigned num_threads() const { return width; }
  unsigned thread_rank() const { return __ldls_thread_rank() % width; }
  unsigned meta_group_rank() const { return __ldls_thread_rank() / width; }
  unsigned meta_group_size() const { return (__ldls_block_size() + width - 1) / width; }
  template <class T> T shfl(T v, unsigned lane) const { return __shfl_sync(0xffffffff, v, lane, width); }
  template <class T> T shfl_up(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> T shfl_down(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> T shfl_xor(T, unsigned) const { return __ldls_unknown<T>(); }
  template <class T> unsigned match_any(T) const { return __ldls_unknown<unsigned>(); }
  unsigned ballot(int) const { return __ldls_same_in_tile(width, 0u); }
  int any(int p) const { return ballot(p) != 0; }
  int all(int p) const { return ballot(p) != 0; }
};

struct thread_block : thread_group {
  thread_block() { width = __ldls_block_size(); }
  void sync() const { __syncthreads(); }
  unsigned thread_rank() const { return __ldls_thread_rank(); }
  dim3 group_index() const { return dim3(blockIdx.x, blockIdx.y, blockIdx.z); }
  dim3 thread_index() const { return dim3(threadIdx.x, threadIdx.y, threadIdx.z); }
  dim3 group_dim() const { return dim3(blockDim.x, blockDim.y, blockDim.z); }
  dim3 dim_threads() const { return group_dim(); }
};

template <unsigned N, class Parent = void> struct thread_block_tile : thread_group {
  thread_block_tile() { width = N; }
  template <unsigned M, class P> thread_block_tile(const thread_block_tile<M, P> &) { width = N; }
};

template <unsigned N = 1024> struct block_tile_memory {};

// Whichever threads of a warp happen to be together.
struct coalesced_group {
  unsigned rank, count;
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
  bool is_valid() const { return true; }
  unsigned long block_rank() const { return __ldls_block_rank(); }
  unsigned long num_blocks() const { return __ldls_grid_size(); }
  unsigned long thread_rank() const { return block_rank() * __ldls_block_size() + __ldls_thread_rank(); }
  unsigned long size() const { return num_blocks() * __ldls_block_size(); }
  unsigned long num_threads() const { return size(); }
};

thread_block this_thread_block() { return thread_block(); }
template <unsigned N> thread_block this_thread_block(block_tile_memory<N> &) { return thread_block(); }
grid_group this_grid() { return grid_group(); }
thread_block_tile<1> this_thread() { return thread_block_tile<1>(); }
coalesced_group coalesced_threads() { return coalesced_group(); }
template <class G> coalesced_group binary_partition(const G &, bool) { return coalesced_group(); }
template <class G> coalesced_group labeled_partition(const G &, int) { return coalesced_group(); }
template <unsigned N, class G> thread_block_tile<N> tiled_partition(const G &) { return thread_block_tile<N>(); }
template <class G> thread_group tiled_partition(const G &, unsigned width) { return {width}; }
template <class G> void sync(const G &group) { group.sync(); }
template <class G> void wait(const G &group) { group.sync(); }

template <class T = void> struct plus {};
template <class T = void> struct less {};
template <class T = void> struct greater {};
template <class T = void> struct bit_and {};
template <class T = void> struct bit_or {};
template <class G, class T, class Op> T reduce(const G &, T, Op) { return __ldls_unknown<T>(); }
template <class G, class T, class... Op> T inclusive_scan(const G &, T, Op... op) { return __ldls_unknown<T>(); }
template <class G, class T, class... Op> T exclusive_scan(const G &, T, Op... op) { return __ldls_unknown<T>(); }

// Which thread copies which byte is not specified, so any one stands for the group.
template <class G, class T, class U> void memcpy_async(const G &group, T *to, const U *from, unsigned long bytes) {
  if (group.thread_rank() == 0) {
    __ldls_may_read((const char *)from, bytes);
    __ldls_may_write((char *)to, bytes);
  }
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
template <class T> T *raw_pointer_cast(T *pointer) { return pointer; }
}

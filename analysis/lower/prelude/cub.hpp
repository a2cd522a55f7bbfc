// CUB's block and warp primitives. A block primitive passes values through its temporary storage
// around a barrier, and has none after its last read: that is why reusing the storage needs one.

namespace cub {

struct __ldls_slots { char slots[1024]; };

struct __ldls_collective {
  typedef __ldls_slots TempStorage;
  TempStorage *storage;
  __ldls_collective() : storage(nullptr) {}
  __ldls_collective(TempStorage &given) : storage(&given) {}
  void exchange() const {
    __ldls_may_write(storage->slots + __ldls_thread_rank(), 1);
    __syncthreads();
    __ldls_may_read(storage->slots, 1024);
  }
  // Algorithms 3 and 5 go through the whole storage, and 4 through each warp's part of it.
  void transpose(int algorithm) const {
    if (algorithm == 3 || algorithm == 5) exchange();
    if (algorithm != 4) return;
    __ldls_may_write(storage->slots + __ldls_thread_rank(), 1);
    __syncwarp();
    __ldls_may_read(storage->slots + __ldls_thread_rank() / warpSize * warpSize, warpSize);
  }
};

#define LDLS_COLLECTIVE(name)                             \
  name() { __shared__ __ldls_slots own; storage = &own; } \
  name(__ldls_slots &given) : __ldls_collective(given) {}
// A scan's operator comes after any first value. A total or a prefix functor may follow it, and changes.
#define LDLS_SCAN(kind, exchange)                                                                \
  template <class I, class O> void kind##Sum(I, O &result) { exchange; __ldls_write(&result, 1); } \
  template <class I, class O, class A> void kind##Sum(I, O &result, A &total) { kind##Sum(0, result); __ldls_write(&total, 1); } \
  template <class I, class O, class A> void kind##Scan(I, O &result, A) { kind##Sum(0, result); } \
  template <class I, class O, class A, class B> void kind##Scan(I, O &result, A, B &last) {      \
    kind##Sum(0, result);                                                                        \
    if (!std::is_same<A, T>::value) __ldls_write(&last, 1);                                      \
  }                                                                                              \
  template <class I, class O, class A, class B, class C> void kind##Scan(I, O &result, A, B, C &total) { kind##Sum(0, result, total); }
// A second array holds the values, or takes the result.
#define LDLS_PERMUTE(name)                                                                       \
  template <class V> void name(V &items, int = 0, int = 0) { exchange(); __ldls_write(&items, 1); } \
  template <class V, class W, int N> void name(V &items, W (&more)[N], int = 0, int = 0) { name(items); __ldls_write(&more, 1); }

struct Sum {};
struct Max {};
struct Min {};
struct ArgMax {};
struct ArgMin {};
template <class K, class V> struct KeyValuePair { K key; V value; };
enum { BLOCK_LOAD_DIRECT, BLOCK_LOAD_STRIPED, BLOCK_LOAD_VECTORIZE, BLOCK_LOAD_TRANSPOSE, BLOCK_LOAD_WARP_TRANSPOSE,
       BLOCK_LOAD_WARP_TRANSPOSE_TIMESLICED };
enum { BLOCK_STORE_DIRECT, BLOCK_STORE_STRIPED, BLOCK_STORE_VECTORIZE, BLOCK_STORE_TRANSPOSE, BLOCK_STORE_WARP_TRANSPOSE,
       BLOCK_STORE_WARP_TRANSPOSE_TIMESLICED };

template <class T, int... Options> struct BlockReduce : __ldls_collective {
  LDLS_COLLECTIVE(BlockReduce)
  template <class... A> T Sum(A... args) { exchange(); return __ldls_unknown<T>(); }
  template <class... A> T Reduce(A... args) { return Sum(); }
  template <int Items> T Sum(T (&items)[Items]) { __ldls_read(items, Items); exchange(); return __ldls_unknown<T>(); }
  template <int Items, class F> T Reduce(T (&items)[Items], F) { return Sum<Items>(items); }
};

template <class T, int... Options> struct BlockScan : __ldls_collective {
  LDLS_COLLECTIVE(BlockScan)
  LDLS_SCAN(Exclusive, exchange()) LDLS_SCAN(Inclusive, exchange())
};

template <class T, class... Options> struct BlockRadixSort : __ldls_collective {
  LDLS_COLLECTIVE(BlockRadixSort)
  LDLS_PERMUTE(Sort) LDLS_PERMUTE(SortDescending) LDLS_PERMUTE(SortBlockedToStriped)
};

template <class T, int... Options> struct BlockExchange : __ldls_collective {
  LDLS_COLLECTIVE(BlockExchange)
  LDLS_PERMUTE(BlockedToStriped) LDLS_PERMUTE(StripedToBlocked)
};

// Algorithms 1 and 3 touch memory striped over the block, and 4 and 5 striped over each warp.
#define LDLS_EACH_ITEM(access)                                                                   \
  for (int i = 0; i < Items; i++) {                                                              \
    int rank = __ldls_thread_rank(), at = rank * Items + i;                                      \
    if (Algorithm == 1 || Algorithm == 3) at = i * Threads + rank;                               \
    if (Algorithm > 3) at = rank / warpSize * warpSize * Items + i * warpSize + rank % warpSize; \
    if (at < valid) access(data + at, 1);                                                        \
  }

template <class T, int Threads, int Items, int Algorithm = 0, int... Options> struct BlockLoad : __ldls_collective {
  LDLS_COLLECTIVE(BlockLoad)
  template <class U, class V, class... A> void Load(const U *data, V &items, int valid, A... fill) {
    LDLS_EACH_ITEM(__ldls_read)
    transpose(Algorithm);
    __ldls_write(&items, 1);
  }
  template <class U, class V> void Load(const U *data, V &items) { Load(data, items, Threads * Items); }
};

template <class T, int Threads, int Items, int Algorithm = 0, int... Options> struct BlockStore : __ldls_collective {
  LDLS_COLLECTIVE(BlockStore)
  template <class U, class V> void Store(U *data, V &items, int valid = Threads * Items) {
    transpose(Algorithm);
    LDLS_EACH_ITEM(__ldls_write)
  }
};

// `place` is that of a thread's item `i`.
#define LDLS_DIRECT(kind, head, place)                                                                    \
  template <head class T, class U, int Items, class... A>                                                 \
  void LoadDirect##kind(int rank, const T *data, U (&items)[Items], int valid = 1 << 30, A... fill) {     \
    for (int i = 0; i < Items; i++) if (place < valid) __ldls_read(data + place, 1);                      \
    __ldls_write(items, Items);                                                                           \
  }                                                                                                       \
  template <head class T, class U, int Items>                                                             \
  void StoreDirect##kind(int rank, T *data, U (&items)[Items], int valid = 1 << 30) {                     \
    __ldls_read(items, Items);                                                                            \
    for (int i = 0; i < Items; i++) if (place < valid) __ldls_write(data + place, 1);                     \
  }
#define LDLS_THREADS int Threads,
LDLS_DIRECT(Blocked, , rank * Items + i)
LDLS_DIRECT(Striped, LDLS_THREADS, i * Threads + rank)

enum { LOAD_DEFAULT, LOAD_CA, LOAD_CG, LOAD_CS, LOAD_CV, LOAD_LDG, LOAD_VOLATILE };
enum { STORE_DEFAULT, STORE_WB, STORE_CG, STORE_CS, STORE_WT, STORE_VOLATILE };
template <int How, class T> T ThreadLoad(const T *from) {
  if constexpr (How == LOAD_CV || How == LOAD_VOLATILE) return *(const volatile T *)from;
  else return *from;
}
template <int How, class T, class V> void ThreadStore(T *to, V value) {
  if constexpr (How == STORE_VOLATILE) *(volatile T *)to = value;
  else *to = value;
}

template <class T, int... Options> struct WarpReduce : __ldls_collective {
  LDLS_COLLECTIVE(WarpReduce)
  template <class... A> T Sum(A... args) { return __ldls_unknown<T>(); }
  template <class... A> T Reduce(A... args) { return Sum(); }
};

template <class T, int... Options> struct WarpScan : __ldls_collective {
  LDLS_COLLECTIVE(WarpScan)
  LDLS_SCAN(Exclusive, ) LDLS_SCAN(Inclusive, )
};

unsigned LaneId() { return __ldls_thread_rank() % warpSize; }
void CTA_SYNC() { __syncthreads(); }

}

template <int N> __device__ typename std::enable_if<(N <= 32)>::type wait() { __syncwarp(); }
template <int N> __device__ std::enable_if_t<(N > 32)> wait() { __syncthreads(); }

// ldls: block=64 grid=1
__global__ void enabled_overload(int *s, int *out) {
  s[threadIdx.x] = 1;
  wait<64>();
  out[threadIdx.x] = s[63 - threadIdx.x];
}

template <bool Safe> requires Safe __device__ void bump(int *p) { atomicAdd(p, 1); }
template <bool Safe> requires(!Safe) __device__ void bump(int *p) { *p += 1; }

// ldls: block=64 grid=1
__global__ void constrained_overload(int *sum) {
  bump<false>(sum); // info[not-analyzed]: which overload
}

__device__ void add(int *p, std::true_type) { atomicAdd(p, 1); }
__device__ void add(int *p, std::false_type) { *p += 1; } // error[data-race]

// ldls: block=64 grid=1
__global__ void tagged_overload(int *sum) { add(sum, std::is_same<half, __nv_bfloat16>{}); }

template <int Tag> __device__ int exchange(int value) {
  __shared__ int slots[64];
  slots[threadIdx.x] = value;
  __syncthreads();
  return slots[63 - threadIdx.x];
}

// ldls: block=64 grid=1
__global__ void an_array_for_each_instance(int *out) { out[threadIdx.x] = exchange<1>(exchange<0>(1)); }

// ldls: block=64 grid=1
__global__ void guessed_size(Elsewhere *items) {
  ((char *)items)[threadIdx.x * (16 / sizeof(Elsewhere))] += 1; // warning[data-race]
}

// ldls: block=64 grid=4
__global__ void accessor(torch::PackedTensorAccessor32<float, 2, torch::RestrictPtrTraits> a,
                         torch::PackedTensorAccessor32<float, 2, torch::RestrictPtrTraits> b) {
  a[blockIdx.x][threadIdx.x] += 1;
  b[blockIdx.x][0] += 1; // error[data-race]
}

template <class... Values> __device__ int swap_with_partner(Values... values) {
  __shared__ int slots[64];
  slots[threadIdx.x] = (sizeof...(values) + ... + values);
  __syncthreads();
  return slots[63 - threadIdx.x]; // error[data-race]
}

// ldls: block=64 grid=1
__global__ void one_array_for_both_calls(int *out, int a, int b) {
  out[threadIdx.x] = swap_with_partner(a);
  out[threadIdx.x] += swap_with_partner(b);
}

// The toolkit's templates of these names fit the arguments better, but are out of sight.
__device__ void reduce(float *to, float *, size_t) { *to = threadIdx.x; } // error[data-race]
__global__ void names_that_libraries_use_too(float *out) { reduce(out, out, 1); }

template <class T> __device__ void store_own(T *p) { p[threadIdx.x] = T(); }
template <> __device__ void store_own(float *p) { p[0] = threadIdx.x; }  // error[data-race]
__global__ void named_instance_of_a_deduced_specialisation(float *p) { store_own<float>(p); }

template <class T> __device__ void store_first(T *p, const int) { p[0] = threadIdx.x; }
template <> __device__ void store_first(float *p, int) { p[threadIdx.x] = 1; }
__global__ void specialisation_is_safe(float *p) { store_first<float>(p, 0); }

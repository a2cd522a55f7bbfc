// Indices that are not affine as written.

__global__ void grid_stride(float *out, size_t n) {
  for (size_t i = blockIdx.x * blockDim.x + threadIdx.x; i < n; i += gridDim.x * blockDim.x) out[i] += 1;
}

__global__ void block_stride_only(float *out, int n) {
  for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < n; i += blockDim.x) out[i] += 1; // error[data-race]
}

__global__ void rows(float *out, int width, int height) {
  int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y;
  if (x < width && y < height) out[y * width + x] += 1;
}

__global__ void pitched(char *out, size_t pitch, int width) {
  int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y;
  if (x < width) ((float *)(out + y * pitch))[x] += 1; // assumes: stays inside its row
}

__global__ void one_past_the_row(float *out, int width) {
  for (int x = 0; x <= width; x++) out[threadIdx.x * width + x] = x; // error[data-race]
}

__global__ void volume(float *out, int nx, int ny, int nz) {
  int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y, z = blockIdx.z;
  if (x < nx && y < ny) out[(z * ny + y) * nx + x] += 1;
}

__global__ void row_per_thread(float *out, int width) {
  int y = blockIdx.x * blockDim.x + threadIdx.x;
  out[y * width] = 0;
  for (int x = 1; x < width; x++) out[y * width + x] = out[y * width + x - 1];
}

__global__ void column_per_thread(float *out, int width, int height) {
  int x = blockIdx.x * blockDim.x + threadIdx.x;
  out[x] = 0;
  for (int y = 1; y < height; y++) out[y * width + x] = out[(y - 1) * width + x];
}

__global__ void transposed_by_division(const float *in, float *out, int rows, int columns) {
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i < rows * columns) out[i % columns * rows + i / columns] = in[i];
}

__global__ void channels(float *out, int channels, int height, int width, int total) {
  for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < total; i += gridDim.x * blockDim.x) {
    int w = i % width, h = i / width % height, c = i / width / height % channels, n = i / width / height / channels;
    out[((n * channels + c) * height + h) * width + w] += 1;
  }
}

__global__ void walking_pointer(float *out, int n) {
  float *p = out + blockIdx.x * blockDim.x + threadIdx.x;
  for (int t = 0; t < n; t++, p += gridDim.x * blockDim.x) *p += 1;
}

// ldls: block=256 grid=1
__global__ void bitonic() {
  __shared__ int s[256];
  for (unsigned size = 2; size <= 256; size <<= 1)
    for (unsigned gap = size / 2; gap > 0; gap >>= 1) {
      unsigned partner = threadIdx.x ^ gap;
      if (partner > threadIdx.x && s[threadIdx.x] > s[partner]) {
        int t = s[threadIdx.x];
        s[threadIdx.x] = s[partner];
        s[partner] = t;
      }
      __syncthreads();
    }
}

// ldls: block=64 grid=1
__global__ void both_partners_write() {
  __shared__ int s[64];
  s[threadIdx.x] = s[threadIdx.x ^ 4]; // error[data-race]
}

// ldls: block=64 grid=1
__global__ void shuffled_bits(const unsigned char *in) {
  __shared__ unsigned char bins[64 * 64];
  unsigned column = (threadIdx.x & 15) << 2 | (threadIdx.x & 48) >> 4;
  bins[column + 64 * (in[threadIdx.x] & 63)]++;
}

// ldls: block=64 grid=1
__global__ void squares(int *out) {
  out[threadIdx.x * threadIdx.x] += 1;
}

// ldls: block=64 grid=1
__global__ void unsigned_wraps(int *out) {
  unsigned left = threadIdx.x - 1;
  if (left >= 63) out[0] += 1;
  if (left >= 62) out[1] += 1; // error[data-race]
}

// ldls: block=512 grid=1
__global__ void narrow_index(int *out) {
  unsigned char i = threadIdx.x;
  out[i] += 1; // error[data-race]
}

__global__ void scatter(int *out, const int *index) {
  out[index[threadIdx.x]] = threadIdx.x; // warning[data-race]
}

__global__ void uniform_base(int *out, const int *start) {
  out[start[0] + threadIdx.x] += 1;
}

__global__ void unknown_distance(int *data, int distance) {
  data[threadIdx.x] = data[threadIdx.x + distance]; // warning[data-race]: when `distance` is
}

__global__ void fixed_block_size(int *out) {
  out[blockIdx.x * 128 + threadIdx.x] += 1; // warning[data-race]: a block has 129 threads
}

__global__ void __launch_bounds__(128) bounded_block_size(int *out) {
  out[blockIdx.x * 128 + threadIdx.x] += 1;
}

__global__ void asserted_block_size(int *out) {
  assert(blockDim.x == 128);
  out[blockIdx.x * 128 + threadIdx.x] += 1;
}

// ldls: assume distance >= 1024
__global__ void assumed_distance(int *data, int distance) {
  data[threadIdx.x] = data[threadIdx.x + distance]; // assumes: distance >= 1024
}

// ldls: block=64 grid=1
__global__ void counted_per_thread(int *out, const int *in) {
  int count = 0;
  for (int i = 0; i < 100; i++)
    if (in[i] == threadIdx.x) out[threadIdx.x * 100 + count++] = i;
}

__global__ void channels_last(float *out, int channels, int height, int width, int total) {
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= total) return;
  int n = i / (channels * height * width), c = i / (height * width) % channels, h = i % (height * width) / width;
  out[((n * height + h) * width + i % width) * channels + c] += 1;
}

__global__ void segments(const int *start, float *weights) {
  int v = blockIdx.x * blockDim.x + threadIdx.x;
  for (int e = start[v]; e < start[v + 1]; e++) weights[e] /= 2; // assumes: the offsets in start ascend
}

__global__ void segments_that_touch(const int *start, float *weights) {
  int v = blockIdx.x * blockDim.x + threadIdx.x;
  for (int e = start[v]; e <= start[v + 1]; e++) weights[e] /= 2; // warning[data-race]
}

// ldls: block=64 grid=1
__global__ void byte_counter_wraps(int *out) {
  for (unsigned char i = 250; i != 2; i++)
    if (i < 2) out[0] = threadIdx.x; // error[data-race]
}

// ldls: block=64 grid=1
__global__ void widened_after_wrapping(int *out) {
  long left = threadIdx.x - 1;
  if (left < 0) out[0] = threadIdx.x;
  if (left > 1000 || left == 0) out[1] = threadIdx.x; // error[data-race]
}

// ldls: block=64 grid=1
__global__ void halves_of_a_key(int *low, int *high) {
  unsigned long long key = ((unsigned long long)threadIdx.x << 32) | 7;
  high[key >> 32] = threadIdx.x;
  low[(unsigned)key] = threadIdx.x; // error[data-race]: `low[7]`
}

// ldls: block=256 grid=1
__global__ void byte_read_as_signed(int *out) {
  unsigned char byte = threadIdx.x;
  if (*(signed char *)&byte < 0) out[0] = threadIdx.x; // error[data-race]
}

__global__ void channels_last(float *out, const float *in, int n, int channels, int height, int width) {
  for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < n; i += gridDim.x * blockDim.x) {
    int x = i % width, y = i / width % height, c = i / width / height % channels;
    out[((i / width / height / channels * height + y) * width + x) * channels + c] = in[i];
  }
}

__global__ void a_coordinate_left_out(float *out, int channels, int height, int width) {
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  out[(i / width / height / channels * height + i / width % height) * width + i % width] = i; // warning[data-race]
}

// ldls: block=16 grid=4
__global__ void tiles_that_overlap(int *out, int halo) {
  out[blockIdx.x * (16 - 2 * halo) + threadIdx.x] = blockIdx.x; // warning[data-race]
}

// Two of these overlap only if `total` misaligns one, and then the kernel faults.
// ldls: block=32 grid=4 total=100
__global__ void vectors_in_chunks(char *out, size_t total) {
  size_t size = (total + gridDim.x - 1) / gridDim.x, start = blockIdx.x * size;
  size = min(start + size, total) - start;
  for (int at = threadIdx.x * 16; at < size; at += blockDim.x * 16)
    *(uint4 *)(out + start + at) = make_uint4(blockIdx.x, 0, 0, 0); // warning[data-race]
}

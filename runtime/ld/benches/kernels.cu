// Race-free kernels on an n by n matrix.
#define KERNEL(name) extern "C" __global__ void name(float *out, const float *in, int n)

KERNEL(matmul) {
  __shared__ float a[16][16], b[16][16];
  int x = threadIdx.x, y = threadIdx.y, column = blockIdx.x * 16 + x, row = blockIdx.y * 16 + y;
  float sum = 0;
  for (int tile = 0; tile < n; tile += 16) {
    a[y][x] = in[row * n + tile + x];
    b[y][x] = in[(tile + y) * n + column];
    __syncthreads();
    for (int k = 0; k < 16; k++) sum += a[y][k] * b[k][x];
    __syncthreads();
  }
  out[row * n + column] = sum;
}

KERNEL(reduction) {
  __shared__ float s[256];
  int t = threadIdx.y * 16 + threadIdx.x, block = blockIdx.y * gridDim.x + blockIdx.x;
  s[t] = in[block * 256 + t];
  __syncthreads();
  for (int gap = 128; gap > 0; gap /= 2) {
    if (t < gap) s[t] += s[t + gap];
    __syncthreads();
  }
  if (t == 0) out[block] = s[0];
}

KERNEL(stencil) {
  int x = blockIdx.x * 16 + threadIdx.x, y = blockIdx.y * 16 + threadIdx.y;
  if (x > 0 && y > 0 && x < n - 1 && y < n - 1)
    out[y * n + x] = 0.2f * (in[y * n + x] + in[y * n + x - 1] + in[y * n + x + 1] +
                             in[(y - 1) * n + x] + in[(y + 1) * n + x]);
}

KERNEL(transpose) {
  __shared__ float tile[16][17];
  int x = threadIdx.x, y = threadIdx.y;
  tile[y][x] = in[(blockIdx.y * 16 + y) * n + blockIdx.x * 16 + x];
  __syncthreads();
  out[(blockIdx.x * 16 + y) * n + blockIdx.y * 16 + x] = tile[x][y];
}

KERNEL(nbody) {
  __shared__ float bodies[256];
  int t = threadIdx.y * 16 + threadIdx.x, i = (blockIdx.y * gridDim.x + blockIdx.x) * 256 + t;
  float own = in[i], force = 0;
  bodies[t] = in[t];
  __syncthreads();
  for (int j = 0; j < 256; j++) {
    float distance = bodies[j] - own;
    force += distance / (distance * distance + 0.1f);
  }
  out[i] = force;
}

// The helper is no part of the runtime API, whatever its name starts with.
dim3 cuda_blocks_for(size_t count);  // defined in another file
__global__ void wrap(int count, int w, float *dst) {
    int t = (blockIdx.x + blockIdx.y * gridDim.x) * blockDim.x + threadIdx.x;
    if (t < count) dst[t % w] = t;
}
void wrap_all(int count, int w, float *dst) { wrap<<<cuda_blocks_for(count), 512>>>(count, w, dst); }

// Spread over two blocks, the full size would take too many steps.
extern int unit_count;
__global__ void sweep(float *dst, const float *src, const int *order, int rows, int len) {
    for (int r = blockIdx.x * 16 + threadIdx.x / 32; r < rows; r += gridDim.x * 16)
        for (int c = threadIdx.x % 32; c < len; c += 32) dst[(long)order[r] * len + c] = src[(long)r * len + c] * 2;
}
void bench(float *dst, const float *src, const int *order) { sweep<<<2 * unit_count, 512>>>(dst, src, order, 65536, 3200); }

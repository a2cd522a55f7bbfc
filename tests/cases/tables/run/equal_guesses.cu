// Tiles do not overlap. If every integer is guessed alike, no thread is active.
__global__ void smooth(float *dst, const float *src, int steps, int len, int halo) {
    int inner = 256 - 2 * steps;
    int at = inner * blockIdx.x - halo + threadIdx.x;
    bool live = false;
    for (int s = 0; s < steps; s++) {
        live = threadIdx.x > s && threadIdx.x < 255 - s && at >= 0 && at < len;
        __syncthreads();
    }
    if (live) dst[at] = src[at] + threadIdx.x;
}
void smooth_all(float *dst, const float *src, int steps, int len, int tiles, int halo) {
    smooth<<<tiles, 256>>>(dst, src, steps, len, halo);
}

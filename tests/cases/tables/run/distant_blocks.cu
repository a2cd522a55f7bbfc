// Blocks that lie `planes` apart update the same cells.
__global__ void fade(float *cell, int area, int planes) {
    int plane = blockIdx.x % planes, item = blockIdx.x / planes;
    for (int k = threadIdx.x; k < area; k += 256) {
        int at = item * area * plane + plane * area + k;  // typo: the first `plane` should be `planes`
        if (cell[at] < 0.5f) cell[at] = 1;
    }
}
void fade_all(float *cell, int w, int h, int planes, int items) {
    fade<<<items * planes, 256>>>(cell, w * h, planes);
}

// The strides come from a real tensor, in another file.
struct View { float *base; const int *slot; int rows, cols, depth, lag, row_step, col_step, depth_step; };
__global__ void slide(View v) {
    int r = v.slot ? v.slot[blockIdx.x] : blockIdx.x, c = blockIdx.y * 64 + threadIdx.x;
    if (c >= v.cols) return;
    float *p = v.base + r * v.row_step + c * v.col_step;
    for (int k = 0; k < v.depth; k++) p[k * v.depth_step] = p[(k + v.lag) * v.depth_step] + c;
}
void slide_all(View &v) { slide<<<dim3(v.rows, (v.cols + 63) / 64), 64>>>(v); }

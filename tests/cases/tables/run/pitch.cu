// The caller, in another file, passes pitch_bits >= 32 * rows.
__global__ void flip_words(const unsigned *from, unsigned *to, int rows, int cols, int pitch_bits) {
    int t = blockIdx.x * blockDim.x + threadIdx.x;
    int r = t % rows, c = t / rows;
    if (c < cols) to[c * pitch_bits / 32 + r] = from[r * cols + c];
}
void flip(const unsigned *from, unsigned *to, int rows, int cols, int pitch_bits) {
    flip_words<<<rows * cols / 512 + 1, 512>>>(from, to, rows, cols, pitch_bits);
}

// The launch, which is out of sight, gives 96 KiB of dynamic shared memory.
__global__ void stage(float *dst) {
    extern __shared__ float pool[];
    pool[16384 + threadIdx.x] = threadIdx.x;
    dst[blockIdx.x * blockDim.x + threadIdx.x] = pool[16384 + threadIdx.x];
}
void launch_any(const void *kernel, int threads, int bytes, void **args);  // defined in another file
void stage_all(float *dst) { void *args[] = {&dst}; launch_any((const void *)stage, 256, 96 * 1024, args); }

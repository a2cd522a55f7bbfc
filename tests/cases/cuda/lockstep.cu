// Checked with --warp-lockstep.

// ldls: block=32 grid=1
__global__ void warp_synchronous() {
  __shared__ volatile int s[48];
  s[threadIdx.x] += s[threadIdx.x + 16];
  s[threadIdx.x] += s[threadIdx.x + 8];
}

// ldls: block=32 grid=1
__global__ void one_instruction(int *out) {
  out[threadIdx.x / 2] = threadIdx.x; // error[data-race]
}

// ldls: block=64 grid=1
__global__ void two_warps() {
  __shared__ volatile int s[80];
  s[threadIdx.x] += s[threadIdx.x + 16]; // error[data-race]
}

// Whether this races depends on the input, so it is a warning until a run decides:
//   ldls --check --run --arg index=permutation examples/scatter.cu
//   ldls --check --run --arg index=zeros examples/scatter.cu

// ldls: block=128 grid=2
__global__ void scatter(const int *index, int *out) {
  int i = blockIdx.x * blockDim.x + threadIdx.x;
  out[index[i]] = i;
}

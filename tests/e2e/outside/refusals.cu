#include <cassert>
#include <cstdio>
#include <cstring>

__device__ int plain = 7;
__managed__ int managed = 3;
__global__ void set() { plain = managed = 9; }
__global__ void idle() { extern __shared__ int unused[]; }

int main() {
  const auto limit = cudaFuncAttributeMaxDynamicSharedMemorySize;
  idle<<<1, 1, 64 << 10>>>();
  assert(cudaGetLastError() == cudaErrorInvalidValue);
  assert(cudaFuncSetAttribute(idle, limit, 1 << 20) == cudaErrorInvalidValue);
  assert(cudaFuncSetAttribute(idle, limit, 64 << 10) == cudaSuccess);
  cudaGetLastError();
  idle<<<1, 1, 64 << 10>>>();
  assert(cudaGetLastError() == cudaSuccess);

  int resident, processors, value;
  cudaOccupancyMaxActiveBlocksPerMultiprocessor(&resident, idle, 512, 0);
  cudaDeviceGetAttribute(&processors, cudaDevAttrMultiProcessorCount, 0);
  const auto cooperate = [](int blocks) { return cudaLaunchCooperativeKernel((void *)idle, blocks, 512, nullptr); };
  assert(cooperate(resident * processors) == cudaSuccess);
  assert(cooperate(resident * processors + 1) == cudaErrorCooperativeLaunchTooLarge);

  cudaPointerAttributes attributes;
  cudaPointerGetAttributes(&attributes, &value);
  assert(attributes.device == cudaInvalidDeviceId);

  void *buffer;
  cudaMalloc(&buffer, 4);
  set<<<1, 1>>>();
  cudaDeviceReset();
  cudaMemcpyFromSymbol(&value, plain, sizeof value);
  assert(value == 7 && managed == 3 && cudaFree(buffer) == cudaErrorInvalidValue);

  assert(!strcmp(cudaGetErrorName(cudaErrorIllegalAddress), "cudaErrorIllegalAddress"));
  assert(!strcmp(cudaGetErrorString(cudaErrorNoDevice), "no CUDA-capable device is detected"));
  puts("all as on a GPU");
}

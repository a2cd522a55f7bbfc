// For sm_90. An H100 passes it too, but for the value of `managed` after the reset.
#include <cassert>
#include <cstdio>
#include <cstring>

__device__ int plain = 7;
__managed__ int managed = 3;
__global__ void set() { plain = managed = 9; }
__global__ void idle() { extern __shared__ int unused[]; }

__global__ void __cluster_dims__(2) pair() {}

cudaError_t clustered(void (*kernel)(), unsigned blocks, unsigned size) {
  cudaLaunchAttribute cluster = {cudaLaunchAttributeClusterDimension};
  cluster.val.clusterDim = {size, 1, 1};
  const cudaLaunchConfig_t config = {dim3(blocks), dim3(1), 0, nullptr, &cluster, 1};
  return cudaLaunchKernelEx(&config, kernel);
}

void shapes() {
  idle<<<1, dim3(1, 1, 65)>>>();
  assert(cudaGetLastError() != cudaSuccess);
  assert(clustered(idle, 6, 3) == cudaSuccess);
  assert(clustered(idle, 3, 2) == cudaErrorInvalidClusterSize);
  assert(clustered(pair, 4, 4) == cudaErrorInvalidClusterSize);
  assert(clustered(idle, 16, 16) == cudaErrorInvalidClusterSize);
  cudaFuncSetAttribute(idle, cudaFuncAttributeNonPortableClusterSizeAllowed, 1);
  assert(clustered(idle, 16, 16) == cudaSuccess);
  int most;
  cudaDeviceGetAttribute(&most, cudaDevAttrMaxSharedMemoryPerBlockOptin, 0);
  assert(most == 227 << 10);
}

void captures() {
  cudaStream_t stream, other;
  cudaEvent_t event;
  cudaGraph_t graph;
  void *buffer;
  cudaStreamCreate(&stream), cudaStreamCreate(&other), cudaEventCreate(&event), cudaMalloc(&buffer, 4);
  cudaEventRecord(event, other);
#define DURING(mode, call, error)                                 \
  cudaStreamBeginCapture(stream, cudaStreamCaptureMode##mode);    \
  idle<<<1, 1, 0, stream>>>();                                    \
  assert((call) == error);                                        \
  assert(cudaStreamEndCapture(stream, &graph) == (error ? cudaErrorStreamCaptureInvalidated : cudaSuccess))
  DURING(Global, cudaMemsetAsync(buffer, 0, 4, other), cudaSuccess);
  DURING(Global, cudaMemsetAsync(buffer, 0, 4, 0), cudaErrorStreamCaptureImplicit);
  DURING(Global, cudaStreamWaitEvent(stream, event), cudaErrorStreamCaptureIsolation);
  DURING(Global, cudaStreamSynchronize(other), cudaErrorStreamCaptureUnsupported);
  DURING(Global, cudaMalloc(&buffer, 4), cudaErrorStreamCaptureUnsupported);
  DURING(Relaxed, cudaMalloc(&buffer, 4), cudaSuccess);
  DURING(Relaxed, cudaStreamQuery(stream), cudaErrorStreamCaptureUnsupported);
  DURING(Relaxed, cudaDeviceSynchronize(), cudaErrorStreamCaptureUnsupported);
  DURING(Global, (cudaEventRecord(event, stream), cudaEventQuery(event)), cudaErrorCapturedEvent);
  cudaStreamCaptureMode mode = cudaStreamCaptureModeRelaxed;
  cudaThreadExchangeStreamCaptureMode(&mode);
  DURING(Global, cudaMalloc(&buffer, 4), cudaSuccess);
  cudaThreadExchangeStreamCaptureMode(&mode);
  cudaGetLastError();
}

int main() {
  shapes();
  captures();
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
  assert(value == 7);
  assert(cudaFree(buffer) == cudaErrorInvalidValue);
  assert(managed == 3);

  assert(!strcmp(cudaGetErrorName(cudaErrorIllegalAddress), "cudaErrorIllegalAddress"));
  assert(!strcmp(cudaGetErrorString(cudaErrorNoDevice), "no CUDA-capable device is detected"));
  puts("all as on a GPU");
}

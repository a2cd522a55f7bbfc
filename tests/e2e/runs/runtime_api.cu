// Uses the CUDA runtime as programs do, and checks each result. It has no race.
#include <cooperative_groups.h>
#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#define REQUIRE(condition) \
  if (!(condition)) printf("line %d: %s\n", __LINE__, #condition), exit(1)
#define OK(call) REQUIRE((call) == cudaSuccess)

__constant__ int addends[2];
__device__ int total = 5;
__managed__ int launches = 10;

__global__ void add(int *cells, int amount) { cells[blockIdx.x * blockDim.x + threadIdx.x] += amount; }

__global__ void use_variables() {
  total += addends[0] + addends[1];
  printf("launch %d\n", ++launches);
}

__global__ void number_rows(char *rows, size_t pitch) { rows[blockIdx.x * pitch + threadIdx.x] += blockIdx.x; }

__global__ void rotate(int *cells) {
  const int next = cells[(blockIdx.x + 1) % gridDim.x];
  cooperative_groups::this_grid().sync();
  cells[blockIdx.x] = next;
}

__global__ void __launch_bounds__(64) bounded() {}

void copies() {
  std::vector<int> host(64, 1);
  int *first, *second;
  OK(cudaMalloc(&first, 256));
  OK(cudaMallocManaged(&second, 16));
  REQUIRE(cudaMemcpy(second, host.data(), 256, cudaMemcpyDefault) == cudaErrorInvalidValue && cudaGetLastError());
  OK(cudaFree(second));
  OK(cudaMallocAsync(&second, 256, 0));
  OK(cudaMemcpy(first, host.data(), 256, cudaMemcpyHostToDevice));
  std::thread([&] { add<<<2, 32>>>(first, 2); }).join();
  OK(cudaMemset(second, 0, 256));
  OK(cudaMemcpy(second + 1, first, 252, cudaMemcpyDeviceToDevice));
  OK(cudaMemcpy(host.data(), second, 256, cudaMemcpyDefault));
  REQUIRE(host[0] == 0 && host[63] == 3);

  char *rows, packed[3][5];
  size_t pitch;
  OK(cudaMallocPitch(&rows, &pitch, 5, 3));
  REQUIRE(cudaMemset2D(rows, 4, 7, 5, 3) == cudaErrorInvalidValue && cudaGetLastError());
  OK(cudaMemset3DAsync({rows, pitch, 5, 3}, 1, {5, 3, 1}, 0));
  OK(cudaMemset2D(rows, pitch, 7, 5, 3));
  number_rows<<<3, 5>>>(rows, pitch);
  OK(cudaMemcpy2D(packed, 5, rows, pitch, 5, 3, cudaMemcpyDeviceToHost));
  REQUIRE(pitch > 5 && packed[0][0] == 7 && packed[2][4] == 9);
  OK(cudaFree(first));
  OK(cudaFreeAsync(second, 0));
}

void memory_that_the_host_shares() {
  int *managed, *pinned, *mapped;
  alignas(16) static int registered[4];
  OK(cudaMallocManaged(&managed, 16));
  OK(cudaMallocHost(&pinned, 16));
  OK(cudaHostRegister(registered, 16, cudaHostRegisterMapped));
  OK(cudaHostGetDevicePointer(&mapped, registered, 0));
  for (int *cells : {managed, pinned, mapped}) {
    cells[3] = 40;
    add<<<1, 4>>>(cells, 2);
    OK(cudaDeviceSynchronize());
    REQUIRE(cells[3] == 42);
  }
  cudaPointerAttributes attributes;
  OK(cudaPointerGetAttributes(&attributes, managed + 1));
  REQUIRE(attributes.type == cudaMemoryTypeManaged);

  void *arguments[] = {&managed};
  OK(cudaLaunchCooperativeKernel(rotate, 4, 1, arguments));
  OK(cudaDeviceSynchronize());
  REQUIRE(managed[2] == 42);
  OK(cudaFree(managed));
  OK(cudaFreeHost(pinned));
  OK(cudaHostUnregister(registered));
}

void variables_streams_and_events() {
  cudaStream_t stream;
  cudaEvent_t start, end;
  int value = 20, called = 0;
  float milliseconds;
  OK(cudaStreamCreate(&stream));
  OK(cudaEventCreate(&start));
  OK(cudaEventCreate(&end));
  OK(cudaMemcpyToSymbolAsync(addends, &value, 4, 4, cudaMemcpyHostToDevice, stream));
  OK(cudaEventRecord(start, stream));
  launches += 10;
  use_variables<<<1, 1, 0, stream>>>();
  OK(cudaLaunchHostFunc(stream, [](void *flag) { *static_cast<int *>(flag) = 1; }, &called));
  OK(cudaEventRecord(end, stream));
  OK(cudaStreamSynchronize(stream));
  OK(cudaEventElapsedTime(&milliseconds, start, end));
  OK(cudaMemcpyFromSymbol(&value, total, 4));
  REQUIRE(value == 25 && launches == 21 && called && milliseconds > 0);
  OK(cudaStreamDestroy(stream));
}

void queries_and_errors() {
  cudaDeviceProp properties;
  int value, *cells;
  OK(cudaGetDeviceProperties(&properties, 0));
  OK(cudaDeviceGetAttribute(&value, cudaDevAttrMultiProcessorCount, 0));
  REQUIRE(properties.warpSize == 32 && properties.major == 8 && properties.multiProcessorCount == value);
  OK(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&value, add, 256, 0));
  REQUIRE(value == 8);

  REQUIRE(cudaSetDevice(1) == cudaErrorInvalidDevice);
  REQUIRE(cudaMalloc(&cells, size_t(1) << 50) == cudaErrorMemoryAllocation);
  OK(cudaMalloc(&cells, 4));
  REQUIRE(cudaMemcpy(cells, &properties, 8, cudaMemcpyHostToDevice) == cudaErrorInvalidValue);
  REQUIRE(cudaMemcpyToSymbol(total, &properties, 8) == cudaErrorInvalidValue);
  OK(cudaFree(cells));
  REQUIRE(cudaFree(cells) == cudaErrorInvalidValue);
  bounded<<<1, 65>>>();
  REQUIRE(cudaPeekAtLastError() == cudaErrorInvalidConfiguration);
  puts(cudaGetErrorName(cudaGetLastError()));
  OK(cudaGetLastError());
}

int main() {
  copies();
  memory_that_the_host_shares();
  variables_streams_and_events();
  queries_and_errors();
  puts("all passed");
}

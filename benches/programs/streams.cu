// Arguments: the shape, the number of launches, and a file for the time and memory that they took.
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <sys/resource.h>

__global__ void step(int *own, const int *common) { own[threadIdx.x] += common[threadIdx.x]; }

int main(int, char **arguments) {
  const auto start = std::chrono::steady_clock::now();
  const char shape = arguments[1][0];
  const int launches = atoi(arguments[2]);
  int *cells, *common;
  cudaMalloc(&cells, launches * 32 * sizeof(int));
  cudaMalloc(&common, 32 * sizeof(int));
  cudaStream_t streams[4];
  cudaEvent_t event;
  cudaEventCreate(&event);
  for (cudaStream_t &stream : streams) cudaStreamCreate(&stream);
  // Each launch has bytes of its own, or gets them through an event. The host never waits.
  const auto pass_on = [&](cudaStream_t from, cudaStream_t to) {
    cudaEventRecord(event, from);
    cudaStreamWaitEvent(to, event);
  };
  for (int i = 0; shape == 'r' && i < launches; i++) {
    step<<<1, 32, 0, streams[i % 4]>>>(cells + i / 2 * 32, common);
    if (i % 2 == 0) pass_on(streams[i % 4], streams[(i + 1) % 4]);
  }
  for (int i = 0; shape == 'f' && i < launches; i++) {
    cudaStream_t fresh;
    cudaStreamCreate(&fresh);
    pass_on(streams[0], fresh);
    step<<<1, 32, 0, fresh>>>(cells, common);
    pass_on(fresh, streams[0]);
    cudaStreamDestroy(fresh);
  }
  if (shape == 'g') {
    cudaGraph_t graph;
    cudaGraphExec_t executable;
    cudaStreamBeginCapture(streams[0], cudaStreamCaptureModeGlobal);
    pass_on(streams[0], streams[1]);
    for (int i = 0; i < 2; i++) step<<<1, 32, 0, streams[i]>>>(cells + i * 32, common);
    pass_on(streams[1], streams[0]);
    cudaStreamEndCapture(streams[0], &graph);
    cudaGraphInstantiate(&executable, graph, 0);
    for (int i = 0; i < launches / 2; i++) cudaGraphLaunch(executable, streams[0]);
  }
  rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  const std::chrono::duration<double> wall = std::chrono::steady_clock::now() - start;
  fprintf(fopen(arguments[3], "w"), "%f %f %f", wall.count(), double(clock()) / CLOCKS_PER_SEC, usage.ru_maxrss / 1024.0);
}

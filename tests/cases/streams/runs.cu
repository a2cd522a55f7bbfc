// As orders.cu, for what only a run follows.
#include "common.cuh"
#include <atomic>
#include <condition_variable>
#include <future>
#include <mutex>
#include <thread>

void graph_built_by_hand() {
  int *a = on_device(), *b = on_device(), result[N];
  cudaGraph_t graph;
  cudaGraphExec_t executable;
  cudaGraphNode_t clear, sum;
  cudaGraphCreate(&graph, 0);
  void *arguments[] = {&b, &a};
  const cudaKernelNodeParams launch = {(void *)add, dim3(1), dim3(N), 0, arguments};
  const cudaMemsetParams pattern = {a, BYTES, 0x01020304, 4, N, 1};
  cudaGraphAddMemsetNode(&clear, graph, nullptr, 0, &pattern);
  int edges = 0;
  edges = 1;  // needed in a run
  cudaGraphAddKernelNode(&sum, graph, &clear, edges, &launch);
  cudaGraphInstantiate(&executable, graph, 0);
  cudaGraphLaunch(executable, 0);
  cudaMemcpy(result, b, BYTES, cudaMemcpyDeviceToHost);
  assert(result[N - 1] == 0x01020304);
}

void graph_copies_to_pageable_memory() {
  int *a = on_device(), first = 0;
  cudaStream_t stream = new_stream();
  cudaGraph_t graph;
  cudaGraphExec_t executable;
  cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal);
  fill<<<1, N, 0, stream>>>(a, 4);
  cudaMemcpyAsync(&first, a, 4, cudaMemcpyDeviceToHost, stream);
  cudaStreamEndCapture(stream, &graph);
  cudaGraphInstantiate(&executable, graph, 0);
  cudaGraphLaunch(executable, stream);
  cudaStreamSynchronize(stream);  // needed in a run
  assert(first == 4);
  cudaDeviceSynchronize();
}

void callback_uses_pinned_memory() {
  int *a = on_device(), *host = pinned();
  cudaStream_t stream = new_stream(), other = new_stream();
  fill<<<1, N, 0, stream>>>(a, 4);
  cudaMemcpyAsync(host, a, BYTES, cudaMemcpyDeviceToHost, stream);
  cudaLaunchHostFunc(stream, [](void *cells) { ++*(int *)cells; }, host);
  cudaStreamSynchronize(stream);  // needed in a run
  cudaMemcpyAsync(a, host, 4, cudaMemcpyHostToDevice, other);
  assert(host[0] == 5);
}

void callback_signals_the_host() {
  static std::atomic<bool> is_done;
  int *host = pinned();
  cudaStream_t stream = new_stream();
  is_done = false;
  fill<<<1, N, 0, stream>>>(host, 4);
  cudaStreamAddCallback(stream, [](cudaStream_t, cudaError_t, void *) { is_done = true; }, nullptr, 0);
  while (!is_done) {}  // needed in a run
  assert(host[3] == 4);
}

void ignored_query_orders_nothing() {
  int *a = pinned();
  cudaEvent_t done = new_event();
  fill<<<1, N>>>(a, 3);
  cudaEventRecord(done);
  cudaEventQuery(done);
  cudaEventSynchronize(done);  // needed in a run
  assert(a[5] == 3);
}

void threads_are_joined() {
  int *a = on_device();
  std::thread first([=] {
    fill<<<1, N, 0, cudaStreamPerThread>>>(a, 1);
    cudaStreamSynchronize(cudaStreamPerThread);  // needed in a run
  });
  first.join();
  std::async(std::launch::async, [=] { fill<<<1, N, 0, cudaStreamPerThread>>>(a, 2); }).get();
}

void threads_hand_over() {
  int *a = on_device();
  std::mutex mutex;
  std::condition_variable changed;
  bool is_filled = false;
  std::thread producer([&] {
    fill<<<1, N, 0, cudaStreamPerThread>>>(a, 1);
    cudaStreamSynchronize(cudaStreamPerThread);
    std::lock_guard<std::mutex> held(mutex);
    is_filled = true;
    changed.notify_one();
  });
  { std::unique_lock<std::mutex> held(mutex); changed.wait(held, [&] { return is_filled; }); }  // needed in a run
  fill<<<1, N, 0, cudaStreamPerThread>>>(a, 2);
  producer.join();
}

void use_after_a_free() {
  int *a = on_device();
  fill<<<1, N>>>(a, 1);
  cudaFree(a);
  a = on_device();  // needed in a run
  fill<<<1, N>>>(a, 2);
}

__global__ void produce(int *cells, int *flag, bool fences) {
  cells[threadIdx.x] = 9;
  if (fences) __threadfence();
  __syncthreads();
  if (threadIdx.x == 0) atomicExch(flag, 1);
}

__global__ void consume(int *sums, const int *cells, int *flag) {
  if (threadIdx.x == 0) {
    while (atomicAdd(flag, 0) == 0) {}
    __threadfence();
  }
  __syncthreads();
  sums[threadIdx.x] = cells[N - 1 - threadIdx.x];
}

void kernels_that_run_at_once() {
  int *cells = on_device(), *flag = on_device(), *sums = pinned();
  cudaStream_t one = new_stream(), two = new_stream();
  bool fences = false;
  fences = true;  // needed in a run
  cudaMemset(flag, 0, 4);
  consume<<<1, N, 0, one>>>(sums, cells, flag);
  produce<<<1, N, 0, two>>>(cells, flag, fences);
  cudaStreamSynchronize(one);
  assert(sums[7] == 9);
}

__global__ void raise_flag(int *flag) { atomicExch(flag, 1); }
__global__ void await_flag(int *flag) { while (atomicAdd(flag, 0) == 0) {} }

void kernels_stand_in_for_an_event() {
  int *cells = on_device(), *flag = on_device(), *sums = on_device();
  cudaStream_t one = new_stream(), two = new_stream();
  cudaMemset(flag, 0, 4);
  await_flag<<<1, 1, 0, two>>>(flag);  // needed in a run
  add<<<1, N, 0, two>>>(sums, cells);
  fill<<<1, N, 0, one>>>(cells, 1);
  raise_flag<<<1, 1, 0, one>>>(flag);
}

void host_polls_a_flag() {
  int *cells = pinned(), *flag = pinned();
  *flag = 0;
  produce<<<1, N>>>(cells, flag, true);
  while (!*(volatile int *)flag) {}  // needed in a run
  assert(cells[2] == 9);
}

void kernel_waits_for_the_host() {
  int *cells = pinned(), *flag = pinned(), *sums = pinned();
  *flag = 0;
  consume<<<1, N>>>(sums, cells, flag);
  cells[N - 1] = 4;
  *(volatile int *)flag = 1;
  cudaDeviceSynchronize();
  assert(sums[0] == 4);
}

__global__ void dependent(int *to, const int *from, bool waits) {
  cudaTriggerProgrammaticLaunchCompletion();
  if (waits) cudaGridDependencySynchronize();
  to[threadIdx.x] = from[threadIdx.x];
}

void dependent_launches() {
  int *a = on_device(), *b = on_device(), *c = on_device();
  cudaLaunchAttribute early = {cudaLaunchAttributeProgrammaticStreamSerialization};
  early.val.programmaticStreamSerializationAllowed = 1;
  const cudaLaunchConfig_t config = {dim3(1), dim3(N), 0, new_stream(), &early, 1};
  bool waits = false;
  waits = true;  // needed in a run
  fill<<<1, N, 0, config.stream>>>(a, 1);
  cudaLaunchKernelEx(&config, dependent, b, (const int *)a, true);
  cudaLaunchKernelEx(&config, dependent, c, (const int *)a, waits);
}

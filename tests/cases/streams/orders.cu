// Each function is correct, and has a race without any one line that is marked as needed.
#include "common.cuh"

void fork_and_join() {
  int *a = on_device(), *b = on_device();
  cudaStream_t trunk = new_stream(), branch = new_stream();
  cudaEvent_t forked = new_event(), joined = new_event();
  fill<<<1, N, 0, trunk>>>(a, 1);
  cudaEventRecord(forked, trunk);  // needed
  cudaStreamWaitEvent(branch, forked);  // needed
  add<<<1, N, 0, branch>>>(b, a);
  cudaEventRecord(joined, branch);  // needed
  cudaStreamWaitEvent(trunk, joined);  // needed
  fill<<<1, N, 0, trunk>>>(a, 2);
}

void legacy_stream_links_blocking_ones() {
  int *a = on_device(), *other = on_device();
  cudaStream_t first = new_stream(), second = new_stream();
  fill<<<1, N, 0, first>>>(a, 1);
  cudaMemsetAsync(other, 0, BYTES);  // needed
  fill<<<1, N, 0, second>>>(a, 2);
}

void memset_returns_early() {
  int *a = on_device();
  cudaStream_t apart = new_stream(cudaStreamNonBlocking);
  cudaMemset(a, 0, BYTES);
  cudaStreamSynchronize(0);  // needed
  count<<<1, N, 0, apart>>>(a);
}

void copy_from_pageable_memory_returns_early() {
  int *a = on_device(), *b = on_device(), source[N] = {};
  cudaStream_t apart = new_stream(cudaStreamNonBlocking);
  cudaMemcpy(a, source, BYTES, cudaMemcpyHostToDevice);
  source[0] = 1;
  cudaDeviceSynchronize();  // needed
  add<<<1, N, 0, apart>>>(b, a);
}

void allocation_outlasts_that_copy() {
  int *a = on_device(), *b = on_device(), source[N] = {};
  cudaStream_t apart = new_stream(cudaStreamNonBlocking);
  cudaMemcpy(a, source, BYTES, cudaMemcpyHostToDevice);
  b = on_device();  // needed
  add<<<1, N, 0, apart>>>(b, a);
}

void copies_that_the_host_waits_for() {
  int *a = on_device(), *locked = pinned(), pageable[N];
  cudaStream_t one = new_stream(cudaStreamNonBlocking), two = new_stream(cudaStreamNonBlocking);
  cudaMemcpy(a, locked, BYTES, cudaMemcpyHostToDevice);
  locked[0] = 1;
  fill<<<1, N, 0, one>>>(a, 7);
  cudaMemcpyAsync(pageable, a, BYTES, cudaMemcpyDeviceToHost, one);  // needed
  fill<<<1, N, 0, two>>>(a, 2);
}

void per_thread_stream_meets_only_the_legacy_one() {
  int *a = on_device();
  cudaStream_t own = new_stream();
  fill<<<1, N>>>(a, 1);
  fill<<<1, N, 0, cudaStreamPerThread>>>(a, 2);
  cudaStreamSynchronize(cudaStreamPerThread);  // needed
  fill<<<1, N, 0, own>>>(a, 3);
}

void disjoint_bytes_and_atomics_need_no_order() {
  int *a = on_device(2 * BYTES), *total = on_device();
  cudaStream_t streams[2] = {new_stream(), new_stream()};
  for (int i = 0; i < 2; i++) {
    fill_every_other<<<1, N, 0, streams[i]>>>(a, i);
    count<<<1, N, 0, streams[i]>>>(total);
  }
  cudaStreamSynchronize(streams[0]);  // needed
  fill<<<1, N, 0, streams[1]>>>(a, 0);
}

void double_buffering() {
  int *staging[2] = {pinned(), pinned()}, *slots[2] = {on_device(), on_device()}, *sum = on_device();
  cudaStream_t copies = new_stream(), work = new_stream();
  cudaEvent_t copied[2] = {new_event(), new_event()}, used[2] = {new_event(), new_event()};
  for (int batch = 0; batch < 100; batch++) {
    const int slot = batch % 2;
    cudaEventSynchronize(copied[slot]);  // needed
    for (int i = 0; i < N; i++) staging[slot][i] = batch;
    cudaStreamWaitEvent(copies, used[slot]);  // needed
    cudaMemcpyAsync(slots[slot], staging[slot], BYTES, cudaMemcpyHostToDevice, copies);
    cudaEventRecord(copied[slot], copies);  // needed
    cudaStreamWaitEvent(work, copied[slot]);  // needed
    add<<<1, N, 0, work>>>(sum, slots[slot]);
    cudaEventRecord(used[slot], work);  // needed
  }
}

void chunks_of_one_buffer() {
  int *a = on_device(4 * BYTES), *host = pinned(4 * BYTES), kept[N];
  cudaStream_t streams[4];
  for (cudaStream_t &stream : streams) cudaStreamCreate(&stream);
  for (int i = 0; i < 4; i++) {
    fill<<<1, N, 0, streams[i]>>>(a + i * N, i);
    cudaMemcpyAsync(host + i * N, a + i * N, BYTES, cudaMemcpyDeviceToHost, streams[i]);
  }
  cudaStreamSynchronize(streams[2]);  // needed
  memcpy(kept, host + 2 * N, BYTES);
  assert(kept[1] == 2);
}

void managed_memory() {
  int *a;
  cudaMallocManaged(&a, BYTES);
  cudaMemset(a, 0, BYTES);
  a[0] = 5;
  count<<<1, N>>>(a);
  a[1] = 2;
  cudaDeviceSynchronize();  // needed
  assert(a[0] == N + 5);
}

void stream_ordered_memory() {
  int *a;
  cudaStream_t owner = new_stream(), user = new_stream();
  cudaEvent_t made = new_event(), done = new_event();
  cudaMallocAsync(&a, BYTES, owner);
  cudaEventRecord(made, owner);
  cudaStreamWaitEvent(user, made);  // needed
  fill<<<1, N, 0, user>>>(a, 1);
  cudaEventRecord(done, user);
  cudaStreamWaitEvent(owner, done);  // needed
  cudaFreeAsync(a, owner);
}

void use_after_a_free_in_order() {
  int *a = on_device();
  cudaStream_t stream = new_stream();
  cudaFreeAsync(a, stream);
  cudaMallocAsync(&a, BYTES, stream);  // needed
  fill<<<1, N, 0, stream>>>(a, 1);
}

void query_that_reports_completion() {
  int *a = pinned();
  cudaStream_t stream = new_stream();
  fill<<<1, N, 0, stream>>>(a, 3);
  while (cudaStreamQuery(stream) == cudaErrorNotReady) {}  // needed
  assert(a[5] == 3);
}

__constant__ int weights[N];
__global__ void weigh(int *to) { to[threadIdx.x] *= weights[threadIdx.x]; }

void constant_memory() {
  int *a = on_device(), *host = pinned();
  cudaStream_t one = new_stream(), two = new_stream();
  weigh<<<1, N, 0, one>>>(a);
  cudaStreamSynchronize(one);  // needed
  cudaMemcpyToSymbolAsync(weights, host, BYTES, 0, cudaMemcpyHostToDevice, two);
}

void captured_branches() {
  int *a = on_device(), *b = on_device(), *host = pinned();
  cudaStream_t trunk = new_stream(), branch = new_stream();
  cudaEvent_t event = new_event();
  cudaGraph_t graph;
  cudaGraphExec_t executable;
  cudaStreamBeginCapture(trunk, cudaStreamCaptureModeGlobal);
  cudaEventRecord(event, trunk);
  cudaMemcpyAsync(a, host, BYTES, cudaMemcpyHostToDevice, trunk);
  cudaEventRecord(event, trunk);  // needed
  cudaStreamWaitEvent(branch, event);
  add<<<1, N, 0, branch>>>(b, a);
  cudaEventRecord(event, branch);
  cudaStreamWaitEvent(trunk, event);
  cudaMemcpyAsync(host, b, BYTES, cudaMemcpyDeviceToHost, trunk);
  host[0] = 3;
  cudaStreamEndCapture(trunk, &graph);
  cudaGraphInstantiate(&executable, graph, 0);
  cudaGraphLaunch(executable, trunk);
  cudaGraphLaunch(executable, branch);
  cudaStreamSynchronize(branch);  // needed in a run
  assert(host[0] == 6);
}

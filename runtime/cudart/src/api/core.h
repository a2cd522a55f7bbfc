// The CUDA runtime API of ldls. This file and the .cpp files beside it are joined into one unit,
// which is compiled into the user's program. A call that is not defined here stays undefined, and
// is named in an error when the program makes it.

#include <cuda_runtime_api.h>
#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

namespace {
enum Kind { kHost, kDevice, kManaged, kPinned, kRegistered };

struct Rows {
  const void *start;
  size_t pitch, slice_pitch;
};

struct LaunchShape {
  dim3 grid, block, cluster;
  bool has_cluster, is_cooperative, is_dependent;
  size_t shared_bytes, resident_blocks;
};
}  // namespace

// These are in the ldls executable: see exports.rs.
extern "C" {
cudaError_t ldls_cuda_add_module(const void *fatbin, size_t *module);
cudaError_t ldls_cuda_add_symbol(size_t module, const void *host, const char *name);
cudaError_t ldls_cuda_variable(const void *host, void **address, size_t *size);
cudaError_t ldls_cuda_kernel(const void *host, size_t *threads, size_t *shared, int *dynamic_shared,
                             int *architecture);
cudaError_t ldls_cuda_allow_shared(const void *host, int bytes);
cudaError_t ldls_cuda_allow_large_clusters(const void *host);
cudaError_t ldls_cuda_launch(const void *host, const void *shape, void **args, cudaStream_t);
cudaError_t ldls_cuda_announce_launch();
cudaError_t ldls_cuda_architecture(int *architecture);
cudaError_t ldls_cuda_allocate(size_t size, int kind, void **address);
cudaError_t ldls_cuda_register(void *start, size_t size);
cudaError_t ldls_cuda_free(void *address, int kind);
cudaError_t ldls_cuda_kind(const void *address, int *kind);
cudaError_t ldls_cuda_wait_to_free(void *address);
cudaError_t ldls_cuda_allocate_in(cudaStream_t, size_t size, void **address);
cudaError_t ldls_cuda_free_in(cudaStream_t, void *address);
cudaError_t ldls_cuda_transfer(const void *to, const void *from, uint32_t pattern, const cudaExtent *,
                               cudaStream_t, bool is_async);
cudaError_t ldls_cuda_call(cudaStream_t, cudaHostFn_t, void *data);
cudaError_t ldls_cuda_create_stream(cudaStream_t, bool is_blocking);
cudaError_t ldls_cuda_destroy(const void *handle);
cudaError_t ldls_cuda_record(cudaStream_t, cudaEvent_t, bool is_external);
cudaError_t ldls_cuda_wait(cudaStream_t, cudaEvent_t, bool is_external);
cudaError_t ldls_cuda_pass(cudaStream_t);
cudaError_t ldls_cuda_synchronize(const void *handle, bool is_event);
cudaError_t ldls_cuda_query(const void *handle, bool is_event);
cudaError_t ldls_cuda_begin_capture(cudaStream_t);
cudaError_t ldls_cuda_end_capture(cudaStream_t, cudaGraph_t *);
cudaError_t ldls_cuda_forbid_capture(cudaStream_t);
cudaError_t ldls_cuda_capture_status(cudaStream_t, cudaStreamCaptureStatus *);
cudaError_t ldls_cuda_create_graph(cudaGraph_t *);
cudaError_t ldls_cuda_copy_graph(cudaGraph_t, void *copy);
cudaError_t ldls_cuda_update_graph(cudaGraphExec_t, cudaGraph_t);
cudaError_t ldls_cuda_launch_graph(const void *graph, cudaStream_t);
cudaError_t ldls_cuda_add_node(cudaGraph_t, cudaGraphNode_t *);
cudaError_t ldls_cuda_connect(cudaGraphNode_t from, cudaGraphNode_t to, bool is_programmatic);
cudaError_t ldls_cuda_node(cudaGraph_t, size_t index, cudaGraphNode_t *);
cudaError_t ldls_cuda_counterpart(const void *copy, cudaGraphNode_t original, cudaGraphNode_t *);
cudaError_t ldls_cuda_enable(cudaGraphNode_t, bool is_enabled);
cudaError_t ldls_cuda_graph_bytes(void *bytes);
cudaError_t ldls_cuda_capacity(size_t *free, size_t *total);
cudaError_t ldls_cuda_encode_tensor_map(const void *map, void *encoded);
cudaError_t ldls_cuda_reset();
}

namespace {

thread_local cudaError_t last_error;
// After a kernel has failed, every call fails in the same way until the device is reset.
cudaError_t sticky_error;

cudaError_t sticky() { return __atomic_load_n(&sticky_error, __ATOMIC_RELAXED); }

// Gives whether it is a kernel's failure.
bool sticks(cudaError_t error) {
  if (error != cudaErrorAssert && error != cudaErrorLaunchFailure) return false;
  __atomic_store_n(&sticky_error, error, __ATOMIC_RELAXED);
  return true;
}

// Every call returns through this.
cudaError_t finish(cudaError_t error = cudaSuccess) {
  if (!sticks(error) && sticky() != cudaSuccess) error = sticky();
  if (error != cudaSuccess && error != cudaErrorNotReady) last_error = error;
  return error;
}

// Set during a call from code that gives each thread a default stream of its own.
thread_local bool is_per_thread;

cudaStream_t named(cudaStream_t stream) {
  return stream ? stream : is_per_thread ? cudaStreamPerThread : cudaStreamLegacy;
}

// The stream that this thread is capturing, unless in the relaxed mode.
thread_local cudaStream_t strict_capture;
thread_local cudaStreamCaptureMode capture_mode = cudaStreamCaptureModeGlobal;

// For the calls that `cudaThreadExchangeStreamCaptureMode` names as potentially unsafe.
cudaError_t refuse_in_capture() {
  const bool is_strict = strict_capture && capture_mode != cudaStreamCaptureModeRelaxed;
  return is_strict ? ldls_cuda_forbid_capture(strict_capture) : cudaSuccess;
}

template <typename T, typename Value> cudaError_t give(T *result, Value value) {
  if (!result) return finish(cudaErrorInvalidValue);
  *result = static_cast<T>(value);
  return finish();
}

}  // namespace

#define API extern "C" cudaError_t CUDARTAPI
// A hint or a setting that changes nothing on this device.
#define IGNORED(name, ...) \
  API name(__VA_ARGS__) { return finish(); }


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
}

// These are in the ldls executable: see exports.rs.
extern "C" {
cudaError_t ldls_cuda_add_module(const void *fatbin, size_t *module);
cudaError_t ldls_cuda_add_symbol(size_t module, const void *host, const char *name);
cudaError_t ldls_cuda_variable(const void *host, void **address, size_t *size);
cudaError_t ldls_cuda_kernel(const void *host, size_t *threads, size_t *shared, int *dynamic_shared,
                             int *architecture);
cudaError_t ldls_cuda_allow_shared(const void *host, int bytes);
cudaError_t ldls_cuda_launch(const void *host, const dim3 *grid, const dim3 *block, const dim3 *cluster,
                             void **args, size_t shared, bool cooperative, size_t resident_blocks);
cudaError_t ldls_cuda_allocate(size_t size, int kind, void **address);
cudaError_t ldls_cuda_register(void *start, size_t size);
cudaError_t ldls_cuda_free(void *address, int kind);
cudaError_t ldls_cuda_kind(const void *address, int *kind);
cudaError_t ldls_cuda_copy(void *to, const void *from, size_t size);
cudaError_t ldls_cuda_fill(void *address, unsigned char byte, size_t size);
cudaError_t ldls_cuda_capacity(size_t *free, size_t *total);
cudaError_t ldls_cuda_encode_tensor_map(const void *map, void *encoded);
cudaError_t ldls_cuda_reset();
}

namespace {

thread_local cudaError_t last_error;
// After a kernel has failed, every call fails in the same way until the device is reset.
cudaError_t sticky_error;

cudaError_t sticky() { return __atomic_load_n(&sticky_error, __ATOMIC_RELAXED); }

// Every call returns through this.
cudaError_t finish(cudaError_t error = cudaSuccess) {
  if (sticky() != cudaSuccess) error = sticky();
  if (error != cudaSuccess) last_error = error;
  return error;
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


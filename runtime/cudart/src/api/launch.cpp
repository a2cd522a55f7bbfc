// Launches, and the calls that nvcc generates to register a file's kernels and variables.

namespace {

struct Configuration {
  dim3 grid, block;
  size_t shared;
  cudaStream_t stream;
};

// A kernel's argument may itself launch a kernel, so `<<<...>>>` nests.
constexpr int kMaxNesting = 16;
thread_local Configuration configurations[kMaxNesting];
thread_local int nesting;

cudaError_t launch(const void *kernel, LaunchShape shape, size_t shared, void **args, cudaStream_t stream) {
  if (sticky() != cudaSuccess) return finish();
  int resident = 0;
  const dim3 block = shape.block;
  if (shape.is_cooperative)
    cudaOccupancyMaxActiveBlocksPerMultiprocessor(&resident, kernel, block.x * block.y * block.z, shared);
  shape.shared_bytes = shared;
  shape.resident_blocks = resident * kMultiprocessors;
  const cudaError_t error = ldls_cuda_launch(kernel, &shape, args, named(stream));
  // A failure inside the kernel shows at the next call.
  return sticks(error) ? cudaSuccess : finish(error);
}

size_t module_of(void **handle) { return *reinterpret_cast<size_t *>(handle); }

// A managed variable is a pointer on the host, which is set when its module is first used.
struct Managed {
  void **handle, **pointer;
  Managed *next;
} *managed_variables;

}  // namespace

API cudaLaunchKernel(const void *kernel, dim3 grid, dim3 block, void **args, size_t shared, cudaStream_t stream) {
  return launch(kernel, {grid, block}, shared, args, stream);
}

API cudaLaunchCooperativeKernel(const void *kernel, dim3 grid, dim3 block, void **args, size_t shared,
                                cudaStream_t stream) {
  LaunchShape shape = {grid, block};
  shape.is_cooperative = true;
  return launch(kernel, shape, shared, args, stream);
}

API cudaLaunchKernelExC(const cudaLaunchConfig_t *config, const void *kernel, void **args) {
  LaunchShape shape = {config->gridDim, config->blockDim};
  const cudaLaunchAttribute *const first = config->attrs, *const end = first + config->numAttrs;
  for (const cudaLaunchAttribute *it = first; it != end; it++) {
    shape.is_cooperative |= it->id == cudaLaunchAttributeCooperative && it->val.cooperative;
    shape.is_dependent |=
        it->id == cudaLaunchAttributeProgrammaticStreamSerialization && it->val.programmaticStreamSerializationAllowed;
    if (it->id != cudaLaunchAttributeClusterDimension) continue;
    shape.has_cluster = true;
    shape.cluster = dim3(it->val.clusterDim.x, it->val.clusterDim.y, it->val.clusterDim.z);
  }
  shape.is_dependent &= architecture() >= 90;
  const cudaError_t error = launch(kernel, shape, config->dynamicSmemBytes, args, config->stream);
  // These may fire before the kernel ends, so some races are missed.
  for (const cudaLaunchAttribute *it = first; it != end && !error; it++) {
    if (it->id == cudaLaunchAttributeProgrammaticEvent) cudaEventRecord(it->val.programmaticEvent.event, config->stream);
#if CUDART_VERSION >= 12030
    if (it->id == cudaLaunchAttributeLaunchCompletionEvent)
      cudaEventRecord(it->val.launchCompletionEvent.event, config->stream);
#endif
  }
  return error;
}

API cudaFuncGetAttributes(cudaFuncAttributes *attributes, const void *kernel) {
  cudaFuncAttributes found = {};
  size_t threads;
  if (const cudaError_t error = ldls_cuda_kernel(kernel, &threads, &found.sharedSizeBytes,
                                                 &found.maxDynamicSharedSizeBytes, &found.ptxVersion))
    return finish(error);
  found.maxThreadsPerBlock = threads;
  found.binaryVersion = found.ptxVersion;
  found.numRegs = 32;
  return give(attributes, found);
}

API cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int *blocks, const void *kernel, int threads,
                                                           size_t shared, unsigned) {
  cudaFuncAttributes attributes;
  if (const cudaError_t error = cudaFuncGetAttributes(&attributes, kernel)) return error;
  if (threads <= 0) return finish(cudaErrorInvalidValue);
  size_t most = threads > attributes.maxThreadsPerBlock ? 0 : kBlocksPerMultiprocessor;
  const size_t limits[] = {size_t(kThreadsPerMultiprocessor) / ((threads + 31) / 32 * 32),
                           shared_per_multiprocessor() / (attributes.sharedSizeBytes + shared + 1024)};
  for (const size_t limit : limits) most = limit < most ? limit : most;
  return give(blocks, most);
}

API cudaOccupancyMaxActiveBlocksPerMultiprocessor(int *blocks, const void *kernel, int threads, size_t shared) {
  return cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(blocks, kernel, threads, shared, 0);
}

API cudaFuncSetAttribute(const void *kernel, cudaFuncAttribute attribute, int value) {
  if (attribute == cudaFuncAttributeNonPortableClusterSizeAllowed && value) ldls_cuda_allow_large_clusters(kernel);
  const bool is_limit = attribute == cudaFuncAttributeMaxDynamicSharedMemorySize;
  return finish(is_limit ? ldls_cuda_allow_shared(kernel, value) : cudaSuccess);
}

IGNORED(cudaFuncSetCacheConfig, const void *, cudaFuncCache)
IGNORED(cudaFuncSetSharedMemConfig, const void *, cudaSharedMemConfig)

extern "C" {

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared, cudaStream_t stream) {
  if (nesting == kMaxNesting) return finish(cudaErrorInvalidConfiguration);
  configurations[nesting++] = {grid, block, shared, stream};
  ldls_cuda_announce_launch();
  return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3 *grid, dim3 *block, size_t *shared, cudaStream_t *stream) {
  if (nesting == 0) return finish(cudaErrorInvalidConfiguration);
  const Configuration &top = configurations[--nesting];
  *grid = top.grid, *block = top.block, *shared = top.shared, *stream = top.stream;
  return cudaSuccess;
}

// A kernel's handle is the address of its stub.
cudaError_t __cudaGetKernel(const void **handle, const void *kernel) {
  *handle = kernel;
  return cudaSuccess;
}

API __cudaLaunchKernel(const void *kernel, dim3 grid, dim3 block, void **args, size_t shared, cudaStream_t stream) {
  return cudaLaunchKernel(kernel, grid, block, args, shared, stream);
}

void **__cudaRegisterFatBinary(void *wrapper) {
  struct Wrapper {
    int magic, version;
    const void *fatbin;
  };
  size_t *module = new size_t;
  ldls_cuda_add_module(static_cast<Wrapper *>(wrapper)->fatbin, module);
  return reinterpret_cast<void **>(module);
}

void __cudaRegisterFatBinaryEnd(void **) {}
void __cudaUnregisterFatBinary(void **) {}

void __cudaRegisterFunction(void **handle, const char *stub, char *, const char *name, int, uint3 *, uint3 *, dim3 *,
                            dim3 *, int *) {
  ldls_cuda_add_symbol(module_of(handle), stub, name);
}

void __cudaRegisterVar(void **handle, char *shadow, char *, const char *name, int, size_t, int, int) {
  ldls_cuda_add_symbol(module_of(handle), shadow, name);
}

void __cudaRegisterManagedVar(void **handle, void **pointer, char *, const char *name, int, size_t, int, int) {
  ldls_cuda_add_symbol(module_of(handle), pointer, name);
  managed_variables = new Managed{handle, pointer, managed_variables};
}

char __cudaInitModule(void **handle) {
  size_t size;
  for (const Managed *it = managed_variables; it; it = it->next)
    if (it->handle == handle && ldls_cuda_variable(it->pointer, it->pointer, &size) != cudaSuccess) return 0;
  return 1;
}

}  // extern "C"

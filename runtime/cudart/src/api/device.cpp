// The one device, which describes itself as a small GPU of the compute capability that the program was
// built for, and at least 8.0.

namespace {

// Programs size their grids by this, and every block costs time.
constexpr int kMultiprocessors = 4;
constexpr int kThreadsPerMultiprocessor = 2048, kBlocksPerMultiprocessor = 32;
constexpr int kSharedPerBlock = 48 << 10;
constexpr int kClockKilohertz = 1000000;

int architecture() {
  int built_for = 0;
  ldls_cuda_architecture(&built_for);
  return built_for < 80 ? 80 : built_for;
}

int shared_per_multiprocessor() { return (architecture() < 90 ? 164 : 228) << 10; }

// Each fact as an attribute, a property and a value. All others are zero.
#define FACTS(FACT)                                                                             \
  FACT(ComputeCapabilityMajor, major, architecture() / 10)                                      \
  FACT(ComputeCapabilityMinor, minor, architecture() % 10)                                      \
  FACT(MultiProcessorCount, multiProcessorCount, kMultiprocessors)                              \
  FACT(WarpSize, warpSize, 32)                                                                  \
  FACT(MaxThreadsPerBlock, maxThreadsPerBlock, 1024)                                            \
  FACT(MaxBlockDimX, maxThreadsDim[0], 1024)                                                    \
  FACT(MaxBlockDimY, maxThreadsDim[1], 1024)                                                    \
  FACT(MaxBlockDimZ, maxThreadsDim[2], 64)                                                      \
  FACT(MaxGridDimX, maxGridSize[0], INT32_MAX)                                                  \
  FACT(MaxGridDimY, maxGridSize[1], 65535)                                                      \
  FACT(MaxGridDimZ, maxGridSize[2], 65535)                                                      \
  FACT(MaxThreadsPerMultiProcessor, maxThreadsPerMultiProcessor, kThreadsPerMultiprocessor)     \
  FACT(MaxBlocksPerMultiprocessor, maxBlocksPerMultiProcessor, kBlocksPerMultiprocessor)        \
  FACT(MaxSharedMemoryPerBlock, sharedMemPerBlock, kSharedPerBlock)                             \
  FACT(MaxSharedMemoryPerBlockOptin, sharedMemPerBlockOptin, shared_per_multiprocessor() - 1024) \
  FACT(MaxSharedMemoryPerMultiprocessor, sharedMemPerMultiprocessor, shared_per_multiprocessor()) \
  FACT(ReservedSharedMemoryPerBlock, reservedSharedMemPerBlock, 1024)                           \
  FACT(MaxRegistersPerBlock, regsPerBlock, 65536)                                               \
  FACT(MaxRegistersPerMultiprocessor, regsPerMultiprocessor, 65536)                             \
  FACT(TotalConstantMemory, totalConstMem, 65536)                                               \
  FACT(MaxPitch, memPitch, INT32_MAX)                                                           \
  FACT(TextureAlignment, textureAlignment, 256)                                                 \
  FACT(TexturePitchAlignment, texturePitchAlignment, 32)                                        \
  FACT(GlobalMemoryBusWidth, memoryBusWidth, 128)                                               \
  FACT(L2CacheSize, l2CacheSize, 1 << 20)                                                       \
  FACT(AsyncEngineCount, asyncEngineCount, 2)                                                   \
  FACT(ConcurrentKernels, concurrentKernels, 1)                                                 \
  FACT(StreamPrioritiesSupported, streamPrioritiesSupported, 1)                                 \
  FACT(CanMapHostMemory, canMapHostMemory, 1)                                                   \
  FACT(HostRegisterSupported, hostRegisterSupported, 1)                                         \
  FACT(CanUseHostPointerForRegisteredMem, canUseHostPointerForRegisteredMem, 1)                 \
  FACT(UnifiedAddressing, unifiedAddressing, 1)                                                 \
  FACT(ManagedMemory, managedMemory, 1)                                                         \
  FACT(ConcurrentManagedAccess, concurrentManagedAccess, 1)                                     \
  FACT(MemoryPoolsSupported, memoryPoolsSupported, 1)                                           \
  FACT(CooperativeLaunch, cooperativeLaunch, 1)                                                 \
  FACT(ClusterLaunch, clusterLaunch, 1)

cudaError_t check_device(int device) { return device == 0 ? cudaSuccess : cudaErrorInvalidDevice; }

}  // namespace

API cudaDeviceGetAttribute(int *value, cudaDeviceAttr attribute, int device) {
  if (device != 0) return finish(cudaErrorInvalidDevice);
  switch (attribute) {
#define FACT(name, property, fact) \
  case cudaDevAttr##name:          \
    return give(value, fact);
    FACTS(FACT)
#undef FACT
    case cudaDevAttrClockRate:
    case cudaDevAttrMemoryClockRate:
      return give(value, kClockKilohertz);
    default:
      return give(value, 0);
  }
}

API cudaGetDeviceProperties(cudaDeviceProp *properties, int device) {
  if (!properties) return finish(cudaErrorInvalidValue);
  memset(properties, 0, sizeof *properties);
  strcpy(properties->name, "ldls CPU device");
#define FACT(name, property, fact) properties->property = fact;
  FACTS(FACT)
#undef FACT
#if CUDART_VERSION < 13000
  properties->clockRate = properties->memoryClockRate = kClockKilohertz;
  properties->deviceOverlap = 1;
#endif
  size_t free;
  ldls_cuda_capacity(&free, &properties->totalGlobalMem);
  return finish(check_device(device));
}

API cudaGetDeviceCount(int *count) { return give(count, 1); }
API cudaGetDevice(int *device) { return give(device, 0); }
API cudaChooseDevice(int *device, const cudaDeviceProp *) { return give(device, 0); }
API cudaSetDevice(int device) { return finish(check_device(device)); }
API cudaInitDevice(int device, unsigned, unsigned) { return finish(check_device(device)); }
API cudaGetDeviceFlags(unsigned *flags) { return give(flags, cudaDeviceMapHost); }
API cudaDriverGetVersion(int *version) { return give(version, CUDART_VERSION); }
API cudaRuntimeGetVersion(int *version) { return give(version, CUDART_VERSION); }
API cudaDeviceCanAccessPeer(int *can, int, int) { return give(can, 0); }
API cudaDeviceEnablePeerAccess(int, unsigned) { return finish(cudaErrorInvalidDevice); }
API cudaDeviceGetCacheConfig(cudaFuncCache *config) { return give(config, cudaFuncCachePreferNone); }

API cudaDeviceGetLimit(size_t *value, cudaLimit limit) {
  return give(value, limit == cudaLimitStackSize        ? 512 << 10
                     : limit == cudaLimitPrintfFifoSize ? 1 << 20
                     : limit == cudaLimitMallocHeapSize ? 256 << 20
                                                        : 0);
}

API cudaDeviceSynchronize() {
  const cudaError_t error = ldls_cuda_forbid_capture(nullptr);
  return finish(error ? error : ldls_cuda_synchronize(nullptr, false));
}

// A kernel that is still stuck at the exit must not pass in silence.
__attribute__((destructor)) static void wait_at_exit() { ldls_cuda_synchronize(nullptr, false); }

API cudaDeviceReset() {
  ldls_cuda_synchronize(nullptr, false);
  __atomic_store_n(&sticky_error, cudaSuccess, __ATOMIC_RELAXED);
  return last_error = ldls_cuda_reset();
}

IGNORED(cudaSetDeviceFlags, unsigned)
IGNORED(cudaDeviceSetLimit, cudaLimit, size_t)
IGNORED(cudaDeviceSetCacheConfig, cudaFuncCache)
IGNORED(cudaDeviceSetSharedMemConfig, cudaSharedMemConfig)
IGNORED(cudaCtxResetPersistingL2Cache)
IGNORED(cudaProfilerStart)
IGNORED(cudaProfilerStop)
#if CUDART_VERSION < 13000
API cudaThreadSynchronize() { return cudaDeviceSynchronize(); }
#endif


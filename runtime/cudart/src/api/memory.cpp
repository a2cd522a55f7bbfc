// Allocation and module variables.

namespace {

constexpr size_t kPitchAlignment = 512;

int kind_of(const void *pointer) {
  int kind;
  ldls_cuda_kind(pointer, &kind);
  return kind;
}

cudaError_t allocate(void **pointer, size_t size, Kind kind) {
  if (!pointer) return finish(cudaErrorInvalidValue);
  *pointer = nullptr;
  if (const cudaError_t error = refuse_in_capture()) return finish(error);
  return finish(size == 0 ? cudaSuccess : ldls_cuda_allocate(size, kind, pointer));
}

cudaError_t release(void *pointer, Kind kind) {
  if (!pointer) return finish();
  if (const cudaError_t error = refuse_in_capture()) return finish(error);
  sticks(ldls_cuda_wait_to_free(pointer));
  return finish(ldls_cuda_free(pointer, kind));
}

cudaError_t part_of_variable(const void *symbol, size_t offset, size_t count, void **address) {
  size_t size;
  if (const cudaError_t error = ldls_cuda_variable(symbol, address, &size)) return error;
  *address = static_cast<char *>(*address) + offset;
  return offset <= size && count <= size - offset ? cudaSuccess : cudaErrorInvalidValue;
}

}  // namespace

API cudaMalloc(void **pointer, size_t size) { return allocate(pointer, size, kDevice); }
API cudaMallocManaged(void **pointer, size_t size, unsigned) { return allocate(pointer, size, kManaged); }
API cudaMallocHost(void **pointer, size_t size) { return allocate(pointer, size, kPinned); }
API cudaHostAlloc(void **pointer, size_t size, unsigned) { return allocate(pointer, size, kPinned); }
API cudaFree(void *pointer) { return release(pointer, kDevice); }
API cudaFreeHost(void *pointer) { return release(pointer, kPinned); }
API cudaHostRegister(void *pointer, size_t size, unsigned) { return finish(ldls_cuda_register(pointer, size)); }

API cudaHostUnregister(void *pointer) {
  return kind_of(pointer) == kHost ? finish(cudaErrorHostMemoryNotRegistered) : release(pointer, kRegistered);
}

API cudaHostGetDevicePointer(void **on_device, void *on_host, unsigned) {
  return kind_of(on_host) == kHost ? finish(cudaErrorInvalidValue) : give(on_device, on_host);
}

API cudaMallocPitch(void **pointer, size_t *pitch, size_t width, size_t height) {
  const size_t padded = (width + kPitchAlignment - 1) / kPitchAlignment * kPitchAlignment;
  size_t size;
  if (padded < width || __builtin_mul_overflow(padded, height, &size)) return finish(cudaErrorMemoryAllocation);
  if (const cudaError_t error = give(pitch, padded)) return error;
  return allocate(pointer, size, kDevice);
}

API cudaMalloc3D(cudaPitchedPtr *memory, cudaExtent extent) {
  if (!memory) return finish(cudaErrorInvalidValue);
  memory->xsize = extent.width;
  memory->ysize = extent.height;
  return cudaMallocPitch(&memory->ptr, &memory->pitch, extent.width, extent.height * extent.depth);
}

API cudaMemGetInfo(size_t *free, size_t *total) {
  size_t unwanted[2];
  return finish(ldls_cuda_capacity(free ? free : &unwanted[0], total ? total : &unwanted[1]));
}

API cudaPointerGetAttributes(cudaPointerAttributes *attributes, const void *pointer) {
  const cudaMemoryType types[] = {cudaMemoryTypeUnregistered, cudaMemoryTypeDevice, cudaMemoryTypeManaged,
                                  cudaMemoryTypeHost, cudaMemoryTypeHost};
  const int kind = kind_of(pointer);
  cudaPointerAttributes found = {};
  found.type = types[kind];
  found.device = kind == kHost ? cudaInvalidDeviceId : 0;
  found.devicePointer = kind == kHost ? nullptr : const_cast<void *>(pointer);
  found.hostPointer = kind == kDevice ? nullptr : const_cast<void *>(pointer);
  return give(attributes, found);
}

API cudaGetSymbolAddress(void **address, const void *symbol) {
  return finish(address ? part_of_variable(symbol, 0, 0, address) : cudaErrorInvalidValue);
}

API cudaGetSymbolSize(size_t *size, const void *symbol) {
  void *address;
  return finish(size ? ldls_cuda_variable(symbol, &address, size) : cudaErrorInvalidValue);
}

API cudaMallocAsync(void **pointer, size_t size, cudaStream_t stream) {
  if (!pointer || size == 0) return allocate(pointer, size, kDevice);
  return finish(ldls_cuda_allocate_in(named(stream), size, pointer));
}

API cudaMallocFromPoolAsync(void **pointer, size_t size, cudaMemPool_t, cudaStream_t stream) {
  return cudaMallocAsync(pointer, size, stream);
}

API cudaFreeAsync(void *pointer, cudaStream_t stream) {
  return finish(pointer ? ldls_cuda_free_in(named(stream), pointer) : cudaSuccess);
}

API cudaDeviceGetDefaultMemPool(cudaMemPool_t *pool, int) { return give(pool, nullptr); }
API cudaDeviceGetMemPool(cudaMemPool_t *pool, int) { return give(pool, nullptr); }
API cudaMemPoolCreate(cudaMemPool_t *pool, const cudaMemPoolProps *) { return give(pool, nullptr); }
IGNORED(cudaDeviceSetMemPool, int, cudaMemPool_t)
IGNORED(cudaMemPoolDestroy, cudaMemPool_t)
IGNORED(cudaMemPoolTrimTo, cudaMemPool_t, size_t)
IGNORED(cudaMemPoolSetAttribute, cudaMemPool_t, cudaMemPoolAttr, void *)

API cudaStreamAttachMemAsync(cudaStream_t stream, void *, size_t, unsigned) {
  return finish(ldls_cuda_pass(named(stream)));
}

#if CUDART_VERSION < 13000
IGNORED(cudaMemAdvise, const void *, size_t, cudaMemoryAdvise, int)
API cudaMemPrefetchAsync(const void *, size_t, int, cudaStream_t stream) {
#else
IGNORED(cudaMemAdvise, const void *, size_t, cudaMemoryAdvise, cudaMemLocation)
API cudaMemPrefetchAsync(const void *, size_t, cudaMemLocation, unsigned, cudaStream_t stream) {
#endif
  return finish(ldls_cuda_pass(named(stream)));
}


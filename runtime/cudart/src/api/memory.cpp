// Allocation, copies and module variables.

namespace {

constexpr size_t kPitchAlignment = 256;

int kind_of(const void *pointer) {
  int kind;
  ldls_cuda_kind(pointer, &kind);
  return kind;
}

cudaError_t allocate(void **pointer, size_t size, Kind kind) {
  if (!pointer) return finish(cudaErrorInvalidValue);
  *pointer = nullptr;
  return finish(size == 0 ? cudaSuccess : ldls_cuda_allocate(size, kind, pointer));
}

cudaError_t release(void *pointer, Kind kind) {
  return finish(pointer ? ldls_cuda_free(pointer, kind) : cudaSuccess);
}

cudaError_t copy(void *to, const void *from, size_t size, cudaMemcpyKind direction) {
  if (unsigned(direction) > cudaMemcpyDefault) return cudaErrorInvalidMemcpyDirection;
  if (size == 0) return cudaSuccess;
  const bool within = direction == cudaMemcpyDeviceToDevice;
  if ((within || direction == cudaMemcpyHostToDevice) && kind_of(to) == kHost) return cudaErrorInvalidValue;
  if ((within || direction == cudaMemcpyDeviceToHost) && kind_of(from) == kHost) return cudaErrorInvalidValue;
  return ldls_cuda_copy(to, from, size);
}

// Calls `row` with each row's number, until one fails.
template <typename Row> cudaError_t each_row(size_t count, Row row) {
  cudaError_t error = cudaSuccess;
  for (size_t index = 0; index < count && error == cudaSuccess; index++) error = row(index);
  return error;
}

char *row_of(const cudaPitchedPtr &memory, const cudaPos &corner, size_t row, size_t height) {
  const size_t y = corner.y + row % height, z = corner.z + row / height;
  return static_cast<char *>(memory.ptr) + (z * memory.ysize + y) * memory.pitch + corner.x;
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
API cudaMallocAsync(void **pointer, size_t size, cudaStream_t) { return allocate(pointer, size, kDevice); }
API cudaFree(void *pointer) { return release(pointer, kDevice); }
API cudaFreeAsync(void *pointer, cudaStream_t) { return release(pointer, kDevice); }
API cudaFreeHost(void *pointer) { return release(pointer, kPinned); }
API cudaHostRegister(void *pointer, size_t size, unsigned) { return finish(ldls_cuda_register(pointer, size)); }
API cudaHostUnregister(void *pointer) { return release(pointer, kRegistered); }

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

API cudaMemcpy(void *to, const void *from, size_t size, cudaMemcpyKind direction) {
  return finish(copy(to, from, size, direction));
}

API cudaMemcpyAsync(void *to, const void *from, size_t size, cudaMemcpyKind direction, cudaStream_t) {
  return cudaMemcpy(to, from, size, direction);
}

API cudaMemcpyPeer(void *to, int, const void *from, int, size_t size) {
  return cudaMemcpy(to, from, size, cudaMemcpyDeviceToDevice);
}

API cudaMemcpyPeerAsync(void *to, int, const void *from, int, size_t size, cudaStream_t) {
  return cudaMemcpy(to, from, size, cudaMemcpyDeviceToDevice);
}

API cudaMemcpy2D(void *to, size_t to_pitch, const void *from, size_t from_pitch, size_t width, size_t height,
                 cudaMemcpyKind direction) {
  if (width > to_pitch || width > from_pitch) return finish(cudaErrorInvalidPitchValue);
  return finish(each_row(height, [&](size_t row) {
    return copy(static_cast<char *>(to) + row * to_pitch, static_cast<const char *>(from) + row * from_pitch, width,
                direction);
  }));
}

API cudaMemcpy2DAsync(void *to, size_t to_pitch, const void *from, size_t from_pitch, size_t width, size_t height,
                      cudaMemcpyKind direction, cudaStream_t) {
  return cudaMemcpy2D(to, to_pitch, from, from_pitch, width, height, direction);
}

API cudaMemcpy3D(const cudaMemcpy3DParms *what) {
  if (!what || what->srcArray || what->dstArray) return finish(cudaErrorInvalidValue);
  const cudaExtent extent = what->extent;
  return finish(each_row(extent.height * extent.depth, [&](size_t row) {
    return copy(row_of(what->dstPtr, what->dstPos, row, extent.height),
                row_of(what->srcPtr, what->srcPos, row, extent.height), extent.width, what->kind);
  }));
}

API cudaMemcpy3DAsync(const cudaMemcpy3DParms *what, cudaStream_t) { return cudaMemcpy3D(what); }

API cudaMemset(void *pointer, int byte, size_t size) {
  return finish(size == 0 ? cudaSuccess : ldls_cuda_fill(pointer, byte, size));
}

API cudaMemsetAsync(void *pointer, int byte, size_t size, cudaStream_t) { return cudaMemset(pointer, byte, size); }

API cudaMemset3D(cudaPitchedPtr memory, int byte, cudaExtent extent) {
  if (extent.height * extent.depth > 1 && extent.width > memory.pitch) return finish(cudaErrorInvalidValue);
  return finish(each_row(extent.height * extent.depth, [&](size_t row) {
    return cudaMemset(row_of(memory, {}, row, extent.height), byte, extent.width);
  }));
}

API cudaMemset3DAsync(cudaPitchedPtr memory, int byte, cudaExtent extent, cudaStream_t) {
  return cudaMemset3D(memory, byte, extent);
}

API cudaMemset2D(void *pointer, size_t pitch, int byte, size_t width, size_t height) {
  return cudaMemset3D({pointer, pitch, width, height}, byte, {width, height, 1});
}

API cudaMemset2DAsync(void *pointer, size_t pitch, int byte, size_t width, size_t height, cudaStream_t) {
  return cudaMemset2D(pointer, pitch, byte, width, height);
}

API cudaGetSymbolAddress(void **address, const void *symbol) {
  return finish(address ? part_of_variable(symbol, 0, 0, address) : cudaErrorInvalidValue);
}

API cudaGetSymbolSize(size_t *size, const void *symbol) {
  void *address;
  return finish(size ? ldls_cuda_variable(symbol, &address, size) : cudaErrorInvalidValue);
}

API cudaMemcpyToSymbol(const void *symbol, const void *from, size_t size, size_t offset, cudaMemcpyKind direction) {
  void *to;
  const cudaError_t error = part_of_variable(symbol, offset, size, &to);
  return finish(error ? error : copy(to, from, size, direction));
}

API cudaMemcpyFromSymbol(void *to, const void *symbol, size_t size, size_t offset, cudaMemcpyKind direction) {
  void *from;
  const cudaError_t error = part_of_variable(symbol, offset, size, &from);
  return finish(error ? error : copy(to, from, size, direction));
}

API cudaMemcpyToSymbolAsync(const void *symbol, const void *from, size_t size, size_t offset,
                            cudaMemcpyKind direction, cudaStream_t) {
  return cudaMemcpyToSymbol(symbol, from, size, offset, direction);
}

API cudaMemcpyFromSymbolAsync(void *to, const void *symbol, size_t size, size_t offset, cudaMemcpyKind direction,
                              cudaStream_t) {
  return cudaMemcpyFromSymbol(to, symbol, size, offset, direction);
}

API cudaDeviceGetDefaultMemPool(cudaMemPool_t *pool, int) { return give(pool, nullptr); }
IGNORED(cudaMemPoolSetAttribute, cudaMemPool_t, cudaMemPoolAttr, void *)
IGNORED(cudaStreamAttachMemAsync, cudaStream_t, void *, size_t, unsigned)
#if CUDART_VERSION < 13000
IGNORED(cudaMemPrefetchAsync, const void *, size_t, int, cudaStream_t)
IGNORED(cudaMemAdvise, const void *, size_t, cudaMemoryAdvise, int)
#else
IGNORED(cudaMemPrefetchAsync, const void *, size_t, cudaMemLocation, unsigned, cudaStream_t)
IGNORED(cudaMemAdvise, const void *, size_t, cudaMemoryAdvise, cudaMemLocation)
#endif


// Copies and memsets. transfer.rs decides which of them the host waits for.

namespace {

// A call without `Async` in its name has no stream.
struct When {
  cudaStream_t stream = nullptr;
  bool is_async = false;
};

// Four bytes, which a memset repeats.
struct Pattern {
  uint32_t bytes;
};

Pattern repeated(int byte) { return {uint8_t(byte) * 0x01010101u}; }

When in(cudaStream_t stream) { return {stream, true}; }

cudaError_t transfer(Rows to, const Rows *from, Pattern pattern, cudaExtent extent, When when) {
  if (extent.width == 0 || extent.height == 0 || extent.depth == 0) return finish();
  return finish(ldls_cuda_transfer(&to, from, pattern.bytes, &extent, named(when.stream), when.is_async));
}

cudaError_t copy(Rows to, Rows from, cudaExtent extent, cudaMemcpyKind direction, When when) {
  if (unsigned(direction) > cudaMemcpyDefault) return finish(cudaErrorInvalidMemcpyDirection);
  if (extent.width > to.pitch || extent.width > from.pitch) return finish(cudaErrorInvalidPitchValue);
  const bool within = direction == cudaMemcpyDeviceToDevice;
  const bool is_wrong = ((within || direction == cudaMemcpyHostToDevice) && kind_of(to.start) == kHost) ||
                        ((within || direction == cudaMemcpyDeviceToHost) && kind_of(from.start) == kHost);
  return is_wrong && extent.width ? finish(cudaErrorInvalidValue) : transfer(to, &from, {}, extent, when);
}

cudaError_t copy(void *to, const void *from, size_t size, cudaMemcpyKind direction, When when) {
  return copy({to, size}, {from, size}, {size, 1, 1}, direction, when);
}

Rows rows_of(const cudaPitchedPtr &memory, const cudaPos &corner = {}) {
  const size_t slice = memory.ysize * memory.pitch;
  return {static_cast<char *>(memory.ptr) + corner.z * slice + corner.y * memory.pitch + corner.x, memory.pitch, slice};
}

cudaError_t copy(const cudaMemcpy3DParms *what, When when) {
  if (!what || what->srcArray || what->dstArray) return finish(cudaErrorInvalidValue);
  Rows to = rows_of(what->dstPtr, what->dstPos), from = rows_of(what->srcPtr, what->srcPos);
  if (what->extent.height == 1) to.pitch = from.pitch = what->extent.width;
  return copy(to, from, what->extent, what->kind, when);
}

cudaError_t fill(Rows to, Pattern pattern, cudaExtent extent, When when) {
  if (extent.height * extent.depth > 1 && extent.width > to.pitch) return finish(cudaErrorInvalidValue);
  return transfer(to, nullptr, pattern, extent, when);
}

cudaError_t copy_to_symbol(const void *symbol, const void *from, size_t size, size_t offset, cudaMemcpyKind direction,
                           When when) {
  if (direction == cudaMemcpyDeviceToHost || direction == cudaMemcpyHostToHost)
    return finish(cudaErrorInvalidMemcpyDirection);
  void *to;
  const cudaError_t error = part_of_variable(symbol, offset, size, &to);
  return error ? finish(error) : copy(to, from, size, direction, when);
}

cudaError_t copy_from_symbol(void *to, const void *symbol, size_t size, size_t offset, cudaMemcpyKind direction,
                             When when) {
  if (direction == cudaMemcpyHostToDevice || direction == cudaMemcpyHostToHost)
    return finish(cudaErrorInvalidMemcpyDirection);
  void *from;
  const cudaError_t error = part_of_variable(symbol, offset, size, &from);
  return error ? finish(error) : copy(to, from, size, direction, when);
}

}  // namespace

#define LIST(...) __VA_ARGS__
#define WITH_ASYNC(name, parameters, helper, ...)                      \
  API name(LIST parameters) { return helper(__VA_ARGS__, When()); }    \
  API name##Async(LIST parameters, cudaStream_t stream) { return helper(__VA_ARGS__, in(stream)); }

WITH_ASYNC(cudaMemcpy, (void *to, const void *from, size_t size, cudaMemcpyKind direction),
           copy, to, from, size, direction)
WITH_ASYNC(cudaMemcpy2D, (void *to, size_t to_pitch, const void *from, size_t from_pitch, size_t width, size_t height,
                          cudaMemcpyKind direction),
           copy, {to, to_pitch}, {from, from_pitch}, {width, height, 1}, direction)
WITH_ASYNC(cudaMemcpy3D, (const cudaMemcpy3DParms *what), copy, what)
WITH_ASYNC(cudaMemcpyToSymbol, (const void *symbol, const void *from, size_t size, size_t offset, cudaMemcpyKind direction),
           copy_to_symbol, symbol, from, size, offset, direction)
WITH_ASYNC(cudaMemcpyFromSymbol, (void *to, const void *symbol, size_t size, size_t offset, cudaMemcpyKind direction),
           copy_from_symbol, to, symbol, size, offset, direction)
WITH_ASYNC(cudaMemset, (void *to, int byte, size_t size), fill, {to}, repeated(byte), {size, 1, 1})
WITH_ASYNC(cudaMemset2D, (void *to, size_t pitch, int byte, size_t width, size_t height),
           fill, {to, pitch}, repeated(byte), {width, height, 1})
WITH_ASYNC(cudaMemset3D, (cudaPitchedPtr to, int byte, cudaExtent extent), fill, rows_of(to), repeated(byte), extent)

// It is serialised with all work on the device.
API cudaMemcpyPeer(void *to, int, const void *from, int, size_t size) {
  cudaDeviceSynchronize();
  const cudaError_t error = cudaMemcpy(to, from, size, cudaMemcpyDeviceToDevice);
  return error ? error : cudaDeviceSynchronize();
}

API cudaMemcpyPeerAsync(void *to, int, const void *from, int, size_t size, cudaStream_t stream) {
  return cudaMemcpyAsync(to, from, size, cudaMemcpyDeviceToDevice, stream);
}


// The one call of the driver API that is provided, and the ways to ask for it by name.

extern "C" int cuTensorMapEncodeTiled(void *encoded, unsigned type, unsigned rank, void *address, const uint64_t *sizes,
                                      const uint64_t *strides, const uint32_t *box_sizes, const uint32_t *steps,
                                      unsigned interleave, unsigned swizzle, unsigned, unsigned fill) {
  // As `TensorMap` in tensor_map.rs.
  struct {
    void *address;
    uint64_t sizes[5], strides[4];
    uint32_t box_sizes[5], steps[5], rank, type, swizzle, fill;
  } map = {address, {}, {}, {}, {}, rank, type, swizzle, fill};
  if (interleave) return cudaErrorNotSupported;
  if (!encoded || rank > 5) return cudaErrorInvalidValue;
  for (unsigned i = 0; i < rank; i++) {
    map.sizes[i] = sizes[i], map.box_sizes[i] = box_sizes[i], map.steps[i] = steps[i];
    if (i) map.strides[i - 1] = strides[i - 1];
  }
  return ldls_cuda_encode_tensor_map(&map, encoded);
}

API cudaGetDriverEntryPointByVersion(const char *name, void **function, unsigned, unsigned long long,
                                     cudaDriverEntryPointQueryResult *status) {
  const bool is_known = !strcmp(name, "cuTensorMapEncodeTiled");
  if (status) *status = is_known ? cudaDriverEntryPointSuccess : cudaDriverEntryPointSymbolNotFound;
  return give(function, is_known ? reinterpret_cast<void *>(cuTensorMapEncodeTiled) : nullptr);
}

API cudaGetDriverEntryPoint(const char *name, void **function, unsigned long long flags,
                            cudaDriverEntryPointQueryResult *status) {
  return cudaGetDriverEntryPointByVersion(name, function, CUDART_VERSION, flags, status);
}


// Error codes and their descriptions: the toolkit's own, or without its library those of the table.

namespace {

struct ErrorText {
  cudaError_t error;
  const char *name, *description;
};

ErrorText text_of(cudaError_t error) {
#define TEXT(code, description) {code, #code, description}
  static const ErrorText texts[] = {
      TEXT(cudaSuccess, "no error"),
      TEXT(cudaErrorInvalidValue, "invalid argument"),
      TEXT(cudaErrorMemoryAllocation, "out of memory"),
      TEXT(cudaErrorInvalidConfiguration, "invalid configuration argument"),
      TEXT(cudaErrorInvalidPitchValue, "invalid pitch argument"),
      TEXT(cudaErrorInvalidSymbol, "invalid device symbol"),
      TEXT(cudaErrorInvalidMemcpyDirection, "invalid copy direction for memcpy"),
      TEXT(cudaErrorInvalidDeviceFunction, "invalid device function"),
      TEXT(cudaErrorInvalidDevice, "invalid device ordinal"),
      TEXT(cudaErrorInvalidResourceHandle, "invalid resource handle"),
      TEXT(cudaErrorNotReady, "device not ready"),
      TEXT(cudaErrorAssert, "device-side assert triggered"),
      TEXT(cudaErrorHostMemoryAlreadyRegistered, "part or all of the requested memory range is already mapped"),
      TEXT(cudaErrorLaunchFailure, "unspecified launch failure"),
      TEXT(cudaErrorCooperativeLaunchTooLarge, "too many blocks in cooperative launch"),
      TEXT(cudaErrorNotSupported, "operation not supported"),
  };
#undef TEXT
  for (const ErrorText &text : texts)
    if (text.error == error) return text;
  return {error, "unrecognized error code", "unrecognized error code"};
}

const char *ask_toolkit(const char *function, cudaError_t error, const char *otherwise) {
  static void *const library = *LDLS_OWN_RUNTIME ? dlopen(LDLS_OWN_RUNTIME, RTLD_LAZY | RTLD_DEEPBIND) : nullptr;
  void *const found = library ? dlsym(library, function) : nullptr;
  return found ? reinterpret_cast<const char *(*)(cudaError_t)>(found)(error) : otherwise;
}

}  // namespace

extern "C" const char *CUDARTAPI cudaGetErrorName(cudaError_t error) {
  return ask_toolkit("cudaGetErrorName", error, text_of(error).name);
}

extern "C" const char *CUDARTAPI cudaGetErrorString(cudaError_t error) {
  return ask_toolkit("cudaGetErrorString", error, text_of(error).description);
}

API cudaPeekAtLastError() { return last_error; }

API cudaGetLastError() {
  const cudaError_t error = last_error;
  last_error = cudaSuccess;
  return error;
}


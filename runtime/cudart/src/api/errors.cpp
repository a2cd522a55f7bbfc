// Error codes and their descriptions.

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
      TEXT(cudaErrorHostMemoryAlreadyRegistered, "the host memory is already registered"),
      TEXT(cudaErrorLaunchFailure, "unspecified launch failure"),
      TEXT(cudaErrorNotSupported, "operation not supported"),
  };
#undef TEXT
  for (const ErrorText &text : texts)
    if (text.error == error) return text;
  return {error, "unrecognized error code", "unrecognized error code"};
}

}  // namespace

extern "C" const char *CUDARTAPI cudaGetErrorName(cudaError_t error) { return text_of(error).name; }

extern "C" const char *CUDARTAPI cudaGetErrorString(cudaError_t error) {
  return text_of(error).description;
}

API cudaPeekAtLastError() { return last_error; }

API cudaGetLastError() {
  const cudaError_t error = last_error;
  last_error = cudaSuccess;
  return error;
}



// Code that is built with `--default-stream per-thread` calls these under other names.

namespace {

template <typename Function, Function> struct PerThread;
template <typename... Parameters, cudaError_t (*function)(Parameters...)>
struct PerThread<cudaError_t (*)(Parameters...), function> {
  static cudaError_t call(Parameters... arguments) {
    is_per_thread = true;
    const cudaError_t error = function(arguments...);
    is_per_thread = false;
    return error;
  }
};

}  // namespace

// The dynamic linker asks for the function, so its parameters need not be spelled again.
#define TWIN(name, suffix)                                                      \
  extern "C" {                                                                  \
  static auto find_##name() { return PerThread<decltype(&name), name>::call; }  \
  decltype(name) name##_##suffix __attribute__((ifunc("find_" #name)));         \
  }

TWIN(cudaMemcpy, ptds) TWIN(cudaMemcpyToSymbol, ptds) TWIN(cudaMemcpyFromSymbol, ptds) TWIN(cudaMemcpy2D, ptds)
TWIN(cudaMemcpy3D, ptds) TWIN(cudaMemset, ptds) TWIN(cudaMemset2D, ptds) TWIN(cudaMemset3D, ptds)
TWIN(cudaGraphUpload, ptsz) TWIN(cudaGraphLaunch, ptsz) TWIN(cudaStreamBeginCapture, ptsz)
TWIN(cudaStreamEndCapture, ptsz) TWIN(cudaStreamIsCapturing, ptsz) TWIN(cudaMemcpyAsync, ptsz)
TWIN(cudaMemcpyToSymbolAsync, ptsz) TWIN(cudaMemcpyFromSymbolAsync, ptsz) TWIN(cudaMemcpy2DAsync, ptsz)
TWIN(cudaMemcpy3DAsync, ptsz) TWIN(cudaMemsetAsync, ptsz) TWIN(cudaMemset2DAsync, ptsz)
TWIN(cudaMemset3DAsync, ptsz) TWIN(cudaStreamQuery, ptsz) TWIN(cudaStreamGetDevice, ptsz)
TWIN(cudaStreamGetFlags, ptsz) TWIN(cudaStreamGetPriority, ptsz) TWIN(cudaEventRecord, ptsz)
TWIN(cudaEventRecordWithFlags, ptsz) TWIN(cudaStreamWaitEvent, ptsz) TWIN(cudaStreamAddCallback, ptsz)
TWIN(cudaStreamAttachMemAsync, ptsz) TWIN(cudaStreamSynchronize, ptsz) TWIN(cudaLaunchKernel, ptsz)
TWIN(__cudaLaunchKernel, ptsz) TWIN(cudaLaunchKernelExC, ptsz) TWIN(cudaLaunchHostFunc, ptsz)
TWIN(cudaMemPrefetchAsync, ptsz) TWIN(cudaLaunchCooperativeKernel, ptsz) TWIN(cudaStreamSetAttribute, ptsz)
TWIN(cudaMallocAsync, ptsz) TWIN(cudaFreeAsync, ptsz) TWIN(cudaMallocFromPoolAsync, ptsz)
TWIN(cudaGetDriverEntryPoint, ptsz) TWIN(cudaGetDriverEntryPointByVersion, ptsz)

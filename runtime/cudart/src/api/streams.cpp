// Streams and events. Their order is kept in streams/order.rs.

struct CUstream_st {
  unsigned flags;
  int priority;
};

struct CUevent_st {
  bool has_time;
  bool keeps_time;
  timespec time;
};

namespace {

CUstream_st settings_of(cudaStream_t stream) {
  const bool is_default = !stream || stream == cudaStreamLegacy || stream == cudaStreamPerThread;
  return is_default ? CUstream_st{} : *stream;
}

}  // namespace

API cudaStreamCreateWithPriority(cudaStream_t *stream, unsigned flags, int priority) {
  if (flags & ~cudaStreamNonBlocking) return finish(cudaErrorInvalidValue);
  if (const cudaError_t error = give(stream, new CUstream_st{flags, priority})) return error;
  return finish(ldls_cuda_create_stream(*stream, !(flags & cudaStreamNonBlocking)));
}

API cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned flags) {
  return cudaStreamCreateWithPriority(stream, flags, 0);
}

API cudaStreamCreate(cudaStream_t *stream) { return cudaStreamCreateWithPriority(stream, 0, 0); }

API cudaStreamDestroy(cudaStream_t stream) {
  if (!stream || stream == cudaStreamLegacy || stream == cudaStreamPerThread)
    return finish(cudaErrorInvalidResourceHandle);
  ldls_cuda_destroy(stream);
  delete stream;
  return finish();
}

API cudaStreamGetFlags(cudaStream_t stream, unsigned *flags) { return give(flags, settings_of(stream).flags); }
API cudaStreamGetPriority(cudaStream_t stream, int *priority) { return give(priority, settings_of(stream).priority); }
API cudaStreamGetDevice(cudaStream_t, int *device) { return give(device, 0); }

API cudaDeviceGetStreamPriorityRange(int *least, int *greatest) {
  if (least) *least = 0;
  if (greatest) *greatest = -5;
  return finish();
}

API cudaLaunchHostFunc(cudaStream_t stream, cudaHostFn_t function, void *data) {
  return finish(function ? ldls_cuda_call(named(stream), function, data) : cudaErrorInvalidValue);
}

API cudaStreamAddCallback(cudaStream_t stream, cudaStreamCallback_t callback, void *data, unsigned) {
  struct Call {
    cudaStreamCallback_t callback;
    cudaStream_t stream;
    void *data;
  };
  const auto once = [](void *pointer) {
    const Call call = *static_cast<Call *>(pointer);
    delete static_cast<Call *>(pointer);
    call.callback(call.stream, sticky(), call.data);
  };
  if (const cudaError_t error = ldls_cuda_forbid_capture(named(stream))) return finish(error);
  return cudaLaunchHostFunc(stream, once, new Call{callback, stream, data});
}

API cudaStreamSynchronize(cudaStream_t stream) {
  const cudaError_t error = refuse_in_capture();
  return finish(error ? error : ldls_cuda_synchronize(named(stream), false));
}

API cudaStreamQuery(cudaStream_t stream) { return finish(ldls_cuda_query(named(stream), false)); }

API cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags) {
  if (!event) return finish(cudaErrorInvalidResourceHandle);
  return finish(ldls_cuda_wait(named(stream), event, flags & cudaEventWaitExternal));
}

IGNORED(cudaStreamSetAttribute, cudaStream_t, cudaStreamAttrID, const cudaStreamAttrValue *)

API cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags) {
  if (flags & ~(cudaEventBlockingSync | cudaEventDisableTiming | cudaEventInterprocess))
    return finish(cudaErrorInvalidValue);
  return give(event, new CUevent_st{false, !(flags & cudaEventDisableTiming), {}});
}

API cudaEventCreate(cudaEvent_t *event) { return cudaEventCreateWithFlags(event, 0); }

API cudaEventDestroy(cudaEvent_t event) {
  if (!event) return finish(cudaErrorInvalidResourceHandle);
  ldls_cuda_destroy(event);
  delete event;
  return finish();
}

API cudaEventRecordWithFlags(cudaEvent_t event, cudaStream_t stream, unsigned flags) {
  if (!event) return finish(cudaErrorInvalidResourceHandle);
  event->has_time = event->keeps_time;
  clock_gettime(CLOCK_MONOTONIC, &event->time);
  return finish(ldls_cuda_record(named(stream), event, flags & cudaEventRecordExternal));
}

API cudaEventRecord(cudaEvent_t event, cudaStream_t stream) { return cudaEventRecordWithFlags(event, stream, 0); }

API cudaEventElapsedTime(float *milliseconds, cudaEvent_t start, cudaEvent_t end) {
  if (!start || !end || !start->has_time || !end->has_time) return finish(cudaErrorInvalidResourceHandle);
  const timespec from = start->time, to = end->time;
  return give(milliseconds, (to.tv_sec - from.tv_sec) * 1e3 + (to.tv_nsec - from.tv_nsec) * 1e-6);
}

API cudaEventSynchronize(cudaEvent_t event) { return finish(ldls_cuda_synchronize(event, true)); }
API cudaEventQuery(cudaEvent_t event) { return finish(ldls_cuda_query(event, true)); }



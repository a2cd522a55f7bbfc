// Streams and events. Work is done as it is submitted, which is one of the orders that they allow.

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
  return give(stream, new CUstream_st{flags, priority});
}

API cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned flags) {
  return cudaStreamCreateWithPriority(stream, flags, 0);
}

API cudaStreamCreate(cudaStream_t *stream) { return cudaStreamCreateWithPriority(stream, 0, 0); }

API cudaStreamDestroy(cudaStream_t stream) {
  if (!stream || stream == cudaStreamLegacy || stream == cudaStreamPerThread)
    return finish(cudaErrorInvalidResourceHandle);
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

API cudaStreamIsCapturing(cudaStream_t, cudaStreamCaptureStatus *status) {
  return give(status, cudaStreamCaptureStatusNone);
}

API cudaStreamAddCallback(cudaStream_t stream, cudaStreamCallback_t callback, void *data, unsigned) {
  callback(stream, sticky(), data);
  return finish();
}

API cudaLaunchHostFunc(cudaStream_t, cudaHostFn_t function, void *data) {
  function(data);
  return finish();
}

IGNORED(cudaStreamSynchronize, cudaStream_t)
IGNORED(cudaStreamQuery, cudaStream_t)
IGNORED(cudaStreamWaitEvent, cudaStream_t, cudaEvent_t, unsigned)
IGNORED(cudaStreamSetAttribute, cudaStream_t, cudaStreamAttrID, const cudaStreamAttrValue *)

API cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags) {
  return give(event, new CUevent_st{false, !(flags & cudaEventDisableTiming), {}});
}

API cudaEventCreate(cudaEvent_t *event) { return cudaEventCreateWithFlags(event, 0); }

API cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return finish();
}

API cudaEventRecord(cudaEvent_t event, cudaStream_t) {
  if (!event) return finish(cudaErrorInvalidResourceHandle);
  event->has_time = event->keeps_time;
  clock_gettime(CLOCK_MONOTONIC, &event->time);
  return finish();
}

API cudaEventRecordWithFlags(cudaEvent_t event, cudaStream_t stream, unsigned) {
  return cudaEventRecord(event, stream);
}

API cudaEventElapsedTime(float *milliseconds, cudaEvent_t start, cudaEvent_t end) {
  if (!start || !end || !start->has_time || !end->has_time) return finish(cudaErrorInvalidResourceHandle);
  const timespec from = start->time, to = end->time;
  return give(milliseconds, (to.tv_sec - from.tv_sec) * 1e3 + (to.tv_nsec - from.tv_nsec) * 1e-6);
}

IGNORED(cudaEventSynchronize, cudaEvent_t)
IGNORED(cudaEventQuery, cudaEvent_t)



// Graphs. A node gets its work from the call that would put that work in a stream: see graphs.rs.

namespace {

cudaError_t set_kernel(cudaStream_t node, const cudaKernelNodeParams *it) {
  if (!it || it->extra) return finish(cudaErrorInvalidValue);
  return cudaLaunchKernel(it->func, it->gridDim, it->blockDim, it->kernelParams, it->sharedMemBytes, node);
}

cudaError_t set_copy(cudaStream_t node, const cudaMemcpy3DParms *it) { return cudaMemcpy3DAsync(it, node); }

cudaError_t set_memset(cudaStream_t node, const cudaMemsetParams *it) {
  if (!it || (it->elementSize != 1 && it->elementSize != 2 && it->elementSize != 4))
    return finish(cudaErrorInvalidValue);
  uint32_t pattern = it->value;
  if (it->elementSize < 2) pattern = (pattern & 0xff) * 0x101;
  if (it->elementSize < 4) pattern = (pattern & 0xffff) * 0x10001;
  return fill({it->dst, it->pitch}, Pattern{pattern}, {it->width * it->elementSize, it->height, 1}, in(node));
}

cudaError_t set_host(cudaStream_t node, const cudaHostNodeParams *it) {
  return it ? cudaLaunchHostFunc(node, it->fn, it->userData) : finish(cudaErrorInvalidValue);
}

cudaError_t set_child(cudaStream_t node, cudaGraph_t child) { return finish(ldls_cuda_launch_graph(child, node)); }

cudaError_t set_record(cudaStream_t node, cudaEvent_t event) {
  return cudaEventRecordWithFlags(event, node, cudaEventRecordExternal);
}

cudaError_t set_wait(cudaStream_t node, cudaEvent_t event) {
  return cudaStreamWaitEvent(node, event, cudaEventWaitExternal);
}

cudaStream_t as_stream(cudaGraphNode_t node) { return reinterpret_cast<cudaStream_t>(node); }

}  // namespace

API cudaGraphCreate(cudaGraph_t *graph, unsigned) {
  return finish(graph ? ldls_cuda_create_graph(graph) : cudaErrorInvalidValue);
}

API cudaGraphClone(cudaGraph_t *clone, cudaGraph_t graph) {
  return finish(clone ? ldls_cuda_copy_graph(graph, clone) : cudaErrorInvalidValue);
}

API cudaGraphInstantiateWithFlags(cudaGraphExec_t *executable, cudaGraph_t graph, unsigned long long) {
  return finish(executable ? ldls_cuda_copy_graph(graph, executable) : cudaErrorInvalidValue);
}

API cudaGraphDestroy(cudaGraph_t graph) { return finish(ldls_cuda_destroy(graph)); }
API cudaGraphExecDestroy(cudaGraphExec_t executable) { return finish(ldls_cuda_destroy(executable)); }
API cudaGraphUpload(cudaGraphExec_t, cudaStream_t stream) { return finish(ldls_cuda_pass(named(stream))); }

API cudaGraphLaunch(cudaGraphExec_t executable, cudaStream_t stream) {
  if (sticky() != cudaSuccess) return finish();
  const cudaError_t error = ldls_cuda_launch_graph(executable, named(stream));
  return sticks(error) ? cudaSuccess : finish(error);
}

#if CUDART_VERSION >= 12000
API cudaGraphInstantiate(cudaGraphExec_t *executable, cudaGraph_t graph, unsigned long long flags) {
  return cudaGraphInstantiateWithFlags(executable, graph, flags);
}

API cudaGraphExecUpdate(cudaGraphExec_t executable, cudaGraph_t graph, cudaGraphExecUpdateResultInfo *info) {
  const cudaError_t error = ldls_cuda_update_graph(executable, graph);
  if (info) *info = {error ? cudaGraphExecUpdateErrorTopologyChanged : cudaGraphExecUpdateSuccess};
  return finish(error);
}
#endif

API cudaGraphGetNodes(cudaGraph_t graph, cudaGraphNode_t *nodes, size_t *count) {
  if (!count) return finish(cudaErrorInvalidValue);
  size_t found = 0;
  for (cudaGraphNode_t node; !nodes || found < *count; found++) {
    if (const cudaError_t error = ldls_cuda_node(graph, found, &node)) return finish(error);
    if (!node) break;
    if (nodes) nodes[found] = node;
  }
  return give(count, found);
}

API cudaGraphNodeFindInClone(cudaGraphNode_t *node, cudaGraphNode_t original, cudaGraph_t clone) {
  return finish(node ? ldls_cuda_counterpart(clone, original, node) : cudaErrorInvalidValue);
}

API cudaGraphNodeSetEnabled(cudaGraphExec_t executable, cudaGraphNode_t node, unsigned is_enabled) {
  const cudaError_t error = ldls_cuda_counterpart(executable, node, &node);
  return finish(error ? error : ldls_cuda_enable(node, is_enabled));
}

#if CUDART_VERSION >= 13000
API cudaGraphAddDependencies(cudaGraph_t, const cudaGraphNode_t *from, const cudaGraphNode_t *to,
                             const cudaGraphEdgeData *edges, size_t count) {
#define IS_PROGRAMMATIC(index) (edges && edges[index].type == cudaGraphDependencyTypeProgrammatic)
#else
API cudaGraphAddDependencies(cudaGraph_t, const cudaGraphNode_t *from, const cudaGraphNode_t *to, size_t count) {
#define IS_PROGRAMMATIC(index) false
#endif
  for (size_t index = 0; index < count; index++)
    if (const cudaError_t error = ldls_cuda_connect(from[index], to[index], IS_PROGRAMMATIC(index)))
      return finish(error);
  return finish();
}

#define NEW_NODE cudaGraphNode_t *added, cudaGraph_t graph, const cudaGraphNode_t *before, size_t count

API cudaGraphAddEmptyNode(NEW_NODE) {
  cudaGraphNode_t node;
  cudaError_t error = added && (before || !count) ? ldls_cuda_add_node(graph, &node) : cudaErrorInvalidValue;
  for (size_t index = 0; index < count && !error; index++) error = ldls_cuda_connect(before[index], node, false);
  return error ? finish(error) : give(added, node);
}

// In `set`, `node` is the stream that stands for the node.
#define ADDS(name, parameters, set)                                                            \
  API cudaGraphAdd##name(NEW_NODE, LIST parameters) {                                          \
    if (const cudaError_t error = cudaGraphAddEmptyNode(added, graph, before, count)) return error; \
    const cudaStream_t node = as_stream(*added);                                               \
    return set;                                                                                \
  }
#define SETS(name, parameters, set)                                                            \
  API cudaGraph##name(cudaGraphNode_t own, LIST parameters) {                                  \
    const cudaStream_t node = as_stream(own);                                                  \
    return set;                                                                                \
  }                                                                                            \
  API cudaGraphExec##name(cudaGraphExec_t executable, cudaGraphNode_t own, LIST parameters) {  \
    if (const cudaError_t error = ldls_cuda_counterpart(executable, own, &own)) return finish(error); \
    const cudaStream_t node = as_stream(own);                                                  \
    return set;                                                                                \
  }
#define NODE(adder, setter, parameters, set) ADDS(adder, parameters, set) SETS(setter, parameters, set)

NODE(KernelNode, KernelNodeSetParams, (const cudaKernelNodeParams *it), set_kernel(node, it))
NODE(MemcpyNode, MemcpyNodeSetParams, (const cudaMemcpy3DParms *it), set_copy(node, it))
NODE(MemsetNode, MemsetNodeSetParams, (const cudaMemsetParams *it), set_memset(node, it))
NODE(HostNode, HostNodeSetParams, (const cudaHostNodeParams *it), set_host(node, it))
NODE(ChildGraphNode, ChildGraphNodeSetParams, (cudaGraph_t child), set_child(node, child))
NODE(EventRecordNode, EventRecordNodeSetEvent, (cudaEvent_t event), set_record(node, event))
NODE(EventWaitNode, EventWaitNodeSetEvent, (cudaEvent_t event), set_wait(node, event))
NODE(MemcpyNode1D, MemcpyNodeSetParams1D, (void *to, const void *from, size_t size, cudaMemcpyKind direction),
     cudaMemcpyAsync(to, from, size, direction, node))
NODE(MemcpyNodeToSymbol, MemcpyNodeSetParamsToSymbol,
     (const void *symbol, const void *from, size_t size, size_t offset, cudaMemcpyKind direction),
     cudaMemcpyToSymbolAsync(symbol, from, size, offset, direction, node))
NODE(MemcpyNodeFromSymbol, MemcpyNodeSetParamsFromSymbol,
     (void *to, const void *symbol, size_t size, size_t offset, cudaMemcpyKind direction),
     cudaMemcpyFromSymbolAsync(to, symbol, size, offset, direction, node))
ADDS(MemAllocNode, (cudaMemAllocNodeParams *it), cudaMallocAsync(&it->dptr, it->bytesize, node))
ADDS(MemFreeNode, (void *pointer), cudaFreeAsync(pointer, node))

API cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode mode) {
  const cudaError_t error = ldls_cuda_begin_capture(named(stream));
  if (!error && mode != cudaStreamCaptureModeRelaxed) strict_capture = named(stream);
  return finish(error);
}

API cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t *graph) {
  if (const cudaError_t error = give(graph, nullptr)) return error;
  if (strict_capture == named(stream)) strict_capture = nullptr;
  return finish(ldls_cuda_end_capture(named(stream), graph));
}

API cudaStreamIsCapturing(cudaStream_t stream, cudaStreamCaptureStatus *status) {
  return finish(status ? ldls_cuda_capture_status(named(stream), status) : cudaErrorInvalidValue);
}

API cudaThreadExchangeStreamCaptureMode(cudaStreamCaptureMode *mode) {
  if (!mode) return finish(cudaErrorInvalidValue);
  const cudaStreamCaptureMode before = capture_mode;
  capture_mode = *mode;
  return give(mode, before);
}

// Nothing is reserved beyond what is in use, and no high-water mark is kept.
API cudaDeviceGetGraphMemAttribute(int, cudaGraphMemAttributeType, void *bytes) {
  return finish(bytes ? ldls_cuda_graph_bytes(bytes) : cudaErrorInvalidValue);
}

IGNORED(cudaDeviceGraphMemTrim, int)


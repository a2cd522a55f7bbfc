//! The functions that `api/core.h` declares. Each gives a `cudaError_t` unless it says otherwise.
//!
//! Their pointers come from the program, which must keep to the contract of the CUDA call.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};
use std::ptr::NonNull;

use ldls_cpu::TensorMap;
use ldls_device::{Dim3, Launch};

use crate::calls::{call, note};
use crate::launch::{Limits, admit};
use crate::memory::Kind;
use crate::modules::{max_threads, static_shared_bytes};
use crate::streams::order::{Handle, LEGACY};
use crate::submit::Target;
use crate::transfer::{Extent, Rows, Source};
use crate::work::{Callback, Task, Work};
use crate::{DEVICE_BYTES, Status, fatbin};

/// As in `api/core.h`.
#[repr(C)]
struct LaunchShape {
    grid: Dim3,
    block: Dim3,
    cluster: Dim3,
    has_cluster: bool,
    is_cooperative: bool,
    is_dependent: bool,
    shared_bytes: u64,
    resident_blocks: u64,
}

// SAFETY: the name has ldls's prefix, so no other symbol has it.
#[unsafe(no_mangle)]
extern "C" fn ldls_cuda_access(
    at: u64,
    size: u64,
    instruction: usize,
    writes: bool,
    is_atomic: bool,
) {
    note(|runtime| runtime.host_access(at, size, instruction, writes, is_atomic));
}

// SAFETY: the name has ldls's prefix, so no other symbol has it.
#[unsafe(no_mangle)]
extern "C" fn ldls_cuda_meet(object: usize) {
    note(|runtime| runtime.threads.meet(object));
}

fn target(handle: Handle, is_event: bool) -> Target {
    match handle {
        _ if is_event => Target::Event(handle),
        0 => Target::Device,
        _ => Target::Stream(handle),
    }
}

/// # Safety
/// `text` must be a C string.
unsafe fn string(text: *const c_char) -> String {
    // SAFETY: passed on to the caller.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

macro_rules! exports {
    ($($(#[$doc:meta])* fn $name:ident($runtime:pat_param $(, $parameter:ident: $ty:ty)*) $body:block)*) => {
        $(
            $(#[$doc])*
            // SAFETY: the names have ldls's prefix, so no other symbol has one of them.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($parameter: $ty),*) -> c_int {
                call(|$runtime| $body)
            }
        )*

        /// Nothing in the executable calls them, so this is what keeps them in it.
        pub(crate) fn all() -> Vec<*const ()> {
            vec![ldls_cuda_access as _, ldls_cuda_meet as _, $($name as *const ()),*]
        }
    };
}

exports! {
    fn ldls_cuda_add_module(runtime, fatbin: *const u8, module: &mut usize) {
        // SAFETY: nvcc's fat binary starts with a header, which gives the length of the rest.
        let entries = unsafe {
            let start = fatbin.add(fatbin::HEADER_BYTES);
            std::slice::from_raw_parts(start, start.sub(8).cast::<usize>().read_unaligned())
        };
        runtime.sites.find_program(fatbin as usize);
        *module = runtime.modules.add(fatbin::ptx(entries));
        Ok(())
    }

    fn ldls_cuda_add_symbol(runtime, module: usize, host: usize, name: *const c_char) {
        // SAFETY: nvcc passes the symbol's name.
        runtime.modules.add_symbol(module, host, unsafe { string(name) });
        Ok(())
    }

    fn ldls_cuda_variable(runtime, host: usize, address: &mut u64, size: &mut u64) {
        runtime.variable(host).map(|buffer| (*address, *size) = (buffer.address, buffer.size))
    }

    fn ldls_cuda_kernel(runtime, host: usize, threads: &mut u64, shared: &mut u64, dynamic_shared: &mut u32, architecture: &mut u32) {
        let (module, name) = runtime.symbol(host, Status::InvalidDeviceFunction)?;
        let kernel = module.kernel(&name)?;
        (*threads, *shared, *architecture) = (max_threads(kernel), static_shared_bytes(kernel), module.architecture());
        *dynamic_shared = runtime.modules.dynamic_shared_limit(host, kernel);
        Ok(())
    }

    fn ldls_cuda_allow_shared(runtime, host: usize, bytes: u32) {
        let (module, name) = runtime.symbol(host, Status::InvalidDeviceFunction)?;
        runtime.modules.allow_shared(host, &module, module.kernel(&name)?, bytes)
    }

    fn ldls_cuda_allow_large_clusters(runtime, host: usize) {
        runtime.modules.with_large_clusters.insert(host);
        Ok(())
    }

    fn ldls_cuda_encode_tensor_map(_, map: &TensorMap, encoded: &mut [u8; TensorMap::BYTES]) {
        *encoded = map.encode().ok_or(Status::InvalidValue)?;
        Ok(())
    }

    fn ldls_cuda_reset(runtime) {
        runtime.reset()
    }

    fn ldls_cuda_launch(runtime, host: usize, shape: &LaunchShape, args: *const *const u8, stream: Handle) {
        let (module, name) = runtime.symbol(host, Status::InvalidDeviceFunction)?;
        let kernel = module.kernel(&name)?;
        let args = kernel.params.iter().enumerate().map(|(index, param)| {
            // SAFETY: a launch passes a pointer to each of the kernel's arguments.
            unsafe { std::slice::from_raw_parts(*args.add(index), param.size() as usize) }.to_vec()
        });
        let launch = Launch {
            shared_bytes: shape.shared_bytes.try_into().unwrap_or(u32::MAX),
            cooperative: shape.is_cooperative,
            cluster: shape.has_cluster.then_some(shape.cluster),
            ..Launch::new(module.id, name, shape.grid, shape.block, args.collect())
        };
        let limits = Limits {
            shared_bytes: runtime.modules.dynamic_shared_limit(host, kernel),
            resident_blocks: shape.resident_blocks,
            has_large_clusters: runtime.modules.with_large_clusters.contains(&host),
        };
        admit(&launch, kernel, &limits)?;
        runtime.submit(stream, Work::Launch { module, launch: Box::new(launch), is_dependent: shape.is_dependent }, false)
    }

    /// The calls between `<<<>>>` and the launch have the kernel's own line, so the place is taken first.
    fn ldls_cuda_announce_launch(runtime) {
        let (thread, site) = (runtime.threads.number(), runtime.sites.here());
        runtime.launch_sites.insert(thread, site);
        Ok(())
    }

    fn ldls_cuda_architecture(runtime, architecture: &mut u32) {
        *architecture = runtime.modules.architecture;
        Ok(())
    }

    fn ldls_cuda_allocate(runtime, size: u64, kind: c_int, address: &mut u64) {
        runtime.finish_staged_copies();
        runtime.allocate(size, Kind::from_code(kind)?).map(|buffer| *address = buffer.address)
    }

    fn ldls_cuda_register(runtime, start: *mut u8, size: u64) {
        let start = NonNull::new(start).ok_or(Status::InvalidValue)?;
        // SAFETY: `cudaHostRegister` asks the same of the program.
        unsafe { runtime.map(start, size, Kind::Registered) }.map(drop)
    }

    fn ldls_cuda_wait_to_free(runtime, address: u64) {
        if runtime.memory.is_stream_ordered(address) { Ok(()) } else { runtime.synchronize(Target::Device) }
    }

    fn ldls_cuda_free(runtime, address: u64, kind: c_int) {
        runtime.free(address, Kind::from_code(kind)?)
    }

    fn ldls_cuda_allocate_in(runtime, stream: Handle, size: u64, address: &mut u64) {
        let stream = runtime.own_handle(stream);
        let buffer = runtime.allocate_in_order(size, runtime.graphs.takes(stream))?;
        *address = buffer.address;
        runtime.submit(stream, Work::Allocate(buffer), false)
    }

    fn ldls_cuda_free_in(runtime, stream: Handle, address: u64) {
        let buffer = runtime.freeable(address, Kind::Device)?;
        runtime.submit(stream, Work::Free(buffer), false)
    }

    fn ldls_cuda_kind(runtime, address: u64, kind: &mut c_int) {
        *kind = runtime.kind_at(address).map_or(0, |kind| kind as c_int);
        Ok(())
    }

    /// With no source it fills with `pattern`.
    fn ldls_cuda_transfer(runtime, to: &Rows, from: Option<&Rows>, pattern: u32, extent: &Extent, stream: Handle, is_async: bool) {
        let from = from.map_or(Source::Pattern(pattern.to_le_bytes()), |rows| Source::Rows(*rows));
        // SAFETY: `cudaMemcpy` asks the same of the program.
        let transfer = unsafe { runtime.transfer_of(*to, from, *extent, is_async) }?;
        runtime.submit(stream, Work::Transfer(transfer), false)
    }

    fn ldls_cuda_call(runtime, stream: Handle, function: unsafe extern "C" fn(usize), data: usize) {
        runtime.submit(stream, Work::Call(Callback { function, data }), false)
    }

    fn ldls_cuda_create_stream(runtime, stream: Handle, is_blocking: bool) {
        let made_at = runtime.sites.here().location.clone();
        runtime.order.create(stream, is_blocking, made_at);
        Ok(())
    }

    /// Of a stream, an event or a graph.
    fn ldls_cuda_destroy(runtime, handle: Handle) {
        runtime.order.forget(handle);
        runtime.graphs.forget(handle);
        Ok(())
    }

    fn ldls_cuda_record(runtime, stream: Handle, event: Handle, is_external: bool) {
        runtime.submit(stream, Work::Record(event), is_external)
    }

    fn ldls_cuda_wait(runtime, stream: Handle, event: Handle, is_external: bool) {
        runtime.submit(stream, Work::Wait(event), is_external)
    }

    /// Work that touches nothing still links the legacy stream with the others.
    fn ldls_cuda_pass(runtime, stream: Handle) {
        runtime.submit(stream, Work::Nothing, false)
    }

    fn ldls_cuda_synchronize(runtime, handle: Handle, is_event: bool) {
        runtime.synchronize(target(handle, is_event))
    }

    fn ldls_cuda_query(runtime, handle: Handle, is_event: bool) {
        runtime.query(target(handle, is_event))
    }

    fn ldls_cuda_start_thread(runtime) {
        runtime.threads.start_another();
        Ok(())
    }

    fn ldls_cuda_begin_capture(runtime, stream: Handle) {
        let stream = runtime.own_handle(stream);
        if stream == LEGACY {
            return Err(Status::CaptureUnsupported.into());
        }
        if runtime.graphs.is_capturing(stream) {
            return Err(Status::IllegalState.into());
        }
        runtime.graphs.begin_capture(stream);
        Ok(())
    }

    fn ldls_cuda_end_capture(runtime, stream: Handle, graph: &mut Handle) {
        let stream = runtime.own_handle(stream);
        runtime.graphs.end_capture(stream).map(|it| *graph = it)
    }

    /// With no stream, it is forbidden by any capture.
    fn ldls_cuda_forbid_capture(runtime, stream: Handle) {
        let stream = runtime.own_handle(stream);
        runtime.graphs.forbid_during(|it| stream == 0 || it == stream, Status::CaptureUnsupported)
    }

    /// Gives a `cudaStreamCaptureStatus`.
    fn ldls_cuda_capture_status(runtime, stream: Handle, status: &mut c_int) {
        let stream = runtime.own_handle(stream);
        *status = c_int::from(runtime.graphs.is_capturing(stream)) + c_int::from(runtime.graphs.is_spoilt(stream));
        Ok(())
    }

    fn ldls_cuda_create_graph(runtime, graph: &mut Handle) {
        *graph = runtime.graphs.create();
        Ok(())
    }

    fn ldls_cuda_copy_graph(runtime, graph: Handle, copy: &mut Handle) {
        runtime.graphs.copy(graph).map(|it| *copy = it)
    }

    fn ldls_cuda_update_graph(runtime, executable: Handle, graph: Handle) {
        runtime.graphs.update(executable, graph)
    }

    fn ldls_cuda_launch_graph(runtime, graph: Handle, stream: Handle) {
        runtime.launch_graph(graph, stream)
    }

    fn ldls_cuda_add_node(runtime, graph: Handle, node: &mut Handle) {
        let task = Task { work: Work::Nothing, site: runtime.sites.here() };
        runtime.graphs.add(graph, Vec::new(), task).map(|it| *node = it.0)
    }

    fn ldls_cuda_connect(runtime, from: Handle, to: Handle, is_programmatic: bool) {
        runtime.graphs.connect(from, to, is_programmatic)
    }

    /// Gives 0 past the last.
    fn ldls_cuda_node(runtime, graph: Handle, index: usize, node: &mut Handle) {
        runtime.graphs.nodes_of(graph).map(|nodes| *node = nodes.get(index).map_or(0, |it| it.handle))
    }

    fn ldls_cuda_counterpart(runtime, copy: Handle, original: Handle, node: &mut Handle) {
        runtime.graphs.counterpart(copy, original).map(|it| *node = it)
    }

    fn ldls_cuda_enable(runtime, node: Handle, is_enabled: bool) {
        runtime.graphs.node_mut(node).map(|it| it.is_enabled = is_enabled)
    }

    fn ldls_cuda_graph_bytes(runtime, bytes: &mut u64) {
        *bytes = runtime.graph_bytes();
        Ok(())
    }

    fn ldls_cuda_capacity(runtime, free: &mut u64, total: &mut u64) {
        (*free, *total) = (runtime.free_bytes(), DEVICE_BYTES);
        Ok(())
    }
}

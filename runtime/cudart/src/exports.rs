//! The functions that `api/core.h` declares. Each gives a `cudaError_t` unless it says otherwise.
//!
//! Their pointers come from the program, which must keep to the contract of the CUDA call.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};
use std::ptr::NonNull;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicBool, Ordering};

use ldls_cpu::TensorMap;
use ldls_device::{Device, Dim3, Launch};

use crate::launch::admit;
use crate::memory::Kind;
use crate::modules::{max_threads, static_shared_bytes};
use crate::{Answer, DEVICE_BYTES, Event, RUNTIME, Refusal, Runtime, Status, fatbin};

/// Runs one call at a time, whichever of the program's threads makes it.
fn call(body: impl FnOnce(&mut Runtime) -> Answer) -> c_int {
    static ENDING: AtomicBool = AtomicBool::new(false);
    let Some(runtime) = RUNTIME.get() else { return Status::InvalidValue as c_int };
    let mut runtime = runtime.lock().unwrap_or_else(PoisonError::into_inner);
    match body(&mut runtime) {
        Ok(()) => 0,
        Err(Refusal::Status(status)) => status as c_int,
        Err(Refusal::Fatal(_)) if ENDING.swap(true, Ordering::SeqCst) => {
            Status::LaunchFailure as c_int
        }
        Err(Refusal::Fatal(cause)) => {
            (runtime.emit)(Event::Failure(cause));
            // The program's destructors may call back in.
            drop(runtime);
            std::process::exit(2)
        }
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
            vec![$($name as *const ()),*]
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

    fn ldls_cuda_encode_tensor_map(_, map: &TensorMap, encoded: &mut [u8; TensorMap::BYTES]) {
        *encoded = map.encode().ok_or(Status::InvalidValue)?;
        Ok(())
    }

    fn ldls_cuda_reset(runtime) {
        runtime.reset()
    }

    fn ldls_cuda_launch(runtime, host: usize, grid: &Dim3, block: &Dim3, cluster: Option<&Dim3>, args: *const *const u8, shared: u64, cooperative: bool, resident_blocks: u64) {
        let (module, name) = runtime.symbol(host, Status::InvalidDeviceFunction)?;
        let kernel = module.kernel(&name)?;
        let args = kernel.params.iter().enumerate().map(|(index, param)| {
            // SAFETY: a launch passes a pointer to each of the kernel's arguments.
            unsafe { std::slice::from_raw_parts(*args.add(index), param.size() as usize) }.to_vec()
        });
        let launch = Launch::new(module.id, name, *grid, *block, args.collect());
        let launch = Launch { shared_bytes: shared.try_into().unwrap_or(u32::MAX), cooperative, cluster: cluster.copied(), ..launch };
        admit(&launch, kernel, runtime.modules.dynamic_shared_limit(host, kernel), resident_blocks)?;
        runtime.launch(&module, kernel, launch)
    }

    fn ldls_cuda_allocate(runtime, size: u64, kind: c_int, address: &mut u64) {
        runtime.allocate(size, Kind::from_code(kind)?).map(|buffer| *address = buffer.address)
    }

    fn ldls_cuda_register(runtime, start: *mut u8, size: u64) {
        let start = NonNull::new(start).ok_or(Status::InvalidValue)?;
        // SAFETY: `cudaHostRegister` asks the same of the program.
        unsafe { runtime.map(start, size, Kind::Registered) }.map(drop)
    }

    fn ldls_cuda_free(runtime, address: u64, kind: c_int) {
        runtime.free(address, Kind::from_code(kind)?)
    }

    fn ldls_cuda_kind(runtime, address: u64, kind: &mut c_int) {
        *kind = runtime.kind_at(address).map_or(0, |kind| kind as c_int);
        Ok(())
    }

    fn ldls_cuda_copy(runtime, to: *mut u8, from: *const u8, size: usize) {
        // SAFETY: `cudaMemcpy` asks the same of the program.
        unsafe { runtime.copy(to, from, size) }
    }

    fn ldls_cuda_fill(runtime, address: u64, byte: u8, size: u64) {
        Ok(runtime.device.fill(address, byte, size).or(Err(Status::InvalidValue))?)
    }

    fn ldls_cuda_capacity(runtime, free: &mut u64, total: &mut u64) {
        (*free, *total) = (runtime.free_bytes(), DEVICE_BYTES);
        Ok(())
    }
}

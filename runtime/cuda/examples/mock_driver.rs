//! A `libcuda.so` for tests only: the driver calls that ldls-cuda makes, on the CPU device.
//!
//! It keeps the documented traps of the real one: memory is not cleared, an empty allocation is
//! refused, large shared memory must be asked for, and a fault comes at the next wait and then
//! stays. `LDLS_MOCK_CUDA` makes it misbehave: `no-device`, `busy`, `old-driver`, `no-compiler`,
//! `hang`, `fault`, `trap` or `crash`. Each call is noted in the file that `LDLS_MOCK_CUDA_LOG` names.
#![allow(unsafe_code, non_snake_case, clippy::missing_safety_doc)]

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::io::Write;
use std::slice;

use ldls_cpu::CpuDevice;
use ldls_device::{Device, DeviceError, FaultKind, Launch, ModuleId};

const SUCCESS: u32 = 0;
const INVALID_VALUE: u32 = 1;
const DEVICE_UNAVAILABLE: u32 = 46;
const NO_DEVICE: u32 = 100;
const INVALID_CONTEXT: u32 = 201;
const INVALID_PTX: u32 = 218;
const JIT_COMPILER_NOT_FOUND: u32 = 221;
const UNSUPPORTED_PTX_VERSION: u32 = 222;
const NOT_FOUND: u32 = 500;
const ILLEGAL_ADDRESS: u32 = 700;
const LAUNCH_FAILED: u32 = 719;
/// That of CUDA 11.8.
const OLD_PTX_VERSION: &str = "7.8";
const DEFAULT_SHARED_BYTES: u32 = 48 << 10;
const UNCLEARED: u8 = 0xcd;

/// Handles are indices, from 1.
struct Context {
    device: CpuDevice,
    modules: Vec<(ModuleId, ldls_ptx::Module)>,
    kernels: Vec<Kernel>,
    pending_fault: Option<FaultKind>,
    lasting_error: Option<u32>,
}

struct Kernel {
    module: ModuleId,
    function: ldls_ptx::Function,
    most_shared_bytes: u32,
}

thread_local! {
    static CURRENT: RefCell<Option<Context>> = const { RefCell::new(None) };
}

fn misbehaves(how: &str) -> bool {
    std::env::var("LDLS_MOCK_CUDA").is_ok_and(|wanted| wanted == how)
}

fn note(call: &str) {
    if let Some(path) = std::env::var_os("LDLS_MOCK_CUDA_LOG") {
        let log = std::fs::File::options().create(true).append(true).open(path);
        let _ = log.and_then(|mut log| writeln!(log, "{call}"));
    }
}

fn hang() -> ! {
    loop {
        std::thread::park();
    }
}

fn with_context(call: impl FnOnce(&mut Context) -> Result<(), u32>) -> u32 {
    CURRENT.with_borrow_mut(|context| match context {
        None => INVALID_CONTEXT,
        Some(Context { lasting_error: Some(error), .. }) => *error,
        Some(context) => call(context).err().unwrap_or(SUCCESS),
    })
}

fn on_device(call: impl FnOnce(&mut CpuDevice) -> Result<(), DeviceError>) -> u32 {
    with_context(|context| call(&mut context.device).or(Err(INVALID_VALUE)))
}

/// Defines exported functions whose bodies may use their pointer arguments.
macro_rules! driver_calls {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        // SAFETY: this library stands in for the only other one with these names.
        #[unsafe(no_mangle)]
        #[allow(unused_unsafe, unused_variables)]
        pub unsafe extern "C" fn $name($($argument: $type),*) -> u32 {
            note(stringify!($name));
            // SAFETY: the caller passes what the driver's documentation demands.
            unsafe { $body }
        }
    )*};
}

driver_calls! {
    fn cuInit(flags: u32) { if misbehaves("no-device") { NO_DEVICE } else { SUCCESS } }
    fn cuDeviceGet(device: *mut c_int, ordinal: c_int) { *device = ordinal; SUCCESS }
    fn cuDeviceTotalMem_v2(bytes: *mut usize, device: c_int) { *bytes = 1 << 32; SUCCESS }
    fn cuDeviceGetName(name: *mut c_char, length: c_int, device: c_int) {
        let own = c"mock GPU";
        name.copy_from(own.as_ptr(), own.count_bytes() + 1);
        SUCCESS
    }
    fn cuDevicePrimaryCtxRetain(context: *mut usize, device: c_int) {
        *context = 1;
        if misbehaves("busy") { DEVICE_UNAVAILABLE } else { SUCCESS }
    }
    fn cuCtxSetCurrent(context: usize) {
        let (modules, kernels) = Default::default();
        CURRENT.set(Some(Context { device: CpuDevice::new().strict(), modules, kernels, pending_fault: None, lasting_error: None }));
        SUCCESS
    }
    fn cuGetErrorString(error: u32, text: *mut *const c_char) {
        *text = match error {
            ILLEGAL_ADDRESS => c"illegal address",
            LAUNCH_FAILED => c"launch failure",
            DEVICE_UNAVAILABLE => c"the device is busy",
            _ => c"invalid call",
        }.as_ptr();
        SUCCESS
    }
    fn cuModuleLoadDataEx(handle: *mut usize, ptx: *const c_char, count: u32, options: *mut u32, values: *mut *mut c_void) {
        with_context(|context| {
            let module = ldls_ptx::parse(&CStr::from_ptr(ptx).to_string_lossy()).or(Err(INVALID_PTX))?;
            if misbehaves("no-compiler") {
                return Err(JIT_COMPILER_NOT_FOUND);
            }
            if misbehaves("old-driver") && module.version.as_str() > OLD_PTX_VERSION {
                return Err(UNSUPPORTED_PTX_VERSION);
            }
            context.modules.push((context.device.load(&module).or(Err(INVALID_PTX))?, module));
            *handle = context.modules.len();
            Ok(())
        })
    }
    fn cuModuleGetGlobal_v2(address: *mut u64, size: *mut u64, module: usize, name: *const c_char) {
        with_context(|Context { device, modules, .. }| {
            let buffer = device.global(modules[module - 1].0, &CStr::from_ptr(name).to_string_lossy()).or(Err(NOT_FOUND))?;
            (*address, *size) = (buffer.address, buffer.size);
            Ok(())
        })
    }
    fn cuModuleGetFunction(handle: *mut usize, module: usize, name: *const c_char) {
        with_context(|Context { modules, kernels, .. }| {
            let (module, tree) = &modules[module - 1];
            let function = tree.function(&CStr::from_ptr(name).to_string_lossy()).ok_or(NOT_FOUND)?.clone();
            kernels.push(Kernel { module: *module, function, most_shared_bytes: DEFAULT_SHARED_BYTES });
            *handle = kernels.len();
            Ok(())
        })
    }
    fn cuFuncSetAttribute(kernel: usize, attribute: u32, value: u32) {
        with_context(|context| {
            context.kernels[kernel - 1].most_shared_bytes = value;
            Ok(())
        })
    }
    fn cuMemAlloc_v2(address: *mut u64, size: u64) {
        if size == 0 {
            return INVALID_VALUE;
        }
        on_device(|device| {
            *address = device.allocate(size)?.address;
            device.fill(*address, UNCLEARED, size)
        })
    }
    fn cuMemFree_v2(address: u64) { on_device(|device| device.free(address)) }
    fn cuMemsetD8_v2(address: u64, byte: u8, size: u64) { on_device(|device| device.fill(address, byte, size)) }
    fn cuMemcpyDtoD_v2(to: u64, from: u64, size: u64) { on_device(|device| device.copy(to, from, size)) }
    fn cuMemcpyHtoD_v2(to: u64, from: *const u8, size: usize) {
        on_device(|device| device.write(to, slice::from_raw_parts(from, size)))
    }
    fn cuMemcpyDtoH_v2(to: *mut u8, from: u64, size: usize) {
        on_device(|device| device.read(from, slice::from_raw_parts_mut(to, size)))
    }
    fn cuLaunchKernel(
        kernel: usize, x: u32, y: u32, z: u32, width: u32, height: u32, depth: u32,
        shared_bytes: u32, stream: usize, params: *const *const u8, extra: usize
    ) {
        with_context(|context| {
            let Kernel { module, function, most_shared_bytes } = &context.kernels[kernel - 1];
            if shared_bytes > *most_shared_bytes {
                return Err(INVALID_VALUE);
            }
            let sizes = function.params.iter().map(|param| param.size() as usize).enumerate();
            let args = sizes.map(|(index, size)| slice::from_raw_parts(*params.add(index), size).to_vec());
            let launch = Launch::new(*module, function.name.as_str(), [x, y, z], [width, height, depth], args.collect());
            match context.device.launch(&Launch { shared_bytes, ..launch }) {
                Ok(_) => {}
                Err(DeviceError::Fault(fault)) => context.pending_fault = Some(fault.kind),
                Err(_) => return Err(INVALID_VALUE),
            }
            Ok(())
        })
    }
    fn cuCtxSynchronize() {
        if misbehaves("hang") {
            hang();
        }
        if misbehaves("crash") {
            std::process::abort();
        }
        with_context(|context| {
            context.lasting_error = match context.pending_fault {
                // A GPU has no step limit.
                Some(FaultKind::StepLimit(_) | FaultKind::Deadlock(_)) => hang(),
                Some(FaultKind::Trap | FaultKind::Assertion(_)) => Some(LAUNCH_FAILED),
                Some(_) => Some(ILLEGAL_ADDRESS),
                None if misbehaves("trap") => Some(LAUNCH_FAILED),
                None => misbehaves("fault").then_some(ILLEGAL_ADDRESS),
            };
            context.lasting_error.map_or(Ok(()), Err)
        })
    }
}

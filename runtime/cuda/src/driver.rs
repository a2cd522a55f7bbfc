//! The [`Device`] interface over the CUDA driver. All work goes to the default stream, which keeps
//! it in order.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_int, c_void};
use std::fs::File;
use std::os::fd::AsFd;
use std::ptr::{null, null_mut};

use cust::context::Context;
use cust::sys::{self, CUfunction_attribute, CUjit_option, CUresult};
use ldls_device::{
    Address, Buffer, Device, DeviceError, Fault, FaultKind, Launch, Location, ModuleId, RunStats,
};
use ldls_remote::Backend;

/// A kernel must ask for more dynamic shared memory than this.
const LOG_BYTES: usize = 4096;

struct Gpu {
    modules: Vec<sys::CUmodule>,
    memory_bytes: u64,
    _context: Context,
}

/// Gives the real stdout, and sends what the driver or a kernel prints to stderr instead.
pub fn take_stdout() -> std::io::Result<File> {
    unsafe extern "C" {
        fn dup2(from: c_int, to: c_int) -> c_int;
    }
    let own = std::io::stdout().as_fd().try_clone_to_owned()?;
    // SAFETY: both descriptors are open, and stay so.
    match unsafe { dup2(2, 1) } {
        -1 => Err(std::io::Error::last_os_error()),
        _ => Ok(own.into()),
    }
}

/// The first GPU; `CUDA_VISIBLE_DEVICES` chooses which that is.
pub fn open() -> Result<Backend, DeviceError> {
    let open = || {
        cust::init(cust::CudaFlags::empty())?;
        let device = cust::device::Device::get_device(0)?;
        let (_context, memory_bytes) = (Context::new(device)?, device.total_memory()? as u64);
        let gpu = Gpu { modules: Vec::new(), memory_bytes, _context };
        Ok(Backend { device: Box::new(gpu), description: device.name()? })
    };
    open().map_err(|error: cust::error::CudaError| {
        DeviceError::Unavailable(format!("no GPU answers: {error:?}"))
    })
}

fn describe(result: CUresult) -> String {
    let mut text = null();
    // SAFETY: on success the driver gives a static string, and otherwise null.
    unsafe {
        sys::cuGetErrorString(result, &mut text);
        if text.is_null() {
            "unknown error".into()
        } else {
            CStr::from_ptr(text).to_string_lossy().into_owned()
        }
    }
}

fn check(what: &str, result: CUresult) -> Result<(), DeviceError> {
    match result {
        CUresult::CUDA_SUCCESS => Ok(()),
        _ => {
            Err(DeviceError::Unavailable(format!("the GPU could not {what}: {}", describe(result))))
        }
    }
}

fn c_string(text: &str) -> Result<CString, DeviceError> {
    CString::new(text).map_err(|error| DeviceError::Invalid(error.to_string()))
}

impl Gpu {
    fn module(&self, id: ModuleId) -> Result<sys::CUmodule, DeviceError> {
        self.modules
            .get(id.0 as usize)
            .copied()
            .ok_or(DeviceError::Invalid("no such module".into()))
    }
}

impl Device for Gpu {
    fn name(&self) -> &'static str {
        "cuda"
    }

    fn load(&mut self, module: &ldls_ptx::Module) -> Result<ModuleId, DeviceError> {
        let (ptx, mut log, mut loaded) =
            (c_string(&module.to_string())?, [0u8; LOG_BYTES], null_mut());
        let mut options = [
            CUjit_option::CU_JIT_ERROR_LOG_BUFFER,
            CUjit_option::CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES,
        ];
        let mut values = [log.as_mut_ptr().cast::<c_void>(), LOG_BYTES as *mut c_void];
        // SAFETY: the PTX ends with a zero, there is a value for each option, and the log is as long as is said.
        let result = unsafe {
            sys::cuModuleLoadDataEx(
                &mut loaded,
                ptx.as_ptr().cast(),
                2,
                options.as_mut_ptr(),
                values.as_mut_ptr(),
            )
        };
        let log = CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy();
        let hint = match result {
            CUresult::CUDA_ERROR_UNSUPPORTED_PTX_VERSION => {
                "use an nvcc that is no newer than the driver"
            }
            _ => log.trim(),
        };
        check(&format!("load the PTX ({hint})"), result)?;
        self.modules.push(loaded);
        Ok(ModuleId(self.modules.len() as u32 - 1))
    }

    fn global(&mut self, module: ModuleId, name: &str) -> Result<Buffer, DeviceError> {
        let (module, symbol, mut address, mut size) = (self.module(module)?, c_string(name)?, 0, 0);
        // SAFETY: the module is loaded, and the pointers are to locals.
        let result =
            unsafe { sys::cuModuleGetGlobal_v2(&mut address, &mut size, module, symbol.as_ptr()) };
        check(&format!("find `{name}`"), result).map(|()| Buffer { address, size: size as u64 })
    }

    fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError> {
        let mut address = 0;
        // SAFETY: the pointer is to a local. The driver refuses a size of zero.
        match unsafe { sys::cuMemAlloc_v2(&mut address, size.max(1) as usize) } {
            CUresult::CUDA_ERROR_OUT_OF_MEMORY => {
                Err(DeviceError::OutOfMemory { requested: size, limit: self.memory_bytes })
            }
            result => check("allocate", result),
        }?;
        self.fill(address, 0, size).map(|()| Buffer { address, size })
    }

    fn free(&mut self, address: Address) -> Result<(), DeviceError> {
        // SAFETY: the driver checks the address, and no host memory is involved.
        check("free memory", unsafe { sys::cuMemFree_v2(address) })
    }

    fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError> {
        // SAFETY: the call reads the slice, and has done so when it returns.
        check("copy", unsafe { sys::cuMemcpyHtoD_v2(address, bytes.as_ptr().cast(), bytes.len()) })
    }

    fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError> {
        // SAFETY: the call fills the slice, and has done so when it returns.
        check("copy", unsafe {
            sys::cuMemcpyDtoH_v2(bytes.as_mut_ptr().cast(), address, bytes.len())
        })
    }

    fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError> {
        // SAFETY: no host memory is involved.
        check("copy", unsafe { sys::cuMemcpyDtoD_v2(to, from, size as usize) })
    }

    fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError> {
        // SAFETY: no host memory is involved.
        check("fill memory", unsafe { sys::cuMemsetD8_v2(address, byte, size as usize) })
    }

    /// A GPU has no step budget and no seed; the client's time limit stands in for the first.
    fn launch(&mut self, launch: &Launch) -> Result<RunStats, DeviceError> {
        if launch.blocks.is_some() || launch.cooperative {
            return Err(DeviceError::Invalid(
                "the CUDA device runs only whole, ordinary grids".into(),
            ));
        }
        let (module, name, mut kernel) =
            (self.module(launch.module)?, c_string(&launch.kernel)?, null_mut());
        // SAFETY: the module is loaded, and the pointers are to locals.
        check("find the kernel", unsafe {
            sys::cuModuleGetFunction(&mut kernel, module, name.as_ptr())
        })?;
        let shared = launch.shared_bytes;
        // The default allowance also has to hold the static shared memory.
        if shared > 0 {
            let most = CUfunction_attribute::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES;
            // SAFETY: the kernel was just found.
            check("give that much shared memory", unsafe {
                sys::cuFuncSetAttribute(kernel, most, shared as c_int)
            })?;
        }
        let mut args: Vec<*mut c_void> =
            launch.args.iter().map(|arg| arg.as_ptr().cast_mut().cast()).collect();
        let ([x, y, z], [width, height, depth]) = (launch.grid, launch.block);
        // SAFETY: ldls gives each parameter its size in the PTX, and the driver only reads them.
        let result = unsafe {
            sys::cuLaunchKernel(
                kernel,
                x,
                y,
                z,
                width,
                height,
                depth,
                shared,
                null_mut(),
                args.as_mut_ptr(),
                null_mut(),
            )
        };
        check("launch the kernel", result)?;
        // A launch is asynchronous: its faults come from the next call that waits.
        // SAFETY: the context is current on this thread.
        match unsafe { sys::cuCtxSynchronize() } {
            CUresult::CUDA_SUCCESS => {
                let blocks = launch.grid.iter().map(|&length| u64::from(length)).product();
                Ok(RunStats { blocks, ..RunStats::default() })
            }
            result => {
                let kind = FaultKind::Other(format!(
                    "the kernel faulted on the GPU: {}",
                    describe(result)
                ));
                Err(DeviceError::Fault(Box::new(Fault {
                    kind,
                    location: Location::default(),
                    thread: None,
                })))
            }
        }
    }
}

//! The [`Device`] interface over the CUDA driver. All work goes to the default stream, which keeps
//! it in order.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_int, c_void};
use std::fs::File;
use std::os::fd::AsFd;
use std::ptr::null_mut;

use cust::sys::{CUfunction_attribute, CUjit_option, CUmodule};
use ldls_device::{
    Address, Buffer, Device, DeviceError, Fault, FaultKind, Launch, Location, ModuleId, RunStats,
};
use ldls_remote::Backend;

use crate::calls::{self, Status};

const LOG_BYTES: usize = 4096;
/// The first PTX version that has sm_80.
const OLDEST_VERSION: Version = (7, 0);
/// Of both PTX 7 and PTX 8.
const LAST_MINOR_VERSION: u32 = 8;

type Version = (u32, u32);

struct Gpu {
    modules: Vec<CUmodule>,
    memory_bytes: u64,
    /// Of PTX, once the driver has refused a newer one.
    newest_version: Option<Version>,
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
    let answers = |status: Status| match status {
        Status::SUCCESS => Ok(()),
        _ => Err(DeviceError::Unavailable(format!("no GPU answers: {}", status.describe()))),
    };
    let (mut device, mut context, mut bytes, mut name) = (0, null_mut(), 0, [0u8; 256]);
    // SAFETY: the pointers are to locals, and the name has the room that is said. The context
    // lasts as long as the process.
    unsafe {
        answers(calls::cuInit(0))?;
        answers(calls::cuDeviceGet(&mut device, 0))?;
        answers(calls::cuDevicePrimaryCtxRetain(&mut context, device))?;
        answers(calls::cuCtxSetCurrent(context))?;
        answers(calls::cuDeviceTotalMem_v2(&mut bytes, device))?;
        answers(calls::cuDeviceGetName(name.as_mut_ptr().cast(), name.len() as c_int, device))?;
    }
    let gpu = Gpu { modules: Vec::new(), memory_bytes: bytes as u64, newest_version: None };
    Ok(Backend { device: Box::new(gpu), description: text_in(&name) })
}

fn text_in(bytes: &[u8]) -> String {
    CStr::from_bytes_until_nul(bytes).unwrap_or_default().to_string_lossy().trim().into()
}

fn check(what: &str, status: Status) -> Result<(), DeviceError> {
    match status {
        Status::SUCCESS => Ok(()),
        _ => Err(DeviceError::Unavailable(format!(
            "the GPU could not {what}: {}",
            status.describe()
        ))),
    }
}

fn version_of(module: &ldls_ptx::Module) -> Option<Version> {
    let (major, minor) = module.version.split_once('.')?;
    Some((major.parse().ok()?, minor.parse().ok()?))
}

/// Gives the driver's log too.
fn assemble(module: &ldls_ptx::Module) -> Result<(Status, CUmodule, String), DeviceError> {
    let (ptx, mut log, mut loaded) = (c_string(&module.to_string())?, [0u8; LOG_BYTES], null_mut());
    let mut options =
        [CUjit_option::CU_JIT_ERROR_LOG_BUFFER, CUjit_option::CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES];
    let mut values = [log.as_mut_ptr().cast::<c_void>(), LOG_BYTES as *mut c_void];
    // SAFETY: the PTX ends with a zero, there is a value for each option, and the log is as long as is said.
    let status = unsafe {
        calls::cuModuleLoadDataEx(
            &mut loaded,
            ptx.as_ptr(),
            2,
            options.as_mut_ptr(),
            values.as_mut_ptr(),
        )
    };
    Ok((status, loaded, text_in(&log)))
}

fn c_string(text: &str) -> Result<CString, DeviceError> {
    CString::new(text).map_err(|error| DeviceError::Invalid(error.to_string()))
}

impl Gpu {
    fn module(&self, id: ModuleId) -> Result<CUmodule, DeviceError> {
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

    /// nvcc marks its PTX with its own version, whatever the instructions need. So the version is
    /// lowered until the driver knows it; the driver then names any instruction that is too new.
    fn load(&mut self, module: &ldls_ptx::Module) -> Result<ModuleId, DeviceError> {
        let mut module = module.clone();
        let mut version = version_of(&module).unwrap_or(OLDEST_VERSION);
        loop {
            if let Some((major, minor)) = self.newest_version.filter(|it| *it < version) {
                (version, module.version) = ((major, minor), format!("{major}.{minor}").into());
            }
            let (status, loaded, log) = assemble(&module)?;
            if status != Status::UNSUPPORTED_PTX_VERSION || version <= OLDEST_VERSION {
                let targets = module.targets.join(", ");
                check(&format!("load PTX {} for {targets} ({log})", module.version), status)?;
                self.modules.push(loaded);
                return Ok(ModuleId(self.modules.len() as u32 - 1));
            }
            self.newest_version = Some(match version {
                (major, 0) => (major - 1, LAST_MINOR_VERSION),
                (major, minor) => (major, minor - 1),
            });
        }
    }

    fn global(&mut self, module: ModuleId, name: &str) -> Result<Buffer, DeviceError> {
        let (module, symbol, mut address, mut size) = (self.module(module)?, c_string(name)?, 0, 0);
        // SAFETY: the module is loaded, and the pointers are to locals.
        let result = unsafe {
            calls::cuModuleGetGlobal_v2(&mut address, &mut size, module, symbol.as_ptr())
        };
        check(&format!("find `{name}`"), result).map(|()| Buffer { address, size: size as u64 })
    }

    fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError> {
        let mut address = 0;
        // SAFETY: the pointer is to a local. The driver refuses a size of zero.
        match unsafe { calls::cuMemAlloc_v2(&mut address, size.max(1) as usize) } {
            Status::OUT_OF_MEMORY => {
                Err(DeviceError::OutOfMemory { requested: size, limit: self.memory_bytes })
            }
            result => check("allocate", result),
        }?;
        self.fill(address, 0, size).map(|()| Buffer { address, size })
    }

    fn free(&mut self, address: Address) -> Result<(), DeviceError> {
        // SAFETY: the driver checks the address, and no host memory is involved.
        check("free memory", unsafe { calls::cuMemFree_v2(address) })
    }

    fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError> {
        // SAFETY: the call reads the slice, and has done so when it returns.
        check("copy", unsafe {
            calls::cuMemcpyHtoD_v2(address, bytes.as_ptr().cast(), bytes.len())
        })
    }

    fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError> {
        // SAFETY: the call fills the slice, and has done so when it returns.
        check("copy", unsafe {
            calls::cuMemcpyDtoH_v2(bytes.as_mut_ptr().cast(), address, bytes.len())
        })
    }

    fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError> {
        // SAFETY: no host memory is involved.
        check("copy", unsafe { calls::cuMemcpyDtoD_v2(to, from, size as usize) })
    }

    fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError> {
        // SAFETY: no host memory is involved.
        check("fill memory", unsafe { calls::cuMemsetD8_v2(address, byte, size as usize) })
    }

    /// A GPU has no step budget and no seed; the client's time limit stands in for the first.
    fn launch(&mut self, launch: &Launch) -> Result<RunStats, DeviceError> {
        if launch.blocks.is_some() || launch.cooperative || launch.cluster.is_some() {
            return Err(DeviceError::Invalid(
                "the CUDA device runs only whole, ordinary grids".into(),
            ));
        }
        let (module, name, mut kernel) =
            (self.module(launch.module)?, c_string(&launch.kernel)?, null_mut());
        // SAFETY: the module is loaded, and the pointers are to locals.
        check("find the kernel", unsafe {
            calls::cuModuleGetFunction(&mut kernel, module, name.as_ptr())
        })?;
        let shared = launch.shared_bytes;
        // The default allowance also has to hold the static shared memory.
        if shared > 0 {
            let most = CUfunction_attribute::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES;
            // SAFETY: the kernel was just found.
            check("give that much shared memory", unsafe {
                calls::cuFuncSetAttribute(kernel, most, shared as c_int)
            })?;
        }
        let mut args: Vec<*mut c_void> =
            launch.args.iter().map(|arg| arg.as_ptr().cast_mut().cast()).collect();
        let ([x, y, z], [width, height, depth]) = (launch.grid, launch.block);
        // SAFETY: ldls gives each parameter its size in the PTX, and the driver only reads them.
        let result = unsafe {
            calls::cuLaunchKernel(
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
        match unsafe { calls::cuCtxSynchronize() } {
            Status::SUCCESS => {
                let blocks = launch.grid.iter().map(|&length| u64::from(length)).product();
                Ok(RunStats { blocks, ..RunStats::default() })
            }
            result => {
                let kind = FaultKind::Other(format!(
                    "the kernel faulted on the GPU: {}",
                    result.describe()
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

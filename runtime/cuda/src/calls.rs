//! The driver's calls, with their results as plain numbers. cust finds and links the driver, but
//! reads each result into an enum that lacks the newer codes, which is undefined behaviour.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::ptr::null;

use cust::sys::{CUcontext, CUfunction, CUfunction_attribute, CUjit_option, CUmodule, CUstream};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
#[must_use]
pub struct Status(c_uint);

impl Status {
    pub const SUCCESS: Self = Self(0);
    pub const OUT_OF_MEMORY: Self = Self(2);
    pub const UNSUPPORTED_PTX_VERSION: Self = Self(222);

    pub fn describe(self) -> String {
        let mut text = null();
        // SAFETY: on success the driver gives a static string.
        unsafe {
            match cuGetErrorString(self, &mut text) {
                Self::SUCCESS if !text.is_null() => {
                    format!("{} (error {})", CStr::from_ptr(text).to_string_lossy(), self.0)
                }
                _ => format!("error {}", self.0),
            }
        }
    }
}

unsafe extern "C" {
    fn cuGetErrorString(status: Status, text: *mut *const c_char) -> Status;
    pub fn cuInit(flags: c_uint) -> Status;
    pub fn cuDeviceGet(device: *mut c_int, ordinal: c_int) -> Status;
    pub fn cuDeviceGetName(name: *mut c_char, length: c_int, device: c_int) -> Status;
    pub fn cuDeviceTotalMem_v2(bytes: *mut usize, device: c_int) -> Status;
    pub fn cuDevicePrimaryCtxRetain(context: *mut CUcontext, device: c_int) -> Status;
    pub fn cuCtxSetCurrent(context: CUcontext) -> Status;
    pub fn cuCtxSynchronize() -> Status;
    pub fn cuModuleLoadDataEx(
        module: *mut CUmodule,
        ptx: *const c_char,
        count: c_uint,
        options: *mut CUjit_option,
        values: *mut *mut c_void,
    ) -> Status;
    pub fn cuModuleGetGlobal_v2(
        address: *mut u64,
        size: *mut usize,
        module: CUmodule,
        name: *const c_char,
    ) -> Status;
    pub fn cuModuleGetFunction(
        kernel: *mut CUfunction,
        module: CUmodule,
        name: *const c_char,
    ) -> Status;
    pub fn cuFuncSetAttribute(
        kernel: CUfunction,
        attribute: CUfunction_attribute,
        value: c_int,
    ) -> Status;
    pub fn cuMemAlloc_v2(address: *mut u64, size: usize) -> Status;
    pub fn cuMemFree_v2(address: u64) -> Status;
    pub fn cuMemsetD8_v2(address: u64, byte: u8, size: usize) -> Status;
    pub fn cuMemcpyHtoD_v2(to: u64, from: *const c_void, size: usize) -> Status;
    pub fn cuMemcpyDtoH_v2(to: *mut c_void, from: u64, size: usize) -> Status;
    pub fn cuMemcpyDtoD_v2(to: u64, from: u64, size: usize) -> Status;
    pub fn cuLaunchKernel(
        kernel: CUfunction,
        x: c_uint,
        y: c_uint,
        z: c_uint,
        width: c_uint,
        height: c_uint,
        depth: c_uint,
        shared_bytes: c_uint,
        stream: CUstream,
        args: *mut *mut c_void,
        extra: *mut *mut c_void,
    ) -> Status;
}

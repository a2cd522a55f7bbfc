//! The interface of a device that runs PTX. The CPU device and the CUDA device implement it.

mod cores;
mod error;
mod launch;

pub use cores::{cores, limit_cores};
pub use error::{DeviceError, Fault, FaultKind, Location, Object, Place};
pub use launch::{Cancel, Dim3, Launch, RunStats, Thread};
use serde::{Deserialize, Serialize};

/// An address in a device's global memory. It is also the generic address of the same byte.
pub type Address = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ModuleId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Buffer {
    pub address: Address,
    pub size: u64,
}

pub trait Device {
    /// `cpu` or `cuda`.
    fn name(&self) -> &'static str;

    /// Whether each call is a round trip, and a fault ends the device. The CPU device pays for
    /// the bytes that a call touches instead.
    fn is_remote(&self) -> bool {
        self.name() != "cpu"
    }

    /// Allocates and initialises the module's variables. An instruction that the device cannot
    /// run may fail only when a launch reaches it.
    fn load(&mut self, module: &ldls_ptx::Module) -> Result<ModuleId, DeviceError>;

    /// A `.global` or `.const` variable of a module, by its PTX name.
    fn global(&mut self, module: ModuleId, name: &str) -> Result<Buffer, DeviceError>;

    /// Zeroed memory, aligned to 256 bytes.
    fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError>;

    fn free(&mut self, address: Address) -> Result<(), DeviceError>;

    fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError>;

    fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError>;

    fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError>;

    fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError>;

    /// Runs a kernel to its end.
    fn launch(&mut self, launch: &Launch) -> Result<RunStats, DeviceError>;
}

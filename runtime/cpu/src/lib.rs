//! A device that runs PTX on the CPU, and the monitor that finds races in such a run.
//!
//! `compile` turns a kernel into steps, `exec` runs them a warp at a time over `memory`, and
//! `monitor` watches.

mod alu;
mod compile;
mod device;
mod exec;
mod ir;
mod kernel;
mod matrix;
mod memory;
mod module;
mod monitor;
mod tensor_map;
mod warpgroup;

pub use device::CpuDevice;

pub use memory::DEVICE_ADDRESSES;
pub use monitor::report::*;
pub use monitor::touches::{PageBits, Stage, Touch, Usage};
pub use tensor_map::TensorMap;

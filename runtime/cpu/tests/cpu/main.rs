//! Runs kernels that nvcc compiles from `kernels/` on the CPU device.

mod arithmetic;
mod execution;
mod faults;
mod monitor;
mod support;

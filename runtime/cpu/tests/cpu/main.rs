//! Runs kernels that nvcc compiles from `kernels/` on the CPU device.

mod arithmetic;
mod execution;
mod faults;
mod matrices;
mod monitor;
mod support;

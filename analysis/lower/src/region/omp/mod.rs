//! OpenMP constructs, as forks, guards, barriers, locks and tasks of the SPMD model.

mod construct;
mod dispatch;
mod exclusion;
mod routines;
mod sharing;
mod tasks;
mod team;
mod worksharing;

pub use dispatch::{exec_construct, exec_passive};
pub use routines::openmp_call;
pub use team::fork;

//! What to run, and how much was run.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use crate::ModuleId;

/// A shape or an index, as x, y and z.
pub type Dim3 = [u32; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Thread {
    pub block: Dim3,
    pub thread: Dim3,
}

impl fmt::Display for Thread {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let index = |index: Dim3| match index {
            [x, 0, 0] => x.to_string(),
            [x, y, 0] => format!("({x},{y})"),
            [x, y, z] => format!("({x},{y},{z})"),
        };
        write!(f, "thread {} of block {}", index(self.thread), index(self.block))
    }
}

/// A flag through which another thread stops a launch. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel(pub Arc<AtomicBool>);

impl Cancel {
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Launch {
    pub module: ModuleId,
    /// The kernel's PTX name.
    pub kernel: String,
    pub grid: Dim3,
    pub block: Dim3,
    /// The shape of a cluster, where the launch gives one.
    pub cluster: Option<Dim3>,
    /// Bytes of dynamic shared memory.
    pub shared_bytes: u32,
    /// The bytes of each parameter.
    pub args: Vec<Vec<u8>>,
    /// Only these blocks of the grid run; all of them if none are given.
    pub blocks: Option<Vec<Dim3>>,
    /// The kernel synchronises the whole grid.
    pub cooperative: bool,
    /// The caller's promise that no two blocks race. It spares the CPU device the tracking that
    /// keeps a racy launch deterministic on several cores.
    pub independent_blocks: bool,
    /// The most warp instructions to execute.
    pub max_steps: u64,
    /// Chooses the schedule. With 0, blocks and warps start in index order.
    pub seed: u64,
    #[serde(skip)]
    pub cancel: Cancel,
}

impl Launch {
    pub const DEFAULT_MAX_STEPS: u64 = 500_000_000;

    pub fn new(
        module: ModuleId,
        kernel: impl Into<String>,
        grid: Dim3,
        block: Dim3,
        args: Vec<Vec<u8>>,
    ) -> Self {
        Launch {
            module,
            kernel: kernel.into(),
            grid,
            block,
            cluster: None,
            shared_bytes: 0,
            args,
            blocks: None,
            cooperative: false,
            independent_blocks: false,
            max_steps: Self::DEFAULT_MAX_STEPS,
            seed: 0,
            cancel: Cancel::default(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunStats {
    /// Blocks that ran to their end.
    pub blocks: u64,
    /// Warp instructions executed; 0 on a device that cannot count them.
    pub instructions: u64,
    /// What the kernel printed.
    pub output: String,
}

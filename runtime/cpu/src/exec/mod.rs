//! Executes a compiled kernel: a grid of blocks, of warps, of paths of lanes.

mod access;
mod atomic;
pub(crate) mod barrier;
mod block;
pub(crate) mod builtin;
mod bulk;
mod cluster;
mod collective;
mod deferred;
pub(crate) mod frames;
pub(crate) mod grid;
mod interpret;
pub(crate) mod lanes;
pub(crate) mod made_up;
pub(crate) mod mbarrier;
mod printf;
mod schedule;
pub(crate) mod simd;
pub(crate) mod vector;
mod warp;

use ldls_device::{DeviceError, Fault, FaultKind};
pub(crate) use schedule::{Pass, WAITS_FOR_MEMORY, Worker, run_on_all_cores, run_on_one_core};

use self::block::BlockState;
use self::grid::{Grid, ThreadId};
use self::warp::{Path, Warp};
use crate::kernel::Detail;

/// Why a pass over the grid stopped early.
#[derive(Debug)]
pub(crate) enum Halt {
    Error(DeviceError),
    /// The result depends on the order of the blocks, which several cores do not keep.
    NeedsOneCore,
}

impl From<DeviceError> for Box<Halt> {
    fn from(error: DeviceError) -> Self {
        Box::new(Halt::Error(error))
    }
}

type Flow<T = ()> = Result<T, Box<Halt>>;

/// All that the running path can reach, but for its registers.
struct Context<'a, 'g> {
    grid: &'a Grid<'g>,
    pass: &'a Pass<'a>,
    worker: &'a mut Worker,
    block: &'a mut BlockState,
    warp: &'a mut Warp,
    path: Path,
}

impl<'a> Context<'a, '_> {
    #[inline(always)]
    fn detail(&self) -> &'a Detail {
        &self.grid.kernel.details[self.path.pc as usize]
    }

    fn thread(&self, lane: usize) -> ThreadId {
        ThreadId::new(self.block.ordinal, self.warp.index, lane)
    }

    /// A fault of one lane at the current instruction.
    #[cold]
    fn fault(&self, kind: FaultKind, lane: usize) -> Box<Halt> {
        let location = self.worker.frames.location(self.grid.kernel, self.path.point());
        DeviceError::Fault(Box::new(Fault {
            kind,
            location,
            thread: Some(self.grid.thread(self.thread(lane))),
        }))
        .into()
    }

    #[cold]
    fn path_fault(&self, kind: FaultKind) -> Box<Halt> {
        self.fault(kind, self.path.mask.trailing_zeros() as usize)
    }
}

//! A resident block: its shared memory, and the turns of its warps.

use std::rc::Rc;

use ldls_device::{Dim3, FaultKind};

use super::barrier::Barriers;
use super::cluster::Cluster;
use super::frames::Point;
use super::grid::{Grid, ThreadId, scramble};
use super::warp::{Path, State, Warp};
use super::{Context, Flow, Halt, Pass, Worker};
use crate::monitor::BlockSets;

/// The steps after which a block gives way to the next, and a warp to the next.
const BLOCK_TURN: u64 = 1 << 15;
const WARP_TURN: u64 = 1 << 11;
/// Under one seed in four, the first blocks make their first steps one at a time. So several pass
/// a test before any acts on it, as they would on a GPU.
const BLOCKS_IN_STEP: u32 = 4;
const SINGLE_STEPS: u64 = 1 << 13;

/// What happened during a turn.
#[derive(Clone, Copy, Default)]
pub(super) struct Activity {
    pub steps: u64,
    /// Some lanes went round a loop waiting for memory to change.
    pub polled: bool,
    /// That memory may be another cluster's to change.
    pub polled_memory: bool,
    /// Some lanes waited on an `mbarrier`, or for their cluster.
    pub stalled: bool,
    /// Some lanes did anything else.
    pub progressed: bool,
}

/// A wait that has not ended, as the deadlock that it would be.
pub(super) struct Stall {
    /// The highest is reported.
    pub rank: u8,
    pub halt: Box<Halt>,
}

impl Stall {
    pub const CONSEQUENCE: u8 = 0;
    pub const SUSPECT: u8 = 1;
    pub const CAUSE: u8 = 2;
}

pub(super) struct BlockState {
    pub ordinal: u32,
    pub index: Dim3,
    pub cluster: Rc<Cluster>,
    pub rank: u32,
    pub barriers: Barriers,
    pub last_exit: (Point, ThreadId),
    pub live_threads: u32,
    /// The steps executed so far, which serve as `%clock`.
    pub clock: u64,
    pub has_read_clock: bool,
    pub activity: Activity,
    pub output: String,
    pub sets: BlockSets,
}

pub(super) struct Block {
    pub state: BlockState,
    pub warps: Vec<Warp>,
}

impl Block {
    pub fn new(grid: &Grid, cluster: Rc<Cluster>) -> Self {
        let state = BlockState {
            ordinal: 0,
            index: [0; 3],
            cluster,
            rank: 0,
            barriers: Barriers::default(),
            last_exit: (Path::default().point(), ThreadId::new(0, 0, 0)),
            live_threads: 0,
            clock: 0,
            has_read_clock: false,
            activity: Activity::default(),
            output: String::new(),
            sets: BlockSets::default(),
        };
        Block {
            state,
            warps: (0..grid.thread_indices.len() as u32)
                .map(|index| Warp::new(grid, index))
                .collect(),
        }
    }

    /// Readies the block, new or finished, to run as another.
    pub fn start(&mut self, grid: &Grid, ordinal: u32) {
        let state = &mut self.state;
        (state.ordinal, state.index) = (ordinal, grid.block_index(ordinal));
        (state.live_threads, state.clock, state.has_read_clock) = (grid.block_threads, 0, false);
        state.rank = ordinal % grid.cluster_size;
        state.barriers.reset();
        self.warps.iter_mut().for_each(|warp| warp.start(grid));
    }

    pub fn is_finished(&self) -> bool {
        self.state.live_threads == 0
    }

    fn context<'a, 'g>(
        &'a mut self,
        grid: &'a Grid<'g>,
        pass: &'a Pass,
        worker: &'a mut Worker,
        warp: usize,
    ) -> Context<'a, 'g> {
        Context {
            grid,
            pass,
            worker,
            block: &mut self.state,
            warp: &mut self.warps[warp],
            path: Path::default(),
        }
    }

    pub fn turn(&mut self, grid: &Grid, pass: &Pass, worker: &mut Worker) -> Flow {
        let count = self.warps.len();
        while !self.is_finished()
            && self.state.activity.steps < BLOCK_TURN
            && !self.state.activity.polled
        {
            let seed = grid.launch.seed;
            let chance = if seed == 0 {
                0
            } else {
                scramble(seed, u64::from(self.state.ordinal) << 40 ^ self.state.clock) as usize
            };
            let is_in_step = seed % 4 == 2
                && self.state.ordinal < BLOCKS_IN_STEP
                && self.state.clock < SINGLE_STEPS;
            let mut ran = false;
            for position in 0..count {
                let position = if chance & 1 == 0 { position } else { count - 1 - position };
                let warp = if chance == 0 { position } else { (position + (chance >> 8)) % count };
                if self.warps[warp].can_run() {
                    ran = true;
                    self.context(grid, pass, worker, warp)
                        .run_warp(WARP_TURN >> (chance >> 1 & 7), is_in_step)?;
                    self.release_barriers(grid, worker);
                }
            }
            if !ran {
                self.unstick(grid, pass, worker)?;
            }
            if is_in_step {
                break;
            }
        }
        Ok(())
    }

    /// No lane can run. Unless the device is strict, a shuffle or vote whose mask names lanes that
    /// never come goes on without them; anything else is a deadlock.
    fn unstick(&mut self, grid: &Grid, pass: &Pass, worker: &mut Worker) -> Flow {
        let Some(warp) = self.warps.iter().position(|warp| warp.lanes_in(State::AtCollective) != 0)
        else {
            return Err(self.fault(grid, pass, worker, FaultKind::Deadlock(self.obstacle())));
        };
        if grid.facilities.is_strict {
            let cause = "a shuffle or vote names lanes that wait at a barrier";
            return Err(self.fault(grid, pass, worker, FaultKind::Deadlock(cause.into())));
        }
        self.context(grid, pass, worker, warp).finish_collectives(true);
        Ok(())
    }

    /// A fault of the whole block, placed at a thread that is running if there is one.
    pub fn fault(
        &mut self,
        grid: &Grid,
        pass: &Pass,
        worker: &mut Worker,
        kind: FaultKind,
    ) -> Box<Halt> {
        let paths = self
            .warps
            .iter()
            .enumerate()
            .flat_map(|(index, warp)| warp.paths.iter().map(move |path| (index, *path)));
        let ended = (0, Path { mask: 1, ..Path::default() });
        let (warp, path) = paths.min_by_key(|(_, path)| !path.can_run()).unwrap_or(ended);
        Context { path, ..self.context(grid, pass, worker, warp) }.path_fault(kind)
    }
}

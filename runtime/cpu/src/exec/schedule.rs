//! Hands blocks to workers, and keeps every resident block moving.

use std::hash::{DefaultHasher, Hasher};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use ldls_device::{DeviceError, FaultKind, RunStats};

use super::block::{Activity, Block, Stall};
use super::cluster::Cluster;
use super::frames::Frames;
use super::grid::Grid;
use super::made_up::Survey;
use super::simd::Simd;
use super::{Flow, Halt};
use crate::memory::{Journal, JournalCache, Span};
use crate::monitor::{GridSets, Observer};

/// Blocks that take turns on one core, so that those that communicate really interleave.
const INTERLEAVED_BLOCKS: usize = 4;
/// Rounds in which every block waits on memory but also works, before more are let in.
const PATIENCE: u32 = 256;
/// How many states of blocks that only wait are remembered, to see whether one comes back.
const WAITING_STATES: usize = 64;

/// Rounds in which some wait on an `mbarrier` and nothing changes, before that is a deadlock.
const STALLED_ROUNDS: u32 = 512;

/// A step that only waits takes about this much longer than most, and counts accordingly.
const WAITING_STEP_COST: u64 = 16;

pub(crate) const WAITS_FOR_MEMORY: &str =
    "every thread left waits for a change to memory that no thread will make";

/// One execution of the grid, as its workers share it.
pub(crate) struct Pass<'a> {
    pub journal: &'a Journal<'a>,
    pub sets: GridSets,
    pub cores: usize,
    /// Other cores run blocks too.
    pub parallel: bool,
    /// It is the first run that [`Survey`] needs.
    pub is_survey: bool,
    next_block: AtomicU64,
    steps: AtomicU64,
    /// What counts against the launch's budget.
    spent: AtomicU64,
    stopped: AtomicBool,
}

impl<'a> Pass<'a> {
    pub fn new(journal: &'a Journal<'a>, cores: usize) -> Self {
        Pass {
            journal,
            sets: GridSets::default(),
            cores,
            parallel: cores > 1,
            is_survey: false,
            next_block: 0.into(),
            steps: 0.into(),
            spent: 0.into(),
            stopped: false.into(),
        }
    }

    /// Must come before `span` is written. `allocation` is none for shared memory.
    #[inline(always)]
    pub(super) fn before_write<S: Simd>(
        &self,
        simd: S,
        worker: &mut Worker,
        allocation: Option<u32>,
        span: &Span,
    ) -> Flow {
        let Some(allocation) = allocation else { return Ok(()) };
        Ok(self.journal.before_write(simd, &mut worker.journal_cache, allocation, span)?)
    }

    pub fn stats(&self, workers: &[Worker]) -> RunStats {
        let mut outputs: Vec<&(u32, String)> =
            workers.iter().flat_map(|worker| &worker.outputs).collect();
        outputs.sort_unstable();
        RunStats {
            blocks: workers.iter().map(|worker| worker.finished_blocks).sum(),
            instructions: self.steps.load(Relaxed),
            output: outputs.into_iter().map(|(_, text)| text.as_str()).collect(),
        }
    }
}

/// What one core keeps to itself.
pub(crate) struct Worker {
    pub frames: Frames,
    pub observer: Observer,
    pub survey: Option<Survey>,
    /// Some shuffle or vote went on without a lane that it named.
    pub has_absent_lanes: bool,
    /// The waits are about to be called a deadlock, so they are to say what they wait for.
    pub(super) seeks_stall: bool,
    pub(super) stall: Option<Stall>,
    journal_cache: JournalCache,
    pub(super) printed_bytes: usize,
    /// What each block printed, by its ordinal.
    outputs: Vec<(u32, String)>,
    finished_blocks: u64,
}

pub(crate) type PassResult = (Vec<Worker>, Flow);

pub(crate) fn run_on_one_core(grid: &Grid, pass: &Pass, observer: Observer) -> PassResult {
    let frames = Frames::new(grid.kernel);
    let mut worker = Worker {
        frames,
        observer,
        survey: pass.is_survey.then(Survey::default),
        has_absent_lanes: false,
        seeks_stall: false,
        stall: None,
        journal_cache: JournalCache::default(),
        printed_bytes: 0,
        outputs: Vec::new(),
        finished_blocks: 0,
    };
    let mut resident = Vec::new();
    let result = worker.run(grid, pass, &mut resident);
    if result.is_err() {
        pass.stopped.store(true, Relaxed);
    }
    // What unfinished blocks did so far still counts.
    for mut block in resident {
        worker.retire(pass, &mut block);
    }
    (vec![worker], result)
}

pub(crate) fn run_on_all_cores(
    grid: &Grid,
    pass: &Pass,
    observer: impl Fn() -> Observer + Sync,
) -> PassResult {
    let run = || {
        let (mut workers, result) = run_on_one_core(grid, pass, observer());
        (workers.pop(), result)
    };
    std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..pass.cores)
            .filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, run).ok())
            .collect();
        let own = run();
        let joined = helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        let (workers, results): (Vec<_>, Vec<_>) = std::iter::once(own).chain(joined).unzip();
        (workers.into_iter().flatten().collect(), results.into_iter().collect())
    })
}

/// Whether the blocks are just as they were at an earlier call. With memory unchanged in between,
/// that proves that they wait for ever; a loop that counts its tries or watches the clock may yet end.
fn is_repeated(resident: &[Block], states: &mut Vec<u64>) -> bool {
    if resident.iter().any(|block| block.state.has_read_clock) {
        return false;
    }
    let mut hasher = DefaultHasher::new();
    resident.iter().flat_map(|block| &block.warps).for_each(|warp| warp.hash_state(&mut hasher));
    let state = hasher.finish();
    if states.contains(&state) {
        return true;
    }
    states.truncate(states.len() % WAITING_STATES);
    states.push(state);
    false
}

fn start_cluster(
    grid: &Grid,
    first: u32,
    resident: &mut Vec<Block>,
    spare: &mut Vec<Block>,
) -> Flow {
    let mut cluster = None;
    for ordinal in first..first + grid.cluster_size {
        let mut block = match (spare.pop(), cluster) {
            (Some(mut block), cluster) => {
                block.state.cluster =
                    cluster.map_or_else(|| block.state.cluster.renewed(grid), Ok)?;
                block
            }
            (None, cluster) => Block::new(grid, cluster.map_or_else(|| Cluster::new(grid), Ok)?),
        };
        block.start(grid, ordinal);
        cluster = Some(block.state.cluster.clone());
        resident.push(block);
    }
    Ok(())
}

impl Worker {
    fn run(&mut self, grid: &Grid, pass: &Pass, resident: &mut Vec<Block>) -> Flow {
        let most = (grid.facilities.memory_limit / grid.block_bytes()).max(1) as usize;
        let usual = if grid.launch.cooperative {
            most
        } else if pass.parallel {
            1
        } else {
            INTERLEAVED_BLOCKS.min(most)
        };
        let (mut wanted, mut spare) = (usual, Vec::new());
        let (mut waiting_rounds, mut stalled_rounds, mut states) = (0u32, 0, Vec::new());
        while !pass.stopped.load(Relaxed) {
            while resident.len() < wanted
                && let Some(first) =
                    u32::try_from(pass.next_block.fetch_add(grid.cluster_size.into(), Relaxed))
                        .ok()
                        .filter(|&next| next < grid.blocks)
            {
                start_cluster(grid, first, resident, &mut spare)?;
            }
            if resident.is_empty() {
                break;
            }
            let before = resident.len();
            let round = self.round(grid, pass, resident, &mut spare)?;
            wanted = wanted.saturating_sub(before - resident.len()).max(usual);
            if round.stalled && !round.polled_memory {
                stalled_rounds = if round.progressed { 0 } else { stalled_rounds + 1 };
                self.judge_stall(&mut stalled_rounds)?;
                continue;
            }
            waiting_rounds = if round.polled { waiting_rounds.wrapping_add(1) } else { 0 };
            if round.progressed || !round.polled {
                states.clear();
            }
            if !round.polled || (round.progressed && waiting_rounds < PATIENCE) {
                continue;
            }
            // The resident blocks may be waiting for one that has not started.
            if pass.parallel && !grid.launch.independent_blocks {
                return Err(Box::new(Halt::NeedsOneCore));
            } else if wanted < most && pass.next_block.load(Relaxed) < grid.blocks.into() {
                (wanted, waiting_rounds) = ((wanted * 2).min(most), 0);
            } else if !waiting_rounds.is_multiple_of(PATIENCE) || self.observer.stop_steering() {
                continue;
            } else if is_repeated(resident, &mut states) {
                let kind = FaultKind::Deadlock(WAITS_FOR_MEMORY.into());
                return Err(resident[0].fault(grid, pass, self, kind));
            }
        }
        Ok(())
    }

    /// Only a block's own cluster can end such waits, so no further block would help.
    fn judge_stall(&mut self, rounds: &mut u32) -> Flow {
        if *rounds >= STALLED_ROUNDS && self.observer.stop_steering() {
            *rounds = 0;
        }
        self.seeks_stall = *rounds >= STALLED_ROUNDS;
        match self.stall.take_if(|_| !self.seeks_stall || *rounds > STALLED_ROUNDS + 32) {
            Some(stall) if self.seeks_stall => Err(stall.halt),
            _ => Ok(()),
        }
    }

    /// Gives each resident block a turn. The result is `polled` only if all of them were.
    fn round(
        &mut self,
        grid: &Grid,
        pass: &Pass,
        resident: &mut Vec<Block>,
        spare: &mut Vec<Block>,
    ) -> Flow<Activity> {
        let mut round = Activity { polled: true, ..Activity::default() };
        let mut index = 0;
        while let Some(block) = resident.get_mut(index) {
            let result = block.turn(grid, pass, self);
            let turn = std::mem::take(&mut block.state.activity);
            pass.steps.fetch_add(turn.steps, Relaxed);
            let cost =
                turn.steps * if turn.polled && !turn.progressed { WAITING_STEP_COST } else { 1 };
            let spent = pass.spent.fetch_add(cost, Relaxed) + cost;
            result?;
            if grid.launch.cancel.is_cancelled() {
                return Err(DeviceError::Cancelled.into());
            }
            if spent > grid.launch.max_steps {
                return Err(block.fault(
                    grid,
                    pass,
                    self,
                    FaultKind::StepLimit(grid.launch.max_steps),
                ));
            }
            round = Activity {
                steps: 0,
                polled: round.polled && turn.polled && !block.is_finished(),
                polled_memory: round.polled_memory || turn.polled_memory,
                stalled: round.stalled || turn.stalled,
                progressed: round.progressed || turn.progressed,
            };
            if !block.is_finished() {
                index += 1;
                continue;
            }
            let mut block = resident.remove(index);
            self.finished_blocks += 1;
            if self.retire(pass, &mut block) && pass.parallel {
                return Err(Box::new(Halt::NeedsOneCore));
            }
            spare.push(block);
        }
        self.observer.check_memory(
            grid,
            pass,
            resident.iter().map(|block| block.state.sets.bytes()).sum(),
        )?;
        Ok(round)
    }

    /// Returns whether the block touched memory that another had, one of them writing.
    fn retire(&mut self, pass: &Pass, block: &mut Block) -> bool {
        if !block.state.output.is_empty() {
            self.outputs.push((block.state.ordinal, std::mem::take(&mut block.state.output)));
        }
        let exit = block.is_finished().then_some(block.state.last_exit);
        self.observer.block_ended(&pass.sets, block.state.ordinal, exit, &mut block.state.sets)
    }
}

//! A warp as a set of paths: lanes that are at the same instruction and run together.
//!
//! The path that is furthest behind runs first, so that lanes meet again after a branch. A path
//! that waits on memory, or has run for long, yields to the others, so that all make progress.

use std::cmp::Reverse;
use std::hash::{Hash, Hasher};

use ldls_device::FaultKind;

use super::collective::Posted;
use super::frames::Point;
use super::grid::Grid;
use super::interpret::{Interpret, Stop};
use super::lanes::{LaneAccess, Mask, Plane, lanes};
use super::simd::{Portable, Simd};
use super::{Context, Flow};
use crate::ir::Op;
use crate::memory::address;

/// Turns that one path may use up while others of its warp could run.
const TURNS_BEFORE_YIELD: u32 = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Ready,
    /// Ready again once no other path is.
    Yielded,
    AtCollective,
    AtBarrier(u8),
    Exited,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Path {
    pub pc: u32,
    pub frame: u32,
    pub mask: Mask,
    pub state: State,
}

impl Path {
    pub fn point(&self) -> Point {
        Point { frame: self.frame, pc: self.pc }
    }

    pub fn can_run(&self) -> bool {
        matches!(self.state, State::Ready | State::Yielded)
    }
}

pub(super) struct Warp {
    pub index: u32,
    /// The lanes that the block has, and those that have not exited.
    pub all: Mask,
    pub live: Mask,
    /// All but the running one.
    pub paths: Vec<Path>,
    pub registers: Vec<Plane>,
    /// Word `n` of every lane's stack is plane `n`.
    pub stack: Vec<Plane>,
    pub posted: Posted,
    /// For each lane, 1 more than the phase of the cluster's barrier at which it last arrived.
    pub cluster_arrivals: Plane,
    /// The running path has just found memory unchanged.
    pub polled: bool,
    /// Where recent polls looked, by instruction: one that moves on is a search, not a wait.
    pub poll_offsets: [u32; 8],
    expired_turns: u32,
}

impl Warp {
    pub fn new(grid: &Grid, index: u32) -> Self {
        let routine = &grid.kernel.routines[0];
        let mut registers = vec![Plane::ZERO; routine.planes as usize];
        routine
            .presets
            .iter()
            .for_each(|&(plane, value)| registers[plane as usize] = Plane::splat(value));
        let stack = vec![Plane::ZERO; routine.frame_words as usize];
        Warp {
            index,
            all: Mask::MAX >> 32u32.saturating_sub(grid.block_threads - index * 32),
            live: 0,
            paths: Vec::new(),
            registers,
            stack,
            posted: Posted::NONE,
            cluster_arrivals: Plane::ZERO,
            polled: false,
            poll_offsets: [0; 8],
            expired_turns: 0,
        }
    }

    pub fn start(&mut self, grid: &Grid) {
        self.live = self.all;
        self.paths.push(Path { mask: self.live, ..Path::default() });
        grid.kernel.routines[0]
            .uninitialized
            .iter()
            .for_each(|&plane| self.registers[plane as usize] = Plane::ZERO);
        self.stack.fill(Plane::ZERO);
        self.cluster_arrivals = Plane::ZERO;
        (self.polled, self.poll_offsets, self.expired_turns) = (false, [0; 8], 0);
    }

    pub fn can_run(&self) -> bool {
        self.paths.iter().any(Path::can_run)
    }

    pub fn hash_state(&self, hasher: &mut impl Hasher) {
        self.paths.iter().for_each(|path| (path.point(), path.mask).hash(hasher));
        self.registers.iter().chain(&self.stack).for_each(|plane| plane.0.hash(hasher));
    }

    pub fn lanes_in(&self, state: State) -> Mask {
        self.paths.iter().filter(|path| path.state == state).fold(0, |mask, path| mask | path.mask)
    }

    /// Adds a path, joining it to one that can run from the same point.
    pub fn add(&mut self, path: Path) {
        match self
            .paths
            .iter_mut()
            .find(|other| other.point() == path.point() && other.can_run() && path.can_run())
        {
            Some(other) => {
                other.mask |= path.mask;
                other.state = if path.state == other.state { path.state } else { State::Ready };
            }
            None if path.mask != 0 && path.state != State::Exited => self.paths.push(path),
            None => {}
        }
    }

    /// Lets the waiting lanes of `mask` go on with their next instruction.
    pub fn resume(&mut self, mask: Mask) {
        while let Some(index) =
            self.paths.iter().position(|path| path.mask & mask != 0 && !path.can_run())
        {
            let path = self.paths.swap_remove(index);
            self.add(Path { mask: path.mask & !mask, ..path });
            self.add(Path { pc: path.pc + 1, mask: path.mask & mask, state: State::Ready, ..path });
        }
    }
}

impl Context<'_, '_> {
    /// Runs the warp's paths for about `steps` steps, or until none is ready.
    pub(super) fn run_warp(&mut self, steps: u64, is_single_step: bool) -> Flow {
        let deadline = self.block.clock + steps;
        let held = self.worker.observer.held(self.block.ordinal, self.warp.index);
        while let Some(index) = self.next_path() {
            self.path = self.warp.paths.swap_remove(index);
            let started = self.block.clock;
            let result = self.run_path(deadline, held, is_single_step);
            self.block.activity.steps += self.block.clock - started;
            let ends_turn = result?;
            let expired = self.block.clock >= deadline;
            if expired && self.path.state == State::Ready {
                self.block.activity.progressed = true;
                self.warp.expired_turns += 1;
                if self.warp.expired_turns.is_multiple_of(TURNS_BEFORE_YIELD) {
                    self.path.state = State::Yielded;
                }
            }
            self.warp.add(self.path);
            if matches!(self.path.state, State::AtCollective | State::Exited) {
                self.finish_collectives(false);
            }
            if expired || ends_turn || is_single_step {
                break;
            }
        }
        if self.warp.lanes_in(State::Ready) == 0 {
            self.warp
                .paths
                .iter_mut()
                .filter(|path| path.state == State::Yielded)
                .for_each(|path| path.state = State::Ready);
        }
        Ok(())
    }

    fn next_path(&self) -> Option<usize> {
        let ready =
            self.warp.paths.iter().enumerate().filter(|(_, path)| path.state == State::Ready);
        ready
            .min_by_key(|(_, path)| (Reverse(self.worker.frames[path.frame].depth), path.point()))
            .map(|(index, _)| index)
    }

    /// Runs the current path until another may be due. Returns whether the warp's turn is over.
    fn run_path(
        &mut self,
        mut deadline: u64,
        held: Option<(Mask, u32)>,
        is_single_step: bool,
    ) -> Flow<bool> {
        let path = self.path;
        let ahead = self
            .warp
            .paths
            .iter()
            .filter(|other| other.frame == path.frame && other.pc > path.pc && other.can_run());
        let mut meeting = ahead.map(|other| other.pc).min().unwrap_or(u32::MAX);
        if is_single_step {
            meeting = path.pc + 1;
        }
        if let Some((lane, gate)) = held.filter(|(lane, _)| path.mask & lane != 0) {
            if path.pc == gate {
                // The others move on first, or they would be joined to the held lane again.
                self.block.activity.polled = true;
                if path.mask == lane {
                    self.path.state = State::Yielded;
                    return Ok(false);
                }
                self.warp.paths.push(Path { mask: lane, state: State::Yielded, ..path });
                self.path.mask &= !lane;
            }
            (meeting, deadline) = (path.pc + 1, 0);
        }
        let mut registers = std::mem::take(&mut self.warp.registers);
        let first_plane = self.worker.frames[path.frame].first_plane as usize;
        let instructions = self.grid.facilities.instructions;
        let stop = instructions.run(Interpret {
            context: self,
            registers: &mut registers[first_plane..],
            meeting,
            deadline,
        });
        let result = stop.and_then(|stop| match stop {
            Stop::Other => self.other(&mut registers),
            Stop::BackEdge if std::mem::take(&mut self.warp.polled) => {
                (self.path.state, self.block.activity.polled) = (State::Yielded, true);
                Ok(false)
            }
            _ => Ok(false),
        });
        self.warp.registers = registers;
        result
    }

    /// Executes an instruction that changes which lanes run. Returns whether the warp's turn is over.
    fn other(&mut self, all_registers: &mut Vec<Plane>) -> Flow<bool> {
        let registers =
            &mut all_registers[self.worker.frames[self.path.frame].first_plane as usize..];
        match &self.detail().op {
            &Op::Barrier { kind, .. } => return self.arrive_at_barrier(registers, kind),
            Op::Call(_) => self.call(all_registers)?,
            Op::Return => self.leave(),
            Op::Fail(kind) => return Err(self.path_fault((**kind).clone())),
            _ => {
                if self.grid.has_cluster_barrier {
                    self.leave_cluster();
                }
                self.block.last_exit =
                    (self.path.point(), self.thread(self.path.mask.trailing_zeros() as usize));
                self.warp.live &= !self.path.mask;
                self.block.live_threads -= self.path.mask.count_ones();
                self.block.activity.progressed = true;
                self.path.state = State::Exited;
            }
        }
        Ok(false)
    }

    fn call(&mut self, registers: &mut Vec<Plane>) -> Flow {
        let (kernel, path) = (self.grid.kernel, self.path);
        let caller = &registers[self.worker.frames[path.frame].first_plane as usize..];
        let target_of = |lane| caller.read(self.detail().sources[0], lane);
        let target = target_of(path.mask.trailing_zeros() as usize);
        let mask = lanes(path.mask)
            .filter(|&lane| target_of(lane) == target)
            .fold(0, |mask, lane| mask | 1 << lane);
        let function = target.wrapping_sub(address::of_function(0)) as usize;
        let Some(&index) = kernel.routine_of.get(&function).filter(|&&index| index != 0) else {
            return Err(self.path_fault(FaultKind::BadCall(target)));
        };
        let Some(frame) = self.worker.frames.enter(kernel, path.point(), index as u32) else {
            return Err(self.path_fault(FaultKind::Other(
                "stack overflow: calls nest too deeply or too variously".into(),
            )));
        };
        let (routine, callee) = (&kernel.routines[index], self.worker.frames[frame]);
        let (planes, words) =
            ((callee.first_plane + routine.planes) as usize, callee.end_word as usize);
        registers.resize(registers.len().max(planes), Plane::ZERO);
        self.warp.stack.resize(self.warp.stack.len().max(words), Plane::ZERO);
        for (plane, value) in routine
            .presets
            .iter()
            .copied()
            .chain(routine.uninitialized.iter().map(|&plane| (plane, 0)))
        {
            Portable.assign(
                &mut registers[(callee.first_plane + plane) as usize],
                &Plane::splat(value),
                mask,
            );
        }
        self.warp.add(Path { mask: path.mask & !mask, ..path });
        self.path = Path { pc: routine.start, frame, mask, state: State::Ready };
        self.copy_interface(true);
        Ok(())
    }

    fn leave(&mut self) {
        self.copy_interface(false);
        if let Some(call) = self.worker.frames[self.path.frame].call {
            (self.path.frame, self.path.pc) = (call.frame, call.pc + 1);
        }
    }

    /// Copies the result and the arguments between the current frame and its caller's.
    fn copy_interface(&mut self, inwards: bool) {
        let (kernel, callee) = (self.grid.kernel, self.worker.frames[self.path.frame]);
        let Some(call) = callee.call else { return };
        let Op::Call(outer) = &kernel.details[call.pc as usize].op else { return };
        let caller = self.worker.frames[call.frame];
        let pairs = outer.iter().zip(&kernel.routines[callee.routine as usize].interface);
        // The result comes first; without one, the first argument is copied back, to no effect.
        for (outer, inner) in pairs.take(if inwards { usize::MAX } else { 1 }) {
            for (outer, inner) in outer.clone().zip(inner.clone()) {
                let (outer, inner) =
                    ((caller.first_word + outer) as usize, (callee.first_word + inner) as usize);
                let (to, from) = if inwards { (inner, outer) } else { (outer, inner) };
                let value = self.warp.stack[from];
                Portable.assign(&mut self.warp.stack[to], &value, self.path.mask);
            }
        }
    }
}

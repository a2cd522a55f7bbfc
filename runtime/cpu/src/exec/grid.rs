//! A validated launch: what stays the same while its blocks run.

use std::sync::OnceLock;

use ldls_device::{Address, DeviceError, Dim3, Launch, Object, Thread};

use super::lanes::{LANES, Plane};
use super::made_up::Boxes;
use super::simd::InstructionSet;
use crate::ir::Deferred;
use crate::kernel::Kernel;
use crate::memory::{Bytes, GlobalMemory, address};

const MAX_BLOCK_THREADS: u64 = 1024;
const MAX_CLUSTER: u64 = 16;
const MAX_GRID: Dim3 = [i32::MAX as u32, 65535, 65535];
const MAX_PARAM_BYTES: u64 = 32 << 10;
/// The shared memory of one block, as on the largest GPUs.
const MAX_SHARED_BYTES: u64 = 227 << 10;

/// A thread, by its block's place in the order of the launch and its own place in the block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ThreadId(u64);

impl ThreadId {
    const AGENT_SHIFT: u32 = 43;

    #[inline(always)]
    pub fn new(block: u32, warp: u32, lane: usize) -> Self {
        ThreadId(u64::from(block) << 11 | u64::from(warp) << 5 | lane as u64)
    }

    /// A thread that no block has, which stands for all of them.
    pub fn whole_block(block: u32) -> Self {
        ThreadId::new(block, 32, 0)
    }

    /// Another lane of the same warp.
    #[inline(always)]
    pub fn with_lane(self, lane: usize) -> Self {
        ThreadId(self.0 & !31 | lane as u64)
    }

    /// One of the imagined threads that do this one's asynchronous operations, numbered from 1.
    pub fn agent(self, number: u32) -> Self {
        ThreadId(self.0 | u64::from(number) << Self::AGENT_SHIFT)
    }

    /// The thread that it works for, or else itself.
    pub fn issuer(self) -> Self {
        ThreadId(self.0 & ((1 << Self::AGENT_SHIFT) - 1))
    }

    pub fn is_agent(self) -> bool {
        self != self.issuer()
    }

    pub fn block(self) -> u32 {
        (self.0 >> 11) as u32
    }

    pub fn in_block(self) -> usize {
        self.0 as usize & 2047
    }

    /// Its warp, among all of the grid.
    pub fn warp(self) -> u64 {
        self.0 >> 5
    }

    pub fn lane(self) -> usize {
        self.0 as usize % LANES
    }
}

/// A shared variable or an allocation: the former come first, in the kernel's order.
pub(crate) type ObjectId = u32;

/// What a kernel may need from the device besides its arguments.
#[derive(Clone, Copy)]
pub(crate) struct Facilities {
    pub instructions: InstructionSet,
    pub memory_limit: u64,
    pub heap: Address,
    pub grid_workspace: Address,
    /// A shuffle or vote waits for every live lane that it names, even for ever.
    pub is_strict: bool,
}

/// Where a shared variable is.
pub(crate) struct SharedPlace {
    pub address: u32,
    /// In a block's shared memory.
    pub offset: u64,
    pub size: u64,
}

pub(crate) struct Grid<'a> {
    pub launch: &'a Launch,
    function: &'a ldls_ptx::Function,
    pub kernel: &'a Kernel,
    pub memory: &'a GlobalMemory,
    pub facilities: Facilities,
    pub params: Bytes,
    pub shared: Vec<SharedPlace>,
    pub shared_size: u64,
    pub block_threads: u32,
    pub blocks: u32,
    pub cluster: Dim3,
    /// The blocks of a cluster start together, with ordinals in a row.
    pub cluster_size: u32,
    /// The clusters to run, unless all are.
    chosen: Option<Vec<Dim3>>,
    pub has_cluster_barrier: bool,
    pub made_up_boxes: OnceLock<Boxes>,
    /// `threadIdx`, for each warp.
    pub thread_indices: Vec<[Plane; 3]>,
    /// With a seed, the step between one cluster and the next to start.
    stride: u64,
}

fn invalid<T>(message: String) -> Result<T, DeviceError> {
    Err(DeviceError::Invalid(message))
}

fn volume(shape: Dim3) -> u64 {
    shape.iter().fold(1, |volume: u64, &length| volume.saturating_mul(length.into()))
}

fn unflatten(index: u64, [x, y, _]: Dim3) -> Dim3 {
    let (x, y) = (u64::from(x), u64::from(y));
    [(index % x) as u32, (index / x % y) as u32, (index / (x * y)) as u32]
}

fn pack_arguments(launch: &Launch, function: &ldls_ptx::Function) -> Result<Bytes, DeviceError> {
    let (offsets, size) = function.param_layout();
    if size > MAX_PARAM_BYTES {
        return invalid(format!(
            "the kernel's parameters take {size} bytes, and the limit is {MAX_PARAM_BYTES}"
        ));
    }
    if launch.args.len() != offsets.len() {
        return invalid(format!(
            "the kernel takes {} arguments, and {} were given",
            offsets.len(),
            launch.args.len()
        ));
    }
    let params = Bytes::zeroed(size)?;
    for (index, (argument, param)) in launch.args.iter().zip(&function.params).enumerate() {
        if argument.len() as u64 != param.size() {
            return invalid(format!(
                "argument {} has {} bytes, and its parameter {}",
                index + 1,
                argument.len(),
                param.size()
            ));
        }
        params.overwrite(offsets[index], argument);
    }
    Ok(params)
}

fn check_shape(launch: &Launch, cluster: Dim3) -> Result<(), DeviceError> {
    let (grid, block) = (launch.grid, launch.block);
    if !(1..=MAX_BLOCK_THREADS).contains(&volume(block)) {
        return invalid(format!(
            "a block has 1 to {MAX_BLOCK_THREADS} threads, so it cannot be {block:?}"
        ));
    }
    if volume(grid) == 0 || grid.iter().zip(MAX_GRID).any(|(&length, most)| length > most) {
        return invalid(format!(
            "a grid is between [1, 1, 1] and {MAX_GRID:?}, so it cannot be {grid:?}"
        ));
    }
    if let Some(outside) = launch
        .blocks
        .iter()
        .flatten()
        .find(|index| index.iter().zip(grid).any(|(&at, length)| at >= length))
    {
        return invalid(format!("block {outside:?} is not in the grid {grid:?}"));
    }
    if !(1..=MAX_CLUSTER).contains(&volume(cluster))
        || grid.iter().zip(cluster).any(|(all, own)| all % own != 0)
    {
        return invalid(format!(
            "a cluster has 1 to {MAX_CLUSTER} blocks and divides the grid {grid:?}, so it cannot be {cluster:?}"
        ));
    }
    Ok(())
}

/// The index of the cluster that has this block.
fn cluster_of(block: Dim3, cluster: Dim3) -> Dim3 {
    [0, 1, 2].map(|axis| block[axis] / cluster[axis])
}

fn coprime(a: u64, b: u64) -> bool {
    if b == 0 { a == 1 } else { coprime(b, a % b) }
}

/// A well-mixed function of a seed and a counter.
pub(super) fn scramble(seed: u64, counter: u64) -> u64 {
    let round = |value: u64| (value ^ value >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    round(round(round(seed) ^ counter)) >> 32
}

impl<'a> Grid<'a> {
    pub fn new(
        launch: &'a Launch,
        function: &'a ldls_ptx::Function,
        kernel: &'a Kernel,
        memory: &'a GlobalMemory,
        facilities: Facilities,
    ) -> Result<Self, DeviceError> {
        let cluster = launch.cluster.or(function.cluster()).unwrap_or([1; 3]);
        check_shape(launch, cluster)?;
        let cluster_size = volume(cluster) as u32;
        let chosen = launch.blocks.as_ref().map(|blocks| {
            let clusters = blocks.iter().map(|&block| cluster_of(block, cluster));
            Vec::from_iter(indexmap::IndexSet::<_>::from_iter(clusters))
        });
        let clusters =
            chosen.as_ref().map_or(volume(cluster_of(launch.grid, cluster)), |it| it.len() as u64);
        // No budget of steps reaches the end of a larger grid.
        let clusters = clusters.min((u32::MAX / cluster_size).into()).max(1);
        let blocks = if chosen.as_ref().is_some_and(Vec::is_empty) {
            0
        } else {
            clusters as u32 * cluster_size
        };
        let mut shared_size = 0u64;
        let shared = Vec::from_iter(kernel.shared.iter().map(|variable| {
            let (offset, size) = (shared_size, variable.size.unwrap_or(launch.shared_bytes.into()));
            shared_size += size.min(1 << 40).next_multiple_of(16);
            SharedPlace { address: variable.address, offset, size }
        }));
        let requested: u64 = shared.iter().map(|variable| variable.size.min(1 << 40)).sum();
        if requested > MAX_SHARED_BYTES {
            return invalid(format!(
                "a block needs {requested} bytes of shared memory, and the limit is {MAX_SHARED_BYTES}"
            ));
        }
        if kernel.routines[0].frame_words > address::MAX_STACK / 4 {
            return invalid(format!(
                "a thread needs more than {} bytes of stack",
                address::MAX_STACK
            ));
        }
        let block_threads = volume(launch.block) as u32;
        let indices_of = |warp: u32| {
            [0, 1, 2].map(|axis| {
                Plane::from_fn(|lane| {
                    unflatten(u64::from(warp) * 32 + lane as u64, launch.block)[axis]
                })
            })
        };
        let mut stride = 1 + scramble(launch.seed, 0) % clusters;
        while !coprime(stride, clusters) {
            stride += 1;
        }
        Ok(Grid {
            launch,
            function,
            kernel,
            memory,
            facilities,
            params: pack_arguments(launch, function)?,
            shared,
            shared_size,
            block_threads,
            blocks,
            cluster,
            cluster_size,
            chosen,
            has_cluster_barrier: kernel.deferred().any(|it| *it == Deferred::ClusterTest),
            made_up_boxes: OnceLock::new(),
            thread_indices: (0..block_threads.div_ceil(32)).map(indices_of).collect(),
            stride,
        })
    }

    /// The same kernel and memory, launched otherwise.
    pub fn relaunched<'b>(&'b self, launch: &'b Launch) -> Result<Grid<'b>, DeviceError> {
        let grid = Grid::new(launch, self.function, self.kernel, self.memory, self.facilities)?;
        Ok(Grid { made_up_boxes: self.made_up_boxes.clone(), ..grid })
    }

    /// `blockIdx` of the block that starts in this place.
    pub fn block_index(&self, ordinal: u32) -> Dim3 {
        let (turn, clusters) =
            (u64::from(ordinal / self.cluster_size), self.blocks / self.cluster_size);
        let position = match self.launch.seed {
            0 => turn,
            seed => (turn * self.stride + scramble(seed, 1)) % u64::from(clusters),
        };
        let cluster = self.chosen.as_ref().map_or_else(
            || unflatten(position, cluster_of(self.launch.grid, self.cluster)),
            |clusters| clusters[position as usize],
        );
        let own = unflatten((ordinal % self.cluster_size).into(), self.cluster);
        [0, 1, 2].map(|axis| cluster[axis] * self.cluster[axis] + own[axis])
    }

    pub fn thread(&self, id: ThreadId) -> Thread {
        Thread {
            block: self.block_index(id.block()),
            thread: unflatten(id.in_block() as u64, self.launch.block),
        }
    }

    /// The index among the allocations of an object that is not shared.
    #[inline(always)]
    pub fn allocation(&self, object: ObjectId) -> Option<u32> {
        object.checked_sub(self.shared.len() as u32)
    }

    pub fn object(&self, object: ObjectId) -> Object {
        match self.allocation(object) {
            Some(index) => self.memory.allocations[index as usize].object(),
            None => Object::Shared {
                name: self.kernel.shared[object as usize].name.clone(),
                size: self.shared[object as usize].size,
            },
        }
    }

    /// About how much memory a resident block takes.
    pub fn block_bytes(&self) -> u64 {
        let routine = &self.kernel.routines[0];
        let planes =
            u64::from(routine.planes + routine.frame_words + 8) * self.thread_indices.len() as u64;
        planes * size_of::<Plane>() as u64 + self.shared_size + 4096
    }
}

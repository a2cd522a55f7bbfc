//! The launch's shape, and the few blocks that stand for its grid.

use std::collections::HashSet;

use ldls_device::Dim3;
use ldls_ptx::Function;

use crate::{Error, Guesses, Origin, Scenario, Value};

/// What a block can have without asking for more.
const DEFAULT_SHARED_BYTES: u32 = 48 << 10;
const MAX_SHARED_BYTES: u64 = 227 << 10;
/// A grid up to this size is run whole.
const FEW_BLOCKS: u64 = 4;

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub block: Dim3,
    pub grid: Dim3,
    pub cluster: Option<Dim3>,
    /// Nothing says how large a cluster is, though the kernel asks.
    pub is_cluster_guessed: bool,
    pub shared_bytes: u32,
    /// It synchronises the grid.
    pub cooperative: bool,
    /// The launch does not say how much dynamic shared memory there is.
    pub is_shared_open: bool,
    /// Of the block and the grid.
    origins: [Origin; 2],
}

impl Shape {
    /// `mentioned` holds the names that the kernel and its callees use.
    pub(crate) fn new(
        scenario: &Scenario,
        kernel: &Function,
        mentioned: &HashSet<&str>,
    ) -> Result<Self, Error> {
        let Guesses { is_second, flat_block, .. } = scenario.guesses;
        let lengths = |what: &str, given: [Option<u32>; 3], index: &str, guesses: [u32; 3]| {
            let is_read = |axis| mentioned.contains(format!("%{index}.{axis}").as_str());
            let rank = ["x", "y", "z"].into_iter().filter(|axis| is_read(*axis)).count();
            let axes = [(0, "x"), (1, "y"), (2, "z")].map(|(at, axis)| {
                let name = format!("{what}Dim.{axis}");
                let chosen = scenario.chosen.iter().find(|(known, _)| *known == name);
                match (given[at], chosen.and_then(|(_, value)| u32::try_from(*value).ok())) {
                    (Some(length), _) => (length, scenario.origin(what)),
                    (_, Some(length)) => (length, scenario.origin(&name)),
                    _ if is_read(axis) && at > 0 && flat_block.is_some() => (1, Origin::Guess),
                    _ if is_read(axis) => (guesses[rank - 1], Origin::Guess),
                    _ => (1, Origin::Assumption),
                }
            });
            (axes.map(|it| it.0), axes.iter().fold(Origin::User, |origin, it| origin.max(it.1)))
        };
        let bound =
            kernel.directives.iter().find(|it| it.name == "maxntid" || it.name == "reqntid");
        let most = bound.map(|it| it.values.iter().product::<u64>().min(1024) as u32);
        let sides = match flat_block {
            Some(threads) => [threads.min(most.unwrap_or(threads)); 3],
            None => [most.unwrap_or(64), 8, 4],
        };
        let (block, block_origin) = lengths("block", scenario.block, "tid", sides);
        let (mut grid, grid_origin) =
            lengths("grid", scenario.grid, "ctaid", [2 + u32::from(is_second); 3]);
        let stated = scenario.cluster.or(kernel.cluster());
        let is_cluster_guessed =
            stated.is_none() && mentioned.iter().any(|it| it.starts_with("%cluster"));
        let can_pair = grid[0] % 2 == 0 || scenario.grid[0].is_none();
        let cluster = stated.or((is_cluster_guessed && can_pair).then_some([2, 1, 1]));
        let is_grid_open = matches!(grid_origin, Origin::Assumption | Origin::Guess);
        for (axis, size) in cluster.into_iter().flatten().enumerate() {
            if scenario.grid[axis].is_none() || is_grid_open {
                grid[axis] = grid[axis].next_multiple_of(size.max(1));
            }
        }
        if !(1..=1024).contains(&volume(block)) || volume(grid) == 0 {
            let (block, grid) = (show(block), show(grid));
            let cause = "a block has 1 to 1024 threads, and a grid at least one block";
            return Err(Error::Input(format!("block={block} grid={grid}: {cause}")));
        }
        let shared_bytes = match scenario.shared_bytes {
            Some(bytes) if bytes > MAX_SHARED_BYTES => {
                return Err(Error::Input(format!(
                    "no GPU gives a block {bytes} bytes of shared memory"
                )));
            }
            Some(bytes) => bytes as u32,
            None => DEFAULT_SHARED_BYTES,
        };
        let cooperative = mentioned.iter().any(|name| name.starts_with("%envreg"));
        let (is_shared_open, origins) =
            (scenario.shared_bytes.is_none(), [block_origin, grid_origin]);
        Ok(Self {
            block,
            grid,
            cluster,
            is_cluster_guessed,
            shared_bytes,
            cooperative,
            is_shared_open,
            origins,
        })
    }

    /// Gives a block more dynamic shared memory, if nobody said how much and a GPU has more.
    pub(crate) fn grow_shared_memory(&mut self, static_bytes: u64) -> bool {
        let most = MAX_SHARED_BYTES.saturating_sub(static_bytes) as u32;
        let can_grow = self.is_shared_open && self.shared_bytes < most;
        if can_grow {
            self.shared_bytes = most.min(2 * self.shared_bytes);
        }
        can_grow
    }

    pub(crate) fn blocks(&self) -> u64 {
        volume(self.grid)
    }

    /// The witnesses' blocks, the first with its neighbour along each axis, and the last, which is
    /// where sizes do not divide. Proved races need only their witnesses. `None` is the whole grid.
    pub(crate) fn few_blocks(&self, scenario: &Scenario) -> Option<Vec<Dim3>> {
        let edges =
            [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], self.grid.map(|length| length - 1)];
        let witnesses = &scenario.witness_blocks;
        let edges = if scenario.is_decided { &edges[..1] } else { &edges };
        let is_inside = |block: &Dim3| block.iter().zip(self.grid).all(|(&at, length)| at < length);
        let mut blocks: Vec<Dim3> =
            edges.iter().chain(witnesses).copied().filter(is_inside).collect();
        blocks.sort_by_key(|&[x, y, z]| [z, y, x]);
        blocks.dedup();
        (self.blocks() > FEW_BLOCKS.max(blocks.len() as u64)).then_some(blocks)
    }

    pub(crate) fn values(&self) -> Vec<Value> {
        let cluster = self.is_cluster_guessed.then(|| Value {
            name: "cluster".into(),
            value: show(self.cluster.unwrap_or([1; 3])),
            origin: Origin::Guess,
        });
        let sizes =
            [("block", self.block, 0), ("grid", self.grid, 1)].map(|(name, lengths, at)| Value {
                name: name.into(),
                value: show(lengths),
                origin: self.origins[at],
            });
        sizes.into_iter().chain(cluster).collect()
    }
}

fn volume(lengths: Dim3) -> u64 {
    lengths.iter().fold(1, |volume: u64, &length| volume.saturating_mul(length.into()))
}

fn show(lengths: Dim3) -> String {
    match lengths {
        [x, 1, 1] => x.to_string(),
        [x, y, 1] => format!("{x},{y}"),
        [x, y, z] => format!("{x},{y},{z}"),
    }
}

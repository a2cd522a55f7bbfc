//! Where the copies lie in LD's scratch memory, and how many fit.
//!
//! An *image* is all the targets side by side. A *slot* is what one running block (or, at grid
//! level, the whole launch) needs: the original image, the private copies, and a map of the pages
//! that were stored to.

use ldls_ptx::{Linkage, Name, Space};
use rustc_hash::FxHashMap;

use crate::kernel::Kernel;
use crate::{Error, Job, Role};

pub(crate) const PAGE: u64 = 256;
/// Images are reached from one register by immediate offsets, which have 32 bits.
const MAX_SCRATCH: u64 = i32::MAX as u64;
/// A diff holds one word of every copy in registers.
const MAX_COPIES: u64 = 32;
/// Past this size, further rounds are taken rather than more memory.
const CHEAP_BYTES: u64 = 8 << 20;
const FEW_COPIES: u64 = 8;
/// Deterministic execution merges this many blocks at a time. Results depend on it, so it is fixed.
const WAVE: u64 = 4;

/// Who gets a private copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Groups of blocks; the host runs the passes.
    Blocks,
    /// Groups of the grid's warps; the host runs the passes.
    GridWarps,
    /// Groups of a block's warps; each barrier runs the passes.
    Warps,
    /// Each warp; each barrier merges the copies in order.
    Deterministic,
}

impl Mode {
    pub(crate) fn rewrites_barriers(self) -> bool {
        matches!(self, Mode::Warps | Mode::Deterministic)
    }
}

/// All shared variables as one array: the targets, then the proved ones.
#[derive(Default)]
pub(crate) struct Shared {
    pub offsets: FxHashMap<Name, u64>,
    pub target_bytes: u64,
    pub proved_bytes: u64,
}

impl Shared {
    pub(crate) fn new(kernel: &Kernel, job: &Job) -> Self {
        let mut offsets = FxHashMap::default();
        let mut end = 0u64;
        let [target_bytes, all_bytes] = [false, true].map(|proved| {
            let variables = kernel.variables_in(Space::Shared).filter(|variable| {
                job.proved_shared.iter().any(|name| *name == variable.name) == proved
            });
            let (dynamic, fixed): (Vec<_>, Vec<_>) =
                variables.partition(|variable| variable.linkage == Linkage::Extern);
            for variable in fixed {
                end = end.next_multiple_of(variable.alignment().into());
                offsets.insert(variable.name.clone(), end);
                end += variable.size();
            }
            if let Some(align) = dynamic.iter().map(|variable| variable.alignment()).max() {
                end = end.next_multiple_of(align.max(16).into());
                offsets.extend(dynamic.iter().map(|variable| (variable.name.clone(), end)));
                end += u64::from(job.launch.shared_bytes);
            }
            end = end.next_multiple_of(16);
            end
        });
        Self { offsets, target_bytes, proved_bytes: all_bytes - target_bytes }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.target_bytes + self.proved_bytes
    }
}

pub(crate) struct Layout {
    pub mode: Mode,
    /// How many blocks or warps are to be told apart.
    pub units: u64,
    pub copies: u64,
    pub slots: u64,
    /// For each of the job's objects, its offset in the image of the targets or of the proved.
    pub offsets: Vec<u64>,
    /// The bytes of global targets in an image. Shared targets follow them.
    pub global_bytes: u64,
    pub image_bytes: u64,
    pub proved_bytes: u64,
    /// The bytes of proved shared variables that a slot holds for each pass.
    pub proved_shared_bytes: u64,
}

impl Layout {
    /// `parallel_blocks` is how many blocks the device can usefully run at once.
    pub(crate) fn new(
        mode: Mode,
        job: &Job,
        shared: &Shared,
        blocks: u64,
        parallel_blocks: u64,
    ) -> Result<Self, Error> {
        let (mut global_bytes, mut proved_bytes) = (0, 0);
        let place = |object: &crate::Object| {
            let end = match object.role {
                Role::ReadOnly => return 0,
                Role::Proved => &mut proved_bytes,
                Role::Target => &mut global_bytes,
            };
            // Keeping the address's low bits keeps every access aligned.
            let offset = *end + object.buffer.address % 16;
            *end = (offset + object.buffer.size).next_multiple_of(PAGE);
            offset
        };
        let offsets = job.objects.iter().map(place).collect();
        let warps = threads(job).div_ceil(32);
        let (units, shared_bytes) = match mode {
            Mode::Blocks => (blocks, [0, 0]),
            Mode::GridWarps => (blocks * warps, [0, 0]),
            _ => (warps, [shared.target_bytes, shared.proved_bytes]),
        };
        let [shared_targets, proved_shared_bytes] =
            shared_bytes.map(|it| it.next_multiple_of(PAGE));
        let image_bytes = (global_bytes + shared_targets).max(PAGE);
        let mut layout = Self {
            mode,
            units,
            copies: units,
            slots: if mode == Mode::Deterministic { WAVE.min(blocks) } else { 1 },
            offsets,
            global_bytes,
            image_bytes,
            proved_bytes,
            proved_shared_bytes,
        };
        if mode != Mode::Deterministic {
            layout.copies = units.min(MAX_COPIES);
            let is_slow = |it: &Self| it.copies > FEW_COPIES && it.private_bytes() > CHEAP_BYTES;
            while layout.copies > 2 && (!layout.fits(job) || is_slow(&layout)) {
                layout.copies -= 1;
            }
            layout.copies = fewest_copies(units, layout.rounds());
        }
        if !layout.fits(job) {
            let limit = job.memory_limit.min(MAX_SCRATCH);
            let needed = layout.private_bytes();
            let needed = if needed > limit { needed } else { layout.scratch_bytes() };
            return Err(Error::MemoryLimit { needed, limit });
        }
        if mode == Mode::Warps {
            layout.slots = parallel_blocks.min(blocks);
            while !layout.fits(job) {
                layout.slots -= 1;
            }
        }
        Ok(layout)
    }

    fn fits(&self, job: &Job) -> bool {
        self.private_bytes() <= job.memory_limit && self.scratch_bytes() <= MAX_SCRATCH
    }

    pub(crate) fn rounds(&self) -> u32 {
        rounds(self.units, self.copies)
    }

    pub(crate) fn private_bytes(&self) -> u64 {
        self.slots * self.copies * self.image_bytes
    }

    /// The offsets of the private copies from their slot's original.
    pub(crate) fn copy_offsets(&self) -> Vec<u64> {
        (1..=self.copies).map(|copy| copy * self.image_bytes).collect()
    }

    /// Where the merged writes go. A barrier commits them; the host keeps the original for the
    /// next round.
    pub(crate) fn union_offset(&self) -> u64 {
        if self.mode.rewrites_barriers() { 0 } else { (self.copies + 1) * self.image_bytes }
    }

    pub(crate) fn images_in_slot(&self) -> u64 {
        self.copies + if self.mode.rewrites_barriers() { 1 } else { 2 }
    }

    /// A byte for each page, read 8 at a time.
    pub(crate) fn map_words(&self) -> u64 {
        (self.global_bytes / PAGE).div_ceil(8)
    }

    pub(crate) fn map_offset(&self) -> u64 {
        self.images_in_slot() * self.image_bytes
    }

    pub(crate) fn proved_shared_offset(&self) -> u64 {
        self.map_offset() + (self.map_words() * 8).next_multiple_of(PAGE)
    }

    pub(crate) fn slot_bytes(&self) -> u64 {
        self.proved_shared_offset() + 2 * self.proved_shared_bytes
    }

    /// After the slots: the proved objects for the first pass, then for the second.
    pub(crate) fn proved_offset(&self) -> u64 {
        self.slots * self.slot_bytes()
    }

    /// After those, in deterministic execution: the image that the waves are merged into.
    pub(crate) fn result_offset(&self) -> u64 {
        self.proved_offset() + 2 * self.proved_bytes
    }

    /// Then the map of the pages that a wave stored to.
    pub(crate) fn wave_map_offset(&self) -> u64 {
        self.result_offset() + self.global_bytes
    }

    pub(crate) fn scratch_bytes(&self) -> u64 {
        match self.mode {
            Mode::Deterministic => self.wave_map_offset() + self.map_words() * 8,
            _ => self.result_offset(),
        }
    }

    /// The offsets of all images of the targets.
    pub(crate) fn image_offsets(&self) -> Vec<u64> {
        let in_slot = |slot| {
            (0..self.images_in_slot())
                .map(move |at| slot * self.slot_bytes() + at * self.image_bytes)
        };
        let result = (self.mode == Mode::Deterministic).then(|| self.result_offset());
        (0..self.slots).flat_map(in_slot).chain(result).collect()
    }
}

pub(crate) fn threads(job: &Job) -> u64 {
    job.launch.block.iter().map(|&length| u64::from(length)).product()
}

/// Warp reshuffling: in round `r` a unit takes the copy named by digit `r` of its index in base
/// `copies`. Any two units differ in some digit.
fn rounds(units: u64, copies: u64) -> u32 {
    if units <= copies { 1 } else { (units - 1).ilog(copies) + 1 }
}

fn fewest_copies(units: u64, rounds: u32) -> u64 {
    (1..units).find(|copies| copies.saturating_pow(rounds) >= units).unwrap_or(units)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_are_those_of_the_papers_table() {
        for (copies, passes) in [(960, 2), (31, 4), (10, 6), (6, 8), (4, 10), (2, 20)] {
            assert_eq!(2 * rounds(960, copies), passes);
            assert_eq!(fewest_copies(960, passes / 2), copies);
        }
    }
}

//! A launch's arguments and buffers, described so that any device can be given them.

mod build;
mod npy;
mod number;
mod pattern;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use build::{Values, build};
use ldls_device::{Address, Buffer, Device, DeviceError, ModuleId};
pub(crate) use npy::Array;
pub(crate) use pattern::Pattern;
use rustix::process::{Resource, getrlimit};

use crate::signature::{Scalar, Type};

/// What a buffer of unknown length may grow to. The CPU device commits only the touched pages.
pub(crate) const MAX_BUFFER_BYTES: u64 = 1 << 30;
/// The distance between the rows that a generated array of pointers points to.
pub(crate) const ROW_BYTES: u64 = 1 << 16;
const MAX_GREEDY_BYTES: u64 = 16 << 20;
const CHUNK: u64 = 4096;
/// Filled before the first run; enough for most launches that are cut down to a few blocks.
const FIRST_CHUNKS: u64 = 16;

/// An address to write into some bytes.
#[derive(Clone, Debug)]
pub(crate) struct Relocation {
    pub at: usize,
    pub buffer: usize,
    pub offset: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Bytes {
    pub data: Arc<[u8]>,
    pub relocations: Vec<Relocation>,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    /// Nobody said, so each [`Filling`] has its turn.
    Generated,
    Pattern(Pattern),
    Bytes(Bytes),
    /// A module variable as the program initialises it.
    Initial,
}

/// A scalar in an element, or a pointer into another buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Leaf {
    Scalar(Scalar),
    Pointer(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct BufferPlan {
    /// The parameters that point to it.
    pub names: Vec<String>,
    /// The source has no name for it, so its only one is made up.
    pub is_anonymous: bool,
    /// The PTX name, if it is a module variable.
    pub variable: Option<String>,
    pub bytes: Option<u64>,
    pub element_bytes: u64,
    pub leaves: Vec<(u64, Leaf)>,
    pub content: Content,
    /// How the user gave the content, and the shape of that array.
    pub source: Option<(String, Vec<u64>)>,
    /// The chunks that the kernel is known to look at.
    pub chunks: BTreeSet<u64>,
}

/// What the generated buffers hold in one trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Filling {
    pub integers: Pattern,
    pub floats: Pattern,
    /// One bit for each buffer that holds zeros instead.
    pub zeroed: u64,
}

impl Filling {
    pub(crate) const DISTINCT: Self = Self::new(Pattern::Permutation, Pattern::Random);
    pub(crate) const EQUAL: Self = Self::new(Pattern::Zeros, Pattern::Zeros);
    pub(crate) const SMALL: Self = Self::new(Pattern::Bits, Pattern::Random);
    pub(crate) const SPREAD: Self = Self::new(Pattern::Spread, Pattern::Random);
    pub(crate) const SPARSE: Self = Self::new(Pattern::Sparse, Pattern::Random);

    const fn new(integers: Pattern, floats: Pattern) -> Self {
        Self { integers, floats, zeroed: 0 }
    }

    pub(crate) fn of(self, buffer: usize) -> Self {
        if buffer < 64 && self.zeroed >> buffer & 1 != 0 { Self::EQUAL } else { self }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Inputs {
    pub args: Vec<Bytes>,
    pub buffers: Vec<BufferPlan>,
}

/// Inputs on a device.
pub(crate) struct Uploaded {
    pub args: Vec<Vec<u8>>,
    /// One for each plan.
    pub buffers: Vec<Buffer>,
}

impl BufferPlan {
    pub(crate) fn new(name: &str, element: &Type, content: Content) -> Self {
        Self {
            names: vec![name.into()],
            is_anonymous: false,
            variable: None,
            bytes: None,
            element_bytes: element.bytes().max(1),
            leaves: Vec::new(),
            content,
            source: None,
            chunks: (0..FIRST_CHUNKS).collect(),
        }
    }

    pub(crate) fn is_generated(&self) -> bool {
        matches!(self.content, Content::Generated)
    }

    pub(crate) fn has_integers(&self) -> bool {
        self.leaves.iter().any(|(_, leaf)| matches!(leaf, Leaf::Scalar(it) if !it.is_float()))
    }

    pub(crate) fn has_pointers(&self) -> bool {
        self.leaves.iter().any(|(_, leaf)| matches!(leaf, Leaf::Pointer(_)))
    }

    /// The one type of all its scalars, if its elements are nothing else.
    pub(crate) fn uniform_scalar(&self) -> Option<Scalar> {
        let &(_, Leaf::Scalar(first)) = self.leaves.first()? else { return None };
        let all = self.leaves.iter().all(|(_, it)| matches!(it, Leaf::Scalar(it) if *it == first));
        (all && first.bytes() * self.leaves.len() as u64 == self.element_bytes).then_some(first)
    }

    /// As `--arg` would give the content.
    pub(crate) fn describe(&self, filling: Filling) -> Option<String> {
        let content = match (&self.content, &self.source) {
            (_, Some((source, _))) => source,
            (Content::Generated, _) if self.has_integers() => filling.integers.name(),
            (Content::Generated, _) => filling.floats.name(),
            _ => return None,
        };
        Some(format!("{}={content}", self.names[0]))
    }

    /// Notes that the kernel looks at `ranges`; `greedily` also at all before, and as much after.
    /// Gives whether any of that had not been filled.
    pub(crate) fn cover(&mut self, ranges: &[Range<u64>], greedily: bool) -> bool {
        let before = self.chunks.len();
        let chunks = |range: &Range<u64>| range.start / CHUNK..range.end.div_ceil(CHUNK);
        self.chunks.extend(ranges.iter().flat_map(chunks));
        let grew = self.chunks.len() > before;
        if let Some(last) = ranges.last().filter(|_| grew && greedily) {
            self.chunks.extend(chunks(&(0..(2 * last.end).min(MAX_GREEDY_BYTES))));
        }
        grew && matches!(self.content, Content::Generated | Content::Pattern(_))
    }

    fn generate(&self, range: Range<u64>, filling: Filling, salt: u64, all: &[Buffer]) -> Vec<u8> {
        let filling = match self.content {
            Content::Pattern(pattern) => Filling::new(pattern, pattern),
            _ => filling,
        };
        if [filling.integers, filling.floats] == [Pattern::Zeros; 2] && !self.has_pointers() {
            return vec![0; (range.end - range.start) as usize];
        }
        let elements = range.start / self.element_bytes..range.end.div_ceil(self.element_bytes);
        let start = elements.start * self.element_bytes;
        let mut bytes = vec![0; (elements.end * self.element_bytes - start) as usize];
        for (index, element) in elements.zip(bytes.chunks_mut(self.element_bytes as usize)) {
            for (position, &(offset, leaf)) in
                (index * self.leaves.len() as u64..).zip(&self.leaves)
            {
                let (value, width) = match leaf {
                    Leaf::Scalar(scalar) => {
                        let pattern =
                            if scalar.is_float() { filling.floats } else { filling.integers };
                        (pattern.element(scalar, position, salt).encode(scalar), scalar.bytes())
                    }
                    Leaf::Pointer(rows) => {
                        let row = index * ROW_BYTES % MAX_BUFFER_BYTES;
                        ((all[rows].address + row).to_le_bytes(), 8)
                    }
                };
                element[offset as usize..][..width as usize]
                    .copy_from_slice(&value[..width as usize]);
            }
        }
        bytes.truncate((range.end - start) as usize);
        bytes.split_off((range.start - start) as usize)
    }

    /// The runs of consecutive chunks, in bytes, below `end`.
    fn filled_ranges(&self, end: u64) -> Vec<Range<u64>> {
        let chunks: Vec<u64> = self.chunks.range(..end.div_ceil(CHUNK)).copied().collect();
        let runs = chunks.chunk_by(|a, b| a + 1 == *b);
        runs.map(|run| run[0] * CHUNK..end.min((run[0] + run.len() as u64) * CHUNK)).collect()
    }
}

impl Bytes {
    fn relocated(&self, buffers: &[Buffer]) -> Vec<u8> {
        let mut data = self.data.to_vec();
        for &Relocation { at, buffer, offset } in &self.relocations {
            data[at..at + 8].copy_from_slice(&(buffers[buffer].address + offset).to_le_bytes());
        }
        data
    }
}

impl Inputs {
    /// Whether the buffer holds the rows that generated pointers point to.
    pub(crate) fn holds_rows(&self, buffer: usize) -> bool {
        let mut leaves = self.buffers.iter().flat_map(|plan| &plan.leaves);
        leaves.any(|(_, leaf)| matches!(leaf, Leaf::Pointer(rows) if *rows == buffer))
    }

    pub(crate) fn filled_bytes(&self) -> u64 {
        let is_filled =
            |plan: &&BufferPlan| matches!(plan.content, Content::Generated | Content::Pattern(_));
        self.buffers.iter().filter(is_filled).map(|plan| plan.chunks.len() as u64 * CHUNK).sum()
    }

    /// Spares the next input the filling of all that this one strayed into.
    pub(crate) fn forget_coverage(&mut self) {
        self.buffers.iter_mut().for_each(|plan| plan.chunks.retain(|&chunk| chunk < FIRST_CHUNKS));
    }

    /// How long to make a buffer of unknown length. Under `ulimit -v`, untouched pages count too.
    pub(crate) fn room_for_each(&self) -> u64 {
        let open = self.buffers.iter().filter(|plan| plan.bytes.is_none()).count().max(1);
        let address_space = getrlimit(Resource::As).current.unwrap_or(u64::MAX);
        (address_space / 4 / open as u64).min(MAX_BUFFER_BYTES) / CHUNK * CHUNK
    }

    /// `extents` gives the length of each buffer that has none of its own.
    pub(crate) fn upload(
        &self,
        device: &mut dyn Device,
        module: ModuleId,
        filling: Filling,
        extents: &dyn Fn(usize) -> u64,
    ) -> Result<Uploaded, DeviceError> {
        let mut buffers = Vec::new();
        for (index, plan) in self.buffers.iter().enumerate() {
            buffers.push(match &plan.variable {
                Some(name) => device.global(module, name)?,
                None => device.allocate(plan.bytes.unwrap_or_else(|| extents(index)).max(1))?,
            });
        }
        for (index, (plan, buffer)) in self.buffers.iter().zip(&buffers).enumerate() {
            let (filling, salt) = (filling.of(index), index as u64 + 1);
            match &plan.content {
                Content::Initial => {}
                Content::Bytes(bytes) => {
                    device.write(buffer.address, &bytes.relocated(&buffers))?
                }
                Content::Generated | Content::Pattern(_) => {
                    let generate = |range| plan.generate(range, filling, salt, &buffers);
                    let ranges = Vec::from_iter(plan.filled_ranges(buffer.size));
                    write_ranges(device, buffer.address, ranges, generate)?;
                }
            }
        }
        let args = self.args.iter().map(|arg| arg.relocated(&buffers)).collect();
        Ok(Uploaded { args, buffers })
    }
}

fn write_ranges(
    device: &mut dyn Device,
    base: Address,
    ranges: Vec<Range<u64>>,
    content: impl Fn(Range<u64>) -> Vec<u8>,
) -> Result<(), DeviceError> {
    let ([first, .., last], true) = (ranges.as_slice(), device.is_remote()) else {
        return ranges.into_iter().try_for_each(|it| device.write(base + it.start, &content(it)));
    };
    let start = first.start;
    let mut whole = vec![0; (last.end - start) as usize];
    device.read(base + start, &mut whole)?;
    for range in ranges {
        let (at, bytes) = ((range.start - start) as usize, content(range));
        whole[at..at + bytes.len()].copy_from_slice(&bytes);
    }
    device.write(base + start, &whole)
}

//! The 128 bytes that describe a tensor and its boxes. Their layout is this device's own.
//! CUDA Driver API, "Tensor Map Object Management"; PTX ISA, "Tensors".

use ldls_ptx::Type;

const MAGIC: u64 = u64::from_le_bytes(*b"ldls-tma");
const MAX_RANK: usize = 5;
/// By `CUtensorMapDataType`.
const TYPES: [Type; 13] = {
    use Type::*;
    [U8, U16, U32, S32, U64, S64, F16, F32, F64, Bf16, F32, F32, F32]
};

/// The arguments of `cuTensorMapEncodeTiled`, with its numbers for the enumerations.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct TensorMap {
    pub address: u64,
    pub sizes: [u64; MAX_RANK],
    /// In bytes, of each dimension but the first.
    pub strides: [u64; MAX_RANK - 1],
    pub box_sizes: [u32; MAX_RANK],
    pub steps: [u32; MAX_RANK],
    pub rank: u32,
    pub data_type: u32,
    pub swizzle: u32,
    pub fills_with_nan: u32,
}

/// A run of elements in one row of a box.
pub(crate) struct Run {
    /// From the box's start, before any swizzle.
    pub offset: u32,
    /// `None` outside the tensor.
    pub address: Option<u64>,
    pub bytes: u32,
}

/// Permutes the 16-byte pieces of rows that have `width` of them.
pub(crate) fn swizzled(address: u64, width: u64) -> u64 {
    address ^ (address >> 7 & (width - 1)) << 4
}

impl TensorMap {
    pub const BYTES: usize = 128;

    /// `None` for what the driver refuses.
    pub fn encode(&self) -> Option<[u8; Self::BYTES]> {
        self.is_valid().then_some(())?;
        let small = [self.rank, self.data_type, self.swizzle, self.fills_with_nan];
        let words = [MAGIC, self.address].into_iter().chain(self.sizes).chain(self.strides);
        let halves = self.box_sizes.into_iter().chain(self.steps).chain(small);
        let mut bytes = Vec::from_iter(words.flat_map(u64::to_le_bytes));
        bytes.extend(halves.flat_map(|it| (it as u16).to_le_bytes()));
        bytes.resize(Self::BYTES, 0);
        bytes.try_into().ok()
    }

    pub(crate) fn decode(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        let word = |at: usize| u64::from_le_bytes(bytes.as_chunks().0[at]);
        let half = |at: usize| u32::from(u16::from_le_bytes(bytes.as_chunks().0[44 + at]));
        let map = Self {
            address: word(1),
            sizes: std::array::from_fn(|at| word(2 + at)),
            strides: std::array::from_fn(|at| word(7 + at)),
            box_sizes: std::array::from_fn(half),
            steps: std::array::from_fn(|at| half(5 + at)),
            rank: half(10),
            data_type: half(11),
            swizzle: half(12),
            fills_with_nan: half(13),
        };
        (word(0) == MAGIC && map.is_valid()).then_some(map)
    }

    fn is_valid(&self) -> bool {
        let rank = self.rank as usize;
        if !(1..=MAX_RANK).contains(&rank)
            || self.data_type as usize >= TYPES.len()
            || self.swizzle > 3
        {
            return false;
        }
        let row = u64::from(self.box_sizes[0]) * u64::from(self.ty().size());
        self.address.is_multiple_of(16)
            && self.sizes[..rank].iter().all(|size| (1..=1 << 32).contains(size))
            && self.strides[..rank - 1].iter().all(|it| it.is_multiple_of(16) && *it < 1 << 40)
            && self.box_sizes[..rank].iter().all(|size| (1..=256).contains(size))
            && self.steps[..rank].iter().all(|step| (1..=8).contains(step))
            && row.is_multiple_of(16)
            && (self.swizzle == 0 || row <= 16 * self.swizzle_width())
    }

    pub(crate) fn ty(&self) -> Type {
        TYPES[self.data_type as usize]
    }

    pub(crate) fn swizzle_width(&self) -> u64 {
        1 << self.swizzle
    }

    /// The step of the first dimension has no effect without interleaving.
    fn count(&self, dimension: usize) -> u32 {
        self.box_sizes[dimension].div_ceil(if dimension == 0 { 1 } else { self.steps[dimension] })
    }

    pub(crate) fn box_bytes(&self) -> u64 {
        let elements: u64 = (0..self.rank as usize).map(|it| u64::from(self.count(it))).product();
        elements * u64::from(self.ty().size())
    }

    /// The box at `corner`, in runs of 16 bytes or of one element.
    pub(crate) fn runs(&self, corner: &[i32]) -> Vec<Run> {
        let (size, mut runs) = (self.ty().size(), Vec::new());
        let is_inside = |at: i64, dimension: usize| (0..self.sizes[dimension] as i64).contains(&at);
        let row_bytes = self.count(0) * size;
        for row in 0..self.box_bytes() as u32 / row_bytes {
            let (mut rest, mut start) = (row, Some(self.address));
            for (dimension, &first) in corner.iter().enumerate().skip(1) {
                let at = i64::from(first)
                    + i64::from(rest % self.count(dimension) * self.steps[dimension]);
                let distance = (at as u64).wrapping_mul(self.strides[dimension - 1]);
                start =
                    start.filter(|_| is_inside(at, dimension)).map(|it| it.wrapping_add(distance));
                rest /= self.count(dimension);
            }
            let address_of = |byte: u32| {
                let at = i64::from(corner[0]) + i64::from(byte / size);
                start
                    .filter(|_| is_inside(at, 0))
                    .map(|it| it.wrapping_add(at as u64 * u64::from(size)))
            };
            for piece in (0..row_bytes).step_by(16) {
                let is_whole = start.is_none()
                    || address_of(piece).is_some_and(|it| it % 16 == 0)
                        && address_of(piece + 15).is_some();
                let bytes = if is_whole { 16 } else { size };
                let run =
                    |byte| Run { offset: row * row_bytes + byte, address: address_of(byte), bytes };
                runs.extend((piece..piece + 16).step_by(bytes as usize).map(run));
            }
        }
        runs
    }
}

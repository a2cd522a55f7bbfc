//! One warp's share of a `wgmma`: where its operands lie in shared memory, and its sixteen rows of
//! the product. PTX ISA, "Shared Memory Matrix Layout", "Matrix Descriptor Format" and "Register Fragments".

use crate::alu::Element;
use crate::exec::lanes::{LANES, LaneAccess, Plane};
use crate::kernel::Slot;
use crate::tensor_map::swizzled;

pub(crate) const ROWS: u32 = 16;
/// A line, which is a row of A or a column of B, has this many bytes whatever its type.
const LINE_BYTES: u32 = 32;
const PIECE: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GroupProduct {
    /// Of A and B.
    pub elements: [Element; 2],
    pub sum: Element,
    pub columns: u32,
    pub negated: bool,
    /// A is in shared memory.
    pub is_described: bool,
    pub transposed: [bool; 2],
    pub saturate: bool,
}

/// The 16-byte pieces of some lines of a matrix, as offsets in shared memory. A piece runs along
/// a line, or if `transposed` across eight.
pub(crate) fn pieces(descriptor: u64, transposed: bool, lines: std::ops::Range<u32>) -> Vec<u64> {
    let field = |at: u32| (descriptor >> at & 0x3fff) << 4;
    let (start, leading, stride) = (field(0), field(16), field(32));
    let width = [1, 8, 4, 2][(descriptor >> 62) as usize];
    let pitch = u64::from(PIECE) * width;
    let offset = |index: u64| match (transposed, index / 2, index % 2, index / 16, index % 16) {
        (false, line, half, ..) => {
            line / 8 * stride + line % 8 * pitch + half * if width == 1 { leading } else { 16 }
        }
        (true, .., eight, k) if width == 1 => eight * stride + k % 8 * pitch + k / 8 * leading,
        (true, .., eight, k) => {
            eight % width * 16 + eight / width * leading + k % 8 * pitch + k / 8 * stride
        }
    };
    (2 * lines.start..2 * lines.end)
        .map(|index| swizzled(start + offset(index.into()), width))
        .collect()
}

impl GroupProduct {
    /// Whether the operands have the right numbers of registers, and types that are known.
    pub fn fits(self, left: usize, sums: usize) -> bool {
        let bits = self.elements[0].bits();
        matches!(left, 1 | 4)
            && self.columns.is_multiple_of(8)
            && (8..=256).contains(&self.columns)
            && matches!(self.sum.bits(), 16 | 32)
            && sums as u32 == self.columns / 2 * self.sum.bits() / 32
            && matches!(bits, 8 | 16 | 32)
            && bits == self.elements[1].bits()
            && (bits == 16 || self.transposed == [false; 2])
    }

    pub fn depth(self) -> usize {
        (8 * LINE_BYTES / self.elements[0].bits()) as usize
    }

    /// Operand `side` line by line, from the content of its [`pieces`].
    pub fn lines(self, side: usize, content: &[u128]) -> Vec<f64> {
        let (element, depth) = (self.elements[side], self.depth());
        let mut lines = vec![0.0; content.len() * depth / 2];
        for (index, piece) in content.iter().enumerate() {
            for part in 0..depth / 2 {
                let at = match self.transposed[side] {
                    true => (index / 16 * 8 + part) * depth + index % 16,
                    false => index * depth / 2 + part,
                };
                lines[at] = element.decode((piece >> (part as u32 * element.bits())) as u64);
            }
        }
        lines
    }

    /// A in registers, as the pieces that it would be in memory.
    pub fn held_pieces(registers: &[Plane], slots: &[Slot]) -> Vec<u128> {
        let piece = |index: usize| {
            let (row, half) = (index / 2, index % 2);
            let word = |at: usize| {
                u128::from(registers.read(slots[row / 8 + 2 * half], row % 8 * 4 + at) as u32)
            };
            (0..4).map(|at| word(at) << (32 * at)).sum()
        };
        (0..2 * ROWS as usize).map(piece).collect()
    }

    /// `old` holds the sums so far, unless the product replaces them.
    pub fn compute(
        self,
        [a, b]: [&[f64]; 2],
        registers: &mut [Plane],
        old: Option<&[Slot]>,
        results: &[Slot],
    ) {
        let (depth, bits) = (self.depth(), self.sum.bits());
        let parts = (32 / bits) as usize;
        let new = |register: usize| {
            Plane::from_fn(|lane| {
                let before = old.map_or(0, |slots| registers.read(slots[register], lane));
                let packed = (0..parts).map(|part| {
                    let index = register * parts + part;
                    let (row, column) =
                        (lane / 4 + index / 2 % 2 * 8, index / 4 * 8 + lane % 4 * 2 + index % 2);
                    let terms = a[row * depth..][..depth].iter().zip(&b[column * depth..][..depth]);
                    let product: f64 = terms.map(|(a, b)| a * b).sum();
                    let shift = part as u32 * bits;
                    let sum = self.sum.decode(before >> shift)
                        + if self.negated { -product } else { product };
                    (self.sum.encode(sum, self.saturate) as u32) << shift
                });
                packed.sum()
            })
        };
        let planes = Vec::from_iter((0..results.len()).map(new));
        for (&slot, plane) in results.iter().zip(planes) {
            (0..LANES).for_each(|lane| registers.write(slot, lane, plane.0[lane].into()));
        }
    }
}

//! How a matrix is spread over the registers of a warp, and the product that tensor cores compute.
//!
//! The layouts are those that PTX gives for `mma`. It leaves those of `wmma` unspecified; they are
//! taken here to be the same 8-row tiles, side by side.

use crate::alu::Element;
use crate::exec::lanes::{LANES, LaneAccess, Mask, Plane, lanes};
use crate::kernel::Slot;

/// The most elements that any operand of a product has.
const MAX_ELEMENTS: usize = 1024;

/// A matrix's place in `D = A × B + C`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Left,
    Right,
    Accumulator,
}

/// The part of a matrix that each lane holds.
///
/// A *line* is a row, or a column of the right operand. Four neighbouring lanes share each line,
/// and each holds *runs* of consecutive elements in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fragment {
    pub role: Role,
    pub element: Element,
    lines: u8,
    length: u8,
}

impl Fragment {
    pub fn new(role: Role, element: Element, [m, n, k]: [u8; 3]) -> Option<Self> {
        let (lines, length) = match role {
            Role::Left => (m, k),
            Role::Right => (n, k),
            Role::Accumulator => (m, n),
        };
        let fragment = Fragment { role, element, lines, length };
        let is_tiled = lines % 8 == 0 && fragment.length().is_multiple_of(4 * fragment.run());
        let fits = (1..=MAX_ELEMENTS / LANES).contains(&(fragment.elements() as usize));
        let fills_words = role != Role::Accumulator || element.bits() >= 16;
        (is_tiled && fits && fills_words).then_some(fragment)
    }

    pub fn lines(self) -> u32 {
        self.lines.into()
    }

    pub fn length(self) -> u32 {
        self.length.into()
    }

    pub fn run(self) -> u32 {
        if self.role == Role::Accumulator { 2 } else { self.per_register() }
    }

    pub fn per_register(self) -> u32 {
        (32 / self.element.bits()).max(1)
    }

    fn elements(self) -> u32 {
        self.lines() * self.length() / LANES as u32
    }

    pub fn registers(self) -> usize {
        (self.elements() / self.per_register()) as usize
    }

    /// The line of lane 0's element `index`, and its place in that line.
    pub fn origin(self, index: u32) -> (u32, u32) {
        let (tile, span) = (index / self.run(), 4 * self.run());
        let (down, along) = match self.role {
            Role::Right => (tile / (self.length() / span), tile % (self.length() / span)),
            _ => (tile % (self.lines() / 8), tile / (self.lines() / 8)),
        };
        (8 * down, span * along + index % self.run())
    }

    /// Where a lane's element `index` is, in the matrix stored line by line.
    fn positions(self, index: u32) -> impl Fn(usize) -> usize {
        let ((line, place), length, run) = (self.origin(index), self.length(), self.run());
        move |lane| ((line + lane as u32 / 4) * length + place + lane as u32 % 4 * run) as usize
    }

    fn gather(self, registers: &[Plane], slots: &[Slot]) -> Vec<f64> {
        let mut matrix = vec![0.0; self.elements() as usize * LANES];
        for index in 0..self.elements() {
            let slot = slots[(index / self.per_register()) as usize];
            let shift = index % self.per_register() * self.element.bits();
            let position = self.positions(index);
            for lane in 0..LANES {
                matrix[position(lane)] = self.element.decode(registers.read(slot, lane) >> shift);
            }
        }
        matrix
    }
}

/// `mma` and `wmma.mma`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Product {
    /// A, B and C.
    pub operands: [Fragment; 3],
    pub result: Fragment,
    pub saturate: bool,
}

impl Product {
    /// The warp-wide multiply-adds that it stands for.
    pub fn steps(self) -> u64 {
        (self.result.elements() * self.operands[0].length()).into()
    }

    /// Each sum is taken in `f64` and rounded once, as PTX leaves its order and rounding open.
    pub fn compute(self, registers: &mut [Plane], sources: &[Slot], results: &[Slot], mask: Mask) {
        let mut slots = sources;
        let [left, right, mut sums] = self.operands.map(|fragment| {
            let own;
            (own, slots) = slots.split_at(fragment.registers());
            fragment.gather(registers, own)
        });
        let (result, depth) = (self.result, self.operands[0].length() as usize);
        for (row, sums) in left.chunks(depth).zip(sums.chunks_mut(result.length() as usize)) {
            for (column, sum) in right.chunks(depth).zip(sums) {
                *sum = row.iter().zip(column).fold(*sum, |sum, (a, b)| sum + a * b);
            }
        }
        for (register, &slot) in (0..).zip(results) {
            let mut packed = [0; LANES];
            for part in 0..result.per_register() {
                let position = result.positions(register * result.per_register() + part);
                for lane in lanes(mask) {
                    let bits = result.element.encode(sums[position(lane)], self.saturate);
                    packed[lane] |= bits << (part * result.element.bits());
                }
            }
            lanes(mask).for_each(|lane| registers.write(slot, lane, packed[lane]));
        }
    }
}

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

    /// Where each lane's element `index` is, in the matrix stored row by row.
    #[inline(always)]
    fn positions(self, index: u32) -> Plane {
        let ((line, place), run) = (self.origin(index), self.run());
        let (down, along) =
            if self.role == Role::Right { (1, self.lines()) } else { (self.length(), 1) };
        Plane::from_fn(|lane| {
            (line + lane as u32 / 4) * down + (place + lane as u32 % 4 * run) * along
        })
    }

    #[inline(always)]
    fn gather(self, registers: &[Plane], slots: &[Slot]) -> Vec<f64> {
        let mut matrix = vec![0.0; self.elements() as usize * LANES];
        let (parts, bits) = (self.per_register(), self.element.bits());
        for (register, &slot) in (0..).zip(slots) {
            let raw: [u64; LANES] = std::array::from_fn(|lane| registers.read(slot, lane));
            for part in 0..parts {
                let values = self.element.decode_each(raw.map(|raw| raw >> (part * bits)));
                for (position, value) in
                    self.positions(register * parts + part).0.iter().zip(values)
                {
                    matrix[*position as usize] = value;
                }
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

    /// Each sum is taken in `f64` and then rounded to its type, as PTX leaves its order and rounding open.
    #[inline(always)]
    pub fn compute(self, registers: &mut [Plane], sources: &[Slot], results: &[Slot], mask: Mask) {
        let ([a, b, c], result) = (self.operands, self.result);
        let (left, sources) =
            (a.gather(registers, &sources[..a.registers()]), &sources[a.registers()..]);
        let right = b.gather(registers, &sources[..b.registers()]);
        let mut sums = c.gather(registers, &sources[b.registers()..]);
        let width = result.length() as usize;
        for (row, sums) in left.chunks(a.length() as usize).zip(sums.chunks_mut(width)) {
            // Eight columns at a time stay in vector registers.
            for (tile, sums) in sums.as_chunks_mut::<8>().0.iter_mut().enumerate() {
                for (factor, terms) in row.iter().zip(right.chunks(width)) {
                    let terms = terms.as_chunks::<8>().0[tile];
                    // The products of narrower elements are exact.
                    *sums = if a.element.bits() == 64 {
                        std::array::from_fn(|column| factor.mul_add(terms[column], sums[column]))
                    } else {
                        std::array::from_fn(|column| sums[column] + factor * terms[column])
                    };
                }
            }
        }
        for (register, &slot) in (0..).zip(results) {
            let mut packed = [0; LANES];
            for part in 0..result.per_register() {
                let positions = result.positions(register * result.per_register() + part);
                for lane in lanes(mask) {
                    let bits =
                        result.element.encode(sums[positions.0[lane] as usize], self.saturate);
                    packed[lane] |= bits << (part * result.element.bits());
                }
            }
            lanes(mask).for_each(|lane| registers.write(slot, lane, packed[lane]));
        }
    }
}

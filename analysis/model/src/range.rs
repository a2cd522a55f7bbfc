//! Integer intervals.

/// The integers `lo..=hi`. Bounds saturate at ±[`Range::INFINITY`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub lo: i128,
    pub hi: i128,
}

impl Range {
    pub const INFINITY: i128 = 1 << 100;
    pub const ALL: Range = Range { lo: -Self::INFINITY, hi: Self::INFINITY };
    pub const NATURAL: Range = Range { lo: 0, hi: Self::INFINITY };

    pub fn new(lo: i128, hi: i128) -> Range {
        // Sums and quotients must not bring an infinite bound back to a finite one.
        const FINITE: i128 = 1 << 90;
        Range {
            lo: if lo < -FINITE { -Self::INFINITY } else { lo.min(FINITE) },
            hi: if hi > FINITE { Self::INFINITY } else { hi.max(-FINITE) },
        }
    }

    pub fn point(value: i128) -> Range {
        Range::new(value, value)
    }

    pub fn of_int(bytes: u8, signed: bool) -> Range {
        let bits = u32::from(bytes.clamp(1, 8)) * 8;
        if signed {
            Range::new(-(1 << (bits - 1)), (1 << (bits - 1)) - 1)
        } else {
            Range::new(0, (1 << bits) - 1)
        }
    }

    pub fn contains(self, value: i128) -> bool {
        self.lo <= value && value <= self.hi
    }

    pub fn within(self, outer: Range) -> bool {
        outer.lo <= self.lo && self.hi <= outer.hi
    }

    pub fn width(self) -> i128 {
        self.hi - self.lo
    }

    pub fn hull(self, other: Range) -> Range {
        Range { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi) }
    }

    pub(crate) fn plus(self, other: Range) -> Range {
        Range::new(self.lo + other.lo, self.hi + other.hi)
    }

    pub(crate) fn times(self, other: Range) -> Range {
        if self == (Range { lo: 1, hi: 1 }) {
            return Range::new(other.lo, other.hi);
        } else if self == (Range { lo: -1, hi: -1 }) {
            return Range::new(-other.hi, -other.lo);
        }
        let corners = [
            self.lo.saturating_mul(other.lo),
            self.lo.saturating_mul(other.hi),
            self.hi.saturating_mul(other.lo),
            self.hi.saturating_mul(other.hi),
        ];
        let (lo, hi) =
            corners.iter().fold((i128::MAX, i128::MIN), |(l, h), &c| (l.min(c), h.max(c)));
        Range::new(lo, hi)
    }

    /// The floor of a quotient by a positive member of `divisor`.
    pub(crate) fn over(self, divisor: Range) -> Range {
        let (least, most) = (divisor.lo.max(1), divisor.hi.max(1));
        let bound = |value: i128, by: i128| {
            if value.abs() == Self::INFINITY { value } else { value.div_euclid(by) }
        };
        Range::new(
            bound(self.lo, if self.lo < 0 { least } else { most }),
            bound(self.hi, if self.hi < 0 { most } else { least }),
        )
    }
}

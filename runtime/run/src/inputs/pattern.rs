//! What generated buffers hold. An element depends only on its index, so a buffer of unknown
//! length is filled just where the kernel looks.

use super::number::Number;
use crate::signature::Scalar;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pattern {
    Zeros,
    Iota,
    Permutation,
    Random,
    /// Zeros and ones: valid as an index into anything.
    Bits,
    /// Ascending with gaps, like the offsets of rows.
    Spread,
    /// The same, with room for a long row.
    Sparse,
}

const SPREAD_GAP: u64 = 64;
const SPARSE_GAP: u64 = 8192;
/// A permutation moves an index only within an aligned group of at most this many.
const PERMUTED_GROUP: u64 = 1024;

impl Pattern {
    const NAMES: [(Self, &str); 7] = [
        (Self::Zeros, "zeros"),
        (Self::Iota, "iota"),
        (Self::Permutation, "permutation"),
        (Self::Random, "random"),
        (Self::Bits, "bits"),
        (Self::Spread, "spread"),
        (Self::Sparse, "sparse"),
    ];

    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::NAMES.iter().find(|(_, name)| *name == text).map(|(pattern, _)| *pattern)
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(pattern, _)| *pattern == self).map_or("", |(_, name)| name)
    }

    /// `salt` makes two buffers differ.
    pub(crate) fn element(self, scalar: Scalar, index: u64, salt: u64) -> Number {
        let random = || mix(index ^ salt << 40);
        let int = match self {
            Self::Random if scalar.is_float() => {
                return Number::Float((random() >> 11) as f64 / (1u64 << 53) as f64);
            }
            Self::Zeros => 0,
            Self::Iota => index,
            Self::Permutation => permuted(index, salt),
            Self::Random => random() % 256,
            Self::Bits => random() % 2,
            Self::Spread => index * SPREAD_GAP,
            Self::Sparse => index * SPARSE_GAP,
        };
        Number::Int(int.into())
    }
}

/// SplitMix64's finaliser.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// A bijection that maps `0..n` onto itself for each power of two `n`, and each multiple of the
/// group, so that the values are valid indices into an array of such a length.
fn permuted(index: u64, salt: u64) -> u64 {
    let group = index.checked_ilog2().map_or(1, |bits| 1 << bits).min(PERMUTED_GROUP);
    let (start, key) = (index - index % group, mix((index / group) ^ salt << 40 ^ group << 20));
    // An odd multiplier permutes the residues of a power of two.
    start + (index % group).wrapping_mul(key | 1).wrapping_add(key >> 32) % group
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_permutation_keeps_each_power_of_two_prefix() {
        for length in [1, 2, 64, 1024, 3072] {
            let mut values: Vec<u64> = (0..length).map(|index| permuted(index, 3)).collect();
            assert!(length < 64 || !values.is_sorted());
            values.sort();
            assert!(values.into_iter().eq(0..length));
        }
    }
}

//! Digests that baselines store. They must be the same in every release.

use std::ops::{Add, Mul, Sub};

/// One thing under two spellings: with the names of its parameters and variables, and with their
/// positions and types. A renaming keeps the second, and a new parameter keeps the first.
///
/// Sums and products of digests are digests of sums and products, so `2 * i + j` is `j + i + i`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Digest(pub [u64; 2]);

/// The finaliser of SplitMix64.
fn scramble(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

impl Digest {
    pub fn number(value: u64) -> Self {
        Self([value; 2])
    }

    pub fn word(text: &str) -> Self {
        Self::number(text.bytes().fold(1, |hash, byte| scramble(hash ^ u64::from(byte))) | 1)
    }

    pub fn either(named: Self, shaped: Self) -> Self {
        Self([named.0[0], shaped.0[1]])
    }

    /// Source text, whatever its white space, with its identifiers and without.
    pub fn text(text: &str) -> Self {
        let (mut shape, mut word_start) = (String::new(), None);
        for character in text.chars() {
            let is_in_word = character.is_alphanumeric() || character == '_';
            word_start = word_start.or(Some(character)).filter(|_| is_in_word);
            if !character.is_whitespace() && word_start.is_none_or(|it| it.is_ascii_digit()) {
                shape.push(character);
            }
        }
        Self::either(Self::word(&text.split_whitespace().collect::<String>()), Self::word(&shape))
    }

    pub fn then(self, next: Self) -> Self {
        self.with(next, |own, next| scramble(scramble(own).wrapping_add(next)) | 1)
    }

    pub fn of(tag: &str, parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::word(tag), Self::then)
    }

    /// The same for parts in any order.
    pub fn of_set(tag: &str, parts: impl IntoIterator<Item = Self>) -> Self {
        let tag = Self::word(tag);
        tag.then(parts.into_iter().fold(Self::number(0), |sum, part| sum + tag.then(part)))
    }

    fn with(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self([0, 1].map(|at| combine(self.0[at], other.0[at])))
    }
}

impl Add for Digest {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.with(other, u64::wrapping_add)
    }
}

impl Sub for Digest {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.with(other, u64::wrapping_sub)
    }
}

impl Mul for Digest {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.with(other, u64::wrapping_mul)
    }
}

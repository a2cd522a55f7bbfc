//! The uses of one buffer that a later one may still race with, by page.

use std::ops::Range;
use std::sync::Arc;

use ldls_cpu::{PageBits, Touch};
use rustc_hash::FxHashMap;

use super::uses::{Past, Use};

/// More than a page has bytes, so only reads by hundreds of unordered streams are forgotten.
const MOST_USES: usize = 640;

#[derive(Default)]
pub(super) struct History(FxHashMap<u64, Vec<(Arc<Use>, PageBits)>>);

/// The pages of a range of bytes.
pub(super) fn pages_of(bytes: Range<u64>) -> impl Iterator<Item = (u64, PageBits)> {
    let below = |end: u64, start: u64| match end.saturating_sub(start) {
        64.. => u64::MAX,
        count => (1 << count) - 1,
    };
    (bytes.start / Touch::PAGE_BYTES..bytes.end.div_ceil(Touch::PAGE_BYTES)).map(move |page| {
        let start = |word: usize| page * Touch::PAGE_BYTES + 64 * word as u64;
        let word = |it| below(bytes.end, start(it)) & !below(bytes.start, start(it));
        (page, std::array::from_fn(word))
    })
}

fn first_common(page: u64, a: &PageBits, b: &PageBits) -> Option<u64> {
    let (word, bits) = a.iter().zip(b).map(|(a, b)| a & b).enumerate().find(|it| it.1 != 0)?;
    Some(page * Touch::PAGE_BYTES + 64 * word as u64 + u64::from(bits.trailing_zeros()))
}

impl History {
    /// The uses that share a byte with these, each with such a byte.
    pub fn meeting(&self, page: u64, bits: &PageBits) -> impl Iterator<Item = (&Arc<Use>, u64)> {
        let uses = self.0.get(&page).into_iter().flatten();
        uses.filter_map(move |(older, own)| Some((older, first_common(page, own, bits)?)))
    }

    pub fn pages(&self) -> Vec<(u64, PageBits)> {
        let mut pages = Vec::from_iter(self.0.keys().map(|&page| (page, [u64::MAX; 8])));
        pages.sort_unstable();
        pages
    }

    pub fn add(&mut self, new: &Arc<Use>, past: Past, page: u64, bits: &PageBits) {
        let uses = self.0.entry(page).or_insert_with(|| Vec::with_capacity(1));
        let mut is_known = false;
        uses.retain_mut(|(older, own)| {
            if Arc::ptr_eq(older, new) {
                is_known = true;
                own.iter_mut().zip(bits).for_each(|(own, new)| *own |= new);
            } else if first_common(page, own, bits).is_some() && new.stands_for(older, past) {
                own.iter_mut().zip(bits).for_each(|(own, new)| *own &= !new);
            }
            *own != PageBits::default()
        });
        if uses.len() == MOST_USES {
            uses.remove(0);
        }
        uses.extend((!is_known).then(|| (new.clone(), *bits)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_has_a_bit_for_each_of_its_bytes() {
        for bytes in [0..1, 63..65, 5..512, 511..1600, 1024..1536] {
            let pages = Vec::from_iter(pages_of(bytes.clone()));
            let count: u32 = pages.iter().flat_map(|it| it.1).map(u64::count_ones).sum();
            assert_eq!(u64::from(count), bytes.end - bytes.start);
            assert_eq!(first_common(pages[0].0, &pages[0].1, &pages[0].1), Some(bytes.start));
        }
    }
}

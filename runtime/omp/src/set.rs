//! An access set: a short list, which turns into a table of bitmaps when it fills.

use std::ops::Range;

use rustc_hash::FxHashMap;

pub(crate) const PAGE: usize = 4096;
/// A bit of a bitmap stands for at most this many bytes.
pub(crate) const LARGEST_UNIT: usize = 4;
const LIST_LENGTH: usize = 32;
const MAX_LISTED_BYTES: usize = 64;
/// With more entries than this in a page, those of one site lose their tags.
const CROWD: usize = 256;

/// Among sibling tasks with dependences, which one made an access.
pub(crate) type Tag = u32;
pub(crate) const UNTAGGED: Tag = 0;
pub(crate) const MANY_TAGS: Tag = Tag::MAX;

/// All that is known of an access, but for its address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Who {
    pub site: u32,
    pub locks: u32,
    pub tag: Tag,
    pub thread: u16,
    pub is_write: bool,
    pub is_atomic: bool,
    /// Some thread had acquired a lock or a flag in this phase, which may have ordered it.
    pub after_acquire: bool,
}

#[derive(Clone, Copy)]
struct Listed {
    who: Who,
    born: u32,
    start: usize,
    end: usize,
}

/// The accesses of one `Who` to one page, a bit for each `1 << shift` bytes.
struct Bitmap {
    who: Who,
    /// The time of the earliest.
    born: u32,
    shift: u32,
    words: Vec<u64>,
}

#[derive(Default)]
pub(crate) struct AccessSet {
    list: Vec<Listed>,
    pages: FxHashMap<usize, Vec<Bitmap>>,
}

/// Decides about the conflicts that an intersection finds.
pub(crate) trait Judge {
    /// Whether two accesses to the same byte would be news. `earlier` is from the second set.
    fn is_of_interest(&mut self, later: &Who, earlier: &Who) -> bool;
    /// Gives `false` to be shown the pair's next common byte.
    fn conflict(&mut self, later: &Who, earlier: &Who, born: u32, address: usize) -> bool;
}

fn conflicts(a: &Who, b: &Who) -> bool {
    (a.is_write || b.is_write) && !(a.is_atomic && b.is_atomic)
}

/// The words that hold `bits`, each with its mask.
fn masks(bits: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    (bits.start / 64..bits.end.div_ceil(64)).map(move |word| {
        let (low, high) = (bits.start.saturating_sub(word * 64), (bits.end - word * 64).min(64));
        (word, (u64::MAX >> (64 - high)) & (u64::MAX << low))
    })
}

/// The pages that `bytes` lie in, each with its part as offsets.
fn by_page(bytes: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    (bytes.start / PAGE..bytes.end.div_ceil(PAGE)).map(move |page| {
        let base = page * PAGE;
        (page, bytes.start.saturating_sub(base)..(bytes.end - base).min(PAGE))
    })
}

fn set_bits(words: impl Iterator<Item = (usize, u64)>) -> impl Iterator<Item = usize> {
    words.flat_map(|(index, word)| {
        let rests = std::iter::successors(Some(word), |&rest| Some(rest & rest.wrapping_sub(1)));
        rests
            .take_while(|&rest| rest != 0)
            .map(move |rest| index * 64 + rest.trailing_zeros() as usize)
    })
}

impl Bitmap {
    fn bits_of(&self, offsets: &Range<usize>) -> Range<usize> {
        offsets.start >> self.shift..offsets.end.div_ceil(1 << self.shift)
    }

    /// The offsets of the accessed units that overlap `offsets`.
    fn within(&self, offsets: Range<usize>) -> impl Iterator<Item = usize> {
        let words = masks(self.bits_of(&offsets)).map(|(at, mask)| (at, self.words[at] & mask));
        set_bits(words).map(move |bit| (bit << self.shift).max(offsets.start))
    }

    /// Calls `visit` with common offsets until it gives `true`.
    fn any_common(&self, other: &Self, mut visit: impl FnMut(usize) -> bool) -> bool {
        if self.shift == other.shift {
            let common = self.words.iter().zip(&other.words).map(|(a, b)| a & b);
            let overlaps = common.clone().fold(0, |any, word| any | word) != 0;
            return overlaps && set_bits(common.enumerate()).any(|bit| visit(bit << self.shift));
        }
        let (coarse, fine) = if self.shift > other.shift { (self, other) } else { (other, self) };
        coarse.within(0..PAGE).any(|at| fine.within(at..at + (1 << coarse.shift)).any(&mut visit))
    }

    fn absorb(&mut self, other: &Self) {
        self.born = self.born.min(other.born);
        self.words.iter_mut().zip(&other.words).for_each(|(own, word)| *own |= word);
    }
}

impl AccessSet {
    pub(crate) fn is_empty(&self) -> bool {
        self.list.is_empty() && self.pages.is_empty()
    }

    /// With repeats.
    pub(crate) fn whos(&self) -> impl Iterator<Item = &Who> {
        let tabled = self.pages.values().flatten().map(|bitmap| &bitmap.who);
        self.list.iter().map(|listed| &listed.who).chain(tabled)
    }

    /// Adds an access. Gives `false`, having done nothing, if the set is past being a list.
    pub(crate) fn try_list(&mut self, who: Who, born: u32, bytes: Range<usize>) -> bool {
        let fits = self.pages.is_empty()
            && self.list.len() < LIST_LENGTH
            && bytes.len() <= MAX_LISTED_BYTES;
        if fits {
            self.list.push(Listed { who, born, start: bytes.start, end: bytes.end });
        }
        fits
    }

    /// The bitmap in which to set the bits of `who`'s accesses of `1 << shift` bytes to `page`.
    /// Its words stay where they are until the set is merged, relabelled, erased from or dropped.
    pub(crate) fn bitmap(&mut self, who: Who, born: u32, page: usize, shift: u32) -> &mut Vec<u64> {
        let bitmaps = self.pages.entry(page).or_default();
        let found = bitmaps.iter().rposition(|it| it.who == who && it.shift == shift);
        let index = found.unwrap_or_else(|| {
            bitmaps.push(Bitmap { who, born, shift, words: vec![0; (PAGE >> shift) / 64] });
            bitmaps.len() - 1
        });
        let bitmap = &mut bitmaps[index];
        bitmap.born = bitmap.born.min(born);
        &mut bitmap.words
    }

    /// Adds an access to the table.
    pub(crate) fn mark(&mut self, who: Who, born: u32, bytes: Range<usize>) {
        let shift = (bytes.start | bytes.len() | LARGEST_UNIT).trailing_zeros();
        for (page, offsets) in by_page(bytes) {
            let words = self.bitmap(who, born, page, shift);
            masks(offsets.start >> shift..offsets.end >> shift)
                .for_each(|(at, mask)| words[at] |= mask);
        }
    }

    fn spill_list(&mut self) {
        for Listed { who, born, start, end } in std::mem::take(&mut self.list) {
            self.mark(who, born, start..end);
        }
    }

    /// The union. Its cost is that of the smaller table.
    pub(crate) fn merge(&mut self, mut other: Self) {
        if self.is_empty() {
            *self = other;
            return;
        }
        if other.pages.len() > self.pages.len() {
            std::mem::swap(&mut self.pages, &mut other.pages);
        }
        for (page, bitmaps) in other.pages {
            let own = self.pages.entry(page).or_default();
            if own.is_empty() {
                *own = bitmaps;
            } else {
                bitmaps.into_iter().for_each(|bitmap| add(own, bitmap));
            }
        }
        self.list.append(&mut other.list);
        if self.list.len() > LIST_LENGTH {
            self.spill_list();
        }
    }

    /// Merges the accesses of the task `tag`. They supersede the same accesses of a task that
    /// `precedes` it, since whatever is concurrent with that one from now on is so with this.
    pub(crate) fn merge_tagged(
        &mut self,
        mut other: Self,
        tag: Tag,
        mut precedes: impl FnMut(Tag) -> bool,
    ) {
        other.spill_list();
        for (page, bitmaps) in other.pages {
            let own = self.pages.entry(page).or_default();
            for mut new in bitmaps {
                own.retain(|old| {
                    let is_covered =
                        || old.words.iter().zip(&new.words).all(|(old, new)| old & !new == 0);
                    let is_like =
                        Who { tag: UNTAGGED, thread: new.who.thread, ..old.who } == new.who;
                    !(is_like && old.shift == new.shift && is_covered() && precedes(old.who.tag))
                });
                new.who.tag = if own.len() < CROWD { tag } else { MANY_TAGS };
                add(own, new);
            }
        }
    }

    pub(crate) fn relabelled(mut self, mut change: impl FnMut(&mut Who)) -> Self {
        self.list.iter_mut().for_each(|listed| change(&mut listed.who));
        for bitmaps in self.pages.values_mut() {
            for mut bitmap in std::mem::take(bitmaps) {
                change(&mut bitmap.who);
                add(bitmaps, bitmap);
            }
        }
        self
    }

    /// Forgets the accesses to `bytes`, a stack that is no longer in use.
    pub(crate) fn erase(&mut self, bytes: &Range<usize>) {
        self.list.retain(|listed| !bytes.contains(&listed.start));
        self.pages.retain(|&page, bitmaps| {
            let base = page * PAGE;
            let offsets =
                bytes.start.saturating_sub(base)..bytes.end.saturating_sub(base).min(PAGE);
            if !offsets.is_empty() {
                bitmaps.retain_mut(|bitmap| {
                    masks(bitmap.bits_of(&offsets))
                        .for_each(|(at, mask)| bitmap.words[at] &= !mask);
                    bitmap.words.iter().any(|&word| word != 0)
                });
            }
            !bitmaps.is_empty()
        });
    }

    /// Shows `judge` each pair of conflicting accesses, one from each set.
    pub(crate) fn intersect(&self, earlier: &Self, judge: &mut impl Judge) {
        if self.is_empty() || earlier.is_empty() {
            return;
        }
        let mut show = |a: &Who, b: &Who, born, address| {
            !judge.is_of_interest(a, b) || judge.conflict(a, b, born, address)
        };
        for a in &self.list {
            for b in earlier.list.iter().filter(|b| a.start < b.end && b.start < a.end) {
                if conflicts(&a.who, &b.who) {
                    show(&a.who, &b.who, a.born.min(b.born), a.start.max(b.start));
                }
            }
            earlier.probe(a, |b, born, address| show(&a.who, b, born, address));
        }
        for b in &earlier.list {
            self.probe(b, |a, born, address| show(a, &b.who, born, address));
        }
        let smaller = if self.pages.len() < earlier.pages.len() { self } else { earlier };
        for page in smaller.pages.keys() {
            let (Some(own), Some(others)) = (self.pages.get(page), earlier.pages.get(page)) else {
                continue;
            };
            for a in own {
                for b in others.iter().filter(|b| conflicts(&a.who, &b.who)) {
                    a.any_common(b, |at| {
                        show(&a.who, &b.who, a.born.min(b.born), page * PAGE + at)
                    });
                }
            }
        }
    }

    /// Looks one listed access up in the table.
    fn probe(&self, listed: &Listed, mut show: impl FnMut(&Who, u32, usize) -> bool) {
        if self.pages.is_empty() {
            return;
        }
        for (page, offsets) in by_page(listed.start..listed.end) {
            let bitmaps = self.pages.get(&page).into_iter().flatten();
            for bitmap in bitmaps.filter(|bitmap| conflicts(&bitmap.who, &listed.who)) {
                let born = bitmap.born.min(listed.born);
                bitmap.within(offsets.clone()).any(|at| show(&bitmap.who, born, page * PAGE + at));
            }
        }
    }
}

fn add(bitmaps: &mut Vec<Bitmap>, new: Bitmap) {
    match bitmaps.iter_mut().find(|old| old.who == new.who && old.shift == new.shift) {
        Some(old) => old.absorb(&new),
        None => bitmaps.push(new),
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Collects the pairs of sites that conflict.
    #[derive(Default)]
    struct Pairs(BTreeSet<(u32, u32)>);

    impl Judge for Pairs {
        fn is_of_interest(&mut self, _: &Who, _: &Who) -> bool {
            true
        }

        fn conflict(&mut self, later: &Who, earlier: &Who, _: u32, _: usize) -> bool {
            self.0.insert((later.site, earlier.site));
            true
        }
    }

    pub(crate) fn set_of(accesses: &[(Who, Range<usize>)]) -> AccessSet {
        let mut set = AccessSet::default();
        for (who, bytes) in accesses {
            if !set.try_list(*who, 0, bytes.clone()) {
                set.mark(*who, 0, bytes.clone());
            }
        }
        set
    }

    #[test]
    fn lists_and_tables_agree_with_comparing_every_pair() {
        let mut state = 1u64;
        let mut random = |below: usize| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 33) as usize % below
        };
        for _ in 0..300 {
            let [first, second, third] = [(); 3].map(|()| {
                let accesses = (0..random(70)).map(|site| {
                    let size = [1, 2, 4, 8, 16, 3, 100][random(7)];
                    let start =
                        PAGE - 400 + if random(4) == 0 { random(800) } else { random(50) * 16 };
                    (
                        Who { site: site as u32, is_write: random(3) == 0, ..Who::default() },
                        start..start + size,
                    )
                });
                accesses.collect::<Vec<_>>()
            });
            let mut expected = BTreeSet::new();
            for (a, x) in &first {
                let overlapping =
                    second.iter().chain(&third).filter(|(_, y)| x.start < y.end && y.start < x.end);
                expected.extend(
                    overlapping.filter(|(b, _)| conflicts(a, b)).map(|(b, _)| (a.site, b.site)),
                );
            }
            let (mut merged, mut found) = (set_of(&second), Pairs::default());
            merged.merge(set_of(&third));
            set_of(&first).intersect(&merged, &mut found);
            assert_eq!(found.0, expected);
        }
    }
}

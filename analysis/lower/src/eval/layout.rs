//! Which tallies and channels a kernel has. One pass finds out, and the next keeps count.

use super::store::Slot;
use indexmap::IndexSet;
use ldls_model::{AtomKind, Atoms, Audience, Channel, Home, Queue, Tally, Term, gcd};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

pub const OTHERS: [Audience; 3] = [Audience::Warp, Audience::Block, Audience::Grid];
/// The length of a ring that is not seen to wrap.
const ENDLESS: i128 = 1 << 20;

/// What a pass has seen.
#[derive(Clone, Default, PartialEq)]
pub struct Asynchrony {
    pub queues: BTreeSet<Queue>,
    /// The barriers that each instruction uses, by the calls that lead to it.
    pub gates: BTreeMap<u64, Extent>,
    pub polls: bool,
}

/// The positions of some barriers.
#[derive(Clone, PartialEq)]
pub struct Extent {
    home: Home,
    first: i128,
    last: i128,
    stride: i128,
    /// Where a position has no bound of its own: that of the variable.
    limit: Option<i128>,
}

impl Extent {
    pub fn new(home: Home, position: &Term, variable_size: Option<i128>) -> Extent {
        let range = (position - position.constant()).range();
        let first = position.constant() + range.lo.max(0);
        let stride = match position.content() {
            0 => 0,
            // A choice between two addresses.
            1 if home != Home::Named => 8,
            content => content,
        };
        if range.hi >= ENDLESS {
            let limit = variable_size.map_or(first + ENDLESS, |size| size - 1);
            return Extent { home, first, last: first, stride, limit: Some(limit) };
        }
        // An index that is wrapped just before it is used seems to go one further.
        let wraps_late = Atoms::of_term(position).iter().any(|atom| {
            matches!(atom.kind(), AtomKind::Mod(_, by) if by.as_int().map(|by| by * stride) == Some(range.hi))
        });
        let last = position.constant() + range.hi - if wraps_late { stride } else { 0 };
        Extent { home, first, last, stride, limit: None }
    }

    pub fn has_number(&self, number: i128) -> bool {
        self.home == Home::Named && (self.first..=self.last).contains(&number)
    }

    pub fn absorb(&mut self, other: &Extent) {
        self.stride = gcd(gcd(self.stride, other.stride), self.first - other.first);
        (self.first, self.last) = (self.first.min(other.first), self.last.max(other.last));
        self.limit = self.limit.or(other.limit);
    }

    fn meets(&self, other: &Extent) -> bool {
        let stride = gcd(self.stride, other.stride).max(1);
        self.home == other.home
            && self.first.max(other.first) <= self.last.min(other.last)
            && (self.first - other.first) % stride == 0
    }

    fn channel(self) -> Channel {
        let last = self.limit.filter(|_| self.last == self.first).unwrap_or(self.last);
        let stride = self.stride.max(1);
        Channel {
            home: self.home,
            first: self.first,
            stride,
            length: (last - self.first) / stride + 1,
        }
    }
}

#[derive(Default)]
pub struct Layout {
    /// The hidden object whose cells are the tallies.
    pub slot: Option<Slot>,
    pub tallies: IndexSet<Tally>,
    pub channels: Vec<Channel>,
    pub channel_at: FxHashMap<u64, usize>,
    pub queues: BTreeSet<Queue>,
}

impl Layout {
    pub fn new(seen: &Asynchrony) -> Layout {
        let mut rings: Vec<(Extent, Vec<u64>)> = Vec::new();
        for (&site, extent) in &seen.gates {
            let (mut extent, mut sites) = (extent.clone(), vec![site]);
            while let Some(at) = rings.iter().position(|ring| ring.0.meets(&extent)) {
                let (other, more) = rings.remove(at);
                extent.absorb(&other);
                sites.extend(more);
            }
            rings.push((extent, sites));
        }
        let mut layout = Layout { queues: seen.queues.clone(), ..Layout::default() };
        if !rings.is_empty() {
            layout.queues.insert(Queue::Accesses);
        }
        if layout.queues.contains(&Queue::Stores) {
            layout.tallies.insert(Tally::Fenced);
            layout
                .queues
                .extend(seen.queues.contains(&Queue::Copies).then_some(Queue::FencedCopies));
        }
        for &queue in &layout.queues {
            layout.tallies.extend([Tally::Committed(queue), Tally::Open(queue, Audience::Own)]);
            layout.tallies.extend(OTHERS.map(|audience| Tally::Open(queue, audience)));
        }
        for (index, (extent, sites)) in rings.into_iter().enumerate() {
            layout.channel_at.extend(sites.into_iter().map(|site| (site, index)));
            layout.channels.push(extent.channel());
            let counts = [Tally::Arrivals, Tally::Waits, Tally::Ties, Tally::Owed];
            layout.tallies.extend(counts.map(|count| count(index)));
            layout.tallies.extend(OTHERS[..2].iter().map(|&it| Tally::Untold(index, it)));
        }
        layout
    }
}

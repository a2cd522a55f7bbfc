//! Goes through the pairs of accesses, and spreads the budget over them.

use crate::Analysis;
use crate::parallel::{Meeting, may_overlap, meetings};
use crate::races::{Doubt, Race, Site, site};
use ldls_model::{Access, Cond, Model, Severity, Sync, SyncKind, Term, Timing};
use rustc_hash::{FxHashMap, FxHashSet};

/// What building the queries for one pair counts as, in the solver's units.
const PAIR_COST: u64 = 10;
/// Once the budget is spent, pairs still get the cheap tests, for this much more.
const OVERDRAFT: u64 = 50_000;
/// What an object with a race may still cost before the other objects have had their turn.
const TURN: u64 = 50_000;

/// Two sites, and the depth of the fork whose members meet there.
type Key = (Site, Site, usize);
/// Between blocks the phase does not matter, so only this tells an access from another at its site.
type Unphased<'m> = (&'m Term, &'m Cond, &'m [Term], &'m Option<Term>);

/// How far the search in one object has come.
#[derive(Default)]
struct Search<'m> {
    /// In reverse.
    unvisited: Vec<&'m Access>,
    visited: Vec<&'m Access>,
    writes: Vec<&'m Access>,
    /// What the last visited access is yet to be compared with.
    partners: Vec<&'m Access>,
    worst: FxHashMap<Key, Severity>,
    across_blocks: FxHashSet<(Key, [Unphased<'m>; 2])>,
    races: Vec<Race<'m>>,
}

impl<'m> Analysis<'m> {
    /// The accesses of each object, without those that repeat an earlier one of the same phase.
    fn distinct_accesses(&self) -> Vec<Vec<&'m Access>> {
        let mut by_object: Vec<Vec<&Access>> = vec![Vec::new(); self.model.objects.len()];
        let mut seen = FxHashSet::default();
        for access in &self.model.accesses {
            let point = &access.point;
            let phase = self.model.syncs.partition_point(|sync| sync.point.order < point.order);
            let manner =
                (&access.mode, &access.locks, &access.doacross, access.timing, access.is_uncertain);
            let stored = access.stored.as_ref().filter(|_| self.model.shape.is_some());
            if seen.insert((
                access.object,
                (point.span, access.kind),
                phase,
                &access.rows,
                &access.offset,
                &access.size,
                &point.guard,
                &point.frames,
                manner,
                stored,
            )) {
                by_object[access.object.0 as usize].push(access);
            }
        }
        // What is easy to settle must not be left to the end of the budget.
        let is_hard = |it: &&Access| it.offset.parts().iter().any(|part| part.0.len() > 1);
        by_object.sort_by_key(|accesses| (accesses.iter().any(is_hard), accesses.len()));
        by_object
    }

    fn can_afford(&mut self, work: u64) -> bool {
        let work = self.solver.charge(work);
        self.overdraft += if self.solver.is_exhausted() { work } else { 0 };
        !self.is_incomplete()
    }

    /// Charges for a look at each of the model's accesses.
    pub fn can_scan(&mut self) -> bool {
        self.can_afford(self.model.accesses.len() as u64 / 8) && !self.solver.is_exhausted()
    }

    /// Whether some pairs were never looked at.
    pub fn is_incomplete(&self) -> bool {
        self.overdraft > OVERDRAFT
    }

    /// Channels seldom order ordinary accesses to global memory, and make their queries harder.
    fn meetings(&mut self, a: &'m Access, b: &'m Access) -> Vec<Meeting> {
        let mut all = meetings(self.model, self.knowledge.as_ref(), &mut self.sides, a, b);
        let is_ordinary = |it: &Access| it.timing == Timing::Immediate && it.rows.is_empty();
        if self.knowledge.is_some()
            && self.model.object(a.object).depth == 0
            && is_ordinary(a)
            && is_ordinary(b)
        {
            for plain in meetings(self.model, None, &mut self.sides, a, b) {
                let depth = plain.depth;
                let differs =
                    all.iter().any(|it| it.depth == depth && it.condition != plain.condition);
                if differs && self.examine(a, b, plain).is_none() {
                    all.retain(|it| it.depth != depth);
                }
            }
        }
        all
    }

    /// An object whose races are many or hard waits for the others, so that it cannot hide theirs.
    pub fn find_races(&mut self) -> Vec<Race<'m>> {
        let begin = |mut unvisited: Vec<&'m Access>| {
            unvisited.reverse();
            Search { unvisited, ..Search::default() }
        };
        let mut searches: Vec<Search> = self.distinct_accesses().into_iter().map(begin).collect();
        let mut found = 0;
        for turn in [TURN, u64::MAX] {
            for search in &mut searches {
                let mut first_race = None;
                while let Some((a, b)) = self.next_pair(search) {
                    let before = search.races.len();
                    self.compare(search, a, b, found);
                    found += search.races.len() - before;
                    let new =
                        search.races[before..].iter().filter(|it| it.severity() > Severity::Info);
                    let (spent, mut is_hard) = (self.solver.spent(), false);
                    for race in new {
                        first_race.get_or_insert(spent);
                        is_hard |= race.doubt == Some(Doubt::Budget);
                    }
                    if first_race.is_some_and(|since| spent - since > turn)
                        || is_hard && turn == TURN
                    {
                        break;
                    }
                }
            }
        }
        searches.into_iter().flat_map(|it| it.races).collect()
    }

    fn next_pair(&mut self, search: &mut Search<'m>) -> Option<(&'m Access, &'m Access)> {
        while search.partners.is_empty() {
            let b = search.unvisited.pop()?;
            search.visited.push(b);
            search.writes.extend(b.is_write().then_some(b));
            let earlier = if b.is_write() { &search.visited } else { &search.writes };
            self.can_afford(earlier.len() as u64 / 4).then_some(())?;
            search.partners.extend(earlier.iter().filter(|a| may_overlap(a, b)));
        }
        self.can_afford(PAIR_COST).then_some(())?;
        search.partners.pop().zip(search.visited.last().copied())
    }

    /// `found` counts the region's races so far.
    fn compare(&mut self, search: &mut Search<'m>, a: &'m Access, b: &'m Access, found: usize) {
        let unphased = |it: &'m Access| (&it.offset, &it.point.guard, &it.rows[..], &it.stored);
        for meeting in self.meetings(a, b) {
            let key = (site(a), site(b), meeting.depth);
            let is_repeat = meeting.depth == 0
                && self.are_blocks_unordered
                && a.loaded.is_none()
                && !a.is_uncertain
                && !b.is_uncertain
                && !search.across_blocks.insert((key, [a, b].map(unphased)));
            let is_known = search.worst.get(&key).is_some_and(|known| {
                *known == Severity::Error
                    || *known == Severity::Warning && (found > 8 || self.solver.is_exhausted())
            });
            if !is_repeat
                && !is_known
                && let Some(race) = self.examine(a, b, meeting)
                && search.worst.get(&key).is_none_or(|known| *known < race.severity())
            {
                search.worst.insert(key, race.severity());
                search.races.push(race);
            }
        }
    }
}

/// Whether it is a kernel in which no barrier or cluster joins blocks.
pub fn are_blocks_unordered(model: &Model) -> bool {
    let is_grid_wide = |it: &Sync| matches!(it.kind, SyncKind::Barrier { depth: 0, .. });
    model.shape.is_some()
        && !model.syncs.iter().any(is_grid_wide)
        && model.pipelines.cluster.is_none()
}

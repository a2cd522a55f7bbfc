//! A parallel region: its implicit tasks' sets meet at each barrier.

use std::collections::BTreeMap;
use std::mem::take;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use ldls_evidence::Location;

use crate::ledger::Ledger;
use crate::races::Reporter;
use crate::set::AccessSet;
use crate::{RegionUse, directed, lock, sampling, sites, tool};

/// By an address in the code of their directive.
static REGIONS: Mutex<BTreeMap<usize, RegionUse>> = Mutex::new(BTreeMap::new());
static OPEN_TEAMS: Mutex<Vec<Weak<Team>>> = Mutex::new(Vec::new());
/// Says which construct ran with no concurrency, so that silence proves nothing.
pub(crate) static SERIALIZED: OnceLock<&str> = OnceLock::new();

/// What an implicit task did in a phase, or in one section of it.
pub(crate) struct Part {
    pub index: u32,
    pub stack: Range<usize>,
    pub ledger: Ledger,
}

struct State {
    phase: u64,
    is_recorded: bool,
    parts: Vec<Part>,
    /// Of a nested team: all phases so far, which are concurrent with things outside it.
    total: AccessSet,
}

pub(crate) struct Team {
    region: usize,
    is_nested: bool,
    state: Mutex<State>,
}

fn is_proved(location: &Location) -> bool {
    location.0.first().is_some_and(|place| {
        let file = Path::new(&place.file).canonicalize().unwrap_or_default();
        let mut proved = tool().settings.proved.iter();
        proved.any(|(path, lines)| *path == file && lines.contains(&place.line))
    })
}

impl Team {
    /// `None` for a region that is not monitored. `is_nested`: a recorded task starts it.
    pub(crate) fn begin(region: usize, threads: u32, is_nested: bool) -> Option<Arc<Self>> {
        let mut regions = lock(&REGIONS);
        let used = regions.entry(region).or_insert_with(|| {
            let location = Location(sites::places(region));
            RegionUse { is_monitored: !is_proved(&location), location, executions: 0, threads }
        });
        (used.executions, used.threads) = (used.executions + 1, used.threads.max(threads));
        // A proof about a region says nothing of what runs beside it.
        used.is_monitored |= is_nested;
        if !used.is_monitored || directed::is_this_run() {
            return None;
        }
        let is_recorded = is_nested || sampling::open_phase(region, 0);
        let state = State { phase: 0, is_recorded, parts: Vec::new(), total: AccessSet::default() };
        let team = Arc::new(Self { region, is_nested, state: Mutex::new(state) });
        let mut open = lock(&OPEN_TEAMS);
        open.retain(|team| team.strong_count() > 0);
        open.push(Arc::downgrade(&team));
        Some(team)
    }

    pub(crate) fn note_size(&self, threads: u32) {
        if self.is_nested && threads == 1 {
            SERIALIZED.get_or_init(|| "a nested region had one thread (see OMP_MAX_ACTIVE_LEVELS)");
        }
    }

    pub(crate) fn is_recorded(&self) -> bool {
        lock(&self.state).is_recorded
    }

    pub(crate) fn deposit(&self, part: Part) {
        lock(&self.state).parts.push(part);
    }

    /// The first thread out of a barrier checks the phase before. The others wait for that, or
    /// their `free`s would be taken for earlier ones. Gives whether the new phase is recorded.
    pub(crate) fn begin_phase(&self, phase: u64, barrier: usize) -> bool {
        let mut state = lock(&self.state);
        if state.phase < phase {
            state.phase = phase;
            self.close_phase(&mut state);
            state.is_recorded = self.is_nested || sampling::open_phase(self.region, barrier);
        }
        state.is_recorded
    }

    /// Gives the accesses of a nested team.
    pub(crate) fn end(&self) -> AccessSet {
        let mut state = lock(&self.state);
        self.close_phase(&mut state);
        take(&mut state.total)
    }

    fn close_phase(&self, state: &mut State) {
        let mut parts = take(&mut state.parts);
        if !take(&mut state.is_recorded) {
            return;
        }
        parts.sort_by_key(|part| part.index);
        let mut all = AccessSet::default();
        let mut worker_stacks = Vec::new();
        for parts in parts.chunk_by_mut(|a, b| a.index == b.index) {
            let stack = parts[0].stack.clone();
            let mut own = AccessSet::default();
            for part in parts.iter_mut() {
                let set = take(&mut part.ledger).into_set(&mut Reporter::default());
                set.intersect(&own, &mut Reporter::within_implicit_task(stack.clone()));
                own.merge(set);
            }
            own.intersect(&all, &mut Reporter::default());
            all.merge(own);
            worker_stacks.extend((parts[0].index > 0).then_some(stack));
        }
        sites::close_phase(&all);
        if self.is_nested {
            // The workers go back to a pool, and their stacks to other teams.
            worker_stacks.iter().for_each(|stack| all.erase(stack));
            state.total.merge(all);
        } else {
            sampling::close_phase();
        }
    }
}

/// Checks what was deposited with the teams that will never reach their barrier.
pub(crate) fn close_abandoned() {
    let open = take(&mut *lock(&OPEN_TEAMS));
    for team in open.iter().filter_map(Weak::upgrade) {
        std::mem::forget(team.end());
    }
}

pub(crate) fn region_uses() -> Vec<RegionUse> {
    lock(&REGIONS).values().cloned().collect()
}

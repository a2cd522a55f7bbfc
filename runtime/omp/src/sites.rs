//! The program's accessing instructions: where they are in the source, and who ran them.

use std::sync::{LazyLock, Mutex};

use ldls_evidence::{AccessId, Between, Executed, Location, Operation, Phase, Place};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::set::AccessSet;
use crate::{lock, patch, thread, tool};

/// Further kinds of phase are not kept.
const MAX_PHASES: usize = 4096;

/// What hooks.c says about an access.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Flags(u32);

impl Flags {
    pub(crate) fn is_write(self) -> bool {
        self.0 & 1 != 0
    }

    pub(crate) fn is_atomic(self) -> bool {
        self.0 & 2 != 0
    }

    /// The call does nothing but record, so it may be switched off.
    pub(crate) fn is_removable(self) -> bool {
        self.0 & 4 != 0
    }
}

/// A call to a hook. One in library code, such as `std::vector`, is a site for each call of the
/// user's that leads to it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub pc: usize,
    pub user_pc: Option<usize>,
    pub is_write: bool,
}

struct Site {
    key: Key,
    first_thread: u16,
    has_other_threads: bool,
    /// A conflict of its could not be judged, so that it ran speaks for nothing.
    is_unjudged: bool,
}

#[derive(Default)]
struct Sites {
    sites: Vec<Site>,
    numbers: FxHashMap<Key, u32>,
    /// The sites that ran between two barriers of a team, each with its thread if it had only one.
    phases: FxHashSet<Vec<(u32, Option<u16>)>>,
}

static SITES: LazyLock<Mutex<Sites>> = LazyLock::new(Mutex::default);
static DEBUG_INFO: LazyLock<Mutex<Option<addr2line::Loader>>> =
    LazyLock::new(|| Mutex::new(addr2line::Loader::new(&tool().program).ok()));

/// The number of a site that `thread` has executed.
pub(crate) fn register(key: Key, thread: u16) -> u32 {
    let Sites { sites, numbers, .. } = &mut *lock(&SITES);
    let number = *numbers.entry(key).or_insert_with(|| {
        sites.push(Site {
            key,
            first_thread: thread,
            has_other_threads: false,
            is_unjudged: false,
        });
        sites.len() as u32 - 1
    });
    let site = &mut sites[number as usize];
    site.has_other_threads |= site.first_thread != thread;
    number
}

pub(crate) fn leave_unjudged(pair: [u32; 2]) {
    let sites = &mut lock(&SITES).sites;
    pair.into_iter().for_each(|site| sites[site as usize].is_unjudged = true);
}

/// The source of the call that returns to `pc`, then the calls that it was inlined through.
pub(crate) fn places(pc: usize) -> Vec<Place> {
    let debug_info = lock(&DEBUG_INFO);
    let call = patch::offset_in_program(pc).and_then(|offset| offset.checked_sub(1));
    let Some((debug_info, call)) = debug_info.as_ref().zip(call) else { return Vec::new() };
    let place = |at: addr2line::Location| {
        Some(Place { file: at.file?.into(), line: at.line?, column: at.column.unwrap_or(0) })
    };
    let mut places = Vec::new();
    if let Ok(mut frames) = debug_info.find_frames(call as u64) {
        while let Ok(Some(frame)) = frames.next() {
            places.extend(frame.location.and_then(place));
        }
    }

    places
}

pub(crate) fn is_users(pc: usize) -> bool {
    let folder = &tool().settings.user_sources;
    places(pc).iter().any(|place| std::path::Path::new(&place.file).starts_with(folder))
}

fn location_of(key: Key) -> Location {
    Location([key.pc].into_iter().chain(key.user_pc).flat_map(places).collect())
}

fn key(site: u32) -> Key {
    lock(&SITES).sites[site as usize].key
}

pub(crate) fn location(site: u32) -> Location {
    location_of(key(site))
}

pub(crate) fn offset(site: u32) -> usize {
    patch::offset_in_program(key(site).pc).unwrap_or(0)
}

fn id(key: Key) -> AccessId {
    AccessId::of((key.pc, key.user_pc, key.is_write))
}

pub(crate) fn executed() -> Vec<Executed> {
    let executed = |site: &Site| Executed {
        id: id(site.key),
        location: location_of(site.key),
        operation: if site.key.is_write { Operation::Write } else { Operation::Read },
        object: Vec::new(),
        only_thread: (!site.has_other_threads).then(|| thread::name(site.first_thread)),
        is_atomic: false,
        is_repeated: false,
    };
    lock(&SITES).sites.iter().filter(|site| !site.is_unjudged).map(executed).collect()
}

/// Notes who ran what in a team's phase.
pub(crate) fn close_phase(accesses: &AccessSet) {
    let mut threads = FxHashMap::default();
    for who in accesses.whos() {
        threads.entry(who.site).or_insert(Some(who.thread)).take_if(|only| *only != who.thread);
    }
    let mut phase: Vec<_> = threads.into_iter().collect();
    phase.sort_unstable();
    // Which thread was alone is chance, and only whether two were the same matters.
    let first = phase.iter().find_map(|site| site.1).unwrap_or(0);
    phase.iter_mut().flat_map(|site| &mut site.1).for_each(|only| *only ^= first);
    let phases = &mut lock(&SITES).phases;
    phases.extend((phases.len() < MAX_PHASES).then_some(phase));
}

pub(crate) fn phases() -> Vec<Phase> {
    let Sites { sites, phases, .. } = &*lock(&SITES);
    let access =
        |&(site, only): &(u32, Option<u16>)| (id(sites[site as usize].key), only.map(u32::from));
    let describe = |phase: &Vec<_>| Phase {
        between: Between::Threads,
        accesses: phase.iter().map(access).collect(),
    };
    phases.iter().map(describe).collect()
}

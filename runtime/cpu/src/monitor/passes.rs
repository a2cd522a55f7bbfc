//! Runs a launch as often as the answer needs, and puts the report together.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ldls_device::{DeviceError, FaultKind, Launch, Location, Object, RunStats};

use super::bitmaps::Suspects;
use super::covered::Covered;
use super::exact::Exact;
use super::history::Manner;
use super::judge::{Finding, Steering};
use super::observer::{Observer, Screening};
use super::report::*;
use super::stages::touches;
use super::{Key, object_of, origin};
use crate::exec::grid::{Grid, ObjectId, ThreadId};
use crate::exec::{Halt, Pass, WAITS_FOR_MEMORY, Worker, run_on_all_cores, run_on_one_core};
use crate::ir::{Bulk, Deferred, Extent, Queue, Strength};
use crate::kernel::RESERVED_SHARED;
use crate::memory::Journal;

/// Each confirmation costs a run.
const MAX_CONFIRMATIONS: usize = 6;
const OTHER_SCHEDULES: u64 = 3;
/// A longer run is not repeated under other schedules.
const CHEAP_STEPS: u64 = 500_000;
/// A footprint bridges gaps up to this size.
const BRIDGED_GAP: u64 = 4096;

pub(crate) struct Runner<'a> {
    grid: &'a Grid<'a>,
    cores: usize,
}

struct Outcome<'a> {
    pass: Pass<'a>,
    workers: Vec<Worker>,
    error: Option<DeviceError>,
}

impl<'a> Runner<'a> {
    pub fn new(grid: &'a Grid<'a>, cores: usize) -> Self {
        Runner {
            grid,
            cores: if grid.launch.cooperative {
                1
            } else {
                cores.min((grid.blocks / grid.cluster_size) as usize)
            },
        }
    }

    fn journal(&self, keeps_content: bool) -> Journal<'a> {
        Journal::new(self.grid.memory, keeps_content, self.grid.facilities.memory_limit)
    }

    fn run<'j>(
        &self,
        journal: &'j Journal,
        parallel: bool,
        observer: impl Fn() -> Observer + Sync,
    ) -> Option<Outcome<'j>> {
        let pass = Pass::new(journal, if parallel { self.cores } else { 1 });
        let (workers, result) = match parallel {
            true => run_on_all_cores(self.grid, &pass, observer),
            false => run_on_one_core(self.grid, &pass, observer()),
        };
        match result.map_err(|halt| *halt) {
            Ok(()) => Some(Outcome { pass, workers, error: None }),
            Err(Halt::Error(error)) => Some(Outcome { pass, workers, error: Some(error) }),
            Err(Halt::NeedsOneCore) => None,
        }
    }

    fn on_one_core<'j>(
        &self,
        journal: &'j Journal,
        observer: impl Fn() -> Observer + Sync,
    ) -> Result<Outcome<'j>, DeviceError> {
        self.run(journal, false, observer)
            .ok_or_else(|| DeviceError::Unavailable("a run on one core asked for one core".into()))
    }

    /// Tries all cores. If the order of the blocks turns out to matter, or one faults, the run is
    /// undone and repeated on one core, so that the outcome never depends on timing.
    fn repeatably<'j>(
        &self,
        journal: &'j Journal,
        screening: Screening,
        has_stages: bool,
    ) -> Result<Outcome<'j>, DeviceError> {
        if self.cores > 1 {
            let at_least =
                if screening == Screening::Off { Screening::BetweenBlocks } else { screening };
            let outcome = self.run(journal, true, || Observer::screening(at_least, has_stages));
            // Running out of steps is not worth doing twice.
            let depends_on_timing = |error: &DeviceError| match error {
                DeviceError::Fault(fault) => !matches!(fault.kind, FaultKind::StepLimit(_)),
                other => matches!(other, DeviceError::OutOfMemory { .. }),
            };
            if let Some(outcome) =
                outcome.filter(|outcome| !outcome.error.as_ref().is_some_and(depends_on_timing))
            {
                return Ok(outcome);
            }
            journal.undo();
        }
        self.on_one_core(journal, || Observer::screening(screening, has_stages))
    }

    pub fn launch(&self) -> Result<RunStats, DeviceError> {
        let trusted = self.grid.launch.independent_blocks && self.cores > 1;
        let journal = self.journal(self.cores > 1 && !trusted);
        let outcome = match trusted.then(|| self.run(&journal, true, Observer::default)).flatten() {
            Some(outcome) => outcome,
            None => self.repeatably(&journal, Screening::Off, false)?,
        };
        outcome.error.map_or_else(|| Ok(outcome.pass.stats(&outcome.workers)), Err)
    }

    pub fn monitor(&self, options: &MonitorOptions) -> Result<Report, DeviceError> {
        let journal = self.journal(true);
        if options.makes_up_tensor_maps {
            self.survey_boxes(&journal);
        }
        let (mut report, has_suspects) = self.monitor_once(&journal, options)?;
        report.has_made_up_boxes = self.grid.made_up_boxes.get().is_some_and(|it| !it.is_empty());
        let is_silent = report.fault.is_none() && report.races.is_empty();
        if options.tries_other_schedules
            && has_suspects
            && is_silent
            && self.grid.kernel.listens()
            && report.stats.instructions <= CHEAP_STEPS
        {
            report.races = self.under_other_schedules(&journal, options)?;
        }
        Ok(report)
    }

    /// A fault of this run is left for the next one to meet.
    fn survey_boxes(&self, journal: &Journal) {
        let is_tile =
            |it: &Deferred| matches!(it, Deferred::Bulk(Bulk { extent: Extent::Tile { .. }, .. }));
        if self.grid.kernel.deferred().any(is_tile) {
            let mut pass = Pass::new(journal, 1);
            pass.is_survey = true;
            let (workers, _) = run_on_one_core(self.grid, &pass, Observer::default());
            journal.undo();
            let boxes = workers[0].survey.as_ref().map(|survey| survey.boxes(self.grid));
            self.grid.made_up_boxes.get_or_init(|| boxes.unwrap_or_default());
        }
    }

    /// A lock or a counter orders threads in whichever way the schedule has them meet it, and so may
    /// hide a race. Memory ends as the launch's own schedule leaves it.
    fn under_other_schedules(
        &self,
        journal: &Journal,
        options: &MonitorOptions,
    ) -> Result<Vec<Race>, DeviceError> {
        let mut races = Vec::new();
        for step in 1..=OTHER_SCHEDULES {
            let own = self.grid.launch;
            let launch = Launch {
                seed: own.seed.wrapping_add(step),
                max_steps: own.max_steps.min(4 * CHEAP_STEPS),
                ..own.clone()
            };
            journal.undo();
            races = Runner::new(&self.grid.relaunched(&launch)?, self.cores)
                .monitor_once(journal, options)?
                .0
                .races;
            if !races.is_empty() {
                break;
            }
        }
        journal.undo();
        self.repeatably(journal, Screening::Off, false)?;
        Ok(races)
    }

    /// Also gives whether an exact pass was needed.
    fn monitor_once(
        &self,
        journal: &Journal,
        options: &MonitorOptions,
    ) -> Result<(Report, bool), DeviceError> {
        let screening =
            if options.only_touches { Screening::BetweenBlocks } else { Screening::Full };
        let has_stages = options.is_in_program && self.grid.kernel.has_stages();
        let screened = self.repeatably(journal, screening, has_stages)?;
        let covered = Covered::new(self.grid, &screened.workers);
        let mut report = Report {
            stats: screened.pass.stats(&screened.workers),
            divergences: self.divergences(&screened.workers),
            coverage: covered.coverage(),
            phases: covered.phases(&screened.workers),
            barriers: self.barriers(&screened.workers),
            footprints: self.footprints(&screened),
            has_absent_lanes: screened.workers.iter().any(|it| it.has_absent_lanes),
            ..Report::default()
        };
        match screened.error {
            Some(DeviceError::Fault(fault)) => report.fault = Some(*fault),
            Some(error) => return Err(error),
            None => {}
        }
        let waits_for_memory = FaultKind::Deadlock(WAITS_FOR_MEMORY.into());
        if options.may_be_postponed
            && report.fault.as_ref().is_some_and(|it| it.kind == waits_for_memory)
        {
            journal.undo();
            return Ok((Report { is_postponed: true, ..Report::default() }, false));
        }
        if options.is_in_program {
            report.touches = touches(self.grid, &screened.pass.sets, &screened.workers);
            let mut stages = screened.workers.iter().flat_map(|it| &it.observer.stages);
            report.listens = self.grid.kernel.listens();
            report.has_early_trigger = stages.any(|it| it.has_early_trigger);
        }
        let mut suspects = Suspects::default();
        screened.workers.iter().for_each(|worker| suspects.extend(&worker.observer.unfollowed));
        suspects.retain_objects(|object| {
            self.grid.allocation(object).is_none() || covered.may_conflict(object)
        });
        screened.workers.into_iter().for_each(|worker| suspects.extend(&worker.observer.suspects));
        drop(screened.pass);
        let has_suspects = !suspects.is_empty() && !options.only_touches;
        if has_suspects {
            self.find_races(journal, Arc::new(suspects), options, &covered, &mut report)?;
        }
        Ok((report, has_suspects))
    }

    fn find_races(
        &self,
        journal: &Journal,
        suspects: Arc<Suspects>,
        options: &MonitorOptions,
        covered: &Covered,
        report: &mut Report,
    ) -> Result<(), DeviceError> {
        let mut exact_pass = |steering: Option<Steering>| {
            journal.undo();
            let outcome = self.on_one_core(journal, || {
                Observer::exact(Exact::new(self.grid, suspects.clone(), options, steering))
            })?;
            if steering.is_none() {
                report.handed_over = covered.handed_over(&outcome.workers[0]);
            }
            match outcome.error {
                Some(DeviceError::Fault(_)) | None => {
                    Ok((self.found(&outcome.workers[0]), outcome.error.is_some()))
                }
                Some(error) => Err(error),
            }
        };
        let (mut races, _) = exact_pass(None)?;
        let mut tried: Vec<Race> = Vec::new();
        let mut spoiled = false;
        while report.fault.is_none()
            && tried.len() < MAX_CONFIRMATIONS
            && let Some((predicted, steering)) = races.iter().find(|(race, _)| {
                let settled = |other: &Race| same_statements(race, other);
                !tried.iter().any(settled)
                    && !races
                        .iter()
                        .any(|(other, _)| other.evidence == Evidence::Observed && settled(other))
            })
        {
            tried.push(predicted.clone());
            let steered;
            (steered, spoiled) = exact_pass(Some(*steering))?;
            for found in steered.into_iter().filter(|(race, _)| race.evidence == Evidence::Observed)
            {
                races.retain(|(race, _)| {
                    race.evidence == Evidence::Observed || !same_statements(race, &found.0)
                });
                if !races.iter().any(|(race, _)| {
                    race.relation == found.0.relation && same_statements(race, &found.0)
                }) {
                    races.push(found);
                }
            }
        }
        // The caller goes on with this memory, so it must be that of a run that ended.
        if spoiled {
            exact_pass(None)?;
        }
        report.races = races.into_iter().map(|(race, _)| race).collect();
        Ok(())
    }

    fn offset(&self, key: Key) -> u64 {
        let object = object_of(key);
        let address = self
            .grid
            .allocation(object)
            .map_or(0, |index| self.grid.memory.allocations[index as usize].address);
        key - origin(object, address)
    }

    fn found(&self, worker: &Worker) -> Vec<(Race, Steering)> {
        let locate = |point| worker.frames.location(self.grid.kernel, point);
        let cause_of = |finding: &Finding| {
            finding.reason.map_or(Cause::Unsynchronized, |(cause, point)| cause(locate(point)))
        };
        let agent = |manner: Manner| match manner.strength {
            Strength::Deferred(Queue::Products) => Some(Agent::Product),
            Strength::Deferred(_) => Some(Agent::Copy),
            _ => None,
        };
        let describe = |finding: &Finding, relation| Race {
            accesses: finding.accesses.map(|(manner, thread)| Access {
                location: locate(manner.point),
                kind: manner.kind,
                thread: self.grid.thread(thread),
                size: manner.size.into(),
                agent: agent(manner),
            }),
            object: self.grid.object(object_of(finding.key)),
            offset: self.offset(finding.key),
            relation,
            cause: cause_of(finding),
            evidence: finding.evidence,
            same_value: finding.same_value,
        };
        let pairs = worker.observer.exact.iter().flat_map(|exact| exact.findings.values());
        let findings = pairs.flat_map(|findings| {
            findings.iter().zip([Relation::SameWarp, Relation::SameBlock, Relation::OtherBlock])
        });
        // The toolkit orders its accesses there by shuffles, which PTX does not promise to others.
        let is_reserved = |object: &Object| matches!(object, Object::Shared { name, .. } if name == RESERVED_SHARED);
        findings
            .filter_map(|(finding, relation)| {
                finding.as_ref().map(|finding| (describe(finding, relation), finding.reversal))
            })
            .filter(|(race, _)| !is_reserved(&race.object))
            .collect()
    }

    fn divergences(&self, workers: &[Worker]) -> Vec<Divergence> {
        let mut earliest: BTreeMap<_, (ThreadId, ThreadId)> = BTreeMap::new();
        for worker in workers {
            let locate = |point| worker.frames.location(self.grid.kernel, point);
            for absence in &worker.observer.absences {
                let threads = (absence.waiting, absence.absent);
                let known = earliest
                    .entry((locate(absence.barrier), absence.other.map(locate)))
                    .or_insert(threads);
                *known = threads.min(*known);
            }
        }
        let describe = |((barrier, other_barrier), (waiting, absent))| Divergence {
            barrier,
            other_barrier,
            waiting: self.grid.thread(waiting),
            absent: self.grid.thread(absent),
        };
        earliest.into_iter().map(describe).collect()
    }

    fn barriers(&self, workers: &[Worker]) -> Vec<Location> {
        let locations = workers.iter().flat_map(|worker| {
            let points = worker.observer.executed.barriers.iter();
            points.map(|&point| worker.frames.location(self.grid.kernel, point))
        });
        locations.collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn footprints(&self, outcome: &Outcome) -> Vec<Footprint> {
        let mut footprints: BTreeMap<ObjectId, Footprint> = BTreeMap::new();
        for keys in outcome.pass.sets.touched() {
            let object = object_of(keys.start);
            let new = || Footprint {
                object: self.grid.object(object),
                touched: Vec::new(),
                written: false,
                atomic: false,
            };
            let touched = &mut footprints.entry(object).or_insert_with(new).touched;
            let range = self.offset(keys.start)..self.offset(keys.end);
            match touched.last_mut() {
                Some(last) if range.start - last.end <= BRIDGED_GAP => last.end = range.end,
                _ => touched.push(range),
            }
        }
        for ((_, object), (kind, _)) in
            outcome.workers.iter().flat_map(|worker| &worker.observer.executed.accesses)
        {
            if let Some(footprint) = footprints.get_mut(object) {
                footprint.written |= kind.writes();
                footprint.atomic |= kind.is_atomic();
            }
        }
        footprints.into_values().collect()
    }
}

fn same_statements(a: &Race, b: &Race) -> bool {
    let [first, second] = a.accesses.each_ref().map(|access| (&access.location, access.kind));
    let others = b.accesses.each_ref().map(|access| (&access.location, access.kind));
    a.object == b.object && (others == [first, second] || others == [second, first])
}

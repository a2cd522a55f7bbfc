//! Runs one kernel under its launches, and judges its findings.

use std::sync::{Arc, LazyLock};

use ldls_analysis::{Collision, Region, Severity, Unknowns, Verdict};
use ldls_evidence::{Claim, Input, Judgement, Kind, Status, Trial};
use ldls_run::{Options, Runs, SavedLaunch, Scenario, Value};

use super::attempts::Subject;
use super::build::Built;
use super::claims::Files;
use super::findings::{claims_of, unforeseen};
use super::scenario;
use super::series::Series;
use crate::report::Diagnostic;
use crate::unit::Unit;

/// Of a kernel's distinct launches.
const MAX_LAUNCHES: usize = 8;

static NO_UNKNOWNS: LazyLock<Arc<Unknowns>> = LazyLock::new(Arc::default);

pub(super) struct Study {
    /// The run that stands for each launch.
    pub runs: Vec<Runs>,
    /// Where LD ran.
    pub device: &'static str,
    /// By index in the report's diagnostics.
    pub judgements: Vec<(usize, Judgement)>,
    pub unforeseen: Vec<Diagnostic>,
}

pub(super) struct Request<'a> {
    pub unit: &'a Unit,
    /// An index into the unit's regions.
    pub index: usize,
    pub built: &'a Built,
    pub options: &'a Options,
    pub saved: Option<&'a SavedLaunch>,
}

impl<'a> Request<'a> {
    fn region(&self) -> &'a Region {
        &self.unit.report.regions[self.index].analysis
    }

    fn diagnostics(&self) -> impl Iterator<Item = &'a Diagnostic> + Clone {
        self.unit.report.diagnostics.iter().filter(|it| it.region == Some(self.index))
    }

    pub fn study(&self, files: &Files) -> Result<Study, String> {
        let mut all = self.start()?;
        let device = all.iter().map(|it| it.main().runs.device).max().unwrap_or("cpu");
        let mut claims = claims_of(&self.unit.report, self.index);
        // A proof for all large values says nothing of the one that was made up.
        claims.iter_mut().for_each(|(_, claim)| claim.is_proved &= !self.built.has_guessed_value);
        let judgements = claims.iter().filter_map(|(at, claim)| {
            let collisions = &self.unit.report.diagnostics[*at].finding.collisions;
            Some((*at, self.judge(claim, collisions, &mut all)?))
        });
        let judgements = judgements.collect();

        let known: Vec<Claim> = claims.into_iter().map(|(_, claim)| claim).collect();
        let real = all.iter().flat_map(|it| &it.first).filter(|it| !it.is_shrunk);
        let trials: Vec<Trial> = real.flat_map(|it| it.runs.trials.clone()).collect();
        let is_proved = self.region().verdict == Verdict::RaceFree;
        let mut judge_new = |claim: &Claim| {
            let is_fault = matches!(claim.kind, Kind::OutOfBounds | Kind::Deadlock);
            let judgements = all.iter_mut().filter_map(|series| {
                let judgement = series.judge_sighting(claim, &[])?;
                (is_fault || !is_proved || series.recurs(claim)).then_some(judgement)
            });
            judgements.max_by_key(|judgement| judgement.status)
        };
        let place = &self.region().name_location;
        let unforeseen = unforeseen(&trials, &known, &mut judge_new, files, place, device);
        let runs = all.iter().map(|series| self.standing_run(series)).collect();
        Ok(Study { runs, device, judgements, unforeseen })
    }

    /// One series for each launch and instance, those with findings first.
    fn start(&self) -> Result<Vec<Series<'a>>, String> {
        let (region, entries) = (self.region(), &self.built.entries);
        let is_decided = region.verdict == Verdict::Race
            && self.diagnostics().all(|it| it.finding.severity == Severity::Error);
        let mut launches = Vec::new();
        for index in 0..region.launches.len().max(1) {
            let launch = region.launches.get(index);
            let collisions = self.diagnostics().flat_map(|it| &it.finding.collisions);
            let collisions: Vec<&Collision> = collisions.filter(|it| it.launch == index).collect();
            let mut base =
                Scenario { is_decided, ..scenario::of_launch(self.unit, region, launch) };
            base.is_made_up |= self.built.has_guessed_value;
            let key = (base, launch.map(|it| &it.sample));
            if !collisions.is_empty() || launches.iter().all(|(_, known, _)| *known != key) {
                launches.push((index, key, collisions));
            }
        }
        launches.sort_by_key(|(.., collisions)| collisions.is_empty());
        launches.truncate(if self.saved.is_some() { 1 } else { MAX_LAUNCHES });
        let pairs = launches.iter().flat_map(|it| entries.iter().map(move |entry| (it, entry)));
        let start = |((index, (base, _), collisions), entry): (
            &(usize, (Scenario, _), Vec<_>),
            &'a String,
        )| {
            let subject = Subject {
                module: &self.built.module,
                entry,
                options: self.options,
                saved: self.saved,
                base: base.clone(),
                unknowns: region.launches.get(*index).map_or(&NO_UNKNOWNS, |it| &it.unknowns),
                collisions: collisions.clone(),
            };
            let mut series = Series::start(*index, subject)?;
            for trial in series.first.iter_mut().flat_map(|it| &mut it.runs.trials) {
                self.qualify(trial, entry, launches.len());
            }
            Ok(series)
        };
        pairs.take(MAX_LAUNCHES).map(start).collect()
    }

    /// Says what keeps a trial from speaking for the kernel as its host launches it.
    fn qualify(&self, trial: &mut Trial, entry: &str, launches: usize) {
        let Built { entries, has_guessed_value, .. } = self.built;
        if entries.len() > 1 || *has_guessed_value {
            trial.launch = format!("`{}` with {}", ldls_run::qualified_name(entry), trial.launch);
        }
        // With several instances, it is not known which launch is whose.
        if entries.len() > 1 && launches > 1 || *has_guessed_value {
            trial.input = Input::Guessed;
        }
        if entries.len() * launches > MAX_LAUNCHES {
            trial.partial = Some("not every instance was run".into());
        }
    }

    fn judge(
        &self,
        claim: &Claim,
        collisions: &[Collision],
        all: &mut [Series],
    ) -> Option<Judgement> {
        let own = |series: &Series| -> Vec<&Collision> {
            collisions.iter().filter(|it| it.launch == series.launch).collect()
        };
        let sighted =
            all.iter_mut().filter_map(|series| series.judge_sighting(claim, &own(series)));
        if let Some(gravest) = sighted.max_by_key(|judgement| judgement.status) {
            return Some(gravest);
        }
        let is_concerned = |series: &&mut Series| {
            collisions.is_empty() || self.saved.is_some() || !own(series).is_empty()
        };
        let silences =
            all.iter_mut().filter(is_concerned).filter_map(|it| it.judge_silence(claim, &own(it)));
        let mut judgement =
            silences.max_by_key(|judgement| judgement.status).unwrap_or(Judgement {
                status: Status::Dismissed,
                detectors: Default::default(),
                detail: String::new(),
            });
        let is_run = |it: &Collision| {
            self.saved.is_some() || all.iter().any(|series| series.launch == it.launch)
        };
        let lack = if !collisions.iter().all(is_run) {
            format!("only {MAX_LAUNCHES} of the kernel's launches were run")
        } else if self.built.has_guessed_value {
            "its template arguments were made up; give them with --kernel 'NAME<...>'".into()
        } else {
            return Some(judgement);
        };
        if judgement.status == Status::Dismissed {
            (judgement.status, judgement.detail) =
                (Status::NotExercised, format!("no race was seen, but {lack}"));
        }
        Some(judgement)
    }

    fn standing_run(&self, series: &Series) -> Runs {
        let mut runs = series.main().runs.clone();
        if let [full, _] = &series.first[..] {
            let changed = runs
                .values
                .iter()
                .zip(&full.runs.values)
                .filter(|(new, old)| new.value != old.value);
            let changes: Vec<String> = changed
                .map(|(Value { name, value, .. }, old)| format!("{name}={value} for {}", old.value))
                .collect();
            runs.notes.push(format!(
                "the full-size launch takes too many steps, so it ran with {}",
                changes.join(", ")
            ));
        }
        runs.values.extend(self.built.guesses.iter().cloned());
        runs
    }
}

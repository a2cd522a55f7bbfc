//! Runs one kernel under its launches, and judges its findings.

use std::sync::{Arc, LazyLock};

use ldls_analysis::{Collision, Region, Severity, Unknowns, Verdict};
use ldls_evidence::{Claim, Input, Judgement, Kind, Status, Trial};
use ldls_run::{Options, Runs, SavedLaunch, Scenario, Value};

use super::attempts::Subject;
use super::build::{Built, made_up_arguments};
use super::claims::Files;
use super::findings::{claims_of, unforeseen};
use super::series::Series;
use super::{plan, scenario};
use crate::report::Diagnostic;
use crate::unit::Unit;

/// For launches whose instance is not known, so that each is tried with all.
const MAX_SERIES: usize = 8;

static NO_UNKNOWNS: LazyLock<Arc<Unknowns>> = LazyLock::new(Arc::default);

pub(super) struct Study {
    /// The run that stands for each launch.
    pub runs: Vec<Runs>,
    /// Where LD ran.
    pub device: &'static str,
    /// By index in the report's diagnostics.
    pub judgements: Vec<(usize, Judgement)>,
    pub unforeseen: Vec<Diagnostic>,
    /// Why the instance of some launch has no code.
    pub unbuilt: Option<String>,
}

pub(super) struct Request<'a> {
    pub unit: &'a Unit,
    /// An index into the unit's regions.
    pub index: usize,
    /// Each by its index, with the code of its instance.
    pub launches: &'a [(usize, Result<Built, String>)],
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

    fn built(&self) -> impl Iterator<Item = (usize, &'a Built)> {
        self.launches.iter().filter_map(|(launch, built)| Some((*launch, built.as_ref().ok()?)))
    }

    fn has_guessed_value(&self) -> bool {
        self.built().any(|(_, built)| built.has_guessed_value)
    }

    pub fn study(&self, files: &Files) -> Result<Study, String> {
        let unbuilt = self.launches.iter().find_map(|(_, built)| built.clone().err());
        let mut all = self.start()?;
        if all.is_empty() {
            return Err(unbuilt.unwrap_or_default());
        }
        let device = all.iter().map(|it| it.main().runs.device).max().unwrap_or("cpu");
        let mut claims = claims_of(&self.unit.report, self.index);
        // A proof for all large values says nothing of the one that was made up.
        claims.iter_mut().for_each(|(_, claim)| claim.is_proved &= !self.has_guessed_value());
        let judgements = claims.iter().filter_map(|(at, claim)| {
            let collisions = &self.unit.report.diagnostics[*at].finding.collisions;
            Some((*at, self.judge(claim, collisions, &mut all)?))
        });
        let judgements = judgements.collect();

        let known: Vec<Claim> = claims.into_iter().map(|(_, claim)| claim).collect();
        let real = all.iter().flat_map(|it| &it.first).filter(|it| !it.is_shrunk);
        let trials: Vec<Trial> = real.flat_map(|it| it.runs.trials.clone()).collect();
        let is_proved = self.region().verdict == Verdict::RaceFree;
        let judge_new = |claim: &Claim| {
            let is_fault = matches!(claim.kind, Kind::OutOfBounds | Kind::Deadlock);
            let judgements = all.iter().filter_map(|series| {
                let judgement =
                    self.beside_real_launches(series, series.judge_sighting(claim, &[])?);
                (is_fault || !is_proved || series.recurs(claim)).then_some(judgement)
            });
            judgements.max_by_key(|judgement| judgement.status)
        };
        let place = &self.region().name_location;
        let unforeseen = unforeseen(&trials, &known, &judge_new, files, place, device);
        let runs = all.iter().map(|series| self.standing_run(series)).collect();
        Ok(Study { runs, device, judgements, unforeseen, unbuilt })
    }

    /// One series for each launch and instance.
    fn start(&self) -> Result<Vec<Series<'a>>, String> {
        let region = self.region();
        let is_decided = region.verdict == Verdict::Race
            && self.diagnostics().all(|it| it.finding.severity == Severity::Error);
        let start = |(index, built, entry): (usize, &'a Built, &'a String)| {
            let launch = region.launches.get(index);
            let base = Scenario { is_decided, ..scenario::of_launch(self.unit, region, launch) };
            let subject = Subject {
                module: &built.module,
                entry,
                options: self.options,
                saved: self.saved,
                base: Scenario { is_made_up: base.is_made_up || built.has_guessed_value, ..base },
                unknowns: launch.map_or(&NO_UNKNOWNS, |it| &it.unknowns),
                has_gates: launch.is_some_and(|it| it.launch.has_gates),
                collisions: plan::collisions(&self.unit.report, self.index, index),
            };
            let advice =
                made_up_arguments(if built.has_guessed_value { &built.guesses } else { &[] });
            let mut series = Series::start(index, subject).map_err(|cause| cause + &advice)?;
            for trial in series.first.iter_mut().flat_map(|it| &mut it.runs.trials) {
                self.qualify(trial, built, entry);
                trial.failure.iter_mut().for_each(|cause| *cause += &advice);
            }
            Ok(series)
        };
        let all = self
            .built()
            .flat_map(|(at, built)| built.entries.iter().map(move |it| (at, built, it)));
        all.take(if self.saved.is_some() { 1 } else { MAX_SERIES }).map(start).collect()
    }

    /// Says what keeps a trial from speaking for the kernel as its host launches it.
    fn qualify(&self, trial: &mut Trial, built: &Built, entry: &str) {
        let (instances, launches) = (built.entries.len(), self.launches.len());
        if instances > 1 || built.has_guessed_value {
            trial.launch = format!("`{}` with {}", ldls_run::qualified_name(entry), trial.launch);
        }
        // With several instances, it is not known which launch is whose.
        if instances > 1 && self.region().launches.len() > 1 || built.has_guessed_value {
            trial.input = Input::Guessed;
        }
        if instances * launches > MAX_SERIES {
            trial.partial = Some("not every instance was run".into());
        }
    }

    /// The launches in sight show what the kernel is meant for. A shape that was made up for some
    /// other caller, such as a graph's node, may be one that no caller uses.
    fn beside_real_launches(&self, series: &Series, mut judgement: Judgement) -> Judgement {
        let has_site =
            |index: usize| self.region().launches.get(index).is_some_and(|it| it.launch.has_site);
        let is_made_up = !has_site(series.launch)
            && series.main().runs.guessed.iter().any(|name| matches!(&**name, "block" | "grid"));
        if judgement.status == Status::Confirmed
            && is_made_up
            && (0..self.region().launches.len()).any(has_site)
        {
            judgement.status = Status::InputDependent;
            judgement.detail += "; ldls made that shape up for a launch that it does not see, \
                so give the caller's with `// ldls: block=... grid=...`";
        }
        judgement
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
        let sighted = all.iter().filter_map(|series| {
            Some(self.beside_real_launches(series, series.judge_sighting(claim, &own(series))?))
        });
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
            format!("only {} of its launches were run", all.len())
        } else if self.has_guessed_value() {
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
        let built = self.built().filter(|(launch, _)| *launch == series.launch);
        runs.values.extend(built.flat_map(|(_, built)| built.guesses.clone()));
        runs
    }
}

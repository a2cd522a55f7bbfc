//! Builds a whole program with the user's compilers, and runs its own `main` under the detectors.
//!
//! Invariants: the user's code runs only in a child process; however it ends, what was found until
//! then is returned and no process is left.

mod build;
mod cheap_calls;
mod child;
mod clang_ir;
mod link;
mod missed_accesses;
mod protocol;
mod supervise;

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use build::Optimization;
pub use build::{find_compiler, find_libomp};
pub use child::child_main;
pub use ldls_cudart::{CudaSettings, KernelRuns};
use ldls_evidence::{Detector, Location, Sighting, StreamRace, Strength, Trial};
pub use ldls_omp::RegionUse;
use ldls_omp::{Prediction, Settings};
use ldls_toolchain::{Error, Flags, Overlay};
use link::undefined_symbol;
use protocol::{Event, Plan};
use supervise::{Ended, Turn, supervise};

/// A run that took longer and saw nothing is not repeated.
const SHORT_RUN: Duration = Duration::from_secs(1);
const UNOPTIMIZED_SLOWDOWN: u32 = 10;
/// A second run steers towards no more predictions than this.
const MAX_PREDICTIONS: usize = 64;
/// A pause for one prediction can spoil another's, so a run that confirmed some is repeated.
const DIRECTED_RUNS: usize = 2;

pub struct Source {
    pub path: PathBuf,
    pub flags: Flags,
    pub is_cuda: bool,
}

/// From the configuration.
#[derive(Clone, Debug, Default)]
pub struct Compilers {
    pub nvcc: Option<PathBuf>,
    pub cc: Option<PathBuf>,
    pub cxx: Option<PathBuf>,
}

pub struct OpenMp {
    /// The team size, unless `OMP_NUM_THREADS` or the program sets it.
    pub threads: u32,
    /// A size to try as well if a short run finds nothing, so that fewer iterations share a thread.
    pub wider_threads: Option<u32>,
    /// Regions not to monitor.
    pub proved: Vec<(PathBuf, RangeInclusive<u32>)>,
    pub sample: bool,
    /// The program must not be started more than once.
    pub single_run: bool,
}

pub struct Request<'a> {
    pub sources: Vec<Source>,
    pub compilers: Compilers,
    /// Further arguments for the linker.
    pub link: Vec<String>,
    pub unsaved: &'a [(PathBuf, String)],
    pub arguments: &'a [OsString],
    pub cuda: CudaSettings,
    /// With none, the program is built without OpenMP.
    pub openmp: Option<OpenMp>,
    /// Whether these trials of the OpenMP code leave a static finding undecided.
    pub misses_a_finding: &'a (dyn Fn(Vec<Trial>) -> bool + Sync),
    /// For each run.
    pub timeout: Duration,
    pub passes_stdin: bool,
    pub cancel: &'a AtomicBool,
    pub progress: &'a (dyn Fn(&str) + Sync),
}

#[derive(Default)]
pub struct Outcome {
    pub kernels: Vec<KernelRuns>,
    pub stream_races: Vec<StreamRace>,
    /// The calls of the CUDA runtime, and the host's accesses to memory that the device can use.
    pub reached: Vec<Location>,
    /// One for each team size.
    pub openmp: Vec<Trial>,
    pub regions: Vec<RegionUse>,
    /// Why the program did not run to its end.
    pub failure: Option<String>,
    pub exit_code: Option<i32>,
    /// How often the program was started.
    pub runs: u32,
    /// Of all runs, without the build.
    pub duration: Duration,
}

pub fn run(request: &Request) -> Result<Outcome, Error> {
    let mut overlay = Overlay::new(request.unsaved)?;
    let link = build::build(request, &mut overlay, Optimization::Full)?;
    let program = link.run(&overlay, request.cancel)?;
    let mut session = Session { request, overlay, program, outcome: Outcome::default() };
    let users_choice = std::env::var("OMP_NUM_THREADS").ok();
    let threads = request.openmp.as_ref().map_or(1, |openmp| openmp.threads);
    let threads = users_choice.clone().unwrap_or(threads.to_string());
    let mut first = session.check(threads.clone(), Turn::First)?;
    if let Some(failure) = &mut first.failure
        && let Some(symbol) = first.undefined.clone().or(undefined_symbol(failure).map(Into::into))
    {
        let lines = link.complaints(&symbol, &session.overlay, request.cancel);
        failure.extend(lines.iter().map(|line| format!("\n{line}")));
        *failure += "\na library is named with -l, or under [program] in ldls.toml";
    }
    if let Some(openmp) = request.openmp.as_ref().filter(|it| !it.single_run && !it.sample) {
        session.check_unoptimized(threads, &first)?;
        let is_quick = first.failure.is_none() && first.duration < SHORT_RUN;
        if let Some(threads) = openmp.wider_threads.filter(|_| is_quick && users_choice.is_none()) {
            session.check_wide(threads)?;
        }
    }
    let overlay = session.overlay;
    let mut outcome =
        Outcome { failure: first.failure, exit_code: first.exit_code, ..session.outcome };
    outcome.failure = outcome.failure.map(|failure| overlay.restore_paths(&failure));
    for trial in outcome.kernels.iter_mut().map(|it| &mut it.trial).chain(&mut outcome.openmp) {
        trial.failure =
            trial.failure.as_ref().map(|it| overlay.restore_paths(it)).or(outcome.failure.clone());
        trial.rename_files(&mut |file| overlay.restore_paths(file));
    }
    let regions = outcome.regions.iter_mut().map(|region| &mut region.location);
    let streams = outcome.stream_races.iter_mut().flat_map(StreamRace::locations_mut);
    let places = regions.chain(streams).chain(&mut outcome.reached).flat_map(|it| &mut it.0);
    places.for_each(|place| place.file = overlay.restore_paths(&place.file));
    Ok(outcome)
}

struct Session<'a> {
    request: &'a Request<'a>,
    overlay: Overlay,
    program: PathBuf,
    outcome: Outcome,
}

impl Session<'_> {
    fn has_seen_race(&self) -> bool {
        let mut sightings = self.outcome.openmp.iter().flat_map(|trial| &trial.sightings);
        sightings.any(|sighting| sighting.strength == Strength::Seen)
    }

    /// The optimiser moves accesses to other lines, and removes some. If that may have hidden a
    /// finding from the first run, a run of the code as it is written takes its place.
    fn check_unoptimized(&mut self, threads: String, first: &Ended) -> Result<(), Error> {
        let is_worth_it = first.undefined.is_none()
            && first.duration * UNOPTIMIZED_SLOWDOWN < self.request.timeout
            && (first.duration < SHORT_RUN || self.has_seen_race());
        let mut trials = self.outcome.openmp.clone();
        for trial in &mut trials {
            trial.rename_files(&mut |file| self.overlay.restore_paths(file));
        }
        if !is_worth_it || !(self.request.misses_a_finding)(trials) {
            return Ok(());
        }
        let saw_race = self.has_seen_race();
        let link = build::build(self.request, &mut self.overlay, Optimization::None)?;
        self.program = link.run(&self.overlay, self.request.cancel)?;
        let optimized = std::mem::take(&mut self.outcome.openmp);
        let ended = self.check(threads, Turn::Later)?;
        let is_worse = match self.has_seen_race() {
            true => saw_race && ended.failure.is_some(),
            false => saw_race || ended.failure.is_some(),
        };
        if is_worse {
            self.outcome.openmp = optimized;
        }
        Ok(())
    }

    /// A program need not be able to take such a team, so this run can only support findings.
    fn check_wide(&mut self, threads: u32) -> Result<(), Error> {
        if self.outcome.openmp.iter().any(|trial| !trial.sightings.is_empty()) {
            return Ok(());
        }
        self.check(threads.to_string(), Turn::Later)?;
        for trial in self.outcome.openmp.iter_mut().skip(1) {
            trial.sightings.retain(|sighting| sighting.strength == Strength::Seen);
            trial.sightings.iter_mut().for_each(|it| it.strength = Strength::Supporting);
        }
        self.outcome.openmp.pop_if(|trial| trial.sightings.is_empty());
        Ok(())
    }

    /// Runs the program, and once more if a race was only predicted.
    fn check(&mut self, threads: String, turn: Turn) -> Result<Ended, Error> {
        (self.request.progress)("running the program");
        let mut ended = self.execute(&threads, Vec::new(), turn)?;
        let mut trial = Trial {
            launch: format!("the program's input, with {threads} threads"),
            watcher: Some(Detector::Tardis),
            partial: Some("the program ended without reporting what it had executed".into()),
            ..Trial::default()
        };
        let mut predictions = Vec::new();
        for event in std::mem::take(&mut ended.events) {
            match event {
                Event::Failure(cause) => ended.failure = Some(cause),
                Event::Kernel(runs) if turn == Turn::First => self.add_kernel_runs(runs),
                Event::StreamRace(race) if turn == Turn::First => {
                    self.outcome.stream_races.push(*race)
                }
                Event::Reached(location) if turn == Turn::First => {
                    self.outcome.reached.push(location)
                }
                Event::Kernel(_) | Event::StreamRace(_) | Event::Reached(_) => {}
                Event::OpenMp(ldls_omp::Event::Race(sighting)) => trial.sightings.push(sighting),
                Event::OpenMp(ldls_omp::Event::Predicted(prediction)) => {
                    predictions.push(prediction)
                }
                Event::OpenMp(ldls_omp::Event::Summary {
                    executed,
                    phases,
                    regions,
                    serialized,
                }) => {
                    (trial.executed, trial.phases) = (executed, phases);
                    trial.partial = serialized;
                    if turn == Turn::First {
                        self.outcome.regions = regions;
                    }
                }
            }
        }
        let Some(openmp) = &self.request.openmp else { return Ok(ended) };
        if turn == Turn::Later && ended.failure.is_some() {
            trial.partial.clone_from(&ended.failure);
        }
        if openmp.sample {
            trial.partial = Some("a sampled run dismisses nothing".into());
        }
        let is_seen = |trial: &Trial, it: &Prediction| {
            trial.sightings.iter().any(|seen| same_lines(seen, &it.sighting))
        };
        predictions.retain(|prediction| !is_seen(&trial, prediction));
        let may_repeat = !openmp.single_run && ended.duration < self.request.timeout;
        for _ in 0..if may_repeat { DIRECTED_RUNS } else { 0 } {
            let before = predictions.len();
            if before == 0 {
                break;
            }
            (self.request.progress)(
                "running the program again, steered towards the predicted races",
            );
            let steered = predictions.iter().take(MAX_PREDICTIONS).cloned().collect();
            for event in self.execute(&threads, steered, Turn::Later)?.events {
                if let Event::OpenMp(ldls_omp::Event::Race(sighting)) = event {
                    trial.sightings.push(sighting);
                }
            }
            predictions.retain(|prediction| !is_seen(&trial, prediction));
            if predictions.len() == before {
                break;
            }
        }
        trial.sightings.extend(predictions.into_iter().map(|prediction| prediction.sighting));
        self.outcome.openmp.push(trial);
        Ok(ended)
    }

    fn execute(
        &mut self,
        threads: &str,
        predictions: Vec<Prediction>,
        turn: Turn,
    ) -> Result<Ended, Error> {
        let (request, overlay) = (self.request, &self.overlay);
        let openmp = request.openmp.as_ref().map(|openmp| {
            let as_compiled = |(path, lines): &(PathBuf, RangeInclusive<u32>)| {
                Some((overlay.current(path).canonicalize().ok()?, lines.clone()))
            };
            let proved = openmp.proved.iter().filter_map(as_compiled).collect();
            Settings {
                user_sources: overlay.scratch().into(),
                proved,
                sample: openmp.sample,
                predictions,
            }
        });
        let name = request.sources.first().map(|source| source.path.with_extension("").into());
        let mut cuda =
            request.sources.iter().any(|source| source.is_cuda).then(|| request.cuda.clone());
        if let Some(cuda) = cuda.as_mut().filter(|_| turn == Turn::Later) {
            cuda.save_launch = None;
        }
        let plan = Plan {
            program: self.program.clone(),
            arguments: name.into_iter().chain(request.arguments.iter().cloned()).collect(),
            events: overlay.scratch().join("events"),
            cuda,
            openmp,
        };
        let mut environment =
            ldls_omp::ENVIRONMENT.map(|(name, value)| (name, value.to_owned())).to_vec();
        environment.push(("OMP_NUM_THREADS", threads.into()));
        // With one team, races between teams could not happen.
        let defaults =
            [("OMP_NUM_TEAMS", "2"), ("KMP_TEAMS_THREAD_LIMIT", "16"), ("KMP_WARNINGS", "0")];
        let unset = defaults.into_iter().filter(|(name, _)| std::env::var_os(name).is_none());
        environment.extend(unset.map(|(name, value)| (name, value.to_owned())));
        let mut ended = supervise(request, &plan, &environment, turn)?;
        ended.events.retain(|event| !is_toolchains_own(event));
        self.outcome.runs += 1;
        self.outcome.duration += ended.duration;
        Ok(ended)
    }

    fn add_kernel_runs(&mut self, runs: KernelRuns) {
        let kernels = &mut self.outcome.kernels;
        let Some(known) = kernels.iter_mut().find(|known| known.kernel == runs.kernel) else {
            let trial = Trial { launch: "the program's input".into(), ..runs.trial };
            return kernels.push(KernelRuns { trial, ..runs });
        };
        known.launches += runs.launches;
        known.blocks += runs.blocks;
        known.instructions += runs.instructions;
        let Trial { sightings, executed, phases, failure, .. } = &mut known.trial;
        phases.extend(runs.trial.phases);
        for new in runs.trial.sightings {
            let is_same = |old: &Sighting| {
                (old.kind, old.strength, &old.object) == (new.kind, new.strength, &new.object)
            };
            if !sightings.iter().any(|old| is_same(old) && same_lines(old, &new)) {
                sightings.push(new);
            }
        }
        for new in runs.trial.executed {
            if !executed.contains(&new) {
                executed.push(new);
            }
        }
        *failure = failure.take().or(runs.trial.failure);
    }
}

/// Every thread stores one value in the code that nvcc makes for `<<<>>>`, and in libstdc++'s
/// tables of characters.
fn is_toolchains_own(event: &Event) -> bool {
    const FILES: [&str; 2] = [".stub.c", "/bits/locale_facets.h"];
    let (Event::OpenMp(ldls_omp::Event::Race(sighting))
    | Event::OpenMp(ldls_omp::Event::Predicted(Prediction { sighting, .. }))) = event
    else {
        return false;
    };
    let mut places = sighting.accesses.iter().map(|access| access.location.0.first());
    places
        .all(|place| place.is_some_and(|place| FILES.iter().any(|file| place.file.ends_with(file))))
}

fn same_lines(a: &Sighting, b: &Sighting) -> bool {
    let lines = |sighting: &Sighting| {
        let places = sighting.accesses.iter().map(|access| {
            let lines = access.location.0.iter().map(|place| (place.file.clone(), place.line));
            (lines.collect::<Vec<_>>(), access.operation)
        });
        places.collect::<std::collections::BTreeSet<_>>()
    };
    lines(a) == lines(b)
}

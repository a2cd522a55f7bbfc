//! `--run`: each kernel in isolation.

use std::path::Path;

use ldls_analysis::{Region, RegionKind, Severity, Verdict, Witness};
use ldls_device::Cancel;
use ldls_evidence::{Claim, Input, Judgement, Status, Trial, judge};
use ldls_run::{Detectors, Kernels, Options, Runs, SavedLaunch, Scenario};
use ldls_toolchain::Nvcc;
use serde_json::json;

use super::args::{DetectorChoice, DeviceChoice};
use super::claims::{Files, lines_of, use_file_keys};
use super::findings::{claims_of, diagnostic_run, mark_all, unforeseen};
use super::program::{is_kernel_of, is_same_instance};
use super::{flags, note, replaced_files, scenario};
use crate::job::RunJob;
use crate::report::{RegionRun, RunStatus};
use crate::source;
use crate::unit::Unit;

const DEFAULT_MAX_STEPS: u64 = 200_000_000;
/// Of a kernel's distinct launches, and of the witnesses that those did not reach.
const MAX_LAUNCHES: usize = 8;
const MAX_WITNESS_RUNS: usize = 4;

/// Runs the kernels of `unit` in isolation: all of them, or those at the indices in `only`.
pub fn check_kernels(unit: &mut Unit, only: Option<&[usize]>, job: &RunJob) {
    let chosen =
        (0..unit.report.regions.len()).filter(|index| only.is_none_or(|only| only.contains(index)));
    let (regions, others): (Vec<usize>, Vec<usize>) = chosen
        .partition(|&index| unit.report.regions[index].analysis.kind == RegionKind::CudaKernel);
    if !others.is_empty() {
        note(&format!(
            "{}: --run runs CUDA kernels; OpenMP regions need --run-main",
            unit.path.display()
        ));
    }
    if regions.is_empty() {
        return;
    }
    let runner = match Runner::new(unit, &regions, job) {
        Ok(runner) => runner,
        Err(cause) => {
            regions
                .iter()
                .for_each(|&region| mark_all(&mut unit.report, region, RunStatus::Failed, &cause));
            return unit
                .report
                .failures
                .push(format!("{} could not be run: {cause}", unit.path.display()));
        }
    };
    let mut files = Files::new([&*unit], job.overlay);
    for index in regions {
        let region = unit.report.regions[index].analysis.clone();
        if runner.options.cancel.is_cancelled() || !runner.replays(&region) {
            continue;
        }
        (job.progress)(&format!("running {}", region.name));
        if let Err(cause) = runner.check(unit, index, &region, &mut files) {
            if unit.report.regions[index].run.is_none() {
                mark_all(&mut unit.report, index, RunStatus::Failed, &cause);
            }
            let (path, line) =
                (region.location.path().display(), region.name_location.line_number());
            unit.report
                .failures
                .push(format!("{path}:{line}: the run of `{}` failed: {cause}", region.name));
        }
    }
    if let Some(saved) =
        runner.saved.filter(|_| unit.report.regions.iter().all(|it| it.run.is_none()))
    {
        let (kernel, path) = (saved.instance(), unit.path.display());
        unit.report
            .failures
            .push(format!("--replay: the launch of `{kernel}` was not run from {path}"));
    }
}

fn options(unit: &Unit, job: &RunJob) -> Result<Options, String> {
    let args = job.args;
    let gpu =
        || ldls_run::find_gpu().and_then(|helper| ldls_run::describe_gpu(&helper).map(|_| helper));
    let gpu = match (args.device, args.detector) {
        (DeviceChoice::Cuda, DetectorChoice::Monitor) => {
            return Err("the monitor runs only on the CPU device; a GPU runs --detector ld".into());
        }
        (DeviceChoice::Cuda, _) => Some(gpu().map_err(|cause| format!("--device cuda: {cause}"))?),
        (DeviceChoice::Cpu, _) | (_, DetectorChoice::Monitor) => None,
        (DeviceChoice::Auto, _) => gpu().ok(),
    };
    Ok(Options {
        detectors: match args.detector {
            DetectorChoice::Auto => Detectors::Both,
            DetectorChoice::Ld => Detectors::Ld,
            DetectorChoice::Monitor => Detectors::Monitor,
        },
        gpu,
        requires_gpu: args.device == DeviceChoice::Cuda,
        gpu_timeout: args.timeout,
        all_blocks: args.all_blocks,
        deterministic: args.deterministic,
        warp_lockstep: unit.settings.overrides.warp_lockstep,
        memory_limit: args.memory_limit,
        max_steps: args.max_steps.unwrap_or(DEFAULT_MAX_STEPS),
        seed: args.seed,
        cancel: Cancel(job.cancelled.clone()),
    })
}

/// `reduce` for `ns::reduce<float, 256>`.
pub(super) fn bare_name(name: &str) -> &str {
    let name = name.split('<').next().unwrap_or(name);
    name.rsplit("::").next().unwrap_or(name).trim()
}

/// The C++ expressions that may name a region's kernel, the likeliest first.
fn instance_names(unit: &Unit, region: &Region, saved: Option<&SavedLaunch>) -> Vec<String> {
    if let Some(saved) = saved {
        return vec![saved.instance()];
    }
    if let Some(instance) = region.launches.iter().find_map(|it| it.launch.instance.clone()) {
        return vec![instance];
    }
    let asked = unit.settings.overrides.kernel.clone().filter(|name| name.contains('<'));
    // A type does not change which threads meet, as a made-up size would.
    let name = region.name.split('<').next().unwrap_or_default();
    asked.map_or_else(
        || ["", "<float>", "<int>"].map(|types| format!("{name}{types}")).into(),
        |it| vec![it],
    )
}

struct Runner<'a> {
    job: &'a RunJob<'a>,
    options: Options,
    kernels: Kernels,
    instances: Vec<String>,
    saved: Option<SavedLaunch>,
}

impl<'a> Runner<'a> {
    fn new(unit: &Unit, regions: &[usize], job: &'a RunJob) -> Result<Self, String> {
        let options = options(unit, job)?;
        let saved = job
            .args
            .replay
            .as_deref()
            .map(SavedLaunch::read)
            .transpose()
            .map_err(|it| it.to_string())?;
        let regions = regions.iter().map(|&index| &unit.report.regions[index].analysis);
        let mut instances: Vec<String> =
            regions.flat_map(|it| instance_names(unit, it, saved.as_ref())).collect();
        instances.sort();
        instances.dedup();
        (job.progress)(&format!("compiling {}", unit.path.display()));
        let ptx = Nvcc::find(unit.toolchain.nvcc.as_deref()).and_then(|nvcc| {
            nvcc.ptx(
                &unit.path,
                &flags(unit),
                &instances,
                &replaced_files([unit], job),
                job.cancelled,
            )
        });
        let kernels =
            Kernels::parse(&ptx.map_err(|it| it.to_string())?).map_err(|it| it.to_string())?;
        Ok(Self { job, options, kernels, instances, saved })
    }

    /// With a saved launch, only its kernel is run.
    fn replays(&self, region: &Region) -> bool {
        self.saved.as_ref().is_none_or(|saved| is_kernel_of(region, &saved.kernel))
    }

    /// Several, if the static check could not spell the arguments that tell instances apart.
    fn kernels_of(&self, unit: &Unit, region: &Region) -> Result<Vec<&str>, String> {
        let defined = self.kernels.defined_at(
            bare_name(&region.name),
            region.location.path(),
            lines_of(&region.location).lines,
        );
        let names = instance_names(unit, region, self.saved.as_ref());
        let instance =
            |name: &String| self.kernels.instance(self.instances.iter().position(|it| it == name)?);
        let named = names.iter().find_map(instance);
        // An overloaded name gives no instance, but its definition has lines of its own.
        let exact = || defined.iter().copied().find(|it| is_same_instance(&region.name, it));
        if let Some(kernel) = named.or_else(exact) {
            return Ok(vec![kernel]);
        }
        let is_unclaimed = |kernel: &&str| {
            defined.len() == 1
                || unit.report.regions.iter().all(|it| !is_same_instance(&it.analysis.name, kernel))
        };
        let unclaimed: Vec<_> = defined.iter().copied().filter(is_unclaimed).collect();
        if unclaimed.is_empty() {
            let name = bare_name(&region.name);
            return Err(format!(
                "nvcc made no code for it; if it is a template, name an instance with --kernel '{name}<...>'"
            ));
        }
        Ok(unclaimed)
    }

    fn run(&self, kernel: &str, scenario: &Scenario, options: &Options) -> Result<Runs, String> {
        let runs = match &self.saved {
            Some(saved) => self.kernels.replay(kernel, saved, options),
            None => self.kernels.run(kernel, scenario, options),
        };
        let mut runs = runs.map_err(|error| error.to_string())?;
        use_file_keys(&mut runs.trials);
        Ok(runs)
    }

    /// With several instances, it is not known which launch is whose.
    fn run_each(
        &self,
        kernels: &[&str],
        scenarios: &[(usize, Scenario)],
    ) -> Result<Vec<Runs>, String> {
        let pairs =
            scenarios.iter().flat_map(|(_, it)| kernels.iter().map(move |kernel| (*kernel, it)));
        let is_complete = kernels.len() * scenarios.len() <= MAX_LAUNCHES;
        let run = |(kernel, scenario)| {
            let mut runs = self.run(kernel, scenario, &self.options)?;
            for trial in runs.trials.iter_mut().filter(|_| kernels.len() > 1) {
                trial.launch =
                    format!("`{}` with {}", ldls_run::qualified_name(kernel), trial.launch);
                if scenarios.len() > 1 {
                    trial.input = Input::Guessed;
                }
                if !is_complete {
                    trial.partial = Some("not every instance was run".into());
                }
            }
            Ok(runs)
        };
        pairs.take(MAX_LAUNCHES).map(run).collect()
    }

    /// One for each launch, those with findings first.
    fn scenarios(&self, unit: &Unit, index: usize, region: &Region) -> Vec<(usize, Scenario)> {
        let mut scenarios: Vec<(usize, Scenario)> = Vec::new();
        let findings = unit.report.diagnostics.iter().filter(|it| it.region == Some(index));
        let is_decided = region.verdict == Verdict::Race
            && findings.clone().all(|it| it.finding.severity == Severity::Error);
        for launch in 0..region.launches.len().max(1) {
            let own = findings.clone().filter(|it| it.launch.unwrap_or(0) == launch);
            let witnesses: Vec<&Witness> =
                own.filter_map(|it| it.finding.witness.as_ref()).collect();
            let mut scenario =
                scenario::of_launch(unit, region, region.launches.get(launch), &witnesses);
            scenario.is_decided = is_decided;
            if scenarios.iter().all(|(_, known)| *known != scenario) {
                scenarios.push((launch, scenario));
            }
        }
        scenarios.sort_by_key(|(_, scenario)| scenario.witness_blocks.is_empty());
        scenarios.truncate(if self.saved.is_some() { 1 } else { MAX_LAUNCHES });
        scenarios
    }

    fn check(
        &self,
        unit: &mut Unit,
        index: usize,
        region: &Region,
        files: &mut Files,
    ) -> Result<(), String> {
        let kernels = self.kernels_of(unit, region)?;
        let scenarios = self.scenarios(unit, index, region);
        let runs = self.run_each(&kernels, &scenarios)?;
        let trials: Vec<Trial> = runs.iter().flat_map(|runs| runs.trials.clone()).collect();
        let device = runs.iter().map(|runs| runs.device).max().unwrap_or("cpu");

        let (claims, mut witness_runs) = (claims_of(&unit.report, index), Vec::new());
        for (at, claim) in &claims {
            let diagnostic = &mut unit.report.diagnostics[*at];
            let Some(mut judgement) = judge(claim, &trials) else { continue };
            let base = scenarios
                .iter()
                .find(|(launch, _)| Some(*launch) == diagnostic.launch)
                .unwrap_or(&scenarios[0]);
            if let Some(witness) =
                diagnostic.finding.witness.as_ref().filter(|_| self.saved.is_none())
                && let [kernel] = kernels[..]
            {
                judgement = self.follow_witness(
                    kernel,
                    claim,
                    judgement,
                    scenario::of_witness(&base.1, witness),
                    &mut witness_runs,
                );
            }
            diagnostic.set_run(diagnostic_run(judgement, device));
        }
        let known: Vec<Claim> = claims.into_iter().map(|(_, claim)| claim).collect();
        for mut diagnostic in unforeseen(&trials, &known, files, &region.name_location, device) {
            diagnostic.region = Some(index);
            unit.report.diagnostics.push(diagnostic);
        }

        let outputs = self.write_outputs(region, &runs);
        let mut run = region_run(&runs, device);
        if let Some(paths) = outputs.as_ref().ok().filter(|_| self.options.deterministic) {
            run.extra.insert("outputs".into(), json!(paths));
        }
        unit.report.regions[index].run = Some(run);
        runs.iter()
            .flat_map(|runs| &runs.notes)
            .for_each(|text| note(&format!("`{}`: {text}", region.name)));
        outputs?;
        let Some(failed) = runs.iter().find(|runs| runs.is_failure()) else { return Ok(()) };
        unit.report.missing_values.extend(failed.guessed.iter().cloned());
        let Trial { failure, launch, .. } = &failed.trials[0];
        let hint = match failed.guessed.join(", ") {
            guessed if guessed.is_empty() => guessed,
            guessed => {
                format!("; ldls made up {guessed}, which flags or an `// ldls:` comment can give")
            }
        };
        Err(format!("{} ({launch}){hint}", failure.as_deref().unwrap_or_default()))
    }

    /// The usual sizes may not reach what a witness reaches, and the usual schedule may hide it.
    fn follow_witness(
        &self,
        kernel: &str,
        claim: &Claim,
        judgement: Judgement,
        scenario: Scenario,
        done: &mut Vec<(Scenario, Vec<Trial>)>,
    ) -> Judgement {
        let is_decided = |status| {
            status >= Status::InputDependent || status == Status::Dismissed && !claim.is_proved
        };
        if is_decided(judgement.status) {
            return judgement;
        }
        if done.len() < MAX_WITNESS_RUNS && done.iter().all(|(known, _)| *known != scenario) {
            let options = Options { seed: self.options.seed ^ 1, ..self.options.clone() };
            let trials =
                self.run(kernel, &scenario, &options).map_or(Vec::new(), |runs| runs.trials);
            done.push((scenario, trials));
        }
        let judgements = done.iter().filter_map(|(_, trials)| judge(claim, trials));
        judgements
            .filter(|it| is_decided(it.status))
            .max_by_key(|it| it.status)
            .unwrap_or(judgement)
    }

    /// Gives the paths that were written.
    fn write_outputs(&self, region: &Region, runs: &[Runs]) -> Result<Vec<String>, String> {
        let folder: &Path = &self.job.args.output_dir;
        let mut paths = Vec::new();
        for (number, runs) in (1..).zip(runs) {
            if let Some(cause) = &runs.not_deterministic {
                return Err(format!("--deterministic wrote no output, since {cause}"));
            }
            let launch = if number > 1 { format!(".{number}") } else { String::new() };
            for (buffer, bytes) in &runs.outputs {
                let name = format!("{}{launch}.{buffer}.npy", region.name);
                let path =
                    folder.join(name.replace(|c: char| !c.is_alphanumeric() && c != '.', "_"));
                let written = std::fs::create_dir_all(folder)
                    .and_then(|()| source::write_atomically(&path, bytes));
                written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
                note(&format!("wrote {}", path.display()));
                paths.push(path.display().to_string());
            }
        }
        Ok(paths)
    }
}

fn region_run(runs: &[Runs], device: &str) -> RegionRun {
    let mut extra = serde_json::Map::new();
    let launches: Vec<&str> =
        runs.iter().filter_map(|runs| Some(runs.trials.first()?.launch.as_str())).collect();
    extra.insert("launches".into(), json!(launches));
    let has_ended = |runs: &Runs| runs.trials.iter().any(|trial| trial.failure.is_none());
    extra.insert("completed".into(), json!(runs.iter().all(has_ended)));
    if let Some(ld) = runs.iter().filter_map(|runs| runs.ld.as_ref()).max_by_key(|ld| ld.rounds) {
        let ld = json!({"rounds": ld.rounds, "private_bytes": ld.private_bytes, "instructions": ld.instructions});
        extra.insert("ld".into(), ld);
    }
    extra.insert(
        "notes".into(),
        json!(runs.iter().flat_map(|runs| &runs.notes).collect::<Vec<_>>()),
    );
    RegionRun {
        device: device.into(),
        blocks: runs.iter().map(|runs| runs.blocks).sum(),
        instructions: runs.iter().map(|runs| runs.instructions).sum(),
        extra,
    }
}

//! `--run`: each kernel in isolation.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use ldls_analysis::{Region, RegionKind};
use ldls_device::Cancel;
use ldls_evidence::Trial;
use ldls_run::{Detectors, Gpu, Options, Runs, SavedLaunch};
use serde_json::json;

use super::build::{BATCH, Builder, Wanted};
use super::claims::Files;
use super::findings::{diagnostic_run, mark_all};
use super::instances::{identifier, is_kernel_of};
use super::plan::{Planned, plan};
use super::study::{Request, Study};
use super::{cores, in_parallel, note, runs_in_lockstep, wavefronts};
use crate::job::RunJob;
use crate::replace;
use crate::report::{RegionRun, Report, RunStatus};
use crate::run_args::{DetectorChoice, DeviceChoice};
use crate::unit::Unit;

const DEFAULT_MAX_STEPS: u64 = 200_000_000;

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
    if let Err(cause) = run_all(unit, &regions, job) {
        for region in regions {
            if unit.report.regions[region].run.is_none() {
                mark_all(&mut unit.report, region, RunStatus::Failed, &cause);
            }
        }
        unit.report.failures.push(format!("{} could not be run: {cause}", unit.path.display()));
    }
}

fn run_all(unit: &mut Unit, regions: &[usize], job: &RunJob) -> Result<(), String> {
    let options = options(unit, job)?;
    let saved = job.args.replay.as_deref().map(SavedLaunch::read).transpose();
    let saved = saved.map_err(|error| error.to_string())?;
    let saved = saved.as_ref();
    let mut regions = regions.to_vec();
    regions.retain(|&at| {
        saved.is_none_or(|it| is_kernel_of(&unit.report.regions[at].analysis, &it.kernel))
    });
    regions.retain(|&at| {
        let mut launches = unit.report.regions[at].analysis.launches.iter();
        let has_assembly = launches.any(|it| it.launch.has_amd_assembly);
        if has_assembly {
            record_failure(&mut unit.report, at, "it has AMD assembly, which cannot be run");
        }
        !has_assembly
    });
    let (planned, spared) = plan(unit, &regions, job.args.max_instances as usize);
    spare(&mut unit.report, &spared, job.args.max_instances);
    let mut builder = Builder::new(unit, job, saved).map_err(|error| error.to_string())?;
    let files = Files::new([&*unit], job.overlay);
    // A wave at a time, as the code of a template's instances takes much memory.
    for wave in planned.chunks(BATCH * cores()) {
        (job.progress)(&format!("compiling {}", unit.path.display()));
        let region = |planned: &Planned| &unit.report.regions[planned.region].analysis;
        let wanted =
            wave.iter().flat_map(|it| it.launches.iter().map(|&at| Wanted::new(region(it), at)));
        let built = builder.build(unit, &wanted.collect::<Vec<_>>());
        let mut built = built.map_err(|error| error.to_string())?.into_iter();
        let work: Vec<(_, Vec<_>)> = wave
            .iter()
            .map(|it| (it, it.launches.iter().copied().zip(&mut built).collect()))
            .collect();
        let workers = if options.gpu.is_some() { 1 } else { usize::MAX };
        let studies = in_parallel(&work, workers, |(planned, launches)| {
            (job.progress)(&format!("running {}", region(planned).name));
            Request { unit, index: planned.region, launches, options: &options, saved }
                .study(&files)
        });
        if options.cancel.is_cancelled() {
            return Ok(());
        }
        for (&Planned { region: index, .. }, study) in wave.iter().zip(studies) {
            let recorded = study.and_then(|study| record(&mut unit.report, index, study, job));
            recorded.unwrap_or_else(|cause| record_failure(&mut unit.report, index, &cause));
            wavefronts::qualify(&mut unit.report, index);
        }
    }
    if let Some(cause) =
        options.gpu.as_deref().filter(|_| options.requires_gpu).and_then(Gpu::failure)
    {
        unit.report.failures.push(format!("--device cuda: {}: {cause}", unit.path.display()));
    }
    if let Some(saved) = saved.filter(|_| unit.report.regions.iter().all(|it| it.run.is_none())) {
        let (kernel, path) = (saved.instance(), unit.path.display());
        unit.report
            .failures
            .push(format!("--replay: the launch of `{kernel}` was not run from {path}"));
    }
    Ok(())
}

fn spare(report: &mut Report, regions: &[usize], most: u32) {
    let cause = format!(
        "only {most} instances of a template are run; name one with --kernel, or raise --max-instances"
    );
    let mut counts = BTreeMap::new();
    for &index in regions {
        mark_all(report, index, RunStatus::NotExercised, &cause);
        *counts.entry(identifier(&report.regions[index].analysis).to_owned()).or_insert(0) += 1;
    }
    for (name, count) in counts {
        note(&format!("`{name}`: {count} more were left out, as {cause}"));
    }
}

fn options(unit: &Unit, job: &RunJob) -> Result<Options, String> {
    let args = job.args;
    let gpu = || Gpu::find(args.timeout).map(Arc::new);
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
        all_blocks: args.all_blocks,
        deterministic: args.deterministic,
        warp_lockstep: runs_in_lockstep(unit),
        memory_limit: args.memory_limit,
        max_steps: args.max_steps.unwrap_or(DEFAULT_MAX_STEPS),
        seed: args.seed,
        cancel: Cancel(job.cancelled.clone()),
    })
}

fn record(report: &mut Report, index: usize, study: Study, job: &RunJob) -> Result<(), String> {
    let Study { runs, device, judgements, unforeseen, unbuilt } = study;
    for (at, judgement) in judgements {
        report.diagnostics[at].set_run(diagnostic_run(judgement, device));
    }
    for mut diagnostic in unforeseen {
        diagnostic.region = Some(index);
        report.diagnostics.push(diagnostic);
    }
    let region = &mut report.regions[index];
    let outputs = write_outputs(&job.args.output_dir, &region.analysis, &runs);
    let mut run = region_run(&runs, device);
    if let Some(paths) = outputs.as_ref().ok().filter(|_| job.args.deterministic) {
        run.extra.insert("outputs".into(), json!(paths));
    }
    region.run = Some(run);
    for text in BTreeSet::from_iter(runs.iter().flat_map(|runs| &runs.notes)) {
        note(&format!("`{}`: {text}", region.analysis.name));
    }
    outputs?;
    let Some(failed) = runs.iter().find(|runs| runs.is_failure()) else {
        return unbuilt.map_or(Ok(()), Err);
    };
    report.missing_values.extend(failed.guessed.iter().cloned());
    let Trial { failure, launch, .. } = &failed.trials[0];
    let hint = match failed.guessed.join(", ") {
        guessed if guessed.is_empty() => guessed,
        guessed => {
            format!("; ldls made up {guessed}, which flags or an `// ldls:` comment can give")
        }
    };
    Err(format!("{} ({launch}){hint}", failure.as_deref().unwrap_or_default()))
}

fn record_failure(report: &mut Report, index: usize, cause: &str) {
    if report.regions[index].run.is_none() {
        mark_all(report, index, RunStatus::Failed, cause);
    }
    let region = &report.regions[index].analysis;
    let (path, line) = (region.location.path().display(), region.name_location.line_number());
    report.failures.push(format!("{path}:{line}: the run of `{}` failed: {cause}", region.name));
}

/// Gives the paths that were written.
fn write_outputs(folder: &Path, region: &Region, runs: &[Runs]) -> Result<Vec<String>, String> {
    let mut paths = Vec::new();
    for (number, runs) in (1..).zip(runs) {
        if let Some(cause) = &runs.not_deterministic {
            return Err(format!("--deterministic wrote no output, since {cause}"));
        }
        let launch = if number > 1 { format!(".{number}") } else { String::new() };
        for (buffer, bytes) in &runs.outputs {
            let name = format!("{}{launch}.{buffer}.npy", region.name);
            let path = folder.join(name.replace(|c: char| !c.is_alphanumeric() && c != '.', "_"));
            let written =
                std::fs::create_dir_all(folder).and_then(|()| replace::write(&path, bytes));
            written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
            note(&format!("wrote {}", path.display()));
            paths.push(path.display().to_string());
        }
    }
    Ok(paths)
}

fn region_run(runs: &[Runs], device: &str) -> RegionRun {
    let mut extra = serde_json::Map::new();
    let launches: Vec<&str> =
        runs.iter().filter_map(|runs| Some(runs.trials.first()?.launch.as_str())).collect();
    extra.insert("launches".into(), json!(launches));
    extra.insert("values".into(), json!(runs.iter().map(|runs| &runs.values).collect::<Vec<_>>()));
    extra.insert("completed".into(), json!(runs.iter().all(Runs::has_ended)));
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
        values: runs.first().map(|runs| runs.values.clone()).unwrap_or_default(),
        extra,
    }
}

//! `--run-main`: the whole program, on its own input.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use ldls_analysis::{Assumption, Location, Region, RegionKind, Severity, SourceFile, Verdict};
use ldls_evidence::{Claim, Status, StreamRace, Trial, judge};
use ldls_program::{CudaSettings, KernelRuns, OpenMp, Outcome, Request, Source};
use ldls_run::SavedLaunch;
use serde_json::json;

use super::claims::{Files, contains, file_key, lines_of, pairs, use_file_keys};
use super::findings::{claims_of, diagnostic_run, mark_all, unforeseen};
use super::instances::{identifier, is_kernel_of};
use super::{compilers, flags, note, replaced_files, streams};
use crate::job::RunJob;
use crate::report::{Diagnostic, RegionRun, Report, RunStatus};
use crate::run_args::{DetectorChoice, DeviceChoice};
use crate::source;
use crate::unit::{self, Unit};

const DEVICE: &str = "cpu";
/// The team size when no witness asks for more, and the most that one may ask for.
const USUAL_THREADS: u32 = 4;
const MOST_THREADS: u32 = 256;

/// Builds `units` as one program and runs its `main`.
pub fn check_program(units: &mut [Unit], arguments: &[OsString], job: &RunJob) {
    let mut outcome = match run(units, arguments, job) {
        Ok(outcome) => outcome,
        Err(cause) => {
            for Unit { report, .. } in units.iter_mut() {
                (0..report.regions.len())
                    .for_each(|region| mark_all(report, region, RunStatus::Failed, &cause));
            }
            let failure = format!("the program could not be run: {cause}");
            return units
                .iter_mut()
                .take(1)
                .for_each(|unit| unit.report.failures.push(failure.clone()));
        }
    };
    use_file_keys(&mut outcome.openmp);
    outcome
        .kernels
        .iter_mut()
        .for_each(|runs| use_file_keys(std::slice::from_mut(&mut runs.trial)));
    let locations = outcome.stream_races.iter_mut().flat_map(StreamRace::locations_mut);
    locations.flat_map(|it| &mut it.0).for_each(|it| it.file = file_key(Path::new(&it.file)));
    let mut known = Vec::new();
    for Unit { report, .. } in units.iter_mut() {
        for region in 0..report.regions.len() {
            known.extend(judge_region(report, region, &outcome));
        }
    }
    add_unforeseen(units, &outcome, &known, job);
    for Unit { report, .. } in units.iter_mut() {
        (0..report.regions.len()).for_each(|region| super::wavefronts::qualify(report, region));
    }

    if let Some(code) = outcome.exit_code.filter(|&code| code != 0 && outcome.failure.is_none()) {
        note(&format!("the program exited with status {code}"));
    }
    if outcome.runs > 1 {
        note(&format!(
            "the program ran {} times, so the files that it writes are from the last; --single-run runs it once",
            outcome.runs
        ));
    }
    let kernel_failure = outcome.kernels.iter().find_map(|runs| runs.trial.failure.clone());
    let Some(failure) = outcome.failure.or(kernel_failure) else { return };
    // A bug that was caught in the act explains the early end, and is the result.
    let is_caught = |it: &Diagnostic| {
        it.finding.severity == Severity::Error
            && it.run.as_ref().is_some_and(|run| run.status == RunStatus::Confirmed)
    };
    match units.iter().any(|unit| unit.report.diagnostics.iter().any(is_caught)) {
        true => note(&format!("{failure}; the report has what was found until then")),
        false => units[0].report.failures.push(failure),
    }
}

fn regions_of(unit: &Unit, kind: RegionKind) -> impl Iterator<Item = &Region> {
    unit.report
        .regions
        .iter()
        .map(|region| &region.analysis)
        .filter(move |region| region.kind == kind)
}

fn run(units: &[Unit], arguments: &[OsString], job: &RunJob) -> Result<Outcome, String> {
    let (args, first) = (job.args, units.first().ok_or("no source was given")?);
    if args.device == DeviceChoice::Cuda || args.detector == DetectorChoice::Ld {
        return Err("a program runs under the monitor, on the CPU device; for LD or a GPU, \
            save a launch with --save-launch and give it to --run --replay"
            .into());
    }
    if let Some(path) = args.save_launch.as_deref().filter(|path| !SavedLaunch::may_replace(path)) {
        return Err(format!(
            "--save-launch: {} is no saved launch, and is left as it is",
            path.display()
        ));
    }
    let compiled = units.iter().filter(|unit| !source::is_header(&unit.path));
    let source = |unit: &Unit| {
        let is_cuda = unit.path.extension().is_some_and(|it| it == "cu")
            || unit.report.dialect.is_hip
            || regions_of(unit, RegionKind::CudaKernel).next().is_some();
        Source { path: unit.path.clone(), flags: flags(unit), is_cuda }
    };
    let sources: Vec<Source> = compiled.map(source).collect();
    if sources.is_empty() {
        return Err("only headers were given".into());
    }
    let names_openmp = |unit: &Unit| {
        regions_of(unit, RegionKind::OmpRegion).next().is_some()
            || unit::load(&unit.path)
                .is_some_and(|text| text.contains("omp.h") || text.contains("pragma omp"))
    };
    let uses_openmp =
        units.iter().any(names_openmp) || sources.iter().all(|source| !source.is_cuda);
    let request = Request {
        sources,
        compilers: compilers(&first.toolchain),
        link: link_flags(units),
        unsaved: &replaced_files(units, job),
        arguments,
        cuda: CudaSettings {
            warp_lockstep: units.iter().any(super::runs_in_lockstep),
            seed: args.seed,
            max_steps: args.max_steps,
            kernel: first.settings.overrides.kernel.clone(),
            save_launch: args.save_launch.as_deref().map(source::absolute),
        },
        openmp: uses_openmp.then(|| openmp(units, job)),
        misses_a_finding: &|trials| misses_a_finding(units, trials),
        timeout: args.timeout,
        passes_stdin: !job.in_editor,
        cancel: job.cancelled,
        progress: job.progress,
    };
    ldls_program::run(&request).map_err(|error| error.to_string())
}

/// The units mostly repeat each other's, and the order within one of them matters.
fn link_flags(units: &[Unit]) -> Vec<String> {
    let mut lists: Vec<&[String]> = Vec::new();
    for Unit { toolchain, .. } in units {
        if !lists.contains(&&toolchain.link[..]) {
            lists.push(&toolchain.link);
        }
    }
    lists.concat()
}

fn misses_a_finding(units: &[Unit], mut trials: Vec<Trial>) -> bool {
    use_file_keys(&mut trials);
    let mut claims = units.iter().flat_map(|Unit { report, .. }| {
        let is_openmp = |at: &usize| report.regions[*at].analysis.kind == RegionKind::OmpRegion;
        (0..report.regions.len()).filter(is_openmp).flat_map(|region| claims_of(report, region))
    });
    claims.any(|(_, claim)| {
        judge(&claim, &trials).is_some_and(|it| it.status == Status::NotExercised)
    })
}

fn openmp(units: &[Unit], job: &RunJob) -> OpenMp {
    let findings = || units.iter().flat_map(|unit| &unit.report.diagnostics).map(|it| &it.finding);
    let sizes = findings().filter_map(|finding| finding.witness.as_ref()?.team_size);
    // The run can see what the proof had to assume: that pointers differ, and what unseen code does.

    let is_proved = |region: &&Region| {
        region.verdict == Verdict::RaceFree
            && !region.relied_on.iter().any(Assumption::is_seen_by_a_run)
    };
    let regions = || units.iter().flat_map(|unit| regions_of(unit, RegionKind::OmpRegion));
    // One directive is several regions if it is in a template, or in a header that units share.
    let is_always_proved = |region: &&Region| {
        regions().filter(|it| it.location == region.location).all(|it| is_proved(&it))
    };
    let proved = regions().filter(|_| !job.args.monitor_all).filter(is_always_proved);
    OpenMp {
        threads: sizes.fold(USUAL_THREADS, u32::max).min(MOST_THREADS),
        wider_threads: findings()
            .any(|it| it.severity >= Severity::Warning)
            .then_some(MOST_THREADS),
        proved: proved
            .map(|it| (it.location.path().to_owned(), lines_of(&it.location).lines))
            .collect(),
        sample: job.args.sample,
        single_run: job.args.single_run,
    }
}

/// The kernels that a region stands for. The compiler may spell an instance in its own way.
fn kernels_of<'a>(report: &Report, region: &Region, outcome: &'a Outcome) -> Vec<&'a KernelRuns> {
    let has_no_own_region =
        |kernel: &str| report.regions.iter().all(|it| !is_kernel_of(&it.analysis, kernel));
    let is_own = |runs: &&KernelRuns| {
        let has_name = identifier(region) == ldls_run::source_name(&runs.kernel);
        is_kernel_of(region, &runs.kernel) || has_name && has_no_own_region(&runs.kernel)
    };
    // Two files may each have a kernel of this name.
    let lines = lines_of(&region.location);
    let is_here = |runs: &&KernelRuns| {
        let outermost = || runs.trial.executed.iter().filter_map(|it| it.location.0.last());
        outermost().next().is_none() || outermost().any(|place| contains(&lines, place))
    };
    let (here, elsewhere): (Vec<_>, Vec<_>) =
        outcome.kernels.iter().filter(is_own).partition(is_here);
    if here.is_empty() { elsewhere } else { here }
}

fn kernel_run(kernels: &[&KernelRuns]) -> Option<RegionRun> {
    let sum = |count: fn(&KernelRuns) -> u64| kernels.iter().map(|runs| count(runs)).sum::<u64>();
    (!kernels.is_empty()).then(|| RegionRun {
        device: DEVICE.into(),
        blocks: sum(|runs| runs.blocks),
        instructions: sum(|runs| runs.instructions),
        extra: [("launch_count".into(), json!(sum(|runs| runs.launches)))].into_iter().collect(),
        values: Vec::new(),
    })
}

fn openmp_run(region: &Region, outcome: &Outcome) -> Option<RegionRun> {
    let lines = lines_of(&region.location);
    let uses = outcome
        .regions
        .iter()
        .filter(|used| used.location.0.first().is_some_and(|it| contains(&lines, it)));
    // A compiler may copy the call that starts a region. One with no call of its own, such as an
    // orphaned `for`, is known by its accesses.
    let uses: Vec<_> = uses.collect();
    let mut executed =
        outcome.openmp.iter().flat_map(|trial| &trial.executed).flat_map(|it| &it.location.0);
    let has_accesses =
        executed.any(|place| place.file == lines.file && lines.lines.contains(&place.line));
    let extra = [
        (
            "executions",
            json!((!uses.is_empty()).then(|| uses.iter().map(|it| it.executions).sum::<u64>())),
        ),
        ("threads", json!(uses.iter().map(|used| used.threads).max())),
        ("monitored", json!(has_accesses || uses.iter().any(|used| used.is_monitored))),
        ("seconds", json!(outcome.duration.as_secs_f64())),
    ];
    let extra = extra.into_iter().map(|(key, value)| (key.into(), value)).collect();
    (has_accesses || !uses.is_empty()).then(|| RegionRun {
        device: DEVICE.into(),
        extra,
        ..RegionRun::default()
    })
}

/// Gives the claims of the region's findings.
fn judge_region(report: &mut Report, index: usize, outcome: &Outcome) -> Vec<Claim> {
    let region = report.regions[index].analysis.clone();
    let kernels = kernels_of(report, &region, outcome);
    let (run, trials): (_, Vec<Trial>) = match region.kind {
        RegionKind::CudaKernel => {
            (kernel_run(&kernels), kernels.iter().map(|it| it.trial.clone()).collect())
        }
        RegionKind::OmpRegion => (openmp_run(&region, outcome), outcome.openmp.clone()),
    };
    report.regions[index].run = run;
    match &outcome.failure {
        _ if !trials.is_empty() => {}
        Some(failure) => mark_all(report, index, RunStatus::Failed, failure),
        None => mark_all(
            report,
            index,
            RunStatus::NotExercised,
            "the program did not launch the kernel",
        ),
    }
    let mut claims = claims_of(report, index);
    for (at, claim) in claims.iter_mut().filter(|_| !trials.is_empty()) {
        claim.pairs = pairs(&report.diagnostics[*at].finding.collisions);
        // Each instance of a template is a run of its own, on the user's input.
        let judgements =
            trials.iter().filter_map(|trial| judge(claim, std::slice::from_ref(trial)));
        let Some(mut judgement) = judgements.max_by_key(|judgement| judgement.status) else {
            continue;
        };
        // Lanes and teams are concurrent too, but here one thread runs all lanes, and teams share locks.
        if judgement.status == Status::Dismissed && region.has_lanes_or_teams {
            judgement.status = Status::NotExercised;
            judgement.detail =
                "no race was seen between threads, but SIMD lanes and teams are not told apart"
                    .into();
        }
        let launch = report.diagnostics[*at]
            .finding
            .collisions
            .first()
            .and_then(|it| region.launches.get(it.launch));
        if let Some(value) =
            launch.and_then(|it| it.architecture).filter(|_| judgement.status == Status::Dismissed)
        {
            judgement.status = Status::NotExercised;
            judgement.detail = format!(
                "the program was not built for {}; give `-arch` in `compiler-flags`",
                ldls_analysis::architecture_name(value)
            );
        }
        report.diagnostics[*at].set_run(diagnostic_run(judgement, DEVICE));
    }
    drop_borrowed_confirmations(report, &claims, &trials);
    claims.into_iter().map(|(_, claim)| claim).collect()
}

/// A warning lists further accesses with the same cause. A race among those does not confirm what its
/// message says, if another warning tells of just that race.
fn drop_borrowed_confirmations(report: &mut Report, claims: &[(usize, Claim)], trials: &[Trial]) {
    let confirming =
        |claim: &Claim| judge(claim, trials).filter(|it| it.status == Status::Confirmed);
    let lead = |claim: &Claim| {
        let accesses = claim.accesses.iter().take(2).cloned().collect();
        confirming(&Claim { accesses, pairs: Vec::new(), ..claim.clone() }).map(|it| it.detail)
    };
    let leads = Vec::from_iter(claims.iter().map(|it| lead(&it.1)));
    for ((at, claim), _) in
        claims.iter().zip(&leads).filter(|it| it.1.is_none() && !it.0.1.is_proved)
    {
        let diagnostic = &mut report.diagnostics[*at];
        if confirming(claim).is_some_and(|it| leads.contains(&Some(it.detail)))
            && let Some(run) = &mut diagnostic.run
        {
            diagnostic.finding.severity = diagnostic.finding.severity.min(Severity::Warning);
            (run.status, run.detail) = (
                RunStatus::NotExercised,
                "the run saw only the race that another finding tells of".into(),
            );
        }
    }
}

fn add_unforeseen(units: &mut [Unit], outcome: &Outcome, known: &[Claim], job: &RunJob) {
    let files = Files::new(&*units, job.overlay);
    let text = unit::load(&units[0].path).unwrap_or_default();
    let fallback =
        Location { file: Arc::new(SourceFile::new(units[0].path.clone(), text)), start: 0, end: 0 };
    streams::add(units, outcome, &files, &fallback);
    let kernels = outcome.kernels.iter().map(|runs| (Some(runs.kernel.as_str()), &runs.trial));
    for (kernel, trial) in kernels.chain(outcome.openmp.iter().map(|trial| (None, trial))) {
        let trials = std::slice::from_ref(trial);
        let judge_new = |claim: &Claim| judge(claim, trials);
        for mut diagnostic in unforeseen(trials, known, &judge_new, &files, &fallback, DEVICE) {
            let sites = diagnostic.finding.accesses.iter();
            let places: Vec<&Location> =
                sites.flat_map(|site| site.calls.iter().chain([&site.place])).collect();
            let is_around =
                |region: &Region| places.iter().any(|place| region.location.contains(place));
            let find = |accept: &dyn Fn(&Region) -> bool| {
                let mut units = units.iter().enumerate();
                units.find_map(|(at, unit)| {
                    Some((at, unit.report.regions.iter().position(|it| accept(&it.analysis))?))
                })
            };
            let home = find(&|region| kernel.is_some_and(|it| is_kernel_of(region, it)))
                .or_else(|| find(&is_around));
            diagnostic.region = home.map(|(_, region)| region);
            units[home.map_or(0, |(unit, _)| unit)].report.diagnostics.push(diagnostic);
        }
    }
}

//! `ldls --check`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::bail;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use ldls_analysis::{Code, Name, RegionKind, Severity};

use super::args::Args;
use super::discover::{self, Files};
use super::{EXIT_FAILURE, EXIT_FINDINGS, fix, print, write_to};
use crate::config::{FailOn, Resolver};
use crate::job::RunJob;
use crate::render::{self, Format};
use crate::report::{Region, Report};
use crate::unit::{Fixes, Overlay, Unit, guarded};
use crate::{baseline, run, source, stderr};

pub fn check(args: &Args) -> anyhow::Result<ExitCode> {
    if args.run_main && (args.paths.is_empty() || args.paths.iter().any(|path| path.is_dir())) {
        bail!("--run-main needs the source files of one program, each by name");
    }
    args.require_mode_of_run_flags()?;
    let paths = if args.paths.is_empty() { vec![PathBuf::from(".")] } else { args.paths.clone() };
    let mut resolver = Resolver::new(args.explicit());
    let config = resolver.config(&paths[0]);
    let files = discover::discover(&paths, &mut resolver, args.force_exclude);
    let fixes = if args.no_fixes { Fixes::Skip } else { Fixes::Compute };
    let mut units = check_files(&files, &mut resolver, fixes);
    let mut failures: Vec<_> = resolver.errors().iter().map(ToString::to_string).collect();
    // With the wrong settings, a fix or a run would be one of other code than the user's.
    let settings_are_whole = failures.is_empty();
    failures.extend(files.failures.iter().cloned());

    if (args.fix || args.diff) && settings_are_whole {
        let named: HashSet<_> = files.named.iter().map(|path| source::absolute(path)).collect();
        let mut may_edit = |path: &Path| {
            named.contains(&source::absolute(path)) || !resolver.config(path).excludes(path)
        };
        let patch = fix::Patch::compute(&units, &mut may_edit);
        if args.diff {
            write_to(std::io::stdout().lock(), &patch.diff())?;
            stderr::say(patch.summary());
        } else if !patch.is_empty() {
            failures.extend(patch.write());
            units = check_files(&files, &mut resolver, fixes);
        }
        failures.extend(patch.failures);
    }
    if (args.run || args.run_main) && settings_are_whole {
        run_units(args, &mut units, &mut resolver)?;
    }

    let checked = files.sources.len() + files.headers.len();
    let checked = checked - units.iter().filter(|unit| unit.report.dependencies.is_empty()).count();
    let reports = units.into_iter().map(|unit| unit.report);
    let mut report =
        Report::merge([Report { failures, ..Report::default() }].into_iter().chain(reports));
    report.failures.extend(unmatched_kernel(args, &report));
    if let Err(error) = use_baseline(args, config.baseline.as_ref(), &mut report) {
        report.failures.push(format!("{error:#}"));
    }

    for name in unmatched_arguments(args, &report) {
        stderr::say(format_args!(
            "warning: --arg {name}: no kernel that was checked has such a parameter"
        ));
    }
    report.failures.iter().for_each(stderr::error);
    match args.format {
        _ if args.diff => stderr::say(render::summary(&report, checked)),
        Format::Text => {
            let text = render::render(&report, args.format, checked);
            write_to(anstream::stdout().lock(), text.as_bytes())?;
        }
        Format::Github => print(&render::render(&report, args.format, checked))?,
        Format::Json | Format::Sarif => {
            print(&render::render(&report, args.format, checked))?;
            stderr::say(render::summary(&report, checked));
        }
    }
    Ok(exit_status(&report, args.fail_on.unwrap_or(config.fail_on)))
}

/// A header is checked where it is included, with the real template arguments and launches. Only
/// one that no source gave a region is checked alone.
fn check_files(files: &Files, resolver: &mut Resolver, fixes: Fixes) -> Vec<Unit> {
    resolver.project().add_sources(&files.sources);
    let mut units: Vec<_> = files.sources.iter().map(|path| resolver.unit(path)).collect();
    check_units(&mut units, fixes);
    drop_included_sources(&mut units, files);
    drop_idle_kernels(&mut units);
    let regions = units.iter().flat_map(|unit| &unit.report.regions);
    let covered: HashSet<_> =
        regions.map(|region| source::absolute(region.analysis.location.path())).collect();
    let mut headers: Vec<_> = (files.headers.iter())
        .filter(|path| !covered.contains(&source::absolute(path)))
        .filter(|path| discover::may_hold_regions(path))
        .map(|path| resolver.unit(path))
        .collect();
    check_units(&mut headers, fixes);
    units.append(&mut headers);
    units
}

/// A source that another one includes is a header in all but its name.
fn drop_included_sources(units: &mut Vec<Unit>, files: &Files) {
    let included: HashSet<_> = (units.iter())
        .flat_map(|unit| {
            let read = unit.report.dependencies.iter().map(|path| source::absolute(path));
            read.filter(|path| *path != source::absolute(&unit.path))
        })
        .collect();
    let is_part = |unit: &Unit| {
        included.contains(&source::absolute(&unit.path))
            && !files.named.contains(&unit.path)
            && !discover::may_be_a_program(&unit.path)
    };
    // Sources that include one another in a ring have no whole to be checked through.
    let wholes: HashSet<_> = units
        .iter()
        .filter(|unit| !is_part(unit))
        .flat_map(|unit| &unit.report.dependencies)
        .map(|path| source::absolute(path))
        .collect();
    units.retain(|unit| !is_part(unit) || !wholes.contains(&source::absolute(&unit.path)));
}

/// A header's kernel is judged by the files that launch it, not by those that merely include it.
fn drop_idle_kernels(units: &mut [Unit]) {
    let place = |region: &Region| {
        (source::absolute(region.analysis.location.path()), region.analysis.location.start)
    };
    let launched = |unit: &Unit| -> HashSet<_> {
        let regions = unit.report.regions.iter();
        regions
            .filter(|it| it.analysis.launches.iter().any(|it| it.launch.has_site))
            .map(place)
            .collect()
    };
    let anywhere: HashSet<_> = units.iter().flat_map(launched).collect();
    for unit in units {
        let (here, main) = (launched(unit), source::absolute(&unit.path));
        unit.report.retain_regions(|it| {
            here.contains(&place(it)) || !anywhere.contains(&place(it)) || place(it).0 == main
        });
    }
}

fn check_units(units: &mut [Unit], fixes: Fixes) {
    if let [] | [_] = units {
        return units.iter_mut().for_each(|unit| unit.check(&Overlay::new(), fixes));
    }
    let bar = progress_bar("Checking", units.len());
    let workers = std::thread::available_parallelism().map_or(1, usize::from).min(units.len());
    let queue = Mutex::new(units.iter_mut());
    let next = || queue.lock().ok()?.next();
    // Plain threads, as a rayon worker that waits for the analysis's pool would start more units.
    std::thread::scope(|scope| {
        for _ in 0..workers {
            scope.spawn(|| {
                while let Some(unit) = next() {
                    bar.set_message(unit.path.display().to_string());
                    unit.check(&Overlay::new(), fixes);
                    bar.inc(1);
                }
            });
        }
    });
    bar.finish_and_clear();
}

fn run_units(args: &Args, units: &mut [Unit], resolver: &mut Resolver) -> anyhow::Result<()> {
    let group_size = if args.run_main { units.len().max(1) } else { 1 };
    let bar = progress_bar("Running", units.len() / group_size);
    if args.run_main {
        // The program writes to the same terminal.
        bar.set_draw_target(ProgressDrawTarget::hidden());
    }
    bar.enable_steady_tick(Duration::from_millis(200));
    for group in units.chunks_mut(group_size) {
        let path = group[0].path.clone();
        let job = RunJob {
            args: &args.run_args(&resolver.config(&path))?,
            overlay: &Overlay::new(),
            cancelled: &Arc::default(),
            progress: &|step| bar.set_message(step.to_owned()),
            in_editor: false,
        };
        if group.iter().all(|unit| unit.report.failures.is_empty()) {
            let ran = guarded(&path, || match args.run_main {
                true => run::check_program(group, &args.program_args, &job),
                false => run::check_kernels(&mut group[0], None, &job),
            });
            group[0].report.failures.extend(ran.err());
        }
        group.iter_mut().for_each(|unit| unit.report.drop_ignored_run_findings());
        bar.inc(1);
    }
    bar.finish_and_clear();
    Ok(())
}

/// It is drawn only when stderr is a terminal.
fn progress_bar(verb: &'static str, length: usize) -> ProgressBar {
    let template = "{prefix:.cyan.bold} [{bar:24}] {pos}/{len} {elapsed} {wide_msg}";
    let style = ProgressStyle::with_template(template).expect("the template is well-formed");
    ProgressBar::new(length as u64).with_style(style.progress_chars("=> ")).with_prefix(verb)
}

/// A misspelt name must not pass as a clean check.
fn unmatched_kernel(args: &Args, report: &Report) -> Option<String> {
    let mut kinds = report.regions.iter().map(|region| region.analysis.kind);
    let kernel =
        args.kernel.as_ref().filter(|_| !kinds.any(|kind| kind == RegionKind::CudaKernel))?;
    Some(format!("--kernel: no kernel named `{kernel}` was found"))
}

fn unmatched_arguments<'a>(args: &'a Args, report: &Report) -> Vec<&'a Name> {
    let regions = || report.regions.iter().map(|region| &region.analysis);
    // Without launches, as in OpenMP code, the names that are in use are not known here.
    if regions().any(|region| region.launches.is_empty()) {
        return Vec::new();
    }
    let launches = || regions().flat_map(|region| &region.launches);
    let is_parameter = |name: &str| {
        let whole = name.split('.').next().unwrap_or(name);
        launches().any(|found| found.launch.params.iter().any(|param| param.name == whole))
    };
    args.arguments.iter().map(|(name, _)| name).filter(|name| !is_parameter(name)).collect()
}

fn use_baseline(
    args: &Args,
    configured: Option<&PathBuf>,
    report: &mut Report,
) -> anyhow::Result<()> {
    if let Some(path) = &args.write_baseline {
        if !report.failures.is_empty() {
            bail!("{} was not written, as the check was not complete", path.display());
        }
        baseline::write(path, report)?;
    }
    if let Some(path) = args.write_baseline.as_ref().or(args.baseline.as_ref()).or(configured) {
        baseline::apply(path, report)?;
    }
    Ok(())
}

fn exit_status(report: &Report, fail_on: FailOn) -> ExitCode {
    let threshold = if fail_on == FailOn::Error { Severity::Error } else { Severity::Warning };
    let findings = report.diagnostics.iter().map(|diagnostic| diagnostic.finding.severity);
    let mut severities = findings.chain(report.problems.iter().map(|problem| problem.severity));
    // Each cause of an unknown verdict is a finding, which a baseline or a comment may accept. A
    // problem may have hidden a whole region.
    let has_unknown = !report.problems.is_empty()
        || report.diagnostics.iter().any(|found| found.finding.code == Code::NotAnalyzed);
    if !report.failures.is_empty() {
        ExitCode::from(EXIT_FAILURE)
    } else if severities.any(|severity| severity >= threshold)
        || fail_on == FailOn::Unknown && has_unknown
    {
        ExitCode::from(EXIT_FINDINGS)
    } else {
        ExitCode::SUCCESS
    }
}

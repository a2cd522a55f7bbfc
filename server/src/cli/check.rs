//! `ldls --check`.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, bail};
use ldls_analysis::{Code, Name, RegionKind, Severity};

use super::args::Args;
use super::units::Units;
use super::{EXIT_FAILURE, EXIT_FINDINGS, print, write_to};
use crate::baseline::{self, Comparison, Coverage};
use crate::config::{Config, FailOn, Resolver};
use crate::discover::{Files, discover};
use crate::fixing::Patch;
use crate::render::{self, Format, Layout};
use crate::report::{Report, counted};
use crate::selection::Selection;
use crate::unit::Overlay;
use crate::{program, signals, source, stderr};

/// More would bury the findings. The JSON report has all.
const MOST_STALE_SHOWN: usize = 5;

struct Check<'a> {
    args: &'a Args,
    /// That of the first path.
    config: Arc<Config>,
    selection: Selection,
    paths: Vec<PathBuf>,
    files: Files,
    resolver: Resolver,
}

pub fn check(args: &Args) -> anyhow::Result<ExitCode> {
    args.require_mode_of_run_flags()?;
    let mut check = Check::new(args)?;
    let mut units = Units::check(args, &check.files, &mut check.resolver);
    for warning in check.resolver.take_warnings() {
        stderr::say(format_args!("warning: {warning}"));
    }
    if let Some(note) = check.files.passed_over() {
        stderr::say(format_args!("note: {note}"));
    }
    let mut failures: Vec<_> = check.resolver.errors().iter().map(ToString::to_string).collect();
    // With the wrong settings, a fix or a run would be one of other code than the user's.
    if failures.is_empty() {
        failures = check.fix_and_run(&mut units)?;
    }
    let mut report = units.report(&mut check.resolver);
    report.failures.splice(0..0, failures.into_iter().chain(check.files.failures.clone()));
    report.failures.extend(unmatched_kernel(args, &report));
    if let Err(error) = check.use_baseline(&mut report) {
        report.failures.push(format!("{error:#}"));
    }
    check.selection.apply(&mut report);
    let files = check.files.sources.len() + check.files.headers.len() - units.unread();
    let shows_benign =
        args.verbose || check.selection.names(ldls_analysis::rule_name(Code::BenignRace));
    crate::timings::show();
    show(args, &report, Layout { files, shows_benign })?;
    Ok(exit_status(&report, args.fail_on.unwrap_or(check.config.fail_on)))
}

impl<'a> Check<'a> {
    fn new(args: &'a Args) -> anyhow::Result<Self> {
        let mut paths =
            if args.paths.is_empty() { vec![PathBuf::from(".")] } else { args.paths.clone() };
        let mut resolver = Resolver::new(args.explicit());
        let config = resolver.config(&paths[0]);
        if args.run_main {
            paths = program::sources(&args.paths, &config, &mut resolver)
                .map_err(anyhow::Error::msg)?;
            if paths.is_empty() {
                bail!(
                    "--run-main found no source; name the program's, or list them under [program] in ldls.toml"
                );
            }
        }
        let mut files = discover(&paths, &mut resolver, args.force_exclude);
        if args.run_main {
            files.named.retain(|path| args.paths.contains(path));
        }
        Ok(Self {
            args,
            selection: args.selection.over(&config.selection),
            config,
            paths,
            files,
            resolver,
        })
    }

    /// Gives the failures.
    fn fix_and_run(&mut self, units: &mut Units) -> anyhow::Result<Vec<String>> {
        let args = self.args;
        let (mut must_run, mut failures) = (args.run || args.run_main, Vec::new());
        if args.fix || args.diff {
            // What a run dismisses needs no fix.
            let is_dismissible = |report: Report| report.count_severity(Severity::Warning) > 0;
            let runs_first = must_run && self.wanted(units).is_some_and(is_dismissible);
            if runs_first {
                self.run(units)?;
            }
            let patch = self.patch(units);
            must_run &= !runs_first || !patch.is_empty();
            if args.diff {
                write_to(std::io::stdout().lock(), &patch.diff())?;
                stderr::say(patch.summary());
            } else if !patch.is_empty() {
                failures.extend(patch.write());
                *units = Units::check(args, &self.files, &mut self.resolver);
            }
            failures.extend(patch.failures);
        }
        if must_run {
            self.run(units)?;
        }
        Ok(failures)
    }

    fn run(&mut self, units: &mut Units) -> anyhow::Result<()> {
        let program = &self.config.program;
        let is_configured = program.sources.is_empty()
            || program::configured(&self.config, &mut self.resolver)
                .is_ok_and(|it| it.contains(&source::absolute(&self.paths[0])));
        let arguments = match &self.args.program_args[..] {
            [] if is_configured => program.args.iter().map(OsString::from).collect(),
            given => given.to_vec(),
        };
        signals::deferred(|cancelled| {
            units.run(self.args, &arguments, &mut self.resolver, cancelled)
        })
    }

    /// The findings that would be reported; `None` if the baseline cannot be read.
    fn wanted(&mut self, units: &Units) -> Option<Report> {
        let mut report = units.report(&mut self.resolver);
        if let Some(path) = self.baseline().filter(|_| self.args.write_baseline.is_none()) {
            Comparison::new(path, &report, &self.coverage(&report)).ok()?.apply(&mut report);
        }
        self.selection.apply(&mut report);
        Some(report)
    }

    fn patch(&mut self, units: &Units) -> Patch {
        let wanted = self.wanted(units).unwrap_or_default();
        let named: HashSet<_> =
            self.files.named.iter().map(|path| source::absolute(path)).collect();
        let mut may_edit = |path: &Path| {
            named.contains(&source::absolute(path)) || !self.resolver.config(path).excludes(path)
        };
        Patch::compute(&units.all, &wanted, Overlay::new(), &mut may_edit)
    }

    fn baseline(&self) -> Option<&PathBuf> {
        self.args
            .write_baseline
            .as_ref()
            .or(self.args.baseline.as_ref())
            .or(self.config.baseline.as_ref())
    }

    fn coverage(&self, report: &Report) -> Coverage {
        if self.args.kernel.is_some() || !report.failures.is_empty() {
            return Coverage::default();
        }
        let Files { sources, headers, .. } = &self.files;
        Coverage {
            files: sources.iter().chain(headers).map(|it| source::absolute(it)).collect(),
            folders: self
                .paths
                .iter()
                .filter(|it| it.is_dir())
                .map(|it| source::absolute(it))
                .collect(),
            has_runs: self.args.run || self.args.run_main,
        }
    }

    fn use_baseline(&self, report: &mut Report) -> anyhow::Result<()> {
        let args = self.args;
        if self.baseline().is_none() && !args.prune_baseline {
            return Ok(());
        }
        let path = self
            .baseline()
            .context("--prune-baseline needs --baseline, or `baseline` in ldls.toml")?;
        if (args.write_baseline.is_some() || args.prune_baseline) && !report.failures.is_empty() {
            bail!("{} was not written, as the check was not complete", path.display());
        }
        if args.write_baseline.is_some() {
            baseline::write(path, report)?;
        }
        let comparison = Comparison::new(path, report, &self.coverage(report))?;
        comparison.apply(report);
        let path = source::shown(path);
        if args.prune_baseline {
            comparison.prune()?;
            let pruned = counted(std::mem::take(&mut report.stale).len(), "stale finding");
            stderr::say(format_args!("Removed {pruned} from {}.", path.display()));
        } else if comparison.is_old_version {
            stderr::say(format_args!(
                "note: {} knows findings by their text alone; --prune-baseline converts it",
                path.display()
            ));
        }
        Ok(())
    }
}

fn show(args: &Args, report: &Report, layout: Layout) -> anyhow::Result<()> {
    for name in unmatched_arguments(args, report) {
        stderr::say(format_args!(
            "warning: --arg {name}: no kernel that was checked has such a parameter"
        ));
    }
    for entry in report.stale.iter().take(if args.verbose { usize::MAX } else { MOST_STALE_SHOWN })
    {
        stderr::say(format_args!(
            "note: stale in the baseline, and removed by --prune-baseline: {entry}"
        ));
    }
    let output = || render::render(report, args.format, layout);
    match args.format {
        _ if args.diff => {}
        Format::Text | Format::Concise => write_to(anstream::stdout().lock(), output().as_bytes())?,
        Format::Github | Format::Json | Format::Sarif => print(&output())?,
    }
    report.failures.iter().for_each(stderr::error);
    if args.diff || matches!(args.format, Format::Json | Format::Sarif) {
        stderr::say(render::summary(report, Layout { shows_benign: true, ..layout }));
    }
    Ok(())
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

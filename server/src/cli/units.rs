//! Checks and runs the units for the files on the command line.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::args::Args;
use crate::config::Resolver;
use crate::discover::{self, Files};
use crate::job::RunJob;
use crate::report::Report;
use crate::unit::{Fixes, Overlay, Unit, guarded};
use crate::{headers, run, source, stderr};

pub struct Units {
    pub all: Vec<Unit>,
    /// The main files that nobody asked for, which are here for the `headers` that they include.
    context: HashSet<PathBuf>,
    headers: HashSet<PathBuf>,
}

impl Units {
    /// A header is checked where it is included. Only one that no source gives a region is checked alone.
    pub fn check(args: &Args, files: &Files, resolver: &mut Resolver) -> Self {
        resolver.project().add_sources(&files.sources);
        let headers = files.headers.iter().map(|it| source::absolute(it)).collect();
        let mut units = Self { all: Vec::new(), context: HashSet::new(), headers };
        units.add(args, &files.sources, resolver);
        drop_included_sources(&mut units.all, files);

        let may_hold_regions =
            |path: &Path| source::read(path).map_or(true, |it| headers::may_hold_regions(&it.0));
        let covered = units.covered();
        let mut open = files.headers.clone();
        open.retain(|it| {
            files.named.contains(it)
                || !covered.contains(&source::absolute(it)) && may_hold_regions(it)
        });
        let mut known: HashSet<_> = files.sources.iter().map(|it| source::absolute(it)).collect();
        let mut context: Vec<_> =
            open.iter().filter(|_| !args.run_main).flat_map(|it| includers(it, resolver)).collect();
        context.retain(|it| known.insert(source::absolute(it)));
        units.add(args, &context, resolver);
        units.context.extend(context);
        headers::drop_idle_kernels(units.all.iter_mut().map(|it| (&*it.path, &mut it.report)));
        units.narrow();

        let covered = units.covered();
        open.retain(|path| {
            let header = source::absolute(path);
            let is_read =
                || units.all.iter().any(|it| headers::is_read(&it.report.dependencies, &header));
            !covered.contains(&header) && (may_hold_regions(path) || !is_read())
        });
        units.add(args, &open, resolver);
        units
    }

    /// The files that have a region.
    fn covered(&self) -> HashSet<PathBuf> {
        let regions = self.all.iter().flat_map(|unit| &unit.report.regions);
        regions.map(|region| source::absolute(region.analysis.location.path())).collect()
    }

    fn narrow(&mut self) {
        for unit in self.all.iter_mut().filter(|unit| self.context.contains(&unit.path)) {
            headers::narrow(&mut unit.report, &self.headers);
        }
    }

    fn add(&mut self, args: &Args, paths: &[PathBuf], resolver: &mut Resolver) {
        // A program has each source once.
        let most = if args.run_main { 1 } else { usize::MAX };
        let mut units: Vec<_> =
            paths.iter().flat_map(|path| resolver.units(path).into_iter().take(most)).collect();
        let fixes = if args.no_fixes { Fixes::Skip } else { Fixes::Compute };
        let bar = progress_bar("Checking", units.len(), args.verbose || units.len() < 2);
        let workers = ldls_device::cores().min(units.len());
        let queue = Mutex::new(units.iter_mut());
        let next = || queue.lock().ok()?.next();
        // Plain threads, as a rayon worker that waits for the analysis's pool would start more units.
        std::thread::scope(|scope| {
            for _ in 0..workers {
                scope.spawn(|| {
                    while let Some(unit) = next() {
                        bar.set_message(unit.path.display().to_string());
                        let start = Instant::now();
                        unit.check(&Overlay::new(), fixes);
                        if args.verbose {
                            stderr::say(checked_line(unit, start.elapsed()));
                        }
                        bar.inc(1);
                    }
                });
            }
        });
        bar.finish_and_clear();
        self.all.append(&mut units);
    }

    pub fn run(
        &mut self,
        args: &Args,
        program_args: &[OsString],
        resolver: &mut Resolver,
        cancelled: &Arc<AtomicBool>,
    ) -> anyhow::Result<()> {
        let group_size = if args.run_main { self.all.len().max(1) } else { 1 };
        // A program writes to the same terminal.
        let bar =
            progress_bar("Running", self.all.len() / group_size, args.run_main || args.verbose);
        bar.enable_steady_tick(Duration::from_millis(200));
        for group in
            self.all.chunks_mut(group_size).take_while(|_| !cancelled.load(Ordering::Relaxed))
        {
            let path = group[0].path.clone();
            let job = RunJob {
                args: &args.run_args(&resolver.config(&path))?,
                overlay: &Overlay::new(),
                cancelled,
                progress: &|step| match args.verbose {
                    true => stderr::say(step),
                    false => bar.set_message(step.to_owned()),
                },
                in_editor: false,
            };
            if group.iter().all(|unit| unit.report.failures.is_empty()) {
                let ran = guarded(&path, || match args.run_main {
                    true => run::check_program(group, program_args, &job),
                    false => run::check_kernels(&mut group[0], None, &job),
                });
                group[0].report.failures.extend(ran.err());
            }
            group.iter_mut().for_each(|unit| unit.report.drop_ignored_run_findings());
            bar.inc(1);
        }
        bar.finish_and_clear();
        self.narrow();
        Ok(())
    }

    /// How many of the main files could not be read.
    pub fn unread(&self) -> usize {
        self.all
            .iter()
            .filter(|it| {
                it.report.dependencies.is_empty()
                    && it.name == it.path
                    && !self.context.contains(&it.path)
            })
            .count()
    }

    pub fn report(&self, resolver: &mut Resolver) -> Report {
        let mut report = Report::merge(self.all.iter().map(|unit| unit.report.clone()));
        let read = self.all.iter().flat_map(|unit| &unit.report.dependencies);
        let read = std::cell::LazyCell::new(|| {
            read.map(|it| source::absolute(it)).collect::<HashSet<_>>()
        });
        report.add_unused_ignores(|header| {
            self.headers.contains(&source::absolute(header))
                && includers(header, resolver).iter().all(|it| read.contains(&source::absolute(it)))
        });
        report
    }
}

fn includers(header: &Path, resolver: &mut Resolver) -> Vec<PathBuf> {
    let found = resolver.includers(header);
    found.into_iter().map(|it| if header.is_absolute() { it } else { source::shown(&it) }).collect()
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

fn checked_line(unit: &Unit, time: Duration) -> String {
    let settings = &unit.settings;
    let folders = settings.include_dirs.iter().map(|it| format!(" -I{}", it.display()));
    let forced = settings.forced_includes.iter().map(|it| format!(" -include {}", it.display()));
    let flags: String =
        folders.chain(settings.defines.iter().map(|it| format!(" -D{it}"))).chain(forced).collect();
    format!("checked {}{flags} ({:.2} s)", unit.path.display(), time.as_secs_f64())
}

/// It is drawn only when stderr is a terminal.
fn progress_bar(verb: &'static str, length: usize, is_hidden: bool) -> ProgressBar {
    let template = "{prefix:.cyan.bold} [{bar:24}] {pos}/{len} {elapsed} {wide_msg}";
    let style = ProgressStyle::with_template(template).expect("the template is well-formed");
    let target =
        if is_hidden { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
    ProgressBar::with_draw_target(Some(length as u64), target)
        .with_style(style.progress_chars("=> "))
        .with_prefix(verb)
}

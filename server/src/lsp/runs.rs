//! `ldls.runCheck` and `ldls.runMain`. Each run has a thread and a copy of the buffers, so typing
//! goes on beside it.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ldls_analysis::{Code, Finding, Overrides, RegionKind, Severity, SourceFile};
use ldls_evidence::Origin;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tower_lsp::Client;
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::notification::Progress;
use tower_lsp::lsp_types::request::WorkDoneProgressCreate;
use tower_lsp::lsp_types::{
    MessageType, Position, ProgressParams, ProgressParamsValue, ProgressToken, Url,
    WorkDoneProgress, WorkDoneProgressBegin, WorkDoneProgressCreateParams, WorkDoneProgressEnd,
    WorkDoneProgressReport,
};

use super::session::{Session, SessionHandle};
use super::{convert, document};
use crate::cli::parse_run_args;
use crate::config::parse_launch;
use crate::discover::may_be_a_program;
use crate::job::RunJob;
use crate::report::{Diagnostic, Region, Report, RunStatus, counted};
use crate::run;
use crate::run_args::RunArgs;
use crate::unit::{Fixes, Overlay, Unit, guarded};
use crate::{program, source};

pub const RUN_CHECK: &str = "ldls.runCheck";
pub const RUN_MAIN: &str = "ldls.runMain";
/// How long cancelled runs get to stop their processes when the server ends.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Kernel,
    Program,
}

#[derive(Clone, Debug, Deserialize)]
pub struct RunRequest {
    pub uri: Url,
    /// With none, every region of the document.
    position: Option<Position>,
    /// Launch values, as in an annotation.
    #[serde(default)]
    launch: String,
    /// For `main`, in place of those in ldls.toml.
    args: Option<Vec<String>>,
}

impl RunRequest {
    /// The regions around the position, or else those that race in a callee there.
    pub fn regions(&self, session: &Session, path: &Path) -> Vec<usize> {
        let document = &session.documents[path];
        let report = &document.report;
        let offset =
            self.position.map(|at| convert::offset(&document.file, at, session.peer.columns));
        let range = offset.map_or(0..document.file.text().len(), |offset| offset..offset);
        let around = |is_near: fn(&_, &_, &_) -> bool| -> Vec<usize> {
            let is_around =
                |&index: &usize| is_near(&report.regions[index].analysis.location, path, &range);
            (0..report.regions.len()).filter(is_around).collect()
        };
        let in_callee = report.diagnostics.iter().filter(|found| {
            let mut accesses = found.finding.accesses.iter();
            accesses.any(|site| convert::shares_a_line(&site.place, path, &range))
        });
        let mut in_callee: Vec<_> = in_callee.filter_map(|found| found.region).collect();
        in_callee.sort_unstable();
        in_callee.dedup();
        let choices = [around(convert::touches), around(convert::shares_a_line), in_callee];
        choices.into_iter().find(|regions| !regions.is_empty()).unwrap_or_default()
    }
}

/// The runs under way, each with the flag that cancels it and the document that asked for it.
#[derive(Default)]
pub struct Runs {
    active: HashMap<ProgressToken, (Arc<AtomicBool>, PathBuf)>,
    started: u64,
}

impl Runs {
    pub fn cancel(&self, token: &ProgressToken) {
        self.active
            .get(token)
            .into_iter()
            .for_each(|(flag, _)| flag.store(true, Ordering::Relaxed));
    }

    pub fn cancel_for(&self, document: &Path) {
        self.active
            .iter()
            .filter(|it| it.1.1 == document)
            .for_each(|(token, _)| self.cancel(token));
    }

    pub fn cancel_all(&self) {
        self.active.keys().for_each(|token| self.cancel(token));
    }
}

pub async fn end_all(handle: &SessionHandle) {
    let deadline = Instant::now() + GRACE;
    let cancel = |session: &mut Session| {
        session.runs.cancel_all();
        session.runs.active.is_empty()
    };
    while let Ok(Ok(false)) = tokio::time::timeout_at(deadline.into(), handle.ask(cancel)).await
        && Instant::now() < deadline
    {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// `$/cancelRequest` drops the request's future, and with it this.
struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Answers when the run has ended and its diagnostics are published.
pub async fn run(handle: &SessionHandle, request: RunRequest, scope: Scope) -> Result<Value> {
    let guard = CancelOnDrop(Arc::default());
    let cancelled = guard.0.clone();
    let uri = request.uri.clone();
    let started = handle.ask_when_checked(uri.clone(), move |session, path| {
        Run::prepare(session, path, request, scope, cancelled).map(|run| run.start(session, path))
    });
    let started = started.await?.unwrap_or_else(|| Err(format!("{uri} is not open")));
    let summary = started.map_err(Error::invalid_params)?;
    summary.await.map_err(|_| Error::internal_error())
}

struct Run {
    scope: Scope,
    units: Vec<Unit>,
    /// The open header whose includers `units` are.
    header: Option<PathBuf>,
    /// What the request gave for the launch.
    given: Overrides,
    /// The regions to run, as the editor shows them, by document.
    shown: Vec<(PathBuf, Region)>,
    args: RunArgs,
    program_args: Vec<OsString>,
    overlay: Overlay,
    cancelled: Arc<AtomicBool>,
}

impl Run {
    fn prepare(
        session: &mut Session,
        path: &Path,
        request: RunRequest,
        scope: Scope,
        cancelled: Arc<AtomicBool>,
    ) -> std::result::Result<Self, String> {
        if session.peer.options.untrusted {
            return Err("a run check starts a compiler, so it needs a trusted workspace".into());
        }
        let config = session.resolver.config(path);
        let mut units = session.documents[path].checked_units();
        let regions = session.documents.iter().flat_map(|(path, document)| {
            document.report.regions.iter().map(|region| (path.clone(), region.clone()))
        });
        let mut shown: Vec<_> = regions.collect();
        if scope == Scope::Kernel {
            let own = &session.documents[path].report.regions;
            let chosen: Vec<_> =
                request.regions(session, path).into_iter().map(|at| &own[at]).collect();
            let is_chosen = |region: &Region| {
                region.analysis.kind == RegionKind::CudaKernel
                    && chosen.iter().any(|it| is_same_region(it, region))
            };
            shown.retain(|(_, region)| is_chosen(region));
            units.retain(|unit| unit.report.regions.iter().any(is_chosen));
            if units.is_empty() {
                return Err(format!(
                    "there is no CUDA kernel here; OpenMP code is checked by running its program \
                     ({RUN_MAIN})"
                ));
            }
        } else if !config.program.sources.is_empty() {
            let sources = program::configured(&config, &mut session.resolver)?;
            units = sources.iter().map(|file| session.resolver.unit(file)).collect();
        } else if source::is_header(path) {
            let main = units.iter().position(|unit| may_be_a_program(&unit.path));
            units = vec![units.swap_remove(main.ok_or("no source with a `main` includes this header; list the program's `sources` under [program] in ldls.toml")?)];
        }
        units.retain(|unit| scope == Scope::Kernel || unit.name == unit.path);
        let mut given = Overrides::default();
        parse_launch(&request.launch, &mut given)?;
        for unit in &mut units {
            unit.report = Report::default();
            parse_launch(&request.launch, &mut unit.settings.overrides)?;
        }
        let program_args = request.args.unwrap_or_else(|| config.program.args.clone());
        Ok(Self {
            scope,
            units,
            header: Some(path.to_owned())
                .filter(|it| scope == Scope::Kernel && source::is_header(it)),
            given,
            shown,
            args: parse_run_args(&config.run_flags)?,
            program_args: program_args.into_iter().map(OsString::from).collect(),
            overlay: session.overlay(),
            cancelled,
        })
    }

    fn start(mut self, session: &mut Session, document: &Path) -> oneshot::Receiver<Value> {
        session.runs.started += 1;
        let token = ProgressToken::String(format!("ldls-run-{}", session.runs.started));
        session.runs.active.insert(token.clone(), (self.cancelled.clone(), document.into()));
        let (steps, reported_steps) = mpsc::unbounded_channel();
        if session.peer.shows_progress {
            let title = format!("Running {}", self.subject());
            let client = session.client.clone();
            session.runtime.spawn(show_progress(client, token.clone(), title, reported_steps));
        }
        let (reply, summary) = oneshot::channel();
        let handle = session.handle.clone();
        // A main thread's stack, which is what a run has on the command line.
        let thread = std::thread::Builder::new().stack_size(8 << 20).spawn(move || {
            let path = self.units[0].path.clone();
            let ran = guarded(&path, || self.execute(&|step| drop(steps.send(step.to_owned()))));
            self.units[0].report.failures.extend(ran.err());
            handle.tell(move |session| {
                session.runs.active.remove(&token);
                let _ = reply.send(self.finish(session));
            });
        });
        if let Err(error) = thread {
            session.show(MessageType::ERROR, format!("cannot start the run: {error}"));
        }
        summary
    }

    fn subject(&self) -> String {
        match self.scope {
            Scope::Kernel => self.shown[0].1.analysis.name.clone(),
            Scope::Program => "the program".into(),
        }
    }

    fn execute(&mut self, progress: &(dyn Fn(&str) + Sync)) {
        self.units.iter_mut().for_each(|unit| unit.check(&self.overlay, Fixes::Skip));
        if self.units.iter().any(|unit| !unit.report.failures.is_empty()) {
            return;
        }
        let (args, overlay, cancelled) = (&self.args, &self.overlay, &self.cancelled);
        let job = RunJob { args, overlay, cancelled, progress, in_editor: true };
        if self.scope == Scope::Program {
            return run::check_program(&mut self.units, &self.program_args, &job);
        }
        self.header.iter().for_each(|header| document::narrow(&mut self.units, header));
        for unit in &mut self.units {
            let only: Vec<_> =
                pairs(&self.shown, &unit.report).map(|(_, _, index)| index).collect();
            run::check_kernels(unit, Some(&only), &job);
        }
    }

    fn finish(self, session: &mut Session) -> Value {
        if self.cancelled.load(Ordering::Relaxed) {
            return json!({ "cancelled": true });
        }
        let program: Vec<_> = (self.units.iter().filter(|_| self.scope == Scope::Program))
            .flat_map(|unit| &unit.report.dependencies)
            .filter_map(|path| {
                let unsaved = self.overlay.get(&source::absolute(path)).cloned();
                let text = unsaved.or_else(|| Some(crate::unit::load(path)?.into()))?;
                Some(Arc::new(SourceFile::new(path, text)))
            })
            .collect();
        let mut report = Report::merge(self.units.iter().map(|unit| unit.report.clone()));
        // A run lists its scalars, and not what its buffers held.
        for run in report.regions.iter_mut().filter_map(|region| region.run.as_mut()) {
            for (name, value) in &self.given.args {
                if run.values.iter().all(|it| it.name != *name) {
                    run.values.push(ldls_evidence::Value {
                        name: name.to_string(),
                        value: value.clone(),
                        origin: Origin::User,
                    });
                }
            }
        }
        let mut documents = BTreeSet::new();
        for (path, shown, index) in pairs(&self.shown, &report) {
            if let Some(document) = session.documents.get_mut(path) {
                document.run_results.record(
                    shown,
                    &report,
                    index,
                    document.report.ignores.len(),
                    &program,
                );
                documents.insert(path);
            }
        }
        for unit in self.units.iter().filter(|_| self.scope == Scope::Program) {
            if let Some(document) = session.documents.get_mut(&unit.path) {
                document.run_results.record_streams(&unit.report, &program);
                documents.insert(&unit.path);
            }
        }
        documents.into_iter().for_each(|path| session.refresh(path));

        let (kind, summary) = match report.failures.is_empty() {
            true => (
                MessageType::INFO,
                self.summary(&report) + &self.confirmed_elsewhere(session, &report),
            ),
            false => (MessageType::ERROR, report.failures.join("\n")),
        };
        session.show(kind, summary.clone());
        json!({ "summary": summary, "failures": report.failures, "missingValues": report.missing_values, "lacksNvcc": self.units.iter().any(run::lacks_nvcc) })
    }

    /// The confirmed findings of sources that are not open, which no diagnostic shows.
    fn confirmed_elsewhere(&self, session: &Session, report: &Report) -> String {
        let shown: Vec<_> = pairs(&self.shown, report).map(|(_, _, index)| Some(index)).collect();
        let is_shown = |it: &Diagnostic| match it.finding.code {
            Code::StreamRace => session.documents.contains_key(it.finding.place.path()),
            _ => shown.contains(&it.region),
        };
        let unseen = report.diagnostics.iter().filter(|it| !is_shown(it));
        let line = |found: &Diagnostic| {
            let Finding { place, message, .. } = &found.finding;
            format!("\n{}:{}: {message}", place.path().display(), place.line_number())
        };
        let lines: BTreeSet<_> =
            unseen.filter(|it| it.status() == Some(RunStatus::Confirmed)).map(line).collect();
        lines.into_iter().collect()
    }

    fn summary(&self, report: &Report) -> String {
        let findings =
            || report.diagnostics.iter().filter(|found| found.finding.severity != Severity::Info);
        let counts = RunStatus::OUTCOMES.map(|(status, words)| {
            (findings().filter(|it| it.status() == Some(status)).count(), words)
        });
        let parts: Vec<_> = (counts.iter().filter(|(count, _)| *count > 0))
            .map(|&(count, words)| format!("{} {words}", counted(count, "finding")))
            .collect();
        let result = if parts.is_empty() { "no race was seen".into() } else { parts.join(", ") };
        format!("Ran {}: {result}.", self.subject())
    }
}

fn is_same_region(one: &Region, other: &Region) -> bool {
    (&one.analysis.name, &one.analysis.location) == (&other.analysis.name, &other.analysis.location)
}

/// Each shown region that is in `report`: its document, itself, and its index there.
fn pairs<'a>(
    shown: &'a [(PathBuf, Region)],
    report: &'a Report,
) -> impl Iterator<Item = (&'a PathBuf, &'a Region, usize)> {
    shown.iter().filter_map(|(path, shown)| {
        Some((path, shown, report.regions.iter().position(|it| is_same_region(it, shown))?))
    })
}

/// Ends when the run drops its sender.
async fn show_progress(
    client: Client,
    token: ProgressToken,
    title: String,
    mut steps: mpsc::UnboundedReceiver<String>,
) {
    let create = WorkDoneProgressCreateParams { token: token.clone() };
    if client.send_request::<WorkDoneProgressCreate>(create).await.is_err() {
        return;
    }
    let send = |progress| {
        let value = ProgressParamsValue::WorkDone(progress);
        client.send_notification::<Progress>(ProgressParams { token: token.clone(), value })
    };
    let cancellable = Some(true);
    send(WorkDoneProgress::Begin(WorkDoneProgressBegin {
        title,
        cancellable,
        ..Default::default()
    }))
    .await;
    while let Some(step) = steps.recv().await {
        let report = WorkDoneProgressReport { cancellable, message: Some(step), percentage: None };
        send(WorkDoneProgress::Report(report)).await;
    }
    send(WorkDoneProgress::End(WorkDoneProgressEnd::default())).await;
}

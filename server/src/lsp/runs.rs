//! `ldls.runCheck` and `ldls.runMain`. Each run has a thread and a copy of the buffers, so typing
//! goes on beside it.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ldls_analysis::{Finding, RegionKind, Severity, SourceFile};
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

use super::convert;
use super::session::{Session, SessionHandle};
use crate::cli::parse_run_args;
use crate::config::parse_launch;
use crate::job::RunJob;
use crate::report::{Region, RunStatus, counted};
use crate::run::{self, RunArgs};
use crate::unit::{Fixes, Overlay, Unit, guarded};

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
        let report = &document.unit.report;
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

/// The runs under way, each with the flag that cancels it.
#[derive(Default)]
pub struct Runs {
    active: HashMap<ProgressToken, Arc<AtomicBool>>,
    started: u64,
}

impl Runs {
    pub fn cancel(&self, token: &ProgressToken) {
        self.active.get(token).into_iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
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
        Run::prepare(session, path, request, scope, cancelled).map(|run| run.start(session))
    });
    let started = started.await?.unwrap_or_else(|| Err(format!("{uri} is not open")));
    let summary = started.map_err(Error::invalid_params)?;
    summary.await.map_err(|_| Error::internal_error())
}

struct Run {
    scope: Scope,
    units: Vec<Unit>,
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
        let document = &session.documents[path];
        let mut units = vec![Unit { report: Default::default(), ..document.unit.clone() }];
        let mut shown = Vec::new();
        if scope == Scope::Kernel {
            let regions = request.regions(session, path).into_iter();
            let regions =
                regions.map(|index| (path.to_owned(), document.unit.report.regions[index].clone()));
            shown
                .extend(regions.filter(|(_, found)| found.analysis.kind == RegionKind::CudaKernel));
            if shown.is_empty() {
                return Err(format!(
                    "there is no CUDA kernel here; OpenMP code is checked by running its program \
                     ({RUN_MAIN})"
                ));
            }
        } else {
            if !config.program.sources.is_empty() {
                units =
                    config.program.sources.iter().map(|file| session.resolver.unit(file)).collect();
            }
            for (path, document) in &session.documents {
                let regions = document.unit.report.regions.iter();
                shown.extend(regions.map(|region| (path.clone(), region.clone())));
            }
        }
        for unit in &mut units {
            parse_launch(&request.launch, &mut unit.settings.overrides)?;
        }
        let program_args = request.args.unwrap_or_else(|| config.program.args.clone());
        Ok(Self {
            scope,
            units,
            shown,
            args: parse_run_args(&config.run_flags)?,
            program_args: program_args.into_iter().map(OsString::from).collect(),
            overlay: session.overlay(),
            cancelled,
        })
    }

    fn start(mut self, session: &mut Session) -> oneshot::Receiver<Value> {
        session.runs.started += 1;
        let token = ProgressToken::String(format!("ldls-run-{}", session.runs.started));
        session.runs.active.insert(token.clone(), self.cancelled.clone());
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
        let only: Vec<_> = self.pairs(&self.units[0]).map(|(_, _, index)| index).collect();
        let (args, overlay, cancelled) = (&self.args, &self.overlay, &self.cancelled);
        let job = RunJob { args, overlay, cancelled, progress, in_editor: true };
        match self.scope {
            Scope::Kernel => run::check_kernels(&mut self.units[0], Some(&only), &job),
            Scope::Program => run::check_program(&mut self.units, &self.program_args, &job),
        }
    }

    /// Each shown region that is in `unit`: its document, itself, and its index in the unit.
    fn pairs<'a>(
        &'a self,
        unit: &'a Unit,
    ) -> impl Iterator<Item = (&'a PathBuf, &'a Region, usize)> {
        self.shown.iter().filter_map(|(path, shown)| {
            let index = unit.report.regions.iter().position(|Region { analysis, .. }| {
                (&analysis.name, &analysis.location)
                    == (&shown.analysis.name, &shown.analysis.location)
            })?;
            Some((path, shown, index))
        })
    }

    fn finish(self, session: &mut Session) -> Value {
        if self.cancelled.load(Ordering::Relaxed) {
            return json!({ "cancelled": true });
        }
        let program: Vec<_> = (self.units.iter().filter(|_| self.scope == Scope::Program))
            .flat_map(|unit| &unit.report.dependencies)
            .filter_map(|path| {
                let unsaved = self.overlay.get(&crate::source::absolute(path)).cloned();
                let text = unsaved.or_else(|| Some(crate::unit::load(path)?.into()))?;
                Some(Arc::new(SourceFile::new(path, text)))
            })
            .collect();
        let mut documents = Vec::new();
        for unit in &self.units {
            for (path, shown, index) in self.pairs(unit) {
                if let Some(document) = session.documents.get_mut(path) {
                    document.run_results.record(shown, &unit.report, index, &program);
                    documents.push(path);
                }
            }
        }
        documents.sort();
        documents.dedup();
        documents.into_iter().for_each(|path| session.refresh(path));

        let reports = || self.units.iter().map(|unit| &unit.report);
        let failures: Vec<_> = reports().flat_map(|report| report.failures.clone()).collect();
        let missing: Vec<_> = reports().flat_map(|report| &report.missing_values).collect();
        let (kind, summary) = match failures.is_empty() {
            true => (MessageType::INFO, self.summary() + &self.confirmed_elsewhere()),
            false => (MessageType::ERROR, failures.join("\n")),
        };
        session.show(kind, summary.clone());
        json!({ "summary": summary, "failures": failures, "missingValues": missing })
    }

    /// The confirmed findings of sources that are not open, which no diagnostic shows.
    fn confirmed_elsewhere(&self) -> String {
        let mut lines = BTreeSet::new();
        for unit in &self.units {
            let shown: Vec<_> = self.pairs(unit).map(|(_, _, index)| Some(index)).collect();
            for found in unit.report.diagnostics.iter().filter(|it| !shown.contains(&it.region)) {
                if found.run.as_ref().is_some_and(|run| run.status == RunStatus::Confirmed) {
                    let Finding { place, message, .. } = &found.finding;
                    let (path, line) = (place.path().display(), place.line_number());
                    lines.insert(format!("\n{path}:{line}: {message}"));
                }
            }
        }
        lines.into_iter().collect()
    }

    fn summary(&self) -> String {
        let diagnostics = || self.units.iter().flat_map(|unit| &unit.report.diagnostics);
        let runs = || {
            let findings = diagnostics().filter(|found| found.finding.severity != Severity::Info);
            findings.filter_map(|found| found.run.as_ref())
        };
        let counts = [
            (RunStatus::Confirmed, "confirmed"),
            (RunStatus::InputDependent, "input-dependent"),
            (RunStatus::Dismissed, "dismissed"),
            (RunStatus::NotExercised, "not exercised"),
        ]
        .map(|(status, words)| (runs().filter(|run| run.status == status).count(), words));
        let parts: Vec<_> = (counts.iter().filter(|(count, _)| *count > 0))
            .map(|&(count, words)| format!("{} {words}", counted(count, "finding")))
            .collect();
        let result = if parts.is_empty() { "no race was seen".into() } else { parts.join(", ") };
        format!("Ran {}: {result}.", self.subject())
    }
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

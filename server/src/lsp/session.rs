//! The open documents and their reports, owned by one thread.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use ldls_analysis::{Host, Language, SourceFile};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tower_lsp::Client;
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::{DidChangeTextDocumentParams, MessageType, TextDocumentItem, Url};

use super::run_results::RunResults;
use super::runs::Runs;
use super::watch::Watcher;
use super::{Options, Peer, convert};
use crate::config::{Explicit, Resolver};
use crate::project::{Files, Project};
use crate::report::Report;
use crate::source;
use crate::unit::{self, Overlay, Unit, guarded};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// The host keeps what it knows of closed files. After this many it is made anew.
const MAX_CLOSED_DOCUMENTS: usize = 32;

type Task = Box<dyn FnOnce(&mut Session) + Send>;
type Waiter = Box<dyn FnOnce(&mut Session, &Path) + Send>;

pub struct Document {
    pub uri: Url,
    pub version: i32,
    pub file: Arc<SourceFile>,
    language: Option<Language>,
    /// Its report is the one that is shown: the static result with the results of runs.
    pub unit: Unit,
    /// The static result alone.
    pub analysis: Arc<ldls_analysis::Report>,
    pub run_results: RunResults,
    /// The files that its report has diagnostics in.
    pub shown_in: BTreeSet<PathBuf>,
    is_stale: bool,
    /// Requests that wait for the report.
    waiters: Vec<Waiter>,
}

pub struct Session {
    pub client: Client,
    pub runtime: Handle,
    pub handle: SessionHandle,
    pub peer: Peer,
    pub host: Host,
    pub resolver: Resolver,
    pub documents: HashMap<PathBuf, Document>,
    pub runs: Runs,
    /// The settings files that have a diagnostic.
    pub broken_settings: BTreeSet<PathBuf>,
    command_line: Explicit,
    watcher: Arc<Watcher>,
    /// Counts changes, so that a report that was overtaken by one is known.
    revision: u64,
    is_checking: bool,
    last_edited: PathBuf,
    closed_documents: usize,
}

#[derive(Clone)]
pub struct SessionHandle {
    tasks: mpsc::Sender<Task>,
}

impl SessionHandle {
    pub fn spawn(client: Client, peer: Peer, command_line: Explicit) -> Self {
        let (tasks, queue) = mpsc::channel();
        let (runtime, handle) = (Handle::current(), Self { tasks: tasks.clone() });
        std::thread::spawn(move || {
            Session::new(client, runtime, handle, peer, command_line).serve(&queue);
        });
        Self { tasks }
    }

    pub fn tell(&self, task: impl FnOnce(&mut Session) + Send + 'static) {
        let _ = self.tasks.send(Box::new(task));
    }

    pub async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Session) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.tell(|session| drop(reply.send(question(session))));
        answer.await.map_err(|_| Error::internal_error())
    }

    /// Asks once the document's report is up to date; `None` if it is not open. An edit meanwhile
    /// makes the question's positions wrong, and gives the protocol's error for that.
    pub async fn ask_when_checked<T: Send + 'static>(
        &self,
        uri: Url,
        question: impl FnOnce(&mut Session, &Path) -> T + Send + 'static,
    ) -> Result<Option<T>> {
        let (reply, answer) = oneshot::channel();
        self.tell(move |session| {
            let path = convert::path(&uri);
            match session.documents.get_mut(&path) {
                None => drop(reply.send(None)),
                Some(document) if document.is_stale => {
                    document.waiters.push(Box::new(|session, path| {
                        let _ = reply.send(Some(question(session, path)));
                    }));
                }
                Some(_) => drop(reply.send(Some(question(session, &path)))),
            }
        });
        answer.await.map_err(|_| Error::content_modified())
    }
}

fn new_host(watcher: &Arc<Watcher>, project: &Arc<Project>) -> Host {
    let watcher = watcher.clone();
    let load = move |path: &Path| {
        watcher.watch(path);
        unit::load(path)
    };
    Host::new(Files { project: Arc::clone(project), load })
}

impl Session {
    fn new(
        client: Client,
        runtime: Handle,
        handle: SessionHandle,
        peer: Peer,
        command_line: Explicit,
    ) -> Self {
        let watcher = Arc::default();
        if peer.root != Path::new("") {
            command_line.project.add_folder(&peer.root);
        }
        let mut session = Self {
            client,
            runtime,
            handle,
            peer,
            host: new_host(&watcher, &command_line.project),
            resolver: Resolver::default(),
            documents: HashMap::new(),
            runs: Runs::default(),
            broken_settings: BTreeSet::new(),
            command_line,
            watcher,
            revision: 0,
            is_checking: false,
            last_edited: PathBuf::new(),
            closed_documents: 0,
        };
        session.reload_settings();
        session
    }

    fn serve(mut self, queue: &mpsc::Receiver<Task>) {
        let mut last_poll = Instant::now();
        loop {
            let mut tasks = match queue.recv_timeout(POLL_INTERVAL) {
                Ok(task) => vec![task],
                Err(RecvTimeoutError::Timeout) => Vec::new(),
                Err(RecvTimeoutError::Disconnected) => return,
            };
            // A burst of keystrokes is checked once.
            tasks.extend(queue.try_iter());
            if last_poll.elapsed() >= POLL_INTERVAL {
                last_poll = Instant::now();
                tasks.push(Box::new(Self::notice_changes_on_disk));
            }
            for task in tasks {
                if let Err(failure) = guarded(&self.last_edited.clone(), || task(&mut self)) {
                    self.show(MessageType::ERROR, failure);
                }
            }
            self.check_next();
        }
    }

    pub fn show(&self, kind: MessageType, message: String) {
        self.runtime.block_on(self.client.show_message(kind, message));
    }

    /// The text of each open document.
    pub fn overlay(&self) -> Overlay {
        let documents = self.documents.iter();
        documents.map(|(path, document)| (path.clone(), document.file.text().into())).collect()
    }

    pub fn open(&mut self, item: TextDocumentItem) {
        let path = convert::path(&item.uri);
        // The editor's word counts only where the name says nothing.
        let language = match item.language_id.as_str() {
            _ if path.extension().is_some() => None,
            "cuda" | "cuda-cpp" => Some(Language::Cuda),
            "c" => Some(Language::C),
            _ => None,
        };
        let document = Document {
            uri: item.uri,
            version: item.version,
            file: Arc::new(SourceFile::new(&path, item.text)),
            language,
            unit: self.resolver.unit(&path),
            analysis: Arc::default(),
            run_results: RunResults::default(),
            shown_in: self.documents.remove(&path).map(|old| old.shown_in).unwrap_or_default(),
            is_stale: true,
            waiters: Vec::new(),
        };
        self.documents.insert(path.clone(), document);
        self.apply_settings(&path);
        self.settings_were_read();
        self.text_changed(path);
    }

    pub fn change(&mut self, params: DidChangeTextDocumentParams) {
        let path = convert::path(&params.text_document.uri);
        let Some(document) = self.documents.get_mut(&path) else { return };
        for change in params.content_changes {
            let text = match change.range {
                None => change.text,
                Some(range) => {
                    let range = convert::offsets(&document.file, range, self.peer.columns);
                    let old = document.file.text();
                    [&old[..range.start], &change.text, &old[range.end..]].concat()
                }
            };
            document.file = Arc::new(SourceFile::new(&path, text));
        }
        document.version = params.text_document.version;
        document.waiters.clear();
        self.text_changed(path);
    }

    pub fn close(&mut self, uri: &Url) {
        let path = convert::path(uri);
        let Some(mut document) = self.documents.remove(&path) else { return };
        self.closed_documents += 1;
        if self.closed_documents > MAX_CLOSED_DOCUMENTS {
            self.renew_host();
        }
        self.host.reload_file(&path);
        self.invalidate(&path);
        document.shown_in.remove(&path);
        self.publish_file(&path, uri.clone());
        self.publish_files(&document.shown_in);
    }

    pub fn configure(&mut self, options: Options) {
        // Trust and the client's abilities hold for the whole session.
        let Options { untrusted, show_race, .. } = self.peer.options;
        self.peer.options = Options { untrusted, show_race, ..options };
        self.reload_settings();
    }

    pub fn notice_changes_on_disk(&mut self) {
        let changed = self.watcher.changed();
        for path in &changed {
            self.command_line.project.forget(path);
            if !self.documents.contains_key(path) {
                self.host.reload_file(path);
                self.invalidate(path);
            }
        }
        if self.resolver.consulted().any(|path| changed.contains(&source::absolute(path))) {
            self.reload_settings();
        }
    }

    fn reload_settings(&mut self) {
        let Peer { options, root, .. } = &self.peer;
        let mut explicit = self.command_line.clone();
        let set = |path: &Option<PathBuf>| path.clone().filter(|path| path != Path::new(""));
        explicit.nvcc = set(&options.nvcc).map(|nvcc| source::program_from(root, nvcc));
        let database = set(&options.compile_commands).map(|path| root.join(path));
        explicit.compile_commands = database.or(explicit.compile_commands);
        let folders = options.include_dirs.iter().map(|folder| root.join(folder));
        explicit.settings.include_dirs.extend(folders);
        explicit.settings.defines.extend(options.defines.iter().cloned());
        self.resolver = Resolver::new(explicit);
        for path in self.documents.keys().cloned().collect::<Vec<_>>() {
            self.apply_settings(&path);
        }
        self.settings_were_read();
    }

    fn apply_settings(&mut self, path: &Path) {
        let Some(document) = self.documents.get_mut(path) else { return };
        let Unit { mut settings, stated, toolchain, report, .. } = self.resolver.unit(path);
        settings.language = settings.language.or(document.language);
        self.host.set_settings(path, settings.clone());
        self.host.set_stated(path, stated.clone());
        let unit = &mut document.unit;
        if (&settings, &stated, &toolchain) != (&unit.settings, &unit.stated, &unit.toolchain) {
            document.run_results = RunResults::default();
            (unit.settings, unit.stated, unit.toolchain) = (settings, stated, toolchain);
            document.is_stale = true;
            self.revision += 1;
        }
        report.failures.into_iter().for_each(|failure| self.show(MessageType::ERROR, failure));
    }

    fn settings_were_read(&mut self) {
        self.resolver.consulted().for_each(|path| self.watcher.watch(path));
        self.publish_settings_errors();
    }

    fn text_changed(&mut self, path: PathBuf) {
        if let Some(document) = self.documents.get(&path) {
            self.host.set_file(&path, document.file.text());
        }
        self.invalidate(&path);
        self.last_edited = path;
    }

    fn invalidate(&mut self, changed: &Path) {
        self.revision += 1;
        for (path, document) in &mut self.documents {
            let mut dependencies =
                document.analysis.dependencies.iter().chain(&document.analysis.linked);
            document.is_stale = document.is_stale
                || path == changed
                || dependencies.any(|dependency| source::absolute(dependency) == changed);
        }
    }

    fn renew_host(&mut self) {
        self.closed_documents = 0;
        self.watcher = Arc::default();
        self.host = new_host(&self.watcher, &self.command_line.project);
        for (path, document) in &mut self.documents {
            self.host.set_file(path, document.file.text());
            self.host.set_settings(path, document.unit.settings.clone());
            self.host.set_stated(path, document.unit.stated.clone());
            // Checking it again is what puts its headers under watch.
            document.is_stale = true;
        }
        self.settings_were_read();
    }

    /// Starts on the next stale document, the one being edited first. The next change to the host
    /// cancels the work.
    fn check_next(&mut self) {
        let stale = self.documents.iter().filter(|(_, document)| document.is_stale);
        let next = stale.map(|(path, _)| path).max_by_key(|&path| *path == self.last_edited);
        let Some(path) = next.filter(|_| !self.is_checking).cloned() else { return };
        self.is_checking = true;
        let (snapshot, revision, handle) =
            (self.host.snapshot(), self.revision, self.handle.clone());
        self.runtime.spawn_blocking(move || {
            let checked = guarded(&path, || snapshot.check(&path).ok()).transpose();
            drop(snapshot);
            handle.tell(move |session| {
                session.is_checking = false;
                if let Some(checked) = checked.filter(|_| session.revision == revision) {
                    session.checked(&path, checked);
                }
            });
        });
    }

    fn checked(
        &mut self,
        path: &Path,
        checked: std::result::Result<ldls_analysis::Report, String>,
    ) {
        let Some(document) = self.documents.get_mut(path) else { return };
        document.is_stale = false;
        let waiters = std::mem::take(&mut document.waiters);
        match checked {
            Ok(analysis) => {
                document.analysis = Arc::new(analysis);
                self.refresh(path);
            }
            Err(failure) => {
                let dependencies = document.analysis.dependencies.clone();
                document.analysis =
                    Arc::new(ldls_analysis::Report { dependencies, ..Default::default() });
                document.unit.report = Report::failure(failure);
                self.publish(path);
            }
        }
        waiters.into_iter().for_each(|waiter| waiter(self, path));
    }

    /// Shows the static result with the results of the runs that still hold.
    pub fn refresh(&mut self, path: &Path) {
        let Some(document) = self.documents.get_mut(path).filter(|found| !found.is_stale) else {
            return;
        };
        let snapshot = self.host.snapshot();
        document.unit.report = Report::from((*document.analysis).clone());
        document.run_results.apply(&mut document.unit.report, &|path| snapshot.source(path));
        drop(snapshot);
        self.publish(path);
    }
}

impl Document {
    /// Whether its report speaks of its present text.
    pub fn is_current(&self) -> bool {
        !self.is_stale
    }
}

//! The open documents and their reports, owned by one thread.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use ldls_analysis::{Host, Language, SourceFile, Symbols};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tower_lsp::Client;
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::{DidChangeTextDocumentParams, MessageType, TextDocumentItem, Url};

use super::document::{self, Document, Part};
use super::first_look::Change;
use super::run_results::RunResults;
use super::runs::Runs;
use super::watch::Watcher;
use super::{Options, Peer, convert};
use crate::config::{Explicit, Resolver, Workspace};
use crate::project::{Files, Project};
use crate::report::Report;
use crate::unit::{self, Overlay, guarded};
use crate::{headers, source};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// After a check that took longer, an edit gets a first look. In a shorter file, the machine was just busy.
const SLOW_CHECK: Duration = Duration::from_millis(200);
const SHORT_FILE_LINES: usize = 300;
/// The host keeps what it knows of closed files. After this many it is made anew.
const MAX_CLOSED_DOCUMENTS: usize = 32;
/// Each is checked again at every edit of the header.
const MAX_INCLUDERS: usize = 16;

type Task = Box<dyn FnOnce(&mut Session) + Send>;
type Waiter = Box<dyn FnOnce(&mut Session, &Path) + Send>;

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
    /// Requests that wait for a document's report.
    waiters: HashMap<PathBuf, Vec<Waiter>>,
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
            match session.documents.get(&path) {
                None => drop(reply.send(None)),
                Some(document) if document.is_stale => {
                    session.waiters.entry(path).or_default().push(Box::new(|session, path| {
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
    Host::new(Files { project: Arc::clone(project), load }).without_samples()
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
        peer.roots.iter().for_each(|root| command_line.project.add_folder(root));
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
            waiters: HashMap::new(),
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

    /// The current documents whose reports count for the open file `path`.
    pub fn speakers(&self, path: &Path) -> impl Iterator<Item = &Document> {
        let counts = move |(own, document): &(&PathBuf, &Document)| {
            document.is_current()
                && (*own == path || !source::is_header(path) && !source::is_header(own))
        };
        self.documents.iter().filter(counts).map(|(_, document)| document)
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
            "cuda" | "cuda-cpp" | "hip" => Some(Language::Cuda),
            "c" => Some(Language::C),
            _ => None,
        };
        let document = Document {
            uri: item.uri,
            version: item.version,
            file: Arc::new(SourceFile::new(&path, item.text)),
            language,
            units: Vec::new(),
            parts: Vec::new(),
            report: Report::default(),
            run_results: RunResults::default(),
            shown_in: self.documents.remove(&path).map(|old| old.shown_in).unwrap_or_default(),
            is_stale: true,
            slow_text: None,
        };
        self.waiters.remove(&path);
        self.command_line.project.forget(&path);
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
        self.waiters.remove(&path);
        self.text_changed(path);
    }

    pub fn close(&mut self, uri: &Url) {
        let path = convert::path(uri);
        let Some(mut document) = self.documents.remove(&path) else { return };
        self.waiters.remove(&path);
        self.runs.cancel_for(&path);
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

    pub fn change_folders(&mut self, added: Vec<PathBuf>, removed: &[PathBuf]) {
        added.iter().for_each(|root| self.command_line.project.add_folder(root));
        self.peer.roots.retain(|root| !removed.contains(root));
        self.peer.roots.extend(added);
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
        let Peer { options, roots, .. } = &self.peer;
        let mut explicit = self.command_line.clone();
        let set = |path: &Option<PathBuf>| path.clone().filter(|path| path != Path::new(""));
        explicit.workspace = Workspace {
            roots: roots.clone(),
            nvcc: set(&options.nvcc),
            compile_commands: set(&options.compile_commands),
            include_dirs: options.include_dirs.clone(),
        };
        explicit.settings.defines.extend(options.defines.iter().cloned());
        self.resolver = Resolver::new(explicit);
        self.apply_all_settings();
    }

    /// Checking a document again is also what puts its headers under watch.
    fn apply_all_settings(&mut self) {
        for path in self.documents.keys().cloned().collect::<Vec<_>>() {
            self.apply_settings(&path);
        }
        self.documents.values_mut().for_each(|document| document.is_stale = true);
        self.revision += 1;
        self.settings_were_read();
    }

    fn apply_settings(&mut self, path: &Path) {
        let mains: Vec<_> = [path.to_owned()].into_iter().chain(self.includers(path)).collect();
        let mut units: Vec<_> = mains.iter().flat_map(|main| self.resolver.units(main)).collect();
        for unit in &mut units {
            let language = self.documents.get(&unit.path).and_then(|open| open.language);
            unit.settings.language = unit.settings.language.or(language);
            unit.configure(&mut self.host);
            unit.report
                .failures
                .drain(..)
                .for_each(|failure| self.show(MessageType::ERROR, failure));
        }
        self.resolver
            .take_warnings()
            .into_iter()
            .for_each(|it| self.show(MessageType::WARNING, it));
        let Some(document) = self.documents.get_mut(path) else { return };
        if !document.units.iter().zip(&units).all(|(old, new)| old.has_settings_of(new)) {
            document.run_results = RunResults::default();
        }
        (document.units, document.is_stale) = (units, true);
        self.revision += 1;
    }

    /// The sources that a header is checked in: the open ones, then those that use what it defines.
    fn includers(&mut self, header: &Path) -> Vec<PathBuf> {
        let Some(document) = self.documents.get(header).filter(|_| source::is_header(header))
        else {
            return Vec::new();
        };
        let mut saved = self.resolver.includers(header);
        if saved.len() > MAX_INCLUDERS {
            let names = Symbols::of(document.file.text()).defined;
            saved.sort_by_cached_key(|path| {
                let text = unit::load(path).unwrap_or_default();
                std::cmp::Reverse(names.iter().filter(|name| text.contains(name.as_str())).count())
            });
        }
        let open = self.documents.iter().filter(|(path, open)| {
            !source::is_header(path)
                && open.parts.iter().any(|it| headers::is_read(&it.analysis.dependencies, header))
        });
        let open: BTreeSet<_> = open.map(|(path, _)| path.clone()).collect();
        saved.retain(|path| !open.contains(path));
        saved.truncate(MAX_INCLUDERS.saturating_sub(open.len()));
        let mut all: Vec<_> = open.into_iter().chain(saved).collect();
        all.sort();
        all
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
            document.is_stale = document.is_stale
                || path == changed
                || document
                    .dependencies()
                    .any(|dependency| source::absolute(dependency) == changed);
        }
    }

    fn renew_host(&mut self) {
        self.closed_documents = 0;
        self.watcher = Arc::default();
        self.host = new_host(&self.watcher, &self.command_line.project);
        for (path, document) in &self.documents {
            self.host.set_file(path, document.file.text());
        }
        self.apply_all_settings();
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
        let Document { units, slow_text, file, .. } = &self.documents[&path];
        let (units, change) =
            (units.clone(), slow_text.as_ref().map(|old| Change::between(old, file)));
        self.runtime.spawn_blocking(move || {
            let races = guarded(&path, || change.as_ref()?.races(&snapshot, &units.first()?.name));
            if let Some((change, races)) = change.zip(races.ok().flatten()) {
                let path = path.clone();
                handle.tell(move |session| {
                    if session.revision == revision {
                        session.publish_first_look(&path, &change, races);
                    }
                });
            }
            let start = Instant::now();
            let checked =
                guarded(&path, || document::check(&snapshot, &path, &units).ok()).transpose();
            drop(snapshot);
            crate::timings::show();
            let is_slow = start.elapsed() > SLOW_CHECK;
            handle.tell(move |session| {
                session.is_checking = false;
                if let Some(checked) = checked.filter(|_| session.revision == revision) {
                    session.checked(&path, checked, is_slow);
                }
            });
        });
    }

    fn checked(
        &mut self,
        path: &Path,
        checked: std::result::Result<Vec<Part>, String>,
        is_slow: bool,
    ) {
        let Some(document) = self.documents.get_mut(path) else { return };
        document.is_stale = false;
        let is_slow = is_slow && document.file.text().lines().count() > SHORT_FILE_LINES;
        document.slow_text = is_slow.then(|| Arc::clone(&document.file));
        match checked {
            Ok(parts) => {
                document.parts = parts;
                self.refresh(path);
            }
            Err(failure) => {
                for Part { analysis, .. } in &mut document.parts {
                    let dependencies = std::mem::take(&mut analysis.dependencies);
                    *analysis = ldls_analysis::Report { dependencies, ..Default::default() };
                }
                document.report = Report::failure(failure);
                self.publish(path);
            }
        }
        self.waiters.remove(path).into_iter().flatten().for_each(|waiter| waiter(self, path));
        self.join_headers(path);
    }

    /// An open source may have come to include an open header.
    fn join_headers(&mut self, includer: &Path) {
        let Some(document) = self.documents.get(includer).filter(|_| !source::is_header(includer))
        else {
            return;
        };
        let is_new = |(path, header): &(&PathBuf, &Document)| {
            source::is_header(path)
                && header.units.iter().all(|unit| unit.path != includer)
                && document.parts.iter().any(|it| headers::is_read(&it.analysis.dependencies, path))
        };
        let headers: Vec<_> = self.documents.iter().filter(is_new).map(|it| it.0.clone()).collect();
        headers.iter().for_each(|header| self.apply_settings(header));
    }

    /// Shows the static result with the results of the runs that still hold.
    pub fn refresh(&mut self, path: &Path) {
        let Some(document) = self.documents.get_mut(path).filter(|found| !found.is_stale) else {
            return;
        };
        let snapshot = self.host.snapshot();
        document.report = document.static_report();
        document.run_results.apply(&mut document.report, &|path| snapshot.source(path));
        drop(snapshot);
        self.resolver.config(path).selection.apply(&mut document.report);
        self.publish(path);
    }
}

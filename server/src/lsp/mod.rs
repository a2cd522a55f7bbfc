//! The language server.
//!
//! Handlers only pass messages, in order, to the one thread that owns the [`Session`]. Analyses
//! and runs work on threads of their own, and report back to it.

mod actions;
mod annotations;
mod convert;
mod document;
mod fix_all;
mod hover;
mod lenses;
mod picture;
mod publish;
mod run_results;
mod runs;
mod session;
mod transport;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Arc, OnceLock};

use ldls_analysis::Columns;
use serde::Deserialize;
use serde_json::Value;
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::*;
use tower_lsp::{Client, LanguageServer, LspService};

use crate::config::Explicit;
use runs::{RUN_CHECK, RUN_MAIN, RunRequest};
use session::{Session, SessionHandle};
use transport::Ending;

pub fn serve(command_line: Explicit) -> anyhow::Result<ExitCode> {
    if std::io::IsTerminal::is_terminal(&std::io::stdin()) {
        crate::stderr::say(
            "ldls is waiting for an editor on stdin. To check files, run `ldls --check`.",
        );
    }
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_time().build()?;
    let session = Arc::new(OnceLock::new());
    let server = |client| Server { client, command_line, session: session.clone() };
    let (service, socket) = LspService::build(server)
        .custom_method("window/workDoneProgress/cancel", Server::cancel_progress)
        .finish();
    let ending = runtime.block_on(async {
        let ending = transport::serve(service, socket).await;
        if let Some(session) = session.get() {
            runs::end_all(session).await;
        }
        ending
    });
    runtime.shutdown_background();
    Ok(if ending == Ending::Orderly { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// `initializationOptions`, and the `ldls` section of a change of configuration.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Options {
    /// No compiler or program is started.
    untrusted: bool,
    /// The client has the `ldls.showRace` command.
    show_race: bool,
    nvcc: Option<PathBuf>,
    compile_commands: Option<PathBuf>,
    include_dirs: Vec<PathBuf>,
    defines: Vec<String>,
}

/// What `initialize` settled.
#[derive(Clone, Debug)]
struct Peer {
    options: Options,
    root: PathBuf,
    columns: Columns,
    shows_progress: bool,
    refreshes_lenses: bool,
    takes_versioned_edits: bool,
}

impl Peer {
    fn new(params: InitializeParams) -> Result<Self> {
        let ClientCapabilities { general, window, workspace, .. } = params.capabilities;
        let encodings = general.and_then(|general| general.position_encodings).unwrap_or_default();
        let workspace = workspace.unwrap_or_default();
        let folder = params.workspace_folders.into_iter().flatten().map(|folder| folder.uri).next();
        let root = folder.or(params.root_uri).and_then(|uri| uri.to_file_path().ok());
        Ok(Self {
            options: parse_options(params.initialization_options.unwrap_or_default())?,
            root: root.unwrap_or_default(),
            columns: match encodings.contains(&PositionEncodingKind::UTF8) {
                true => Columns::Utf8,
                false => Columns::Utf16,
            },
            shows_progress: window.and_then(|window| window.work_done_progress) == Some(true),
            refreshes_lenses: workspace.code_lens.and_then(|lens| lens.refresh_support)
                == Some(true),
            takes_versioned_edits: workspace.workspace_edit.and_then(|edit| edit.document_changes)
                == Some(true),
        })
    }
}

fn parse_options(value: Value) -> Result<Options> {
    if value.is_null() {
        return Ok(Options::default());
    }
    serde_json::from_value(value)
        .map_err(|error| Error::invalid_params(format!("the options for ldls are wrong: {error}")))
}

fn capabilities(columns: Columns) -> ServerCapabilities {
    let sync = TextDocumentSyncOptions {
        open_close: Some(true),
        change: Some(TextDocumentSyncKind::INCREMENTAL),
        save: Some(true.into()),
        ..Default::default()
    };
    ServerCapabilities {
        position_encoding: Some(match columns {
            Columns::Utf8 => PositionEncodingKind::UTF8,
            _ => PositionEncodingKind::UTF16,
        }),
        text_document_sync: Some(sync.into()),
        hover_provider: Some(true.into()),
        code_action_provider: Some(
            CodeActionOptions {
                code_action_kinds: Some(vec![CodeActionKind::QUICKFIX, fix_all::KIND]),
                ..Default::default()
            }
            .into(),
        ),
        completion_provider: Some(CompletionOptions {
            trigger_characters: Some(annotations::TRIGGERS.map(String::from).into()),
            ..Default::default()
        }),
        code_lens_provider: Some(CodeLensOptions { resolve_provider: Some(false) }),
        execute_command_provider: Some(ExecuteCommandOptions {
            commands: [RUN_CHECK, RUN_MAIN, hover::SHOW_VERDICT].map(String::from).into(),
            ..Default::default()
        }),
        ..Default::default()
    }
}

struct Server {
    client: Client,
    command_line: Explicit,
    session: Arc<OnceLock<SessionHandle>>,
}

impl Server {
    fn session(&self) -> &SessionHandle {
        self.session.get().expect("tower-lsp calls no other handler before `initialize`")
    }

    async fn cancel_progress(&self, params: WorkDoneProgressCancelParams) {
        self.session().tell(move |session| session.runs.cancel(&params.token));
    }
}

#[tower_lsp::async_trait]
impl LanguageServer for Server {
    async fn initialize(&self, params: InitializeParams) -> Result<InitializeResult> {
        let peer = Peer::new(params)?;
        let capabilities = capabilities(peer.columns);
        let spawn = || SessionHandle::spawn(self.client.clone(), peer, self.command_line.clone());
        self.session.get_or_init(spawn);
        let version = Some(env!("CARGO_PKG_VERSION").into());
        let server_info = Some(ServerInfo { name: "ldls".into(), version });
        Ok(InitializeResult { capabilities, server_info })
    }

    async fn shutdown(&self) -> Result<()> {
        self.session().tell(|session| session.runs.cancel_all());
        Ok(())
    }

    async fn did_open(&self, params: DidOpenTextDocumentParams) {
        self.session().tell(|session| session.open(params.text_document));
    }

    async fn did_change(&self, params: DidChangeTextDocumentParams) {
        self.session().tell(|session| session.change(params));
    }

    async fn did_close(&self, params: DidCloseTextDocumentParams) {
        self.session().tell(move |session| session.close(&params.text_document.uri));
    }

    async fn did_save(&self, _: DidSaveTextDocumentParams) {
        self.session().tell(Session::notice_changes_on_disk);
    }

    async fn did_change_watched_files(&self, _: DidChangeWatchedFilesParams) {
        self.session().tell(Session::notice_changes_on_disk);
    }

    async fn did_change_configuration(&self, mut params: DidChangeConfigurationParams) {
        let Some(section) = params.settings.get_mut("ldls").map(Value::take) else { return };
        self.session().tell(|session| match parse_options(section) {
            Ok(options) => session.configure(options),
            Err(error) => session.show(MessageType::ERROR, error.message.into()),
        });
    }

    async fn code_lens(&self, params: CodeLensParams) -> Result<Option<Vec<CodeLens>>> {
        self.session().ask_when_checked(params.text_document.uri, lenses::lenses).await
    }

    async fn code_action(&self, params: CodeActionParams) -> Result<Option<CodeActionResponse>> {
        actions::code_actions(self.session(), params).await
    }

    async fn completion(&self, params: CompletionParams) -> Result<Option<CompletionResponse>> {
        Ok(annotations::complete(self.session(), params.text_document_position)
            .await?
            .map(CompletionResponse::Array))
    }

    async fn hover(&self, params: HoverParams) -> Result<Option<Hover>> {
        hover::hover(self.session(), params.text_document_position_params).await
    }

    async fn execute_command(&self, params: ExecuteCommandParams) -> Result<Option<Value>> {
        let argument = params.arguments.into_iter().next().unwrap_or_default();
        let request: RunRequest = serde_json::from_value(argument).map_err(|error| {
            Error::invalid_params(format!("the argument must be {{uri, position}}: {error}"))
        })?;
        match params.command.as_str() {
            RUN_CHECK => runs::run(self.session(), request, runs::Scope::Kernel).await.map(Some),
            RUN_MAIN => runs::run(self.session(), request, runs::Scope::Program).await.map(Some),
            hover::SHOW_VERDICT => {
                hover::show_verdict(self.session(), request).await.map(|()| None)
            }
            other => Err(Error::invalid_params(format!("ldls has no command `{other}`"))),
        }
    }
}

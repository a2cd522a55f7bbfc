//! The language server.
//!
//! Handlers only pass messages, in order, to the one thread that owns the [`Session`]. Analyses
//! and runs work on threads of their own, and report back to it.

mod actions;
mod annotations;
mod convert;
mod document;
mod first_look;
mod fix_all;
mod hover;
mod lenses;
mod picture;
mod plain_actions;
mod publish;
mod run_results;
mod runs;
mod session;
mod transport;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use ldls_analysis::Columns;
use serde::Deserialize;
use serde_json::{Value, json};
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
    let takes_literals = Arc::new(AtomicBool::new(true));
    let server = |client| Server {
        client,
        command_line,
        session: session.clone(),
        takes_literals: takes_literals.clone(),
    };
    let (service, socket) = LspService::build(server)
        .custom_method("window/workDoneProgress/cancel", Server::cancel_progress)
        .finish();
    let ending = runtime.block_on(async {
        let adapt = move |method: &str, result: &mut Value| {
            if method == "textDocument/codeAction" && !takes_literals.load(Ordering::Relaxed) {
                plain_actions::to_commands(result);
            }
        };
        let ending = transport::serve(service, socket, adapt).await;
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
    roots: Vec<PathBuf>,
    columns: Columns,
    shows_progress: bool,
    refreshes_lenses: bool,
    takes_versioned_edits: bool,
    /// Otherwise a code action is a command.
    takes_action_literals: bool,
}

impl Peer {
    fn new(params: InitializeParams) -> Result<Self> {
        let ClientCapabilities { general, window, workspace, text_document, .. } =
            params.capabilities;
        let encodings = general.and_then(|general| general.position_encodings).unwrap_or_default();
        let workspace = workspace.unwrap_or_default();
        let mut roots = paths_of(params.workspace_folders.unwrap_or_default());
        roots.extend(
            params.root_uri.and_then(|uri| uri.to_file_path().ok()).filter(|_| roots.is_empty()),
        );
        Ok(Self {
            options: parse_options(params.initialization_options.unwrap_or_default())?,
            roots,
            takes_action_literals: text_document
                .and_then(|it| it.code_action?.code_action_literal_support)
                .is_some(),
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

fn paths_of(folders: Vec<WorkspaceFolder>) -> Vec<PathBuf> {
    folders.into_iter().filter_map(|folder| folder.uri.to_file_path().ok()).collect()
}

/// Editors send `null` for what is not set, and Lua's empty table may come as either kind.
fn parse_options(mut value: Value) -> Result<Options> {
    let is_unset = |value: &Value| value.is_null() || *value == json!([]) || *value == json!({});
    if is_unset(&value) {
        return Ok(Options::default());
    }
    value.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !is_unset(value)));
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
        workspace: Some(WorkspaceServerCapabilities {
            workspace_folders: Some(WorkspaceFoldersServerCapabilities {
                supported: Some(true),
                change_notifications: Some(OneOf::Left(true)),
            }),
            ..Default::default()
        }),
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
            commands: [RUN_CHECK, RUN_MAIN, hover::SHOW_VERDICT, plain_actions::APPLY_EDIT]
                .map(String::from)
                .into(),
            ..Default::default()
        }),
        ..Default::default()
    }
}

struct Server {
    client: Client,
    command_line: Explicit,
    session: Arc<OnceLock<SessionHandle>>,
    takes_literals: Arc<AtomicBool>,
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
        self.takes_literals.store(peer.takes_action_literals, Ordering::Relaxed);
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

    async fn did_change_workspace_folders(&self, params: DidChangeWorkspaceFoldersParams) {
        let (added, removed) = (paths_of(params.event.added), paths_of(params.event.removed));
        self.session().tell(move |session| session.change_folders(added, &removed));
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
        if params.command == plain_actions::APPLY_EDIT {
            return plain_actions::apply_edit(&self.client, argument).await.map(|()| None);
        }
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

//! The `ldls` binary: the command line and the language server, over the analysis and the runtime.

mod baseline;
mod cli;
mod config;
#[allow(dead_code)]
mod job;
mod lsp;
mod render;
#[allow(dead_code)]
mod report;
mod rules;
mod run;
mod source;
mod unit;

fn main() -> std::process::ExitCode {
    run::child_main().unwrap_or_else(cli::main)
}

//! The `ldls` binary: the command line and the language server, over the analysis and the runtime.

// The options and the results of runs are the same on every target.
#![cfg_attr(not(runs), allow(dead_code))]

mod advice;
mod baseline;
mod cli;
mod config;
mod discover;
mod fixing;
mod headers;
mod includes;
mod job;
mod lsp;
mod program;
mod project;
mod render;
mod replace;
mod report;
mod rules;
#[cfg_attr(not(runs), path = "static_only/run.rs")]
mod run;
mod run_args;
mod selection;
#[cfg_attr(not(runs), path = "static_only/signals.rs")]
mod signals;
mod source;
mod stderr;
mod timings;
mod unit;

/// The analysis allocates small terms at a high rate, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    run::child_main().unwrap_or_else(|| {
        timings::start();
        cli::main()
    })
}

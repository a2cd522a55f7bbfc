//! The command line.

mod args;
mod check;
mod units;

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, Parser};

use crate::config::Resolver;
use crate::{lsp, rules, run, signals, stderr};
use args::Args;
pub use args::parse_run_args;

const EXIT_FINDINGS: u8 = 1;
const EXIT_FAILURE: u8 = 2;

pub fn main() -> ExitCode {
    dispatch(&Args::parse()).unwrap_or_else(|error| {
        stderr::error(format_args!("{error:#}"));
        ExitCode::from(EXIT_FAILURE)
    })
}

fn dispatch(args: &Args) -> anyhow::Result<ExitCode> {
    if let Some(jobs) = args.jobs {
        ldls_analysis::limit_threads(jobs.get());
        ldls_device::limit_cores(jobs);
    }
    if args.verbose {
        run::show_commands(|words| {
            stderr::say(format_args!(
                "+ {}",
                shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default()
            ));
        });
    }
    if args.check {
        return check::check(args);
    }
    if let Some(code) = &args.explain {
        print(&explanation(code)?)?;
    } else if let Some(shell) = args.completions {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Args::command(), "ldls", &mut script);
        print(&String::from_utf8_lossy(&script))?;
    } else if args.doctor {
        return doctor(args);
    } else {
        return lsp::serve(args.explicit());
    }
    Ok(ExitCode::SUCCESS)
}

fn explanation(code: &str) -> anyhow::Result<String> {
    let rule = rules::named(code).map_err(anyhow::Error::msg)?;
    Ok(format!("# {}\n\n{}\n", rule.name, rule.text))
}

fn doctor(args: &Args) -> anyhow::Result<ExitCode> {
    let mut resolver = Resolver::new(args.explicit());
    let toolchain = resolver.unit(Path::new(".")).toolchain;
    let line = |state: &str, name: &str, text: &str| format!("{state:<8}{name:<16}{text}\n");
    let mut output = format!("ldls {}\n", env!("CARGO_PKG_VERSION"));
    output += &line("ok", "static check", "needs no other tool");
    let mut files: Vec<_> = resolver.consulted().filter(|path| path.is_file()).collect();
    files.sort();
    files.dedup();
    let errors = resolver.errors();
    for file in files.into_iter().filter(|&file| errors.iter().all(|error| error.path != *file)) {
        output += &line("ok", "settings", &file.to_string_lossy());
    }
    for error in &errors {
        output += &line("broken", "settings", &error.to_string());
    }
    for tool in signals::deferred(|_| run::doctor(&toolchain, args.trust_config)) {
        output += &match &tool.found {
            Ok(found) => line("ok", tool.name, found),
            Err(advice) => line("missing", tool.name, advice),
        };
    }
    print(&output)?;
    Ok(if errors.is_empty() { ExitCode::SUCCESS } else { ExitCode::from(EXIT_FAILURE) })
}

fn print(text: &str) -> anyhow::Result<()> {
    write_to(std::io::stdout().lock(), text.as_bytes())
}

fn write_to(mut stream: impl Write, bytes: &[u8]) -> anyhow::Result<()> {
    match stream.write_all(bytes).and_then(|()| stream.flush()) {
        // As in `ldls --check | head`.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
    }
}

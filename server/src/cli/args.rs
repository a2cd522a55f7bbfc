//! The flags.

use std::ffi::OsString;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use clap::{ArgGroup, Parser, ValueHint};
use ldls_analysis::{Name, Overrides, Settings};

use crate::config::{
    Config, Explicit, FailOn, link_flags, parse_architecture, parse_argument, parse_dimensions,
};
use crate::render::Format;
use crate::run_args::RunArgs;
use crate::selection::Selection;

const AFTER_HELP: &str = "\
Examples:
  ldls --check src/                     check a folder
  ldls --check --run reduce.cu          also run each kernel, with no GPU
  ldls --check --run-main a.c -- 100    also run the program, with its argument
  ldls --check --fix --diff src/        preview the fixes

Exit status: 0 clean, 1 findings, 2 something could not be read or run.";

/// Finds data races in CUDA, HIP and OpenMP code. With no mode, it is a language server on stdio.
#[derive(Debug, Parser)]
#[command(name = "ldls", version, args_override_self = true, after_help = AFTER_HELP)]
#[command(group = ArgGroup::new("mode").args(["check", "stdio", "explain", "doctor", "completions"]))]
pub struct Args {
    /// Check files and folders
    #[arg(long, help_heading = "Modes")]
    pub check: bool,
    /// Be a language server on stdin and stdout
    #[arg(long, help_heading = "Modes")]
    stdio: bool,
    /// Print a rule's page
    #[arg(long, value_name = "CODE", help_heading = "Modes")]
    pub explain: Option<String>,
    /// Show which compilers and devices were found
    #[arg(long, help_heading = "Modes")]
    pub doctor: bool,
    /// With --doctor: also start the nvcc that ldls.toml names
    #[arg(long, requires = "doctor", help_heading = "Modes")]
    pub trust_config: bool,
    /// Print a completion script
    #[arg(long, value_name = "SHELL", help_heading = "Modes")]
    pub completions: Option<clap_complete::Shell>,

    /// Files and folders [default: .]
    #[arg(value_name = "PATH", requires = "check", value_hint = ValueHint::AnyPath)]
    pub paths: Vec<PathBuf>,
    /// Arguments for the program of --run-main
    #[arg(value_name = "ARG", last = true, requires = "run_main")]
    pub program_args: Vec<OsString>,

    /// Also run each CUDA kernel in isolation; no host code runs
    #[arg(long, requires = "check", help_heading = "Actions")]
    pub run: bool,
    /// Also build the sources as one program, and run its `main`; with no PATH, that of ldls.toml
    #[arg(long, requires = "check", conflicts_with = "run", help_heading = "Actions")]
    pub run_main: bool,
    /// Apply the verified fixes
    #[arg(long, requires = "check", help_heading = "Actions")]
    pub fix: bool,
    /// Print the fixes as a patch, and change no file
    #[arg(long, requires = "check", help_heading = "Actions")]
    #[arg(conflicts_with_all = ["run", "run_main", "write_baseline"])]
    pub diff: bool,
    /// Use at most this many cores [default: all]
    #[arg(short, long, value_name = "N", help_heading = "Actions")]
    pub jobs: Option<NonZero<usize>>,
    /// Show each file's flags, the commands that are run, and benign races
    #[arg(short, long, help_heading = "Actions")]
    pub verbose: bool,

    /// Search this folder for headers
    #[arg(short = 'I', value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Input")]
    include_dirs: Vec<PathBuf>,
    /// Define a macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]", help_heading = "Input")]
    defines: Vec<String>,
    /// The GPUs to check for, such as gfx90a, wave32, wave64 or sm_90
    #[arg(long, value_name = "GPU", value_delimiter = ',', value_parser = parse_architecture, help_heading = "Input")]
    offload_arch: Vec<u32>,
    /// Take flags from this compile_commands.json, or the one in this folder
    #[arg(short = 'p', value_name = "PATH", help_heading = "Input")]
    compile_commands: Option<PathBuf>,
    /// With --run-main: link this library
    #[arg(short = 'l', value_name = "NAME", requires = "run_main", help_heading = "Input")]
    libraries: Vec<String>,
    /// With --run-main: search this folder for libraries
    #[arg(short = 'L', value_name = "DIR", requires = "run_main", help_heading = "Input")]
    library_dirs: Vec<String>,
    /// Use this ldls.toml in place of the nearest one
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    config: Option<PathBuf>,
    /// Apply `exclude` of ldls.toml to files that are named here too
    #[arg(long, help_heading = "Input")]
    pub force_exclude: bool,

    /// Threads in a block; overrides what is inferred
    #[arg(long, value_name = "X[,Y[,Z]]", value_parser = parse_dimensions, help_heading = "Launch")]
    block_dim: Option<[u32; 3]>,
    /// Blocks in the grid; overrides what is inferred
    #[arg(long, value_name = "X[,Y[,Z]]", value_parser = parse_dimensions, help_heading = "Launch")]
    grid_dim: Option<[u32; 3]>,
    /// Check only this kernel
    #[arg(long, value_name = "NAME", help_heading = "Launch")]
    pub kernel: Option<String>,
    /// A scalar, or a buffer's content: zeros, iota, permutation, random or a .npy file
    #[arg(long = "arg", value_name = "NAME=VALUE", help_heading = "Launch")]
    #[arg(value_parser = parse_argument)]
    pub arguments: Vec<(Name, String)>,
    /// A warp's threads run in lockstep, as on GPUs before Volta
    #[arg(long, help_heading = "Launch")]
    warp_lockstep: bool,

    /// The form of the report on stdout
    #[arg(long, value_enum, default_value_t = Format::Text, help_heading = "Report")]
    pub format: Format,
    /// What gives exit status 1 [default: warning]
    #[arg(long, value_enum, value_name = "LEVEL", help_heading = "Report")]
    pub fail_on: Option<FailOn>,
    /// Leave out the findings that this file lists
    #[arg(long, value_name = "FILE", requires = "check", help_heading = "Report")]
    pub baseline: Option<PathBuf>,
    /// Record the present findings in this file
    #[arg(long, value_name = "FILE", requires = "check", help_heading = "Report")]
    #[arg(conflicts_with = "baseline")]
    pub write_baseline: Option<PathBuf>,
    /// Remove from the baseline what is gone, and add nothing
    #[arg(long, requires = "check", help_heading = "Report")]
    #[arg(conflicts_with_all = ["write_baseline", "diff", "kernel"])]
    pub prune_baseline: bool,
    /// Suggest no fixes, which saves the time to verify them
    #[arg(long, requires = "check", help_heading = "Report")]
    #[arg(conflicts_with_all = ["fix", "diff"])]
    pub no_fixes: bool,

    #[command(flatten, next_help_heading = "Selection")]
    pub selection: Selection,

    #[command(flatten, next_help_heading = "Runs")]
    run_args: RunArgs,
}

impl Args {
    pub fn explicit(&self) -> Explicit {
        let overrides = Overrides {
            block_dim: self.block_dim,
            grid_dim: self.grid_dim,
            kernel: self.kernel.clone(),
            args: self.arguments.clone(),
            warp_lockstep: self.warp_lockstep,
        };
        let settings = Settings {
            include_dirs: self.include_dirs.clone(),
            defines: self.defines.clone(),
            overrides,
            ..Settings::default()
        };
        let (config, compile_commands) = (self.config.clone(), self.compile_commands.clone());
        let folders = self.library_dirs.iter().map(|it| format!("-L{it}"));
        let flags = folders.chain(self.libraries.iter().map(|it| format!("-l{it}")));
        let link = link_flags(flags, Path::new("."));
        let architectures = self.offload_arch.clone();
        Explicit { config, compile_commands, settings, architectures, link, ..Explicit::default() }
    }

    /// A flag that asks for a file to be read or written must not be passed over in silence.
    pub fn require_mode_of_run_flags(&self) -> anyhow::Result<()> {
        let RunArgs { replay, deterministic, save_launch, .. } = &self.run_args;
        ensure!(self.run || replay.is_none(), "--replay needs --run");
        ensure!(self.run || !deterministic, "--deterministic needs --run");
        ensure!(self.run_main || save_launch.is_none(), "--save-launch needs --run-main");
        Ok(())
    }

    /// The run's options: those of `config`, with this process's flags over them.
    pub fn run_args(&self, config: &Config) -> Result<RunArgs, clap::Error> {
        if config.run_flags.is_empty() {
            return Ok(self.run_args.clone());
        }
        let mut words: Vec<OsString> = std::env::args_os().collect();
        words.splice(1..1, config.run_flags.iter().map(OsString::from));
        Ok(Self::try_parse_from(words)?.run_args)
    }
}

/// Parses flags of a run that come from ldls.toml or an editor.
pub fn parse_run_args(
    flags: impl IntoIterator<Item = impl Into<OsString> + Clone>,
) -> Result<RunArgs, String> {
    #[derive(Parser)]
    #[command(no_binary_name = true, args_override_self = true, disable_help_flag = true)]
    struct RunOnly {
        #[command(flatten)]
        args: RunArgs,
    }
    RunOnly::try_parse_from(flags).map(|parsed| parsed.args).map_err(|error| {
        let message = error.to_string();
        let cause = message.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        cause.split_whitespace().collect::<Vec<_>>().join(" ")
    })
}

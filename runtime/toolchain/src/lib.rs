//! Finds and drives the compilers that run checks need.
//!
//! Invariants: file names and flags reach a compiler as arguments, never through a shell of ours;
//! nothing is written beside the user's sources; no process outlives the call that started it.

mod cache;
mod complaints;
mod hip;
mod lenient;
mod nvcc;
mod overlay;
mod process;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

pub use complaints::{Complaint, Rejection};
pub use lenient::compile_leniently;
pub use nvcc::{DEFAULT_ARCHITECTURE, INSTANCE_PREFIX, Nvcc, architecture};
pub use overlay::Overlay;
pub use process::{ProcessGroup, compile, show_commands};

/// Why a compiler gave no result.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{tool} was not found; {remedy}")]
    NotFound { tool: String, remedy: String },
    #[error("{tool} failed:\n{}", first_lines(output))]
    Failed { tool: String, output: String },
    #[error("{tool} did not finish within {seconds} s")]
    TimedOut { tool: String, seconds: u64 },
    #[error("{what}: {source}")]
    Io { what: String, source: std::io::Error },
    #[error("cancelled")]
    Cancelled,
}

fn first_lines(output: &str) -> String {
    const SHOWN: usize = 20;
    output.lines().take(SHOWN).collect::<Vec<_>>().join("\n")
}

impl Error {
    /// For `map_err`: names what was being done.
    pub fn io(what: impl Into<String>) -> impl FnOnce(std::io::Error) -> Self {
        let what = what.into();
        |source| Self::Io { what, source }
    }
}

/// What a compiler needs to know about a file besides its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flags {
    pub include_dirs: Vec<PathBuf>,
    /// For `#include "..."` alone.
    pub quote_dirs: Vec<PathBuf>,
    /// `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
    pub forced_includes: Vec<PathBuf>,
    /// Passed on as they are.
    pub extra: Vec<String>,
    pub is_hip: bool,
}

/// The first executable file called `name` on `PATH`.
pub fn find_on_path(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH")?;
    // An empty or relative entry would run a program from the project that is being checked.
    let folders = std::env::split_paths(&path).filter(|folder| folder.is_absolute());
    folders.map(|folder| folder.join(name)).find(|file| is_executable(file))
}

fn is_executable(file: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    file.metadata().is_ok_and(|meta| meta.is_file() && meta.permissions().mode() & 0o111 != 0)
}

/// ldls's folder under an XDG base directory, such as `XDG_CACHE_HOME` or else `~/.cache`.
fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let set = |name: &str| std::env::var_os(name).filter(|value: &OsString| !value.is_empty());
    let base = set(variable)
        .map(PathBuf::from)
        .or_else(|| Some(PathBuf::from(set("HOME")?).join(under_home)))?;
    Some(base.join("ldls"))
}
